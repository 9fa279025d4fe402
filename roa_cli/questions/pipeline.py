"""One solve, from a problem to a statement with its certificate."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from numpy.linalg import LinAlgError

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.question_checks import examine_with_questions
from roa_cli.analysis.refutations import refutations_in_words
from roa_cli.errors import NotProvedError, OutOfTimeError, ResourceError, explained
from roa_cli.questions.answers import Answers, answered
from roa_cli.questions.largest_box import largest_box
from roa_cli.questions.times import answer_clearing, answer_deadline
from roa_cli.runtime import machine
from roa_cli.runtime.backstop import interrupted_after
from roa_cli.runtime.effort import EFFORTS
from roa_cli.runtime.interrupts import stoppable
from roa_cli.runtime.monitor import RunMonitor, why_stopped
from roa_cli.sdp.solving_programs import check_available
from roa_cli.search.composition.composing import GroupSolver
from roa_cli.search.methods import Methods
from roa_cli.search.settings import settings_of
from roa_cli.simulation.requirements import Simulated, simulate_requirements
from roa_cli.trusted.certificate import Answer
from roa_cli.trusted.checker import CheckCache
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.statement import Statement

_LAST_GRACE = 1.5  # seconds past a time limit, for a box to be found
_TIMES_SHARE = 0.5  # of the effort's limit: what a deadline, and a fault, may each take beyond it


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
    problem: Problem,
    effort: str,
    solver: str,
    monitor: RunMonitor,
    groups: GroupSolver,
    only_answering: bool = False,
) -> Found:
    """Prove a region, and answer the problem's requirements.

    `groups` solves a network's groups. If `only_answering`, no region is grown beyond what the
    requirements need. At the time limit or on a signal it returns what is proved, if anything is.
    Raises InputError for a problem that has no sense, and NotProvedError if nothing is proved.
    """
    check_available(solver)
    with machine.blas_threads(1):  # a large program has threads of its own
        analysis, simulated = _examined(problem, monitor)
        methods = Methods(analysis, effort, solver, monitor, groups, only_answering)
        stopped = _search(methods, simulated, monitor)
        statement = methods.statement()
        with monitor.stage("volume"):
            volume = methods.volume(statement)
        statement = _with_box(statement, methods, monitor)
        answers = _answer_sets(statement, methods, simulated, monitor, is_hurried=bool(stopped))
        if problem.times and not stopped:
            stopped = _answer_times(statement, methods, simulated, answers, effort, monitor)
    certificate = replace(
        statement.certificate,
        starts=answers.proof,
        clearing=answers.clearing,
        deadline=answers.deadline,
    )
    settings = {
        "effort": effort,
        **settings_of(methods, statement, solver),
        "scales": answers.scales,
        "starts": answers.starts,
        "simulated": answers.simulated,
        "reasons": answers.reasons,
        "work": round(monitor.budget.used, 3),
        "stopped": stopped,
    }
    final = replace(statement, certificate=certificate, requirements=answers.words)
    return Found(final, volume, settings, answers.counterexamples, methods.check_cache)


def _examined(problem: Problem, monitor: RunMonitor) -> tuple[Analysis, Simulated]:
    """The equilibrium and the scales; and any counterexample, before a proof is sought."""
    with monitor.stage("problem"), monitor.searching():
        monitor.announce("checking the problem")
        analysis = examine_with_questions(problem)
        analysis.linearisation.require_not_unstable()
    with monitor.stage("falsifier"), monitor.searching():
        monitor.announce("simulating what is required")
        return analysis, simulate_requirements(analysis)


def _search(methods: Methods, simulated: Simulated, monitor: RunMonitor) -> str | None:
    """Returns why it stopped early, if it did. What the checker has passed by then still holds."""
    if methods.starts is not None:
        methods.starts.seem_to_recover = "starts" not in simulated.counterexamples
    try:
        with monitor.searching():
            methods.search()
    except NotProvedError as error:
        if refuted := refutations_in_words(simulated.counterexamples):
            raise NotProvedError(f"{refuted} Besides, {error}") from error
        raise
    except (KeyboardInterrupt, OutOfTimeError) as stop:
        if not methods.has_region:
            raise
        return why_stopped(stop)
    except (ArithmeticError, LinAlgError, ResourceError) as error:
        failure = explained(error)
        if not methods.has_region:
            raise
        return str(failure).rstrip(".")
    return None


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


def _answer_sets(
    statement: Statement,
    methods: Methods,
    simulated: Simulated,
    monitor: RunMonitor,
    is_hurried: bool,
) -> Answers:
    """For `starts` and `settles`. Saying why one is not proved is slower, and may be cut short."""
    with monitor.stage("requirements"):
        answers = answered(statement, methods.starts, simulated, hurried=True)
        is_met = all(answers.words[key] == Answer.PROVED for key in statement.problem.required)
        if not (is_met or is_hurried):
            with suppress(KeyboardInterrupt), stoppable():
                answers = answered(statement, methods.starts, simulated, hurried=False)
    return answers


def _answer_times(
    statement: Statement,
    methods: Methods,
    simulated: Simulated,
    answers: Answers,
    effort: str,
    monitor: RunMonitor,
) -> str | None:
    """For `within` and `clears`. Returns why it stopped early, if it did."""
    analysis = methods.analysis
    seconds = _TIMES_SHARE * EFFORTS[effort].limit(analysis.states)
    try:
        with monitor.stage("times"), monitor.searching():
            if answers.words.get("within") == Answer.OPEN and methods.starts:
                answer_deadline(
                    statement, methods.starts, answers, monitor.budget.child(seconds), monitor
                )
            if answers.words.get("clears") == Answer.OPEN and simulated.fault:
                budget = monitor.budget.child(seconds)
                answer_clearing(statement, analysis, simulated.fault, answers, budget, monitor)
    except (KeyboardInterrupt, OutOfTimeError) as stop:
        return why_stopped(stop)
    return None
