"""Simulating a fault: how long it may last before the system fails to recover."""

from dataclasses import replace

import numpy as np

from roa_cli.analysis.fault_checks import Before
from roa_cli.compiled import stepping
from roa_cli.simulation import counterexamples
from roa_cli.simulation.counterexamples import Counterexample
from roa_cli.simulation.falsifier import Falsifier, Limit
from roa_cli.simulation.simulator import Runs, Signals, Simulator
from roa_cli.simulation.trials import Trials, Uncertainty
from roa_cli.trusted.arithmetic.polynomial import Array

_DURATIONS, _REFINEMENTS, _MOST_SCENARIOS = 48, 2, 32
_LONGEST, _SPANS = 256, 7  # in the slowest time constants; each earlier span is a quarter as long


class FaultSimulation:
    """A scenario is one value of the constants, one value of what varies during the fault, and one
    signal after it.
    """

    def __init__(self, falsifier: Falsifier) -> None:
        analysis, fault = falsifier.analysis, falsifier.analysis.problem.fault
        assert fault is not None
        self._falsifier, self.during = falsifier, Simulator(analysis, fault.during)
        uncertainty, varies = falsifier.uncertainty, self.during.varies
        count = 1 if uncertainty.variety == 1 else min(4 * uncertainty.variety, _MOST_SCENARIOS)
        drawn = uncertainty.drawn(np.zeros((count, analysis.states)))
        extremes = Uncertainty(analysis, self.during).extremes
        self.values = np.where(varies, np.resize(extremes, drawn.constants.shape), drawn.constants)
        if fault.during.perturbation_constraints and not varies.all():
            self.values = drawn.constants
        self.before = Before.of(analysis)
        if (starts := self.before.offsets(self.values)) is None:
            starts = uncertainty.signals(drawn).homes
        self.scenarios = replace(drawn, starts=np.nan_to_num(starts))
        self.longest = min(_LONGEST * falsifier.simulator.slowest, falsifier.until)

    def faulted(
        self, rows: Array, durations: Array, closely: bool = False, traced: int = 0
    ) -> Runs:
        """These scenarios, up to the end of the fault."""
        signals = Signals.constant(self.values[rows], self._falsifier.analysis.states)
        longest = durations.max() / 64 if traced and durations.any() else np.inf
        return self.during.run(
            self.scenarios.starts[rows],
            signals,
            durations,
            closely=closely,
            traced=traced,
            longest_step=longest,
        )

    def _cleared(self, rows: Array, ends: Array) -> Trials:
        return replace(self.scenarios[rows], starts=ends)

    def _outcomes(self, rows: Array, durations: Array) -> Array:
        """(durations, scenarios)."""
        every, times = np.tile(rows, len(durations)), np.repeat(durations, len(rows))
        first = self.faulted(every, times)
        outcomes, lasted = first.outcomes, first.outcomes == stepping.ON_TIME
        outcomes[lasted] = self._falsifier.run(
            self._cleared(every[lasted], first.ends[lasted]), clocks=times[lasted]
        ).outcomes
        return outcomes.reshape(len(durations), -1)

    def limit(self, most: float | None = None) -> Limit | None:
        """None if each fault that was tried was cleared, up to `most` or else `longest`."""
        spans = [self.longest / 4**k for k in reversed(range(_SPANS))] if most is None else [most]
        low = 0.0
        for span in spans:
            if found := self._limit(low, span):
                return found
            low = span
        return None

    def _limit(self, low: float, high: float) -> Limit | None:
        rows, suspects = np.arange(len(self.scenarios)), list[tuple[float, int]]()
        for refinement in range(1 + _REFINEMENTS):
            durations = np.linspace(low, high, _DURATIONS + 1)
            if self.during.model.discrete:
                period = self.during.period  # a sampled loop's is simulated from sample to sample
                durations = np.unique(np.floor(durations / period + 1e-9)) * period
            outcomes = self._outcomes(rows, durations)
            is_lost = outcomes != stepping.RECOVERED
            if not is_lost.any():
                if not refinement:
                    return None
                break
            failed = np.argwhere(outcomes > stepping.UNDECIDED)
            suspects += [
                (float(durations[i]), int(rows[j])) for i, j in [*failed[:2], *failed[-1:]]
            ]
            first = int(is_lost.any(axis=1).argmax())
            low, high, rows = durations[max(first - 1, 0)], durations[first], rows[is_lost[first]]
        for duration, row in sorted(set(suspects)):
            if found := self._confirmed(row, duration):
                return Limit(float(low), duration, found)
        return Limit(float(low))

    def _confirmed(self, row: int, duration: float) -> Counterexample | None:
        rows, falsifier = np.array([row]), self._falsifier
        run = self.faulted(rows, np.array([duration]), closely=True, traced=counterexamples.TRACED)
        signal = counterexamples.signal_in_words(self.during, self.values[rows], False)
        if run.outcomes[0] > stepping.UNDECIDED:
            sizes = falsifier.analysis.scales.working
            found = counterexamples.described(self.during, self.scenarios[rows], run, sizes)
            found |= {"signal": signal, "outcome": f"{found['outcome']} during the fault"}
            return {
                "duration": duration,
                **found,
                "state": counterexamples.named(self.during, run.ends[0]),
            }
        trial = self._cleared(rows, run.ends)
        after = falsifier.run(trial, True, counterexamples.TRACED, clocks=duration)
        if run.outcomes[0] != stepping.ON_TIME or after.outcomes[0] <= stepping.UNDECIDED:
            return None
        found = falsifier.described(trial, after)
        if signal != found["signal"]:
            found["signal"] = f"{signal} during the fault, and then {found['signal']}"
        return {"duration": duration, **found}
