"""`roa benchmark`."""

from collections.abc import Sequence
from pathlib import Path

import click

from roa_cli.cli import options
from roa_cli.cli.output import emit_json, emit_table
from roa_cli.cli.running import batch_runner, emit_report
from roa_cli.runtime import files
from roa_cli.runtime.progress import progress
from roa_cli.sdp.solvers import SOLVERS


@click.command("benchmark")
@click.argument("source", default="paper", metavar="[SUITE]")
@click.option(
    "-o",
    "--output",
    default="roa-benchmark",
    show_default=True,
    metavar="FOLDER",
    help="Where to write.",
)
@click.option(
    "--case", "names", multiple=True, metavar="NAME", help="Run these cases; * matches anything."
)
@click.option(
    "--tag", "tags", multiple=True, metavar="TAG", help="Run the cases that have every tag given."
)
@click.option(
    "--all", "everything", is_flag=True, help="Run every case, not only the suite's default."
)
@click.option("--list", "listing", is_flag=True, help="List the chosen cases without running them.")
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="N",
    help="Of the generated suite's models. [default: 0]",
)
@click.option(
    "--large",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Make the generated suite N models of four states or more.",
)
@click.option(
    "--samples",
    type=click.IntRange(64, 1 << 24),
    metavar="N",
    help="Starts that are simulated for each error. [default: 32768]",
)
@click.option("--solvers", metavar="A,B,C", help="Time these solvers side by side instead.")
@options.solving_options
@options.batch_options
@options.json_option
def command(
    source: str,
    output: str,
    names: Sequence[str],
    tags: Sequence[str],
    everything: bool,
    listing: bool,
    seed: int | None,
    large: int | None,
    samples: int | None,
    solvers: str | None,
    solving: options.Solving,
    batch: options.Batch,
    as_json: bool,
) -> int:
    """Run a suite of cases against its expected figures.

    SUITE is a YAML file, or a shipped suite: paper (the default), field, plants, disturbed,
    discrete, networks, coupled, steep, neural, typed, hard, answers, boxes, uncertain, time, arch,
    tuning or scaling. The suite `generated` has fresh models for each --seed. Writes report.json,
    report.md and PNGs. Exits 1 if a case misses its threshold.
    """
    from roa_cli.batch import generated
    from roa_cli.batch.judging import run_cases, write_report
    from roa_cli.batch.suite import load_suite

    is_generated = source == generated.NAME and not Path(source).is_file()
    for flag, value in (("--seed", seed), ("--large", large)):
        if value is not None and not is_generated:
            raise click.UsageError(f"{flag} is for the suite `{generated.NAME}`.")
    if large:
        suite = generated.large_suite(seed or 0, large)
    else:
        suite = generated.generated_suite(seed or 0) if is_generated else load_suite(source)
    cases = suite.select(names, tags, everything)
    if listing:
        if as_json:
            emit_json({"cases": [{"name": case.name, "tags": case.tags} for case in cases]})
        else:
            emit_table([{"Case": case.name, "Tags": " ".join(case.tags)} for case in cases])
        return 0

    if solvers is not None:
        from roa_cli.batch.timing import time_solvers
        from roa_cli.sdp.solving_programs import check_available

        chosen = list(dict.fromkeys(name.strip() for name in solvers.split(",")))
        if not set(chosen) <= set(SOLVERS):
            raise click.BadParameter(f"choose among {', '.join(SOLVERS)}.", param_hint="--solvers")
        if batch.jobs or batch.scheduler:
            raise click.UsageError("--solvers times one run at a time, on this machine.")
        for name in chosen:
            check_available(name)
        files.require_writable(Path(output) / "report.json")
        with progress() as show:
            body = time_solvers(cases, chosen, solving.job(), show)
        report = write_report(Path(output), suite.name, body, {})
    else:
        with batch_runner(output, len(cases), batch, solving) as runner:
            rows = run_cases(cases, solving.job(picture=True, samples=samples), runner)
        from roa_cli.reports.charts import error_chart

        body = {"passed": all(row["passed"] for row in rows), "cases": rows}
        if is_generated:
            body["shares"] = generated.shares(cases, rows)
        report = write_report(
            Path(output), suite.name, body, {"errors": error_chart(suite.name, rows)}
        )
    emit_report(report, output, as_json)
    return 0 if report["passed"] else 1
