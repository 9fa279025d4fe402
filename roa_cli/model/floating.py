"""The graph in floats, at many points at once. No proof rests on it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Array, to_float
from roa_cli.model.balls import constant_value
from roa_cli.model.graph import Node, Op, Program


class InFloats:
    """Arrays are (entries, points). They may be complex, for derivatives by a complex step."""

    def __init__(self, roots: Sequence[Node], ramps: Mapping[Node, Array] | None = None) -> None:
        """A jump in `ramps` becomes a straight line where its argument is within that width."""
        self._program, self._ramps = Program(roots, "floats"), ramps or {}

    @np.errstate(all="ignore")
    def __call__(self, inputs: Array) -> Array:
        """The roots' entries, end to end."""
        found = self._program.evaluate(lambda node, *values: self._apply(inputs, node, *values))
        count = inputs.shape[1]
        return np.vstack(
            [inputs[:0], *(np.broadcast_to(each, (len(each), count)) for each in found)]
        )

    def _apply(self, inputs: Array, node: Node, a: Any = None, *rest: Any) -> Array:
        if node.op == Op.NUMBER:
            return np.array(list(map(to_float, node.data)))[:, None]
        if not node.inputs:
            return np.array(list(map(float, constant_value(node))))[:, None]
        match node.op:
            case Op.ADD:
                return a + rest[0]
            case Op.TIMES:
                return a * rest[0]
            case Op.NEGATE:
                return -a
            case Op.INPUT:
                return inputs[node.data : node.data + 1]
            case Op.POWER:
                return a * a if node.data == 2 else a**node.data + 0 * a
            case Op.FUNCTION:
                return functions.IN_FLOATS[node.data](a)
            case Op.GATHER:
                parts = [np.broadcast_to(each, (len(each), inputs.shape[1])) for each in (a, *rest)]
                return (np.vstack(parts) if rest else a)[node.data.start : node.data.stop]
            case Op.PRODUCT:
                rows, inner, columns = node.data
                if columns == 1 and not node.arguments[0].inputs:
                    return a.reshape(rows, inner) @ rest[0]
                pairs = a.reshape(rows, inner, 1, -1) * rest[0].reshape(inner, columns, -1)
                return pairs.sum(axis=1).reshape(node.size, -1)
            case Op.MAX:
                return _larger(a, rest[0])
            case Op.MIN:
                return -_larger(-a, -rest[0])
            case Op.SAT:
                return _larger(rest[0], -_larger(-a, -rest[1]))
            case Op.WHERE:
                p, q, width = *rest, self._ramps.get(node, 0.0)
                between = (p + q + (p - q) * (a / width if node in self._ramps else 0 * a)) / 2
                return np.where(a.real > width, p, np.where(a.real < -width, q, between))
        return a / rest[0]


def _larger(a: Array, b: Array) -> Array:
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        return np.where(a.real > b.real, a, b + 0 * a)
    return np.maximum(a, b)
