"""The exact test that a whole turn of a state changes no formula.

When the state gains 2 pi, a formula f may become sign f + 2 pi k, for a rational k. That is known
of the state itself, and is carried through the graph by the rules below. Whatever they do not
cover may change in any way.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from flint import fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.model.graph import Evaluation, Node, Op, entrywise

_Change: TypeAlias = tuple[int, fmpq] | None  # the sign and k; k is 0 if the sign is -1
_SAME, _FLIPS = (1, fmpq(0)), (-1, fmpq(0))
_ODD = ("sin", "tan", "asin", "atan", "sinh", "tanh", functions.RECIPROCAL)
_EVEN = ("cos", "cosh", functions.ABS)


def _sum(a: _Change, b: _Change) -> _Change:
    return (a[0], a[1] + b[1]) if a and b and a[0] == b[0] else None


def _product(a: _Change, b: _Change, p: fmpq | None, q: fmpq | None) -> _Change:
    """p and q are the factors' values, where those are rational numbers."""
    if p == 0 or q == 0:
        return _SAME if a and b else None
    if not (a and b) or (a[1] and q is None) or (b[1] and p is None):
        return None
    return a[0] * b[0], a[1] * (q or 0) + b[1] * (p or 0)


def _function(name: str, a: _Change) -> _Change:
    if a is None or a == _SAME:
        return a
    if a == _FLIPS:
        return _FLIPS if name in _ODD else _SAME if name in _EVEN else None
    if name in ("sin", "cos", "tan") and (2 * a[1]).q == 1:
        return _SAME if a[1].q == 1 or name == "tan" else _FLIPS
    return None


def _numbers(node: Node) -> list[fmpq | None]:
    return list(node.data) if node.op == Op.NUMBER else [None] * node.size


def _changes(node: Node, state: int, *arguments: list[_Change]) -> list[_Change]:
    if not node.inputs >> state & 1:
        return [_SAME] * node.size
    match node.op:
        case Op.INPUT:
            return [(1, fmpq(1))]
        case Op.GATHER:
            flat = [each for part in arguments for each in part]
            return [flat[k] for k in node.data]
        case Op.ADD:
            return entrywise(_sum, *arguments)
        case Op.NEGATE:
            return [a and (a[0], -a[1]) for a in arguments[0]]
        case Op.TIMES:
            return entrywise(_product, *arguments, *map(_numbers, node.arguments))
        case Op.SOLVED:
            return entrywise(lambda a, b: _product(a, b, None, None), *arguments)
        case Op.POWER:
            return [(a[0] ** node.data, a[1]) if a and not a[1] else None for a in arguments[0]]
        case Op.FUNCTION:
            return [_function(node.data, a) for a in arguments[0]]
        case Op.PRODUCT:
            (a, b), (p, q), (rows, inner, columns) = (
                arguments,
                map(_numbers, node.arguments),
                node.data,
            )
            found: list[_Change] = [_SAME] * node.size
            for i, k, j in (
                (i, k, j) for i in range(rows) for k in range(inner) for j in range(columns)
            ):
                left, right = i * inner + k, k * columns + j
                term = _product(a[left], b[right], p[left], q[right])
                found[i * columns + j] = _sum(found[i * columns + j], term)
            return found
    return entrywise(lambda *entries: _SAME if set(entries) == {_SAME} else None, *arguments)


def first_changed(
    formulas: Sequence[Node], state: int, gains: Mapping[Node, Sequence[fmpq]] | None = None
) -> int | None:
    """The position of a formula that a whole turn of the state may change.

    With `gains`, the input changes in some other way, by which just these nodes are known to gain
    so many turns.
    """

    def changes(node: Node, *arguments: list[_Change]) -> list[_Change]:
        if gains is not None and node in gains:
            return [(1, k) for k in gains[node]]
        if gains is not None and node.op == Op.INPUT and node.data == state:
            return [None]
        return _changes(node, state, *arguments)

    found = Evaluation(formulas).evaluate(changes)
    return next((k for k, entries in enumerate(found) if set(entries) != {_SAME}), None)
