"""Simulating many designs at once. Their parameters are inputs of one tape."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from roa_cli.analysis.analysis import examine
from roa_cli.analysis.start_sample import StartSample
from roa_cli.compiled.stepping import ON_TIME, RECOVERED
from roa_cli.simulation.falsifier import Falsifier
from roa_cli.simulation.faults import FaultSimulation
from roa_cli.simulation.requirements import examined
from roa_cli.simulation.simulator import Signals
from roa_cli.simulation.trials import Trials
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.problem import Problem

_FIRST_TRIALS, _ADDED, _AT_HOME, _SCENARIOS = 24, 6, 8, 6
_DURATIONS = (1.0, 0.6)  # shares of a fault's, which are tried


class Bench:
    """A design is a row of values of the `names`, which the problem has as uncertain parameters.

    It tries only a few of the falsifier's trials, and learns of others that matter. It proves
    nothing, and refutes nothing.
    """

    def __init__(self, problem: Problem, names: Sequence[str]) -> None:
        self._problem, analysis = problem, (examined if problem.is_timed else examine)(problem)
        self._falsifier = falsifier = Falsifier(analysis)
        falsifier.simulator.is_hasty = True
        self._columns = [problem.reduction.model.perturbations.index(name) for name in names]
        self._fault = FaultSimulation(falsifier) if problem.fault else None
        self._rows = np.zeros(0, int)  # of the falsifier's first trials
        if "starts" in problem.required:
            random, corners = np.random.default_rng(0), len(falsifier.sample.spread(1).T)
            count = len(falsifier.first_trials)
            first = random.permutation(min(corners, count))[:_FIRST_TRIALS]
            self._rows = np.append(first, random.permutation(count)[: _FIRST_TRIALS // 3])
            if problem.is_timed:
                sides = np.array([[*map(to_float, side)] for side in StartSample(analysis).box(0)])
                falsifier.centre = sides.mean(axis=1) - falsifier.simulator.origin

    @property
    def longest_fault(self) -> float:
        return self._fault.longest if self._fault else 0.0

    def _each(self, trials: Trials, designs: Array) -> Trials:
        """All of the trials for the first design, then for the next, and so on."""
        found = trials[np.tile(np.arange(len(trials)), len(designs))]
        found.constants[:, self._columns] = designs.repeat(len(trials), axis=0)
        return found

    def _short(self, designs: Array, factors: Array, trials: Trials) -> Array:
        own, falsifier = self._each(trials, designs), self._falsifier
        return falsifier.fall_short(own, factors.repeat(len(trials))).reshape(len(designs), -1)

    def failing_trials(self, design: Array, factor: float) -> Array:
        """A few of the falsifier's other trials that this design fails, for `include`."""
        if not len(self._rows):
            return self._rows
        short = self._short(design[None], np.array([factor]), self._falsifier.first_trials)[0]
        return np.random.default_rng(0).permutation(
            np.setdiff1d(np.flatnonzero(short), self._rows)
        )[:_ADDED]

    def include(self, rows: Array) -> None:
        if len(rows):
            self._rows = np.union1d(self._rows, rows[rows < len(self._falsifier.first_trials)])

    def fail(
        self, designs: Array, factors: Array | None = None, durations: Array | None = None
    ) -> Array:
        """Which fall short of a requirement: as it is typed, or with these factors on the starts,
        or these durations of the fault.
        """
        problem, falsifier, found = self._problem, self._falsifier, np.zeros(len(designs), bool)
        if len(self._rows):
            own = np.ones(len(designs)) if factors is None else factors
            found |= self._short(designs, own, falsifier.first_trials[self._rows]).any(axis=1)
        if durations is None and "clears" in problem.times:
            durations = np.full(len(designs), to_float(bounds_of(problem.times["clears"])[1]))
        for share in _DURATIONS if durations is not None else ():
            assert durations is not None
            found |= self._are_not_cleared(designs, share * durations)
        if "settles" in problem.required and problem.until is None and falsifier.analysis.is_moving:
            trials = self._each(self._resting, designs)
            homes = np.nan_to_num(falsifier.uncertainty.signals(trials).homes)
            slacks = falsifier.run(replace(trials, starts=homes)).settling_slacks
            found |= (slacks < 0).reshape(len(designs), -1).any(axis=1)
        return found

    @cached_property
    def _resting(self) -> Trials:
        return self._falsifier.uncertainty.drawn(
            np.zeros((_AT_HOME, self._falsifier.analysis.states))
        )

    def _are_not_cleared(self, designs: Array, durations: Array) -> Array:
        fault, falsifier = self._fault, self._falsifier
        assert fault is not None
        trials = self._each(fault.scenarios[:_SCENARIOS], designs)
        count = len(trials) // len(designs)
        values, times = np.tile(fault.values[:count], (len(designs), 1)), durations.repeat(count)
        values[:, self._columns] = trials.constants[:, self._columns]
        if (starts := fault.before.offsets(values)) is None:
            starts = falsifier.uncertainty.signals(trials).homes
        first = fault.during.run(
            np.nan_to_num(starts), Signals.constant(values, starts.shape[1]), times
        )
        after = falsifier.run(replace(trials, starts=np.nan_to_num(first.ends)), clocks=times)
        is_lost = (first.outcomes != ON_TIME) | (after.outcomes != RECOVERED)
        return np.asarray(is_lost.reshape(len(designs), -1).any(axis=1))
