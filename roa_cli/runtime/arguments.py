"""Checks on what a program passes to the Python API. Each raises an InputError that names it."""

import math
import operator
import os
from collections.abc import Collection
from typing import Any

from roa_cli.errors import InputError
from roa_cli.trusted.text import shorten


def _refused(place: str, expected: str, value: Any) -> InputError:
    return InputError(f"{place}: expected {expected}, not {shorten(repr(value))}.")


def kind(place: str, value: Any, kinds: Any, expected: str) -> None:
    if not isinstance(value, kinds):
        raise _refused(place, expected, value)


def choice(place: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise _refused(place, f"one of {', '.join(choices)}", value)


def number(place: str, value: Any, finite: bool = False) -> float:
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        raise _refused(place, "a number", value) from None
    if finite and not math.isfinite(found):
        raise _refused(place, "a finite number", value)
    return found


def whole(place: str, value: Any) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise _refused(place, "a whole number", value) from None


def path(place: str, value: Any, otherwise: str = "") -> str:
    try:
        found = os.fsdecode(value)
    except TypeError:
        raise _refused(place, f"a file's path{otherwise}", value) from None
    if "\0" in found:
        raise _refused(place, "a file's path", value)
    return found
