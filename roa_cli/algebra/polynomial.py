"""Exact polynomials over the rationals (python-flint), and their fast evaluation in floats."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from numpy.typing import NDArray

Poly: TypeAlias = fmpq_mpoly
Exponent: TypeAlias = tuple[int, ...]
Array: TypeAlias = NDArray[Any]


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


def constant_term(p: Poly) -> fmpq:
    return p[(0,) * p.context().nvars()]


def norm(p: Poly) -> fmpq:
    """The sum of absolute coefficients: a bound on |p| where no variable exceeds 1 in size."""
    return sum(map(abs, p.coeffs()), fmpq(0))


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


def substitute(p: Poly, values: Sequence[Poly]) -> Poly:
    return p.compose(*values, ctx=values[0].context())


def about(p: Poly, origin: Sequence[fmpq]) -> Poly:
    """p with its first variables measured from `origin`."""
    values = list(p.context().gens())
    values[: len(origin)] = [v + c for v, c in zip(values, origin, strict=False)]
    return substitute(p, values)


def collect(p: Poly, variables: Sequence[int]) -> dict[Exponent, Poly]:
    """The coefficients of p, seen as a polynomial in some of its variables."""
    parts: dict[Exponent, dict[Exponent, fmpq]] = {}
    for exponent, value in terms(p):
        rest = tuple(0 if i in variables else power for i, power in enumerate(exponent))
        parts.setdefault(tuple(exponent[i] for i in variables), {})[rest] = value
    return {key: p.context().from_dict(part) for key, part in parts.items()}


def along(p: Poly, vector: Sequence[Poly]) -> Poly:
    """The derivative of p along a vector field in its first variables."""
    return sum((p.derivative(i) * f for i, f in enumerate(vector)), p.context().constant(0))


def squared_length(variables: Sequence[Poly]) -> Poly:
    return sum((v * v for v in variables[1:]), variables[0] ** 2)


def evaluate(p: Poly, values: Sequence[Any], number: Callable[[fmpq], Any]) -> Any:
    """The value of p in any arithmetic. `number` brings a rational into that arithmetic."""
    total = number(fmpq(0))
    for exponent, coefficient in terms(p):
        term = number(coefficient)
        for index, power in enumerate(exponent):
            for _ in range(power):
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
        for row, (parent, variable) in enumerate(self._steps, 1):
            np.multiply(monomials[parent], points[variable], out=monomials[row])
        return self._coefficients @ monomials
