"""Solving an equation g = 0 for one of its unknowns, on the branch through the typed point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

from flint import arb, fmpq

from roa_cli.trusted.model.balls import in_balls
from roa_cli.trusted.model.calls import Calls
from roa_cli.trusted.model.graph import Graph, Node, Op, reachable
from roa_cli.trusted.model.typed import Relation

_HIGHEST = 2


def coefficients(graph: Graph, formula: Node, unknown: int) -> list[Node] | None:
    """Those of a scalar formula as a polynomial in one input, from the constant up.

    None unless it is plainly one of degree two at most.
    """
    zero, known = graph.number(0), dict[Node, list[Node]]()

    def times(a: list[Node], b: list[Node]) -> list[Node]:
        found = [zero] * (len(a) + len(b) - 1)
        for (i, p), (j, q) in product(enumerate(a), enumerate(b)):
            found[i + j] = graph.simplified(
                Op.ADD, [found[i + j], graph.simplified(Op.TIMES, [p, q])]
            )
        return found

    for node in (each for each in reachable([formula]) if each.inputs >> unknown & 1):
        parts = [known.get(each, [each]) for each in node.arguments]
        if node.op == Op.INPUT:
            known[node] = [zero, graph.number(1)]
        elif node.op == Op.ADD and node.size == 1:
            a, b = (part + [zero] * (max(map(len, parts)) - len(part)) for part in parts)
            known[node] = [graph.simplified(Op.ADD, pair) for pair in zip(a, b, strict=True)]
        elif node.op == Op.NEGATE:
            known[node] = [graph.node(Op.NEGATE, [each]) for each in parts[0]]
        elif node.op == Op.TIMES or (node.op == Op.POWER and node.data <= _HIGHEST):
            known[node] = reduce(
                times, parts * (node.data if node.op == Op.POWER else 1), [graph.number(1)]
            )
        else:
            return None
        if len(known[node]) > _HIGHEST + 1:
            return None
    return known.get(formula, [formula])


def slopes_at(formula: Node, point: Sequence[arb], unknowns: Sequence[int]) -> dict[int, arb]:
    """Those that are certainly not 0."""
    found = in_balls([formula], point, unknowns)[0].slopes
    return {i: slope for i, slope in found.items() if abs(slope) > 0 and slope.is_finite()}


@dataclass(frozen=True)
class Root:
    value: Node  # the unknown, as a formula of the rest
    regular: Node  # has a value just where the equation's slope in the unknown is not 0
    branch: Node | None = None  # if there is another root: positive on this one alone


def root(graph: Graph, equation: Relation, unknown: int, sign: int) -> Root | None:
    """The root at which g's slope in the unknown has this sign. None if no formula gives it."""
    calls = Calls(graph, equation.text, equation.place)
    if (found := coefficients(graph, equation.slack, unknown)) is None:
        return None

    def times(*factors: Node | int) -> Node:
        nodes = (each if isinstance(each, Node) else graph.number(each) for each in factors)
        return reduce(lambda a, b: graph.simplified(Op.TIMES, [a, b]), nodes)

    def inverse(below: Node) -> Node:
        return calls.power(below, graph.number(fmpq(-1)))

    if len(found) == 2 or found[2].is_number(0):
        return Root(times(times(-1, found[0]), inverse(found[1])), inverse(found[1]))
    c, b, a = found
    radical = calls.function("sqrt", graph.minus(times(b, b), times(4, a, c)))
    slope = graph.simplified(Op.ADD, [times(2, a, graph.input(unknown)), b])
    value = times(graph.minus(times(sign, radical), b), inverse(times(2, a)))
    return Root(value, radical, times(sign, slope))
