"""Solving a problem: the one entry that the commands, the batches and notebooks share."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

from roa_cli.api.jobs.group_runner import GroupRunner
from roa_cli.api.result import Result, verified, versions
from roa_cli.errors import InputError
from roa_cli.frontends.loading import load_problem
from roa_cli.questions.pipeline import synthesise
from roa_cli.runtime import arguments, interrupts, machine
from roa_cli.runtime.effort import EFFORTS
from roa_cli.runtime.monitor import INTERRUPTED, Watch, progress_line
from roa_cli.sdp.solvers import SOLVERS, STRUCTURED
from roa_cli.simulation.cross_check import require_no_failure
from roa_cli.trusted.model.problem import Problem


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
    problem = checked_arguments(problem, effort, solver, time_limit, scheduler, progress)
    with progress_line() if progress is True else nullcontext(progress or None) as listener:
        return solve_watched(problem, effort, solver, Watch(time_limit, listener), scheduler)


def checked_arguments(
    problem: Any, effort: Any, solver: Any, time_limit: Any, scheduler: Any, progress: Any
) -> Problem:
    arguments.choice("effort", effort, EFFORTS)
    arguments.choice("solver", solver, SOLVERS)
    if time_limit is not None and not arguments.number("time_limit", time_limit) > 0:
        raise InputError(f"time_limit: expected seconds above zero, not {time_limit!r}.")
    arguments.kind("scheduler", scheduler, str | None, "the address of a Dask scheduler")
    if progress and progress is not True and not callable(progress):
        raise InputError(f"progress: expected True, False or a function, not {progress!r}.")
    return problem if isinstance(problem, Problem) else load_problem(problem)


@interrupts.deferred()
def solve_watched(
    problem: Problem,
    effort: str,
    solver: str,
    watch: Watch,
    scheduler: str | None = None,
    only_answering: bool = False,
    with_last_look: bool = True,
) -> Result:
    """If `only_answering`, no region is grown beyond what following the required starts needs."""
    outcome = synthesise(
        problem, effort, solver, watch, GroupRunner(solver, scheduler, watch), only_answering
    )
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
        result = verified(found.text(), "the result that was about to be written", outcome.ledger)
    with watch.stage("safety net"), machine.blas_threads(1):
        if with_last_look:
            require_no_failure(result.statement, problem.original)
    if interrupts.is_pending() and not result.settings["stopped"]:
        result.settings = {**result.settings, "stopped": INTERRUPTED}
    result.warnings = list(problem.warnings)  # with those on files, which a result cannot derive
    result.timings = {
        **result.timings,
        **{stage: round(watch.timings[stage], 4) for stage in ("final check", "safety net")},
        "total": round(watch.elapsed, 4),
    }
    return result
