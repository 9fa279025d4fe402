"""Arrays of intervals in floats, rounded outwards: each holds the reals within `radius` of
`middle`.

The error argument. All that is assumed is IEEE 754: +, -, *, / and sqrt give the exact result
times 1 + e with |e| <= u = 2^-53, or miss it by less than 2^-1021 where they underflow, even if
subnormals are flushed. A matrix product of inner size k, summed in any order, with or without fused
operations, then misses by at most k u / (1 - k u) times the product of the absolute values.

Each operation computes its middle in floats, and adds 2 u |middle| to the radius for that rounding.
The radius is a sum of terms that are not negative, found in fewer than 16 roundings, so the factor
1 + 32 u lifts it above its exact value. `TINY` pays for every underflow. An overflow leaves a
radius that is not finite, and so an interval that decides no comparison. NaN means that there may
be no value at all, and every operation passes it on.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.trusted.arithmetic.polynomial import Array, Interval, to_float

_TWO_U, _LIFT = 2.0**-52, 1 + 2.0**-48
TINY = 2.0**-500  # large enough that its square is no subnormal, as those are slow


@dataclass(frozen=True, slots=True)
class Intervals:
    middle: Array
    radius: Array

    @staticmethod
    def rounded(middle: Any, radius: Any = 0.0) -> "Intervals":
        """For a middle that is one rounding from the exact one."""
        return Intervals(middle, (radius + _TWO_U * abs(middle)) * _LIFT + TINY)

    @staticmethod
    def exactly(values: Any) -> "Intervals":
        return Intervals(np.asarray(values, float), 0 * np.abs(np.asarray(values, float)))

    @staticmethod
    def between(low: Array, high: Array) -> "Intervals":
        return Intervals.rounded(low / 2 + high / 2, abs(high / 2 - low / 2))

    @staticmethod
    def of(values: Iterable[fmpq], shape: Sequence[int] = (-1, 1)) -> "Intervals":
        return Intervals.rounded(np.array(list(map(to_float, values))).reshape(shape))

    @staticmethod
    def around(sides: Sequence[Interval]) -> "Intervals":
        """A column."""
        lows, highs = (Intervals.of(side[k] for side in sides) for k in (0, 1))
        return Intervals.between(lows.low, highs.high)

    @property
    def _reach(self) -> Array:
        return (self.radius + _TWO_U * abs(self.middle)) * _LIFT

    @property
    def low(self) -> Array:
        return self.middle - self._reach

    @property
    def high(self) -> Array:
        return self.middle + self._reach

    @property
    def size(self) -> Array:
        """At least the absolute value."""
        return (abs(self.middle) + self.radius) * _LIFT

    def __getitem__(self, index: Any) -> "Intervals":
        return Intervals(self.middle[index], self.radius[index])

    def mapped(self, move: Any) -> "Intervals":
        """With the entries rearranged by a function that only copies them."""
        return Intervals(move(self.middle), move(self.radius))

    def widened(self, more: Array) -> "Intervals":
        return Intervals.rounded(self.middle + 0 * more, self.radius + more)

    def __neg__(self) -> "Intervals":
        return Intervals(-self.middle, self.radius)

    def __add__(self, other: "Intervals | float") -> "Intervals":
        if not isinstance(other, Intervals):
            return Intervals.rounded(self.middle + other, self.radius)
        return Intervals.rounded(self.middle + other.middle, self.radius + other.radius)

    def __sub__(self, other: "Intervals | float") -> "Intervals":
        return self + -other

    def __mul__(self, other: "Intervals | float") -> "Intervals":
        if not isinstance(other, Intervals):
            return Intervals.rounded(self.middle * other, self.radius * abs(other))
        spread = abs(self.middle) * other.radius + self.radius * (abs(other.middle) + other.radius)
        return Intervals.rounded(self.middle * other.middle, spread)

    def __matmul__(self, other: "Intervals") -> "Intervals":
        rounding_error, sizes = (self.middle.shape[-1] + 2) * _TWO_U, abs(other.middle)
        spread = abs(self.middle) @ (other.radius + rounding_error * sizes) + self.radius @ (
            sizes + other.radius
        )
        return Intervals.rounded(self.middle @ other.middle, spread * (1 + rounding_error))

    def sum(self, axis: int) -> "Intervals":
        rounding_error = (self.middle.shape[axis] + 2) * _TWO_U
        return Intervals.rounded(
            self.middle.sum(axis), total(self.radius + rounding_error * abs(self.middle), axis)
        )

    def __abs__(self) -> "Intervals":
        return Intervals.between(np.maximum(abs(self.middle) - self._reach, 0), self.size)

    def __pow__(self, power: int) -> "Intervals":
        """From the powers of its ends, as an odd power rises, and an even one with the size."""
        base = self if power % 2 else abs(self)
        ends = Intervals.exactly(np.stack([base.low, base.high]))
        found = ends if power else ends * 0.0 + 1.0
        for _ in range(power - 1):
            found = found * ends
        low = found.low[0] if power % 2 else np.where(base.low > 0, found.low[0], float(not power))
        return Intervals.between(low, found.high[1])

    def reciprocal(self) -> "Intervals":
        low, high = self.low, self.high
        low = np.where((low > 0) | (high < 0), low, np.nan)
        return Intervals.between(Intervals.rounded(1 / high).low, Intervals.rounded(1 / low).high)

    def hull(self, other: "Intervals") -> "Intervals":
        return Intervals.between(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def within(self, other: "Intervals") -> "Intervals":
        """For two enclosures of one quantity."""
        return Intervals.between(np.maximum(self.low, other.low), np.minimum(self.high, other.high))


def total(sizes: Array, axis: int) -> Array:
    """At least the sum of numbers that are not negative, each one rounding from its exact value."""
    return sizes.sum(axis) * (1 + (sizes.shape[axis] + 4) * _TWO_U) + TINY


def chosen(where: Array, first: Intervals, second: Intervals) -> Intervals:
    return Intervals(
        np.where(where, first.middle, second.middle), np.where(where, first.radius, second.radius)
    )


def joined(parts: Sequence[Intervals], axis: int = 0) -> Intervals:
    return Intervals(
        np.concatenate([each.middle for each in parts], axis),
        np.concatenate([each.radius for each in parts], axis),
    )
