"""The system on one frame as a perturbed polynomial system, which every later stage works on.

Irrational constants become rationals and an error. A function becomes a polynomial and a remainder
that vanishes at the equilibrium. A divisor of proved sign is cleared: multiplying the whole field
by a positive factor changes the speed along trajectories, and nothing else.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

from flint import fmpq

from roa_cli.errors import NotProvedError
from roa_cli.trusted.archive.format1.enclosure import Approximation, Enclosure, remainder_bounds
from roa_cli.trusted.archive.format1.walls import merged_walls, state_box, within_slacks
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.ball_bounds import box_range, quick_range
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    collect,
    constant_term,
    evaluate,
    norm,
    resized,
    ring,
    substitute,
    times,
    used_variables,
)
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.model.system import System

Field: TypeAlias = tuple[Poly, ...]
Interval: TypeAlias = tuple[fmpq, fmpq]
# Given an atom's index, its argument's range and its value at the equilibrium, how to enclose it.
Approximate: TypeAlias = Callable[[int, Interval, Interval], Approximation | None]

_MOST_CORNER_PERTURBATIONS = 10
_NEGLIGIBLE = fmpq(1, 2**34)  # a remainder this small beside the field just joins the error


class NotSmoothError(NotProvedError):
    """The frame may hold a pole or a branch point of this atom."""

    def __init__(self, system: System, atom: int) -> None:
        super().__init__(f"'{system.atoms[atom].text}' is not proved smooth on the frame")
        self.atom = atom


@dataclass(frozen=True)
class Corner:
    """The fields `nominal + sum of w_m remainders[m]`, for all |w_m| <= 1."""

    nominal: Field
    remainders: tuple[Field, ...]

    def vertices(self) -> list[Field]:
        """M + 1 fields whose convex hull holds all 2^M extremes: a simplex around the cube."""
        count = len(self.remainders)
        base = [f - sum(r[i] for r in self.remainders) for i, f in enumerate(self.nominal)]
        tips = [[f + 2 * count * g for f, g in zip(base, r, strict=True)] for r in self.remainders]
        return [tuple(each) for each in [base, *tips]]


@dataclass(frozen=True)
class LocalSystem:
    """z' is within `error` of the convex hull of the corners, up to a positive factor.

    That holds on the unit ball where no wall is negative. The variables are z, and then the
    perturbations that stay variables, scaled to [-1, 1] and bound by `limits >= 0`.
    """

    states: int
    corners: tuple[Corner, ...]
    error: tuple[fmpq, ...]  # about the equilibrium, it is to be multiplied by |z|
    limits: Mapping[str, Poly]
    walls: Mapping[str, Poly]  # in z; all positive only where every constraint holds strictly

    def vertices(self) -> list[Field]:
        return [vertex for corner in self.corners for vertex in corner.vertices()]


def localise(
    system: System,
    frame: Frame,
    equilibrium: EquilibriumEnclosure,
    approximate: Approximate,
    *,
    about_equilibrium: bool = False,
    cuts: Sequence[Poly] = (),
    as_variables: bool = False,
) -> LocalSystem:
    """Rewrite the system on a frame that holds the equilibrium.

    With `about_equilibrium`, z = 0 is the true equilibrium, which the frame's centre must stand
    for, and the field vanishes there exactly. `cuts` are further constraints on the states.
    """
    n = len(system.states)
    radius = equilibrium.radius if about_equilibrium else (fmpq(0),) * n
    stage = _Enclosing(system, frame, equilibrium, radius, cuts)
    dynamics = stage.enclose_dynamics(approximate)
    velocity = [
        sum((stage.number(a) * f for a, f in zip(row, dynamics, strict=True)), stage.number(0))
        for row in frame.inverse
    ]
    if about_equilibrium:  # where f = 0 is proved, so f(z) = f(z) - f(0)
        velocity = [Enclosure(f.poly - stage.at_equilibrium(f.poly), f.error) for f in velocity]
    velocity = [f.shortened() for f in velocity]

    limits = [stage.enclose(each.slack) for each in system.perturbation_constraints]
    return _by_corners(
        system,
        velocity,
        [g.poly + g.error for g in limits],
        stage.walls(),
        as_variables,
        about_equilibrium,
    )


def walls_on(system: System, frame: Frame, cuts: Sequence[Poly] = ()) -> dict[str, Poly]:
    """The `walls` of the local system, without the work of the rest."""
    exact = (fmpq(0),) * len(frame.centre)
    return _Enclosing(system, frame, EquilibriumEnclosure(frame.centre, exact), exact, cuts).walls()


class _Enclosing:
    """Enclosures of the system's variables. An atom's own variable stands for its w."""

    def __init__(
        self,
        system: System,
        frame: Frame,
        equilibrium: EquilibriumEnclosure,
        radius: Sequence[fmpq],
        cuts: Sequence[Poly],
    ) -> None:
        self._system, self._variables = system, system.variables
        n, count = len(system.states), len(system.variables)
        self._ring = ring(count)
        self._slacks = [each.slack for each in system.constraints] + [
            resized(c, count) for c in cuts
        ]
        self._equilibrium = [
            *map(self._ring.constant, frame.locate(equilibrium.point)),
            *self._variables[n:],
        ]
        self._box = [*state_box(system, frame, radius, self._slacks), *system.box]
        self._values = [Enclosure(x, r) for x, r in zip(frame.states(count), radius, strict=True)]
        for (low, high), d in zip(system.box, self._variables[n:], strict=False):
            self._values.append(Enclosure((low + high) / 2 + (high - low) / 2 * d))
        for atom in self._variables[system.first_atom :]:
            low, high = system.interval(atom) if system.is_constant(atom) else (fmpq(0), fmpq(0))
            self._values.append(Enclosure(self._ring.constant((low + high) / 2), (high - low) / 2))
            self._box.append((low, high))

    def number(self, value: fmpq | int) -> Enclosure:
        return Enclosure(self._ring.constant(value))

    def enclose(self, p: Poly) -> Enclosure:
        if not any(self._values[i].error for i in used_variables(p)):
            return Enclosure(substitute(p, [value.poly for value in self._values]))
        return evaluate(p, self._values, self.number)

    def at_equilibrium(self, p: Poly) -> Poly:
        return substitute(p, self._equilibrium)

    def walls(self) -> dict[str, Poly]:
        slacks = [self.enclose(slack) for slack in self._slacks]
        return merged_walls([resized(g.poly - g.error, len(self._system.states)) for g in slacks])

    def enclose_dynamics(self, approximate: Approximate) -> list[Enclosure]:
        system, dynamics = self._system, list(self._system.dynamics)
        nested = set().union(*(used_variables(atom.argument) for atom in system.atoms))
        for index, atom in enumerate(system.atoms):
            variable = system.first_atom + index
            if system.is_constant(self._variables[variable]):
                continue
            s = self.enclose(atom.argument).shortened()
            start = Enclosure(self.at_equilibrium(s.poly), s.error)
            at_start, wide = self._range(start), self._range(s)
            boxed = within_slacks(atom.argument, box_range(atom.argument, self._box), self._slacks)
            span = (
                min(max(wide[0], boxed[0]), at_start[0]),
                max(min(wide[1], boxed[1]), at_start[1]),
            )
            with functions.precise():
                if not functions.is_smooth(atom.function, functions.between(*span)):
                    raise NotSmoothError(system, index)
            approximation = approximate(index, span, at_start)
            if approximation is not None:
                self._approximate(index, approximation, s, start, span)
            elif atom.function == functions.RECIPROCAL and variable not in nested:
                dynamics = _cleared(dynamics, variable, atom.argument, constant_term(start.poly))
            else:
                raise NotProvedError(f"the enclosure of '{atom.text}' is missing")
        return [self.enclose(f) for f in dynamics]

    def _range(self, value: Enclosure) -> Interval:
        low, high = quick_range(value.poly, len(self._system.states))
        return low - value.error, high + value.error

    def _approximate(
        self, index: int, claim: Approximation, s: Enclosure, start: Enclosure, span: Interval
    ) -> None:
        atom, variable = self._system.atoms[index], self._system.first_atom + index
        bounds = remainder_bounds(atom.function, claim, span, self._range(start))
        if bounds is None or bounds[1] > claim.remainder:
            raise NotProvedError(f"the remainder bound of '{atom.text}' is not proved")
        w = Enclosure(claim.remainder * self._variables[variable])
        remainder = w * Enclosure(s.poly - start.poly, 2 * s.error)
        offset = Enclosure(self._ring.constant(0), bounds[0])
        self._values[variable] = (claim.at(s, self.number) + remainder + offset).shortened()
        self._box[variable] = self._range(self._values[variable])
        if atom.function not in ("sin", "cos"):  # the others are monotone where they are smooth
            with functions.precise():
                low, high = (
                    functions.ends(functions.in_balls(atom.function, functions.between(end, end)))
                    for end in span
                )
            self._box[variable] = min(low[0], high[0]), max(low[1], high[1])


def _cleared(dynamics: list[Poly], variable: int, divisor: Poly, typical: fmpq) -> list[Poly]:
    """The dynamics times a power of divisor / typical, where `typical` has the divisor's sign."""
    top = max(0, *(int(f.degrees()[variable]) for f in dynamics))
    cleared = []
    for f in dynamics:
        parts, total = collect(f, [variable]), 0 * f
        for k in range(top + 1):
            total = times(total, divisor) + parts.get((k,), 0)
        cleared.append(total / typical**top)
    return cleared


def _by_corners(
    system: System,
    velocity: list[Enclosure],
    limits: list[Poly],
    walls: dict[str, Poly],
    as_variables: bool,
    keep_exact: bool,
) -> LocalSystem:
    """Fix at its ends each perturbation that the field is affine in, and that nothing else cuts.

    `keep_exact` adds no error where there is none, as a flat equilibrium can bear none.
    """
    n, first, count = len(system.states), system.first_atom, len(system.variables)
    cut = set().union(*map(used_variables, limits))
    affine = [
        j
        for j in range(n, first)
        if not as_variables and j not in cut and all(f.poly.degrees()[j] <= 1 for f in velocity)
    ][:_MOST_CORNER_PERTURBATIONS]
    kept = [j for j in range(first) if j not in affine]
    target = ring(len(kept))

    def at(p: Poly, signs: Sequence[int]) -> Poly:
        values = dict(zip(kept, target.gens(), strict=True))
        values.update(zip(affine, map(target.constant, signs), strict=False))
        return substitute(p, [values.get(j, target.constant(0)) for j in range(count)])

    zero, error = ring(count).constant(0), [f.error for f in velocity]
    parts = [collect(f.poly, range(first, count)) for f in velocity]
    nominal = [part.pop((0,) * (count - first), zero) for part in parts]
    remainders = []
    negligible = _NEGLIGIBLE if any(error) or not keep_exact else 0
    for key in sorted(set().union(*parts)):  # each product of w's is bounded by 1 in its turn
        field = [part.get(key, zero) for part in parts]
        if all(norm(r) <= negligible * norm(f) for r, f in zip(field, nominal, strict=True)):
            error = [e + norm(r) for e, r in zip(error, field, strict=True)]
        else:
            remainders.append(field)

    corners: list[Corner] = []
    for signs in product((-1, 1), repeat=len(affine)):
        fields = [tuple(at(f, signs) for f in field) for field in [nominal, *remainders]]
        corner = Corner(fields[0], tuple(field for field in fields[1:] if any(field)))
        if corner not in corners:
            corners.append(corner)
    named = {f"range {j - n + 1}": at(1 - system.variables[j] ** 2, ()) for j in kept[n:]}
    named |= {f"limit {i}": at(g, ()) for i, g in enumerate(limits, 1)}
    return LocalSystem(n, tuple(corners), tuple(error), named, walls)
