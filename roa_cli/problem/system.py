"""The system as exact polynomials.

Every formula is a polynomial in the states, the perturbations and the atoms, in that order. An
atom stands for pi, or for one function of a polynomial in what comes before it; dividing by an
expression is multiplying by the atom for its reciprocal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flint import arb, fmpq

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import (
    Poly,
    constant_term,
    evaluate,
    ring,
    substitute,
    used_variables,
)


@dataclass(frozen=True)
class Atom:
    function: str
    argument: Poly
    text: str  # as the user wrote it
    place: str  # where, for messages


@dataclass(frozen=True)
class Constraint:
    """The inequality `slack >= 0`. Regions keep their state constraints strictly."""

    slack: Poly
    text: str
    place: str


def known_atom(
    function: str, argument: Poly, earlier: Sequence[Atom], variables: Sequence[Poly]
) -> Poly | None:
    """The value of an atom, if it is rational or is one of `earlier`, whose variables are given."""
    value = None
    if function != functions.PI and argument.is_constant():
        value = functions.rational_value(function, constant_term(argument))
    for atom, variable in zip(earlier, variables, strict=False):
        if atom.function == function and atom.argument == argument:
            return variable
        if atom.function == function and atom.argument == -argument:
            if function == "cos":
                return variable
            if function in ("sin", "tanh", functions.RECIPROCAL):
                return -variable
        if atom.function == functions.PI and argument.monoms() == variable.monoms():
            value = functions.value_at_multiple_of_pi(function, argument.coeffs()[0])
    return None if value is None else argument.context().constant(value)


@dataclass(frozen=True)
class System:
    states: tuple[str, ...]
    perturbations: tuple[str, ...]  # those that can vary and that matter
    atoms: tuple[Atom, ...]
    dynamics: tuple[Poly, ...]
    guess: tuple[Poly, ...]  # the equilibrium as typed
    ranges: tuple[tuple[Poly, Poly], ...]
    perturbation_constraints: tuple[Constraint, ...]
    constraints: tuple[Constraint, ...]

    @property
    def first_atom(self) -> int:
        return len(self.states) + len(self.perturbations)

    @property
    def variables(self) -> tuple[Poly, ...]:
        return tuple(ring(self.first_atom + len(self.atoms)).gens())

    def depends_on(self, p: Poly) -> set[int]:
        """The variables that p depends on, directly or through atoms."""
        found = used_variables(p)
        for index in reversed(range(len(self.atoms))):
            if self.first_atom + index in found:
                found |= used_variables(self.atoms[index].argument)
        return found

    def is_constant(self, p: Poly) -> bool:
        return all(index >= self.first_atom for index in self.depends_on(p))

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

    def interval(self, constant: Poly) -> tuple[fmpq, fmpq]:
        """Rationals around a constant formula; both are its value if that is rational."""
        if constant.is_constant():
            return constant_term(constant), constant_term(constant)
        return functions.ends(self.value(constant))

    def approximate(self, p: Poly) -> Poly:
        """p with rationals for its irrational constants. For choices, never for claims."""
        values = list(self.variables)
        for index in used_variables(p):
            if self.is_constant(values[index]):
                values[index] = values[index] * 0 + functions.middle(self._constants[index])
        return substitute(p, values)

    @cached_property
    def box(self) -> tuple[tuple[fmpq, fmpq], ...]:
        """The ranges of the perturbations, with irrational ends moved outwards."""
        return tuple((self.interval(low)[0], self.interval(high)[1]) for low, high in self.ranges)
