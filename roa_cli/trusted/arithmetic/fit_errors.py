"""Proving how far a function of one or two arguments is from a polynomial, on a whole box.

The box is subdivided. On each part, Taylor's theorem with Lagrange's remainder is evaluated in
ball arithmetic, so nothing between any points is missed.

Arb's series have one variable t. Two are packed into it as x = t^K and y = t^(K + 1): the term
x^i y^j becomes t^((i + j) K + j), which is its own while i + j < K, and else lies past t^(K^2).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from math import comb, prod

from flint import arb, arb_series, fmpq

from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.ball_bounds import quick_range
from roa_cli.trusted.arithmetic.orthonormal import exponents
from roa_cli.trusted.arithmetic.polynomial import Exponent, Interval, Poly, terms

_TAYLOR_DEGREE = {1: 9, 2: 6}  # by the number of arguments
_SMALLEST_PART = fmpq(1, 2**48)  # of the box's side
_PART_PRICE, _TERM_PRICE = 2e-4, 1e-5


@dataclass(frozen=True)
class Difference:
    """h(v) = a(s) - fit(v), where s runs over the box as each v runs over [-1, 1]."""

    # The series of a, and whether a kink may lie within the balls. Not finite unless a is defined.
    function: Callable[[list[arb_series]], tuple[arb_series, bool]]
    box: Sequence[Interval]
    fit: Poly

    def is_within(self, order: int, remainder: Poly) -> bool:
        """Whether h's Taylor coefficients of this order sum, in size, to at most the remainder."""
        k, top = len(self.box), max(_TAYLOR_DEGREE[len(self.box)], order + 2)
        waiting = [((fmpq(0),) * k, fmpq(1))]
        while waiting:
            centre, step = waiting.pop()
            work.spend(
                _PART_PRICE + _TERM_PRICE * len(self.fit) * (1 + int(self.fit.total_degree()) / 8)
            )
            fit, allowed = (_shifted(p, centre, step) for p in (self.fit, remainder))
            wide, kinked = self.coefficients(centre, step, top, spread=True)
            near, _ = self.coefficients(centre, step, top, spread=False)
            least, most = (arb(end * step**order) for end in quick_range(allowed, 1))
            polynomial = {e: arb(value) for e, value in terms(fit)}
            for last in (order, 1) if kinked else (top, order):
                found = {e: wide[e] if sum(e) == last else near[e] for e in exponents(k, last)}
                size = sum(
                    comb(sum(e), order) * abs(found.get(e, 0) - polynomial.get(e, 0))
                    for e in found.keys() | polynomial.keys()
                )
                if order <= last and not (kinked and last > 1) and size <= least:
                    break
            else:
                here = sum(abs(near[e] - polynomial.get(e, 0)) for e in near if sum(e) == order)
                if here > most or not near[(0,) * k].is_finite() or step < _SMALLEST_PART:
                    return False
                halves = product(*[(c - step / 2, c + step / 2) for c in centre])
                waiting += [(half, step / 2) for half in halves]
        return True

    def lower_terms(self, point: Sequence[fmpq], order: int) -> list[fmpq]:
        """For each degree below `order`, the summed sizes of h's Taylor coefficients at a point."""
        found, _ = self.coefficients(point, fmpq(1), order, spread=False)
        fit, sizes = _shifted(self.fit, point, fmpq(1)), [fmpq(0)] * order
        for e in exponents(len(point), order - 1):
            low, high = functions.ends(found[e])
            sizes[sum(e)] += max(abs(low - fit[e]), abs(high - fit[e]))
        return sizes

    def coefficients(
        self, centre: Sequence[fmpq], step: fmpq, top: int, spread: bool
    ) -> tuple[dict[Exponent, arb], bool]:
        """Those of a in (v - centre) / step, at the centre; or anywhere within `step` of it."""
        k = len(centre)
        stride = top + 1 if k > 1 else 1
        arguments, scales = [], []
        for j, ((low, high), c) in enumerate(zip(self.box, centre, strict=True)):
            scales.append(step * (high - low) / 2)
            s, reach = (low + high + c * (high - low)) / 2, scales[-1] * int(spread)
            start = functions.between(s - reach, s + reach)
            # A power of two keeps the coefficients near 1, and exact where they can be.
            unit = fmpq(2) ** (scales[-1].p.bit_length() - scales[-1].q.bit_length())
            scales[-1] /= unit
            steps = [start, *[0] * (stride + j - 1), unit]
            arguments.append(arb_series(steps, prec=(top + 1) * stride))
        series, kinked = self.function(arguments)
        return {
            e: functions.coefficient(series, sum(e) * stride + sum(e[1:]))
            * prod(map(pow, scales, e))
            for e in exponents(k, top)
        }, kinked


def _shifted(p: Poly, centre: Sequence[fmpq], step: fmpq) -> Poly:
    return p.compose(*(c + step * v for c, v in zip(centre, p.context().gens(), strict=True)))
