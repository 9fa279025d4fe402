"""The elementary functions, from sums, products, quotients and square roots alone.

With u = 2^-53, each is a series in a reduced argument t, summed by Horner's rule:

- exp x = 2^k exp t, for t = x - k log 2 and |x| <= 700. log 2 is split so that its first part times
  k is exact, and t errs by under 2 u. |t| < 0.35, and the tail past degree 13 is below 1e-17.
- sin x = +-sin t, for t = x - k pi, which errs by under 4 u (|x| + 2). |t| < 1.58 if |x| < 2^40,
  and the tail past degree 21 is below 2e-18.
- log x = k log 2 + 2 atanh t, for t = (m - 1)/(m + 1) and m = x / 2^k in [0.7, 1.42]. |t| < 0.172,
  and the tail past degree 21 is below 1e-18.
- atan x is taken at 1/x if |x| > 1. Two halvings, t -> t/(1 + sqrt(1 + t^2)), bring |t| below 0.2,
  and the tail past degree 23 is below 1e-18.

Each sum errs by under 60 u of the sizes of its terms. So exp errs by less than 2^-45 of itself; sin
by less than 2^-45 (1 + |x|); log by less than 2^-45 (1 + |log x|); and tanh and atan by less than
2^-45. `fitted` allows sixteen times that, which also pays for its own few roundings.
"""

import math

from roa_cli.trusted.taylor.compiling import compiled
from roa_cli.trusted.taylor.lanes import (
    Lanes,
    anywhere,
    every,
    exponent,
    floor,
    larger,
    power_of_two,
    smaller,
    sqrt,
    where,
)
from roa_cli.trusted.taylor.layouts import (
    ATAN,
    CLIP,
    EXP,
    LOG,
    RECIPROCAL,
    RELU,
    SIN,
    SQRT,
    SQUARE,
    TANH,
)

_EXP = tuple(1 / math.factorial(k) for k in reversed(range(14)))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11)))
_ATANH = tuple(1 / (2 * k + 1) for k in reversed(range(12)))
_LOG_2, _LOG_2_REST = 0.6931471803691238, 1.9082149292705877e-10
_RADIUS = 2.0**-41
_WIDE = 0.5  # a radius past which an S-shaped function may be closer to a line than to its series


@compiled
def _horner(coefficients: tuple[float, ...], t: Lanes) -> Lanes:
    total = every(0.0)
    for each in coefficients:
        total = total * t + each
    return total


@compiled
def exp(x: Lanes) -> Lanes:
    """Below -700 it gives exp(-700), which is within any node's least error of the truth."""
    x = larger(x, -700.0)
    k = floor(x / _LOG_2 + 0.5)
    found = _horner(_EXP, (x - k * _LOG_2) - k * _LOG_2_REST) * power_of_two(k)
    return where(x <= 700.0, found, math.nan)


@compiled
def sin(x: Lanes) -> Lanes:
    k = floor(x / math.pi + 0.5)
    t = x - k * math.pi
    found = (1.0 - 2.0 * (k - 2.0 * floor(0.5 * k))) * t * _horner(_SIN, t * t)
    return where(abs(x) < 2.0**40, found, math.nan)


@compiled
def log(x: Lanes) -> Lanes:
    k = exponent(x * math.sqrt(2.0))
    m = x * power_of_two(-k)
    t = (m - 1.0) / (m + 1.0)
    found = k * _LOG_2 + (k * _LOG_2_REST + 2.0 * t * _horner(_ATANH, t * t))
    return where((x > 1e-300) * (x < 1e300), found, math.nan)


@compiled
def atan(x: Lanes) -> Lanes:
    t = where(abs(x) > 1.0, 1.0 / abs(x), abs(x))
    for _ in range(2):
        t = t / (1.0 + sqrt(1.0 + t * t))
    found = 4.0 * t * _horner(_ATANH, -t * t)
    found = where(abs(x) > 1.0, math.pi / 2 - found, found)
    return where(x < 0.0, -found, found)


@compiled
def value(op: int, x: Lanes) -> Lanes:
    if op == SIN:
        return sin(x)
    if op == EXP:
        return exp(x)
    if op == LOG:
        return log(x)
    if op == ATAN:
        return atan(x)
    if op == TANH:
        return 1.0 - 2.0 / (exp(2.0 * smaller(x, 20.0)) + 1.0)
    if op == SQRT:
        return sqrt(x)
    if op == CLIP:
        return larger(smaller(x, 1.0), -1.0)
    if op == RECIPROCAL:
        return 1.0 / x
    return x * x if op == SQUARE else larger(x, 0.0)


@compiled
def fitted(op: int, c: Lanes, r: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """k0, k1, k2 and e with |f(c + t) - k0 - k1 t - k2 t^2| <= e for |t| <= r. Unless f is smooth
    or a kink on that whole interval, e is NaN.

    It is Taylor's cubic with a bound on the rest, in which t^3 is 3 r^2 t / 4 to within r^3 / 4.
    """
    if op == RELU:  # between its chord and the parallel line through the kink
        k1 = where(c - r >= 0.0, 1.0, where(c + r <= 0.0, 0.0, (c + r) / (2.0 * r)))
        gap = 0.5 * k1 * larger(r - c, 0.0)
        return k1 * c + gap, k1, every(0.0), gap + _RADIUS * (abs(c) + r)
    if op == CLIP:  # less a line, it is extreme at an end or a kink
        low, high = value(op, c - r), value(op, c + r)
        k1 = where(abs(c) + r <= 1.0, 1.0, smaller((high - low) / (2.0 * r), 1.0))
        most = larger(low + k1 * r, high - k1 * larger(smaller(1.0 - c, r), -r))
        least = smaller(high - k1 * r, low - k1 * larger(smaller(-1.0 - c, r), -r))
        most, least = larger(most, high - k1 * r), smaller(least, low + k1 * r)
        return 0.5 * (most + least), k1, every(0.0), 0.5 * (most - least) + _RADIUS * (abs(c) + r)
    f, near = value(op, c), larger(abs(c) - r, 0.0) * (1.0 - _RADIUS)
    fourth, radius = (r * r) * (r * r) / 24.0, every(_RADIUS)  # the latter, of each coefficient
    if op == SQUARE:
        return f, 2.0 * c, every(1.0), _RADIUS * f
    if op == SIN:
        k1 = sin(c + math.pi / 2)
        k2, k3, rest, radius = -0.5 * f, k1 / -6.0, fourth, _RADIUS * (1.0 + abs(c))
    elif op == EXP:
        k1, k2, k3, radius = f, 0.5 * f, f / 6.0, _RADIUS * f
        rest = fourth * exp(c + r) * (1.0 + _RADIUS * (abs(c) + r))
    elif op == TANH:  # whose fourth derivative is at most 4.1, and at most 32 exp(-2 |x|)
        k1 = 1.0 - f * f
        k2, k3 = -f * k1, k1 * (f * f - 1.0 / 3.0)
        rest = fourth * smaller(4.1, 32.0 * exp(-2.0 * near))
    elif op == ATAN:  # whose fourth derivative is at most 6 / (1 + x^2)^2
        k1 = 1.0 / (1.0 + c * c)
        k2, k3 = -c * k1 * k1, (1.0 - 4.0 / 3.0 * k1) * k1 * k1
        rest = 6.0 * fourth / ((1.0 + near * near) * (1.0 + near * near))
    else:  # series in q = t / c, whose coefficients fall, so that the rest is a geometric one
        q = where(
            ((c > 0.0) + (op == RECIPROCAL) * 1.0) * (abs(c) > 1e-75) * (abs(c) < 1e75),
            r / abs(c),
            math.nan,
        )
        rest = where(q < 0.999, (q * q) * (q * q) / (1.0 - q), math.nan) * (1.0 + 1e-9)
        if op == RECIPROCAL:
            size, k1, k2, k3, k4 = f, every(-1.0), every(1.0), every(-1.0), 1.0
        elif op == SQRT:
            size, k1, k2, k3, k4 = f, every(0.5), every(-0.125), every(0.0625), 5 / 128
        else:
            size, k1, k2, k3, k4 = every(1.0), every(1.0), every(-0.5), every(1 / 3), 0.25
        error = abs(size) * (k4 * rest + 0.25 * abs(k3) * q * q * q) + _RADIUS * (
            abs(f) + abs(size)
        )
        return f, size * (k1 + 0.75 * k3 * q * q) / c, size * k2 / (c * c), error * (1.0 + _RADIUS)
    error = rest + 0.25 * abs(k3) * r * r * r + radius * (1.0 + r) * (1.0 + r * r)
    k1, error = k1 + 0.75 * k3 * r * r, error * (1.0 + _RADIUS)
    if op == EXP or not anywhere(r > _WIDE):
        return f, k1, k2, error
    if op == SIN:
        middle, slope, gap = every(0.0), every(0.0), every(1.0)
    else:
        slope = (value(op, c + r) - value(op, c - r)) / (2.0 * r)
        above, below = _most_above(op, slope, c, r), -_most_above(op, slope, -c, r)
        middle = slope * c + 0.5 * (above + below)
        gap = 0.5 * (above - below) + 8.0 * _RADIUS * (1.0 + abs(c) + r)
    line = (r > _WIDE) * (gap < error + 0.5 * abs(k2) * r * r)
    return (
        where(line, middle, f),
        where(line, slope, k1),
        where(line, 0.0, k2),
        where(line, gap, error),
    )


@compiled
def _most_above(op: int, k: Lanes, c: Lanes, r: Lanes) -> Lanes:
    """A bound on f(x) - k x within r of c, for an odd f that is concave where x > 0.

    Where x < 0 that is largest at an end. Where x > 0, f lies below its tangent at any z >= 0.
    """
    low, high = c - r, c + r
    least = larger(k, 1e-12)
    if op == TANH:
        z = log((1.0 + sqrt(larger(1.0 - least, 0.0))) / sqrt(least))
    else:
        z = sqrt(larger(1.0 / least - 1.0, 0.0))
    start = larger(low, 0.0)
    z = larger(smaller(z, high), start)
    f = value(op, z)
    slope = (1.0 - f * f if op == TANH else 1.0 / (1.0 + z * z)) - k
    concave = f - k * z + larger(slope * (start - z), slope * (high - z))
    return larger(value(op, low) - k * low, where(high > 0.0, concave, value(op, high) - k * high))
