"""Numbers in rows of delimited text, as tables and files of points both have them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

from roa_cli.errors import InputError

THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]*,[0-9]*(?:[eE][+-]?[0-9]{1,3})?")

Row = tuple[int, list[str]]  # its line's number, and its cells


def split(lines: Sequence[tuple[int, str]], delimiter: str, source: str) -> Iterator[Row]:
    """For numbered lines. A quoted cell may run over several, and has the last one's number."""
    texts = (line.strip() if delimiter == " " else line for _, line in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield lines[reader.line_num - 1][0], [cell.strip() for cell in cells]
    except csv.Error as error:
        number = lines[reader.line_num - 1][0]
        raise InputError(f"{source}:{number}: not a line of a table: {error}.") from error


def with_decimal_points(rows: Sequence[Row], delimiter: str, source: str) -> list[Row]:
    """Raises InputError if a number could be read in two ways.

    Only a semicolon between the cells, or a comma that cannot mark thousands, shows that 1,234 is a
    decimal. And beside a decimal comma, 1.234 may be thousands.
    """
    cells = [(number, cell) for number, row in rows for cell in row if "," in cell or "." in cell]
    commas = [(number, cell) for number, cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
    if not commas:
        return list(rows)
    is_decimal = delimiter == ";" or not all(THOUSANDS.fullmatch(cell) for _, cell in commas)
    refuse_thousands((each for each in cells if "." in each[1]) if is_decimal else commas, source)
    return [
        (number, [c.replace(",", ".") if _DECIMAL_COMMA.fullmatch(c) else c for c in row])
        for number, row in rows
    ]


def refuse_thousands(cells: Iterable[tuple[int, str]], source: str) -> None:
    for number, cell in cells:
        if THOUSANDS.fullmatch(cell):
            raise InputError(
                f"{source}:{number}: '{cell}' could be a decimal or thousands. Write every number "
                "with a decimal point and no separators, and put commas between them."
            )
