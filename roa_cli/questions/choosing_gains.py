"""Choosing parameters for the best proved margin.

Differential evolution finds the designs with the best simulated margin. Each of a few gets a short
proof, and the best of those a full one. Nothing here is trusted: the result is a margin's.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution

from roa_cli.errors import InputError, NotProvedError, OutOfTimeError
from roa_cli.questions.margins import MarginSearch, changed_together, require_an_effect, value_of
from roa_cli.questions.pipeline import Found
from roa_cli.questions.simulated_margins import SimulatedMargins
from roa_cli.runtime import machine
from roa_cli.runtime.monitor import RunMonitor, why_stopped
from roa_cli.search.composition.composing import GroupSolver
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.text import shorten, suggestion

MOST_VARIED = 32
_GENERATIONS = {"quick": 5, "normal": 10, "high": 30}  # in each round, for up to four parameters
_ROUNDS, _POPULATION = 3, 10  # the latter for each parameter
_SEARCH_SHARE = 0.3  # of a time limit
_WIDE = 10  # a range whose ends are so many times apart is searched by its logarithm
_DIGITS = 3  # of a parameter, beside its range
_NEIGHBOURS, _NEAR, _FINALISTS = 6, 0.03, 12  # the second, of each range
_RETREATS = (0.15, 0.4)  # shares of the way back, from the best design towards the typed one

Ranges = Mapping[str, tuple[float, float]]


def require_ranges(problem: Problem, vary: Ranges, of: str, to: float | None) -> None:
    """Raises InputError."""
    names = list(problem.data.get("parameters", {}))
    if not 0 < len(vary) <= MOST_VARIED:
        raise InputError(f"vary: give from 1 to {MOST_VARIED} parameters, each with its range.")
    for name, (low, high) in vary.items():
        if name not in names:
            kind = (
                "uncertain, so it cannot be chosen"
                if plain(name) in problem.typed.uncertain
                else "not a parameter"
            )
            raise InputError(f"vary: '{shorten(name)}' is {kind}.{suggestion(name, names)}")
        if name == of and to is not None:
            raise InputError(f"vary: the margin is of {name}, so that cannot be chosen too.")
        if not low < high:
            raise InputError(
                f"vary: the range of {name}, {low:g} to {high:g}, is empty. "
                "Put the lower end first."
            )
        require_an_effect(problem, name, low + 0.618 * (high - low))


@dataclass(frozen=True)
class _Space:
    """The ranges as a unit cube."""

    low: Array
    high: Array

    @property
    def _is_wide(self) -> Array:
        sizes = abs(np.array([self.low, self.high]))
        return np.asarray(
            (self.low * self.high > 0) & (sizes.max(axis=0) >= _WIDE * sizes.min(axis=0))
        )

    @np.errstate(all="ignore")
    def designs(self, points: Array) -> Array:
        by_ratio = self.low * (self.high / self.low) ** points
        return np.where(self._is_wide, by_ratio, self.low + points * (self.high - self.low))

    @np.errstate(all="ignore")
    def point(self, design: Array) -> Array:
        own = design.clip(self.low, self.high)
        by_ratio = np.log(own / self.low) / np.log(self.high / self.low)
        return np.where(self._is_wide, by_ratio, (own - self.low) / (self.high - self.low)).clip(
            0, 1
        )

    def with_few_digits(self, point: Array) -> tuple[float, ...]:
        design = self.designs(point)
        sizes = np.where(self._is_wide, abs(design), (self.high - self.low) * 3)
        places = _DIGITS - 1 - np.floor(np.log10(sizes)).astype(int)
        found = [round(v, k) for v, k in zip(design.tolist(), places.tolist(), strict=True)]
        return tuple(np.clip(found, self.low, self.high).tolist())


class Tuning:
    """What is proved survives an interruption at any point."""

    def __init__(
        self,
        problem: Problem,
        vary: Ranges,
        of: str,
        to: float | None,
        effort: str,
        solver: str,
        monitor: RunMonitor,
        groups: GroupSolver,
    ) -> None:
        self._problem, self._names, self._of, self._to = problem, list(vary), of, to
        self._effort, self._solver, self._monitor, self._groups = effort, solver, monitor, groups
        self._space = _Space(*np.array(list(vary.values()), float).T)
        self._typed = tuple(value_of(problem, name) for name in vary)
        self._best: tuple[Found, tuple[float, ...]] | None = None
        self._why = ""  # the last proof failed

    def run(self, seed: int) -> Found:
        """Raises NotProvedError if no design is proved to meet the requirements."""
        monitor, stopped, space = self._monitor, None, self._space
        try:
            with machine.blas_threads(1), monitor.searching():
                lasts, fails = self._search_at(self._typed, self._effort).simulated()
                with monitor.stage("designs"):
                    designs = self._finalists(np.random.default_rng(seed))
            is_allowed = bool(((space.low <= self._typed) & (self._typed <= space.high)).all())
            if not (designs or (is_allowed and lasts is not None)):
                raise NotProvedError(
                    "in simulation, no design that was tried within these ranges meets the "
                    "requirements. Widen the ranges, or ease a requirement."
                )
            for design in designs if len(designs) > 1 else ():
                self._prove(design, "quick")
            for design in [self._best[1]] if self._best else designs[:1]:
                if self._effort != "quick" or self._best is None:
                    self._prove(design, self._effort)
            if is_allowed and lasts is not None and self._is_better(lasts):
                self._prove(self._typed, self._effort)
        except (KeyboardInterrupt, OutOfTimeError) as stop:
            if self._best is None:
                raise
            stopped = why_stopped(stop)
        except _Stopped as stop:
            stopped = stop.args[0]
        if self._best is None:
            raise NotProvedError(f"no design was proved to meet the requirements.{self._why}")
        found, design = self._best
        tuned = {
            "parameters": dict(zip(self._names, design, strict=True)),
            "from": dict(zip(self._names, self._typed, strict=True)),
            "simulated_as_typed": {"lasts": lasts, "fails": fails},
            "seed": seed,
        }
        return replace(
            found,
            settings=found.settings | {"tuned": tuned, "stopped": stopped, "effort": self._effort},
        )

    def _search_at(self, design: tuple[float, ...], effort: str) -> MarginSearch:
        problem = self._problem
        if design != self._typed:
            problem = changed_together(
                problem,
                {("parameters", k): repr(v) for k, v in zip(self._names, design, strict=True)},
            )
        return MarginSearch(
            problem, self._of, self._to, effort, self._solver, self._monitor, self._groups
        )

    def _is_better(self, value: float) -> bool:
        if self._best is None:
            return True
        direction = 1 if self._to is None else self._to - value_of(self._problem, self._of)
        return bool((value - (self._best[0].margin or {})["proved"]) * direction > 0)

    def _prove(self, design: tuple[float, ...], effort: str) -> None:
        try:
            found = self._search_at(design, effort).run()
        except (NotProvedError, InputError) as error:
            self._why = f" For the last one, {error}"
            return
        if self._is_better((found.margin or {})["proved"]):
            self._best = found, design
        if found.settings["stopped"]:
            raise _Stopped(found.settings["stopped"])

    def _finalists(self, random: np.random.Generator) -> list[tuple[float, ...]]:
        """The best design; the one whose neighbours are best, as an optimum often lies on an edge
        of several requirements; and some on the way back to the typed one.
        """
        margins, points, found = self._evolved(random)
        if found.max() < 0:
            return []
        points = points[np.argsort(-found, kind="stable")[:_FINALISTS]]
        steps = _NEAR * random.uniform(-1, 1, (_NEIGHBOURS, 1, points.shape[1]))
        near = self._space.designs((points + steps).clip(0, 1).reshape(-1, points.shape[1]))
        sturdy = points[margins(near).reshape(_NEIGHBOURS, -1).mean(axis=0).argmax()]
        typed = self._space.point(np.array(self._typed))
        chosen = [points[0], sturdy, *(sturdy + k * (typed - sturdy) for k in _RETREATS)]
        designs = list(dict.fromkeys(map(self._space.with_few_digits, chosen)))
        return [
            design
            for design, own in zip(designs, margins(np.array(designs)), strict=True)
            if own >= 0
        ]

    def _evolved(self, random: np.random.Generator) -> tuple[SimulatedMargins, Array, Array]:
        """The last population, and its margins. After each round, trials that its best design fails
        are added.
        """
        space, monitor, count = self._space, self._monitor, len(self._names)
        first = space.point(np.array(self._typed))
        margins = SimulatedMargins(
            self._problem, self._names, space.designs(first), self._of, self._to
        )
        generations = math.ceil(
            _GENERATIONS[self._effort] * max(count / 4, 1) / (1 if margins.has_inputs else 3)
        )
        end, tried = (1 - _SEARCH_SHARE) * monitor.budget.time_left, 0
        parents: Array | None = None  # their margins, which the next generation must match

        def loss(points: Array) -> Array:
            nonlocal tried
            tried += points.shape[1]
            monitor.announce(f"searching for designs, of which {tried} are simulated")
            return -margins(space.designs(points.T), parents)

        def after_a_generation(intermediate_result: OptimizeResult) -> bool:
            nonlocal parents
            parents = -intermediate_result.population_energies
            return monitor.budget.time_left < end

        start = {"x0": first, "init": "latinhypercube"}
        for _ in range(_ROUNDS):
            found = differential_evolution(
                loss,
                [(0, 1)] * count,
                maxiter=generations,
                popsize=_POPULATION,
                tol=0,
                rng=random,
                callback=after_a_generation,
                polish=False,
                updating="deferred",
                vectorized=True,
                **start,
            )
            start, parents = {"init": found.population}, None
            if found.fun <= 0:
                margins.learn(space.designs(found.x), -found.fun)
            if monitor.budget.time_left < end:
                break
        return margins, found.population, margins(space.designs(found.population))


class _Stopped(Exception):
    """A proof has ended early, and has kept what it had."""
