"""`roa volume-error`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from roa_cli.cli import options
from roa_cli.cli.output import deliver, destination, emit_json, emit_summary, say
from roa_cli.cli.running import Source
from roa_cli.errors import InputError
from roa_cli.runtime import files
from roa_cli.runtime.progress import progress

_MOST_SAMPLES = 20_000_000


@click.command("volume-error")
@click.argument("source_path", metavar="RESULT")
@click.option(
    "-o", "--output", metavar="FILE", help="The report. [default: NAME.volume-error.json]"
)
@click.option("--plane", metavar="x1,x7", help="Measure on this slice through the equilibrium.")
@click.option(
    "--samples",
    type=click.IntRange(64, _MOST_SAMPLES),
    metavar="N",
    help="Quasi-Monte Carlo samples. [default: 32768]",
)
@click.option(
    "--grid", type=click.IntRange(min=4), metavar="N", help="Use N points a side instead."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="[default: 0]")
@options.override_options
@options.solving_options
@options.json_option
def command(
    source_path: str,
    output: str | None,
    plane: str | None,
    samples: int | None,
    grid: int | None,
    seed: int,
    overrides: options.Overrides,
    solving: options.Solving,
    as_json: bool,
) -> int:
    """Measure how much of the simulated region is missed.

    A problem file is solved first. Exits 1 if a certified state fails in simulation, or the proof
    does not check.
    """
    from roa_cli.reports.comparing import comparison_for, plane_indices
    from roa_cli.runtime import machine
    from roa_cli.simulation.volume_error import DEFAULT_SAMPLES, volume_error

    if grid and samples:
        raise click.UsageError("Give --samples or --grid, not both.")
    source = Source.read(source_path, overrides)
    name, states = source.problem.name, source.problem.kept
    path = destination(output, f"{files.file_stem(name)}.volume-error.json", source_path)
    indices = plane_indices(plane, states) if plane else None
    if grid and grid ** len(indices or states) > _MOST_SAMPLES:
        raise InputError(f"--grid: more than {_MOST_SAMPLES} points. Use --plane or --samples.")

    result, rejection = source.stored or source.solved(solving), source.rejection
    with progress() as show, machine.blas_threads(1):
        show("simulating")  # which may find the counterexample to a rejected proof
        try:
            comparison = comparison_for(result, seed, trusted=rejection is None)
            report = volume_error(comparison, indices, samples or DEFAULT_SAMPLES, grid)
        except (ArithmeticError, ValueError) as error:  # a rejected region may be no set at all
            raise rejection or error from None
    status = "rejected" if rejection else result.status
    report = {"name": name, "status": status, **report}
    deliver(path, json.dumps(report, indent=2, ensure_ascii=False) + "\n")
    if as_json and path is not None:
        emit_json(report)
    else:
        _summarise(report, len(indices or states), path)
    if rejection:
        say(str(rejection))
    return 1 if rejection or report["violations"] else 0


def _summarise(report: Mapping[str, Any], dimension: int, path: Path | None) -> None:
    from roa_cli.reports.summary import (
        counterexample_in_words,
        measure_name,
        window_in_words,
        with_error,
    )

    reference, measure = report["reference"], measure_name(dimension)
    where = f" on the plane {','.join(report['plane'])}" if report["plane"] else ""
    facts = [
        ("Region", f"{measure} {report['certified_volume']:.5g}{where}, {report['status']}"),
        ("Simulated", f"{measure} {with_error(reference['volume'], reference['standard_error'])}"),
        ("Samples", f"{report['samples']}, of which {report['undecided']} undecided"),
        ("Violations", str(report["violations"])),
    ]
    if (share := report["radius_share"]) is not None:
        words = f"{share:.1%} of the simulated one, in the median over rays in the file's units"
        if (even := report["even_radius_share"]) is not None:
            words += f", and {even:.1%} over rays that are even in the region's shape"
        facts.insert(2, ("Radius", words))
    for name, (low, high) in list((report["settles"] or {}).get("simulated", {}).items())[:12]:
        least, most = report["settles"]["proved"][name]
        story = f"{name} reached {low:.4g} to {high:.4g}; {least:.6g} to {most:.6g} is proved"
        facts.append(("Excursion", story))
    facts += [
        ("Counterexample", counterexample_in_words(each)) for each in report["counterexamples"]
    ]
    if reference["window"]:
        sides = window_in_words(reference["window"])
        facts.append(("Window", f"{sides}, beyond which nothing was simulated"))
    facts += [("Report", str(path))] * (path is not None)
    verdict = f"volume error {report['relative_error']:.2%} +- {report['standard_error']:.2%}"
    least, most = report["relative_error_range"]
    if most - least > max(report["standard_error"], 1e-4):
        verdict = f"volume error between {least:.2%} and {most:.2%}, as some starts are undecided"
    if reference["sampling"] == "rays" and share is not None:  # volumes are then too rough to show
        verdict, facts = f"{share:.1%} of the simulated radius", facts[2:]
    emit_summary(
        report["name"], verdict, not report["violations"], reference["caveat"], facts, path is None
    )
