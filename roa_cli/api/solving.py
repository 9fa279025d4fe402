"""Solving a problem, finding a margin and tuning: the entries that commands and notebooks share."""

import os
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from roa_cli.api.jobs.cluster import cells_on_cluster
from roa_cli.api.jobs.group_runner import GroupRunner
from roa_cli.api.result import Result, verified, versions
from roa_cli.errors import InputError
from roa_cli.frontends.loading import load_problem
from roa_cli.questions.pipeline import Found, synthesise
from roa_cli.runtime import arguments, interrupts, machine
from roa_cli.runtime.effort import EFFORTS
from roa_cli.runtime.monitor import INTERRUPTED, RunMonitor
from roa_cli.runtime.progress import progress as progress_line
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
    """Prove a region of attraction, and answer the problem's requirements.

    Args:
        problem: A `Problem`, a YAML file's path, or a mapping under the same keys.
        effort: "quick", "normal" or "high": the budget for all that the problem leaves open.
        time_limit: Seconds after which the search stops. Checking and measuring take a few more.
        solver: Which solver takes the large sum-of-squares programs; see docs/commands.md.
        scheduler: The address of a Dask scheduler, for a network's groups or a question's cells.
        progress: True for a line of progress, or a function that is called with each line.

    Returns:
        A result that the checker has passed. At the time limit, or on a keyboard interrupt, it has
        the best region proved so far, and `settings["stopped"]` says why. A requirement that is
        not proved raises nothing: see its `requirements`.

    Raises:
        InputError: The problem or an argument cannot be used; docs/problem-file.md has the limits.
        NotProvedError: No region was proved. Its message names the step and a remedy.
        SolverError, ResourceError: The solver broke down, or memory or time ran out first.
    """
    problem = checked_arguments(problem, effort, solver, time_limit, scheduler, progress)
    with _listening(progress) as listener:
        return solve_monitored(problem, effort, solver, RunMonitor(time_limit, listener), scheduler)


def margin(
    problem: Problem | str | os.PathLike[str] | Mapping[str, Any],
    of: str = "starts",
    to: float | None = None,
    *,
    effort: str = "normal",
    time_limit: float | None = None,
    solver: str = STRUCTURED,
    scheduler: str | None = None,
    progress: bool | Callable[[str], None] = False,
) -> Result:
    """Find how far the problem's requirements hold.

    Args:
        problem, effort, time_limit, solver, scheduler, progress: As for `solve`.
        of: "starts", for a factor on the required starts about the equilibrium, from 1/1024 to
            1024; "clearing", for the duration of the fault; or the name of a scalar parameter.
        to: For a parameter alone: the value towards which it moves from its own.

    Returns:
        The result at the farthest value that is proved. Its `margin` has that value, and the
        nearest at which simulation fails.

    Raises:
        NotProvedError: No value was proved. The others are as for `solve`.
    """
    from roa_cli.questions.margins import MarginSearch

    problem = checked_arguments(problem, effort, solver, time_limit, scheduler, progress)
    to = _checked_question(problem, of, to)
    with _listening(progress) as listener, interrupts.deferred(), cells_on_cluster(scheduler):
        monitor = RunMonitor(time_limit, listener)
        search = MarginSearch(
            problem, of, to, effort, solver, monitor, GroupRunner(solver, scheduler, monitor)
        )
        return _checked(search.run(), problem, solver, monitor)


def tune(
    problem: Problem | str | os.PathLike[str] | Mapping[str, Any],
    vary: Mapping[str, tuple[float, float]],
    of: str = "starts",
    to: float | None = None,
    *,
    seed: int = 0,
    effort: str = "normal",
    time_limit: float | None = None,
    solver: str = STRUCTURED,
    scheduler: str | None = None,
    progress: bool | Callable[[str], None] = False,
) -> Result:
    """Choose some scalar parameters for the best margin, and prove it.

    Args:
        vary: The range of each, as in `{"kp": (31, 120)}`.
        seed: Of the search for designs.
        The others are as for `margin`.

    Returns:
        The result of `margin`, for the chosen values. `settings["tuned"]["parameters"]` has them.

    Raises:
        NotProvedError: No design meets the requirements. The others are as for `solve`.
    """
    from roa_cli.questions.choosing_gains import Tuning, require_ranges

    problem = checked_arguments(problem, effort, solver, time_limit, scheduler, progress)
    to, ranges = _checked_question(problem, of, to), dict[str, tuple[float, float]]()
    arguments.kind("vary", vary, Mapping, "a mapping from parameters to ranges")
    for name, ends in vary.items():
        if isinstance(ends, str) or not isinstance(ends, Collection) or len(ends) != 2:
            raise InputError(f"vary: expected the range of {name} as (low, high).")
        low, high = (arguments.number(f"vary: {name}", each, finite=True) for each in ends)
        ranges[str(name)] = low, high
    if arguments.whole("seed", seed) < 0:
        raise InputError(f"seed: expected a whole number that is not negative, not {seed!r}.")
    require_ranges(problem, ranges, of, to)
    with _listening(progress) as listener, interrupts.deferred(), cells_on_cluster(scheduler):
        monitor = RunMonitor(time_limit, listener)
        groups = GroupRunner(solver, scheduler, monitor)
        found = Tuning(problem, ranges, of, to, effort, solver, monitor, groups).run(seed)
        return _checked(found, problem, solver, monitor)


def _checked_question(problem: Problem, of: Any, to: Any) -> float | None:
    from roa_cli.questions.margins import require_a_question

    arguments.kind("of", of, str, "'starts', 'clearing' or the name of a parameter")
    to = None if to is None else arguments.number("to", to, finite=True)
    require_a_question(problem, of, to)
    return to


def _listening(progress: Any) -> AbstractContextManager[Callable[[str], None] | None]:
    return progress_line(is_live=True) if progress is True else nullcontext(progress or None)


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
def solve_monitored(
    problem: Problem, effort: str, solver: str, monitor: RunMonitor, scheduler: str | None = None
) -> Result:
    groups = GroupRunner(solver, scheduler, monitor)
    with cells_on_cluster(scheduler if {"starts", "clears"} & {*problem.questions} else None):
        return _checked(
            synthesise(problem, effort, solver, monitor, groups), problem, solver, monitor
        )


def _checked(found: Found, asked: Problem, solver: str, monitor: RunMonitor) -> Result:
    """The result as `roa verify` would read it, after the last look at what the user gave."""
    draft = Result(
        found.statement, found.volume, found.settings, {}, versions(solver), found.counterexamples
    )
    draft.margin = found.margin
    with monitor.stage("final check"):
        result = verified(
            draft.text(), "the result that was about to be written", found.check_cache
        )
    with monitor.stage("safety net"), machine.blas_threads(1):
        require_no_failure(result.statement, asked.original)
    if interrupts.is_pending() and not result.settings["stopped"]:
        result.settings = {**result.settings, "stopped": INTERRUPTED}
    result.warnings = list(asked.warnings)  # with those on files, which a result cannot derive
    timings = {**monitor.timings, "total": monitor.budget.elapsed}
    result.timings = {stage: round(seconds, 4) for stage, seconds in timings.items()}
    return result
