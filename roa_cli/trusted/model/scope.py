"""Expanding formulas into polynomials over one table of atoms, within limits on their size."""

from collections.abc import Sequence
from functools import cached_property, reduce
from math import comb, prod
from typing import Any

from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Poly, used_variables
from roa_cli.trusted.model.atoms import Atoms
from roa_cli.trusted.model.calls import Calls
from roa_cli.trusted.model.formula import Names, Parser
from roa_cli.trusted.model.graph import Evaluation, Node, Op, entrywise, require_within_limits
from roa_cli.trusted.model.tokens import FormulaError

FEW_ATOMS, MOST_ATOMS = 64, 1024
MOST_TERMS = 20_000
HIGHEST_DEGREE = 64
_MOST_WORK = 6_000_000  # pairs of terms handled in one table: a few seconds
_PAIR_PRICE = 5e-7


class Scope(Atoms):
    def __init__(self, inputs: int, capacity: int = FEW_ATOMS) -> None:
        super().__init__(inputs, capacity)
        self.partial: set[int] = (
            set()
        )  # the atoms that have no value somewhere, even if they cancel
        self._named: list[Poly] = []
        self._work, self._jumps = 0, False

    @cached_property
    def _names(self) -> Names:
        """Those of a certificate's formulas, in which held(s) is s."""
        names = Names()
        names.functions[functions.HELD] = lambda s, text: Calls(names.graph, text, "")(
            functions.HELD, [s]
        )
        return names

    def name(self, name: str, value: Poly) -> None:
        self._names.values[name] = self._names.graph.input(len(self._named))
        self._named.append(value)

    def parse(self, text: str) -> Poly:
        return self.expand([Parser(text, self._names).formula()], self._named)[0][0]

    def expand(self, roots: Sequence[Node], inputs: Sequence[Poly]) -> list[list[Poly]]:
        """Each root's entries. Stored proofs rest on the order in which this meets atoms."""

        def apply(node: Node, *arguments: list[Poly]) -> list[Poly]:
            self.spend(node.size)
            match node.op:
                case Op.NUMBER:
                    return list(map(self.ring.constant, node.data))
                case Op.INPUT:
                    return [inputs[node.data]]
                case Op.GATHER:
                    flat = (
                        arguments[0] if len(arguments) == 1 else [p for a in arguments for p in a]
                    )
                    return [flat[k] for k in node.data]
                case Op.PRODUCT:
                    (left, right), (_, inner, columns) = arguments, node.data
                    return [
                        self._dot(left[i : i + inner], right[j::columns], node.place)
                        for i in range(0, len(left), inner)
                        for j in range(columns)
                    ]
            return entrywise(lambda *entries: self._entry(node, *entries), *arguments)

        return [list(map(self.within_limits, each)) for each in Evaluation(roots).evaluate(apply)]

    def _entry(self, node: Node, a: Poly, b: Any = None, c: Any = None) -> Poly:
        def function(name: str, argument: Poly) -> Poly:
            return self.apply(name, argument, node.text, node.place)

        def extreme(sign: int, a: Poly, b: Poly) -> Poly:
            return self.within_limits((a + b + sign * function(functions.ABS, a - b)) / 2)

        match node.op:
            case Op.ADD:
                return self.plus(a, b)
            case Op.NEGATE:
                return -a
            case Op.TIMES:
                return self._unjumped(self.product([a, b], node.place))
            case Op.POWER:
                return self.product([a] * node.data, node.place)
            case Op.FUNCTION:
                return function(node.data, a)
            case Op.MAX | Op.MIN:
                return extreme(1 if node.op == Op.MAX else -1, a, b)
            case Op.SAT:
                return extreme(1, b, extreme(-1, a, c))
            case Op.TABLE:
                raise FormulaError(f"'{node.text}' has too many points to be written out.")
            case Op.WHERE:
                jump = self.product([self.jump(node, a), b - c], node.place)
                return (b + c + self._unjumped(jump)) / 2
        function(functions.RECIPROCAL, b)  # which stays a divisor even where it cancels
        self.spend(len(a) * len(b))
        common = a.gcd(b)
        return self.product([a / common, function(functions.RECIPROCAL, b / common)], node.place)

    def jump(self, node: Node, argument: Poly) -> Poly:
        """What is 1 on the first branch of a `where`, and -1 on the second."""
        return self.apply(functions.SIGN, argument, node.text, node.place)

    def is_jump(self, function: str) -> bool:
        return function == functions.SIGN

    def _unjumped(self, p: Poly) -> Poly:
        """sign(s) s is |s|, which does not jump."""
        for index in self.moving(p) if self._jumps else ():
            atom, factor = self.atom(index), p.derivative(index)
            if (
                self.is_jump(atom.function)
                and p.degrees()[index] == 1
                and not factor % atom.argument
            ):
                kink = self.apply(functions.ABS, atom.argument, atom.text, atom.place)
                p += factor / atom.argument * (kink - atom.argument * self.variables[index])
        return p

    def _dot(self, left: Sequence[Poly], right: Sequence[Poly], place: str) -> Poly:
        pairs = zip(left, right, strict=True)
        products = (self.product([a, b], place) for a, b in pairs if a and b)
        self.spend(len(left))
        return self.within_limits(reduce(self.plus, products, self.ring.constant(0)))

    def apply(self, function: str, argument: Poly, text: str = "", place: str = "") -> Poly:
        self.spend(len(argument) + 2 * len(self.atoms))
        value = super().apply(function, argument, text, place)
        self._jumps |= self.is_jump(function)
        if function in functions.PARTIAL and function != functions.SIGN:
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
            require_within_limits(value)
        return p
