"""A polynomial of polynomials, to within a tiny bound, without the terms that are tinier still.

A map's u(f(z)) has the product of their degrees, and nearly all of its terms are negligible. So
Horner's rule is run in fixed point, where they round to nothing, and each rounding is counted.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import fmpq, fmpz, fmpz_mpoly, fmpz_mpoly_ctx

from roa_cli.trusted.arithmetic.ball_bounds import majorant
from roa_cli.trusted.arithmetic.polynomial import Exponent, Poly, pay, short_above, terms

_BITS = 64
_DROPPED = fmpq(1, 2**30)  # in all: the highest terms of the result, up to this sum of sizes


@dataclass(frozen=True)
class _Fixed:
    """A quantity within `error` of poly / 2^_BITS on the unit domain, and at most `size`."""

    poly: fmpz_mpoly
    error: fmpq
    size: fmpq


def composed(p: Poly, values: Sequence[Poly], states: int) -> tuple[Poly, fmpq]:
    """A polynomial, and how far p(values) may be from it on the unit domain."""
    context, unit = values[0].context(), fmpz(2) ** _BITS
    integers = fmpz_mpoly_ctx.get(("v", context.nvars()), "lex")

    def fixed(q: Poly, size: fmpq) -> _Fixed:
        whole = integers.from_dict({e: (value * unit).floor() for e, value in q.terms()})
        return _Fixed(whole, fmpq(len(q), unit), size)

    factors = [fixed(q, majorant(q, states)(1)) for q in values]

    def horner(items: list[tuple[Exponent, fmpq]], axis: int) -> _Fixed:
        if axis == len(factors) or not items:
            value = sum((value for _, value in items), fmpq(0))
            return fixed(context.constant(value), abs(value))
        top, factor = max(e[axis] for e, _ in items), factors[axis]
        total = horner([item for item in items if item[0][axis] == top], axis + 1)
        for power in reversed(range(top)):
            pairs, degree = (
                len(total.poly) * len(factor.poly),
                total.poly.total_degree() + factor.poly.total_degree(),
            )
            pay(
                pairs,
                pairs / 64,
                context.nvars(),
                int(degree),
                2 * _BITS + total.size.floor().bit_length(),
            )
            product = total.poly * factor.poly
            rest = horner([item for item in items if item[0][axis] == power], axis + 1)
            error = total.error * (factor.size + factor.error) + total.size * factor.error
            total = _Fixed(
                product // unit + rest.poly,  # which moves each term by less than one unit
                short_above(error + fmpq(len(product), unit) + rest.error),
                short_above(total.size * factor.size + rest.size),
            )
        return total

    found = horner(terms(p), 0)
    kept, dropped = sorted(terms(found.poly), key=lambda term: sum(term[0])), fmpz(0)
    while kept and dropped + abs(kept[-1][1]) <= _DROPPED * unit:
        dropped += abs(kept.pop()[1])
    return context.from_dict(dict(kept)) / unit, found.error + fmpq(dropped, unit)
