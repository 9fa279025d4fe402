"""Solving a problem: the one entry that the commands, the batches and notebooks share."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

from roa_cli.batch.groups import GroupRunner
from roa_cli.errors import InputError
from roa_cli.model.problem import Problem
from roa_cli.problem.loading import load_problem
from roa_cli.result import Result, verified, versions
from roa_cli.sos.solvers import SOLVERS, STRUCTURED
from roa_cli.synthesis.effort import EFFORTS
from roa_cli.synthesis.pipeline import synthesise
from roa_cli.watch import Watch, progress_line


def solve(
    problem: Problem | str | os.PathLike[str] | Mapping[str, Any],
    *,
    effort: str = "normal",
    time_limit: float | None = None,
    solver: str = STRUCTURED,
    scheduler: str | None = None,
    progress: bool | Callable[[str], None] = False,
) -> Result:
    """Prove a region of attraction. The exact checker has passed whatever is returned.

    At `time_limit` seconds, or on a keyboard interrupt, the best region proved so far is returned
    and `settings["stopped"]` says why. `scheduler` is a Dask address for a network's groups.
    `progress` shows a line of progress, or is called with each. Raises a RoaError that names the
    step and a remedy.
    """
    for name, value, choices in (("effort", effort, EFFORTS), ("solver", solver, SOLVERS)):
        if value not in choices:
            raise InputError(f"{name}: expected one of {', '.join(choices)}, not {value!r}.")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"time_limit: expected seconds above zero, not {time_limit!r}.")
    problem = problem if isinstance(problem, Problem) else load_problem(problem)
    with progress_line() if progress is True else nullcontext(progress or None) as listener:
        return solve_watched(problem, effort, solver, Watch(time_limit, listener), scheduler)


def solve_watched(
    problem: Problem, effort: str, solver: str, watch: Watch, scheduler: str | None = None
) -> Result:
    outcome = synthesise(problem, effort, solver, watch, GroupRunner(solver, scheduler, watch))
    timings = {**watch.timings, "total": watch.elapsed}
    found = Result(
        outcome.statement,
        outcome.volume,
        outcome.settings,
        {stage: round(seconds, 4) for stage, seconds in timings.items()},
        versions(solver),
        outcome.counterexamples,
    )
    with watch.stage("final check"):  # of the very text that is written, as `roa verify` reads it
        result = verified(found.text(), "the result that was about to be written", outcome.passed)
    result.timings = {
        **result.timings,
        "final check": round(watch.timings["final check"], 4),
        "total": round(watch.elapsed, 4),
    }
    return result
