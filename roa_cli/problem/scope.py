"""The names and atoms that the formulas of one file share, and the limits on their size."""

from collections.abc import Collection, Sequence
from math import comb, prod

from flint import fmpq

from roa_cli.algebra import functions, work
from roa_cli.algebra.polynomial import Poly, used_variables
from roa_cli.problem.arrays import Value
from roa_cli.problem.atoms import Atoms
from roa_cli.problem.tokens import FormulaError

FEW_ATOMS, MOST_ATOMS = 64, 1024
MOST_TERMS = 20_000
HIGHEST_DEGREE = 64
MOST_COEFFICIENT_BITS = 8192
LARGEST_COEFFICIENT = fmpq(10) ** 120  # so that its square is still a float
_MOST_WORK = 6_000_000  # pairs of terms handled in one file: a few seconds
_PAIR_PRICE = 5e-7


class Scope(Atoms):
    def __init__(self, inputs: int, capacity: int = FEW_ATOMS) -> None:
        super().__init__(inputs, capacity)
        self.names: dict[str, Value] = {}
        self.withheld: dict[str, str] = {}  # declared names that cannot be used here, and why
        self.derivatives: dict[str, Poly] = {}  # by state, within a list of equations
        self.stepped: Collection[str] = ()  # the names that may be written x(k) or x[k]
        self.private_functions: Collection[str] = ()  # for a certificate's formulas
        # The atoms that are not defined everywhere: those met so far, and those behind each name.
        # They stay part of the claim even if they cancel.
        self.partial: set[int] = set()
        self.behind: dict[str, set[int]] = {}
        self._work = 0

    def look_up(self, name: str) -> Value:
        self.partial |= self.behind.get(name, set())
        return self.names[name]

    def apply(self, function: str, argument: Poly, text: str = "", place: str = "") -> Poly:
        self.spend(len(argument) + 2 * len(self.atoms))
        value = super().apply(function, argument, text, place)
        if not value.is_constant() and (constant := self.value(value)) is not None:
            size, least = abs(constant), 1 / LARGEST_COEFFICIENT
            if not size < LARGEST_COEFFICIENT or (size < least and (size > 0 or function == "exp")):
                raise FormulaError(f"'{text}' is past the limits of 1e-120 and 1e120.")
        if function in functions.PARTIAL:
            self.partial.update(self.moving(value))
        return value

    def plus(self, left: Poly, right: Poly) -> Poly:
        total = left + right
        self.spend(len(total) // 32 + 1, len(total))
        return total

    def product(self, factors: Sequence[Poly], place: str) -> Poly:
        """Factors whose product would expand past the limits are held as atoms instead."""
        if self._too_large(factors):
            factors = [
                self.apply(functions.HELD, p, "a formula too large to expand", place)
                if len(p) > 1 or p.total_degree() > 1
                else p
                for p in factors
            ]
        total, *rest = factors or [self.ring.constant(1)]
        for factor in rest:
            self.spend(len(total) * len(factor) + 20)
            total = self.within_limits(total * factor)
        return total

    @staticmethod
    def _too_large(factors: Sequence[Poly]) -> bool:
        degree = sum(max(int(p.total_degree()), 0) for p in factors)
        if len(factors) > 1 and all(p is factors[0] for p in factors):
            terms = comb(max(len(factors[0]), 1) + len(factors) - 1, len(factors))
        else:
            terms = prod(map(len, factors))
        if terms > MOST_TERMS:
            terms = comb(len(set().union(*map(used_variables, factors))) + degree, degree)
        return degree > HIGHEST_DEGREE or terms > MOST_TERMS

    def spend(self, pairs: int, terms: int = 0) -> None:
        work.spend(pairs * _PAIR_PRICE)
        self._work += pairs
        if terms > MOST_TERMS or self._work > _MOST_WORK:
            raise FormulaError(f"it expands past the limit of {MOST_TERMS} terms.")

    def within_limits(self, p: Poly) -> Poly:
        self.spend(2 * len(p), len(p))
        for value in p.coeffs():
            if value.height_bits() > MOST_COEFFICIENT_BITS:
                raise FormulaError(f"a number is past the limit of {MOST_COEFFICIENT_BITS} bits.")
            if not 1 / LARGEST_COEFFICIENT <= abs(value) <= LARGEST_COEFFICIENT:
                raise FormulaError("a coefficient is past the limits of 1e-120 and 1e120.")
        return p
