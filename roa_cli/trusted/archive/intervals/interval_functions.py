"""The elementary functions on arrays of intervals. The platform's library is not trusted.

`exp` and `sin` are Taylor polynomials of a reduced argument t, with u = 2^-53:

- exp x = 2^k exp t, for t = x - k log 2 and |x| <= 700. Then t is found to within 2100 u, and
  |t| < 0.35. Horner's rule of degree 11 errs by less than 50 u, and the series' tail is below
  1e-14, while exp t > 0.7. So the relative error is below 2^-41.
- sin x = +-sin t, for t = x - k pi and |x| <= 2^40. Then t is found to within 4 u (|x| + 2), and
  |t| < 1.58. Horner's rule errs by less than 100 u, and the tail past degree 19 is below 1e-15.

The library only proposes a logarithm or an arctangent, and those two functions confirm it.
"""

import math
from collections.abc import Callable

import numpy as np

from roa_cli.trusted.archive.intervals.float_intervals import Intervals, chosen
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array

_LOG_2 = 0.6931471805599453
_PI = Intervals.rounded(np.array(math.pi))
_ONE = Intervals.exactly(1.0)
_EXP = [1 / math.factorial(k) for k in reversed(range(12))]
_SIN = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(10))]
_LARGEST_EXPONENT, _LARGEST_ANGLE = 700.0, 2.0**40
_RADIUS = 2.0**-36  # of a value that the library proposes


def _horner(coefficients: list[float], t: Array) -> Array:
    found = coefficients[0] * t
    for value in coefficients[1:-1]:
        found += value
        found *= t
    return found + coefficients[-1]


def _exp_at(x: Array) -> Intervals:
    """Below -700 the value is less than TINY, which every radius holds."""
    x = np.where(x <= _LARGEST_EXPONENT, np.maximum(x, -_LARGEST_EXPONENT), np.nan)
    k = np.rint(x / _LOG_2)
    found = np.ldexp(_horner(_EXP, x - k * _LOG_2), k.astype(np.int32))
    return Intervals.rounded(found, found * 2.0**-40)


def _sin_at(x: Array) -> Intervals:
    near = np.where(abs(x) <= _LARGEST_ANGLE, x, 0 * x)
    k = np.rint(near / math.pi)
    t = near - k * math.pi
    found = (1 - 2 * (k - 2 * np.floor(k / 2))) * t * _horner(_SIN, t * t)
    return Intervals.rounded(found, np.where(near == x, 2.0**-45 + 2.0**-50 * abs(x), 1))


def _cos_at(x: Array) -> Intervals:
    turned = _PI * 0.5 + x
    return _sin_at(turned.middle).widened(turned.radius)


def _tanh_at(x: Array) -> Intervals:
    """1 - 2 / (exp(2 x) + 1), whose slope in the logarithm of the exponential is at most 1/2."""
    found = 1 - 2 / (_exp_at(2 * x.clip(-20, 20)).middle + 1)
    return Intervals.rounded(found, 2.0**-40)


def _log_at(x: Array) -> Intervals:
    y = np.log(np.where(x > 0, x, np.nan))
    confirmed = (_exp_at(y - _RADIUS).high < x) & (x < _exp_at(y + _RADIUS).low)
    return Intervals.rounded(np.where(confirmed, y, np.nan), _RADIUS)


def _atan_at(x: Array) -> Intervals:
    """sin y - x cos y = sqrt(1 + x^2) sin(y - atan x), and |y - atan x| < pi - 2^-42."""
    near = x.clip(-_LARGEST_ANGLE, _LARGEST_ANGLE)
    y = np.arctan(near)
    miss = (_sin_at(y) - _cos_at(y) * near).size / np.maximum(abs(near), 1)
    confirmed = (miss < _RADIUS / 4) & (abs(y) < 1.58) & (y * near >= 0)
    return Intervals.rounded(np.where(confirmed, y, np.nan), _RADIUS)


def _sqrt_at(x: Array) -> Intervals:
    return Intervals.rounded(np.sqrt(np.where(x > 0, x, np.nan)))


def _rising(at: Callable[[Array], Intervals], x: Intervals) -> Intervals:
    return Intervals.between(at(x.low).low, at(x.high).high)


def _waves(x: Intervals) -> tuple[Intervals, Intervals]:
    """sin and cos, by Taylor's theorem of the second order about the middle."""
    sin, cos, r = _sin_at(x.middle), _cos_at(x.middle), np.minimum(x.radius, 2)
    first, second = (
        a.widened(b.size * r + r * r / 2).within(Intervals(np.zeros(()), np.ones(())))
        for a, b in ((sin, cos), (cos, sin))
    )
    return first, second


def with_slope(name: str, x: Intervals) -> tuple[Intervals, Intervals]:
    """A function's values and slopes. At a kink the slopes are those of both sides.

    Both are NaN unless the interval is clear of every pole and branch point.
    """
    match name:
        case "exp":
            return (found := _rising(_exp_at, x)), found
        case "tanh":
            return (found := _rising(_tanh_at, x)), _ONE - found**2
        case "log":
            return _rising(_log_at, x), x.reciprocal()
        case "sqrt":
            return (found := _rising(_sqrt_at, x)), (found * 2.0).reciprocal()
        case "atan":
            return _rising(_atan_at, x), (x**2 + 1.0).reciprocal()
        case "sin":
            return _waves(x)
        case "cos":
            return (both := _waves(x))[1], -both[0]
        case "tan":
            return (found := (both := _waves(x))[0] * both[1].reciprocal()), found**2 + 1.0
        case "sinh" | "cosh":
            up, down = _rising(_exp_at, x) * 0.5, _rising(_exp_at, -x) * 0.5
            return (up - down, up + down) if name == "sinh" else (up + down, up - down)
        case "asin" | "acos":
            slope = _rising(_sqrt_at, _ONE - x**2).reciprocal()
            found = _rising(_atan_at, x * slope)
            return (found, slope) if name == "asin" else (_PI * 0.5 - found, -slope)
        case functions.RECIPROCAL:
            return (found := x.reciprocal()), -(found**2)
        case functions.ABS:
            return abs(x), sign(x)
    raise ValueError(f"no function is called {name}")


def sign(x: Intervals) -> Intervals:
    """1 or -1 where that is sure, and else all between."""
    sure = (x.low > 0) | (x.high < 0)
    return chosen(
        sure, Intervals.exactly(np.sign(x.middle)), Intervals(0 * x.middle, 1 + 0 * x.middle)
    )
