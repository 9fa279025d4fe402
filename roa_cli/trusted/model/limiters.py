"""Poles and branch points that a limit hides, as in a current limiter min(1, Imax/sqrt(g)).

For constants a, c > 0, two identities move the limit inside:

    min(a, c/X) = c/max(X, c/a)         for X = sqrt(g) or abs(g), which is never negative;
    max(a, c sqrt(g)) = c sqrt(max(g, (a/c)^2))        if g is never negative.

Both sides are equal wherever the left has a value. At X = 0 the right is the limit of the left, and
that is what a limiter means. The second is used only once g >= 0 is proved for all real inputs, so
it hides no root of a negative number.
"""

from itertools import product

from flint import fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Poly, substitute, terms
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.graph import Graph, Node, Op
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.model.typed import partial_nodes

_MOST_WAVES, _DEEPEST = 4, 30


def _is_function(node: Node, *names: str) -> bool:
    return node.op == Op.FUNCTION and node.data in names


def _is_positive_constant(node: Node) -> bool:
    return not node.inputs and node.size == 1 and constant_value(node)[0] > 0


def _over(graph: Graph, a: Node, b: Node) -> Node:
    return graph.node(Op.TIMES, [a, graph.function(functions.RECIPROCAL, b)])


def _factored(graph: Graph, node: Node, depth: int = 0) -> tuple[Node, Node, int]:
    """A positive constant c, a formula X and a sign e, with node = c X^e."""
    if depth < _DEEPEST and node.op == Op.TIMES:
        for constant, other in (node.arguments, node.arguments[::-1]):
            if _is_positive_constant(constant):
                c, x, e = _factored(graph, other, depth + 1)
                return graph.node(Op.TIMES, [constant, c]), x, e
    if depth < _DEEPEST and node.op == Op.POWER and node.data == 1:
        return _factored(graph, node.arguments[0], depth + 1)
    if depth < _DEEPEST and _is_function(node, functions.RECIPROCAL):
        c, x, e = _factored(graph, node.arguments[0], depth + 1)
        return _over(graph, graph.number(1), c), x, -e
    return graph.number(1), node, 1


def limited(graph: Graph, op: Op, first: Node, second: Node) -> Node | None:
    """The minimum or maximum of the two, if one of the identities applies."""
    for a, formula in ((first, second), (second, first)):
        if not (formula.inputs and formula.size == 1 and _is_positive_constant(a)):
            continue
        c, x, e = _factored(graph, formula)
        if op == Op.MIN and e < 0 and _is_function(x, "sqrt", functions.ABS):
            least = _over(graph, c, a)
            below = limited(graph, Op.MAX, x, least) or graph.node(Op.MAX, [x, least])
            return _over(graph, c, below)
        if op == Op.MAX and e > 0 and _is_function(x, "sqrt") and is_never_negative(*x.arguments):
            least = graph.node(Op.POWER, [_over(graph, a, c)], (), 2)
            root = graph.function("sqrt", graph.node(Op.MAX, [*x.arguments, least]))
            return graph.node(Op.TIMES, [c, root])
    return None


def may_lack_a_value(node: Node) -> bool:
    return any(
        not (_is_function(each, "sqrt") and is_never_negative(*each.arguments))
        for each in partial_nodes([node])
    )


def is_never_negative(g: Node) -> bool:
    """By its form as a sum of squares; or as a quadratic in which sines and cosines are affine, as
    in the law of cosines. Such a formula is least where each of those is 1 or -1.
    """
    from roa_cli.trusted.model.expansion import expanded, is_expandable

    if g.size > 1 or partial_nodes([g]):
        return False
    if _is_plainly_so(g, _DEEPEST):
        return True
    if not is_expandable([g]):
        return False
    try:
        table, ((p,),) = expanded([g], max(g.inputs.bit_length(), 1))
    except FormulaError:
        return False
    waves = [k for k in table.moving(p) if table.atom(k).function in ("sin", "cos")]
    if len(waves) > _MOST_WAVES or any(p.degrees()[k] > 1 for k in waves):
        return False
    for ends in product((-1, 1), repeat=len(waves)):
        values = list(table.variables)
        for k, end in zip(waves, ends, strict=True):
            values[k] = table.ring.constant(end)
        if not _is_a_sum_of_squares(substitute(p, values)):
            return False
    return True


def _is_plainly_so(g: Node, depth: int) -> bool:
    if not g.inputs:
        return all(each >= 0 for each in constant_value(g))
    if (g.op == Op.POWER and g.data % 2 == 0) or _is_function(g, functions.ABS, "exp"):
        return True
    if g.op == Op.TIMES and g.arguments[0] is g.arguments[1]:
        return True
    return (
        depth > 0
        and g.op in (Op.ADD, Op.TIMES)
        and all(_is_plainly_so(a, depth - 1) for a in g.arguments)
    )


def _is_a_sum_of_squares(p: Poly) -> bool:
    """Of affine functions: elimination in rationals meets no negative pivot, and no pivot of 0 in a
    row that has more.
    """
    if p.total_degree() > 2:
        return False
    used = [-1, *(k for k, degree in enumerate(p.degrees()) if degree > 0)]
    rows = [[fmpq(0)] * len(used) for _ in used]
    for exponent, value in terms(p):
        i, j, *_ = [used.index(k) for k, power in enumerate(exponent) for _ in range(power)] + [
            0,
            0,
        ]
        rows[i][j] += value / 2
        rows[j][i] += value / 2
    while rows:
        top = rows[0]
        if top[0] < 0 or (top[0] == 0 and any(top)):
            return False
        rows = [
            [a - b * row[0] / (top[0] or 1) for a, b in zip(row[1:], top[1:], strict=True)]
            for row in rows[1:]
        ]
    return True
