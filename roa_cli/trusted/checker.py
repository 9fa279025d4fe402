"""The exact checker: the only code that may call a region certified.

It rebuilds every condition from the problem, subtracts the witness's sums of squares, and bounds
what is left, in rational arithmetic. Each rule has its argument above it.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import InitVar, dataclass, replace
from functools import partial
from typing import Any, TypeVar

from flint import arb, fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import (
    evaluate,
    ring,
    squared_length,
)
from roa_cli.trusted.arithmetic.rational_intervals import hull
from roa_cli.trusted.certificate import (
    Case,
    Certificate,
    Claim,
    Core,
    HasLevel,
    Network,
    Record,
    Status,
    Verdict,
)
from roa_cli.trusted.conditions.branch import vanishes
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules import cores
from roa_cli.trusted.rules.admissible import is_admissible
from roa_cli.trusted.rules.pieces import Premises, part_of_piece, rule_named
from roa_cli.trusted.rules.witness import within

# Beyond the least, a core or a piece may take so many nominal seconds for each number that its
# witnesses hold, and for each box. A short file therefore cannot ask for much.
_WORK_A_NUMBER, _WORK_A_BOX = 3e-4, 2e-3


_Found = TypeVar("_Found")
_SEAL = object()
_SAMPLED = "its rule is not one for a sampled loop"


def allowance_for(*pieces: Record) -> AbstractContextManager[object]:
    sizes = [rule_named(each.rule).size(each) for each in pieces]
    return allowance(sum(numbers for numbers, _ in sizes), sum(boxes for _, boxes in sizes))


def allowance(numbers: int = 0, boxes: int = 0) -> AbstractContextManager[object]:
    return work.limited(work.LEAST + _WORK_A_NUMBER * numbers + _WORK_A_BOX * boxes)


@dataclass(frozen=True, eq=False)
class Checked:
    """A piece that the checker has passed. Only a `CheckCache` makes one."""

    record: Record  # whose `leads_to` is filled in only once its place is known
    part: Part
    earlier: tuple["Checked", ...]
    seal: InitVar[object]

    def __post_init__(self, seal: object) -> None:
        if seal is not _SEAL:
            raise TypeError("only the checker can make a checked piece")


class CheckCache:
    """Checks the parts of one problem's proof, and remembers what came of each.

    A solve checks each part as it finds it, and at the end the file that it writes. A part that is
    read back from that file equal to one that passed is not worked through twice. Nothing can be
    entered here but by checking it.
    """

    def __init__(self) -> None:
        self._entries = list[tuple[object, Any]]()
        self.memo: dict[bytes, Any] = {}  # of the cells that `rules/reach.py` has passed

    def _once(self, claim: object, check: Callable[[], _Found]) -> _Found:
        for known, outcome in reversed(self._entries):
            if known == claim:
                return outcome
        self._entries.append((claim, outcome := check()))
        return outcome

    def core(self, system: System, equilibrium: EquilibriumEnclosure, core: Core) -> Verdict:
        claim = core, system.box, equilibrium.box
        return self._once(claim, partial(check_core, system, equilibrium, core))

    def network(
        self, network: Network, equilibrium: EquilibriumEnclosure, check: Callable[[], Verdict]
    ) -> Verdict:
        return self._once((network, equilibrium.box), check)

    def highest_level(self, piece: Record, given: Premises) -> fmpq | None:
        """What the piece's rule returns. Raises NotProvedError."""

        rule = rule_named(piece.rule)

        def check() -> fmpq | None:
            require(rule.SERVES_SAMPLED_LOOPS or not given.system.model.sampling, _SAMPLED)
            with allowance_for(piece, *given.earlier):
                return rule.check(piece, replace(given, memo=self.memo))

        def unplaced(record: Any, **changes: Any) -> Record:
            return replace(record, leads_to=(), **changes)

        own = unplaced(piece, level=0) if rule.FINDS_ITS_LEVEL else unplaced(piece)
        others = list(map(unplaced, given.earlier))
        return self._once((own, others, given.core, given.system.box, given.equilibrium.box), check)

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
        self,
        system: System,
        equilibrium: EquilibriumEnclosure,
        core: Core,
        piece: Record,
        earlier: Sequence[Checked],
    ) -> Checked:
        self.core(system, equilibrium, core)
        self.require_piece(
            piece, Premises(system, equilibrium, core, [each.record for each in earlier])
        )
        return Checked(piece, part_of_piece(system, equilibrium, piece), tuple(earlier), _SEAL)


def with_boundaries(system: System, equilibrium: EquilibriumEnclosure) -> System:
    """The system with the polynomial constraints that are 0 at the equilibrium set apart."""
    boundaries = {
        i: each
        for i in broken_constraints(system, equilibrium)
        if system.is_polynomial((each := system.constraints[i]).slack)
        and vanishes(system, equilibrium, each.slack, system.atoms, system.first_atom)
    }
    walls = tuple(each for i, each in enumerate(system.constraints) if i not in boundaries)
    return (
        replace(system, constraints=walls, boundaries=tuple(boundaries.values()))
        if boundaries
        else system
    )


@functions.precise()
def broken_constraints(system: System, equilibrium: EquilibriumEnclosure) -> list[int]:
    """Those that the equilibrium is not proved to keep strictly."""
    states = [functions.between(*side) for side in equilibrium.box]
    values = system.with_atoms(system.at_middles(states))
    slacks = (evaluate(each.slack, values, arb) for each in system.constraints)
    return [i for i, slack in enumerate(slacks) if not slack > 0]


def check_core(system: System, equilibrium: EquilibriumEnclosure, core: Core) -> Verdict:
    """What holds of the trajectories that enter the core. Raises NotProvedError."""
    with within("the core"):
        require(core.alpha > 0, "alpha is not positive")
        if core.proof is None:
            require(not system.model.sampling, _SAMPLED)
            cores.require_equilibrium_within(core, equilibrium)
            return Verdict(Status.CONDITIONAL, Claim.CONVERGES, None)
        rule = cores.rule_named(core.proof.rule)
        require(rule.SERVES_SAMPLED_LOOPS or not system.model.sampling, _SAMPLED)
        with allowance(*rule.size(core.proof)):
            return rule.check(core.proof, system, equilibrium, core)


def check_whole(
    problem: Problem, certificate: Certificate, equilibrium: EquilibriumEnclosure
) -> System:
    """All that is not within a core or a piece. Returns the system with its boundaries set apart.

    An uncertain parameter is constant, so a trajectory belongs to one case for ever. The cases
    cover the ranges, so a state that is in the region of every case is safe for every value.
    """
    with allowance():
        system = system_about(problem, equilibrium)
        if problem.is_timed:
            _require_no_equilibrium(problem, certificate)
        else:
            broken = broken_constraints(system, equilibrium)
            require(not broken, "the equilibrium breaks a constraint")
        if system.model.sampling:  # whose `dynamics` are only Euler's steps
            require(
                not (certificate.network or certificate.ellipsoid or system.boundaries), _SAMPLED
            )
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
        _require_as_asked(problem, equilibrium, case)
    return system


def system_about(problem: Problem, equilibrium: EquilibriumEnclosure) -> System:
    return problem.system if problem.is_timed else with_boundaries(problem.system, equilibrium)


def _require_no_equilibrium(problem: Problem, certificate: Certificate) -> None:
    """A claim in time has only a point from which offsets are taken, and nothing may rest on that.
    With `until`, nothing may rest on the times after it either.
    """
    rules = [
        case.core.proof and cores.rule_named(case.core.proof.rule) for case in certificate.cases
    ]
    require(
        certificate.is_moving
        and certificate.network is None
        and all(getattr(rule, "SERVES_PERIODS", False) for rule in rules)
        and not (problem.until and rules),
        "its rules are not those for a claim in time",
    )


def check(
    problem: Problem,
    certificate: Certificate,
    equilibrium: EquilibriumEnclosure,
    check_cache: CheckCache | None = None,
) -> list[Verdict]:
    """Check the cases of a certificate whose equilibrium is proved. Raises NotProvedError."""
    system, verdicts, check_cache = (
        check_whole(problem, certificate, equilibrium),
        [],
        check_cache or CheckCache(),
    )
    for number, case in enumerate(certificate.cases, 1):
        with within(f"case {number}" if len(certificate.cases) > 1 else ""):
            narrowed = system.within(case.ranges)
            verdicts.append(check_cache.core(narrowed, equilibrium, case.core))
            for count, piece in enumerate(case.pieces):
                with within(f"piece {count + 1}"):
                    require(all(k < count for k in piece.leads_to), "it leads to no earlier piece")
                    earlier = [case.pieces[k] for k in piece.leads_to]
                    check_cache.require_piece(
                        piece, Premises(narrowed, equilibrium, case.core, earlier)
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


def _require_as_asked(problem: Problem, equilibrium: EquilibriumEnclosure, case: Case) -> None:
    """A reader of the problem must not be misled about which core is assumed or proved."""
    method, core = problem.method, case.core
    offsets = [
        x - c for x, c in zip(ring(len(equilibrium.point)).gens(), equilibrium.point, strict=True)
    ]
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
