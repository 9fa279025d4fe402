"""Timing solvers side by side on the same programs."""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from roa_cli.api.jobs.job import Job, Output
from roa_cli.api.jobs.worker import Worker
from roa_cli.batch.judging import job_for
from roa_cli.batch.suite import SuiteCase
from roa_cli.errors import InputError
from roa_cli.runtime import machine


def time_solvers(
    cases: Sequence[SuiteCase],
    solvers: Sequence[str],
    template: Job,
    announce: Callable[[str], None],
) -> dict[str, Any]:
    """Each solve runs alone in a new process, with one thread and with all; the faster counts.

    Ratios are to the first solver. The template's time limit stops any one run.
    """
    rows: list[dict[str, Any]] = []
    for case in cases:
        first = len(rows)
        for solver in solvers:
            job = job_for(case, replace(template, solver=solver, warm_up=True, time_limit=None))
            runs = {}
            for threads in sorted({1, machine.cores()}):
                announce(f"{case.name}: {solver} on {threads} thread{'s' * (threads > 1)}")
                if not job.problem:
                    runs[threads] = Output(InputError.exit_code, str(case.problem))
                    continue
                with closing(Worker(threads)) as worker:
                    runs[threads] = worker.run(replace(job, planes=()), _after(template.time_limit))
            found = [_row(case.name, solver, threads, output) for threads, output in runs.items()]
            rows.append(min(found, key=lambda row: row["solve_seconds"] or float("inf")))
        for row in rows[first:]:
            base = rows[first]["solve_seconds"]
            row["ratio"] = row["solve_seconds"] and base and row["solve_seconds"] / base

    ratios = {
        s: [row["ratio"] for row in rows if row["solver"] == s and row["ratio"]] for s in solvers
    }
    return {
        "passed": all(row["solve_seconds"] for row in rows if row["solver"] == solvers[0]),
        "mean_ratios": {
            s: statistics.geometric_mean(found) for s, found in ratios.items() if found
        },
        "timings": rows,
    }


def _after(seconds: float | None) -> Callable[[], str | None]:
    end = time.monotonic() + (seconds or math.inf)
    return lambda: f"it was stopped after {seconds:g} s." if time.monotonic() > end else None


def _row(name: str, solver: str, threads: int, output: Output) -> dict[str, Any]:
    head = output.head
    pieces = head["settings"]["pieces"] if head else []
    return {
        "name": name,
        "solver": solver,
        "threads": threads if head else None,
        "solve_seconds": head and head["timings"].get("solve"),
        "peak_bytes": output.peak_bytes,
        "objective": head and head["settings"]["objective"],
        "volume": head and head["volume"]["value"],
        "schur_flop_rate": pieces[0]["schur_flop_rate"] if pieces else None,
        "failure": output.failure or (None if pieces else "the checker accepted no piece"),
    }
