"""Margins: how far the requirements hold, as the starts grow or a parameter moves."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from roa_cli import arguments, machine
from roa_cli.analysis.analysis import examine
from roa_cli.api import checked_arguments, solve_watched
from roa_cli.errors import InputError, NotProvedError, OutOfTimeError
from roa_cli.interrupts import stoppable
from roa_cli.model.document import Document
from roa_cli.model.problem import Problem
from roa_cli.model.reader import read_problem
from roa_cli.proof import margins
from roa_cli.proof.certificate import Answer
from roa_cli.proof.margins import STARTS
from roa_cli.proof.nodes import Entry
from roa_cli.result import Result
from roa_cli.search.sets.starts import Starts
from roa_cli.simulation.comparison import Comparison
from roa_cli.simulation.counterexamples import failing_start
from roa_cli.sos.solvers import STRUCTURED
from roa_cli.text import suggestion
from roa_cli.watch import INTERRUPTED, OUT_OF_TIME, Watch, progress_line

_SMALL, _LARGEST = 2.0**-10, 1024.0  # factors on the starts
_CLOSE = 1.002  # the ratio to which simulation finds the limit
# Of the simulated limit: the factors that are tried, rising from the first or else falling.
_RISING = {"quick": (0.8, 0.95), "normal": (0.9, 0.975, 0.995), "high": (0.9, 0.975, 0.995, 0.999)}
_FALLING = (0.7, 0.4, 0.1)
_HALVINGS = {"quick": 4, "normal": 6, "high": 9}  # of a parameter's way
_MOST_SIMULATED = 1024


def margin(
    problem: Problem | str | os.PathLike[str] | Mapping[str, Any],
    of: str = STARTS,
    to: float | None = None,
    *,
    effort: str = "normal",
    time_limit: float | None = None,
    solver: str = STRUCTURED,
    progress: bool | Callable[[str], None] = False,
) -> Result:
    """The result at the farthest value at which the requirements are proved, with its `margin`.

    `of` is "starts", for a factor on the required starts about the equilibrium; or the name of a
    parameter, which moves from its value towards `to`. Raises NotProvedError if no value is proved.
    """
    problem = checked_arguments(problem, effort, solver, time_limit, None, progress)
    arguments.kind("of", of, str, "'starts' or the name of a parameter")
    to = None if to is None else arguments.number("to", to)
    with progress_line() if progress is True else nullcontext(progress or None) as listener:
        return MarginSearch(problem, of, to, effort, solver, Watch(time_limit, listener)).run()


def _short(value: float) -> float:
    return float(f"{value:.5g}")


class MarginSearch:
    """Each value is a problem of its own, which is solved only as far as its requirements ask."""

    def __init__(
        self, problem: Problem, of: str, to: float | None, effort: str, solver: str, watch: Watch
    ) -> None:
        self._problem, self._of, self._to = problem, of, to
        self._effort, self._solver, self._watch = effort, solver, watch
        self._best: tuple[float, Result] | None = None
        self._fails: tuple[float, dict[str, Any]] | None = None
        self._centre: dict[str, float] = {}
        starts = problem.data.get("require", {}).get(STARTS, [])
        self._starts: list[str] = starts if isinstance(starts, list) else [starts]
        self._require_a_question()

    def _require_a_question(self) -> None:
        data, of, error = self._problem.data, self._of, self._problem.document.error
        names = list(data.get("parameters", {}))
        if of != STARTS and of not in names:
            hint = suggestion(of, [STARTS, *names])
            raise InputError(f"of: '{of}' is neither 'starts' nor a parameter.{hint}")
        if not (self._starts if of == STARTS else self._problem.required):
            raise error((), "a margin is of a requirement. Add 'require', with its 'starts'.")
        if (self._to is None) != (of == STARTS):
            raise InputError("to: give the value to move towards for a parameter, and only then.")
        if of == STARTS and (used := margins.names_in(self._starts) & margins.defined_names(data)):
            raise error(
                ("require", STARTS),
                f"to be scaled, the starts must be written in the states, not in '{min(used)}'.",
            )

    def run(self) -> Result:
        stopped = None
        try:
            with stoppable():
                (self._of_starts if self._of == STARTS else self._of_parameter)()
        except (KeyboardInterrupt, OutOfTimeError) as stop:
            if self._best is None:
                raise
            stopped = INTERRUPTED if isinstance(stop, KeyboardInterrupt) else OUT_OF_TIME
        if self._best is None:
            why = f" They fail in simulation at {self._fails[0]:g}." if self._fails else ""
            raise NotProvedError(f"the requirements were proved for no value of {self._of}.{why}")
        (value, result), (fails, counterexample) = self._best, self._fails or (None, None)
        result.margin = {
            "of": self._of,
            "proved": value,
            "fails": fails,
            "counterexample": counterexample,
            **({STARTS: self._starts} if self._of == STARTS else {}),
        }
        margins.check_margin(result.statement, Entry(result.margin, "margin"))
        result.settings = {**result.settings, "stopped": stopped}
        result.timings = {**result.timings, "total": round(self._watch.elapsed, 4)}
        return result

    def _at(self, value: float) -> Problem:
        if self._of != STARTS:
            change: dict[Any, Any] = {("parameters", self._of): repr(value)}
        else:
            change = {("require", STARTS): margins.scaled(self._starts, self._centre, value)}
        document = Document(self._problem.data, self._problem.document.source)
        return read_problem(document.updated(change), self._problem.name)

    def _solved(self, problem: Problem) -> Result:
        self._watch.tick()
        known = [f"proved up to {self._best[0]:g}"] if self._best else []
        known += [f"fails at {self._fails[0]:g}"] if self._fails else []
        left = self._watch.remaining
        watch = Watch(
            left if np.isfinite(left) else None,
            lambda line: self._watch.announce("; ".join([*known, line])),
        )
        result = solve_watched(problem, self._effort, self._solver, watch, only_answering=True)
        if result.settings["stopped"] == INTERRUPTED:
            raise KeyboardInterrupt
        return result

    def _is_proved(self, value: float) -> bool:
        """Values are tried in such an order that each verdict is the nearest of its kind so far."""
        with suppress(NotProvedError):
            result = self._solved(self._at(value))
            if set(result.requirements.values()) == {Answer.PROVED}:
                self._best = value, result
                return True
            for found in result.counterexamples.values():
                self._fails = value, found
        return False

    def _of_starts(self) -> None:
        analysis = examine(self._problem)
        points = Starts(analysis).points
        points = points[:, :: 1 + points.shape[1] // _MOST_SIMULATED]
        still = [
            f"{x} = {float(c)!r}"
            for x, c in zip(self._problem.kept, analysis.anchor.point, strict=True)
        ]
        document = Document(self._problem.data, self._problem.document.source)
        bare = read_problem(document.updated({("require",): {STARTS: still}}), self._problem.name)
        statement = self._solved(bare).statement
        self._centre = margins.centre_of(statement)
        limit = self._simulated_limit(Comparison(statement), points)
        if self._is_proved(_short(limit * _RISING[self._effort][0])):
            all(self._is_proved(_short(limit * k)) for k in _RISING[self._effort][1:])
        else:
            any(self._is_proved(_short(limit * k)) for k in _FALLING)

    @machine.blas_threads(1)
    def _simulated_limit(self, comparison: Comparison, points: Any) -> float:
        """The largest factor at which every point was seen to recover."""
        reference, low, high = comparison.reference.quick(), _SMALL, _LARGEST
        while high > _CLOSE * low:
            middle = _short(
                (low * high) ** 0.5 if high < 4 * low or low > _SMALL else min(1, high / 2)
            )
            middle = min(middle, 2 * low) if low > _SMALL else middle
            self._watch.announce(f"simulating the starts, scaled by {middle:g}")
            if (failed := reference.judge(middle * points).failed).any():
                high, points = middle, points[:, failed]
            else:
                low = middle
        for factor in (high, _short(1.01 * high)) if high < _LARGEST else ():
            if found := failing_start(comparison, factor * points):
                self._fails = factor, found
                break
        return low

    def _of_parameter(self) -> None:
        try:
            near = float(self._problem.data["parameters"][self._of])
        except (TypeError, ValueError) as error:
            raise self._problem.document.error(
                ("parameters", self._of), "to be varied, a parameter must be one plain number."
            ) from error
        if (far := self._to) is None or not self._is_proved(near) or self._is_proved(far):
            return
        for _ in range(_HALVINGS[self._effort]):
            middle = _short((near + far) / 2)
            near, far = (middle, far) if self._is_proved(middle) else (near, middle)
