"""Sign symmetries: the flips of variables that leave a set of polynomials unchanged.

A monomial's parity is a bit mask. A flip leaves it unchanged when it flips an even number of its
odd variables, so the monomials that every symmetry leaves unchanged are those whose parity lies
in the span, modulo 2, of the parities that occur.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from roa_cli.algebra.polynomial import Exponent, Poly, terms


def _mask(exponent: Exponent) -> int:
    return sum((power & 1) << i for i, power in enumerate(exponent))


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
        masks = {_mask(exponent) for p in scalars for exponent, _ in terms(p)}
        for field in fields:
            masks |= {_mask(e) ^ (1 << i) for i, p in enumerate(field) for e, _ in terms(p)}
        span: list[int] = []
        for mask in sorted(masks):
            if rest := _reduce(mask, span):
                span = sorted([*span, rest], reverse=True)
        return cls(tuple(span))

    @classmethod
    def none(cls, variables: int) -> "Symmetry":
        return cls(tuple(1 << i for i in reversed(range(variables))))

    def kind(self, exponent: Exponent) -> int:
        """Monomials of one kind change sign together. Kind 0 never does."""
        return _reduce(_mask(exponent), self.span)

    def kind_of_variable(self, index: int) -> int:
        return _reduce(1 << index, self.span)
