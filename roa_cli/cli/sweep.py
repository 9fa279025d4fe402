"""`roa sweep`."""

from collections.abc import Sequence
from pathlib import Path

import click

from roa_cli.cli import options
from roa_cli.cli.output import say
from roa_cli.cli.running import batch_runner, emit_report
from roa_cli.errors import InputError


@click.command("sweep")
@click.argument("path", metavar="PROBLEM")
@click.option(
    "--set",
    "settings",
    multiple=True,
    required=True,
    metavar="KEY=A,B,C",
    help="The values of a dotted key. Repeat it for a grid.",
)
@click.option(
    "-o",
    "--output",
    default="roa-sweep",
    show_default=True,
    metavar="FOLDER",
    help="Where to write.",
)
@click.option(
    "--plane", "planes", multiple=True, metavar="x1,x7", help="Measure errors on this slice."
)
@click.option("--no-simulation", is_flag=True, help="Only solve: no errors and no picture a case.")
@click.option(
    "--margin", metavar="WHAT", help="Rank by this margin: starts, clearing, or a parameter."
)
@click.option(
    "--to", type=float, metavar="VALUE", help="The value that this parameter moves towards."
)
@options.auto_option
@options.solving_options
@options.batch_options
@options.json_option
def command(
    path: str,
    settings: Sequence[str],
    output: str,
    planes: Sequence[str],
    no_simulation: bool,
    margin: str | None,
    to: float | None,
    auto: bool,
    solving: options.Solving,
    batch: options.Batch,
    as_json: bool,
) -> int:
    """Solve a problem over a grid of values.

    Writes report.json, report.md and sweep.png, which plots the volume or the margin against the
    first swept key.
    """
    from roa_cli.api.jobs.job import WHOLE_SPACE
    from roa_cli.batch.judging import ranked_by_margin, ranking_warning, run_cases, write_report
    from roa_cli.batch.suite import sweep_suite, swept_keys
    from roa_cli.frontends.loading import parse_setting
    from roa_cli.frontends.yaml_text import read_document

    grid = dict(parse_setting(setting, several=True) for setting in settings)
    if len(grid) < len(settings) or not all(grid.values()):
        raise InputError("--set: give each key once, with its values: parameters.mu=1,2,3.")
    if margin is None and to is not None:
        raise InputError("--to: it needs --margin, with the name of a parameter.")
    measured = () if no_simulation else planes or (WHOLE_SPACE,) * (margin is None)
    suite = sweep_suite(
        read_document(path), grid, auto, measured, None if margin is None else (margin, to)
    )
    with batch_runner(output, len(suite.cases), batch, solving) as runner:
        template = solving.job(picture=not no_simulation)
        rows = run_cases(suite.cases, template, runner)
    from roa_cli.reports.charts import sweep_chart

    chart, warnings = sweep_chart(suite.name, rows, swept_keys(grid), margin), []
    if margin:
        rows = ranked_by_margin(rows)
    elif warning := ranking_warning(rows):
        say(f"Warning: {warning}")
        warnings.append(warning)
    body = {"passed": all(row["passed"] for row in rows), "cases": rows, "warnings": warnings}
    emit_report(write_report(Path(output), suite.name, body, {"sweep": chart}), output, as_json)
    return max(row["exit_code"] or int(not row["passed"]) for row in rows)
