"""A table on arrays of intervals, by the argument of `arithmetic/interpolation.py`."""

from functools import lru_cache

import numpy as np

from roa_cli.trusted.archive.intervals.float_intervals import Intervals
from roa_cli.trusted.arithmetic.interpolation import Table
from roa_cli.trusted.arithmetic.polynomial import Array


def with_slope(table: Table, x: Intervals) -> tuple[Intervals, Intervals]:
    xs, ys, _ = map(Intervals.rounded, table.in_floats)
    low, high = np.nan_to_num(x.low), np.nan_to_num(x.high)
    first = np.searchsorted(np.maximum.accumulate(xs.high), low, "left")
    last = np.searchsorted(np.minimum.accumulate(xs.low[::-1])[::-1], high, "right")
    last, knot = np.maximum(first, last), np.maximum(first - 1, 0)
    slopes = _hull(_runs(table)[1], first, last) + x * 0.0
    at_knots = _hull(_runs(table)[0], knot, np.minimum(last, len(table.xs) - 1))
    return (ys[knot] + slopes * (x - xs[knot])).within(at_knots), slopes


@lru_cache
def _runs(table: Table) -> list[Array]:
    """For values and slopes: [0, j, k] is the most of minus the 2^j entries from k on, and
    [1, j, k] the most of those entries.
    """
    found = []
    for each in map(Intervals.rounded, table.in_floats[1:]):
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
