"""The shapes of vectors and matrices of formulas. One with a single entry serves as a scalar."""

from collections.abc import Sequence

from roa_cli.trusted.model.graph import Graph, Node, Op
from roa_cli.trusted.model.tokens import FormulaError


def is_matrix(node: Node) -> bool:
    return len(node.shape) == 2 and min(node.shape) > 1


def described(node: Node) -> str:
    if len(node.shape) == 2:
        return f"a {node.shape[0]} by {node.shape[1]} matrix"
    return f"a vector of {node.shape[0]}" if node.shape else "a scalar"


def scalar(graph: Graph, node: Node) -> Node:
    if node.size != 1:
        raise FormulaError(f"expected a scalar, and this is {described(node)}.")
    return graph.entries(node)[0]


def stacked(graph: Graph, items: Sequence[Node]) -> Node:
    """A vector of scalars, or a matrix of rows."""
    if not items:
        raise FormulaError("a vector needs at least one entry.")
    if all(item.size == 1 for item in items):
        column = all(item.shape == (1,) for item in items)
        return graph.joined(items, (len(items), 1) if column else None)
    for item in items:
        if len(item.shape) != 1 or item.shape != items[0].shape:
            raise FormulaError(
                f"rows must be vectors of one length, not {described(items[0])} and "
                f"{described(item)}."
            )
    return graph.joined(items, (len(items), *items[0].shape))


def common_shape(values: Sequence[Node]) -> tuple[int, ...]:
    """A scalar goes with anything, and a column with a vector."""
    arrays = [each for each in values if each.size > 1] or list(values)
    shapes = {each.shape[:1] if each.shape[1:] == (1,) else each.shape for each in arrays}
    if len(shapes) > 1 and arrays[0].size > 1:
        other = next(each for each in arrays if each.shape != arrays[0].shape)
        raise FormulaError(
            f"the shapes do not match: {described(arrays[0])} and {described(other)}."
        )
    return min((each.shape for each in arrays), key=len)


def matrix_product(graph: Graph, left: Node, right: Node) -> Node:
    inner, rows = (left.shape or (1,))[-1], (right.shape or (1,))[0]
    if inner != rows:
        fix = " To scale, use *." if 1 in (left.size, right.size) else ""
        raise FormulaError(
            f"the shapes do not match for @: {described(left)} and {described(right)}.{fix}"
        )
    sizes = left.size // inner, inner, right.size // inner
    return graph.node(Op.PRODUCT, [left, right], left.shape[:-1] + right.shape[1:], sizes)
