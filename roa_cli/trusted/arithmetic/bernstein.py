"""Exact bounds on a polynomial over a box, which tighten as the box is halved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import comb, factorial, prod

import numpy as np
from flint import fmpq, fmpz

from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.ball_bounds import quick_range
from roa_cli.trusted.arithmetic.box_unions import Cells
from roa_cli.trusted.arithmetic.polynomial import (
    Array,
    Interval,
    Poly,
    constant_term,
    norm,
    ring,
    substitute,
    terms,
    used_variables,
)
from roa_cli.trusted.arithmetic.rational_intervals import multiplied, summed

_MOST_COEFFICIENTS = 130_000  # of a Bernstein form
_KEPT_BITS = 128
_PRODUCT_PRICE, _STEP_PRICE, _TERM_PRICE = 6e-8, 5e-5, 5e-6  # nominal seconds


@dataclass(frozen=True)
class Bernstein:
    """Whole numbers: the Bernstein coefficients of a positive multiple of p, or of less than that.

    The basis is never negative and sums to 1, so p lies above the least of them.
    """

    variables: tuple[int, ...]
    coefficients: Array

    @cached_property
    def ends(self) -> tuple[int, int]:
        return self.coefficients.min(), self.coefficients.max()

    def halved(self, variable: int, upper: bool) -> "Bernstein":
        """By de Casteljau's rule."""
        axis = self.variables.index(variable)
        rule = _halving(self.coefficients.shape[axis] - 1)
        found = _along(np.flip(rule) if upper else rule, self.coefficients, axis)
        return Bernstein(self.variables, found)


@dataclass(frozen=True)
class Centred:
    """The polynomial with each side scaled to [-1, 1], where it has too many for the other form."""

    variables: tuple[int, ...]
    poly: Poly

    @cached_property
    def ends(self) -> Interval:
        work.spend(_TERM_PRICE * len(self.poly) * (1 + len(self.variables) / 16))
        if self.poly.is_constant():
            return constant_term(self.poly), constant_term(self.poly)
        return quick_range(self.poly, 1)

    def halved(self, variable: int, upper: bool) -> "Centred":
        values, axis = list(self.poly.context().gens()), self.variables.index(variable)
        values[axis] = (values[axis] + (1 if upper else -1)) / 2
        return Centred(self.variables, substitute(self.poly, values))


@dataclass(frozen=True)
class InGrid:
    """Positive on a box whose image under z = matrix (x - centre) lies in the grid's cells."""

    grid: Cells
    matrix: Sequence[Sequence[fmpq]]
    centre: Sequence[fmpq]
    box: tuple[tuple[int, Interval], ...]  # each variable, and its side

    @property
    def variables(self) -> tuple[int, ...]:
        return tuple(variable for variable, _ in self.box)

    @cached_property
    def ends(self) -> tuple[int, int]:
        work.spend(2 * _STEP_PRICE)
        offsets = [(a - c, b - c) for (_, (a, b)), c in zip(self.box, self.centre, strict=True)]
        covered, met = self.grid.holds_exactly(
            [
                summed(multiplied([(k, k), side]) for k, side in zip(row, offsets, strict=True))
                for row in self.matrix
            ]
        )
        return 1 if covered else -1, 1 if met else -1

    def halved(self, variable: int, upper: bool) -> "InGrid":
        sides = (
            (i, (a, b) if i != variable else ((a + b) / 2, b) if upper else (a, (a + b) / 2))
            for i, (a, b) in self.box
        )
        return replace(self, box=tuple(sides))


def on_box(p: Poly, box: Mapping[int, Interval]) -> Bernstein | Centred:
    """`box` has a side for each variable of p. Stored proofs depend on the form that is chosen."""
    variables = tuple(sorted(used_variables(p)))
    small = ring(max(len(variables), 1))
    p = p.project_to_context(small, {old: new for new, old in enumerate(variables)})
    if not variables:
        return Centred((), p)
    sides = [(*box[i], v) for i, v in zip(variables, small.gens(), strict=True)]
    degrees = [int(k) for k in p.degrees()]
    if prod(k + 1 for k in degrees) > _MOST_COEFFICIENTS:
        return Centred(variables, substitute(p, [(a + b + (b - a) * v) / 2 for a, b, v in sides]))
    p = substitute(p, [a + (b - a) * v for a, b, v in sides])
    scale = fmpq(fmpz(2) ** _KEPT_BITS) / (norm(p) or 1)
    if p.total_degree() <= 2:  # then exactly, as a box may touch an invariant boundary
        scale = fmpq(1)
        for value in p.coeffs():
            scale *= (value * scale).q
    found = np.zeros([k + 1 for k in degrees], object)
    for exponent, value in terms(p):
        found[exponent] = int((value * scale).floor())  # no monomial is negative on the unit cube
    for axis, degree in enumerate(degrees):
        found = _along(_from_monomials(degree), found, axis)
    return Bernstein(variables, found)


def _along(matrix: Array, tensor: Array, axis: int) -> Array:
    work.spend(_STEP_PRICE + _PRODUCT_PRICE * tensor.size * (len(matrix) + 2))
    return np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)


@cache
def _from_monomials(degree: int) -> Array:
    steps = range(degree + 1)
    rows = [[comb(k, j) * factorial(j) * factorial(degree - j) for j in steps] for k in steps]
    return np.array(rows, object)


@cache
def _halving(degree: int) -> Array:
    steps = range(degree + 1)
    return np.array([[comb(k, j) << (degree - k) for j in steps] for k in steps], object)
