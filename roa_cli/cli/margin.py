"""`roa margin`."""

import click

from roa_cli.cli import options
from roa_cli.cli.keeping import deliver_result
from roa_cli.cli.output import destination, emit_json, emit_result, is_a_file_name, say
from roa_cli.runtime import files, interrupts
from roa_cli.runtime.progress import progress


@click.command("margin")
@click.argument("path", metavar="PROBLEM")
@click.option(
    "--of", default="starts", metavar="WHAT", help="starts (the default), clearing, or a parameter."
)
@click.option("--to", type=float, metavar="VALUE", help="The value that a parameter moves towards.")
@click.option("-o", "--output", metavar="RESULT", help="[default: NAME.result.json]")
@options.override_options
@options.solving_options
@options.json_option
def command(
    path: str,
    of: str,
    to: float | None,
    output: str | None,
    overrides: options.Overrides,
    solving: options.Solving,
    as_json: bool,
) -> int:
    """Find how far the requirements hold.

    Varies a factor on the required starts, the fault's duration, or one parameter. Gives the
    farthest value that is proved, and the nearest that fails in simulation. Exits 1 if no value is
    proved.
    """
    from roa_cli.api.solving import margin
    from roa_cli.reports.summary import Opening, margin_facts
    from roa_cli.runtime.monitor import INTERRUPTED

    problem = overrides.load(path)
    target = destination(output, f"{files.file_stem(problem.name)}.result.json", path)
    with interrupts.deferred():
        with progress() as show:
            result = margin(
                problem,
                of,
                to,
                effort=solving.effort,
                time_limit=solving.time_limit,
                solver=solving.solver,
                progress=show,
            )
        deliver_result(target, result, is_named=is_a_file_name(output))
    opening = Opening.of(result)
    if as_json and target is not None:
        emit_json(
            {
                **(result.margin or {}),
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
