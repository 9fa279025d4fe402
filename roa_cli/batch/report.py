"""Running cases, judging them, and writing `report.json` and `report.md`."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from roa_cli import __version__, files, machine
from roa_cli.batch.job import Job, Output
from roa_cli.batch.runner import Finished, Runner, distinct_names
from roa_cli.batch.suite import Case
from roa_cli.errors import InputError
from roa_cli.proof.certificate import Status
from roa_cli.reports.tables import markdown

OBJECTIVE_TOLERANCE = 1e-3  # relative
CHARTS = ("errors", "sweep")  # names that no case's picture may take


def job_for(case: Case, name: str, template: Job) -> Job | None:
    if isinstance(case.problem, InputError):
        return None
    planes = tuple(plane.name for plane in case.planes)
    effort = case.effort or template.effort
    return replace(template, name=name, problem=case.problem.data, effort=effort, planes=planes)


def run_cases(cases: Sequence[Case], template: Job, runner: Runner) -> list[dict[str, Any]]:
    """One row of the report a case. `template` holds the options that all jobs share."""
    names = distinct_names((case.name for case in cases), CHARTS)
    jobs = [job for pair in zip(cases, names, strict=True) if (job := job_for(*pair, template))]
    done = runner.run(jobs)
    for case, name in zip(cases, names, strict=True):
        if isinstance(case.problem, InputError):
            done[name] = Finished(name, Output(case.problem.exit_code, str(case.problem)))
            runner.listener(done[name])
    return [_row(case, done[name]) for case, name in zip(cases, names, strict=True)]


def _row(case: Case, finished: Finished) -> dict[str, Any]:
    output, head = finished.output, finished.output.head
    errors = [
        {
            **report,
            "published_percent": plane.published_percent,
            "threshold_percent": plane.threshold_percent,
        }
        for plane, report in zip(case.planes, output.errors, strict=False)
    ]
    failures = [output.failure] if output.failure else []
    if head is not None:
        failures += _shortfalls(case, head, errors)
    return {
        "name": case.name,
        "passed": not failures,
        "failures": failures,
        "exit_code": output.exit_code,
        "status": head["status"] if head else "failed",
        "overrides": dict(case.overrides),
        "volume": head and head["volume"],
        "relative_error": errors[0]["relative_error"] if errors else None,
        "violations": sum(each["violations"] for each in errors),
        "objective": head and head["settings"]["objective"],
        "seconds": head and head["timings"]["total"],
        "published_seconds": case.published_seconds,
        "peak_bytes": output.peak_bytes,
        "errors": errors,
        "notes": output.notes,
        "result": finished.result_file,
        "picture": finished.picture_file,
        "skipped": finished.skipped,
    }


def _shortfalls(case: Case, head: Mapping[str, Any], errors: list[dict[str, Any]]) -> list[str]:
    """Times are reported and never judged."""
    found = []
    if case.status == Status.CERTIFIED and head["status"] != Status.CERTIFIED:
        found.append(f"it is {head['status']}, and certified is expected.")
    volume, objective = head["volume"]["value"], head["settings"]["objective"]
    if case.min_volume is not None and volume < case.min_volume:
        found.append(f"its volume {volume:.5g} is below {case.min_volume:g}.")
    if case.objective is not None and not (
        objective is not None
        and abs(objective - case.objective) <= OBJECTIVE_TOLERANCE * abs(case.objective)
    ):
        found.append(f"its objective {objective} is not within 0.1 % of {case.objective:g}.")
    for each in errors:
        where = f" on {','.join(each['plane'])}" if each["plane"] else ""
        percent, most = 100 * each["relative_error"], each["threshold_percent"]
        if most is not None and percent > most:
            found.append(f"its error{where}, {percent:.2f} %, is above {most:g} %.")
        if each["violations"]:
            found.append(f"{each['violations']} certified samples{where} failed in simulation.")
    return found


def write_report(
    folder: Path, name: str, body: Mapping[str, Any], charts: Mapping[str, bytes | None]
) -> dict[str, Any]:
    pictures = {f"{chart}.png": content for chart, content in charts.items() if content}
    report = {
        "name": name,
        **body,
        "pictures": list(pictures),
        "roa": __version__,
        "machine": machine.description(),
    }
    for file, content in pictures.items():
        files.write_whole(folder / file, content)
    files.write_whole(
        folder / "report.json", json.dumps(report, indent=2, ensure_ascii=False) + "\n"
    )
    files.write_whole(folder / "report.md", markdown(report))
    return report
