"""Margins: how far the requirements hold, as the starts grow, a fault lasts or a parameter moves.

Simulation finds the limit first. Proofs are then tried at shares of the way to it.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.question_checks import examine_with_questions
from roa_cli.analysis.refutations import counterexample_in_words, refutations_in_words
from roa_cli.analysis.start_sample import are_starts
from roa_cli.errors import InputError, NotProvedError, OutOfTimeError
from roa_cli.frontends.identity import question_digest, system_digest
from roa_cli.questions.pipeline import Found, synthesise
from roa_cli.runtime import machine
from roa_cli.runtime.budget import checkpoint
from roa_cli.runtime.effort import EFFORTS
from roa_cli.runtime.monitor import INTERRUPTED, RunMonitor, why_stopped
from roa_cli.search.composition.composing import GroupSolver
from roa_cli.simulation.falsifier import CLOSE, Falsifier
from roa_cli.simulation.faults import FaultSimulation
from roa_cli.simulation.requirements import simulate_requirements
from roa_cli.trusted.arithmetic.polynomial import exact, to_float
from roa_cli.trusted.certificate import Answer, Clearing
from roa_cli.trusted.claim import in_decimals
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.document import Document, Key
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.reader import read_problem
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.rules.equilibrium import point_of_all_states
from roa_cli.trusted.rules.requirements import stated_margin
from roa_cli.trusted.rules.requirements.stated_margin import CLEARING, STARTS
from roa_cli.trusted.text import suggestion

# Of the way to the simulated limit: the shares that are tried, rising from the first or falling.
_RISING = {"quick": (0.8, 0.95), "normal": (0.9, 0.975, 0.995), "high": (0.9, 0.975, 0.995, 0.999)}
_FALLING = (0.7, 0.4, 0.1)
# After those, the way between what is proved and what is not is halved until it is this short.
_GAP = {"quick": 0.2, "normal": 0.11, "high": 0.01}
_ENOUGH = {"quick": 0.9, "normal": 0.995, "high": 0.999}  # of a fault's simulated limit
_FOLLOWING = 0.25  # of the effort's limit, for each attempt on a fault
_DIGITS = 5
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
        _require_an_effect(problem, of, to)


def _value_of(problem: Problem, name: str) -> float:
    value = problem.typed.named[plain(name)]
    if value.size > 1:
        raise problem.document.error(
            ("parameters", name), "to be varied, a parameter must be one number."
        )
    return float(constant_value(value)[0])


def changed(problem: Problem, key: Key, value: Any) -> Problem:
    document = Document(problem.data, problem.document.source).updated({key: value})
    found = read_problem(document, problem.name)
    for refusal in found.refusals:
        raise InputError(refusal)
    return replace(found, original=problem.original)


def _require_an_effect(problem: Problem, name: str, to: float) -> None:
    start, digests = _value_of(problem, name), {(system_digest(problem), question_digest(problem))}
    for value in (to, _short(1.37 * start + 0.1)):
        try:
            other = changed(problem, ("parameters", name), repr(value))
        except InputError:  # so something reads it
            return
        digests.add((system_digest(other), question_digest(other)))
    if len(digests) == 1:
        raise problem.document.error(
            ("parameters", name),
            f"no equation, constraint or requirement changes with {name}, so it has no margin.",
        )


def _short(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


class MarginSearch:
    """Each value is a problem of its own, which is solved only as far as its requirements ask."""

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
        self._groups = groups
        self._problem, self._of, self._to = problem, of, to
        self._effort, self._solver, self._monitor = effort, solver, monitor
        self._best: tuple[float, Found] | None = None
        self._fails: tuple[float, dict[str, Any]] | None = None
        self._centre: dict[str, str] = {}  # where the typed equilibrium is not the true one
        self._why = ""  # the last attempt failed

    def run(self) -> Found:
        stopped, is_of_starts = None, self._to is None and self._of == STARTS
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
        if self._best is None:
            why = ""
            if self._fails:
                how = counterexample_in_words(self._fails[1])
                why = f" They fail in simulation at {self._fails[0]:g}: {how}."
            raise NotProvedError(
                f"the requirements were proved for no value of {self._of}.{why}{self._why}"
            )
        (value, result), (fails, counterexample) = self._best, self._fails or (None, None)
        margin = {
            "of": self._of,
            "proved": value,
            "fails": fails,
            "counterexample": counterexample,
            "up_to": self._to is None
            and (not is_of_starts or stated_margin.holds_up_to(result.statement.problem)),
            **({STARTS: stated_margin.typed_starts(self._problem)} if is_of_starts else {}),
            **({} if self._to is None else {"to": self._to}),
        }
        settings = {**result.settings, "effort": self._effort, "stopped": stopped}
        return replace(result, settings=settings, margin=margin)

    def _at(self, value: float) -> Problem:
        if self._to is not None:
            return changed(self._problem, ("parameters", self._of), repr(value))
        scaled = {"by": repr(value), **({"about": self._centre} if self._centre else {})}
        return changed(self._problem, ("require", "scaled"), scaled)

    def _announce(self, activity: str) -> None:
        known = [f"proved up to {self._best[0]:g}"] if self._best else []
        known += [f"fails at {self._fails[0]:g}"] if self._fails else []
        self._monitor.announce("; ".join([*known, activity]))

    def _solved(self, problem: Problem, effort: str | None = None) -> Found:
        """With an `effort`, its region is grown; and else only as far as its requirements ask."""
        checkpoint()
        left = self._monitor.budget.time_left
        monitor = RunMonitor(left if np.isfinite(left) else None, self._announce)
        result = synthesise(
            problem, effort or self._effort, self._solver, monitor, self._groups, effort is None
        )
        if result.settings["stopped"] == INTERRUPTED:
            raise KeyboardInterrupt
        return result

    def _is_proved(self, value: float) -> bool:
        """Values are tried in such an order that each verdict is the nearest of its kind so far."""
        try:
            result = self._solved(self._at(value))
        except (NotProvedError, InputError) as error:
            self._why = f" At {value:g}, {error}"
            return False
        if set(result.statement.requirements.values()) == {Answer.PROVED}:
            self._best = value, result
            return True
        for found in result.counterexamples.values():
            self._fails = value, found
        return False

    def _approach(self, near: float, limit: float) -> None:
        """Prove as near to the limit as the effort allows."""
        proved, unproved = 0.0, 1.0

        def passes(share: float) -> bool:
            nonlocal proved, unproved
            if found := self._is_proved(_short(near + share * (limit - near))):
                proved = share
            else:
                unproved = share
            return found

        rising = _RISING[self._effort]
        if passes(rising[0]):
            for share in rising[1:]:
                if not passes(share):
                    break
        elif not any(passes(share) for share in _FALLING):
            if self._to is not None:
                self._is_proved(near)
            return
        while unproved - proved > _GAP[self._effort]:
            passes((proved + unproved) / 2)

    def _simulated_others(self, analysis: Analysis, without_starts: bool = False) -> Falsifier:
        """Raises NotProvedError if a requirement that is not varied is refuted."""
        analysis.linearisation.require_not_unstable()
        found = simulate_requirements(analysis, without_starts)
        if found.counterexamples:
            raise NotProvedError(
                f"the requirements hold for no value of {self._of}. "
                + refutations_in_words(found.counterexamples)
            )
        return found.falsifier or Falsifier(analysis)

    def _of_starts(self) -> None:
        problem = changed(self._problem, ("require", "scaled"), None)
        analysis = examine_with_questions(problem)
        equilibrium = point_of_all_states(problem, analysis.equilibrium.point)
        self._centre = {
            name: repr(equilibrium[name])
            for name, typed in zip(problem.states, problem.typed.guess, strict=True)
            if not stated_margin.is_at_equilibrium(typed, name, equilibrium)
        }
        self._announce("simulating the starts")
        falsifier = self._simulated_others(analysis, without_starts=True)
        limit = falsifier.factor_limit(
            lambda offsets, k: are_starts(self._at(k), analysis, offsets)
        )
        if limit.fails is not None and limit.counterexample:
            self._fails = limit.fails, limit.counterexample
        self._approach(0.0, limit.lasts)

    def _failure_at(self, value: float) -> dict[str, Any] | None:
        """In simulation. A value for which the problem has no sense fails, with nothing to show."""
        self._announce(f"simulating at {self._of} = {value:g}")
        try:
            analysis = examine_with_questions(self._at(value))
        except (InputError, NotProvedError):
            return {}
        try:
            analysis.linearisation.require_not_unstable()
        except NotProvedError:
            point = map(to_float, analysis.equilibrium.point)
            return {
                "state": dict(zip(analysis.system.states, point, strict=True)),
                "signal": "the least push",
                "outcome": "moves away, as the equilibrium is unstable",
            }
        found = simulate_requirements(analysis)
        return next(iter(found.counterexamples.values()), {} if found.is_in_doubt else None)

    def _of_parameter(self, to: float) -> None:
        start = _value_of(self._problem, self._of)
        near, far = start, to
        if (found := self._failure_at(start)) is not None:
            self._fails = (start, found) if found else None
            examine_with_questions(self._problem)
            return
        if (found := self._failure_at(far)) is None:
            if self._is_proved(far):
                return
            near = far
        self._fails = (far, found) if found else self._fails
        while abs(far - near) > CLOSE * max(abs(near), CLOSE * abs(to - start)):
            if (middle := _short((near + far) / 2)) in (near, far):
                break
            found = self._failure_at(middle)
            near, far = (middle, far) if found is None else (near, middle)
            self._fails = (middle, found) if found else self._fails
        self._approach(start, near)

    def _of_clearing(self) -> None:
        """Into the core, and then into ever larger regions, until the fault is proved far
        enough.
        """
        from roa_cli.questions.covering import prove_clearing

        bare, efforts = changed(self._problem, ("require", "clears"), None), list(EFFORTS)
        analysis = examine_with_questions(bare, with_fault=True)
        simulation = FaultSimulation(self._simulated_others(analysis))
        if not (span := self._simulated_span(simulation)):
            return
        for effort in (None, *efforts[: efforts.index(self._effort) + 1]):
            result = self._solved(bare, effort)
            if set(result.statement.requirements.values()) - {Answer.PROVED}:
                self._why = " Its other requirements are not proved."
                continue
            seconds = _FOLLOWING * EFFORTS[self._effort].limit(analysis.states)
            with suppress(NotProvedError):
                proof, proved = prove_clearing(
                    result.statement,
                    analysis,
                    simulation,
                    span,
                    self._monitor.budget.child(seconds * (1 if effort else _FOLLOWING)),
                    lambda so_far: self._announce(f"following the fault to {to_float(so_far):.4g}"),
                )
                value = float(in_decimals(proved, _DIGITS, False)) if proved else 0.0
                if value > (self._best[0] if self._best else 0):
                    self._best = value, self._with_clearing(result, proof, value)
            checkpoint()
            if self._best and self._best[0] >= _ENOUGH[self._effort] * to_float(span):
                return

    def _simulated_span(self, simulation: FaultSimulation) -> fmpq:
        self._announce("simulating the fault")
        if (limit := simulation.limit()) is None:
            return exact(_short(simulation.longest))
        if limit.fails is not None and limit.counterexample:
            self._fails = (
                float(in_decimals(exact(limit.fails), _DIGITS, True)),
                limit.counterexample,
            )
        return exact(limit.lasts)

    def _with_clearing(self, found: Found, proof: Clearing, value: float) -> Found:
        statement = replace(
            found.statement,
            problem=changed(self._problem, ("require", "clears"), repr(value)),
            certificate=replace(found.statement.certificate, clearing=proof),
            requirements={**found.statement.requirements, "clears": Answer.PROVED},
        )
        return replace(found, statement=statement)
