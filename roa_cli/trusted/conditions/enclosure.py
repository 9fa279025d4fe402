"""Formulas as polynomials in z with an error bound: on a frame, or about the equilibrium."""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import fmpq

from roa_cli.errors import NotProvedError, require
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.ball_bounds import ball_range, largest_size, majorant
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    absolute,
    collect,
    constant_term,
    norm,
    short_above,
    substitute,
    terms,
    times,
    used_variables,
)
from roa_cli.trusted.conditions.branch import Branch
from roa_cli.trusted.conditions.cells import Term, difference

_KEPT_BITS = 80  # of an inexact polynomial: far past what a solver resolves
_HIGHEST_ERROR_DEGREE = 4
_LEAST_OVERHANG = fmpq(1, 1024)


@dataclass(frozen=True)
class Enclosure:
    """A quantity within `error` of `poly`, which is at most `size` itself."""

    poly: Poly
    error: Poly
    size: Poly

    def __add__(self, other: "Enclosure") -> "Enclosure":
        return Enclosure(self.poly + other.poly, self.error + other.error, self.size + other.size)

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        error = times(self.error, other.size + other.error) + times(other.error, self.size)
        return Enclosure(times(self.poly, other.poly), error, times(self.size, other.size))


class OnFrame:
    """Bounds hold point by point within the cell. A size is a number, and an error a polynomial."""

    def __init__(self, branch: Branch) -> None:
        self._branch, self._ring = branch, branch.ranges.ring
        self._states = len(branch.radius)
        self.terms: list[Enclosure] = []

    def __call__(self, formula: Poly) -> Enclosure:
        """A polynomial in the states, the perturbations and the terms so far."""
        first, table = self._branch.system.first_atom, self._branch.table
        used = sorted(i for i in used_variables(formula) if first <= i < table.inputs)
        require(not table.moving(formula), "a function stands outside its terms")
        if not used:
            return self._polynomial(formula, sized=False)
        total = self.number(fmpq(0))
        for powers, factor in collect(formula, used).items():
            value = self._polynomial(factor, sized=True)
            for index, power in zip(used, powers, strict=True):
                for _ in range(power):
                    value = self._tidy(value * self.terms[index - first])
            total += value
        return total

    def number(self, value: fmpq) -> Enclosure:
        zero = self._ring.constant(0)
        return Enclosure(zero + value, zero, zero + abs(value))

    def largest(self, bound: Poly) -> fmpq:
        """The most that an error can be."""
        return ball_range(bound, self._states)[1]

    def pointwise(self, error: Poly) -> Poly:
        """An error as a polynomial in z and d."""
        return error

    def _majorant(self, p: Poly) -> Poly:
        return self._ring.constant(majorant(p, self._states)(1))

    def _size(self, formula: Poly, poly: Poly, error: Poly) -> Poly:
        return error + max(map(abs, self._branch.ranges(formula)))

    def _polynomial(self, formula: Poly, sized: bool) -> Enclosure:
        """Errors in the coefficients and in the centre are bounded by the sums of sizes."""
        ranges, radius = self._branch.ranges, self._branch.radius
        middle, radii = ranges.rational(formula)
        poly, error = substitute(middle, ranges.inputs), self._ring.constant(0)
        if radii or any(radius):
            sizes = list(map(self._majorant, ranges.inputs))
            wider = [a + r for a, r in zip(sizes, radius, strict=False)] + sizes[len(radius) :]
            error = substitute(absolute(middle) + radii, wider) - substitute(
                absolute(middle), sizes
            )
        size = self._size(formula, poly, error) if sized else self._majorant(poly)
        return Enclosure(poly, error, size)

    def _tidy(self, value: Enclosure) -> Enclosure:
        if value.error.total_degree() <= _HIGHEST_ERROR_DEGREE:
            return value
        return Enclosure(value.poly, self._ring.constant(self.largest(value.error)), value.size)

    def shortened(self, value: Enclosure) -> Enclosure:
        """With digits that the error makes meaningless moved into it. Exact ones are kept."""
        if not value.error:
            return value
        poly, error = map(_short, (value.poly, value.error))
        lost = norm(poly - value.poly) + norm(error - value.error)
        return Enclosure(poly, error + short_above(lost), value.size + lost)

    def term(self, term: Term, v: Sequence[Enclosure]) -> Enclosure:
        """The true v lies in [-1, 1], where a = fit(v) +- remainder(v).

        Its polynomial lies within e of it, so both are in the box 1 + e, and the fit and the
        remainder differ between them by at most e times their slopes on that box.
        """
        require(not term.order, "a term's order must be 0, except about the equilibrium")
        wider = 1 + short_above(max(_LEAST_OVERHANG, *(self.largest(each.error) for each in v)))
        scaled = [wider * each for each in term.fit.context().gens()]

        def largest(p: Poly) -> fmpq:
            return short_above(largest_size(substitute(p, scaled), 1))

        polys = [each.poly for each in v]
        error = substitute(term.remainder, polys)
        for j, each in enumerate(v):
            if each.error:
                slopes = (largest(p.derivative(j)) for p in (term.fit, term.remainder))
                error += sum(slopes) * each.error
        size = self._ring.constant(largest(term.fit))
        return self._tidy(Enclosure(substitute(term.fit, polys), error, size))


class AboutEquilibrium(OnFrame):
    """Bounds are polynomials in R = |z|, written in the first variable, with no negative term.

    The constant term bounds the value at z = 0, and the rest bounds the change from there. Sums and
    products of such bounds are such bounds.
    """

    def largest(self, bound: Poly) -> fmpq:
        return norm(bound)

    def pointwise(self, error: Poly) -> Poly:
        return self._ring.constant(norm(error))

    def _majorant(self, p: Poly) -> Poly:
        r, found = self._ring.gens()[0], majorant(p, self._states).coeffs()
        return sum((c * r**k for k, c in enumerate(found)), 0 * r)

    def _size(self, formula: Poly, poly: Poly, error: Poly) -> Poly:
        return self._majorant(poly)

    def _tidy(self, value: Enclosure) -> Enclosure:
        return value

    def shortened(self, value: Enclosure) -> Enclosure:
        """Only beside an error of the first order, as a flat equilibrium can bear none."""
        if not constant_term(value.error.derivative(0)):
            return value
        poly = _short(value.poly)
        lost = self._majorant(poly - value.poly)
        return Enclosure(poly, value.error + lost, value.size + lost)

    def term(self, term: Term, v: Sequence[Enclosure]) -> Enclosure:
        """a = fit + h. By Taylor's theorem about a point m of the box, h is bounded by its lower
        terms at m and its remainder, in powers of the distance from m. So is its change.
        """
        polys, sizes = [each.poly for each in v], [self._majorant(each.poly) for each in v]
        wider = [size + each.error for size, each in zip(sizes, v, strict=True)]
        poly, bound = substitute(term.fit, polys), absolute(term.fit)
        error = substitute(bound, wider) - substitute(bound, sizes) + norm(term.remainder)
        if term.order:
            point = [max(min(constant_term(p), fmpq(1)), fmpq(-1)) for p in polys]
            distance = sum(
                self._majorant(each.poly - m) + each.error for each, m in zip(v, point, strict=True)
            )
            with functions.precise():
                lower = difference(term).lower_terms(point, term.order)
            power = self._ring.constant(1)
            error -= norm(term.remainder)
            for size in [*lower, norm(term.remainder)]:
                error, power = error + size * power, times(power, distance)
        elif not all(each.is_constant() for each in wider):
            raise NotProvedError("about the equilibrium, a term in the states needs an order")
        return Enclosure(poly, error, self._majorant(poly))


def _short(p: Poly) -> Poly:
    size = norm(p)
    unit = fmpq(2) ** (size.p.bit_length() - size.q.bit_length() - _KEPT_BITS)
    return p.context().from_dict({e: (value / unit).round() * unit for e, value in terms(p)})
