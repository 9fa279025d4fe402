"""Results to standard output; messages and progress to standard error."""

import json
import os
import sys
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from roa_cli.runtime import files
from roa_cli.trusted.text import printable

if TYPE_CHECKING:
    from roa_cli.reports.summary import Opening

state = {"json": False}  # whether standard output is to be one JSON document


def coloured(text: str, colour: str) -> str:
    """Click removes the colour again where the stream is not a terminal."""
    return text if os.environ.get("NO_COLOR") else click.style(text, fg=colour, bold=True)


def say(message: str) -> None:
    click.echo(printable(message), file=sys.stderr)


def report_failure(message: str, exit_code: int) -> None:
    say(message)
    if state["json"]:
        emit_json({"error": message, "exit_code": exit_code})


def emit_json(document: Any) -> None:
    click.echo(json.dumps(document, indent=2))


def emit_summary(
    name: str,
    verdict: str,
    good: bool,
    text: str,
    facts: Sequence[tuple[str, str]],
    err: bool = False,
) -> None:
    width = max((len(label) for label, _ in facts), default=0)
    title = printable(name)
    lines = [f"{title}: {coloured(verdict, 'green' if good else 'yellow')}"]
    lines += textwrap.wrap(printable(text), 100)
    lines += [
        f"{label}: {printable(value)}"
        if label == "Warning"
        else f"  {label:{width}}  {printable(value)}"
        for label, value in sorted(facts, key=lambda fact: fact[0] == "Warning")
    ]
    click.echo("\n".join(lines), err=err)


def emit_result(opening: "Opening", facts: Sequence[tuple[str, str]], err: bool = False) -> None:
    emit_summary(opening.name, opening.answer, opening.is_good, opening.claim, facts, err)


def emit_table(rows: Sequence[Mapping[str, str]]) -> None:
    """Plain aligned columns, without those that are empty throughout."""
    headings = [key for key in rows[0] if any(row[key] for row in rows)]
    cells = [
        headings,
        *([printable(row[key]) for key in headings] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        click.echo("  ".join(map(str.ljust, line, widths)).rstrip())


def is_a_file_name(output: str | None) -> bool:
    """Unless the user has left the name to `roa`, by giving a folder or nothing."""
    return output is not None and not (output.endswith(("/", os.sep)) or os.path.isdir(output))


def destination(output: str | None, default: str, *inputs: str) -> Path | None:
    """Where to write, checked before the work; None for standard output."""
    if output == files.STANDARD_STREAM:
        return None
    path = Path(output or default)
    if output and not is_a_file_name(output):
        path /= default
    files.require_writable(path, *inputs)
    return path


def deliver(path: Path | None, content: str | bytes) -> None:
    if path is None:
        click.echo(content.encode() if isinstance(content, str) else content, nl=False)
    else:
        files.write_whole(path, content)
