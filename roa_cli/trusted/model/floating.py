"""The graph in floats, at many points at once. No proof rests on it."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.graph import Node, Op, reachable

_Step = Callable[..., Array]


class InFloats:
    """Arrays are (entries, points). They may be complex, for derivatives by a complex step.

    A simulation evaluates its formulas thousands of times, so the graph is turned once into a list
    of NumPy calls on numbered places.
    """

    def __init__(self, roots: Sequence[Node], ramps: Mapping[Node, Array] | None = None) -> None:
        """A jump in `ramps` becomes a straight line where its argument is within that width."""
        nodes = reachable(roots, lambda node: not node.inputs)
        places = {node: k for k, node in enumerate(nodes, 1)}  # the inputs are in place 0
        self._constants = [None if node.inputs else _constant(node) for node in nodes]
        moving = [node for node in nodes if node.inputs]
        last_users = {each: node for node in moving for each in node.arguments}
        last_users = {each: last_users[each] for each in last_users.keys() - set(roots)}
        self._steps = [
            (
                places[node],
                _step(node, (ramps or {}).get(node)),
                [places[each] for each in node.arguments] or [0],
                [places[each] for each in node.arguments if last_users.get(each) is node],
            )
            for node in moving
        ]
        self._roots = [places[root] for root in roots]

    @np.errstate(all="ignore")
    def __call__(self, inputs: Array) -> Array:
        """The roots' entries, end to end."""
        values: list[Any] = [inputs, *self._constants]
        for place, step, arguments, spent in self._steps:
            values[place] = step(*map(values.__getitem__, arguments))
            for each in spent:
                values[each] = None
        return _stacked(inputs[:0], *map(values.__getitem__, self._roots))


def _constant(node: Node) -> Array:
    found = map(to_float, node.data) if node.op == Op.NUMBER else map(float, constant_value(node))
    return np.array(list(found))[:, None]


def _step(node: Node, width: Array | None) -> _Step:
    match node.op:
        case Op.INPUT:
            return operator.itemgetter(slice(node.data, node.data + 1))
        case Op.POWER:
            return np.square if node.data == 2 else lambda a: a**node.data + 0 * a
        case Op.FUNCTION:
            return functions.IN_FLOATS[node.data]
        case Op.TABLE:
            return node.data.roughly
        case Op.GATHER:
            rows = slice(node.data.start, node.data.stop)
            return lambda a, *rest: (_stacked(a, *rest) if rest else a)[rows]
        case Op.PRODUCT:
            return partial(_product, node)
        case Op.WHERE:
            return partial(_where, width, node.data if node.data in (1, -1) else 0)
    return _PLAIN.get(node.op, np.divide)


def _stacked(*parts: Array) -> Array:
    """A constant has one column, which stands for all."""
    counts = {part.shape[1] for part in parts}
    count = max(counts - {1}, default=1)
    return np.concatenate([p if p.shape[1] == count else p.repeat(count, 1) for p in parts])


def _product(node: Node, a: Array, b: Array) -> Array:
    rows, inner, columns = node.data
    if columns == 1 and not node.arguments[0].inputs:
        return a.reshape(rows, inner) @ b
    pairs = a.reshape(rows, inner, 1, -1) * b.reshape(inner, columns, -1)
    return pairs.sum(axis=1).reshape(node.size, -1)


def _where(width: Array | None, tie: int, a: Array, p: Array, q: Array) -> Array:
    if width is None and tie:
        return np.where(tie * a.real >= 0, *(p, q)[::tie]) + 0 * a
    between = (p + q + (p - q) * (0 * a if width is None else a / width)) / 2
    boundary = 0.0 if width is None else width
    return np.where(a.real > boundary, p, np.where(a.real < -boundary, q, between))


def _larger(a: Array, b: Array) -> Array:
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        return np.where(a.real > b.real, a, b + 0 * a)
    return np.maximum(a, b)


_PLAIN: dict[Op, _Step] = {
    Op.ADD: np.add,
    Op.TIMES: np.multiply,
    Op.NEGATE: np.negative,
    Op.MAX: _larger,
    Op.MIN: lambda a, b: -_larger(-a, -b),
    Op.SAT: lambda a, low, high: _larger(low, -_larger(-a, -high)),
}
