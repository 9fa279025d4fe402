"""Exact bounds on a polynomial over the unit domain.

The unit domain is the unit ball in the first `states` variables, and [-1, 1] in each other one.
"""

import heapq
from collections.abc import Sequence
from functools import lru_cache
from math import comb, factorial, prod

from flint import fmpq, fmpq_poly, fmpz, fmpz_mpoly_ctx

from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import (
    Exponent,
    Interval,
    Poly,
    constant_term,
    norm,
    pay,
    short_above,
    substitute,
    terms,
    used_variables,
)

# Bits kept below the largest coefficient. Monomial coefficients cancel by about 1.3 bits a degree.
_SPARE_BITS = 48
_MOST_SPLITS = 120
_TERM_PRICE = 1e-5


def root_above(value: fmpq) -> fmpq:
    """A rational just above the square root."""
    scale = fmpz(2) ** 64
    return fmpq((value.p * value.q * scale**2).isqrt() + 1, value.q * scale) if value else value


@lru_cache(maxsize=1 << 18)
def sphere_mean(exponent: Exponent, dimension: int) -> fmpq:
    """The mean of a monomial over the unit sphere in `dimension` variables."""
    if any(power % 2 for power in exponent):
        return fmpq(0)
    above = prod(prod(range(1, power, 2)) for power in exponent)
    return fmpq(above, prod(range(dimension, dimension + sum(exponent), 2)))


def _mean(exponent: Exponent, groups: Sequence[slice]) -> fmpq:
    parts = (exponent[group] for group in groups)
    return prod((sphere_mean(part, len(part) + 1) for part in parts), start=fmpq(1))


def _groups(p: Poly, states: int) -> list[slice]:
    return [slice(0, states), *(slice(i, i + 1) for i in range(states, p.context().nvars()))]


def largest_size(p: Poly, states: int) -> fmpq:
    """A bound on |p| over the unit domain.

    A ball in n variables is the shadow of the sphere in n + 1. There, the polynomials of degree D
    form a space of dimension K = C(n + D, n) + C(n + D - 1, n) whose reproducing kernel is K all
    along its diagonal, so max p^2 <= K E[p^2]. Over a product of balls the K multiply.
    """
    if p.is_constant():
        return norm(p)
    groups, items = _groups(p, states), terms(p)
    dimension = 1
    for group in groups:
        n, power = group.stop - group.start, max(sum(e[group]) for e, _ in items)
        dimension *= comb(n + power, n) + comb(n + power - 1, n)

    # Square short integers instead of p, and pay one unit a term for the difference.
    top = max(value.p.bit_length() - value.q.bit_length() for _, value in items)
    unit = fmpq(2) ** (top - _SPARE_BITS - 2 * int(p.total_degree()))
    by_parity: dict[Exponent, dict[Exponent, fmpz]] = {}  # unlike parities have mean product 0
    for exponent, value in items:
        by_parity.setdefault(tuple(k % 2 for k in exponent), {})[exponent] = (value / unit).floor()
    pairs, highest = sum(len(part) ** 2 for part in by_parity.values()), int(p.total_degree())
    # Only even exponents result, and the mean of each is a product as long as its degree.
    pay(pairs / 4, pairs, p.context().nvars(), highest, _SPARE_BITS + 4 * highest)
    integers = fmpz_mpoly_ctx.get(("v", p.context().nvars()), "lex")
    square = sum(integers.from_dict(part) ** 2 for part in by_parity.values())
    mean = sum((value * _mean(exponent, groups) for exponent, value in terms(square)), fmpq(0))
    return min(norm(p), (root_above(dimension * mean) + len(items)) * unit)


def lower_bound(p: Poly, states: int) -> fmpq:
    """A number that p never goes below on the unit domain. Sharp when p is nearly constant."""
    groups = _groups(p, states)
    mean = sum((value * _mean(exponent, groups) for exponent, value in terms(p)), fmpq(0))
    return max(mean - largest_size(p - mean, states), quick_range(p, states)[0])


def quick_range(p: Poly, states: int) -> tuple[fmpq, fmpq]:
    """An interval that holds p on the unit domain. Sharp when p is affine.

    It decides which walls a stored proof has, so its values must never change.
    """
    slopes, low, high = fmpq(0), constant_term(p), constant_term(p)
    squares = [fmpq(0)]  # the z_i^2 sum to at most 1, so only the extreme coefficients count
    for exponent, value in terms(p):
        if sum(exponent) == sum(exponent[:states]) == 1:
            slopes += value * value
        elif sum(exponent) == max(exponent[:states]) == 2:
            squares.append(value)
        elif any(exponent):
            odd = any(power % 2 for power in exponent)
            low += -abs(value) if odd else min(value, fmpq(0))
            high += abs(value) if odd else max(value, fmpq(0))
    return low + min(squares) - root_above(slopes), high + max(squares) + root_above(slopes)


def weight(exponent: Exponent, orders: Sequence[int]) -> fmpq:
    """On the unit domain, |monomial| <= N^weight, for N the sum of z_i^(2 k_i)."""
    return sum((fmpq(power, 2 * k) for power, k in zip(exponent, orders, strict=False)), fmpq(0))


def majorant(p: Poly, states: int) -> fmpq_poly:
    """A polynomial M whose term of each degree bounds that part of p: |p(z, d)| <= M(|z|).

    By Cauchy and Schwarz, a form is at most |z|^k times the root of the sum of its squared
    coefficients, each over its multinomial coefficient (Bombieri's norm).
    """
    squares: dict[tuple[int, Exponent], fmpq] = {}
    for exponent, value in terms(p):
        k = sum(exponent[:states])
        share = fmpq(prod(map(factorial, exponent[:states])), factorial(k))
        squares[k, exponent[states:]] = squares.get((k, exponent[states:]), 0) + value**2 * share
    found = [fmpq(0)] * (max(int(p.total_degree()), 0) + 1)
    for (k, _), square in squares.items():
        found[k] += short_above(root_above(square), 32)
    return fmpq_poly(found)


def ball_range(p: Poly, states: int) -> Interval:
    """An interval that holds p on the unit domain, by the better of two quick bounds."""
    (low, high), centre = quick_range(p, states), constant_term(p)
    spread = majorant(p - centre, states)(1)
    return max(low, centre - spread), min(high, centre + spread)


def box_range(p: Poly, box: Sequence[tuple[fmpq, fmpq]]) -> tuple[fmpq, fmpq]:
    """An interval that holds p on a box, with one side for each of its variables."""
    return _box_minimum(p, box), -_box_minimum(-p, box)


def _box_minimum(p: Poly, box: Sequence[tuple[fmpq, fmpq]]) -> fmpq:
    """Branch and bound: halve the cell with the lowest bound until that bound is nearly met."""
    variables = p.context().gens()
    cell = substitute(
        p, [(a + b) / 2 + (b - a) / 2 * v for (a, b), v in zip(box, variables, strict=True)]
    )
    cells, met = [(quick_range(cell, 1)[0], 0, cell)], constant_term(cell)
    for count in range(1, _MOST_SPLITS if p.total_degree() > 1 else 0):
        if met - cells[0][0] <= abs(met) / 64:
            break
        cell = heapq.heappop(cells)[2]
        work.spend(_TERM_PRICE * len(cell) * len(variables))
        axis = max(used_variables(cell), key=lambda i: norm(cell.derivative(i)))
        for side in (-1, 1):
            half = substitute(
                cell, [(v + side) / 2 if i == axis else v for i, v in enumerate(variables)]
            )
            met = min(met, constant_term(half))
            heapq.heappush(cells, (quick_range(half, 1)[0], side * count, half))
    return cells[0][0]
