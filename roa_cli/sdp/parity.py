"""Sign symmetries: the flips of variables that leave a set of polynomials unchanged.

A monomial's parity is a bit mask. A flip leaves it unchanged when it flips an even number of its
odd variables, so the monomials that every symmetry leaves unchanged are those whose parity lies
in the span, modulo 2, of the parities that occur.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from roa_cli.trusted.arithmetic.polynomial import Exponent, Poly, terms

_NOISE_RATIO = 10**20  # a term this much smaller than another comes of rounding a constant


def _mask(exponent: Exponent) -> int:
    return sum((power & 1) << i for i, power in enumerate(exponent))


def _significant(p: Poly) -> list[Exponent]:
    found = terms(p)
    least = max((abs(value) for _, value in found), default=0) / _NOISE_RATIO
    return [exponent for exponent, value in found if abs(value) > least]


def _reduce(mask: int, span: Iterable[int]) -> int:
    for vector in span:
        mask = min(mask, mask ^ vector)
    return mask


@dataclass(frozen=True)
class Symmetry:
    span: tuple[int, ...]

    @classmethod
    def of(cls, scalars: Iterable[Poly], fields: Iterable[Sequence[Poly]] = ()) -> "Symmetry":
        """The flips that fix each scalar, and that flip a field's component with its variable."""
        masks = {_mask(exponent) for p in scalars for exponent in _significant(p)}
        for field in fields:
            masks |= {_mask(e) ^ (1 << i) for i, p in enumerate(field) for e in _significant(p)}
        return cls._spanning(masks)

    @classmethod
    def under(cls, flips: Sequence[int], variables: int) -> "Symmetry":
        """That of these flips, each with a bit for the variables that it negates."""
        masks = range(1 << variables)
        return cls._spanning(m for m in masks if not any((m & f).bit_count() % 2 for f in flips))

    @classmethod
    def _spanning(cls, masks: Iterable[int]) -> "Symmetry":
        span: list[int] = []
        for mask in sorted(masks):
            if rest := _reduce(mask, span):
                span = sorted([*span, rest], reverse=True)
        return cls(tuple(span))

    def shared_with(self, other: "Symmetry") -> "Symmetry":
        return self._spanning({*self.span, *other.span})

    @classmethod
    def none(cls, variables: int) -> "Symmetry":
        return cls(tuple(1 << i for i in reversed(range(variables))))

    def kind(self, exponent: Exponent) -> int:
        """Monomials of one kind change sign together. Kind 0 never does."""
        return _reduce(_mask(exponent), self.span)

    def kind_of_variable(self, index: int) -> int:
        return _reduce(1 << index, self.span)
