"""The graph as a tape of scalar operations, for the compiled Taylor models.

Sums and constant factors merge into linear nodes, whose weights are found in ball arithmetic. The
other functions of the language are written with the few that the kernel has, by identities that
hold on the same domain. An operation that may have no value stays on the tape even if it cancels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from flint import arb

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.interpolation import Table
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.graph import Evaluation, Node, Op, entrywise
from roa_cli.trusted.taylor import layouts as ops

_MOST_LINKS = 1 << 20  # which the kernel's bound on rounding assumes
_LINK_PRICE = 3e-6  # nominal seconds
_NAMED = {
    **{"sin": ops.SIN, "exp": ops.EXP, "log": ops.LOG, "atan": ops.ATAN, "tanh": ops.TANH},
    **{"sqrt": ops.SQRT, functions.RECIPROCAL: ops.RECIPROCAL},
}


@dataclass(frozen=True, eq=False)
class Sum:
    """A constant, plus weights times nodes of the tape. It has a value only if they all have."""

    constant: arb
    weights: dict[int, arb] = field(default_factory=dict)

    def __add__(self, other: "Sum") -> "Sum":
        return combined([(arb(1), self), (arb(1), other)])

    def __sub__(self, other: "Sum") -> "Sum":
        return combined([(arb(1), self), (arb(-1), other)])

    def scaled(self, factor: arb | float) -> "Sum":
        return combined([(arb(factor), self)])


def combined(parts: Sequence[tuple[arb, Sum]]) -> Sum:
    constant, weights = arb(0), dict[int, arb]()
    for factor, part in parts:
        work.spend(_LINK_PRICE * (1 + len(part.weights)) / 4)
        constant += factor * part.constant
        for t, weight in part.weights.items():
            weights[t] = weights.get(t, 0) + factor * weight
    return Sum(constant, weights)


_Entry: TypeAlias = tuple[int, tuple[int, ...], Sum | Table | None]  # an operation and its sources


class Recorder:
    """Use it within `functions.precise()`."""

    def __init__(self, inputs: int, only_at_points: bool = False) -> None:
        """A tape that is evaluated `only_at_points` may hold a floor."""
        self._only_at_points = only_at_points
        self._nodes: list[_Entry] = [(ops.INPUT, (), None)] * inputs
        self._known: dict[object, int] = {}
        self._may_be_undefined: set[int] = set()
        self.inputs = [Sum(arb(0), {t: arb(1)}) for t in range(inputs)]

    def formulas(self, roots: Sequence[Node], inputs: Sequence[Sum]) -> list[Sum]:
        """The roots' entries, end to end."""

        def apply(node: Node, *arguments: list[Sum]) -> list[Sum]:
            if not node.inputs:
                return list(map(Sum, constant_value(node)))
            if node.op == Op.INPUT:
                return [inputs[node.data]]
            if node.op == Op.GATHER:
                flat = [each for part in arguments for each in part]
                return [flat[k] for k in node.data]
            if node.op == Op.PRODUCT:
                (left, right), (_, inner, columns) = arguments, node.data
                rows = (left[i : i + inner] for i in range(0, len(left), inner))
                return [self.dot(row, right[j::columns]) for row in rows for j in range(columns)]
            return entrywise(lambda *entries: self._entry(node, *entries), *arguments)

        return [each for root in Evaluation(roots).evaluate(apply) for each in root]

    def dot(self, left: Sequence[Sum], right: Sequence[Sum]) -> Sum:
        pairs = ((b, a) if a.weights else (a, b) for a, b in zip(left, right, strict=True))
        return combined(
            [(arb(1), self.times(a, b)) if a.weights else (a.constant, b) for a, b in pairs]
        )

    def _entry(self, node: Node, a: Sum, b: Sum = Sum(arb(0)), c: Sum = Sum(arb(0))) -> Sum:  # noqa: B008
        match node.op:
            case Op.ADD:
                return a + b
            case Op.NEGATE:
                return a.scaled(-1)
            case Op.TIMES:
                return self.times(a, b)
            case Op.POWER:
                return self._power(a, node.data)
            case Op.MAX:
                return b + self.apply(ops.RELU, a - b)
            case Op.MIN:
                return b - self.apply(ops.RELU, b - a)
            case Op.SAT if not (b.weights or c.weights) and b.constant < c.constant:
                middle, half = (b + c).scaled(0.5), (c.constant - b.constant) / 2
                return middle + self.apply(ops.CLIP, (a - middle).scaled(1 / half)).scaled(half)
            case Op.SAT:
                return b + self.apply(ops.RELU, c - self.apply(ops.RELU, c - a) - b)
            case Op.WHERE:  # two that differ only on the jump are two nodes, and do not cancel
                sources = tuple(map(self._node, (a, b, c)))
                return Sum(arb(0), {self._recorded(ops.WHERE, sources, key=node.data): arb(1)})
            case Op.TABLE:
                return self.apply(ops.TABLE, a, data=node.data)
            case Op.SOLVED:
                return self.times(a, self.apply(ops.RECIPROCAL, b))
        return self._function(node.data, a)

    def _function(self, name: str, a: Sum) -> Sum:
        quarter_turn = Sum(arb.pi() / 2)
        match name:
            case "cos":
                return self.apply(ops.SIN, a + quarter_turn)
            case "tan":
                below = self.apply(ops.RECIPROCAL, self._function("cos", a))
                return self.times(self.apply(ops.SIN, a), below)
            case "sinh" | "cosh":
                down = self.apply(ops.EXP, a.scaled(-1)).scaled(1 if name == "cosh" else -1)
                return (self.apply(ops.EXP, a) + down).scaled(0.5)
            case "asin":
                root = self.apply(ops.SQRT, Sum(arb(1)) - self.apply(ops.SQUARE, a))
                return self.apply(ops.ATAN, self.times(a, self.apply(ops.RECIPROCAL, root)))
            case "acos":
                return quarter_turn - self._function("asin", a)
            case functions.ABS:
                return self.apply(ops.RELU, a).scaled(2) - a
            case functions.FLOOR:
                require(self._only_at_points, "a floor has no Taylor model")
                return self.apply(ops.FLOOR, a)
            case functions.HELD:
                return a
        return self.apply(_NAMED[name], a)

    def _power(self, a: Sum, k: int) -> Sum:
        if k < 2:
            return a if k else a.scaled(0) + Sum(arb(1))
        half = self.apply(ops.SQUARE, self._power(a, k // 2))
        return self.times(half, a) if k % 2 else half

    def times(self, a: Sum, b: Sum) -> Sum:
        for first, second in ((a, b), (b, a)):
            if not first.weights:
                return second.scaled(first.constant)
            if (quotient := self._quotient(first, second)) is not None:
                return quotient
        return self._product(a, b)

    def _product(self, a: Sum, b: Sum) -> Sum:
        (j, a), (k, b) = self._unscaled(a), self._unscaled(b)
        sources = tuple(sorted({self._node(a), self._node(b)}))
        op = ops.SQUARE if len(sources) == 1 else ops.TIMES
        return Sum(arb(0), {self._recorded(op, sources): j * k})

    @staticmethod
    def _unscaled(a: Sum) -> tuple[arb, Sum]:
        """A multiple of one node as that factor and the node."""
        if len(a.weights) == 1 and a.constant.is_zero():
            ((t, weight),) = a.weights.items()
            return weight, Sum(arb(0), {t: arb(1)})
        return arb(1), a

    def _single(self, a: Sum, op: int) -> tuple[arb, list[Sum]] | None:
        """If it is a multiple of one node of this kind: the factor, and that node's arguments."""
        factor, plain = self._unscaled(a)
        if plain is a or self._nodes[t := next(iter(a.weights))][0] != op:
            return None
        sources = ((s, self._nodes[s][2]) for s in self._nodes[t][1])
        return factor, [d if isinstance(d, Sum) else Sum(arb(0), {s: arb(1)}) for s, d in sources]

    def _quotient(self, above: Sum, inverse: Sum) -> Sum | None:
        """(k d + c) / d is k + c / d, in which the two do not vary together. The same is done to
        one factor of a product. The rest c is kept whole, so this holds for any k.
        """
        if (single := self._single(inverse, ops.RECIPROCAL)) is None:
            return None
        factor, (below,) = single
        if below.weights and above.weights.keys() == below.weights.keys():
            t = max(below.weights, key=lambda each: abs(below.weights[each]).mid())
            rest = above - below.scaled(k := above.weights[t] / below.weights[t])
            if k.is_finite() and all(each.contains(0) for each in rest.weights.values()):
                rest = above - below.scaled(k := k.mid())
                found = Sum(k * factor) + inverse.scaled(rest.constant)
                return found + self._product(Sum(arb(0), rest.weights), inverse)
        if (product := self._single(above, ops.TIMES)) is not None:
            for first, second in (product[1], product[1][::-1]):
                if (quotient := self._quotient(first, inverse)) is not None:
                    return self.times(quotient, second).scaled(product[0])
        return None

    def apply(self, op: int, *arguments: Sum, data: Table | None = None) -> Sum:
        return Sum(arb(0), {self._recorded(op, tuple(map(self._node, arguments)), data): arb(1)})

    def _node(self, a: Sum, fresh: bool = False) -> int:
        """A weight of 0 is left out, unless its node may have no value."""
        weights = {
            t: w for t, w in a.weights.items() if not w.is_zero() or t in self._may_be_undefined
        }
        if not fresh and a.constant.is_zero() and [*weights.values()] == [1]:
            return next(iter(weights))
        return self._recorded(ops.LINEAR, tuple(weights), a, object() if fresh else None)

    def _recorded(
        self, op: int, sources: tuple[int, ...], data: Sum | Table | None = None, key: object = None
    ) -> int:
        work.spend(_LINK_PRICE * (4 + len(sources)))
        t = self._known.setdefault((op, sources, data, key), len(self._nodes))
        if t == len(self._nodes):
            self._nodes.append((op, sources, data))
            if op in (ops.LOG, ops.SQRT, ops.RECIPROCAL) or self._may_be_undefined.intersection(
                sources
            ):
                self._may_be_undefined.add(t)
        return t

    def needed_by(self, formulas: Sequence[Sum]) -> dict[int, _Entry]:
        """In their order, with all the inputs."""
        needed = {*range(len(self.inputs)), *(t for each in formulas for t in each.weights)}
        for t in reversed(range(len(self._nodes))):
            needed.update(self._nodes[t][1] if t in needed else ())
        return {t: self._nodes[t] for t in sorted(needed)}

    def tape(self, outputs: Sequence[Sum]) -> ops.Tape:
        """With only the nodes that the outputs need. Each output is a linear node of its own."""
        ends = [self._node(each, fresh=True) for each in outputs]
        needed = self.needed_by([Sum(arb(0), dict.fromkeys(ends, arb(1)))])
        places, nodes = {t: k for k, t in enumerate(needed)}, list(needed.values())
        links, offsets, spans, knots = [], [], [], [np.zeros((3, 0))]
        for _, sources, data in nodes:
            if isinstance(data, Sum):
                links += [_rounded(data.weights[t], len(sources)) for t in sources]
            else:
                links += [(0.0, 0.0)] * len(sources)
            offsets.append(
                _rounded(data.constant if isinstance(data, Sum) else arb(0), len(sources))
            )
            start = sum(each.shape[1] for each in knots)
            knots += [_knots(data)] if isinstance(data, Table) else []
            spans.append((start, start + knots[-1].shape[1] - 1))
        require(len(links) <= _MOST_LINKS, "its formulas are too long for Taylor models")
        (weights, radii), (constants, constant_radii) = (
            np.reshape(each, (-1, 2)).T.copy() for each in (links, offsets)
        )
        return ops.Tape(
            np.array([op for op, _, _ in nodes], np.int64),
            np.cumsum([0, *(len(sources) for _, sources, _ in nodes)]),
            np.array([places[t] for _, sources, _ in nodes for t in sources], np.int64),
            weights,
            constants,
            radii,
            constant_radii,
            np.array(spans, np.int64),
            np.hstack(knots),
            np.array([places[t] for t in ends], np.int64),
        )


def _rounded(ball: arb, terms: int) -> tuple[float, float]:
    """A float, and a bound on its distance from the ball plus its rounding in so long a sum."""
    near = float(ball)
    return near, float((abs(ball - near) + abs(near) * (terms + 3) * 2.0**-52).upper()) * 1.001


def _knots(table: Table) -> np.ndarray:
    """Rounding a knot moves the function by at most its steepest slope times that step."""
    xs, ys, slopes = table.in_floats
    farthest, highest, steepest = (abs(each).max() + 2.0**-500 for each in (xs, ys, slopes))
    error = 2.0**-48 * (highest + steepest * farthest)
    require(bool((np.diff(xs) > 2.0**-40 * farthest).all()), "its knots are too close")
    return np.array([xs, ys, np.full(len(xs), error)])
