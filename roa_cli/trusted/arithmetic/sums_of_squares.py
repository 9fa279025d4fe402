"""Sums of squares, stored so that they cannot be anything else."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from flint import fmpq, fmpz_mat

from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import Exponent, Poly, pay, ring

_ENTRY_PRICE = 3e-6  # nominal seconds, for each entry of a Gram matrix


@dataclass(frozen=True)
class Squares:
    """The sum over the rows of (2^scale * row . monomials)^2. A short row ends in zeros."""

    monomials: tuple[Exponent, ...]
    rows: tuple[tuple[int, ...], ...]
    scale: int

    def expanded(self, variables: int) -> Poly:
        count, context = len(self.monomials), ring(variables)
        if len(set(self.monomials)) < count:
            raise ValueError("the monomials of a sum of squares must be distinct")
        total = context.constant(0)
        if not count or not self.rows:
            return total
        length = 2 * max(abs(value).bit_length() for row in self.rows for value in (0, *row))
        work.spend(_ENTRY_PRICE * count * (count + len(self.rows)))
        top = 2 * max(map(sum, self.monomials))
        pay(count**2 * len(self.rows) / 8, count**2 / 2, variables, top, length + abs(self.scale))
        factor = fmpz_mat([[*row, *[0] * (count - len(row))] for row in self.rows])
        gram = (factor.transpose() * factor).tolist()
        for monomial, row in zip(self.monomials, gram, strict=True):
            partner = context.from_dict(dict(zip(self.monomials, row, strict=True)))
            total += context.term(1, monomial) * partner
        return total * fmpq(4) ** self.scale


# For each polynomial g that describes a set, by name, the sums of squares that multiply it.
Witness: TypeAlias = Mapping[str, tuple[Squares, ...]]
