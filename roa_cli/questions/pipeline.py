"""One solve, from a problem to a statement with its certificate."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from roa_cli.analysis.analysis import Analysis
from roa_cli.errors import NotProvedError, OutOfTimeError, ResourceError, explained
from roa_cli.questions.answers import answered
from roa_cli.questions.largest_box import largest_box
from roa_cli.questions.peaks import with_peaks
from roa_cli.runtime import machine
from roa_cli.runtime.backstop import interrupted_after
from roa_cli.runtime.interrupts import stoppable
from roa_cli.runtime.monitor import RunMonitor, why_stopped
from roa_cli.sdp.solving_programs import check_available
from roa_cli.search.composition.composing import GroupSolver
from roa_cli.search.methods import Methods
from roa_cli.search.settings import settings_of
from roa_cli.simulation.requirements import Simulated, examined, simulate_requirements
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.certificate import Answer
from roa_cli.trusted.checker import CheckCache
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.statement import Statement

_LAST_GRACE = 1.5  # seconds past a time limit, for a box to be found


@dataclass(frozen=True)
class Found:
    """All that a result holds. The checker has passed its parts, but not yet its file."""

    statement: Statement
    volume: tuple[float, float]
    settings: dict[str, Any]
    counterexamples: dict[str, Any]
    check_cache: CheckCache
    margin: dict[str, Any] | None = None


def synthesise(
    problem: Problem, effort: str, solver: str, monitor: RunMonitor, groups: GroupSolver
) -> Found:
    """Answer the problem's requirements of starts and of a fault; or, with none, prove a region.

    `groups` solves a network's groups. At the time limit or on a signal it returns what is proved,
    if anything is. Raises InputError for a problem that has no sense, and NotProvedError if nothing
    is proved.
    """
    check_available(solver)
    with machine.blas_threads(1):  # a large program has threads of its own
        analysis, simulated = examined_and_simulated(problem, monitor)
        methods = Methods(analysis, effort, solver, monitor, groups)
        if methods.starts is not None:
            methods.starts.seem_to_recover = "starts" not in simulated.counterexamples
        if not ({"starts", "clears"} & {*problem.questions} or problem.until):
            stopped = _guarded(
                lambda: _grow(methods, effort, monitor),
                lambda: methods.has_region,
                simulated,
                monitor,
            )
            return finished(
                methods.statement(), (), methods, simulated, effort, solver, monitor, stopped
            )

        from roa_cli.questions.answering import Answering
        from roa_cli.questions.grounds import Grounds

        monitor.heading = lambda: simulated.verdicts
        answering = Answering(grounds := Grounds(methods, effort, monitor), simulated, monitor)
        stopped = _guarded(
            lambda: answering.run(monitor.budget.child(grounds.limit)),
            lambda: bool(answering.best) or methods.has_region,
            simulated,
            monitor,
        )
        best, methods, monitor.heading = answering.best, answering.grounds.methods, None
        statement, proved = (best.statement, best.proved) if best else (methods.statement(), ())
        found = finished(statement, proved, methods, simulated, effort, solver, monitor, stopped)
    if best and "clears" in best.shares.keys() - proved:
        found.settings["scales"]["clears"] = best.shares["clears"]
    found.settings["reasons"] = {k: why for k, why in answering.reasons.items() if k not in proved}
    return with_simulated_peaks(found, answering.simulated_ranges)


def examined_and_simulated(problem: Problem, monitor: RunMonitor) -> tuple[Analysis, Simulated]:
    """The equilibrium and the scales; and any counterexample, before a proof is sought."""
    with monitor.stage("problem"), monitor.searching():
        monitor.announce("checking the problem")
        analysis = examined(problem)
    with monitor.stage("falsifier"), monitor.searching():
        monitor.announce("simulating what is required")
        return analysis, simulate_requirements(analysis)


def _grow(methods: Methods, effort: str, monitor: RunMonitor) -> None:
    if not methods.analysis.problem.is_timed:
        methods.search()
        return
    from roa_cli.questions.periodic_region import grow_periodic_region

    grow_periodic_region(methods, effort, monitor)


def _guarded(
    search: Callable[[], object],
    has_region: Callable[[], bool],
    simulated: Simulated,
    monitor: RunMonitor,
) -> str | None:
    """Returns why it stopped early, if it did. What the checker has passed by then still holds."""
    try:
        with monitor.searching():
            search()
    except NotProvedError as error:
        if verdicts := simulated.in_words():
            raise NotProvedError(f"{verdicts} Besides, {error}") from error
        raise
    except (KeyboardInterrupt, OutOfTimeError) as stop:
        if not has_region():
            raise
        return why_stopped(stop)
    except (ArithmeticError, LinAlgError, ResourceError) as error:
        failure = explained(error)
        if not has_region():
            raise
        return str(failure).rstrip(".")
    return None


def finished(
    statement: Statement,
    proved: Collection[str],
    methods: Methods,
    simulated: Simulated,
    effort: str,
    solver: str,
    monitor: RunMonitor,
    stopped: str | None,
) -> Found:
    """With its volume, box, answers and peaks. Cells have `proved` some requirements."""
    with monitor.stage("volume"):
        volume = methods.volume(statement)
    if "starts" not in proved:
        statement = _with_box(statement, methods, monitor)
    with monitor.stage("requirements"):
        # Saying why one is not proved is slower, and may be cut short.
        given = statement, proved, methods.starts, simulated, methods.check_cache
        answers = answered(*given, hurried=True)
        if not (stopped or set(answers.words.values()) <= {Answer.PROVED}):
            with suppress(KeyboardInterrupt), stoppable():
                answers = answered(*given, hurried=False)
    settings = {
        "effort": effort,
        **settings_of(methods, statement, solver),
        "scales": answers.scales,
        "starts": answers.starts,
        "simulated": answers.simulated | simulated.of_the_fault(),
        "reasons": {},
        "work": round(monitor.budget.used, 3),
        "stopped": stopped,
    }
    certificate = replace(statement.certificate, starts=answers.proof)
    statement = replace(statement, certificate=certificate, requirements=answers.words)
    statement = with_peaks(statement, methods.check_cache)
    return Found(statement, volume, settings, answers.counterexamples, methods.check_cache)


def with_simulated_peaks(found: Found, ranges: Array | None) -> Found:
    names = found.statement.problem.reduction.model.quantities
    if ranges is not None and found.statement.peaks:
        pairs = zip(names, ranges.T.tolist(), strict=True)
        found.settings["simulated"]["peaks"] = {
            k: ends for k, ends in pairs if np.isfinite(ends).all()
        }
    return found


def _with_box(statement: Statement, methods: Methods, monitor: RunMonitor) -> Statement:
    with (
        monitor.stage("box"),
        suppress(OutOfTimeError, KeyboardInterrupt),
        stoppable(),
        interrupted_after(monitor.budget.time_left + _LAST_GRACE),
    ):
        box, proof = largest_box(statement, methods.composed.box if methods.composed else None)
        return replace(statement, certificate=replace(statement.certificate, box=proof), box=box)
    return statement
