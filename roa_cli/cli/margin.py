"""`roa margin`, and `roa tune`, which is a margin of the design that it chooses."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from roa_cli.cli import options
from roa_cli.cli.keeping import deliver_result
from roa_cli.cli.output import destination, emit_json, emit_result, is_a_file_name, say
from roa_cli.errors import InputError
from roa_cli.runtime import files, interrupts
from roa_cli.runtime.progress import progress
from roa_cli.trusted.text import shorten

if TYPE_CHECKING:
    from roa_cli.api.result import Result


def _margin_options(function: Any) -> Any:
    for option in (
        options.json_option,
        options.scheduler_option,
        options.solving_options,
        options.override_options,
        click.option("-o", "--output", metavar="RESULT", help="[default: NAME.result.json]"),
        click.option(
            "--to", type=float, metavar="VALUE", help="The value that a parameter moves towards."
        ),
        click.option(
            "--of",
            default="starts",
            metavar="WHAT",
            help="starts (the default), clearing, or a parameter.",
        ),
        click.argument("path", metavar="PROBLEM"),
    ):
        function = option(function)
    return function


@click.command("margin")
@_margin_options
def command(**given: Any) -> int:
    """Find how far the requirements hold.

    Varies a factor on the required starts, the fault's duration, or one parameter. Gives the
    farthest value that is proved, and the nearest that fails in simulation. Exits 1 if no value is
    proved.
    """
    from roa_cli.api.solving import margin

    return _run(margin, **given)


@click.command("tune")
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=LOW:HIGH",
    help="A scalar parameter to choose, and its range. Repeatable.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="[default: 0]")
@_margin_options
def tune_command(vary: Sequence[str], seed: int, **given: Any) -> int:
    """Choose parameters for the best margin, and prove it.

    Every requirement of the file counts, so a deadline keeps the design from being slow. The result
    is a margin's, whose problem has the chosen values. Exits 1 if no design is proved.
    """
    from roa_cli.api.solving import tune

    ranges: dict[str, tuple[float, float]] = {}
    for name, ends in map(_parsed_range, vary):
        if name in ranges:
            raise InputError(f"--vary: {shorten(name)} is given twice.")
        ranges[name] = ends
    return _run(partial(tune, vary=ranges, seed=seed), **given)


def _parsed_range(text: str) -> tuple[str, tuple[float, float]]:
    from roa_cli.frontends.point_files import constant
    from roa_cli.trusted.arithmetic.polynomial import to_float
    from roa_cli.trusted.model.tokens import FormulaError

    name, _, ends = text.partition("=")
    if ends.count(":") != 1:
        raise InputError(f"--vary {shorten(text)}: expected NAME=LOW:HIGH, as in kp=30:120.")
    try:
        low, high = (to_float(constant(each.strip())) for each in ends.split(":"))
    except FormulaError as error:
        raise InputError(f"--vary {shorten(text)}: {error}") from error
    return name.strip(), (low, high)


def _run(
    find: Callable[..., "Result"],
    path: str,
    of: str,
    to: float | None,
    output: str | None,
    overrides: options.Overrides,
    solving: options.Solving,
    scheduler: str | None,
    as_json: bool,
) -> int:
    from roa_cli.reports.summary import Opening, margin_facts
    from roa_cli.runtime.monitor import INTERRUPTED

    problem = overrides.load(path)
    target = destination(output, f"{files.file_stem(problem.name)}.result.json", path)
    with interrupts.deferred():
        with progress() as show:
            result = find(
                problem,
                of=of,
                to=to,
                effort=solving.effort,
                time_limit=solving.time_limit,
                solver=solving.solver,
                scheduler=scheduler,
                progress=show,
            )
        deliver_result(target, result, is_named=is_a_file_name(output))
    opening, tuned = Opening.of(result), result.settings.get("tuned")
    if as_json and target is not None:
        emit_json(
            {
                **(result.margin or {}),
                **({"parameters": tuned["parameters"]} if tuned else {}),
                "status": result.status,
                "claim": opening.claim,
                "stopped": result.settings["stopped"],
                "result": str(target),
            }
        )
    else:
        facts = margin_facts(result, problem) + [("Result", str(target))] * (target is not None)
        emit_result(opening, facts, target is None)
    if result.settings["stopped"] == INTERRUPTED or interrupts.is_pending():
        say("interrupted; the best margin proved so far was kept.")
        return interrupts.exit_code()
    return 0
