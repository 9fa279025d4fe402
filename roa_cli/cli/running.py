"""What the commands that solve have in common."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from roa_cli.cli.options import Batch, Overrides, Solving
from roa_cli.cli.output import emit_json, emit_table, say, state
from roa_cli.errors import InputError, NotProvedError, ResourceError, SolverError
from roa_cli.runtime import files
from roa_cli.runtime.progress import progress
from roa_cli.trusted.text import printable

if TYPE_CHECKING:
    from roa_cli.api.result import Result
    from roa_cli.batch.runner import Runner
    from roa_cli.trusted.format.json_entries import Entry
    from roa_cli.trusted.model.problem import Problem


_CHECKING_SECONDS, _PREPARING_SECONDS = 120.0, 5.5  # beside what a file's size allows
# The rules and the keys of a certificate whose first check compiles the Taylor models.
_COMPILED = {"sublevel", "paving", "cells", "basin", "returning", "journeys", "covers"}
_COMPILING_SECONDS, _COMPILING_BYTES = 300.0, 8e8


def solve_live(problem: "Problem", solving: Solving) -> "Result":
    from roa_cli.runtime.monitor import RunMonitor

    with progress() as show:
        monitor = RunMonitor(solving.time_limit, show)
        from roa_cli.api.solving import solve_monitored

        try:
            return solve_monitored(problem, solving.effort, solving.solver, monitor)
        except (NotProvedError, ResourceError, SolverError) as error:
            raise type(error)(f"{problem.document.source}: {error}") from error


def _needs_compiling(value: Any) -> bool:
    """For a parsed certificate, or any part of one."""
    if isinstance(value, list):
        return any(map(_needs_compiling, value))
    if not isinstance(value, dict):
        return False
    names = {*(key for key, each in value.items() if each is not None), str(value.get("rule"))}
    parts = (each for key, each in value.items() if key != "witnesses")
    return bool(names & _COMPILED) or any(map(_needs_compiling, parts))


def within_limits(
    text: str, label: str, seconds: float = _CHECKING_SECONDS, root: "Entry | None" = None
) -> AbstractContextManager[None]:
    """For work on a result file that anyone may have written."""
    from roa_cli.runtime.backstop import ended_past_limits

    message = printable(f"{label}: it takes more time or memory than a result of its size may.")
    failure = {"error": message, "exit_code": ResourceError.exit_code}
    compiles = root is not None and _needs_compiling(root["certificate"].value)
    return ended_past_limits(
        len(text),
        seconds + _COMPILING_SECONDS * compiles,
        message,
        (json.dumps(failure) + "\n") * state["json"],
        _COMPILING_BYTES * compiles,
    )


def _parsed(text: str, label: str) -> "Entry":
    from roa_cli.trusted.format.result_file import parsed

    with within_limits(text, label):
        return parsed(text, label)


def checked_result(path: str, for_points: bool = True) -> "Result":
    from roa_cli.trusted.format.result_file import MOST_BYTES

    return checked_text(files.read_text(path, MOST_BYTES), files.label(path), for_points)


def checked_text(text: str, label: str, for_points: bool = True) -> "Result":
    from roa_cli.api.result import unverified

    root = _parsed(text, label)
    with within_limits(text, label, root=root):
        result = unverified(root)
        result.statement.verify(label)
        return _prepared(result, text, label) if for_points else result


def _prepared(result: "Result", text: str, label: str) -> "Result":
    """With the exact work behind its region done, so that only floats are left."""
    with within_limits(text, label, _PREPARING_SECONDS):
        for part in result.region.set.parts():
            _ = part.expansions
    return result


@dataclass(frozen=True)
class Source:
    """A result file, or a problem file that is still to be solved."""

    problem: "Problem"
    stored: "Result | None"
    label: str
    rejection: NotProvedError | None = None  # of the stored one's proof

    @classmethod
    def read(cls, path: str, overrides: Overrides) -> "Source":
        from roa_cli.api.result import unverified
        from roa_cli.frontends.loading import problem_from
        from roa_cli.frontends.yaml_text import MOST_BYTES as MOST_PROBLEM_BYTES
        from roa_cli.frontends.yaml_text import parse_document
        from roa_cli.trusted.format.result_file import MOST_BYTES

        text, label = files.read_text(path, MOST_BYTES), files.label(path)
        root, document = None, None
        try:
            root = _parsed(text, label)
        except InputError:  # so it is YAML; or else a result that is cut short
            try:
                document = parse_document(text, label) if len(text) <= MOST_PROBLEM_BYTES else None
            except InputError:
                if not label.endswith(".json"):
                    raise
            if document is None:
                raise
        if root and isinstance(root.value, dict) and root.value.keys() & {"format", "certificate"}:
            if overrides.values or overrides.auto:
                raise InputError(f"{label}: this is a result, so its problem cannot be changed.")
            with within_limits(text, label, root=root):
                result = unverified(root)
                try:
                    result.statement.verify(label)
                except NotProvedError as error:
                    with suppress(NotProvedError, ArithmeticError, ValueError):  # it may be no set
                        _prepared(result, text, label)
                    return cls(result.problem, result, label, error)
                return cls(result.problem, _prepared(result, text, label), label)
        return cls(
            problem_from(document or parse_document(text, label), overrides.values, overrides.auto),
            None,
            label,
        )

    def solved(self, solving: Solving) -> "Result":
        from roa_cli.reports.summary import notes
        from roa_cli.runtime.monitor import INTERRUPTED

        result = solve_live(self.problem, solving)
        if result.settings["stopped"] == INTERRUPTED:
            raise KeyboardInterrupt
        for note in notes(result):
            say(f"Note: {note}")
        return result


@contextmanager
def batch_runner(folder: str, count: int, batch: Batch, solving: Solving) -> Iterator["Runner"]:
    """A runner that reports each job on standard error as it ends."""
    from roa_cli.batch.runner import Finished, Runner
    from roa_cli.sdp import solvers

    jobs, scheduler, solver = batch.jobs, batch.scheduler, solving.solver
    if jobs and scheduler:
        raise InputError("give --jobs or --scheduler, not both: a cluster sets its own size.")
    if folder == files.STANDARD_STREAM:
        raise InputError("-o: several problems need a folder to write to.")
    if solver in solvers.OTHERS and not scheduler:
        from roa_cli.sdp.solving_programs import check_available

        check_available(solver)
    ended = 0
    with progress() as show:

        def report(finished: Finished) -> None:
            nonlocal ended
            ended, output = ended + 1, finished.output
            how = "skipped, as it is finished" if finished.skipped else "done"
            how = f"failed: {output.failure}" if output.failure else how
            say(f"[{ended}/{count}] {finished.name}: {how}")
            show(f"{ended} of {count} finished")

        runner = Runner(Path(folder), jobs or 1, scheduler, batch.fresh, report)
        runner.require_folder()
        show(f"0 of {count} finished")
        yield runner


def emit_report(report: Mapping[str, Any], folder: str, as_json: bool) -> None:
    from roa_cli.reports.batch_tables import case_cells, shares_in_words, timing_cells

    rows: Sequence[Mapping[str, Any]] = report.get("cases", ())
    if as_json:
        emit_json(report)
    else:
        emit_table([*map(case_cells, rows), *map(timing_cells, report.get("timings", ()))])
        for line in shares_in_words(report):
            click.echo(line)
    for row in rows:
        for failure in row["failures"] if not row["exit_code"] else ():
            say(f"{row['name']}: {failure}")
    say(f"The report is in {Path(folder) / 'report.md'} and report.json.")
