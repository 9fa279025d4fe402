"""The elementary functions, in floats and in ball arithmetic (Arb), which bounds its own error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import arb, arb_series, ctx, fmpq

from roa_cli.errors import NotProvedError
from roa_cli.trusted.host import Borrowed

PI, RECIPROCAL, ABS = "pi", "reciprocal", "abs"
SIGN = "sign"  # which has no one value at 0
FLOOR = "floor"  # which no proof sees: `model/roundings.py` takes it out of the model
HELD = "held"  # the identity: a formula that is left unexpanded
NAMED = (
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("exp", "log", "sqrt", "sinh", "cosh", "tanh", ABS),
)
ODD = ("sin", "tan", "asin", "atan", "sinh", "tanh", SIGN)
EVEN = ("cos", "cosh")
PARTIAL = (RECIPROCAL, "sqrt", "log", "tan", "asin", "acos", SIGN)  # not smooth everywhere

IN_FLOATS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in NAMED},
    PI: lambda zero: zero + np.pi,
    RECIPROCAL: np.reciprocal,
    ABS: lambda s: s * np.sign(s.real),  # which a complex step can differentiate
    HELD: lambda s: s,
    FLOOR: lambda s: np.floor(s.real) + 0 * s,
    SIGN: lambda s: np.sign(s.real),
}

# Far below any solver residual, so that the width of a constant never costs volume.
PRECISION_BITS = 192
_LONGEST_SERIES = 1024
_SHORT_SERIES = 12
_EXTREME_BITS = 1 << 14  # a ball past 2 to this power, or its inverse, has no useful rational


@contextmanager
def _working_precision() -> Iterator[None]:
    before = ctx.prec, ctx.cap
    ctx.prec, ctx.cap = PRECISION_BITS, _LONGEST_SERIES
    try:
        yield
    finally:
        ctx.prec, ctx.cap = before


precise = Borrowed(_working_precision)  # `precise()` is a context and a decorator


def in_balls(function: str, argument: Any) -> Any:
    """Apply a function to a ball or to a power series of balls. Not finite where undefined.

    Across the kink of `abs`, a series holds the value and every slope, and nothing further.
    """
    if function == PI:
        return argument * 0 + arb.pi()
    if function == HELD:
        return argument
    if function == SIGN:
        start = coefficient(argument, 0) if isinstance(argument, arb_series) else argument
        return argument * 0 + (arb(1) if start > 0 else arb(-1) if start < 0 else arb.nan())
    if not isinstance(argument, arb_series):
        if function in (ABS, "tanh"):
            return abs(argument) if function == ABS else _tanh_of_ball(argument)
        return 1 / argument if function == RECIPROCAL else getattr(argument, function)()
    start = coefficient(argument, 0)
    if not is_smooth(function, start):
        return arb_series([arb.nan()] * argument.prec, prec=argument.prec)
    if function == ABS:
        sign = arb(1) if start > 0 else arb(-1) if start < 0 else arb(0, 1)
        slopes = [sign * each for each in argument.coeffs()[1:]]
        return arb_series([abs(start), *slopes], prec=argument.prec)
    if function in ("sinh", "cosh"):
        return (argument.exp() + (-argument).exp() * (1 if function == "cosh" else -1)) / 2
    if function == "tanh":
        return _tanh(argument)
    return 1 / argument if function == RECIPROCAL else getattr(argument, function)()


def _tanh_of_ball(ball: arb) -> arb:
    """On a wide ball Arb's own is far wider than [-1, 1], or not finite. But tanh rises."""
    return ball.lower().tanh().union(ball.upper().tanh()) if ball.rad() > 0.25 else ball.tanh()


def _tanh(series: arb_series) -> arb_series:
    """Arb's series lack tanh."""
    start = _tanh_of_ball(coefficient(series, 0))
    if series.prec > _SHORT_SERIES:  # the addition theorem, about the constant term
        rest = arb_series([0, *series.coeffs()[1:]], prec=series.prec)
        small = 1 - 2 / ((2 * rest).exp() + 1)
        return (small + start) / (small * start + 1)
    y = arb_series([start], prec=1)
    for _ in range(series.prec - 1):  # each pass through y' = (1 - y^2) s' gains one term
        y = ((1 - y * y) * series.derivative()).integral() + start
    return y


def is_smooth(function: str, argument: arb) -> bool:
    """Whether the ball is certainly clear of the function's poles and branch points."""
    if function in ("sqrt", "log"):
        return bool(argument > 0 and argument.is_finite())
    if function in ("asin", "acos"):
        return bool(-1 < argument < 1)
    if function in (RECIPROCAL, SIGN, "tan"):
        divisor = argument.cos() if function == "tan" else argument
        return bool(argument.is_finite() and (divisor > 0 or divisor < 0))
    return bool(argument.is_finite())


@precise()
def on_interval(function: str, low: fmpq, high: fmpq) -> tuple[fmpq, fmpq] | None:
    """An interval that holds the function's values; None unless it is smooth throughout."""
    sides = [arb(low), arb(high)]
    if function == RECIPROCAL:
        return (1 / high, 1 / low) if low * high > 0 else None
    if function == SIGN and low * high <= 0:
        return None
    if not all(is_smooth(function, side) for side in sides):
        return None
    if function in ("sin", "cos", "tan"):
        if high - low > 3:
            return None if function == "tan" else (fmpq(-1), fmpq(1))
        # So short an interval holds one turning point or pole at most.
        first, last = (side.sin() if function == "cos" else side.cos() for side in sides)
        if not first * last > 0:
            if function == "tan":
                return None
            rising = -1 if function == "cos" else 1
            sides = [in_balls(function, side) for side in sides]
            sides += [arb(rising)] * (not (first < 0 or last > 0))
            sides += [arb(-rising)] * (not (first > 0 or last < 0))
            function = HELD
    elif function in ("cosh", ABS) and low < 0 < high:
        sides.append(arb(0))
    values = [ends(in_balls(function, side)) for side in sides]
    return min(each[0] for each in values), max(each[1] for each in values)


def coefficient(series: arb_series, power: int) -> arb:
    """One coefficient. Arb drops trailing zeros, which must not be confused with lost terms."""
    return series[power] if power < series.prec else arb.nan()


def rational_value(function: str, argument: fmpq) -> fmpq | None:
    """The function's value at a rational, if that is rational."""
    if function in (ABS, HELD):
        return abs(argument) if function == ABS else argument
    if function == FLOOR:
        return fmpq(argument.floor())
    if function in (RECIPROCAL, SIGN):
        return (1 if function == RECIPROCAL else abs(argument)) / argument if argument else None
    if function == "sqrt" and argument >= 0:
        root = fmpq(argument.p.isqrt(), argument.q.isqrt())
        return root if root * root == argument else None
    if function in ("log", "acos"):
        return fmpq(0) if argument == 1 else None
    return fmpq(int(function not in ODD)) if argument == 0 and function != PI else None


def value_at_multiple_of_pi(function: str, multiple: fmpq) -> fmpq | None:
    """sin, cos or tan of a rational multiple of pi, if that is rational (Niven's theorem)."""
    if function == "tan":
        quarters = 4 * multiple
        value = {0: 0, 1: 1, 3: -1}.get(int(quarters.p) % 4)
        return fmpq(value) if quarters.q == 1 and value is not None else None
    if function not in ("sin", "cos"):
        return None
    sixths = 6 * multiple + (3 if function == "cos" else 0)
    halves = {0: 0, 1: 1, 3: 2, 5: 1, 6: 0, 7: -1, 9: -2, 11: -1}.get(int(sixths.p) % 12)
    return fmpq(halves, 2) if sixths.q == 1 and halves is not None else None


def _rational(point: arb) -> fmpq | None:
    """An exact ball as a rational; None if it is too small to write out."""
    if not point.is_finite() or point.man_exp()[1] > _EXTREME_BITS:
        raise NotProvedError("a value is too large to bound")
    return None if point.man_exp()[1] < -_EXTREME_BITS else point.fmpq()


def middle(ball: arb) -> fmpq:
    return _rational(ball.mid()) or fmpq(0)


def ends(ball: arb) -> tuple[fmpq, fmpq]:
    centre, radius = _rational(ball.mid()), _rational(ball.rad())
    if centre is None or radius is None:
        radius = (radius or 0) + fmpq(2) ** (2 * PRECISION_BITS - _EXTREME_BITS)
    return (centre or fmpq(0)) - radius, (centre or fmpq(0)) + radius


def size(ball: arb) -> fmpq:
    """A bound on the absolute value."""
    return ends(ball.abs_upper())[1]


def between(low: fmpq, high: fmpq) -> arb:
    """A ball that holds the interval."""
    return arb(low).union(arb(high))
