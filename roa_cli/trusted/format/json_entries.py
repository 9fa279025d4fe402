"""Reading JSON that nobody vouches for. A value is read only as what it must be, within limits."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from flint import fmpq, fmpz

from roa_cli.errors import InputError
from roa_cli.trusted.arithmetic.polynomial import Exponent, Interval, Poly, exact, ring
from roa_cli.trusted.conditions.frame import Vector
from roa_cli.trusted.text import printable, shorten

HIGHEST_DEGREE = 128
MOST_ITEMS = 200_000  # in one list or object
MOST_BITS = 1 << 15  # of a rational, and of a polynomial's common denominator
LONGEST_FORMULA = 1 << 20

_Read = TypeVar("_Read")
_RATIONAL = re.compile(r"(-?[0-9]+)(?:/([0-9]+)|\.([0-9]+))?")


@dataclass(frozen=True)
class Entry:
    """A JSON value that knows its place."""

    value: Any
    source: str
    path: str = ""

    def error(self, expected: str) -> InputError:
        place = f"{self.source}: {self.path}" if self.path else self.source
        return InputError(f"{place}: expected {expected}. This is not a whole result file.")

    def _as(self, kind: type, expected: str) -> Any:
        if type(self.value) is not kind:
            raise self.error(expected)
        return self.value

    def __getitem__(self, key: str) -> "Entry":
        found = self._as(dict, "an object").get(key)
        return Entry(found, self.source, f"{self.path}.{printable(shorten(key))}".lstrip("."))

    def entries(self) -> dict[str, "Entry"]:
        """An object's members. One that is absent has none."""
        if self.value is not None and len(self._as(dict, "an object")) > MOST_ITEMS:
            raise self.error(f"no more than the limit of {MOST_ITEMS} entries")
        return {key: self[key] for key in self.value or ()}

    def items(self, count: int | None = None, most: int = MOST_ITEMS) -> list["Entry"]:
        values = self._as(list, "a list")
        if count is not None and len(values) != count:
            raise self.error(f"{count} entries")
        if len(values) > most:
            raise self.error(f"no more than the limit of {most} entries")
        return [Entry(each, self.source, f"{self.path}[{i}]") for i, each in enumerate(values)]

    def optional_items(self, most: int = MOST_ITEMS) -> list["Entry"]:
        return [] if self.value is None else self.items(most=most)

    def optional(self, read: Callable[["Entry"], _Read]) -> _Read | None:
        return None if self.value is None else read(self)

    def flag(self) -> bool:
        return self._as(bool, "true or false")

    def text(self, longest: int = LONGEST_FORMULA) -> str:
        if len(self._as(str, "text")) > longest:
            raise self.error(f"no more than the limit of {longest} characters")
        return self.value

    def choice(self, choices: Any) -> Any:
        """The member of `choices` that it is."""
        for each in choices:
            if isinstance(each, type(self.value)) and each == self.value:
                return each
        raise self.error(shorten(" or ".join(map(str, choices))))

    def number(self) -> float:
        if type(self.value) not in (int, float) or not abs(self.value) < 1e308:
            raise self.error("a number")
        return float(self.value)

    def positive(self) -> float:
        if not 1e-100 < self.number() < 1e100:
            raise self.error("a number above zero")
        return self.number()

    def floats(self, longest: int = LONGEST_FORMULA) -> tuple[float, ...]:
        with suppress(ValueError):
            found = tuple(map(float, self.text(longest).split()))
            if all(abs(each) < 1e100 for each in found):
                return found
        raise self.error("numbers in a string")

    def whole(self, least: int, most: int) -> int:
        if not least <= self._as(int, "a whole number") <= most:
            raise self.error(f"a whole number from {least} to {most}")
        return self.value

    def rational(self) -> fmpq:
        if type(self.value) is float and math.isfinite(self.value):
            return exact(self.value)
        text = str(self.value) if type(self.value) in (int, str) else ""
        if len(text) > 0.3 * MOST_BITS:
            raise self.error(f"no more than the limit of {MOST_BITS} bits")
        if (match := _RATIONAL.fullmatch(text)) is None or not fmpz(match[2] or 1):
            raise self.error("a rational, such as '-3/4'")
        decimals = match[3] or ""
        return fmpq(fmpz(match[1] + decimals), fmpz(match[2] or 1) * fmpz(10) ** len(decimals))

    def vector(self, count: int | None = None, most: int = MOST_ITEMS) -> Vector:
        return tuple(each.rational() for each in self.items(count, most))

    def interval(self) -> Interval:
        low, high = self.vector(2)
        return low, high

    def matrix(self, count: int) -> tuple[Vector, ...]:
        """A square one, whose inverse will be needed."""
        rows = tuple(row.vector(count) for row in self.items(count))
        lengths = [self._common([a for a in row if a]) for row in rows]
        if sum(lengths) * sum(1 for row in rows for a in row if a) > MOST_BITS << 15:
            raise self.error("numbers short enough to invert within the limit on work")
        return rows

    def integers(self, longest: int = LONGEST_FORMULA) -> tuple[int, ...]:
        try:
            return tuple(map(int, self.text(longest).split()))
        except ValueError:
            raise self.error("whole numbers in a string") from None

    def exponent(self, count: int | None = None) -> Exponent:
        found = self.integers()
        if (
            min(found, default=-1) < 0
            or sum(found) > HIGHEST_DEGREE
            or count not in (None, len(found))
        ):
            raise self.error(f"one exponent a variable, of total degree up to {HIGHEST_DEGREE}")
        return found

    def polynomial(self, count: int) -> Poly:
        self._as(dict, "a polynomial")
        found = {
            Entry(key, self.source, each.path).exponent(count): each.rational()
            for key, each in self.entries().items()
        }
        if len(found) < len(self.value):
            raise self.error("each monomial once")
        self._common(list(found.values()))
        return ring(count).from_dict(found)

    def _common(self, values: list[fmpq]) -> int:
        """The bits that the values take over their common denominator."""
        common = fmpz(1)
        for value in values:
            if (common := common.lcm(value.q)).bit_length() > MOST_BITS:
                raise self.error(f"a common denominator within the limit of {MOST_BITS} bits")
        return max(((value * common).p.bit_length() for value in values), default=0)
