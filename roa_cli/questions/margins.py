"""Margins: how far the requirements hold, as the starts grow, a fault lasts or a parameter moves.

Simulation finds the limit first. Proofs then climb towards it, so there is an answer at every
moment.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.question_checks import examine_with_questions
from roa_cli.analysis.refutations import counterexample_in_words, refutations_in_words
from roa_cli.analysis.start_sample import StartSample, are_starts
from roa_cli.errors import InputError, NotProvedError, OutOfTimeError, TooCostlyError
from roa_cli.frontends.identity import question_digest, system_digest
from roa_cli.questions.answering import Answering, Progress
from roa_cli.questions.climbing import Attempt, Climb
from roa_cli.questions.grounds import Ground, Grounds
from roa_cli.questions.pipeline import Found, finished, with_simulated_peaks
from roa_cli.questions.proving_faults import FaultProver, faulted_path
from roa_cli.questions.proving_starts import StartsProver
from roa_cli.runtime import machine
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import EFFORTS
from roa_cli.runtime.interrupts import stoppable
from roa_cli.runtime.monitor import RunMonitor, why_stopped
from roa_cli.search.composition.composing import GroupSolver
from roa_cli.search.cores.metrics import AtRest
from roa_cli.search.methods import Methods
from roa_cli.search.starts import Starts
from roa_cli.simulation.falsifier import CLOSE, Falsifier
from roa_cli.simulation.faults import FaultSimulation
from roa_cli.simulation.requirements import Simulated, examined, simulate_requirements
from roa_cli.simulation.responses import Responses
from roa_cli.trusted.arithmetic.polynomial import exact, to_float
from roa_cli.trusted.claim import in_decimals
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.document import Document, Key
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.reader import read_problem
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.rules.dropped import starts_keep_to_the_branch
from roa_cli.trusted.rules.equilibrium import point_of_all_states
from roa_cli.trusted.rules.requirements import stated_margin
from roa_cli.trusted.rules.requirements.answers_check import settles_as_required
from roa_cli.trusted.rules.requirements.stated_margin import CLEARING, STARTS
from roa_cli.trusted.statement import Statement
from roa_cli.trusted.text import suggestion

# Of the way to the simulated limit: the highest share that is tried; and the least gain, as a share
# of what is proved, that is worth an attempt.
_TOPS = {"quick": (0.97, 0.03), "normal": (0.995, 0.004), "high": (0.999, 0.001)}
_TRIAL_SHARE = 0.05  # of the effort's limit: for a climb on each ground, before a wider one is made
_WELL_ON = 0.9  # of the way: once a trial gets this far, more cells are cheaper than a wider ground
_NEARLY_DONE = 0.98  # the same for a fault's tree, whose last cells cost the most
# A fault's tree often costs little more for going so far. It gets so many nominal seconds for that,
# and such a share of what it has cost.
_NEARLY_ALL, _LAST_LOOK = 0.9998, (0.3, 0.1)
_EACH_A_PROBLEM = 0.7  # of the effort's limit, for all the values of a parameter
# Near a limit of stability, no value is tried whose time constant takes more steps than this, and
# more than so many times those of the file's own value.
_MOST_STEPS, _SLOWER = 500, 4
_FOR_A_CORE = 6.0  # nominal seconds, by which an attempt at one of them may pass its budget
_DIGITS = 5
_RESPONSES = 32  # from which the simulated peaks at the proved value are taken
_GRACE = 2.0  # seconds past a time limit, for an attempt to end by itself


def require_a_question(problem: Problem, of: str, to: float | None) -> None:
    """With `to`, a parameter may be named `starts` or `clearing`. Raises InputError."""
    names, error = list(problem.data.get("parameters", {})), problem.document.error
    if of not in (STARTS, CLEARING, *names):
        hint = suggestion(of, [STARTS, CLEARING, *names])
        raise InputError(f"of: '{of}' is not 'starts', 'clearing' or a parameter.{hint}")
    if of not in ((STARTS, CLEARING) if to is None else names):
        raise InputError("to: give the value to move towards for a parameter, and only then.")
    if to is None and of == CLEARING:
        if problem.fault is None:
            raise error((), "there is no fault to clear. Add one, as in 'fault: {during: {V: 0}}'.")
    elif not (stated_margin.typed_starts(problem) if to is None else problem.questions):
        hint = " For the duration of its fault, ask for the margin of 'clearing'." * bool(
            problem.fault
        )
        raise error((), f"a margin is of a requirement. Add 'require', with its 'starts'.{hint}")
    elif to is not None:
        require_an_effect(problem, of, to)


def value_of(problem: Problem, name: str) -> float:
    value = problem.typed.named[plain(name)]
    if value.size > 1:
        raise problem.document.error(
            ("parameters", name), "to be varied, a parameter must be one number."
        )
    return float(constant_value(value)[0])


def changed(problem: Problem, key: Key, value: Any) -> Problem:
    return changed_together(problem, {key: value})


def changed_together(problem: Problem, changes: Mapping[Key, Any]) -> Problem:
    document = Document(problem.data, problem.document.source).updated(changes)
    found = read_problem(document, problem.name)
    for refusal in found.refusals:
        raise InputError(refusal)
    return replace(found, original=problem.original)


def require_an_effect(problem: Problem, name: str, to: float) -> None:
    start, digests = value_of(problem, name), {(system_digest(problem), question_digest(problem))}
    for value in (to, _short(1.37 * start + 0.1)):
        try:
            other = changed(problem, ("parameters", name), repr(value))
        except InputError:  # so something reads it
            return
        digests.add((system_digest(other), question_digest(other)))
    if len(digests) == 1:
        raise problem.document.error(
            ("parameters", name),
            f"no equation, constraint or requirement changes with {name}, "
            "so there is nothing to vary.",
        )


def _steps_to_settle(analysis: Analysis) -> float:
    """For the slowest time constant: a map's steps, or the radians that a flow turns through."""
    rest = AtRest(analysis)
    step = 1 if analysis.is_stepped else rest.longest_step
    return 1 / rest.decay_rate / step if rest.decay_rate > 0 else 0.0


def _short(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


@dataclass(frozen=True)
class _Proved:
    value: float
    statement: Statement
    methods: Methods
    simulated: Simulated


class MarginSearch:
    """A factor on the starts and a fault's duration keep one core for all of their attempts. Each
    value of a parameter is a problem of its own.
    """

    def __init__(
        self,
        problem: Problem,
        of: str,
        to: float | None,
        effort: str,
        solver: str,
        monitor: RunMonitor,
        groups: GroupSolver,
    ) -> None:
        self._problem, self._of, self._to, self._groups = problem, of, to, groups
        self._effort, self._solver, self._monitor = effort, solver, monitor
        self._limit = EFFORTS[effort].for_a_question(len(problem.kept))
        self._best: _Proved | None = None
        self._fails: tuple[float, dict[str, Any]] | None = None
        self._centre: dict[str, str] = {}  # where the typed equilibrium is not the true one
        self._why = ""  # the last attempt failed

    def run(self) -> Found:
        stopped, is_of_starts = None, self._to is None and self._of == STARTS
        self._monitor.heading = self._known
        try:
            with machine.blas_threads(1), self._monitor.searching(_GRACE):
                if self._to is not None:
                    self._of_parameter(self._to)
                else:
                    (self._of_starts if is_of_starts else self._of_clearing)()
        except (KeyboardInterrupt, OutOfTimeError) as stop:
            if self._best is None:
                raise
            stopped = why_stopped(stop)
        finally:
            self._monitor.heading = None
        if (best := self._best) is None:
            why = ""
            if self._fails:
                how = counterexample_in_words(self._fails[1])
                why = f" They fail in simulation at {self._fails[0]:g}: {how}."
            raise NotProvedError(
                f"the requirements were proved for no value of {self._of}.{why}{self._why}"
            )
        fails, counterexample = self._fails or (None, None)
        margin = {
            "of": self._of,
            "proved": best.value,
            "fails": fails,
            "counterexample": counterexample,
            "up_to": self._to is None
            and (not is_of_starts or stated_margin.holds_up_to(best.statement.problem)),
            **({STARTS: stated_margin.typed_starts(self._problem)} if is_of_starts else {}),
            **({} if self._to is None else {"to": self._to}),
        }
        proved, options = best.statement.problem.questions, (self._effort, self._solver)
        with machine.blas_threads(1):
            found = finished(
                best.statement,
                proved,
                best.methods,
                best.simulated,
                *options,
                self._monitor,
                stopped,
            )
            if found.statement.peaks and not stopped:
                with suppress(KeyboardInterrupt), stoppable(), self._monitor.stage("peaks"):
                    analysis = replace(best.methods.analysis, problem=best.statement.problem)
                    ranges = Responses(Falsifier(analysis)).ranges(_RESPONSES)
                    found = with_simulated_peaks(found, ranges)
        return replace(found, margin=margin)

    def simulated(self) -> tuple[float | None, float | None]:
        """With no proof: the farthest value that met the requirements in simulation, and the
        nearest that plainly failed. Either may be None.
        """
        lasts = None
        with suppress(NotProvedError):
            if self._to is not None:
                lasts = self._simulated_value(self._to)
            else:
                lasts = (
                    self._simulated_factor()[2]
                    if self._of == STARTS
                    else to_float(self._simulated_fault()[3])
                )
        return lasts, self._fails[0] if self._fails else None

    def _known(self) -> list[str]:
        known = (
            [f"proved {'up to' if self._to is None else 'at'} {self._best.value:g}"]
            if self._best
            else []
        )
        return known + ([f"fails at {self._fails[0]:g}"] if self._fails else [])

    def _grounds(self, analysis: Analysis) -> Grounds:
        methods = Methods(analysis, self._effort, self._solver, self._monitor, self._groups)
        return Grounds(methods, self._effort, self._monitor)

    def _climb(self) -> Climb:
        return Climb(*_TOPS[self._effort])

    def _simulated_others(self, analysis: Analysis, without_starts: bool = False) -> Simulated:
        """Raises NotProvedError if a requirement that is not varied is refuted."""
        found = simulate_requirements(analysis, without_starts)
        if found.counterexamples:
            raise NotProvedError(
                f"the requirements hold for no value of {self._of}. "
                + refutations_in_words(found.counterexamples)
            )
        return replace(found, falsifier=found.falsifier or Falsifier(analysis))

    def _others(
        self, grounds: Grounds, ground: Ground, simulated: Simulated, varied: set[str]
    ) -> Progress | None:
        """The requirements that stay as they are, if they are all proved on this ground."""
        answering, problem = (
            Answering(grounds, simulated, self._monitor, varied),
            ground.statement.problem,
        )
        progress = answering.on(ground, self._monitor.budget.child(self._limit / 2))
        settles = "settles" not in problem.required or problem.until is not None
        if progress and (settles or settles_as_required(ground.statement, ground.cache)):
            return progress
        self._why = " Its other requirements are not proved."
        return None

    def _simulated_factor(self) -> tuple[Analysis, Simulated, float]:
        """The factor on the starts up to which every trial recovered."""
        problem = changed(self._problem, ("require", "scaled"), None)
        analysis = examined(problem)
        centre = point_of_all_states(problem, analysis.equilibrium.point)
        offset = np.zeros(analysis.states)
        if problem.is_timed:
            low, high = np.array(
                [[*map(to_float, side)] for side in StartSample(analysis).box(0)]
            ).T
            centre = {
                k: float(f"{c:.12g}") for k, c in zip(problem.kept, (low + high) / 2, strict=True)
            }
            offset = np.array([*centre.values()]) - [*map(to_float, analysis.equilibrium.point)]
        self._centre = {
            name: repr(centre[name])
            for name, typed in zip(problem.states, problem.typed.guess, strict=True)
            if not stated_margin.is_at_equilibrium(typed, name, centre)
        }
        self._monitor.announce("simulating the starts")
        with self._monitor.stage("falsifier"):
            simulated = self._simulated_others(analysis, without_starts=True)
            assert simulated.falsifier is not None
            simulated.falsifier.centre = offset
            limit = simulated.falsifier.factor_limit(
                lambda offsets, k: are_starts(self.scaled(k), analysis, offsets)
            )
        if limit.fails is not None and limit.counterexample:
            self._fails = limit.fails, limit.counterexample
        return analysis, simulated, limit.lasts

    def scaled(self, factor: float) -> Problem:
        scaled = {"by": repr(factor), **({"about": self._centre} if self._centre else {})}
        return changed(self._problem, ("require", "scaled"), scaled)

    def _of_starts(self) -> None:
        analysis, simulated, limit = self._simulated_factor()
        grounds, budget = self._grounds(analysis), self._monitor.budget.child(self._limit)
        asked = [key for key in ("within", "reaches") if key in analysis.problem.questions]
        points = limit * StartSample(analysis).points
        grounds.methods.starts = Starts(replace(analysis, problem=self.scaled(_short(limit))))

        def attempt_on(others: Progress, prover: StartsProver) -> Attempt:
            def attempt(share: float, own: Budget) -> bool:
                problem = self.scaled(value := _short(share * limit))
                ground = others.ground.asking(problem, replace(analysis, problem=problem))
                starts, found = Starts(ground.analysis), replace(others, ground=ground)
                covered = None
                with suppress(NotProvedError, TooCostlyError):
                    covered = prover.attempt(ground, starts, asked, own)
                if covered and covered.is_whole:
                    found = replace(found, covers=covered.covers, inclusion=covered.inclusion)
                elif asked or not starts_keep_to_the_branch(problem):
                    return False
                elif inclusion := starts.proof(ground.statement.region.members):
                    found = replace(found, inclusion=inclusion)
                else:
                    return False
                if self._best is None or value > self._best.value:
                    self._best = _Proved(value, found.statement, grounds.methods, simulated)
                self._monitor.announce("choosing the next factor")
                return True

            return attempt

        chosen: tuple[Climb, Attempt] | None = None

        def has_no_value() -> bool:
            return chosen is None or not chosen[0].costs

        for ground in grounds.each(points, with_regions=has_no_value):
            if not (others := self._others(grounds, ground, simulated, {"starts", *asked})):
                continue
            climb, attempt = self._climb(), attempt_on(others, StartsProver(self._monitor))
            trial = budget.child(_TRIAL_SHARE * self._limit)
            if chosen and chosen[0].costs:
                share, cost = chosen[0].costs[-1]
                if not climb.tried(attempt, share, budget.child(cost)):
                    continue
            else:
                climb.start(attempt, budget.child(budget.left / 2))
            climb.go_on(attempt, trial)
            if not chosen or climb.proved >= chosen[0].proved:
                chosen = climb, attempt
            if climb.proved >= _WELL_ON * climb.top or (asked and climb.costs):
                break
        if chosen:
            chosen[0].go_on(chosen[1], budget)

    def _failure_at(self, value: float, most_steps: float, briefly: bool) -> dict[str, Any] | None:
        """In simulation; or, with no steps, by the linearisation alone. A value fails with nothing
        to show if the problem has no sense there, or a time constant takes more than these steps.
        """
        self._monitor.announce(f"simulating at {self._of} = {value:g}")
        try:
            problem = changed(self._problem, ("parameters", self._of), repr(value))
            analysis = examined(problem) if problem.is_timed else examine_with_questions(problem)
        except (InputError, NotProvedError):
            return {}
        try:
            if not problem.is_timed:
                analysis.linearisation.require_not_unstable()
        except NotProvedError:
            point = map(to_float, analysis.equilibrium.point)
            return {
                "state": dict(zip(analysis.system.states, point, strict=True)),
                "signal": "the least push",
                "outcome": "moves away, as the equilibrium is unstable",
            }
        if most_steps == 0:
            return None
        if not problem.is_timed and _steps_to_settle(analysis) > most_steps:
            return {}
        found = simulate_requirements(analysis, briefly=briefly)
        return next(iter(found.counterexamples.values()), {} if found.is_in_doubt else None)

    def _is_proved_at(self, value: float, budget: Budget) -> bool:
        try:
            analysis = examined(changed(self._problem, ("parameters", self._of), repr(value)))
            grounds, simulated = self._grounds(analysis), Simulated()
            if "clears" in analysis.problem.times:
                simulated.fault = FaultSimulation(Falsifier(analysis))
            answering = Answering(grounds, simulated, self._monitor)
            progress = None
            with self._monitor.budget.child(budget.left + _FOR_A_CORE).enforced():
                progress = answering.run(budget, is_final=False)
        except (NotProvedError, InputError) as error:
            self._why = f" At {value:g}, {error}"
            return False
        problem = analysis.problem
        if progress is None or not (
            "settles" not in problem.required
            or problem.until is not None
            or settles_as_required(progress.statement, progress.ground.cache)
        ):
            return False
        self._best = _Proved(value, progress.statement, grounds.methods, simulated)
        return True

    def _simulated_value(self, to: float) -> float | None:
        """The parameter's farthest value at which every trial recovered; None if its own fails."""
        start, most_steps = value_of(self._problem, self._of), math.inf

        def fails(value: float, steps: float, briefly: bool = False) -> bool:
            found = self._failure_at(value, steps, briefly)
            self._fails = (value, found) if found else self._fails
            return found is not None

        def halved(near: float, far: float, steps: float, briefly: bool = False) -> float:
            while abs(far - near) > CLOSE * max(abs(near), CLOSE * abs(to - start)):
                if (middle := _short((near + far) / 2)) in (near, far):
                    break
                near, far = (near, middle) if fails(middle, steps, briefly) else (middle, far)
            return near

        with self._monitor.stage("falsifier"):
            if fails(start, most_steps):
                examine_with_questions(self._problem)
                return None
            if not self._problem.is_timed:
                most_steps = max(_MOST_STEPS, _SLOWER * _steps_to_settle(examined(self._problem)))
            # Each look is dearer than the last, and mostly has only to confirm its limit.
            near = to
            for look in ((0, True), (most_steps, True), (most_steps, False)):
                near = halved(start, near, *look) if fails(near, *look) else near
        return near

    def _of_parameter(self, to: float) -> None:
        if (near := self._simulated_value(to)) is None:
            return
        start, budget = (
            value_of(self._problem, self._of),
            self._monitor.budget.child(_EACH_A_PROBLEM * self._limit),
        )
        if near == to and self._is_proved_at(to, budget.child(budget.left / 4)):
            return

        def attempt(share: float, own: Budget) -> bool:
            return self._is_proved_at(_short(start + share * (near - start)), own)

        climb = self._climb()
        climb.least_gain *= abs(near / (near - start)) if near != start else 1
        climb.start(attempt, budget)
        climb.go_on(attempt, budget)

    def _simulated_fault(self) -> tuple[Analysis, Simulated, FaultSimulation, fmpq]:
        """With the duration up to which every fault was cleared."""
        bare = changed(self._problem, ("require", "clears"), None)
        analysis = examined(bare, with_fault=True)
        self._monitor.announce("simulating the fault")
        with self._monitor.stage("falsifier"):
            simulated = self._simulated_others(analysis)
            assert simulated.falsifier is not None
            simulation = FaultSimulation(simulated.falsifier)
            return analysis, simulated, simulation, self._simulated_span(simulation)

    def _of_clearing(self) -> None:
        analysis, simulated, simulation, span = self._simulated_fault()
        if not span:
            return
        grounds, budget = self._grounds(analysis), self._monitor.budget.child(self._limit)
        enough, shares = _TOPS[self._effort][0], list[tuple[float, Progress, FaultProver]]()

        def report(so_far: fmpq) -> None:
            self._monitor.announce(f"following the fault to {to_float(so_far):.4g}")

        def follow(others: Progress, prover: FaultProver, own: Budget, enough: float) -> float:
            try:
                with suppress(NotProvedError, TooCostlyError), self._monitor.stage("following"):
                    prover.prove(span, own, enough)
            finally:
                value = float(in_decimals(prover.best[1], _DIGITS, False)) if prover.best else 0.0
                if prover.best and value > (self._best.value if self._best else 0):
                    problem = changed(self._problem, ("require", "clears"), repr(value))
                    found = replace(others, clearing=prover.best[0]).statement
                    self._best = _Proved(
                        value, replace(found, problem=problem), grounds.methods, simulated
                    )
            return to_float(prover.best[1] / span) if prover.best else 0.0

        points = faulted_path(simulation, to_float(span))
        for ground in grounds.each(
            points, lambda: max((each[0] for each in shares), default=0) < _WELL_ON
        ):
            if others := self._others(grounds, ground, simulated, set()):
                prover = FaultProver(others.ground, simulation, report)
                trial = budget.child((1.0 if grounds.has_only_one else _TRIAL_SHARE) * self._limit)
                if _NEARLY_DONE <= (share := follow(others, prover, trial, enough)) < enough:
                    share = follow(others, prover, budget.child(2 * trial.seconds), enough)
                shares.append((share, others, prover))
                if share >= enough:
                    last = budget.child(_LAST_LOOK[0] + _LAST_LOOK[1] * budget.used)
                    follow(others, prover, last, _NEARLY_ALL)
                if share >= enough or grounds.has_only_one:
                    return
        if shares:
            _, others, prover = max(reversed(shares), key=lambda each: each[0])
            follow(others, prover, budget.child(max(budget.left, self._limit / 2)), enough)

    def _simulated_span(self, simulation: FaultSimulation) -> fmpq:
        if (limit := simulation.limit()) is None:
            return exact(_short(simulation.longest))
        if limit.fails is not None and limit.counterexample:
            fails = float(in_decimals(exact(limit.fails), _DIGITS, True))
            self._fails = fails, limit.counterexample
        return exact(limit.lasts)
