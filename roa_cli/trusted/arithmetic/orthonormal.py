"""Polynomials orthonormal on the unit domain, in floats and exactly.

On the ball the weight is (1 - |z|^2)^(-1/2). The member with exponent e is the product over j of

    r_j^(e_j) C(e_j, lambda_j; z_j / r_j),    r_j^2 = 1 - z_1^2 - ... - z_(j-1)^2,

with monic Gegenbauer polynomials C and lambda_j = e_(j+1) + ... + e_n + (n - j) / 2. It has the
parity of z^e, and is z^e plus monomials that come earlier in `graded` order. Each variable past
the ball's is a ball of its own, which gives Chebyshev polynomials.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import Array, Exponent, Poly, ring, terms, to_float

_TERM_PRICE = 5e-8  # nominal seconds


def graded(exponent: Exponent) -> tuple[int, Exponent]:
    return sum(exponent), exponent[::-1]


@lru_cache(maxsize=128)
def exponents(variables: int, degree: int) -> tuple[Exponent, ...]:
    """All exponents up to a total degree, in graded order."""
    found = (
        tuple(choice.count(i) for i in range(variables))
        for choice in combinations_with_replacement(range(variables + 1), max(degree, 0))
    )
    return tuple(sorted(found, key=graded)) if degree >= 0 else ()


@cache
def factors(exponent: Exponent, states: int) -> tuple[tuple[int, int, int], ...]:
    """Each factor's variable, degree and 2 lambda."""
    return tuple(
        (j, power, 2 * sum(exponent[j + 1 : states]) + max(states - 1 - j, 0))
        for j, power in enumerate(exponent)
    )


@cache
def _beta(k: int, twice: int) -> fmpq:
    """The coefficient in C(k + 1) = t C(k) - beta C(k - 1), for lambda = twice / 2."""
    if k == 1:
        return fmpq(1, 2 + twice)
    return fmpq(k * (k + twice - 1), (2 * k + twice) * (2 * k + twice - 2))


@cache
def float_beta(k: int, twice: int) -> float:
    return to_float(_beta(k, twice))


@cache
def normaliser(exponent: Exponent, states: int) -> float:
    """The factor that gives the monic member a mean square of 1."""
    square = fmpq(1)
    for j, power, twice in factors(exponent, states):
        square *= math.prod(_beta(k, twice) for k in range(1, power + 1))
        steps = range(max(states - 1 - j, 0), twice, 2)
        square *= math.prod(fmpq(step + 1, step + 2) for step in steps)
    return 1 / math.sqrt(to_float(square))


class _Recurrence:
    """The factors of the members, for variables that are arrays or exact polynomials."""

    def __init__(
        self, variables: Sequence[Any], states: int, beta: Callable[[int, int], Any]
    ) -> None:
        self._variables, self._states, self._beta = variables, states, beta
        self._radii = [1]
        for j in range(1, len(variables)):
            self._radii.append(self._radii[-1] - variables[j - 1] ** 2 if j < states else 1)
        self._known: dict[tuple[int, int], list[Any]] = {}

    def factors(self, exponent: Exponent) -> Iterator[Any]:
        for j, power, twice in factors(exponent, self._states):
            if power:
                known = self._known.setdefault((j, twice), [1, self._variables[j]])
                for k in range(len(known) - 1, power):
                    fall = self._beta(k, twice) * self._radii[j] * known[k - 1]
                    known.append(self._variables[j] * known[k] - fall)
                yield known[power]


def values(members: Sequence[Exponent], states: int, points: Array) -> Array:
    """The orthonormal members at points, mapping (variables, points) to (members, points)."""
    recurrence = _Recurrence(list(points), states, float_beta)
    table = np.empty((len(members), points.shape[1]), points.dtype)
    for row, exponent in zip(table, members, strict=True):
        found = recurrence.factors(exponent)
        np.multiply(next(found, 1.0), normaliser(exponent, states), out=row)
        for factor in found:
            row *= factor
    return table


@cache
def _exact_recurrence(variables: int, states: int) -> _Recurrence:
    return _Recurrence(ring(variables).gens(), states, _beta)


@lru_cache(maxsize=1 << 14)
def monic(exponent: Exponent, states: int) -> Poly:
    """One member exactly, before it is normalised."""
    found = _exact_recurrence(len(exponent), states).factors(exponent)
    return math.prod(found, start=ring(len(exponent)).constant(1))


class Expansion:
    """A polynomial on the ball in the orthonormal basis, where floats do not cancel."""

    def __init__(self, p: Poly) -> None:
        self._states = p.context().nvars()
        found: dict[Exponent, float] = {}
        while p:
            top = max(sum(map(int, exponent)) for exponent in p.monoms())
            layer = {e for e, _ in terms(p) if sum(e) == top}
            while layer:
                exponent = max(layer, key=graded)
                layer.remove(exponent)
                if value := p[exponent]:
                    work.spend(_TERM_PRICE * (len(p) + self._states * top**2))
                    member = monic(exponent, self._states)
                    found[exponent] = to_float(value) / normaliser(exponent, self._states)
                    p = p - value * member
                    layer.update(e for e, _ in terms(member) if sum(e) == top and e != exponent)
        self.members = list(found)
        self.coefficients = np.array(list(found.values()))
        self.degree = max(map(sum, found), default=0)
        kernel = 2 * math.comb(self._states + self.degree, self.degree)
        self.size = math.sqrt(kernel) * math.hypot(*self.coefficients)  # bounds |p| on the ball

    def __call__(self, points: Array) -> Array:
        batch = max(256, (1 << 21) // max(len(self.members), 1))
        return np.concatenate(
            [
                self.coefficients @ values(self.members, self._states, points[:, i : i + batch])
                for i in range(0, max(points.shape[1], 1), batch)
            ]
        )
