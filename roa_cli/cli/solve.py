"""`roa solve`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from roa_cli.cli import options
from roa_cli.cli.keeping import deliver_result, keep_if_better
from roa_cli.cli.output import destination, emit_json, emit_result, emit_table, is_a_file_name, say
from roa_cli.cli.running import batch_runner, solve_live
from roa_cli.errors import InputError
from roa_cli.runtime import files, interrupts

if TYPE_CHECKING:
    from roa_cli.api.jobs.job import Job
    from roa_cli.batch.runner import Runner


@click.command("solve")
@click.argument("problems", nargs=-1, required=True, metavar="PROBLEM...")
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    help="The result file, or a folder for several problems. [default: NAME.result.json]",
)
@options.override_options
@options.solving_options
@options.batch_options
@options.json_option
def command(
    problems: Sequence[str],
    output: str | None,
    overrides: options.Overrides,
    solving: options.Solving,
    batch: options.Batch,
    as_json: bool,
) -> int:
    """Prove a region of attraction and write its result file.

    PROBLEM is a YAML file, or - for standard input. Ctrl-C, SIGTERM and SIGHUP keep the best
    region proved so far. Exits 1 if a requirement is not proved; the result is written all the
    same.
    """
    if len(problems) > 1 or batch.jobs or batch.scheduler:
        with batch_runner(output or ".", len(problems), batch, solving) as runner:
            runner = replace(runner, before_replacing=keep_if_better)
            rows = _solve_several(problems, overrides, solving.job(), runner)
        return _emit_several(rows, as_json)

    from roa_cli.reports import summary
    from roa_cli.runtime.monitor import INTERRUPTED

    problem = overrides.load(problems[0])
    path = destination(output, f"{files.file_stem(problem.name)}.result.json", *problems)
    with interrupts.deferred():  # except in the search, which then returns what it has
        result = solve_live(problem, solving)
        deliver_result(path, result, is_named=is_a_file_name(output))
    if as_json and path is not None:
        emit_json({**result.head(), "notes": summary.notes(result), "result": str(path)})
    else:
        facts = [
            *summary.facts(result, just_solved=True),
            ("Time", f"{result.timings['total']:.1f} s"),
        ]
        facts += [("Result", str(path))] * (path is not None)
        facts += [("Note", note) for note in summary.notes(result)]
        emit_result(summary.Opening.of(result), facts, path is None)
    for each in (unmet := summary.unmet(result, just_solved=True)):
        say(each)
    if result.settings["stopped"] == INTERRUPTED or interrupts.is_pending():
        say("interrupted; the best region proved so far was kept.")
        return interrupts.exit_code()
    return int(bool(unmet))


def _solve_several(
    problems: Sequence[str],
    overrides: options.Overrides,
    template: "Job",
    runner: "Runner",
) -> list[dict[str, Any]]:
    from roa_cli.batch.judging import run_cases
    from roa_cli.batch.suite import SuiteCase

    cases, _ = [], overrides.values  # a bad --set is no one problem's fault
    for path in problems:
        try:
            problem = overrides.load(path)
            cases.append(SuiteCase(problem.name, problem, planes=(), origin=os.path.abspath(path)))
        except InputError as error:
            cases.append(SuiteCase(Path(path).stem, error, planes=()))
    keys = (
        "name",
        "status",
        "volume",
        "seconds",
        "requirements",
        "exit_code",
        "failures",
        "notes",
        "skipped",
    )
    return [
        {
            "problem": path,
            **{key: row[key] for key in keys},
            "result": row["result"] and str(runner.folder / row["result"]),
        }
        for path, row in zip(problems, run_cases(cases, template, runner), strict=True)
    ]


def _emit_several(rows: list[dict[str, Any]], as_json: bool) -> int:
    from roa_cli.reports.batch_tables import requirements_cell

    if as_json:
        emit_json({"jobs": rows})
    else:
        emit_table(
            [
                {
                    "Problem": row["problem"],
                    "Status": row["status"],
                    "Volume": f"{row['volume']['value']:.5g}" if row["volume"] else "",
                    "Required": requirements_cell(row),
                    "Result": row["result"] or "",
                }
                for row in rows
            ]
        )
        for row in rows:
            for note in row["notes"] + row["failures"] * bool(row["result"]):
                say(f"{row['problem']}: {note}")
    return max(row["exit_code"] or int(bool(row["failures"])) for row in rows)
