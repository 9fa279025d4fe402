"""Exact polynomials over the rationals (python-flint), and their fast evaluation in floats."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from numpy.typing import NDArray

from roa_cli.trusted.arithmetic import work

Poly: TypeAlias = fmpq_mpoly
Exponent: TypeAlias = tuple[int, ...]
Array: TypeAlias = NDArray[Any]
Interval: TypeAlias = tuple[fmpq, fmpq]

# Nominal seconds: for a pair of terms with one-word coefficients, and for each term that results,
# which is then walked over in Python. The price of a word keeps memory within about a gigabyte.
_PAIR_PRICE, _TERM_PRICE, _WORD_PRICE = 2e-9, 4e-6, 2e-7


_FEW_POINTS = 256  # with fewer, a step's overhead outweighs its arithmetic


def ring(variables: int) -> fmpq_mpoly_ctx:
    return fmpq_mpoly_ctx.get(("v", variables), "lex")


def terms(p: Poly) -> list[tuple[Exponent, fmpq]]:
    return [(tuple(map(int, exponent)), value) for exponent, value in p.terms()]


def exact(value: float) -> fmpq:
    """The rational that a float stands for."""
    return fmpq(*float(value).as_integer_ratio())


def to_float(value: fmpq) -> float:
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def rounded(value: float, scale: float | None = None, bits: int = 20) -> fmpq:
    """A short binary fraction within 2^-bits of `value`, relative to `scale` or to itself."""
    unit = fmpq(2) ** (math.frexp(value if scale is None else scale)[1] - bits)
    return (exact(value) / unit + fmpq(1, 2)).floor() * unit


def short_above(value: fmpq, digits: int = 12) -> fmpq:
    """A short binary fraction that is at least `value`, with this many significant bits."""
    unit = fmpq(2) ** (value.p.bit_length() - value.q.bit_length() - digits)
    return (value / unit).ceil() * unit


def constant_term(p: Poly) -> fmpq:
    return p[(0,) * p.context().nvars()]


def norm(p: Poly) -> fmpq:
    """The sum of absolute coefficients: a bound on |p| where no variable exceeds 1 in size."""
    return sum(map(abs, p.coeffs()), fmpq(0))


def absolute(p: Poly) -> Poly:
    return p.context().from_dict({exponent: abs(value) for exponent, value in p.terms()})


def degree(p: Poly, variables: Iterable[int]) -> int:
    """The total degree in some of the variables; 0 for the zero polynomial."""
    chosen = list(variables)
    if len(chosen) == p.context().nvars():
        return max(int(p.total_degree()), 0)
    return max((sum(int(e[i]) for i in chosen) for e in p.monoms()), default=0)


def used_variables(p: Poly) -> set[int]:
    return {i for i, power in enumerate(p.degrees()) if power > 0}


def resized(p: Poly, variables: int) -> Poly:
    """The same polynomial with unused variables added or removed at the end."""
    if any(i >= variables for i in used_variables(p)):
        raise ValueError("a variable in use cannot be removed")
    return p.project_to_context(ring(variables))


def bits(p: Poly) -> int:
    return max((value.height_bits() for value in p.coeffs()), default=0)


def pay(pairs: float, most_terms: float, variables: int, top: int, length: float) -> None:
    """Pay for products of terms, whose sum has this degree and coefficients of `length` bits."""
    count, words = min(most_terms, math.comb(variables + max(top, 0), variables)), 1 + length / 64
    each = _TERM_PRICE * (1 + variables / 8) + _WORD_PRICE * words
    work.spend(float(min(pairs, 1e30)) * _PAIR_PRICE * words**1.5 + float(min(count, 1e30)) * each)


def times(p: Poly, q: Poly) -> Poly:
    """The product, paid for first."""
    if work.is_limited():
        pairs, top = len(p) * len(q), int(p.total_degree() + q.total_degree())
        pay(pairs, pairs, len(used_variables(p) | used_variables(q)), top, bits(p) + bits(q))
    return p * q


def ratio(p: Poly, q: Poly) -> fmpq | None:
    """The number k with p = k q, if there is one and neither is 0."""
    if not q or len(p) != len(q):
        return None
    k = p.leading_coefficient() / q.leading_coefficient()
    return k if p == k * q else None


def substitute(p: Poly, values: Sequence[Poly]) -> Poly:
    if work.is_limited():
        used = {i: values[i] for i in used_variables(p)}
        sizes = [(i, int(v.total_degree()), len(v)) for i, v in used.items() if v]
        powers = [[(int(e[i]), top, length) for i, top, length in sizes] for e in p.monoms()]
        top = max((sum(k * top for k, top, _ in each) for each in powers), default=0)
        variables = len(set().union(*map(used_variables, used.values())))
        dense = math.comb(variables + top, top)
        counts = [
            min(math.prod(math.comb(length + k - 1, k) for k, _, length in each), dense)
            for each in powers
        ]
        length = bits(p) + int(p.total_degree()) * max(map(bits, used.values()), default=0)
        pay(sum(counts), sum(counts), variables, top, max(length, 0))
    return p.compose(*values, ctx=values[0].context())


def about(p: Poly, origin: Sequence[fmpq]) -> Poly:
    """p with its first variables measured from `origin`."""
    values = list(p.context().gens())
    values[: len(origin)] = [v + c for v, c in zip(values, origin, strict=False)]
    return substitute(p, values)


def collect(p: Poly, variables: Sequence[int]) -> dict[Exponent, Poly]:
    """The coefficients of p, seen as a polynomial in some of its variables."""
    parts: dict[Exponent, dict[Exponent, fmpq]] = {}
    chosen = set(variables)
    for exponent, value in terms(p):
        rest = tuple(0 if i in chosen else power for i, power in enumerate(exponent))
        parts.setdefault(tuple(exponent[i] for i in variables), {})[rest] = value
    return {key: p.context().from_dict(part) for key, part in parts.items()}


def along(p: Poly, vector: Sequence[Poly]) -> Poly:
    """The derivative of p along a vector field in its first variables."""
    return sum(
        (times(p.derivative(i), f) for i, f in enumerate(vector) if f), p.context().constant(0)
    )


def squared_length(variables: Sequence[Poly]) -> Poly:
    return sum((times(v, v) for v in variables), 0 * variables[0])


def evaluate(
    p: Poly, values: Sequence[Any] | Mapping[int, Any], number: Callable[[fmpq], Any]
) -> Any:
    """The value of p in any arithmetic. `number` brings a rational into that arithmetic."""
    work.spend(_TERM_PRICE * len(p) * (1 + max(int(p.total_degree()), 0)))
    total, used = number(fmpq(0)), sorted(used_variables(p))
    for exponent, coefficient in p.terms():
        term = number(coefficient)
        for index in used:
            for _ in range(exponent[index]):
                term = term * values[index]
        total = total + term
    return total


class Evaluator:
    """Evaluates polynomials of modest degree at many points in floats, sharing their monomials."""

    def __init__(self, polynomials: Sequence[Poly]) -> None:
        self._rows: dict[Exponent, int] = {(): 0}
        self._steps: list[tuple[int, int]] = []  # each monomial is an earlier one times a variable
        entries = [
            (i, self._row(exponent), to_float(value))
            for i, p in enumerate(polynomials)
            for exponent, value in terms(p)
        ]
        self._coefficients = np.zeros((len(polynomials), len(self._rows)))
        for i, row, value in entries:
            self._coefficients[i, row] = value
        by_degree: dict[int, list[tuple[int, int, int]]] = {}
        for factors, row in list(self._rows.items())[1:]:
            by_degree.setdefault(len(factors), []).append((row, *self._steps[row - 1]))
        self._levels = [np.array(by_degree[k]).T for k in sorted(by_degree)]

    def _row(self, exponent: Exponent) -> int:
        factors = tuple(i for i, power in enumerate(exponent) for _ in range(power))
        for length in range(1, len(factors) + 1):
            if factors[:length] not in self._rows:
                self._steps.append((self._rows[factors[: length - 1]], factors[length - 1]))
                self._rows[factors[:length]] = len(self._rows)
        return self._rows[factors]

    def __call__(self, points: Array) -> Array:
        """Map (variables, points) to (polynomials, points). Unused last variables may be absent."""
        count = points.shape[1]
        batch = max(256, (1 << 22) // len(self._rows))
        if count > batch:
            return np.hstack([self(points[:, i : i + batch]) for i in range(0, count, batch)])
        monomials = np.empty((len(self._rows), count), np.result_type(points, float))
        monomials[0] = 1
        if count < _FEW_POINTS and len(self._steps) > 6 * len(self._levels):
            for rows, parents, variables in self._levels:
                monomials[rows] = monomials[parents] * points[variables]
        else:
            for row, (parent, variable) in enumerate(self._steps, 1):
                np.multiply(monomials[parent], points[variable], out=monomials[row])
        return self._coefficients @ monomials
