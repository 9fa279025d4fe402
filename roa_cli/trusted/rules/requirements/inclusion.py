"""The rules that a set of starts lies in a region, and that a requirement holds where it settles.

What must hold is a formula of `all` and `any` over polynomials that are to be positive. It holds on
a box if their bounds show that, or if it holds on both halves.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import cycle
from typing import TypeAlias

from flint import fmpq

from roa_cli.errors import NotProvedError, TooCostlyError, require
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.bernstein import Bernstein, Centred, InGrid, on_box
from roa_cli.trusted.arithmetic.polynomial import (
    Interval,
    Poly,
    degree,
    ratio,
    resized,
    ring,
    squared_length,
    substitute,
    terms,
)
from roa_cli.trusted.certificate import Inclusion
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.conditions.spans import Origin, Spans
from roa_cli.trusted.model.system import Constraint, System
from roa_cli.trusted.parts import Combination, Part
from roa_cli.trusted.region import Region
from roa_cli.trusted.rules.witness import within

DEEPEST = 96  # halvings
_WORK_A_STATE, _WORK_FOR_EMPTINESS = 0.2, 0.5  # nominal seconds


@dataclass(frozen=True)
class Positive:
    form: Bernstein | Centred | InGrid
    closed: bool = False  # then 0 will do


@dataclass(frozen=True)
class Junction:
    members: Sequence["PositivityFormula"]
    every: bool


PositivityFormula: TypeAlias = Positive | Junction | bool
Chooser: TypeAlias = Callable[[Positive | Junction], int]  # the state to halve along


def holds(formula: PositivityFormula, choose: Chooser, depth: int = 0) -> bool:
    if isinstance(formula := _simplified(formula), bool):
        return formula
    if isinstance(formula, Junction) and formula.every:
        return all(holds(member, choose, depth) for member in formula.members)
    variable = choose(formula)
    halves = (_halved(formula, variable, upper) for upper in (False, True))
    return depth < DEEPEST and all(holds(half, choose, depth + 1) for half in halves)


def _simplified(formula: PositivityFormula) -> PositivityFormula:
    """True only if it is proved. False if it is given up."""
    if isinstance(formula, Positive):
        work.spend(1e-5)
        low, high = formula.form.ends
        return True if low > 0 or (formula.closed and low == 0) else high > 0 and formula
    if isinstance(formula, bool):
        return formula
    left: list[PositivityFormula] = []
    for member in map(_simplified, formula.members):
        if member is (not formula.every):
            return member
        left += [member] * (member is not formula.every)
    return Junction(left, formula.every) if len(left) > 1 else left[0] if left else formula.every


def _halved(formula: PositivityFormula, variable: int, upper: bool) -> PositivityFormula:
    if isinstance(formula, Junction):
        return Junction([_halved(each, variable, upper) for each in formula.members], formula.every)
    if isinstance(formula, Positive) and variable in formula.form.variables:
        return replace(formula, form=formula.form.halved(variable, upper))
    return formula


def lies_within(
    box: Sequence[Interval], member: Combination, choose: Chooser, starts: System | None = None
) -> bool:
    """Whether each point of the box is in the set, or breaks an inequality of `starts`."""
    sides, others, known = dict(enumerate(box)), [], []
    if starts is not None:
        sides |= constants_of(starts)
        others = [_simplified(Positive(on_box(-c.slack, sides), c.strict)) for c in usable(starts)]
        known = [each.slack for each in usable(starts) if each.strict]

    def of_part(part: Part) -> PositivityFormula:
        rows = part.rows or range(len(box))
        z = part.frame.locate(ring(len(rows)).gens())
        found = []
        for g, closed in [
            (None, 0),
            *((g, 0) for g in part.slacks),
            *((g, 1) for g in part.closed),
        ]:
            in_x = 1 - squared_length(z) if g is None else substitute(g, z)
            in_x = in_x.project_to_context(ring(len(box)), dict(enumerate(rows)))
            wide = (resized(in_x, each.context().nvars()) for each in known[:1])
            if not any(
                (ratio(p, each) or 0) > 0 for p in wide for each in known
            ):  # a strict boundary
                found.append(_simplified(Positive(on_box(in_x, sides), bool(closed))))
                if found[-1] is False:
                    break
        if part.grid is not None:
            own = tuple((i, sides[i]) for i in rows)
            found.append(Positive(InGrid(part.grid, part.frame.inverse, part.frame.centre, own)))
        return Junction(found, every=True)

    def of_union(union: Part | Combination) -> Iterator[PositivityFormula]:
        for part in union.parts():
            yield (formula := of_part(part))
            if _simplified(formula) is True:
                return

    unions = member.members
    return all(holds(Junction([*others, *of_union(u)], every=False), choose) for u in unions)


def is_bounded_by(starts: System, box: Sequence[Interval], choose: Chooser) -> bool:
    """Whether every point outside the box breaks an inequality.

    Such a point is centre + half v / t, for some t in (0, 1) and some v on a face of the unit cube.
    Either an affine inequality in that face's state excludes it, or the inequalities, each times
    the power of t that makes it a polynomial, do not all hold anywhere on the face.
    """
    n, own, cube = len(box), usable(starts), (fmpq(-1), fmpq(1))
    limits, values = plain_limits(starts), list(starts.variables)
    values[:n] = [(a + b + (b - a) * v) / 2 for (a, b), v in zip(box, values, strict=False)]
    for i, (low, high) in enumerate(box):
        for side, end in ((-1, low), (1, high)):
            if (i, side) in limits and side * limits[i, side] <= side * end:
                continue
            sides = dict.fromkeys(range(n), cube) | {i: (fmpq(0), fmpq(1))} | constants_of(starts)
            cones = (_on_cone(substitute(each.slack, values), n, i, side) for each in own)
            formula = Junction([Positive(on_box(-g, sides)) for g in cones], every=False)
            if not (low < high and holds(formula, choose)):
                return False
    return True


def plain_limits(starts: System) -> dict[tuple[int, int], fmpq]:
    """By state and side: what the affine inequalities in one state do not let it pass."""
    found: dict[tuple[int, int], fmpq] = {}
    for each in usable(starts):
        i, *others = (i for i in sorted(starts.depends_on(each.slack)) if i < len(starts.states))
        if others or not starts.is_constant(slope := each.slack.derivative(i)):
            continue
        slopes, values = starts.interval(slope), starts.interval(each.slack.subs({i: 0}))
        if slopes[0] * slopes[1] > 0:
            side = 1 if slopes[0] < 0 else -1
            most = max(value / abs(k) for value in values for k in slopes)
            found[i, side] = side * min(most, side * found.get((i, side), side * most))
    return found


def _on_cone(g: Poly, states: int, face: int, side: int) -> Poly:
    """t takes the place of the face's own variable."""
    top, total = degree(g, range(states)), 0 * g
    for e, value in terms(g):
        exponent = (*e[:face], top - sum(e[:states]), *e[face + 1 :])
        total += g.context().term(value * side ** e[face], exponent)
    return total


def usable(starts: System) -> list[Constraint]:
    """Leaving out those that are not polynomial only adds starts."""
    return [each for each in starts.constraints if starts.is_polynomial(each.slack)]


def constants_of(system: System) -> dict[int, Interval]:
    atoms = set(range(system.first_atom, len(system.variables))) - system.moving_atoms.keys()
    return {i: system.interval(system.variables[i]) for i in atoms}


@contextmanager
def _replaying(region: Region, proof: Inclusion | None) -> Iterator[tuple[Combination, Chooser]]:
    if proof is None or proof.member >= len(region.members):
        raise NotProvedError("it has no proof")
    splits = iter(proof.splits)

    def choose(formula: PositivityFormula) -> int:
        if (variable := next(splits, None)) is None:
            raise NotProvedError("it is not proved to lie in the region")
        return variable

    with work.limited(2 * work.LEAST + _WORK_A_STATE * len(region.equilibrium.point)):
        yield region.members[proof.member], choose


def check_box(box: Sequence[Interval], region: Region, proof: Inclusion | None) -> None:
    with within("its box"), _replaying(region, proof) as (member, choose):
        require(all(low <= high for low, high in box), "it is empty")
        require(lies_within(box, member, choose), "it is not proved to lie in the region")


def check_starts(
    starts: System, region: Region, proof: Inclusion | None, known: Combination | None = None
) -> None:
    """That they lie in the proof's box, and in a member of the region; or else in `known`."""
    with within("its required starts"), _replaying(region, proof) as (member, choose):
        assert proof is not None
        box = proof.box
        require(len(box) == len(starts.states) and all(a <= b for a, b in box), "they have no box")
        require(is_bounded_by(starts, box, choose), "they are not proved to lie in their box")
        require(lies_within(box, known or member, choose, starts), "they may not lie in the region")
        require(not holds_no_start(starts, box), "no state meets them")


def holds_no_start(starts: System, box: Sequence[Interval]) -> bool:
    """Whether a short search shows that. A claim about every required start would say nothing."""
    axes, nothing = cycle(range(len(box))), Combination([Combination([])])
    with suppress(TooCostlyError), work.unreported(), work.limited(_WORK_FOR_EMPTINESS):
        return lies_within(box, nothing, lambda _: next(axes), starts)
    return False


def holds_in_the_end(required: System, settled: Sequence[Interval]) -> bool:
    """An inequality that holds strictly at every limit point holds from some time on."""
    if not required.is_expanded:  # then it has only some of its inequalities
        return False
    middle = EquilibriumEnclosure(
        tuple(sum(side) / 2 for side in settled), (fmpq(0),) * len(settled)
    )
    try:
        with work.limited(work.LEAST):
            spans = Spans(Origin(required, middle), dict(enumerate(settled)))
            for variable in required.moving_atoms:
                spans.side(variable)
            return all(spans(each.slack)[0] > 0 for each in required.constraints)
    except NotProvedError:
        return False
