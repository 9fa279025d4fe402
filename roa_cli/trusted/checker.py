"""The exact checker: the only code that may call a region certified.

It rebuilds every condition from the problem, subtracts the witness's sums of squares, and bounds
what is left, in rational arithmetic. Each rule has its argument above it.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import InitVar, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from flint import arb, fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import (
    Interval,
    Poly,
    constant_term,
    evaluate,
    ring,
    squared_length,
    substitute,
)
from roa_cli.trusted.arithmetic.rational_intervals import hull
from roa_cli.trusted.certificate import (
    Basin,
    Case,
    Certificate,
    Claim,
    Core,
    Evidence,
    Funnel,
    HasLevel,
    Lyapunov,
    Piece,
    Record,
    Status,
    Trap,
)
from roa_cli.trusted.conditions.branch import vanishes
from roa_cli.trusted.conditions.frame import Anchor
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part, part_of
from roa_cli.trusted.rules.admissible import is_admissible
from roa_cli.trusted.rules.cores import lyapunov as cores
from roa_cli.trusted.rules.cores.convergence import check_contraction, holds_still
from roa_cli.trusted.rules.cores.lyapunov_ellipsoid import check_funnel
from roa_cli.trusted.rules.pieces import Premises, part_of_piece, rule_named
from roa_cli.trusted.rules.witness import within

if TYPE_CHECKING:
    from roa_cli.trusted.rules.composition.assume_guarantee import Composition

# Beyond the least, a core or a piece may take so many nominal seconds for each number that its
# witnesses hold, and for each box. A short file therefore cannot ask for much.
_WORK_A_NUMBER, _WORK_A_BOX = 3e-4, 2e-3


_Found = TypeVar("_Found")
_SEAL = object()
_SAMPLED = "its rule is not one for a sampled loop"


class EarlierRules(Protocol):
    """What format 1 does otherwise."""

    def walls(self, piece: Piece) -> dict[str, Poly]: ...
    def check_lyapunov(self, lyapunov: Lyapunov) -> None: ...
    def highest_level(self, core: Core, piece: Piece) -> fmpq: ...


@dataclass(frozen=True)
class Verdict:
    status: Status
    claim: Claim
    settles: tuple[Interval, ...] | None  # holds every limit point; None if that is the equilibrium


def allowance(*evidence: Evidence, boxes: int = 0) -> AbstractContextManager[object]:
    return _allowance(sum(each.numbers for each in evidence), boxes)


def allowance_for(*pieces: Record) -> AbstractContextManager[object]:
    sizes = [rule_named(each.rule).size(each) for each in pieces]
    return _allowance(sum(numbers for numbers, _ in sizes), sum(boxes for _, boxes in sizes))


def _allowance(numbers: int, boxes: int) -> AbstractContextManager[object]:
    return work.limited(work.LEAST + _WORK_A_NUMBER * numbers + _WORK_A_BOX * boxes)


def part_under(rules: EarlierRules | None, system: System, anchor: Anchor, piece: Record) -> Part:
    if rules is None or not isinstance(piece, Piece):
        return part_of_piece(system, anchor, piece)
    slacks = (*rules.walls(piece).values(), piece.level - piece.u)
    return part_of(system, anchor.point, piece.frame, slacks)


@dataclass(frozen=True, eq=False)
class Checked:
    """A piece that the checker has passed. Only a `Ledger` makes one."""

    record: Record  # whose `leads_to` is filled in only once its place is known
    part: Part
    earlier: tuple["Checked", ...]
    seal: InitVar[object]

    def __post_init__(self, seal: object) -> None:
        if seal is not _SEAL:
            raise TypeError("only the checker can make a checked piece")


class Ledger:
    """Checks the parts of one problem's proof, and remembers what came of each.

    A solve checks each part as it finds it, and at the end the file that it writes. A part that is
    read back from that file equal to one that passed is not worked through twice. Nothing can be
    entered here but by checking it.
    """

    def __init__(self, rules: EarlierRules | None = None) -> None:
        self._rules, self._entries = rules, list[tuple[object, Any]]()

    def _once(self, claim: object, check: Callable[[], _Found]) -> _Found:
        for known, outcome in reversed(self._entries):
            if known == claim:
                return outcome
        self._entries.append((claim, outcome := check()))
        return outcome

    def core(self, system: System, anchor: Anchor, core: Core) -> Verdict:
        claim = core, system.box, anchor.box
        return self._once(claim, partial(check_core, system, anchor, core, self._rules))

    def network(self, composition: "Composition") -> Verdict:
        return self._once((composition.network, composition.anchor.box), composition.check)

    def highest_level(self, piece: Record, given: Premises) -> fmpq | None:
        """What the piece's rule returns. Raises NotProvedError."""

        def check() -> fmpq | None:
            require(piece.rule == "paving" or not given.system.model.sampling, _SAMPLED)
            with allowance_for(piece, *given.earlier):
                if self._rules is not None and isinstance(piece, Piece):
                    return self._rules.highest_level(given.core, piece)
                return rule_named(piece.rule).check(piece, given)

        def unplaced(record: Any, **changes: Any) -> Record:
            return replace(record, leads_to=(), **changes)

        own = unplaced(piece, level=0) if piece.rule in ("squares", "stage") else unplaced(piece)
        others = list(map(unplaced, given.earlier))
        return self._once((own, others, given.core, given.system.box, given.anchor.box), check)

    def require_piece(self, piece: Record, given: Premises) -> None:
        """Every state of the piece reaches the core's set or an earlier piece, so there is no
        circle.
        """
        highest = self.highest_level(piece, given)
        require(
            highest is None or (isinstance(piece, HasLevel) and piece.level <= highest),
            "u is not proved to meet its conditions up to the stated level",
        )

    def piece(
        self, system: System, anchor: Anchor, core: Core, piece: Record, earlier: Sequence[Checked]
    ) -> Checked:
        self.core(system, anchor, core)
        self.require_piece(piece, Premises(system, anchor, core, [each.record for each in earlier]))
        return Checked(piece, part_of_piece(system, anchor, piece), tuple(earlier), _SEAL)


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
    values = system.with_atoms(system.at_middles(states))
    slacks = (evaluate(each.slack, values, arb) for each in system.constraints)
    return [i for i, slack in enumerate(slacks) if not slack > 0]


def check_core(
    system: System, anchor: Anchor, core: Core, rules: EarlierRules | None = None
) -> Verdict:
    """What holds of the trajectories that enter the core."""
    proof = core.proof
    with within("the core"):
        require(core.alpha > 0, "alpha is not positive")
        require(isinstance(proof, Basin) or not system.model.sampling, _SAMPLED)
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
        if isinstance(proof, Basin):
            return _check_basin(system, anchor, proof)
        if isinstance(proof, Funnel):
            with allowance(boxes=sum(map(len, (proof.tree, *proof.rays)))):
                inner = check_funnel(system, anchor, proof)
            return Verdict(
                Status.CERTIFIED,
                Claim.SETTLES if inner else Claim.CONVERGES,
                tuple(inner) if inner else None,
            )
        with work.limited(work.LEAST / 4):
            there = substitute(core.q, list(map(core.q.context().constant, anchor.point)))
        require(constant_term(there) < core.alpha, "it does not hold the equilibrium")
        if proof is None:
            return Verdict(Status.CONDITIONAL, Claim.CONVERGES, None)
        require(proof.margin > 0, "its margin is not positive")
        require(constant_term(proof.v) < proof.level, "it misses the equilibrium")
        with allowance(proof.evidence):
            (rules.check_lyapunov if rules else partial(cores.check_lyapunov, system, anchor))(
                proof
            )
    return Verdict(Status.CERTIFIED, Claim.CONVERGES, None)


def _check_basin(system: System, anchor: Anchor, basin: Basin) -> Verdict:
    from roa_cli.trusted.rules.cores.contraction_region import check_basin

    with allowance():
        box = check_basin(system, anchor, basin)
        converges = (
            box is None
            or not system.switches
            or (system.is_expanded and not system.jumps and holds_still(system))
        )
    claim = Claim.CONVERGES if converges else Claim.SETTLES
    return Verdict(Status.CERTIFIED, claim, None if box is None else tuple(box))


def check_whole(problem: Problem, certificate: Certificate, anchor: Anchor) -> System:
    """All that is not within a core or a piece. Returns the system with its edges set apart.

    An uncertain parameter is constant, so a trajectory belongs to one case for ever. The cases
    cover the ranges, so a state that is in the region of every case is safe for every value.
    """
    with allowance():
        system = with_edges(problem.system, anchor)
        require(not broken_constraints(system, anchor), "the equilibrium breaks a constraint")
        if system.model.sampling:  # whose `dynamics` are only Euler's steps
            require(not (certificate.network or certificate.ellipsoid or system.edges), _SAMPLED)
        require(is_admissible(system), "no perturbation is proved to meet its constraints")
        require(
            not certificate.cases or cover(system, certificate.cases),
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
    problem: Problem, certificate: Certificate, anchor: Anchor, ledger: Ledger | None = None
) -> list[Verdict]:
    """Check the cases of a certificate whose equilibrium is proved. Raises NotProvedError."""
    system, verdicts, ledger = check_whole(problem, certificate, anchor), [], ledger or Ledger()
    for number, case in enumerate(certificate.cases, 1):
        with within(f"case {number}" if len(certificate.cases) > 1 else ""):
            narrowed = system.within(case.ranges)
            verdicts.append(ledger.core(narrowed, anchor, case.core))
            for count, piece in enumerate(case.pieces):
                with within(f"piece {count + 1}"):
                    require(all(k < count for k in piece.leads_to), "it leads to no earlier piece")
                    earlier = [case.pieces[k] for k in piece.leads_to]
                    ledger.require_piece(piece, Premises(narrowed, anchor, case.core, earlier))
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


def cover(system: System, cases: Sequence[Case]) -> bool:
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
        work.spend(1e-5 * len(left) * (1 + len(case.ranges)) * (1 + len(system.uncertain) / 2))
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
