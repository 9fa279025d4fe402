"""A function that is straight between many points, at a cost that hardly grows with their number.

Segment k runs from knot k - 1 to knot k. The first and the last are the flat ends, which go on for
ever. On any stretch of segments the function is Lipschitz, with a slope between the least and the
greatest of theirs. So f(x) = f(a) + slope (x - a) for a knot a of that stretch, and f also lies
between the least and the greatest value at its knots.
"""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from flint import arb, fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.float_intervals import Intervals
from roa_cli.trusted.arithmetic.polynomial import Array


@dataclass(frozen=True, eq=False)
class Table:
    xs: tuple[fmpq, ...]  # which rise strictly
    ys: tuple[fmpq, ...]

    @cached_property
    def slopes(self) -> list[fmpq]:
        points = pairwise(zip(self.xs, self.ys, strict=True))
        return [fmpq(0), *((d - b) / (c - a) for (a, b), (c, d) in points), fmpq(0)]

    def at(self, x: fmpq) -> fmpq:
        k = bisect_right(self.xs, x)
        return self.ys[max(k - 1, 0)] + self.slopes[k] * (x - self.xs[max(k - 1, 0)])

    @cached_property
    def slope_bounds(self) -> tuple["Table", "Table"]:
        """Tables below and above this one's slope. They differ from it only close to a knot."""
        near = min(b - a for a, b in pairwise(self.xs)) / 1024
        xs = tuple(x + k * near for x in self.xs for k in (-1, 0, 1))
        lower, upper = (
            Table(xs, tuple(y for a, b in pairwise(self.slopes) for y in (a, extreme(a, b), b)))
            for extreme in (min, max)
        )
        return lower, upper

    @cached_property
    def in_floats(self) -> tuple[Intervals, Intervals, Intervals]:
        """The knots, their values and the segments' slopes."""
        xs, ys, slopes = (Intervals.of(each, (-1,)) for each in (self.xs, self.ys, self.slopes))
        return xs, ys, slopes

    def roughly(self, x: Array) -> Array:
        """In floats, which may be complex."""
        xs, ys, slopes = (each.middle for each in self.in_floats)
        k = np.searchsorted(xs, x.real, "right")
        return ys[np.maximum(k - 1, 0)] + slopes[k] * (x - xs[np.maximum(k - 1, 0)])

    def in_balls(self, x: arb) -> tuple[arb, arb]:
        """Its values and its slopes."""
        if not x.is_finite():
            return arb.nan(), arb.nan()
        low, high = functions.ends(x)
        first, last = bisect_right(self.xs, low), bisect_right(self.xs, high)
        values = [self.at(low), self.at(high), *self.ys[first:last]]
        slopes = self.slopes[first - (first > 0 and self.xs[first - 1] == low) : last + 1]
        return functions.between(min(values), max(values)), functions.between(
            min(slopes), max(slopes)
        )

    def in_intervals(self, x: Intervals) -> tuple[Intervals, Intervals]:
        """The same for arrays of intervals."""
        xs, ys, _ = self.in_floats
        low, high = np.nan_to_num(x.low), np.nan_to_num(x.high)
        first = np.searchsorted(np.maximum.accumulate(xs.high), low, "left")
        last = np.searchsorted(np.minimum.accumulate(xs.low[::-1])[::-1], high, "right")
        last, equilibrium = np.maximum(first, last), np.maximum(first - 1, 0)
        slopes = _hull(self._runs[1], first, last) + x * 0.0
        at_knots = _hull(self._runs[0], equilibrium, np.minimum(last, len(self.xs) - 1))
        return (ys[equilibrium] + slopes * (x - xs[equilibrium])).within(at_knots), slopes

    @cached_property
    def _runs(self) -> list[Array]:
        """For values and slopes: [0, j, k] is the most of minus the 2^j entries from k on, and
        [1, j, k] the most of those entries.
        """
        found = []
        for each in self.in_floats[1:]:
            levels = [np.stack([-each.low, each.high])]
            while (step := 1 << len(levels) - 1) < levels[0].shape[1]:
                ahead = np.pad(levels[-1][:, step:], ((0, 0), (0, step)), constant_values=-np.inf)
                levels.append(np.maximum(levels[-1], ahead))
            found.append(np.stack(levels, 1))
        return found


def _hull(runs: Array, first: Array, last: Array) -> Intervals:
    """Of the entries from `first` to `last`, which two runs of one length cover."""
    level = np.frexp(last - first + 1)[1] - 1
    most = np.maximum(runs[:, level, first], runs[:, level, last + 1 - (1 << level)])
    return Intervals.between(-most[0], most[1])
