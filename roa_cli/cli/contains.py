"""`roa contains`."""

from collections.abc import Sequence

import click

from roa_cli.cli import options
from roa_cli.cli.output import emit_json, say
from roa_cli.cli.running import checked_result
from roa_cli.runtime import files


@click.command("contains")
@click.argument("path", metavar="RESULT")
@click.option("--points", "table", metavar="FILE", help="A CSV headed by the state names, or -.")
@click.option("--at", multiple=True, metavar="x=1,y=2", help="One point. Repeatable.")
@click.option("--follow", is_flag=True, help="Follow each point outside the region, with a proof.")
@options.json_option
def command(path: str, table: str | None, at: Sequence[str], follow: bool, as_json: bool) -> None:
    """Say which points are in a proved region.

    Prints true or false, a line a point. False means not proved, not that the point fails. The
    proof is checked first. With --follow, a point is also true if it is proved to enter the region.
    """
    if (table is None) == (not at):
        raise click.UsageError("Give either --points FILE or --at x=1,y=2.")
    if path == table == files.STANDARD_STREAM:
        raise click.UsageError("Only one of RESULT and --points can be standard input.")
    from roa_cli.frontends.point_files import Points, parse_point, read_points
    from roa_cli.trusted.certificate import Status
    from roa_cli.trusted.claim import claim_in_words

    result = checked_result(path)
    states = result.states
    points = (
        Points([parse_point(each, states) for each in at])
        if table is None
        else read_points(table, states)
    )
    inside = result.surface.contains(
        result.holding(follow), points.floats(len(states)), points.exactly
    ).tolist()
    if result.status == Status.CONDITIONAL:
        say(claim_in_words(result.statement))
    if as_json:
        emit_json({"status": result.status, "contains": inside})
    elif inside:
        click.echo("\n".join("true" if each else "false" for each in inside))
