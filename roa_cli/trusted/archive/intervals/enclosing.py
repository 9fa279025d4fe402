"""The graph on many boxes at once: intervals that hold each formula's values and slopes.

A box is the set of offsets s from its centre with |s_j| <= reach_j. For each s, a formula's value
is c + d.s, for some c in `centre` and d in `slopes`, and both that value and c lie in `range`. Each
operation keeps this true, by the mean value theorem. The second form of the range, c + d.s, errs
only by the square of the box's size. Where nothing jumps, `slopes` holds every derivative too.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import numpy as np

from roa_cli.trusted.archive.intervals import interval_functions, tables
from roa_cli.trusted.archive.intervals.float_intervals import Intervals, chosen, joined, total
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.graph import Evaluation, Node, Op

_NODE_PRICE, _ENTRY_PRICE, _FLOP_PRICE = 6e-5, 1.5e-8, 4e-10  # nominal seconds
_FUNCTIONS = (Op.FUNCTION, Op.TABLE)
_FUNCTION_ENTRIES = 14  # what a function costs, beside a slope


@dataclass(frozen=True, slots=True)
class Varying:
    """A constant has no slopes, and one column for all boxes."""

    centre: Intervals  # (entries, boxes)
    range: Intervals
    slopes: Intervals | None = None  # (entries, directions, boxes)

    def mapped(self, change: Callable[[Intervals], Intervals]) -> "Varying":
        """By a linear map of the entries."""
        return Varying(change(self.centre), change(self.range), self.slopes and change(self.slopes))

    def __getitem__(self, rows: slice | Array) -> "Varying":
        return self.mapped(lambda each: each[rows])

    def __neg__(self) -> "Varying":
        return self.mapped(Intervals.__neg__)

    def __add__(self, other: "Varying") -> "Varying":
        centre = self.centre + other.centre
        return Varying(centre, self.range + other.range, _summed(centre, self.slopes, other.slopes))

    def __mul__(self, other: "Varying") -> "Varying":
        centre = self.centre * other.centre
        parts = _scaled(self.slopes, other.range), _scaled(other.slopes, self.range)
        return Varying(centre, self.range * other.range, _summed(centre, *parts))

    def under(self, matrix: Intervals) -> "Varying":
        return self.mapped(
            lambda each: (matrix @ each.mapped(lambda a: a.reshape(len(a), -1))).mapped(
                lambda a: a.reshape(-1, *each.middle.shape[1:])
            )
        )

    def sum(self) -> "Varying":
        return self.mapped(lambda each: each.sum(0)[None])

    def bounds(self, reach: Array) -> Intervals:
        """The better of its two ranges. NaN if either is."""
        if self.slopes is None:
            return self.range
        return self.range.within(self.centre.widened(total(self.slopes.size * reach, 1)))


def constant(values: Intervals) -> Varying:
    return Varying(values, values)


def _scaled(slopes: Intervals | None, factor: Intervals) -> Intervals | None:
    return slopes and slopes * factor[:, None]


def _summed(like: Intervals, *parts: Intervals | None) -> Intervals | None:
    found = [each for each in parts if each is not None]
    return _spread(reduce(Intervals.__add__, found), len(like.middle)) if found else None


def _spread(slopes: Intervals, entries: int) -> Intervals:
    if len(slopes.middle) == entries:
        return slopes
    return slopes.mapped(lambda a: np.broadcast_to(a, (entries, *a.shape[1:])))


@dataclass(frozen=True)
class Boxes:
    """An arithmetic for `Evaluation.evaluate`."""

    inputs: Varying
    reach: Array  # (directions, boxes)
    continuous: bool = False  # then a formula that may jump has no value
    # For kinks whose argument is 0 where a ray starts: which entries, on which boxes. The last
    # direction is that of the ray, along which the argument has the sign of its slope.
    from_zero: Mapping[Node, Array] = field(default_factory=dict)

    @np.errstate(all="ignore")
    def evaluate(self, program: Evaluation) -> list[Varying]:
        return program.evaluate(self._apply)

    def _apply(self, node: Node, *arguments: Varying) -> Varying:
        if node.op == Op.NUMBER:
            return constant(Intervals.of(node.data))
        if not node.inputs:
            return constant(Intervals.around(list(map(functions.ends, constant_value(node)))))
        directions, count = self.reach.shape
        entries = node.size * (2 + directions + _FUNCTION_ENTRIES * (node.op in _FUNCTIONS))
        work.spend(_NODE_PRICE + _ENTRY_PRICE * count * entries)
        match node.op:
            case Op.INPUT:
                return self.inputs[node.data : node.data + 1]
            case Op.GATHER:
                return self._joined(arguments)[node.data.start : node.data.stop]
            case Op.PRODUCT:
                work.spend(_FLOP_PRICE * count * (2 + directions) * float(np.prod(node.data)))
                return self._product(*node.data, *arguments)
            case Op.ADD:
                return arguments[0] + arguments[1]
            case Op.NEGATE:
                return -arguments[0]
            case Op.TIMES:
                a, b = (
                    map(self._tight, arguments) if all(e.slopes for e in arguments) else arguments
                )
                return a * b
            case Op.POWER:
                k = node.data
                return self._chained(lambda x: (x**k, x ** max(k - 1, 0) * float(k)), arguments[0])
            case Op.FUNCTION if node.data == functions.ABS:
                return self._larger(node, arguments[0], -arguments[0])
            case Op.FUNCTION:
                return self._function(node.data, arguments[0])
            case Op.TABLE:
                return self._chained(partial(tables.with_slope, node.data), arguments[0])
            case Op.MAX:
                return self._larger(node, *arguments)
            case Op.MIN:
                return -self._larger(node, -arguments[0], -arguments[1])
            case Op.SAT:
                x, low, high = arguments
                return self._larger(None, low, -self._larger(None, -x, -high))
            case Op.WHERE:
                return self._where(*arguments)
        return self._tight(arguments[0]) * self._function(functions.RECIPROCAL, arguments[1])

    def _tight(self, value: Varying) -> Varying:
        return replace(value, range=value.bounds(self.reach))

    def _full(self, value: Varying, entries: int) -> tuple[Intervals, Intervals, Intervals]:
        def filled(each: Intervals, *middle: int) -> Intervals:
            return each.mapped(
                lambda a: np.broadcast_to(a, (entries, *middle, self.reach.shape[1]))
            )

        slopes = value.slopes or Intervals.exactly(0.0)
        return filled(value.centre), filled(value.range), filled(slopes, len(self.reach))

    def _joined(self, parts: Sequence[Varying]) -> Varying:
        if len(parts) == 1:
            return parts[0]
        filled = (self._full(each, len(each.centre.middle)) for each in parts)
        return Varying(*map(joined, zip(*filled, strict=True)))

    def _product(
        self, rows: int, inner: int, columns: int, left: Varying, right: Varying
    ) -> Varying:
        if left.slopes is None and columns == 1:
            return right.under(left.centre.mapped(lambda a: a.reshape(rows, inner)))
        if right.slopes is None and rows == 1:
            return left.under(right.centre.mapped(lambda a: a.reshape(inner, columns).T))
        i, j = np.divmod(np.arange(rows * columns), columns)
        return reduce(
            Varying.__add__, (left[i * inner + k] * right[k * columns + j] for k in range(inner))
        )

    def _function(self, name: str, argument: Varying) -> Varying:
        return self._chained(lambda x: interval_functions.with_slope(name, x), argument)

    def _chained(
        self, function: Callable[[Intervals], tuple[Intervals, Intervals]], argument: Varying
    ) -> Varying:
        values, slopes = function(argument.bounds(self.reach))
        return Varying(function(argument.centre)[0], values, _scaled(argument.slopes, slopes))

    def _larger(self, node: Node | None, a: Varying, b: Varying) -> Varying:
        """Where either may be the larger, the slope lies between theirs."""

        def larger(p: Intervals, q: Intervals) -> Intervals:
            return Intervals.between(np.maximum(p.low, q.low), np.maximum(p.high, q.high))

        difference = a + -b
        lead, entries = difference.bounds(self.reach), len(difference.centre.middle)
        centre, values = (
            larger(a.centre, b.centre),
            larger(a.bounds(self.reach), b.bounds(self.reach)),
        )
        if difference.slopes is None:
            return Varying(centre, values)
        (_, _, first), (_, _, second) = self._full(a, entries), self._full(b, entries)
        above, below = (
            np.repeat(each[:, None], len(self.reach), 1) for each in (lead.low > 0, lead.high < 0)
        )
        if node is not None and node in self.from_zero:
            above[:, -1] |= self.from_zero[node] & (difference.slopes[:, -1].low > 0)
            below[:, -1] |= self.from_zero[node] & (difference.slopes[:, -1].high < 0)
        return Varying(
            centre, values, chosen(above, first, chosen(below, second, first.hull(second)))
        )

    def _where(self, slack: Varying, p: Varying, q: Varying) -> Varying:
        """Across a jump, the value is anywhere between those of the two branches."""
        lead, entries = (
            slack.bounds(self.reach),
            max(len(each.centre.middle) for each in (slack, p, q)),
        )
        either = p.bounds(self.reach).hull(q.bounds(self.reach)) + lead * (
            np.nan if self.continuous else 0.0
        )
        options = zip(
            *(self._full(each, entries) for each in (p, q, constant(either))), strict=True
        )
        masks = [(lead.low > 0, lead.high < 0)] * 2 + [
            ((lead.low > 0)[:, None], (lead.high < 0)[:, None])
        ]
        pairs = zip(masks, options, strict=True)
        return Varying(*(chosen(up, a, chosen(down, b, c)) for (up, down), (a, b, c) in pairs))
