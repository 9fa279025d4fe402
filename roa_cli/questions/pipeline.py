"""The path from a problem to a checked certificate."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from roa_cli.analysis.question_checks import examine_with_questions
from roa_cli.analysis.refutations import refutations_in_words
from roa_cli.errors import NotProvedError, OutOfTimeError, ResourceError, explained
from roa_cli.questions.answers import Answers, answered
from roa_cli.questions.largest_box import largest_box
from roa_cli.questions.times import answer_clearing, answer_deadline
from roa_cli.runtime import machine
from roa_cli.runtime.backstop import interrupted_after
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import EFFORTS, FAR_SHORT
from roa_cli.runtime.interrupts import stoppable
from roa_cli.runtime.monitor import INTERRUPTED, OUT_OF_TIME, Watch
from roa_cli.sdp.solving_programs import check_available
from roa_cli.search.composition.composing import GroupSolver
from roa_cli.search.methods import Methods
from roa_cli.simulation.extent import window_bounds
from roa_cli.simulation.requirements import Simulated, simulate_requirements
from roa_cli.simulation.trajectories import Outcome
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.certificate import Answer
from roa_cli.trusted.checker import Ledger
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.statement import Statement

# Seconds past a time limit: for the search to stop by itself, and for a box to be found.
_GRACE, _LAST_GRACE = 0.2, 1.5
_TIMES_SHARE = 0.5  # of the effort's limit: what a deadline, and a fault, may each take beyond it
_ENDINGS: dict[Outcome | None, str] = {
    Outcome.BROKE_A_CONSTRAINT: "constraint",
    Outcome.SETTLED_ELSEWHERE: "equilibrium",
    Outcome.DIVERGED: "instability",
    Outcome.UNDECIDED: "instability",
}


@dataclass(frozen=True)
class Found:
    statement: Statement
    volume: tuple[float, float]
    settings: dict[str, Any]
    counterexamples: dict[str, Any]
    ledger: Ledger


def synthesise(
    problem: Problem,
    effort: str,
    solver: str,
    watch: Watch,
    groups: GroupSolver,
    only_answering: bool = False,
) -> Found:
    """Prove a region. At the time limit or on Ctrl-C, return what is proved, if anything is."""
    check_available(solver)
    with machine.blas_threads(1):  # a large program has threads of its own
        with work.watched(watch.pay):
            watch.announce("checking the problem")
            with watch.stage("problem"), stoppable(), interrupted_after(watch.remaining + _GRACE):
                analysis = examine_with_questions(problem)
                analysis.linearisation.require_not_unstable()
            with watch.stage("falsifier"), stoppable(), interrupted_after(watch.remaining + _GRACE):
                watch.announce("simulating what is required")
                simulated = simulate_requirements(analysis, watch.tick)
            methods, stopped = (
                Methods(analysis, effort, solver, watch, groups, only_answering),
                None,
            )
            if methods.starts is not None:
                methods.starts.seem_to_recover = "starts" not in simulated.counterexamples
            try:
                with stoppable(), interrupted_after(watch.remaining + _GRACE):
                    methods.search()
            except NotProvedError as error:
                refuted = refutations_in_words(simulated.counterexamples)
                raise NotProvedError(f"{refuted} Besides, {error}") if refuted else error from None
            except (KeyboardInterrupt, OutOfTimeError) as stop:
                if not methods.has_region:
                    raise
                stopped = INTERRUPTED if isinstance(stop, KeyboardInterrupt) else OUT_OF_TIME
            except (ArithmeticError, LinAlgError, ResourceError) as error:  # what passed holds
                failure = explained(error)
                if not methods.has_region:
                    raise
                stopped = str(failure).rstrip(".")
        statement = methods.statement()
        with watch.stage("volume"):
            volume = methods.volume(statement)
        box, proof = None, None
        with (
            watch.stage("box"),
            suppress(OutOfTimeError, KeyboardInterrupt),
            stoppable(),
            interrupted_after(watch.remaining + _LAST_GRACE),
        ):
            box, proof = largest_box(statement, methods.composed.box if methods.composed else None)
        with watch.stage("requirements"):
            answers = answered(statement, methods.starts, simulated, hurried=True)
            if not stopped and any(answers.words[key] != Answer.PROVED for key in problem.required):
                with suppress(KeyboardInterrupt), stoppable():
                    answers = answered(statement, methods.starts, simulated, hurried=False)
        if problem.times and not stopped:
            stopped = _answer_times(methods, statement, simulated, answers, effort, watch)
    certificate = replace(
        statement.certificate,
        box=proof,
        starts=answers.proof,
        clearing=answers.clearing,
        deadline=answers.deadline,
    )
    final = replace(statement, certificate=certificate, box=box, requirements=answers.words)
    settings = {
        "effort": effort,
        **_settings(methods, statement, solver),
        "scales": answers.scales,
        "starts": answers.starts,
        "simulated": answers.simulated,
        "reasons": answers.reasons,
        "work": round(watch.spent, 3),
        "stopped": stopped,
    }
    return Found(final, volume, settings, answers.counterexamples, methods.ledger)


def _answer_times(
    methods: Methods,
    statement: Statement,
    simulated: Simulated,
    answers: Answers,
    effort: str,
    watch: Watch,
) -> str | None:
    """Returns why it stopped early, if it did."""
    analysis = methods.analysis
    seconds = _TIMES_SHARE * EFFORTS[effort].limit(analysis.states)
    try:
        with (
            watch.stage("times"),
            work.watched(watch.pay),
            stoppable(),
            interrupted_after(watch.remaining + _GRACE),
        ):
            if answers.words.get("within") == Answer.OPEN and methods.starts:
                answer_deadline(statement, methods.starts, answers, Budget(watch, seconds), watch)
            if answers.words.get("clears") == Answer.OPEN and simulated.fault:
                budget = Budget(watch, seconds)
                answer_clearing(statement, analysis, simulated.fault, answers, budget, watch)
    except (KeyboardInterrupt, OutOfTimeError) as stop:
        return INTERRUPTED if isinstance(stop, KeyboardInterrupt) else OUT_OF_TIME
    return None


def _settings(methods: Methods, statement: Statement, solver: str) -> dict[str, Any]:
    analysis, cases, problem = methods.analysis, methods.cases, methods.analysis.problem
    records = [own for each in cases.growths for own in each.settings()] if cases else []
    first, tight = records[0] if records else {}, problem.method.radius_squared is None
    window = None
    if tight and cases and cases.sample is not None:
        centres = map(to_float, analysis.anchor.point)
        used = [each.holdings.sample.window for each in cases.growths if each.holdings]
        window = window_bounds(problem.kept, centres, np.max([cases.sample.window, *used], axis=0))
    return {
        "form": "tight" if tight else "paper",
        "solver": first.get("solver", solver),
        **{key: first.get(key) for key in ("degree", "delta", "pinned", "objective")},
        "alpha": to_float(cases.growths[0].core.alpha) if cases else None,
        "equilibrium_moved": dict(zip(problem.kept, analysis.refinement, strict=True)),
        "moved_by": list(analysis.equilibrium.moved_by),
        "window": window,
        "share": cases.share if cases and len(statement.region.members) == 1 else None,
        "radius_share": methods.radius_share,
        "limited_by": _limit(methods),
        "not_composed": methods.not_composed,
        "pieces": records,
        "steps": [asdict(step) for each in cases.growths for step in each.steps] if cases else [],
    }


def _limit(methods: Methods) -> str | None:
    """What ends the true region, if the proved one is near it; and else what stopped the search."""
    cases, system = methods.cases, methods.analysis.system
    if cases is None or cases.sample is None:
        return None
    if (cases.share or 0) >= FAR_SHORT:
        return _ENDINGS.get(cases.sample.beyond)
    if any(each.was_growing for each in cases.growths):
        return "budget"
    return "enclosure" if system.moving_atoms or not system.is_expanded else "degree"
