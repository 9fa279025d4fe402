"""Fitting a polynomial to a term, and finding a remainder that the checker proves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache, reduce
from itertools import product

import numpy as np
from flint import fmpq, fmpz_poly
from numpy.polynomial import chebyshev
from scipy.linalg import lstsq

from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import (
    Array,
    Evaluator,
    Exponent,
    Interval,
    Poly,
    exact,
    ring,
    rounded,
    short_above,
    substitute,
    to_float,
)
from roa_cli.trusted.conditions.cells import Term, difference, function_of, is_proved

_FIT_NODES, _TEST_NODES = {1: 160, 2: 22}, {1: 801, 2: 49}  # a side, by the number of arguments
_LAWSON_STEPS = 5  # which bring a least-squares fit near the minimax one
# A remainder that shrinks towards the equilibrium stays below the field beside a small core. There
# it is this share of what it is at the end of the box.
_FLOOR = fmpq(1, 32)
# A fit on a thin slab may be this many times its own size elsewhere on the frame. The multipliers
# must cancel that, which takes the solver's digits.
_MOST_GROWTH = 200.0
_SPARE = {1: 1.06, 2: 1.5}  # on the sampled error: the less there is, the longer the proof takes
_TYPICAL_REACH = 0.7  # a region is mostly nearer the middle of a box than Chebyshev points are
_ROUNDING = 2.0**-44
_RETRIES, _RETRY_FACTOR = 14, 4
_STEP = 1e-100
_PRICE = 0.008  # nominal seconds, for a function of two arguments


@dataclass(frozen=True)
class Wish:
    """What a fit is to be."""

    steps: tuple[str, ...]
    box: tuple[Interval, ...]
    exponents: tuple[Exponent, ...]
    order: int = 0
    centred: tuple[bool, ...] = ()  # the arguments that are 0 at the equilibrium
    reach: tuple[tuple[float, float], ...] = ()  # of each argument on the whole frame


@dataclass(frozen=True)
class Fit:
    wish: Wish
    coefficients: Array  # of products of Chebyshev polynomials
    error: float  # the factor of the remainder's shape, as sampled; infinite if a value is missing
    typical: float  # the remainder's mean
    size: float


@lru_cache(maxsize=256)
def in_floats(steps: tuple[str, ...], arguments: int) -> Callable[[Array], Array]:
    function = function_of(steps, arguments)
    scope = function.scope
    atoms = [(functions.IN_FLOATS[a.function], Evaluator([a.argument])) for a in scope.atoms]
    last = Evaluator([function.value])

    @np.errstate(all="ignore")
    def at(s: Array) -> Array:
        values = np.empty((arguments + len(atoms), s.shape[1]), s.dtype)
        values[:arguments] = s
        for index, (apply, argument) in enumerate(atoms, arguments):
            values[index] = apply(argument(values)[0])
        return last(values)[0] + 0 * values.sum(axis=0)

    return at


@cache
def _grid(count: int, arguments: int) -> Array:
    return np.array(list(product(np.cos(np.linspace(0, np.pi, count)), repeat=arguments))).T


def _table(exponents: Sequence[Exponent], v: Array) -> Array:
    powers = np.array(exponents).T
    return reduce(
        np.multiply,
        (chebyshev.chebvander(x, k.max())[:, k] for x, k in zip(v, powers, strict=True)),
    )


def _home(wish: Wish) -> list[fmpq]:
    """The equilibrium in v, for the arguments that are centred on it."""
    pairs = zip(wish.box, wish.centred or [False] * len(wish.box), strict=True)
    return [(low + high) / (low - high) * int(centred) for (low, high), centred in pairs]


def _shape(wish: Wish) -> Poly:
    home, context = _home(wish), ring(len(wish.box))
    if wish.order or not all(wish.centred or [False]) or max(map(abs, home)) > 1:
        return context.constant(1)
    near = [rounded(to_float(each), 1.0, 10) for each in home]
    scales = [rounded(to_float(1 / (1 + abs(m)) ** 2), bits=6) for m in near]
    return (
        sum(k * (v - m) ** 2 for k, v, m in zip(scales, context.gens(), near, strict=True)) + _FLOOR
    )


def fitted(wish: Wish) -> Fit:
    """One that is remembered is paid for too, so that the region does not depend on that."""
    work.spend(_PRICE * (len(wish.box) > 1))
    return _fitted(wish)


@lru_cache(maxsize=4096)
@np.errstate(all="ignore")
def _fitted(wish: Wish) -> Fit:
    k, function = len(wish.box), in_floats(wish.steps, len(wish.box))
    low, high = np.array([[to_float(end) for end in side] for side in wish.box]).T[:, :, None]

    def values(v: Array) -> Array:
        return function((low + high) / 2 + (high - low) / 2 * v)

    def rows(v: Array) -> tuple[Array, Array]:
        """Scaled so that the remainder is a constant. At an order, they are of the slopes."""
        if not wish.order:
            shape = Evaluator([_shape(wish)])(v)[0]
            return _table(wish.exponents, v) / shape[:, None], values(v) / shape
        moved = np.hstack([v + 1j * _STEP * axis[:, None] for axis in np.eye(k)])
        return _table(wish.exponents, moved).imag / _STEP, values(moved).imag / _STEP

    dense = _grid(_TEST_NODES[k], k)
    (table, wanted), (tests, truths) = rows(_grid(_FIT_NODES[k], k)), rows(dense)
    size = float(abs(values(dense)).max())
    if not np.isfinite([size, wanted.sum(), truths.sum()]).all():
        return Fit(wish, np.zeros(len(wish.exponents)), math.inf, math.inf, size)
    far = np.zeros((0, len(wish.exponents)))
    if wish.reach and not wish.order:
        first, last = np.array(wish.reach).T[:, :, None]
        s = (first + last) / 2 + (last - first) / 2 * _grid(9, k)
        far = _table(wish.exponents, (2 * s - low - high) / (high - low)) / 9 ** (k / 2)
    weights, error = np.full(len(wanted), 1 / len(wanted)), 0.0
    for _ in range(_LAWSON_STEPS):
        roots = np.sqrt(weights)
        left = np.vstack([table * roots[:, None], far * error / (_MOST_GROWTH * size or 1.0)])
        right = np.append(wanted * roots, np.zeros(len(far)))
        found = lstsq(left, right, _ROUNDING, check_finite=False, lapack_driver="gelsy")[0]
        misses = abs(table @ found - wanted)
        if (error := float(misses.max())) <= _ROUNDING * size:
            break
        weights = weights * (misses / error + 0.3)
        weights /= weights.sum()
    misses = abs(tests @ found - truths).reshape(k if wish.order else 1, -1).sum(axis=0)
    error = float(misses.max()) + 256 * len(found) * _ROUNDING * size
    if wish.order:  # slopes leave the constant open
        home = np.array([[to_float(each)] for each in _home(wish)]).clip(-1, 1)
        found[0] += (values(home) - _table(wish.exponents, home) @ found).item()
    typical = float(Evaluator([_shape(wish)])(_TYPICAL_REACH * dense).mean())
    return Fit(wish, found, error, error * typical, size)


def polynomial_of(fit: Fit, bits: int = 44) -> Poly:
    """In v, with the coefficients rounded to so many bits of the term's size."""
    context = ring(len(fit.wish.box))
    polynomial = context.constant(0)
    for exponent, value in zip(fit.wish.exponents, fit.coefficients, strict=True):
        factors = (
            sum(int(c) * v**i for i, c in enumerate(fmpz_poly.chebyshev_t(k).coeffs()))
            for v, k in zip(context.gens(), exponent, strict=True)
        )
        polynomial += rounded(value, fit.size or 1.0, bits) * math.prod(factors)
    return polynomial


def is_dear(term: Term) -> bool:
    return len(term.box) > 1


def proved(fit: Fit, arguments: tuple[str, ...], hopeful: bool) -> Term | None:
    """The term, with a remainder that is proved; None if there is none.

    If `hopeful`, a remainder that is dear to prove is only sampled.
    """
    wish, error = fit.wish, fit.error
    if not math.isfinite(error):
        return None
    term = Term(arguments, wish.steps, wish.box, polynomial_of(fit), wish.order, _shape(wish))
    if wish.order > 1:
        term, error = _by_taylor(term, wish)
    for retry in range(_RETRIES):  # more than one is needed where a spike lies between the samples
        bound = short_above(exact(error * _SPARE[len(wish.box)] + 1e-200), 5) * _RETRY_FACTOR ** (
            retry * (retry + 1) // 2
        )
        term = replace(term, remainder=bound * _shape(wish))
        if (hopeful and is_dear(term)) or is_proved(term, afresh=True):
            return term
        if to_float(bound) > 1e6 * fit.size > 0:
            break
    return None


@functions.precise()
def _by_taylor(term: Term, wish: Wish) -> tuple[Term, float]:
    """At a flat equilibrium the lowest terms must be exact, so the fit is Taylor's polynomial."""
    home, context = _home(wish), term.fit.context()
    top = max(wish.order, *map(sum, wish.exponents))
    found, _ = difference(term).coefficients(home, fmpq(1), top, spread=False)
    halves, polynomial = [(high - low) / 2 for low, high in wish.box], {}
    for exponent, ball in found.items():
        scale = math.prod(map(pow, halves, exponent))
        value = functions.middle(ball) / scale if ball.is_finite() else fmpq(0)
        simple = fmpq(
            *Fraction(int(value.p), int(value.q)).limit_denominator(1 << 40).as_integer_ratio()
        )
        polynomial[exponent] = simple * scale
    shifted = [v - m for v, m in zip(context.gens(), home, strict=True)]
    term = replace(term, fit=substitute(context.from_dict(polynomial), shifted))
    points = product(*[[fmpq(i, 4) for i in range(-4, 5)]] * len(home))
    sizes = [difference(term).lower_terms(point, wish.order + 1)[-1] for point in points]
    return term, to_float(max(sizes)) + 1e-9 * to_float(
        max(map(abs, term.fit.coeffs()), default=fmpq(0))
    )
