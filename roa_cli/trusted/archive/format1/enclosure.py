"""Polynomials with an error bound, and the enclosure of a function in one.

An Enclosure stands for a quantity within `error` of its polynomial, where no variable exceeds 1 in
size. The arithmetic is valid for two norms of the difference r:

    sup |r|                                 used on the frame of a piece;
    sup |r(0)| + sup |r(z) - r(0)| / |z|    used about the equilibrium, for the core.

Both are submultiplicative, and neither exceeds a polynomial's sum of absolute coefficients.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from flint import arb, arb_series, fmpq

from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Poly, norm, terms, times
from roa_cli.trusted.format.json_entries import HIGHEST_DEGREE, Entry

_KEPT_BITS = 128
_CELLS = 192
_NEAR_CELLS = 6  # closer than this to the equilibrium, dividing by the distance loses too much
_TAYLOR_TERMS = 7
_PRICE = 4e-3  # nominal seconds a coefficient


@dataclass(frozen=True)
class Enclosure:
    poly: Poly
    error: fmpq = field(default_factory=fmpq)

    def __add__(self, other: "Enclosure") -> "Enclosure":
        return Enclosure(self.poly + other.poly, self.error + other.error)

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        error = self.error * other.error
        if self.error:
            error += self.error * norm(other.poly)
        if other.error:
            error += other.error * norm(self.poly)
        return Enclosure(times(self.poly, other.poly), error)

    def shortened(self) -> "Enclosure":
        """With digits that the error makes meaningless moved into it. Exact ones are kept."""
        size = norm(self.poly) + self.error
        if not self.error:
            return self
        unit = fmpq(2) ** (size.p.bit_length() - size.q.bit_length() - _KEPT_BITS)
        short = self.poly.context().from_dict(
            {exponent: (value / unit).round() * unit for exponent, value in terms(self.poly)}
        )
        return Enclosure(short, ((self.error + norm(self.poly - short)) / unit).ceil() * unit)


@dataclass(frozen=True)
class Approximation:
    """The claim g(s) - p(s) = g(s0) - p(s0) + w (s - s0) with |w| <= remainder.

    s0 is the argument at the equilibrium, and p has `coefficients` in powers of s - centre.
    """

    centre: fmpq
    coefficients: tuple[fmpq, ...]
    remainder: fmpq

    def at(self, s: Any, number: Any) -> Any:
        shifted, total = s + number(-self.centre), number(fmpq(0))
        for value in reversed(self.coefficients):
            total = total * shifted + number(value)
        return total


@lru_cache(maxsize=256)
@functions.precise()
def remainder_bounds(
    function: str,
    approximation: Approximation,
    span: tuple[fmpq, fmpq],
    equilibrium: tuple[fmpq, fmpq],
) -> tuple[fmpq, fmpq] | None:
    """Bounds on |h(s0)| and |h(s) - h(s0)| / |s - s0|, for h = g - p. None if there are none.

    s ranges over `span`, and s0 over `anchor`, which lies in it. Near s0 the quotient is a value
    of h', by the mean value theorem; further off it is bounded as it stands.
    """

    def on(low: fmpq, high: fmpq) -> tuple[arb, arb]:
        """Balls for h and h' on an interval, by Taylor's theorem about its middle."""
        found = []
        for point in (arb((low + high) / 2), functions.between(low, high)):
            s = arb_series([point, 1], prec=_TAYLOR_TERMS + 1)
            found.append(functions.in_balls(function, s) - approximation.at(s, arb))
        step = functions.between((low - high) / 2, (high - low) / 2)
        value = slope = arb(0)
        for k in reversed(range(_TAYLOR_TERMS + 1)):
            c = functions.coefficient(found[k == _TAYLOR_TERMS], k)
            value, slope = value * step + c, slope * step + k * c if k else slope
        return value, slope

    work.spend(_PRICE * (len(approximation.coefficients) + 20))
    width = (span[1] - span[0]) / _CELLS
    cells = [(span[0] + i * width, span[0] + (i + 1) * width) for i in range(_CELLS)]
    balls = [on(*cell) for cell in cells]
    distances = [max(low - equilibrium[1], equilibrium[0] - high) for low, high in cells]
    if equilibrium[1] - equilibrium[0] <= width:
        offset = on(*equilibrium)[0]
    else:
        touching = [ball for (ball, _), far in zip(balls, distances, strict=True) if far <= 0]
        offset = touching[0]
        for ball in touching:
            offset = offset.union(ball)
    quotients = [
        slope if far <= _NEAR_CELLS * width else (value - offset) / far
        for (value, slope), far in zip(balls, distances, strict=True)
    ]
    if not all(ball.is_finite() for ball in [offset, *quotients]):
        return None
    return functions.size(offset), max(map(functions.size, quotients))


def approximations(node: Entry) -> dict[int, Approximation]:
    """By atom, from a certificate."""
    return {
        each["atom"].whole(0, 1 << 16): Approximation(
            each["centre"].rational(),
            each["coefficients"].vector(most=HIGHEST_DEGREE),
            each["remainder"].rational(),
        )
        for each in node.items(most=1024)
    }
