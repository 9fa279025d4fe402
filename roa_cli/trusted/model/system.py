"""The system as exact polynomials.

Every formula is a polynomial in the states, the perturbations and the atoms, in that order.
Dividing by an expression is multiplying by the atom for its reciprocal.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from flint import arb, fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import (
    Interval,
    Poly,
    constant_term,
    evaluate,
    ring,
    substitute,
    used_variables,
)
from roa_cli.trusted.model.atoms import Atom, depends_on
from roa_cli.trusted.model.typed import Model, Relation, jumps


@dataclass(frozen=True)
class Constraint:
    """The inequality `slack >= 0`, or `slack > 0` if it was typed as strict."""

    slack: Poly
    text: str
    place: str
    strict: bool = False


@dataclass(frozen=True)
class System:
    states: tuple[str, ...]
    perturbations: tuple[str, ...]  # those that can vary and that matter; uncertain parameters too
    atoms: tuple[Atom, ...]  # with those that cancel, if they are not defined everywhere
    dynamics: tuple[Poly, ...]  # each state's derivative; or, in discrete time, its increment
    guess: tuple[Poly, ...]  # the equilibrium as typed
    ranges: tuple[tuple[Poly, Poly], ...]
    perturbation_constraints: tuple[Constraint, ...]
    constraints: tuple[Constraint, ...]  # which a region keeps strictly
    discrete: bool = False
    uncertain: frozenset[str] = frozenset()  # the perturbations that are constant in time
    boundaries: tuple[
        Constraint, ...
    ] = ()  # constraints set apart, as the equilibrium lies on them
    model: Model = field(default_factory=Model)  # what the polynomials were derived from
    curved: tuple[Relation, ...] = ()  # its constraints that are not polynomial

    @property
    def is_expanded(self) -> bool:
        """If not, it has no `dynamics`, and only some of its constraints. The model has all."""
        return bool(self.dynamics)

    @cached_property
    def jumps(self) -> bool:
        if not self.is_expanded:
            return bool(jumps(self.model.roots))
        return any(atom.function == functions.SIGN for atom in self.moving_atoms.values())

    @property
    def switches(self) -> bool:
        """Whether some perturbation may vary in time."""
        return not self.uncertain.issuperset(self.perturbations)

    @property
    def first_atom(self) -> int:
        return len(self.states) + len(self.perturbations)

    @cached_property
    def variables(self) -> tuple[Poly, ...]:
        return tuple(ring(self.first_atom + len(self.atoms)).gens())

    def depends_on(self, p: Poly) -> set[int]:
        """The variables that p depends on, directly or through atoms."""
        return depends_on(p, self.atoms, self.first_atom)

    def is_constant(self, p: Poly) -> bool:
        return all(index >= self.first_atom for index in self.depends_on(p))

    def is_polynomial(self, p: Poly) -> bool:
        return not used_variables(p) & self.moving_atoms.keys()

    @cached_property
    def moving_atoms(self) -> dict[int, Atom]:
        """Those that are not constant, by variable."""
        atoms = enumerate(self.atoms, self.first_atom)
        return {i: atom for i, atom in atoms if not self.is_constant(atom.argument)}

    def at_middles(self, states: Sequence[arb]) -> list[arb]:
        """The inputs, with each perturbation at the middle of its range."""
        return [*states, *(arb((low + high) / 2) for low, high in self.box)]

    def with_atoms(self, inputs: Sequence[Any], number: Callable[[fmpq], Any] = arb) -> list[Any]:
        """Extend balls, or series of balls, for the states and perturbations by the atoms."""
        values = list(inputs)
        for atom in self.atoms:
            argument = evaluate(atom.argument, values, number)
            values.append(functions.in_balls(atom.function, argument))
        return values

    @cached_property
    def _constants(self) -> list[arb]:
        with functions.precise():
            return self.with_atoms([arb(0)] * self.first_atom)

    def value(self, constant: Poly) -> arb:
        """A ball that holds a constant formula."""
        with functions.precise():
            return evaluate(constant, self._constants, arb)

    def interval(self, constant: Poly) -> Interval:
        """Rationals around a constant formula; both are its value if that is rational."""
        if constant.is_constant():
            return constant_term(constant), constant_term(constant)
        return functions.ends(self.value(constant))

    def approximate(self, p: Poly) -> Poly:
        """p with rationals for its irrational constants. For choices, never for claims."""
        constants = {i for i in used_variables(p) if i >= self.first_atom} - set(self.moving_atoms)
        values = list(self.variables)
        for index in constants:
            values[index] = values[index] * 0 + functions.middle(self._constants[index])
        return substitute(p, values) if constants else p

    @cached_property
    def box(self) -> tuple[Interval, ...]:
        """The ranges of the perturbations, with irrational ends moved outwards."""
        return tuple((self.interval(low)[0], self.interval(high)[1]) for low, high in self.ranges)

    def within(self, ranges: Mapping[str, Interval]) -> "System":
        """The same system with other ranges for some perturbations."""
        zero = 0 * self.variables[0]
        found = [
            (zero + ranges[name][0], zero + ranges[name][1]) if name in ranges else ends
            for name, ends in zip(self.perturbations, self.ranges, strict=True)
        ]
        return replace(self, ranges=tuple(found))
