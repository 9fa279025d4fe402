"""The required starts, scaled about a point. This rewrites the graph, so no name can be missed."""

from dataclasses import dataclass

from flint import arb, fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Poly, collect, substitute
from roa_cli.trusted.model.expansion import expanded, without_abs
from roa_cli.trusted.model.graph import Graph, Node, Op
from roa_cli.trusted.model.scope import Scope
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.model.typed import Relation, rewritten


@dataclass(frozen=True)
class Scaling:
    """The set c + k (S - c), for the set S that the inequalities describe in the typed states."""

    factor: fmpq
    centre: tuple[Node, ...]
    unscaled: tuple[Relation, ...]

    def starts(self, graph: Graph) -> tuple[Relation, ...]:
        """A point x is in that set just if c + (x - c)/k is in S."""
        shrink = graph.number(1 / self.factor)
        values = {}
        for i, c in enumerate(self.centre):
            offset = graph.node(Op.TIMES, [shrink, graph.minus(graph.input(i), c)])
            values[i] = graph.simplified(Op.ADD, [c, offset])
        return rewritten(graph, self.unscaled, values)

    @functions.precise()
    def holds_smaller_sets(self, inputs: int) -> bool:
        """Whether the set is shown to hold the one of every smaller factor.

        It does if, for each inequality g >= 0 and 0 < t <= 1, g(c + t v) >= 0 follows from
        g(c + v) >= 0. Write g(c + v) = g0 + h(v), and suppose that g0 >= 0. If h is homogeneous of
        degree d, then g(c + t v) = (1 - t^d) g0 + t^d g(c + v). If g is a concave quadratic, then
        g(c + t v) >= (1 - t) g0 + t g(c + v). A strict inequality stays strict in both cases.
        """
        try:
            table, found = expanded([*self.centre, *(g.slack for g in self.unscaled)], inputs)
        except FormulaError:
            return False
        n, values = len(self.centre), list(table.variables)
        values[:n] = [v + c for v, (c,) in zip(values, found[:n], strict=False)]
        slacks = [part for entries in found[n:] for g in entries for part in without_abs(table, g)]
        return all(
            not table.moving(g) and _shrinks_inwards(table, substitute(g, values), n)
            for g in slacks
        )


def _shrinks_inwards(table: Scope, g: Poly, states: int) -> bool:
    """For g in offsets from the centre."""
    terms = {powers: table.value(k) for powers, k in collect(g, range(states)).items()}
    weights = {powers: k for powers, k in terms.items() if k is not None}
    if len(weights) < len(terms) or not weights.pop((0,) * states, arb(0)) >= 0:
        return False
    degrees = set(map(sum, weights))
    return len(degrees) <= 1 or (degrees == {1, 2} and _is_concave(weights))


def _is_concave(weights: dict[tuple[int, ...], arb]) -> bool:
    """By Gaussian elimination on minus the Hessian, in the states that it holds."""
    form: dict[tuple[int, int], arb] = {}
    for powers, k in weights.items():
        if sum(powers) == 2:
            i, j = (i for i, power in enumerate(powers) for _ in range(power))
            form[i, j] = form[j, i] = -k * (1 + (i == j))
    left = sorted({i for i, _ in form})
    while left:
        k = left.pop()
        if not (pivot := form.get((k, k), arb(0))) > 0:
            return False
        for i in left:
            for j in left:
                form[i, j] = form.get((i, j), 0) - form.get((i, k), 0) * form.get((k, j), 0) / pivot
    return True
