"""Algebraic equations g(x, y) = 0 that no formula solves. Their unknowns stay states, with

    y' = -G^-1 (g_x x' + k g),    for G = g_y and some k > 0.

This has a value just where G is regular, and it makes g' = -k g. So a solution that starts on g = 0
stays there, and by the implicit function theorem it is the continuous solution of the equations.
The term k g changes no such solution. It makes the equilibrium attract in y too.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
from flint import arb, arb_mat, fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.model.balls import in_balls
from roa_cli.trusted.model.equations import solution
from roa_cli.trusted.model.graph import Graph, Node, Op, reachable
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.model.typed import Relation

_OFF_CENTRE = 0.637  # so that no round rate lies where k steps to the next power of two


def _slope(graph: Graph, node: Node) -> Node:
    """Of a function, in its argument."""
    (a,), one = node.arguments, graph.number(1)

    def call(name: str, argument: Node) -> Node:
        return graph.function(name, argument, node.text, node.place)

    def square(value: Node) -> Node:
        return graph.node(Op.POWER, [value], None, 2)

    def plus(left: Node, right: Node) -> Node:
        return graph.node(Op.ADD, [left, right])

    match node.data:
        case "sin" | "sinh" | "cosh" | "exp":
            return call({"sin": "cos", "sinh": "cosh", "cosh": "sinh", "exp": "exp"}[node.data], a)
        case "cos":
            return graph.node(Op.NEGATE, [call("sin", a)])
        case "tan":
            return plus(one, square(node))
        case "tanh":
            return graph.minus(one, square(node))
        case "log":
            return call(functions.RECIPROCAL, a)
        case "sqrt":
            return call(functions.RECIPROCAL, plus(node, node))
        case "atan":
            return call(functions.RECIPROCAL, plus(one, square(a)))
        case "asin" | "acos":
            rise = call(functions.RECIPROCAL, call("sqrt", graph.minus(one, square(a))))
            return rise if node.data == "asin" else graph.node(Op.NEGATE, [rise])
        case functions.RECIPROCAL:
            return graph.node(Op.NEGATE, [square(node)])
    raise FormulaError(f"'{node.text}' has a kink")


def rate_of(graph: Graph, formula: Node, rates: Mapping[int, Node]) -> Node:
    """The formula's rate of change when some inputs have these rates, by the chain rule."""
    known: dict[Node, Node] = {}

    def of(node: Node) -> Node:
        return known.get(node) or graph.numbers([fmpq(0)] * node.size, node.shape)

    def times(a: Node, b: Node) -> Node:
        return graph.simplified(Op.TIMES, [a, b])

    for node in (n for n in reachable([formula]) if any(n.inputs >> i & 1 for i in rates)):
        parts = node.arguments
        if node.op == Op.INPUT:
            known[node] = rates[node.data]
        elif node.op in (Op.ADD, Op.NEGATE, Op.GATHER):
            known[node] = graph.simplified(node.op, list(map(of, parts)), node)
        elif node.op in (Op.TIMES, Op.PRODUCT):
            pairs = [of(parts[0]), parts[1]], [parts[0], of(parts[1])]
            known[node] = graph.simplified(
                Op.ADD, [graph.simplified(node.op, p, node) for p in pairs]
            )
        elif node.op == Op.POWER:
            below = graph.node(Op.POWER, parts, None, max(node.data - 1, 0))
            known[node] = times(times(graph.number(node.data), below), of(parts[0]))
        elif node.op == Op.FUNCTION:
            known[node] = times(_slope(graph, node), of(parts[0]))
        else:
            raise FormulaError(f"'{node.text}' has a kink or a jump")
    return of(formula)


def _jacobian(formulas: Sequence[Node], point: Sequence[arb], inputs: Sequence[int]) -> arb_mat:
    found = in_balls(formulas, point, inputs)
    return arb_mat([[each.slopes.get(j, arb(0)) for j in inputs] for each in found])


def is_regular(
    equations: Sequence[Relation], point: Sequence[arb], unknowns: Sequence[int]
) -> bool:
    return bool(abs(_jacobian([each.slack for each in equations], point, unknowns).det()) > 0)


def implicit_rates(
    graph: Graph,
    equations: Sequence[Relation],
    unknowns: Sequence[int],
    dynamics: Mapping[int, Node],
    point: Sequence[arb],
) -> dict[int, Node]:
    """y', for each unknown. k is about the fastest rate of the system at the typed point."""
    slacks, one = [each.slack for each in equations], graph.number(1)
    matrix = [[rate_of(graph, g, {j: one}) for j in unknowns] for g in slacks]
    drifts = [rate_of(graph, g, dynamics) for g in slacks]

    def rates(k: fmpq) -> dict[int, Node]:
        pulls = (graph.simplified(Op.TIMES, [graph.number(-k), g]) for g in slacks)
        right = list(map(graph.minus, pulls, drifts))
        found = solution(graph, matrix, right, "the algebraic equations' slope", equations[0].place)
        return dict(zip(unknowns, found, strict=True))

    whole = {**dynamics, **rates(fmpq(0))}
    entries = _jacobian(list(whole.values()), point, list(whole)).entries()
    slopes = np.nan_to_num([float(each) for each in entries]).reshape(len(whole), -1)
    with np.errstate(all="ignore"):
        powers = (reduce(np.matmul, [slopes] * k) for k in (1, 2, 3))
        fastest = max(abs(np.trace(each)) ** (1 / k) for k, each in enumerate(powers, 1))
    size = math.floor(math.log2(fastest) + _OFF_CENTRE) if 0 < fastest < math.inf else 0
    return rates(fmpq(2) ** size)
