"""`roa report`."""

from collections.abc import Sequence

import click

from roa_cli.cli import options
from roa_cli.cli.output import deliver, destination, emit_json
from roa_cli.cli.running import checked_text
from roa_cli.runtime import files
from roa_cli.runtime.progress import progress
from roa_cli.trusted.text import printable


@click.command("report")
@click.argument("paths", nargs=-1, required=True, metavar="RESULT...")
@click.option("-o", "--output", metavar="FILE", help="The page. [default: NAME.html]")
@options.json_option
def command(paths: Sequence[str], output: str | None, as_json: bool) -> None:
    """Write one HTML page on some results, for a reviewer.

    Each proof is checked first. The page needs no other file and no network, and prints well.
    """
    from roa_cli.reports.page import Checked, page_of
    from roa_cli.trusted.format.result_file import MOST_BYTES

    with progress() as show:
        results = []
        for path in paths:
            show(f"checking {files.label(path)}")
            content, label = files.read_bytes(path, MOST_BYTES), files.label(path)
            results.append(
                Checked(checked_text(files.decoded(content, label), label), label, content)
            )
        target = destination(
            output, f"{files.file_stem(results[0].result.problem.name)}.html", *paths
        )
        show("simulating and drawing")
        deliver(target, page_of(results))
    if target is not None and as_json:
        emit_json({"report": str(target)})
    elif target is not None:
        click.echo(printable(str(target)))
