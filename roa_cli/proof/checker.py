"""The exact checker: the only code that may call a region certified.

It rebuilds every condition from the problem, subtracts the witness's sums of squares, and bounds
what is left, in rational arithmetic. Each rule has its argument above it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

from flint import arb, fmpq

from roa_cli.algebra import functions, work
from roa_cli.algebra.intervals import hull
from roa_cli.algebra.polynomial import Interval, Poly, evaluate, ring, squared_length
from roa_cli.conditions.branch import vanishes
from roa_cli.conditions.frame import Anchor
from roa_cli.conditions.local import walls_on
from roa_cli.conditions.piece import with_rim
from roa_cli.problem.model import Problem
from roa_cli.problem.system import System
from roa_cli.proof import cores, pieces
from roa_cli.proof.admissible import is_admissible
from roa_cli.proof.certificate import (
    Case,
    Certificate,
    Claim,
    Core,
    Evidence,
    Lyapunov,
    Piece,
    Status,
    Trap,
)
from roa_cli.proof.contraction import check_contraction
from roa_cli.proof.witness import require, within

# The nominal seconds that a core or a piece may take: so many, and more for each number that its
# witnesses hold. A short file therefore cannot ask for much.
LEAST_WORK, _WORK_A_NUMBER = 20.0, 3e-4


class Rules(Protocol):
    """What result formats differ in."""

    def walls(self, piece: Piece) -> dict[str, Poly]: ...
    def check_lyapunov(self, lyapunov: Lyapunov) -> None: ...
    def highest_level(self, core: Core, piece: Piece) -> fmpq: ...


@dataclass(frozen=True)
class Format2:
    system: System
    anchor: Anchor

    def walls(self, piece: Piece) -> dict[str, Poly]:
        walls = walls_on(self.system, piece.frame, piece.cuts)
        return with_rim(walls, len(self.anchor.point), piece.rim, self.system.discrete)

    def check_lyapunov(self, lyapunov: Lyapunov) -> None:
        cores.check_lyapunov(self.system, self.anchor, lyapunov)

    def highest_level(self, core: Core, piece: Piece) -> fmpq:
        return pieces.highest_level(self.system, self.anchor, core, piece)


@dataclass(frozen=True)
class Verdict:
    status: Status
    claim: Claim
    settles: tuple[Interval, ...] | None  # holds every limit point; None if that is the equilibrium


@contextmanager
def allowance(*evidence: Evidence) -> Iterator[None]:
    found = (each for part in evidence for w in part.witnesses.values() for each in w.values())
    numbers = sum(len(row) for multipliers in found for each in multipliers for row in each.rows)
    with work.limited(LEAST_WORK + _WORK_A_NUMBER * numbers):
        yield


def with_edges(system: System, anchor: Anchor) -> System:
    """The system with the polynomial constraints that are 0 at the equilibrium set apart."""
    edges = {
        i: each
        for i in broken_constraints(system, anchor)
        if system.is_polynomial((each := system.constraints[i]).slack)
        and vanishes(system, anchor, each.slack, system.atoms, system.first_atom)
    }
    walls = tuple(each for i, each in enumerate(system.constraints) if i not in edges)
    return replace(system, constraints=walls, edges=tuple(edges.values())) if edges else system


@functions.precise()
def broken_constraints(system: System, anchor: Anchor) -> list[int]:
    """Those that the equilibrium is not proved to keep strictly."""
    states = [functions.between(*side) for side in anchor.box]
    values = system.with_atoms([*states, *(arb(sum(ends) / 2) for ends in system.box)])
    slacks = (evaluate(each.slack, values, arb) for each in system.constraints)
    return [i for i, slack in enumerate(slacks) if not slack > 0]


def check_core(system: System, anchor: Anchor, core: Core, rules: Rules | None = None) -> Verdict:
    """What holds of the trajectories that enter the core."""
    proof = core.proof
    with within("the core"):
        require(core.alpha > 0, "alpha is not positive")
        if isinstance(proof, Trap):
            with allowance(
                proof.evidence, proof.v.evidence, *(b.decay.evidence for b in proof.bounds)
            ):
                box = cores.check_trap(system, proof)
            if proof.contraction is None:
                return Verdict(Status.CERTIFIED, Claim.SETTLES, tuple(box))
            with within("its box of contraction"), allowance():
                box = check_contraction(system, box, proof.contraction)
            return Verdict(Status.CERTIFIED, Claim.CONVERGES, tuple(box))
        require(core.q(*anchor.point) < core.alpha, "it does not hold the equilibrium")
        if proof is None:
            return Verdict(Status.CONDITIONAL, Claim.CONVERGES, None)
        require(proof.margin > 0, "its margin is not positive")
        require(proof.v(*[fmpq(0)] * len(proof.orders)) < proof.level, "it misses the equilibrium")
        with allowance(proof.evidence):
            (rules or Format2(system, anchor)).check_lyapunov(proof)
    return Verdict(Status.CERTIFIED, Claim.CONVERGES, None)


def highest_level(rules: Rules, core: Core, piece: Piece) -> fmpq:
    """A level up to which a piece is proved to lead to a core, whatever level it states."""
    require(0 < piece.rim < 1, "its rim is not within its frame")
    require(piece.delta > 0, "delta is not positive")
    with allowance(piece.evidence):
        return rules.highest_level(core, piece)


def check_whole(problem: Problem, certificate: Certificate, anchor: Anchor) -> System:
    """All that is not within a core or a piece. Returns the system with its edges set apart.

    An uncertain parameter is constant, so a trajectory belongs to one case for ever. The cases
    cover the ranges, so a state that is in the region of every case is safe for every value.
    """
    with allowance():
        system = with_edges(problem.system, anchor)
        require(not broken_constraints(system, anchor), "the equilibrium breaks a constraint")
        require(is_admissible(system), "no perturbation is proved to meet its constraints")
        require(
            not certificate.cases or _cover(system, certificate.cases),
            "its cases leave out values of the uncertain parameters",
        )
    require(
        bool(certificate.cases) or (problem.method.q is None and problem.method.alpha is None),
        "it lacks the core that its problem gives",
    )
    for case in certificate.cases:
        _require_as_asked(problem, anchor, case)
    return system


def check(
    problem: Problem, certificate: Certificate, anchor: Anchor, rules: Rules | None = None
) -> list[Verdict]:
    """Check the cases of a certificate whose equilibrium is proved. Raises NotProvedError."""
    system, verdicts = check_whole(problem, certificate, anchor), []
    for number, case in enumerate(certificate.cases, 1):
        with within(f"case {number}" if len(certificate.cases) > 1 else ""):
            narrowed = system.within(case.ranges)
            verdicts.append(check_core(narrowed, anchor, case.core, rules))
            for count, piece in enumerate(case.pieces, 1):
                with within(f"piece {count}"):
                    highest = highest_level(rules or Format2(narrowed, anchor), case.core, piece)
                    require(
                        piece.level <= highest,
                        "u is not proved to meet its conditions up to the stated level",
                    )
    return verdicts


def combined(verdicts: Sequence[Verdict]) -> Verdict:
    """What holds of a state that is in any one of the sets, and so of any union or intersection."""
    require(bool(verdicts), "it holds no region")
    boxes = [each.settles for each in verdicts if each.settles is not None]
    require(len(boxes) in (0, len(verdicts)), "its cases make claims of different kinds")

    assumed = any(each.status == Status.CONDITIONAL for each in verdicts)
    settles = any(each.claim == Claim.SETTLES for each in verdicts)
    return Verdict(
        Status.CONDITIONAL if assumed else Status.CERTIFIED,
        Claim.SETTLES if settles else Claim.CONVERGES,
        tuple(map(hull, zip(*boxes, strict=True))) or None,
    )


def _require_as_asked(problem: Problem, anchor: Anchor, case: Case) -> None:
    """A reader of the problem must not be misled about which core is assumed or proved."""
    method, core = problem.method, case.core
    offsets = [x - c for x, c in zip(ring(len(anchor.point)).gens(), anchor.point, strict=True)]
    q = squared_length(offsets) if method.q is None and method.alpha is not None else method.q
    require(
        (q is None or q == core.q) and method.alpha in (None, core.alpha),
        "its core is not the one that its problem gives",
    )
    require(core.proof is not None or method.assume_core, "its problem does not assume the core")
    require(core.proof is not None or bool(case.pieces), "it proves nothing beyond what it assumes")


def _cover(system: System, cases: Sequence[Case]) -> bool:
    """Take each case's box away from the ranges, slab by slab, and see that nothing is left."""
    whole = dict(zip(system.perturbations, system.box, strict=True))
    left = [{name: whole[name] for name in system.uncertain}]
    for case in cases:
        require(
            all(
                name in system.uncertain and low < high for name, (low, high) in case.ranges.items()
            ),
            "a case may narrow only uncertain parameters, which are constant in time",
        )
        work.spend(1e-5 * len(left) * (1 + len(case.ranges)))
        boxes, left = left, []
        for box in boxes:
            if any(high <= box[k][0] or box[k][1] <= low for k, (low, high) in case.ranges.items()):
                left.append(box)
                continue
            for name, (low, high) in case.ranges.items():
                a, b = box[name]
                left += [box | {name: side} for side in ((a, low), (high, b)) if side[0] < side[1]]
                box = box | {name: (max(a, low), min(b, high))}
    return not left
