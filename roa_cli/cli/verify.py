"""`roa verify`."""

import click

from roa_cli.cli import options
from roa_cli.cli.output import emit_json, emit_summary, progress, say


@click.command("verify")
@click.argument("path", metavar="RESULT")
@options.json_option
def command(path: str, as_json: bool) -> int:
    """Check a result's proof again, with no solver.

    Every condition is rebuilt from the stored problem, in exact arithmetic. Exits 1 if one fails,
    or if a requirement of the problem is not proved.
    """
    from roa_cli.proof.certificate import Status
    from roa_cli.proof.claim import claim_in_words
    from roa_cli.reports import summary
    from roa_cli.result import load_result

    with progress() as show:
        show("checking the proof")
        result = load_result(path)
    if as_json:
        emit_json(
            {
                "verified": True,
                "status": result.status,
                "claim": claim_in_words(result.statement),
                "kind": result.claim,
                **{key: getattr(result, key) for key in ("settles", "box", "requirements")},
            }
        )
    else:  # the volume is an estimate and no part of the proof, so it is not vouched for
        good = result.status == Status.CERTIFIED
        emit_summary(
            result.problem.name,
            result.status,
            good,
            claim_in_words(result.statement),
            summary.proved_facts(result),
        )
    for each in (unmet := summary.unmet(result)):
        say(each)
    return int(bool(unmet))
