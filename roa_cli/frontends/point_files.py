"""Points as people write them: a CSV from any spreadsheet, or `x=1,y=2`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from flint import fmpq

from roa_cli.errors import InputError
from roa_cli.frontends import delimited
from roa_cli.runtime import files
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.formula import Names, Parser
from roa_cli.trusted.model.graph import Op
from roa_cli.trusted.model.tokens import NUMBER, FormulaError, decimal, plain
from roa_cli.trusted.text import shorten, suggestion

MOST_BYTES = 256 << 20
_HEADER_WITHIN = 50  # lines; a title may stand above it
_DELIMITERS = ",;\t| "
_PLAIN_NUMBER = re.compile(rf"[+-]?{NUMBER}")


@dataclass(frozen=True)
class Points:
    rows: list[list[str]]  # formulas, in state order

    def floats(self, states: int) -> Array:
        found = [
            [float(c) if _is_plain(c) else to_float(constant(c)) for c in row] for row in self.rows
        ]
        return np.array(found).reshape(-1, states)

    def exactly(self, row: int) -> list[fmpq]:
        return [constant(cell) for cell in self.rows[row]]


def _is_plain(text: str) -> bool:
    return (
        len(text) < 200
        and bool(_PLAIN_NUMBER.fullmatch(text))
        and len(text.lower().partition("e")[2]) < 5
    )


def constant(text: str) -> fmpq:
    """A constant formula: exactly if it is rational, and else to 57 digits. Raises FormulaError."""
    if _is_plain(text):  # any float's digits, which may lie past the limits on a model's numbers
        digits, _, exponent = text.lower().partition("e")
        size = decimal(digits.lstrip("+-")) * fmpq(10) ** int(exponent or 0)
        return -size if text.startswith("-") else size
    value = Parser(text, Names()).formula()
    return value.data[0] if value.op == Op.NUMBER else functions.middle(constant_value(value)[0])


def state_index(name: str, states: Sequence[str], place: str) -> int:
    known = [plain(state) for state in states]
    if plain(name) not in known:
        hint = suggestion(name.strip(), states) or f" The states are {', '.join(states)}."
        raise InputError(f"{place}: '{shorten(name.strip())}' is not a state.{hint}")
    return known.index(plain(name))


def parse_assignments(text: str, states: Sequence[str], place: str) -> dict[int, str]:
    """`x=1,y=2` as formulas by state."""
    found: dict[int, str] = {}
    for part in re.split("[,;]", text):
        name, equals, value = part.partition("=")
        if not equals:
            raise InputError(
                f"{place}: expected NAME=VALUE, not '{shorten(part)}'. Write as in "
                f"{states[0]}=0.5, with a decimal point."
            )
        if (index := state_index(name, states, place)) in found:
            raise InputError(f"{place}: {states[index]} is given twice.")
        found[index] = _checked(value, f"{place}: {states[index]}")
    return found


def parse_point(text: str, states: Sequence[str]) -> list[str]:
    found = parse_assignments(text, states, "--at")
    if missing := [name for i, name in enumerate(states) if i not in found]:
        raise InputError(f"--at: give every state; {', '.join(missing)} has no value.")
    return [found[i] for i in range(len(states))]


def _checked(cell: str, place: str) -> str:
    if not _is_plain(cell):
        cell = plain(cell)
        try:
            if re.search(r"[0-9]-[0-9]|/.*/", cell):  # a date would pass as arithmetic
                raise FormulaError("it looks like a date or a range.")
            if re.fullmatch(rf"\( *{NUMBER} *\)", cell):
                raise FormulaError("brackets may mean a negative. Write a minus sign, or none.")
            constant(cell)
        except FormulaError as error:
            why = f"'{shorten(cell)}' is not a number: {error}" if cell else "the value is missing."
            raise InputError(f"{place}: {why}") from error
    return cell


def read_points(path: str, states: Sequence[str]) -> Points:
    """Read a table headed by the states, in any order. Other columns are ignored."""
    source, lines = files.label(path), files.read_text(path, MOST_BYTES).split("\n")
    start, delimiter, width, columns = _header(lines, states, source)
    rows = []
    for number, cells in delimited.split(list(enumerate(lines, 1))[start:], delimiter, source):
        if not any(cells) or cells[0].startswith("# "):  # but #N/A is a spreadsheet's error
            continue
        if any(cells[width:]):
            raise InputError(
                f"{source}:{number}: {len(cells)} values under {width} headings. If commas mark "
                "decimals, write points instead, or separate the columns with semicolons."
            )
        chosen = (cells[column] if column < len(cells) else "" for column in columns)
        rows.append((number, [cell if _is_plain(cell) else plain(cell) for cell in chosen]))
    return Points(
        [
            [_checked(cell, f"{source}:{number}: {k}") for k, cell in zip(states, row, strict=True)]
            for number, row in delimited.with_decimal_points(rows, delimiter, source)
        ]
    )


def _header(
    lines: list[str], states: Sequence[str], source: str
) -> tuple[int, str, int, list[int]]:
    """The header's line, the delimiter, the number of headings, and each state's column."""
    exact = [plain(state) for state in states]
    folds = [str.strip] + [str.lower] * (len({name.lower() for name in exact}) == len(exact))
    nearest: tuple[int, list[str]] = (1, list(states))
    for delimiters in (_DELIMITERS[:-1], " "):  # spaces last, as a title has them too
        for number, line in enumerate(islice(lines, _HEADER_WITHIN), 1):
            for delimiter in delimiters:
                cells = next(delimited.split([(number, line.lstrip("# "))], delimiter, source))[1]
                for fold in folds:
                    names = [fold(plain(cell)) for cell in cells]
                    missing = [
                        s for s, name in zip(states, exact, strict=True) if fold(name) not in names
                    ]
                    if len(missing) < len(nearest[1]):
                        nearest = number, missing
                    if missing:
                        continue
                    if twice := [name for name in exact if names.count(fold(name)) > 1]:
                        raise InputError(f"{source}:{number}: two columns are headed {twice[0]}.")
                    alone = len(cells) == 1  # so a comma can only mark decimals
                    return (
                        number,
                        "\t" if alone else delimiter,
                        len(cells),
                        [names.index(fold(n)) for n in exact],
                    )
    raise InputError(
        f"{source}:{nearest[0]}: no column is headed {', '.join(nearest[1])}. The first line must "
        f"name the states, as in '{','.join(states)}'."
    )
