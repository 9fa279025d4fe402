"""Choosing the cells of a frame, and for each its time rescaling and the degree of its fits.

Each kink splits a cell into its branches. Every choice minimises  harm + price * log2(cost),  where
the harm is how far the remainders could push a state, in radii of the frame, and the price is about
the volume that doubling a program's cost loses. A steep term is left to the Taylor models.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.errors import NotProvedError
from roa_cli.runtime.effort import by_states
from roa_cli.search.sos.enclosure.fitting import Fit, Wish, fitted, in_floats, polynomial_of, proved
from roa_cli.search.sos.enclosure.grouping import Group, Grouping
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.ball_bounds import ball_range
from roa_cli.trusted.arithmetic.polynomial import (
    Interval,
    Poly,
    collect,
    degree,
    rounded,
    substitute,
    to_float,
    used_variables,
)
from roa_cli.trusted.conditions.branch import Branch
from roa_cli.trusted.conditions.cells import Cell, Side
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.ranges import NotSmoothError
from roa_cli.trusted.conditions.writing import in_full

# By the number of states; the last serves for more.
_HIGHEST_DEGREE = (21, 15, 9, 7, 5, 5, 3)
_HIGHEST_CORE_DEGREE = (11, 9, 7, 5, 5, 5, 3)
_TYPICAL_DEGREE_OF_U = (20, 16, 10, 6, 4, 4, 2)
_PRICES = (2e-4, 2e-3, 4e-2, 0.4)
_MOST_CELLS = (32, 16, 9)
_CORE_PRICE = 1e-6  # a core's programs are small, and its margin may be too
_MAP_PRICE = 1e-4  # a map's identities are cut short, so close fits cost little
_COST_POWER = 2.2  # a solve takes about this power of its equations
_PERTURBED_DEGREES = (1, 2, 4, 6)
_NEAR_DIVISOR, _RATE_BITS = 0.1, 16
_SYMMETRIC_COST = 2 ** (1 - _COST_POWER)  # beside that of one of two cells that mirror each other
_FIT_PRICE = 1e-3  # nominal seconds


@dataclass(frozen=True)
class _Choice:
    """One way to enclose one cell."""

    sides: tuple[Side, ...]
    grouping: Grouping
    time_rescaling: tuple[str, ...]
    formulas: tuple[str, ...]
    fits: tuple[Fit, ...]
    harm: float
    cost: float


class Planner:
    def __init__(
        self,
        analysis: Analysis,
        frame: Frame,
        cuts: Sequence[Poly] = (),
        order: int = 0,
        time: float = 1.0,
        accuracy: float = 1.0,
    ) -> None:
        """With an `order`, the enclosure is about the equilibrium, and its errors vanish to that.

        `time` is how long an error has to act, and `accuracy` divides the price.
        """
        self._analysis, self._frame, self._cuts, self._order = analysis, frame, cuts, order
        self._system, n = analysis.system, analysis.states
        self._highest = by_states(_HIGHEST_CORE_DEGREE if order else _HIGHEST_DEGREE, n)
        self._price = _CORE_PRICE if order else by_states(_PRICES, n) / accuracy
        if self._system.discrete and not order:
            self._highest, self._price = max(self._highest, 9), _MAP_PRICE / accuracy
        self._weights = time * np.linalg.norm(np.linalg.inv(frame.matrix), axis=0)
        self._home = [*analysis.equilibrium.point, *(sum(ends) / 2 for ends in self._system.box)]
        self._spare_cells = by_states(_MOST_CELLS, n) - 1

    @functions.precise()
    def cells(self, is_empty: Callable[[Branch], bool], hopeful: bool) -> tuple[Cell, ...]:
        """Raises NotProvedError if a formula may have no value on the frame."""
        system = self._system
        if not system.moving_atoms:
            return (Cell(),)
        found = []
        for sides, branch in self._branches():
            if sides and is_empty(branch):
                found.append(Cell(sides, empty=True))
            else:
                found.append(self._cell(self._best(sides, branch), hopeful))
        return tuple(found)

    @functions.precise()
    def is_within(self, most_harm: float) -> bool:
        """Whether the fits, as sampled, do no more harm than this in any cell."""
        return all(self._best(*each).harm <= most_harm for each in self._branches())

    def _branch(self, sides: Sequence[Side]) -> Branch:
        equilibrium = self._analysis.equilibrium if self._order else None
        return Branch(self._system, self._frame, self._cuts, sides, equilibrium)

    def _branches(self) -> Iterator[tuple[tuple[Side, ...], Branch]]:
        """Split at the kinks, innermost first. Past the limit on cells, fits must do."""
        waiting: list[tuple[Side, ...]] = [()]
        while waiting:
            branch = self._branch(sides := waiting.pop(0))
            table, (dynamics, curved) = branch.table, branch.formulas()
            used = set().union(*map(table.depends_on, [*dynamics, *curved]))
            kinks = [
                table.atom(i).argument
                for i in sorted(used - table.constants.keys())
                if i >= table.inputs and table.atom(i).function in (functions.ABS, functions.SIGN)
            ]
            kinks = [p for p in kinks if not self._order or branch.vanishes(p)]
            if kinks and self._spare_cells:
                self._spare_cells -= 1
                waiting += [(*sides, (in_full(branch, kinks[0]), sign)) for sign in (-1, 1)]
            else:
                yield sides, branch

    def _loss(self, choice: _Choice) -> float:
        return choice.harm + self._price * math.log2(choice.cost)

    def _best(self, sides: tuple[Side, ...], branch: Branch) -> _Choice:
        dynamics, curved = branch.formulas()
        found, time_rescaling = list(self._choices(sides, branch, dynamics, curved, [])), []
        for index, divisor in self._divisors(branch, dynamics):
            top = max(int(f.degrees()[index]) for f in dynamics)
            parts = [collect(f, [index]) for f in dynamics]
            scale = (
                divisor.leading_coefficient()
                / branch.table.atom(index).argument.leading_coefficient()
            )
            dynamics = [
                sum((p * divisor ** (top - k) * scale**k for (k,), p in each.items()), 0 * divisor)
                for each in parts
            ]
            time_rescaling += [divisor] * top
            if (
                sum(degree(p, range(self._analysis.states)) for p in time_rescaling)
                > self._highest + 2
            ):
                break
            found += self._choices(sides, branch, dynamics, curved, time_rescaling)
        dynamics = branch.formulas()[0]
        for near in self._near_divisors(branch, dynamics):
            found += self._choices(sides, branch, [near * f for f in dynamics], curved, [near])
        return min(found, key=self._loss)

    def _divisors(self, branch: Branch, dynamics: Sequence[Poly]) -> list[tuple[int, Poly]]:
        """Those that can multiply a flow, scaled to 1 at the equilibrium; simplest first."""
        table, found = branch.table, []
        inner = set().union(*(used_variables(atom.argument) for atom in table.atoms))
        for index in {i for f in dynamics for i in table.moving(f)} - inner:
            atom = table.atom(index)
            if atom.function == functions.RECIPROCAL and not table.moving(atom.argument):
                low, high = branch.ranges(atom.argument)
                typical = min(max(branch.ranges.rational(atom.argument)[0](*self._home), low), high)
                if low * high > 0 and not self._system.discrete:
                    short = typical if typical.height_bits() < 64 else rounded(to_float(typical))
                    found.append((index, atom.argument / short))
        return sorted(found, key=lambda each: (each[1].total_degree(), each[0]))

    def _near_divisors(self, branch: Branch, dynamics: Sequence[Poly]) -> Iterator[Poly]:
        """Polynomials that follow a divisor of one argument, such as a mass matrix's determinant.

        As a time rescaling, one nearly cancels the divisor's poles, which make its terms hard to
        fit.
        """
        table, grouping = branch.table, Grouping(branch, self._analysis.equilibrium)
        for index in (
            sorted({i for f in dynamics for i in table.moving(f)})
            if not self._system.discrete
            else ()
        ):
            divisor = table.atom(index).argument
            if table.atom(index).function != functions.RECIPROCAL or not table.moving(divisor):
                continue
            if len(basis := grouping.basis(divisor) or ()) != 1:
                continue
            group = grouping.group(basis, divisor)
            (s,), box = group.arguments, grouping.box(group)
            start = in_floats(group.steps, 1)(np.zeros((1, 1))).item()
            for top in (
                range(2, self._highest, 2) if s.degree == 1 and not s.perturbed and start else ()
            ):
                fit = fitted(Wish(group.steps, box, tuple((k,) for k in range(top + 1))))
                if fit.error < _NEAR_DIVISOR * abs(start):
                    v = (2 * s.value - sum(box[0])) / (box[0][1] - box[0][0])
                    near = substitute(polynomial_of(fit, _RATE_BITS), [v]) * rounded(
                        1 / start, bits=8
                    )
                    if branch.ranges(near)[0] > 0:
                        yield near

    def _choices(
        self,
        sides: tuple[Side, ...],
        branch: Branch,
        dynamics: list[Poly],
        curved: list[Poly],
        time_rescaling: list[Poly],
    ) -> Iterator[_Choice]:
        """One for each degree of the field, and of the perturbations within terms."""
        table, n, grouping = (
            branch.table,
            self._analysis.states,
            Grouping(branch, self._analysis.equilibrium),
        )
        others = [p for p in [*curved, *branch.sides] if table.moving(p)]
        speed = math.prod(math.sqrt(to_float(math.prod(branch.ranges(p)))) for p in time_rescaling)
        targets = list(zip(dynamics, self._weights / speed, strict=True))
        targets += [(p, 1 / self._spread(branch, p)) for p in others]
        targets += [(p, 0.0) for p in _unbounded_atoms(branch, [*dynamics, *others])]
        formulas: list[str] = []
        weights: dict[int, float] = {}
        for p, weight in targets:
            if table.moving(p) or time_rescaling:
                text, sizes = grouping.rewrite(p)
                formulas.append(text)
                weights |= {k: weights.get(k, 0.0) + weight * size for k, size in sizes.items()}

        groups = grouping.groups
        plain = [f.subs(dict.fromkeys(table.moving(f), 0)) for f in dynamics]
        least = max([*(degree(f, range(n)) for f in plain), *(each.beside + 1 for each in groups)])
        boxes = list(map(grouping.box, groups))
        central = all(
            branch.ranges.rational(g)[0](*self._home) > 0
            for g in branch.sides
            if not table.moving(g)
        )
        share = _SYMMETRIC_COST if central and self._analysis.kinds.any() else 1.0
        perturbed = any(not a.degree for group in groups for a in group.arguments)
        in_perturbations = max(degree(f, range(n, table.inputs)) for f in dynamics)
        degrees = (
            range(max(least, 1) | 1, max(self._highest, least + 1) + 1, 2) if groups else [least]
        )
        for other, top in product(_PERTURBED_DEGREES if perturbed else [1], degrees):
            work.spend(_FIT_PRICE * len(groups))
            fits = [
                fitted(self._wish(branch, *each, top, other))
                for each in zip(groups, boxes, strict=True)
            ]
            harms = [
                weights.get(k, 0.0) * f.typical if f.error < math.inf else math.inf
                for k, f in enumerate(fits)
            ]
            equations: float = math.comb(
                n + by_states(_TYPICAL_DEGREE_OF_U, n) + max(top | 1, 3) - 1, n
            )
            if max(other, in_perturbations) > 1:
                equations *= max(other, in_perturbations) + 1
            equations *= share ** (1 / _COST_POWER)
            rescalings = tuple(in_full(branch, p) for p in time_rescaling)
            yield _Choice(
                sides,
                grouping,
                rescalings,
                tuple(formulas),
                tuple(fits),
                sum(harms),
                equations**_COST_POWER,
            )

    @staticmethod
    def _spread(branch: Branch, p: Poly) -> float:
        try:
            low, high = branch.ranges(p)
        except NotSmoothError:
            return 1.0
        return to_float(high - low) / 16 or 1.0

    def _wish(
        self, branch: Branch, group: Group, box: tuple[Interval, ...], top: int, other: int
    ) -> Wish:
        room, arguments = group.room(top), group.arguments
        limits = [max(room // a.degree, 1) if a.degree else other for a in arguments]
        exponents = tuple(
            e
            for e in product(*(range(limit + 1) for limit in limits))
            if sum(k * a.degree for k, a in zip(e, arguments, strict=True)) <= room or sum(e) == 1
        )
        plain = [not (a.perturbed or branch.table.moving(a.value)) for a in arguments]
        still = self._analysis.is_moving or (self._system.discrete and not self._order)
        reach = []
        for argument, side, is_plain in zip(arguments, box, plain, strict=True):
            if is_plain:
                in_z = substitute(branch.ranges.rational(argument.value)[0], branch.ranges.inputs)
                side = ball_range(in_z, self._analysis.states)
            reach.append(
                (
                    to_float(rounded(to_float(side[0]), bits=3)),
                    to_float(rounded(to_float(side[1]), bits=3)),
                )
            )
        order = self._order if any(a.degree for a in arguments) else 0
        centred = tuple(each and not still for each in plain)
        return Wish(group.steps, box, exponents, order, centred, tuple(reach))

    @staticmethod
    def _cell(choice: _Choice, hopeful: bool) -> Cell:
        terms = []
        for group, fit in zip(choice.grouping.groups, choice.fits, strict=True):
            if (term := proved(fit, tuple(a.text for a in group.arguments), hopeful)) is None:
                table = choice.grouping.branch.table
                for index in range(table.inputs, table.inputs + len(table.atoms)):
                    choice.grouping.branch.ranges.atom(index)  # which names a pole, if it sees one
                raise NotProvedError("a term is too steep to be enclosed on the frame")
            terms.append(term)
        return Cell(choice.sides, choice.time_rescaling, tuple(terms), choice.formulas)


def _unbounded_atoms(branch: Branch, formulas: Sequence[Poly]) -> Iterator[Poly]:
    """Atoms that cancel, and that only a term of their own can show to be smooth."""
    table = branch.table
    used = set().union(*map(table.depends_on, formulas))
    for index, atom in enumerate(table.atoms, table.inputs):
        if atom.function in functions.PARTIAL and index not in used:
            try:
                branch.ranges.atom(index)
            except NotSmoothError:
                yield table.variables[index]
