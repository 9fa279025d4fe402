"""Parameters whose numbers stand in a table beside the problem."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from pathlib import Path
from typing import Any, TypeVar

from roa_cli.errors import InputError
from roa_cli.frontends import delimited
from roa_cli.frontends.yaml_text import MOST_BYTES
from roa_cli.runtime import files
from roa_cli.trusted.model.calls import ARGUMENTS
from roa_cli.trusted.model.document import Document, Key
from roa_cli.trusted.model.tokens import NUMBER, plain
from roa_cli.trusted.text import listed, shorten

MOST_CELLS = 50_000
_MOST_READINGS = 32
_NUMBER = re.compile(rf"[+-]?{NUMBER}")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+([eE][+-]?[0-9]+)?")
# A cell that was meant as a value, so that its row is no heading.
_VALUE = re.compile(
    r"[\W_]*([0-9].*|(nan|na|n/a|null|none|inf(inity)?|pi|π)(\W.*)?)|#.*[!?]|[-+=].*|[^\w\s]+"
    rf"|\W*({'|'.join(ARGUMENTS)}) *\(\W*([0-9]|pi\b).*",
    re.I,
)

Read = TypeVar("Read")
Rows = list[list[str]]


@dataclass(frozen=True)
class _Reading:
    rows: Rows
    radius: str = ""  # why the table may be read this way too
    passed_over: tuple[tuple[int, str], ...] = ()  # the lines that are taken for no data

    @property
    def is_square(self) -> bool:
        return len(self.rows) == len(self.rows[0]) > 1

    @property
    def value(self) -> list[Any]:
        """A matrix by rows; or a vector, if there is one row or one column."""
        flat = 1 in (len(self.rows), len(self.rows[0]))
        return [cell for row in self.rows for cell in row] if flat else self.rows


def read_with_tables(
    document: Document, folder: Path, read: Callable[[Document], Read]
) -> tuple[Read, list[str]]:
    """`read` of the document with the numbers in place of each `{file: ...}`; and a sentence for
    each table of which lines were passed over.

    Some tables can be read in two ways, which give different shapes. Such a table is accepted only
    if the formulas fit just one of them, or fit it as the square matrix that it plainly is.
    """
    tables: dict[Key, list[_Reading]] = {}
    for name, entry in document.mapping(("parameters",)).items():
        if isinstance(entry, dict):
            document.mapping(key := ("parameters", name), ["file"])
            path = folder / document.text((*key, "file")).replace("\\", "/")
            try:
                tables[key] = _readings(path)
            except InputError as error:
                raise document.error(key, str(error)) from error

    def with_remarks(choice: Sequence[_Reading], found: Read) -> tuple[Read, list[str]]:
        remarks = []
        for key, lines in zip(tables, (each.passed_over for each in choice), strict=True):
            shown = [f"{number} ('{shorten(line, 30)}')" for number, line in lines]
            remarks += [
                f"parameters.{key[1]}: of {shorten(document.text((*key, 'file')))}, "
                f"line{'s' * (len(lines) > 1)} {listed(shown, 'lines')} "
                f"{'were' if len(lines) > 1 else 'was'} passed over, as holding no data."
            ] * bool(lines)
        return found, remarks

    choices = list(islice(product(*tables.values()), _MOST_READINGS + 1))
    fitting: list[tuple[tuple[_Reading, ...], Read]] = []
    errors: list[InputError] = []
    for choice in choices[:_MOST_READINGS]:
        changes = {key: each.value for key, each in zip(tables, choice, strict=True)}
        data = document.updated(changes).data if changes else document.data
        try:
            filled = Document(data, document.source, document.lines, document.overridden)
            fitting.append((choice, read(filled)))
        except InputError as error:
            errors.append(error)
        if fitting and not errors and all(own[0].is_square for own in tables.values() if own[1:]):
            return with_remarks(*fitting[0])
    if len(fitting) > 1 or len(choices) > _MOST_READINGS:
        first, second = [choice for choice, _ in fitting[:2]] if len(fitting) > 1 else choices[:2]
        place, *pair = next(
            each for each in zip(tables, first, second, strict=True) if each[1] != each[2]
        )
        raise document.error(place, pair[1].radius or pair[0].radius)
    if not fitting:
        raise errors[0]
    return with_remarks(*fitting[0])


def _readings(path: Path) -> list[_Reading]:
    """The plain one first."""
    if "\0" in str(path) or (path.exists() and not path.is_file()):
        raise InputError(f"{path}: this is not a file.")
    text = files.read_text(path.absolute(), 4 * MOST_BYTES)
    filled = [
        (number, line.strip(" "))
        for number, line in enumerate(text.split("\n"), 1)
        if re.search(r"[^\s,;]", line) and not re.match(r" *sep=.$", line)
    ]
    lines = [(number, line) for number, line in filled if not re.match(r"#( |$)|%", line)]
    headings = next((k for k, (_, line) in enumerate(lines) if not _is_heading(line)), 0)
    marked = [line for _, line in lines[max(headings - 1, 0) :]]
    lines = lines[headings:]
    delimiter = next((d for d in ";\t," if any(d in line for _, line in lines)), " ")
    rows = _numbers(path, lines, delimiter)
    found, counting = [_Reading(rows)], list(map(str, range(max(len(rows), len(rows[0])) + 1)))
    if ";" not in marked[0] and all(_DECIMAL_COMMA.fullmatch(line) for _, line in lines):
        radius = (
            f"{path}:{lines[0][0]}: '{shorten(lines[0][1])}' could be two numbers, or one with a "
            "decimal comma. Write a decimal point, or put a space after each comma."
        )
        found.append(_Reading([[line.replace(",", ".")] for _, line in lines], radius))
    numbered = len(rows) > 1 and rows[0] == counting[: len(rows[0])] and not headings
    if (
        numbered
        and " " not in lines[0][1]
        and (len(rows[0]) > 1 or all("." in row[0] for row in rows[1:]))
    ):
        radius = (
            f"{path}:{lines[0][0]}: '{shorten(lines[0][1])}' could be data, or the numbers of the "
            "columns, as pandas writes them. Save the table with header=False, or write 0.0."
        )
        found.append(_Reading(rows[1:], radius, (lines[0],)))
    first = [row[0] for row in rows]
    if (
        headings
        and len(rows[0]) > 1
        and len(rows) > 2
        and first in (counting[: len(rows)], counting[1 : len(rows) + 1])
    ):
        radius = (
            f"{path}: the first column could be data, or the numbers of the rows. Save the table "
            "with index=False, or write its first number with a decimal point."
        )
        found.append(_Reading([row[1:] for row in rows], radius))
    if headings and re.match(r'("")?[,;\t]', marked[0]) and len(rows[0]) > 1:
        raise InputError(_index_column(path, lines[0][0]))
    others = sorted(set(filled) - set(lines))
    return [replace(each, passed_over=(*others, *each.passed_over)) for each in found]


def _is_heading(line: str) -> bool:
    """A title, or a row of names. What may be a number, however it is written, is neither."""
    cells = [plain(cell).strip(' "') for cell in re.split(r"[,;\t]", line)]
    words = [word for cell in cells for word in cell.split()]
    if len([cell for cell in cells if cell]) > 1:
        return not any(map(_VALUE.fullmatch, cells))
    values = [word for word in words if _VALUE.fullmatch(word) and re.search(r"\w", word)]
    return bool(words) and not _VALUE.fullmatch(words[0]) and 2 * len(values) < len(words)


def _index_column(path: Path, line: int) -> str:
    return (
        f"{path}:{line}: the first column names or numbers the rows. Remove it; in pandas, save "
        "the table with index=False."
    )


def _numbers(path: Path, lines: list[tuple[int, str]], delimiter: str) -> Rows:
    rows = [list(map(plain, row)) for _, row in delimited.split(lines, delimiter, str(path))]
    if not rows or len(rows) != len(lines) or sum(map(len, rows)) > MOST_CELLS:
        raise InputError(f"{path}: expected a table of 1 to {MOST_CELLS} numbers.")
    for row in rows:
        while len(row) > 1 and not row[-1]:
            row.pop()
    labelled = all(len(row) > 1 and not _VALUE.fullmatch(row[0]) for row in rows)
    if labelled or (len(rows) > 1 and rows[0][:2] == ["", "0"] and rows[1][0] == "0"):
        raise InputError(_index_column(path, lines[0][0]))
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}:{number}: {len(row)} values, and the first row has {len(rows[0])}."
            )
        for column, cell in enumerate(row, 1):
            if not cell:
                raise InputError(f"{path}:{number}: column {column} is empty. Write 0 for a zero.")
            if not _NUMBER.fullmatch(cell.replace(",", ".")):
                raise InputError(f"{path}:{number}: '{shorten(cell)}' is not a number.")
    numbered = [(number, row) for (number, _), row in zip(lines, rows, strict=True)]
    points = [(number, cell) for number, row in numbered for cell in row if "." in cell]
    if delimiter == ";" and all(delimited.THOUSANDS.fullmatch(cell) for _, cell in points):
        delimited.refuse_thousands(points, str(path))  # as a locale with semicolons writes them
    return [row for _, row in delimited.with_decimal_points(numbered, delimiter, str(path))]
