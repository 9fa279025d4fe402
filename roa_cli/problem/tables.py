"""Parameters whose numbers stand in a table beside the problem."""

import csv
import re
from pathlib import Path
from typing import Any

from roa_cli import files
from roa_cli.errors import InputError
from roa_cli.problem.document import MOST_BYTES, Document, Key
from roa_cli.problem.tokens import NUMBER, plain
from roa_cli.text import shorten

MOST_CELLS = 50_000
_NUMBER = re.compile(rf"[+-]?{NUMBER}")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def with_tables(document: Document, folder: Path) -> Document:
    """The document with the numbers in place of each `{file: ...}`."""
    changes: dict[Key, Any] = {}
    for name, entry in document.mapping(("parameters",)).items():
        if isinstance(entry, dict):
            key = ("parameters", name)
            document.mapping(key, ["file"])
            path = folder / document.text((*key, "file")).replace("\\", "/")
            try:
                changes[key] = _table(path)
            except InputError as error:
                raise document.error(key, str(error)) from error
    data = document.updated(changes).data if changes else document.data
    return Document(data, document.source, document.lines, document.overridden)


def _table(path: Path) -> list[Any]:
    """A matrix by rows; or a vector, if there is one row or one column."""
    if "\0" in str(path) or (path.exists() and not path.is_file()):
        raise InputError(f"{path}: this is not a file.")
    text = files.read_text(path.absolute(), 4 * MOST_BYTES)
    lines = [
        (number, line.strip(" "))
        for number, line in enumerate(text.split("\n"), 1)
        if re.search(r"[^\s,;]", line) and not re.match(r" *(#( |$)|%|sep=.$)", line)
    ]
    delimiter = next((d for d in ";\t," if any(d in line for _, line in lines)), " ")
    try:
        cells = csv.reader([line for _, line in lines], delimiter=delimiter, skipinitialspace=True)
        rows = [[plain(cell) for cell in row] for row in cells]
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}.") from error
    if not rows or len(rows) != len(lines) or sum(map(len, rows)) > MOST_CELLS:
        raise InputError(f"{path}: expected a table of 1 to {MOST_CELLS} numbers.")
    commas = [cell for row in rows for cell in row if "," in cell]
    # Only a semicolon shows that 1,234 is a decimal, and beside that 1.234 may be thousands.
    doubtful = "." if delimiter == ";" or not all(map(_THOUSANDS.fullmatch, commas)) else ","
    for (number, _), row in zip(lines, rows, strict=True):
        while len(row) > 1 and not row[-1]:
            row.pop()
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}:{number}: {len(row)} values, and the first row has {len(rows[0])}."
            )
        for cell in row:
            if commas and doubtful in cell and _THOUSANDS.fullmatch(cell):
                raise InputError(
                    f"{path}:{number}: '{cell}' could be a decimal or thousands. Write every "
                    "number with a decimal point and no separators."
                )
            if not _NUMBER.fullmatch(cell.replace(",", ".")):
                raise InputError(
                    f"{path}:{number}: '{shorten(cell)}' is not a number. The table must hold "
                    "numbers alone; start a heading with '# '."
                )
        row[:] = [cell.replace(",", ".") for cell in row]
    return [cell for row in rows for cell in row] if 1 in (len(rows), len(rows[0])) else rows
