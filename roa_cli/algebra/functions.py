"""The elementary functions, in floats and in ball arithmetic (Arb), which bounds its own error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import arb, arb_series, ctx, fmpq

from roa_cli.host import Borrowed

PI = "pi"
RECIPROCAL = "reciprocal"
NAMED = ("sin", "cos", "exp", "tanh", "sqrt", "log")

IN_FLOATS: dict[str, Callable[[Any], Any]] = {
    PI: lambda zero: zero + np.pi,
    RECIPROCAL: np.reciprocal,
    **{name: getattr(np, name) for name in NAMED},
}

# Far below any solver residual, so that the width of a constant never costs volume.
PRECISION_BITS = 192


_LONGEST_SERIES = 1024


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
    """Apply a function to a ball or to a power series of balls. Not finite where undefined."""
    if function == PI:
        return argument * 0 + arb.pi()
    if isinstance(argument, arb_series):
        if not is_smooth(function, coefficient(argument, 0)):
            return arb_series([arb.nan()] * argument.prec, prec=argument.prec)
        if function == "tanh":
            return _tanh(argument)
    return 1 / argument if function == RECIPROCAL else getattr(argument, function)()


def _tanh(series: arb_series) -> arb_series:
    """Arb's series lack tanh. Each pass through y' = (1 - y^2) s' gains one term."""
    start = coefficient(series, 0).tanh()
    y = arb_series([start], prec=1)
    for _ in range(series.prec - 1):
        y = ((1 - y * y) * series.derivative()).integral() + start
    return y


def is_smooth(function: str, argument: arb) -> bool:
    """Whether the ball is certainly clear of the function's poles and branch points."""
    if function in ("sqrt", "log"):
        return bool(argument > 0)
    return bool(argument.is_finite() and (function != RECIPROCAL or argument > 0 or argument < 0))


def coefficient(series: arb_series, power: int) -> arb:
    """One coefficient. Arb drops trailing zeros, which must not be confused with lost terms."""
    if power >= series.prec:
        return arb.nan()
    coefficients = series.coeffs()
    return coefficients[power] if power < len(coefficients) else arb(0)


def rational_value(function: str, argument: fmpq) -> fmpq | None:
    """The function's value at a rational, if that is rational."""
    if function == RECIPROCAL:
        return 1 / argument if argument else None
    if function == "sqrt" and argument >= 0:
        root = fmpq(argument.p.isqrt(), argument.q.isqrt())
        return root if root * root == argument else None
    if function == "log":
        return fmpq(0) if argument == 1 else None
    known = {"sin": 0, "tanh": 0, "cos": 1, "exp": 1}
    return fmpq(known[function]) if argument == 0 and function in known else None


def value_at_multiple_of_pi(function: str, multiple: fmpq) -> fmpq | None:
    """sin or cos of a rational multiple of pi, if that is rational (Niven's theorem)."""
    if function not in ("sin", "cos"):
        return None
    sixths = 6 * multiple + (3 if function == "cos" else 0)
    halves = {0: 0, 1: 1, 3: 2, 5: 1, 6: 0, 7: -1, 9: -2, 11: -1}.get(int(sixths.p) % 12)
    return fmpq(halves, 2) if sixths.q == 1 and halves is not None else None


def middle(ball: arb) -> fmpq:
    return ball.mid().fmpq()


def radius(ball: arb) -> fmpq:
    return ball.rad().fmpq()


def ends(ball: arb) -> tuple[fmpq, fmpq]:
    return middle(ball) - radius(ball), middle(ball) + radius(ball)


def between(low: fmpq, high: fmpq) -> arb:
    """A ball that holds the interval."""
    return arb(low).union(arb(high))
