"""Solving a problem: the one entry that the commands, the batches and notebooks share."""

import os
from collections.abc import Mapping
from typing import Any

from roa_cli.errors import InputError
from roa_cli.problem.loading import load_problem
from roa_cli.problem.model import Problem
from roa_cli.result import Result, versions
from roa_cli.sos.solvers import SOLVERS, STRUCTURED
from roa_cli.synthesis.effort import EFFORTS
from roa_cli.synthesis.pipeline import synthesise
from roa_cli.watch import Watch


def solve(
    problem: Problem | str | os.PathLike[str] | Mapping[str, Any],
    *,
    effort: str = "normal",
    time_limit: float | None = None,
    solver: str = STRUCTURED,
) -> Result:
    """Prove a region of attraction. The exact checker has passed whatever is returned.

    At `time_limit` seconds, or on a keyboard interrupt, the best region proved so far is returned
    and `settings["stopped"]` says why. Raises a RoaError that names the step and a remedy.
    """
    for name, value, choices in (("effort", effort, EFFORTS), ("solver", solver, SOLVERS)):
        if value not in choices:
            raise InputError(f"{name}: expected one of {', '.join(choices)}, not {value!r}.")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"time_limit: expected seconds above zero, not {time_limit!r}.")
    problem = problem if isinstance(problem, Problem) else load_problem(problem)
    return solve_watched(problem, effort, solver, Watch(time_limit))


def solve_watched(problem: Problem, effort: str, solver: str, watch: Watch) -> Result:
    outcome = synthesise(problem, effort, solver, watch)
    timings = {**watch.timings, "total": watch.elapsed}
    return Result(
        outcome.statement,
        outcome.volume,
        outcome.settings,
        {stage: round(seconds, 4) for stage, seconds in timings.items()},
        versions(solver),
    )
