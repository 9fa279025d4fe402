"""Arithmetic on intervals with rational ends."""

from collections.abc import Iterable
from itertools import product

from flint import fmpq

from roa_cli.trusted.arithmetic.polynomial import Interval


def multiplied(factors: Iterable[Interval]) -> Interval:
    found = fmpq(1), fmpq(1)
    for factor in factors:
        corners = [a * b for a, b in product(found, factor)]
        found = min(corners), max(corners)
    return found


def power(side: Interval, k: int) -> Interval:
    values = [side[0] ** k, side[1] ** k, *[fmpq(0)] * (side[0] < 0 < side[1])]
    return min(values), max(values)


def summed(parts: Iterable[Interval]) -> Interval:
    low = high = fmpq(0)
    for part in parts:
        low, high = low + part[0], high + part[1]
    return low, high


def hull(parts: Iterable[Interval]) -> Interval:
    lows, highs = zip(*parts, strict=True)
    return min(lows), max(highs)


def common(parts: Iterable[Interval]) -> Interval:
    lows, highs = zip(*parts, strict=True)
    return max(lows), min(highs)


def strictly_within(inner: Iterable[Interval], outer: Iterable[Interval]) -> bool:
    return all(c < a and b < d for (a, b), (c, d) in zip(inner, outer, strict=True))
