"""Running cases, judging them, and writing `report.json` and `report.md`."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

from roa_cli import __version__
from roa_cli.api.jobs.job import Job, Output, digest
from roa_cli.batch.runner import Finished, Runner
from roa_cli.batch.suite import SuiteCase
from roa_cli.errors import InputError
from roa_cli.reports.batch_tables import markdown
from roa_cli.reports.summary import shortfall_as_typed
from roa_cli.runtime import files, machine
from roa_cli.trusted.certificate import Answer, Status

OBJECTIVE_TOLERANCE = 1e-3  # relative
_RADIUS = 3  # standard errors, within which two simulated volumes count as equal
CHARTS = ("errors", "sweep")  # names that no case's picture may take


def job_for(case: SuiteCase, template: Job) -> Job:
    """The job of a case. It has no problem if the case cannot be read."""
    data = {} if isinstance(case.problem, InputError) else case.problem.data
    planes, effort = tuple(plane.name for plane in case.planes), case.effort or template.effort
    origin = digest(json.dumps(case.origin or [data, effort, planes]))
    return replace(
        template,
        name=case.name,
        problem=data,
        effort=effort,
        planes=planes,
        origin=origin,
        margin=case.margin,
        vary=dict(case.vary),
    )


def run_cases(cases: Sequence[SuiteCase], template: Job, runner: Runner) -> list[dict[str, Any]]:
    """One row of the report a case. `template` holds the options that all jobs share."""
    jobs = runner.named([job_for(case, template) for case in cases], CHARTS)
    done = runner.run([job for job in jobs if job.problem])
    for case, job in zip(cases, jobs, strict=True):
        if isinstance(case.problem, InputError):
            done[job.name] = Finished(job.name, Output(case.problem.exit_code, str(case.problem)))
            runner.listener(done[job.name])
    return [_row(case, done[job.name]) for case, job in zip(cases, jobs, strict=True)]


def _row(case: SuiteCase, finished: Finished) -> dict[str, Any]:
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
        "radius_share": errors[0].get("radius_share") if errors else None,
        "requirements": head.get("requirements", {}) if head else {},
        "margin": head and head.get("margin"),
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


def _shortfalls(
    case: SuiteCase, head: Mapping[str, Any], errors: list[dict[str, Any]]
) -> list[str]:
    """Times are reported and never judged."""
    found = []
    if case.status == Status.CERTIFIED and head["status"] != Status.CERTIFIED:
        found.append(f"it is {head['status']}, and certified is expected.")
    volume, objective = head["volume"]["value"], head["settings"]["objective"]
    if case.min_volume is not None and volume < case.min_volume:
        found.append(f"its volume {volume:.5g} is below {case.min_volume:g}.")
    if case.min_margin is not None and (margin := head.get("margin")):
        proved = margin["proved"]
        if (proved - case.min_margin) * (margin.get("to", math.inf) - case.min_margin) < 0:
            found.append(f"its margin {proved:g} falls short of {case.min_margin:g}.")
    elif (margin := head.get("margin")) and not isinstance(case.problem, InputError):
        found += filter(None, [shortfall_as_typed(margin, case.problem)])
    if case.objective is not None and not (
        objective is not None
        and abs(objective - case.objective) <= OBJECTIVE_TOLERANCE * abs(case.objective)
    ):
        found.append(f"its objective {objective} is not within 0.1 % of {case.objective:g}.")
    for key, word in head["requirements"].items():
        if word != (expected := case.requirements.get(key, Answer.PROVED)):
            found.append(f"require.{key} is {word}, and {expected} is expected.")
    shares = [each["radius_share"] or 0 for each in errors if not each["plane"]]
    if (least := case.min_radius_percent) is not None and 100 * min(shares, default=0) < least:
        found.append(f"its radius, {100 * min(shares, default=0):.1f} %, is below {least:g} %.")
    for each in errors:
        where = f" on {','.join(each['plane'])}" if each["plane"] else ""
        percent, most = 100 * each["relative_error"], each["threshold_percent"]
        if most is not None and percent > most:
            found.append(f"its error{where}, {percent:.2f} %, is above {most:g} %.")
        if each["violations"]:
            found.append(f"{each['violations']} certified samples{where} failed in simulation.")
    return found


def ranked_by_margin(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The farthest proved first, each with its `rank`. One with no margin has none."""

    def distance(row: Mapping[str, Any]) -> float:
        if not (margin := row["margin"]):
            return math.inf
        return abs(margin["to"] - margin["proved"]) if "to" in margin else -margin["proved"]

    found = sorted(rows, key=distance)
    return [
        {
            **row,
            "rank": 1 + sum(distance(each) < distance(row) for each in found)
            if row["margin"]
            else None,
        }
        for row in found
    ]


def ranking_warning(rows: Sequence[Mapping[str, Any]]) -> str | None:
    """If a design has the larger proved volume, and plainly the smaller simulated one."""
    known = [
        row for row in rows if row["errors"] and row["volume"] and not row["errors"][0]["plane"]
    ]
    for first, second in permutations(known, 2):
        a, b = (each["errors"][0]["reference"] for each in (first, second))
        is_smaller = (
            a["volume"] + _RADIUS * math.hypot(a["standard_error"], b["standard_error"])
            < b["volume"]
        )
        if is_smaller and first["volume"]["value"] > second["volume"]["value"]:
            return (
                f"{first['name']} has a larger proved volume than {second['name']}, but a smaller "
                "simulated one, so the proved volumes do not rank these designs. Compare them by "
                "--margin, or use a higher --effort."
            )
    return None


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
