"""`roa export`."""

from pathlib import Path

import click

from roa_cli.cli import options
from roa_cli.cli.output import emit_json, say
from roa_cli.cli.running import checked_result
from roa_cli.runtime import files
from roa_cli.runtime.progress import progress
from roa_cli.trusted.text import printable


@click.command("export")
@click.argument("path", metavar="RESULT")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="Ends in .h (C99), .py (Python) or .m (MATLAB).",
)
@click.option(
    "--name", metavar="NAME", help="The test is NAME_contains. [default: the problem's name]"
)
@click.option(
    "--most-boxes",
    type=click.IntRange(min=1),
    metavar="N",
    help="Prune pavings to so many boxes, by leaving out the smallest. [default: keep all]",
)
@options.json_option
def command(
    path: str, output: str, name: str | None, most_boxes: int | None, as_json: bool
) -> None:
    """Write a membership test that has no dependency.

    The proof is checked first. The test is never true of a state outside the region, rounding
    included. In MATLAB, the function takes the file's name.
    """
    from roa_cli.reports.export.source import exported, identifier, language_of
    from roa_cli.trusted.certificate import Status
    from roa_cli.trusted.claim import claim_in_words

    matlab = language_of(target := Path(output)) == "m"
    files.require_writable(target, path)
    with progress() as show:
        show("checking the proof")
        result = checked_result(path)
        files.write_whole(target, exported(result, target, name, most_boxes))
    function = (
        identifier(target.stem) if matlab else f"{identifier(name or result.problem.name)}_contains"
    )
    if matlab and function != target.stem:
        say(f"MATLAB cannot call a file of this name. Rename it {function}.m.")
    if result.status == Status.CONDITIONAL:
        say(claim_in_words(result.statement))
    if as_json:
        emit_json({"file": output, "function": function, "states": result.states})
    else:
        click.echo(printable(f"{output}: {function}(x)"))
