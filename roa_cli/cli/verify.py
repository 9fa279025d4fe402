"""`roa verify`."""

from contextlib import ExitStack

import click

from roa_cli.cli import options
from roa_cli.cli.output import emit_json, emit_result, say
from roa_cli.cli.running import checked_result
from roa_cli.runtime.progress import progress


@click.command("verify")
@click.argument("path", metavar="RESULT")
@click.option("--show-system", is_flag=True, help="Print the system as it was read and checked.")
@options.scheduler_option
@options.json_option
def command(path: str, show_system: bool, scheduler: str | None, as_json: bool) -> int:
    """Check a result's proof again, with no solver.

    Every condition is rebuilt from the stored problem, in exact or outward-rounded arithmetic.
    Exits 1 if one fails, or if a requirement of the problem is not proved.
    """
    from roa_cli.reports import summary
    from roa_cli.reports.reading import as_read
    from roa_cli.trusted.claim import claim_in_words

    with progress() as show, ExitStack() as stack:
        if scheduler:
            from roa_cli.api.jobs.cluster import cells_on_cluster

            stack.enter_context(cells_on_cluster(scheduler))
        show("checking the proof")
        result = checked_result(path, for_points=False)
    system = list(as_read(result.problem)) if show_system else []
    if as_json:
        emit_json(
            {
                "verified": True,
                "status": result.status,
                "claim": claim_in_words(result.statement),
                "kind": result.claim,
                **{
                    key: getattr(result, key)
                    for key in ("settles", "box", "peaks", "requirements", "warnings")
                },
                **({"system": system} if show_system else {}),
            }
        )
    else:  # the volume is an estimate and no part of the proof, so it is not vouched for
        emit_result(
            summary.Opening.of(result),
            summary.proved_facts(result)
            + [("Read as" * (k == 0), line) for k, line in enumerate(system)],
        )
    for each in (unmet := summary.unmet(result)):
        say(each)
    return int(bool(unmet))
