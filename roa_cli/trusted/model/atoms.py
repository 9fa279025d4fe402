"""Atoms: the variables that stand for functions, so that every formula is a polynomial."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flint import arb

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    collect,
    constant_term,
    evaluate,
    ratio,
    ring,
    substitute,
    times,
    used_variables,
)
from roa_cli.trusted.model.tokens import FormulaError


@dataclass(frozen=True)
class Atom:
    """Pi, or one function of a polynomial in what comes before it."""

    function: str
    argument: Poly
    text: str  # as the user wrote it
    place: str  # where, for messages


class TableFullError(FormulaError):
    pass


def depends_on(p: Poly, atoms: Sequence[Atom], first_atom: int) -> set[int]:
    """The variables that p depends on, directly or through atoms."""
    found = used_variables(p)
    waiting = [index for index in found if index >= first_atom]
    while waiting:
        new = used_variables(atoms[waiting.pop() - first_atom].argument) - found
        found |= new
        waiting += [index for index in new if index >= first_atom]
    return found


class Atoms:
    """A growing table of atoms over some inputs. Equal functions get one variable."""

    def __init__(self, inputs: int, capacity: int) -> None:
        self.inputs, self.ring = inputs, ring(inputs + capacity)
        self.variables = self.ring.gens()
        self.atoms: list[Atom] = []
        self.constants: dict[int, arb] = {}  # the atoms that depend on no input, by variable
        # The sign of a formula where it is known, and else 0. It resolves `abs`.
        self.sign: Callable[[Poly], int] = lambda p: 0
        self.side: Callable[[Poly], int] = lambda p: 0  # the same for the branch of a jump

    def value(self, p: Poly) -> arb | None:
        """A ball around p, if p is constant."""
        if not used_variables(p) <= self.constants.keys():
            return None
        with functions.precise():
            return evaluate(p, self.constants, arb)

    def moving(self, p: Poly) -> list[int]:
        """The atoms in p that are not constant."""
        return sorted(i for i in used_variables(p) - self.constants.keys() if i >= self.inputs)

    def depends_on(self, p: Poly) -> set[int]:
        return depends_on(p, self.atoms, self.inputs)

    def atom(self, variable: int) -> Atom:
        return self.atoms[variable - self.inputs]

    @functions.precise()
    def apply(self, function: str, argument: Poly, text: str = "", place: str = "") -> Poly:
        constant = self.value(argument)
        if function == functions.ABS:
            sign = self.sign(argument) if constant is None else (constant > 0) - (constant < 0)
            if sign:
                return sign * argument
        if function == functions.SIGN and constant is None and (side := self.side(argument)):
            return self.ring.constant(side)
        if (known := self._known(function, argument)) is not None:
            return known
        if len(self.variables) == (index := self.inputs + len(self.atoms)):
            raise TableFullError(
                f"more than the limit of {len(self.atoms)} functions and divisors."
            )
        if constant is not None:
            value = functions.in_balls(function, constant)
            if not (functions.is_smooth(function, constant) or value.is_finite()):
                zero = function == functions.RECIPROCAL
                raise FormulaError(f"'{text}' {'divides by zero' if zero else 'is undefined'}.")
            self.constants[index] = value
        self.atoms.append(Atom(function, argument, text, place))
        return self.variables[index]

    def _known(self, function: str, argument: Poly) -> Poly | None:
        """The function's value, if that is rational or a multiple of an atom in the table."""
        value = None
        if argument.is_constant():
            value = functions.rational_value(function, constant_term(argument))
        for atom, variable in zip(self.atoms, self.variables[self.inputs :], strict=False):
            if atom.function == functions.PI and (multiple := ratio(argument, variable)):
                value = functions.value_at_multiple_of_pi(function, multiple)
            if atom.function != function:
                continue
            if atom.argument == argument:
                return variable
            if k := ratio(argument, atom.argument):
                scaled = {functions.RECIPROCAL: 1 / k, functions.ABS: abs(k), functions.HELD: k}
                scaled[functions.SIGN] = k / abs(k)
                if function in scaled:
                    return scaled[function] * variable
                if k == -1 and function in (*functions.ODD, *functions.EVEN):
                    return -variable if function in functions.ODD else variable
        return None if value is None else self.ring.constant(value)

    def is_zero(self, p: Poly) -> bool:
        """Whether p is 0 wherever it is defined, once its divisors and square roots cancel."""
        for index in reversed(range(self.inputs, self.inputs + len(self.atoms))):
            if p and (top := int(p.degrees()[index])) > 0:
                atom, total = self.atom(index), self.ring.constant(0)
                parts = collect(p, [index])
                if atom.function == functions.RECIPROCAL:  # p times the divisor to the `top`
                    for k in range(top + 1):
                        total = times(total, atom.argument) + parts.get((k,), 0)
                    p = total
                elif atom.function == "sqrt":
                    for k in reversed(range(0, top + 1, 2)):
                        odd = parts.get((k + 1,), 0) * self.variables[index]
                        total = times(total, atom.argument) + parts.get((k,), 0) + odd
                    p = total
        return not p


class Translation:
    """Carries formulas over other atoms into a table, given what their inputs become there."""

    def __init__(self, table: Atoms, atoms: Sequence[Atom], inputs: Sequence[Poly]) -> None:
        self._table, self._atoms, self._inputs = table, atoms, len(inputs)
        self._images = dict(enumerate(inputs))
        self._zero = table.ring.constant(0)

    def __call__(self, p: Poly) -> Poly:
        for index in sorted(depends_on(p, self._atoms, self._inputs) - self._images.keys()):
            atom = self._atoms[index - self._inputs]
            argument = self._substituted(atom.argument)
            self._images[index] = self._table.apply(atom.function, argument, atom.text, atom.place)
        return self._substituted(p)

    def _substituted(self, p: Poly) -> Poly:
        return substitute(p, [self._images.get(i, self._zero) for i in range(p.context().nvars())])
