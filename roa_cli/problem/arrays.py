"""Vectors and matrices of formulas. One with a single entry serves as a scalar."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod

from roa_cli.algebra.polynomial import Poly
from roa_cli.problem.tokens import FormulaError


@dataclass(frozen=True)
class Value:
    shape: tuple[int, ...]  # empty for a scalar
    entries: tuple[Poly, ...]  # by rows

    @classmethod
    def of(cls, p: Poly) -> "Value":
        return cls((), (p,))

    @property
    def is_scalar(self) -> bool:
        return len(self.entries) == 1

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2 and min(self.shape) > 1

    def __str__(self) -> str:
        if len(self.shape) == 2:
            return f"a {self.shape[0]} by {self.shape[1]} matrix"
        return f"a vector of {self.shape[0]}" if self.shape else "a scalar"

    def scalar(self) -> Poly:
        if not self.is_scalar:
            raise FormulaError(f"expected a scalar, and this is {self}.")
        return self.entries[0]


def stacked(items: Sequence[Value]) -> Value:
    """A vector of scalars, or a matrix of rows."""
    if not items:
        raise FormulaError("a vector needs at least one entry.")
    entries = tuple(entry for item in items for entry in item.entries)
    if all(item.is_scalar for item in items):
        column = all(item.shape == (1,) for item in items)
        return Value((len(items), 1) if column else (len(items),), entries)
    for item in items:
        if len(item.shape) != 1 or item.shape != items[0].shape:
            raise FormulaError(f"rows must be vectors of one length, not {items[0]} and {item}.")
    return Value((len(items), *items[0].shape), entries)


def entrywise(operation: Callable[..., Poly], *values: Value) -> Value:
    """A scalar goes with anything, and a column with a vector."""
    arrays = [each for each in values if not each.is_scalar] or list(values)
    shapes = {each.shape[:1] if each.shape[1:] == (1,) else each.shape for each in arrays}
    if len(shapes) > 1 and not arrays[0].is_scalar:
        other = next(each for each in arrays if each.shape != arrays[0].shape)
        raise FormulaError(f"the shapes do not match: {arrays[0]} and {other}.")
    shape = min((each.shape for each in arrays), key=len)
    columns = [each.entries * prod(shape) if each.is_scalar else each.entries for each in values]
    return Value(shape, tuple(map(operation, *columns)))


def matrix_product(
    left: Value, right: Value, dot: Callable[[Sequence[Poly], Sequence[Poly]], Poly]
) -> Value:
    inner, rows = (left.shape or (1,))[-1], (right.shape or (1,))[0]
    if inner != rows:
        fix = " To scale, use *." if left.is_scalar or right.is_scalar else ""
        raise FormulaError(f"the shapes do not match for @: {left} and {right}.{fix}")
    width = len(right.entries) // rows
    entries = [
        dot(left.entries[start : start + inner], right.entries[j::width])
        for start in range(0, len(left.entries), inner)
        for j in range(width)
    ]
    return Value(left.shape[:-1] + right.shape[1:], tuple(entries))
