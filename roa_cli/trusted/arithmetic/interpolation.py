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
from roa_cli.trusted.arithmetic.polynomial import Array, to_float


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
    def in_floats(self) -> tuple[Array, Array, Array]:
        """The knots, their values and the segments' slopes, each to the nearest float."""
        xs, ys, slopes = (np.array([*map(to_float, k)]) for k in (self.xs, self.ys, self.slopes))
        return xs, ys, slopes

    def roughly(self, x: Array) -> Array:
        """In floats, which may be complex."""
        xs, ys, slopes = self.in_floats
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
