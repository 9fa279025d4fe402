"""The search for a simulated trajectory that breaks a requirement. It needs no proof of anything.

Each search tries the corners first, and then climbs: it varies the worst trials so far, and keeps
those that are worse. A trial that simulation leaves undecided has not recovered, but only one that
plainly fails, when it is followed again far more closely, is a counterexample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.start_sample import StartSample
from roa_cli.compiled import stepping
from roa_cli.runtime.budget import checkpoint
from roa_cli.simulation import counterexamples
from roa_cli.simulation.counterexamples import Counterexample
from roa_cli.simulation.simulator import Runs, Simulator
from roa_cli.simulation.trials import Trials, Uncertainty
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.rules.requirements.flowpipe_covers import bounds_of

SMALLEST_FACTOR, LARGEST_FACTOR = 2.0**-10, 1024.0
CLOSE = 0.002  # of a limit: how closely it is found
_TRIALS, _BROOD, _ELITE, _CONFIRMED = 768, 96, 12, 6
_GAPS = np.array([0.004, 0.004, 0.015, 0.05, 0.15])  # by which a varied trial's factor is lowered
_STALLED, _MOST_ROUNDS = 4, 40  # rounds of climbing
_BEYOND = 1.3  # a factor on the starts, from whose failures a search climbs down to the starts
_WITHIN_THE_SWING = 0.5  # of the natural sizes


@dataclass(frozen=True)
class Limit:
    """Of a factor or a duration."""

    lasts: float  # up to which every trial recovered
    fails: float | None = None  # at which one plainly fails
    counterexample: Counterexample | None = None


@dataclass(frozen=True)
class StartsVerdict:
    simulated: int
    recovered: int
    counterexamples: dict[str, Counterexample]  # for `starts` and `within`
    settled_by: float | None  # the last time outside `settles`, if every start recovered


class Falsifier:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.simulator = analysis, Simulator(analysis)
        time = analysis.problem.times.get("within")
        self._deadline = math.inf if time is None else to_float(bounds_of(time)[1])
        self.uncertainty = Uncertainty(analysis, self.simulator, 1.5 * self._deadline * bool(time))

    @cached_property
    def sample(self) -> StartSample:
        return StartSample(self.analysis)

    def run(self, trials: Trials, closely: bool = False, traced: int = 0) -> Runs:
        """Where the equilibrium lies on a jump, or is not found, no proof claims convergence to it.
        A trajectory that then ends nearby has recovered.
        """
        checkpoint()
        signals = self.uncertainty.signals(trials)
        is_lost = np.isnan(signals.homes).any(axis=1)
        signals = replace(signals, homes=np.nan_to_num(signals.homes))
        runs = self.simulator.run(
            trials.starts,
            signals,
            extremes=self.uncertainty.extremes,
            closely=closely,
            traced=traced,
        )
        if self.analysis.is_moving:
            reach = _WITHIN_THE_SWING * self.analysis.scales.working
            is_near = (abs(runs.ends - signals.homes) < reach).all(axis=1)
            is_near &= self.analysis.system.jumps
            has_stayed = runs.outcomes >= stepping.ELSEWHERE
            runs.outcomes[has_stayed & is_near] = stepping.RECOVERED
            runs.outcomes[has_stayed & is_lost] = stepping.UNDECIDED
        return runs

    def _is_late(self, runs: Runs) -> Array:
        return (runs.unsettled >= self._deadline) & (runs.outcomes <= stepping.UNDECIDED)

    def _is_required(self, trials: Trials) -> Array:
        """A limit on the start of an algebraic state may read the constants, which the sample of
        the starts knows nothing of.
        """
        n, relations = self.analysis.states, self.analysis.problem.reduction.required["starts"]
        if not (slacks := [g.slack for g in relations if g.slack.inputs >> n]):
            return np.ones(len(trials), bool)
        first = self.uncertainty.signals(trials).values[:, 0]
        inputs = np.hstack([self.simulator.origin + trials.starts, first]).T
        return (InFloats(slacks)(inputs) > 0).all(axis=0) & ~trials.is_greedy

    def _fall_short(self, trials: Trials, factors: Array | float) -> Array:
        """Which do not recover, or not in time, with their starts scaled."""
        runs = self.run(_scaled(trials, factors))
        return (runs.outcomes != stepping.RECOVERED) | self._is_late(runs)

    def confirmed(self, trials: Trials) -> dict[str, Counterexample]:
        """For `starts` and for `within`: the first of these trials that plainly breaks it."""
        found: dict[str, Counterexample] = {}
        for k in range(min(len(trials), _CONFIRMED)):
            run = self.run(trials[k : k + 1], closely=True, traced=counterexamples.TRACED)
            if run.outcomes[0] > stepping.UNDECIDED:
                found.setdefault("starts", self.described(trials[k : k + 1], run))
            elif self._is_late(run)[0]:
                found.setdefault("within", self._late(trials[k : k + 1], run))
            if found and run.outcomes[0] != stepping.UNDECIDED:
                break
        return found

    def described(self, trial: Trials, run: Runs) -> Counterexample:
        return counterexamples.described(self.simulator, trial, run, self.analysis.scales.working)

    def _late(self, trial: Trials, run: Runs) -> Counterexample:
        time = float(run.unsettled[0])
        words = f"is still outside 'settles' at the time {time:.4g}"
        return self.described(trial, run) | {
            "outcome": words,
            "time": time,
            "reaches": self._at(run, time),
        }

    def _at(self, run: Runs, time: float) -> dict[str, float]:
        path, n = run.path(0), self.analysis.states
        offset = [np.interp(time, path[:, 0], column) for column in path[:, 1 : 1 + n].T]
        return counterexamples.named(self.simulator, np.array(offset))

    @cached_property
    def _first_trials(self) -> Trials:
        points = self.sample.spread(_TRIALS).T
        repeats = min(self.uncertainty.variety, max(4 * _TRIALS // max(len(points), 1), 1))
        trials = self.uncertainty.drawn(np.tile(points, (repeats, 1)))
        return trials[self._is_required(trials)]

    def of_starts(self) -> StartsVerdict:
        """The required starts, and their deadline."""
        trials = self._first_trials
        runs = self.run(trials)
        is_lost, is_late = runs.outcomes != stepping.RECOVERED, self._is_late(runs)
        worst = np.argsort(-runs.outcomes, kind="stable")[: is_lost.sum()]
        latest = np.argsort(-runs.unsettled * is_late, kind="stable")[: is_late.sum()]
        found = self.confirmed(trials[latest]) | self.confirmed(trials[worst])
        if not found and self.sample.is_a_box and not is_lost.any():
            beyond = trials[self._fall_short(trials, _BEYOND)]
            factor, worst_trials = self._climbed(beyond, 1.0, _BEYOND)
            own = _scaled(worst_trials, factor)
            own = own[self.sample.allows(own.starts.T) & self._is_required(own)]
            found = self.confirmed(own)
        settled_by = None
        if self._deadline < math.inf and len(trials) and not (is_lost.any() or "starts" in found):
            step = self.simulator.model.discrete and not self.simulator.model.sampling
            settled_by = max(
                float(runs.unsettled.max()) + step, found.get("within", {}).get("time", 0)
            )
        return StartsVerdict(len(trials), int((~is_lost).sum()), found, settled_by)

    def of_points(self, points: Array) -> Counterexample | None:
        """For some required starts that a proof has left open, as (states, points)."""
        points = points[:, :: 1 + points.shape[1] // _TRIALS].T
        trials = self.uncertainty.drawn(np.tile(points, (min(self.uncertainty.variety, 8), 1)))
        trials = trials[self._is_required(trials)]
        return self.confirmed(trials[self.run(trials).outcomes > stepping.UNDECIDED]).get("starts")

    def _from_home(self, trials: Trials) -> tuple[Trials, Runs]:
        homes = self.uncertainty.signals(trials).homes
        trials = replace(trials, starts=homes)[np.isfinite(homes.sum(axis=1))]
        return trials, self.run(trials)

    def _at_home(self) -> Trials:
        count = min(8 * self.uncertainty.variety, 256)
        return self.uncertainty.drawn(np.zeros((count, self.analysis.states)))

    def of_equilibrium(self) -> Counterexample | None:
        """A trial that fails though it starts at its own equilibrium."""
        trials, runs = self._from_home(self._at_home())
        return self.confirmed(trials[runs.outcomes > stepping.UNDECIDED]).get("starts")

    def factor_limit(self, holds: Callable[[Array, float], Array]) -> Limit:
        """The least factor on the starts, about the equilibrium, at which they fall short.

        `holds` says which offsets lie in the set that is scaled by a factor.
        """
        trials, low, high, factor = self._first_trials, SMALLEST_FACTOR, LARGEST_FACTOR, 1.0
        while high > 1.1 * low:
            if (short := self._fall_short(trials, factor)).any():
                high, trials = factor, trials[short]
            else:
                low = factor
            factor = min(max((low * high) ** 0.5, factor / 2), 2 * factor)
        if high == LARGEST_FACTOR:
            return Limit(low)
        high, trials = self._climbed(trials, SMALLEST_FACTOR, high)
        for factor in high * np.array([1, 1 + CLOSE, 1.006, 1.02, 1.1, 1.5]):
            factor = float(f"{factor:.5g}")
            own = _scaled(trials, factor)
            for found in self.confirmed(own[holds(own.starts, factor)]).values():
                return Limit(high * (1 - CLOSE), factor, found)
        return Limit(high * (1 - CLOSE))

    def _climbed(self, trials: Trials, least: float, factor: float) -> tuple[float, Trials]:
        """From trials that fall short at this factor to those that do at the least one found."""
        random, stalled = self.uncertainty.random, 0
        for _ in range(_MOST_ROUNDS if len(trials) else 0):
            low = max(factor / 1.3, least)
            while factor > (1 + CLOSE) * low:
                if (short := self._fall_short(trials, middle := (low * factor) ** 0.5)).any():
                    factor, trials = middle, trials[short]
                else:
                    low = middle
            if factor <= (1 + CLOSE) * least:
                return least, trials
            while stalled < _STALLED:
                brood = self.uncertainty.varied(trials[random.integers(len(trials), size=_BROOD)])
                brood = replace(brood, starts=self.sample.varied(brood.starts.T, random).T)
                brood = brood[self._is_required(brood)]
                factors = np.maximum(factor * (1 - random.choice(_GAPS, len(brood))), least)
                if (short := self._fall_short(brood, factors)).any():
                    factor, stalled = float(factors[short].min()), 0
                    trials = brood[short & (factors == factor)]
                    break
                stalled += 1
            else:
                break
        return factor, trials

    def of_settling(self) -> Counterexample | None:
        """A signal that takes the state from its equilibrium to where `settles` does not hold. It
        can do so again each time that the state has come back.
        """
        uncertainty = self.uncertainty

        def from_home(trials: Trials) -> tuple[Trials, Array]:
            trials, runs = self._from_home(trials)
            return trials, np.where(
                runs.outcomes == stepping.RECOVERED, runs.settling_slacks, np.inf
            )

        trials, slacks = from_home(self._at_home())
        for _ in range(_MOST_ROUNDS // 2 if uncertainty.is_pushed and len(trials) else 0):
            best = np.argsort(slacks)[:_ELITE]
            if slacks[best[0]] < -CLOSE:
                break
            brood, own = from_home(uncertainty.varied(trials[np.resize(best, _BROOD)]))
            trials, slacks = trials[best] + brood, np.append(slacks[best], own)
        for k in np.argsort(slacks)[:1]:
            run = self.run(trials[k : k + 1], closely=True, traced=counterexamples.TRACED)
            if run.outcomes[0] == stepping.RECOVERED and run.unsettled[0] >= 0:
                return self.described(trials[k : k + 1], run) | {
                    "outcome": "keeps coming back to a state that is not allowed",
                    "time": float(run.unsettled[0]),
                    "reaches": self._at(run, float(run.unsettled[0])),
                }
        return None


def _scaled(trials: Trials, factors: Array | float) -> Trials:
    return replace(trials, starts=trials.starts * np.reshape(factors, (-1, 1)))
