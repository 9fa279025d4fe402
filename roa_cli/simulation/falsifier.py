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
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.graph import Op
from roa_cli.trusted.model.quantities import least_of
from roa_cli.trusted.model.typed import Relation

SMALLEST_FACTOR, LARGEST_FACTOR = 2.0**-10, 1024.0
CLOSE = 0.002  # of a limit: how closely it is found
_TRIALS, _BROOD, _ELITE, _CONFIRMED = 768, 96, 12, 6
_FEW_TRIALS = 48
_GAPS = np.array([0.004, 0.004, 0.015, 0.05, 0.15])  # by which a varied trial's factor is lowered
_STALLED, _MOST_ROUNDS = 4, 40  # rounds of climbing
_LOOKS = 200, 20_000  # at a trajectory that must reach a set: roughly, and closely
_MISSED, _AT_THE_END = 1e-7, 0.75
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
    def __init__(self, analysis: Analysis, is_brief: bool = False) -> None:
        """If it `is_brief`, it tries fewer starts, and does not climb from them."""
        self._is_brief = is_brief
        self.analysis, self.simulator = analysis, Simulator(analysis)
        time = analysis.problem.times.get("within")
        self._deadline = math.inf if time is None else to_float(bounds_of(time)[1])
        self.uncertainty = Uncertainty(
            analysis, self.simulator, 1.5 * self._deadline if time else 0
        )
        until, model = analysis.problem.until, self.simulator.model
        self.until = math.inf if until is None else to_float(bounds_of(until)[0])
        if model.discrete and not model.sampling and until is not None:  # and its last step
            self.until = math.floor(self.until) + 0.5
        self.centre = np.zeros(analysis.states)  # the offset about which the starts are scaled
        self._reaching = None
        if goals := analysis.problem.reduction.required.get("reaches"):
            # A trajectory has met them all wherever it breaks this.
            outside = model.graph.node(Op.NEGATE, [least_of(model, [g.slack for g in goals])])
            sampling = model.sampling and replace(model.sampling, constraints=())
            unconstrained = replace(model, constraints=(), sampling=sampling)
            self._reaching = Simulator(analysis, unconstrained, [Relation(outside, "", "")])

    @cached_property
    def sample(self) -> StartSample:
        return StartSample(self.analysis)

    def run(
        self, trials: Trials, closely: bool = False, traced: int = 0, clocks: Array | float = 0.0
    ) -> Runs:
        """A trajectory that lasts until the horizon has recovered. So has one that ends near its
        equilibrium, if a jump or a rounding keeps it from converging there.
        """
        checkpoint()
        signals, analysis = self.uncertainty.signals(trials), self.analysis
        is_lost = np.isnan(signals.homes).any(axis=1)
        quiet = signals.quiet if self.until == math.inf else signals.quiet + math.inf
        signals = replace(signals, homes=np.nan_to_num(signals.homes), quiet=quiet)
        runs = self.simulator.run(
            trials.starts,
            signals,
            self.until - clocks,
            extremes=self.uncertainty.extremes,
            closely=closely,
            traced=traced,
            clocks=clocks,
        )
        runs.outcomes[runs.outcomes == stepping.ON_TIME] = stepping.RECOVERED
        if analysis.is_moving and self.until == math.inf:
            reach = _WITHIN_THE_SWING * analysis.scales.working
            is_near = (abs(runs.ends - signals.homes) < reach).all(axis=1)
            is_outside = (runs.outcomes == stepping.ELSEWHERE) & (runs.unsettled >= runs.times)
            if self._deadline < math.inf:  # it has come to rest, so it will be outside then too
                runs.unsettled[is_outside] = np.maximum(runs.times, self._deadline)[is_outside]
            has_stayed, rounds = runs.outcomes >= stepping.ELSEWHERE, self.simulator.model.roundings
            is_near &= (
                (has_stayed | (runs.outcomes == stepping.UNDECIDED)) if rounds else has_stayed
            )
            runs.outcomes[has_stayed & (is_lost | bool(rounds))] = stepping.UNDECIDED
            runs.outcomes[is_near & bool(analysis.system.jumps or rounds)] = stepping.RECOVERED
        return runs

    def _never_reach(self, trials: Trials, closely: bool = False) -> Array:
        if self._reaching is None:
            return np.zeros(len(trials), bool)
        signals = self.uncertainty.signals(trials)
        runs = self._reaching.run(
            trials.starts,
            replace(signals, quiet=signals.quiet + math.inf),
            self.until,
            extremes=self.uncertainty.extremes,
            closely=closely,
            longest_step=self.until / _LOOKS[closely],
        )
        return (runs.outcomes == stepping.ON_TIME) & (runs.settling_slacks > _MISSED * closely)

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

    def fall_short(self, trials: Trials, factors: Array | float) -> Array:
        """Which do not recover, or not in time, with their starts scaled."""
        runs = self.run(trials := self.scaled(trials, factors))
        is_short = self._is_late(runs) | self._never_reach(trials)
        return np.asarray((runs.outcomes != stepping.RECOVERED) | is_short)

    def scaled(self, trials: Trials, factors: Array | float) -> Trials:
        offsets = (trials.starts - self.centre) * np.reshape(factors, (-1, 1))
        return replace(trials, starts=self.centre + offsets)

    def confirmed(self, trials: Trials) -> dict[str, Counterexample]:
        """For `starts`, `within` and `reaches`: the first trial that plainly breaks it."""
        found: dict[str, Counterexample] = {}
        for k in range(min(len(trials), _CONFIRMED)):
            run = self.run(trials[k : k + 1], closely=True, traced=counterexamples.TRACED)
            if run.outcomes[0] > stepping.UNDECIDED:
                found.setdefault("starts", self.described(trials[k : k + 1], run))
            elif self._is_late(run)[0]:
                found.setdefault("within", self._late(trials[k : k + 1], run))
            elif self._never_reach(trials[k : k + 1], closely=True)[0]:
                words = {"outcome": f"has not met 'reaches' by the time {run.times[0]:.6g}"}
                found.setdefault("reaches", self.described(trials[k : k + 1], run) | words)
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
    def first_trials(self) -> Trials:
        points = self.sample.spread(count := _FEW_TRIALS if self._is_brief else _TRIALS).T
        repeats = min(self.uncertainty.variety, max(4 * count // max(len(points), 1), 1))
        trials = self.uncertainty.drawn(np.tile(points, (repeats, 1)))
        return trials[self._is_required(trials)]

    def of_starts(self) -> StartsVerdict:
        """The required starts, and their deadline."""
        trials = self.first_trials
        runs = self.run(trials)
        is_lost, is_late = runs.outcomes != stepping.RECOVERED, self._is_late(runs)
        worst = np.argsort(-runs.outcomes, kind="stable")[: is_lost.sum()]
        latest = np.argsort(-runs.unsettled * is_late, kind="stable")[: is_late.sum()]
        found = self.confirmed(trials[self._never_reach(trials) & ~is_lost & ~is_late])
        found |= self.confirmed(trials[latest]) | self.confirmed(trials[worst])
        if not found and self.sample.is_a_box and not (is_lost.any() or self._is_brief):
            beyond = trials[self.fall_short(trials, _BEYOND)]
            factor, worst_trials = self._climbed(beyond, 1.0, _BEYOND)
            own = self.scaled(worst_trials, factor)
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
        return self.of_any(points, self._is_required)

    def of_any(
        self, points: Array, counts: Callable[[Trials], Array] | None = None
    ) -> Counterexample | None:
        points = points[:, :: 1 + points.shape[1] // _TRIALS].T
        trials = self.uncertainty.drawn(np.tile(points, (min(self.uncertainty.variety, 8), 1)))
        trials = trials[counts(trials)] if counts else trials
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
        trials, low, high, factor = self.first_trials, SMALLEST_FACTOR, LARGEST_FACTOR, 1.0
        while high > 1.1 * low:
            if (short := self.fall_short(trials, factor)).any():
                high, trials = factor, trials[short]
            else:
                low = factor
            factor = min(max((low * high) ** 0.5, factor / 2), 2 * factor)
        if high == LARGEST_FACTOR:
            return Limit(low)
        high, trials = self._climbed(trials, SMALLEST_FACTOR, high)
        for factor in high * np.array([1, 1 + CLOSE, 1.006, 1.02, 1.1, 1.5]):
            factor = float(f"{factor:.5g}")
            own = self.scaled(trials, factor)
            for found in self.confirmed(own[holds(own.starts, factor)]).values():
                return Limit(high * (1 - CLOSE), factor, found)
        return Limit(high * (1 - CLOSE))

    def _climbed(self, trials: Trials, least: float, factor: float) -> tuple[float, Trials]:
        """From trials that fall short at this factor to those that do at the least one found."""
        random, stalled = self.uncertainty.random, 0
        for _ in range(_MOST_ROUNDS if len(trials) else 0):
            low = max(factor / 1.3, least)
            while factor > (1 + CLOSE) * low:
                if (short := self.fall_short(trials, middle := (low * factor) ** 0.5)).any():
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
                if (short := self.fall_short(brood, factors)).any():
                    factor, stalled = float(factors[short].min()), 0
                    trials = brood[short & (factors == factor)]
                    break
                stalled += 1
            else:
                break
        return factor, trials

    def farthest_straying(self) -> tuple[Trials, Array]:
        """Trials that start at their equilibria, and the least slack of `settles` on each one's
        way. The search ends once a slack is plainly negative.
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
        return trials, slacks

    def of_settling(self) -> Counterexample | None:
        """A signal that takes the state from its equilibrium to where `settles` does not hold. It
        can do so again each time that the state has come back.
        """
        (trials, slacks), uncertainty = self.farthest_straying(), self.uncertainty
        for k in np.argsort(slacks)[:1]:
            run = self.run(trials[k : k + 1], closely=True, traced=counterexamples.TRACED)
            # With only a rounding to push it, it must still stray at the end of its run.
            late = (
                _AT_THE_END
                * run.times[0]
                * (bool(self.simulator.model.roundings) and not uncertainty.is_pushed)
            )
            if run.outcomes[0] == stepping.RECOVERED and run.unsettled[0] >= late:
                return self.described(trials[k : k + 1], run) | {
                    "outcome": "keeps coming back to a state that is not allowed",
                    "time": float(run.unsettled[0]),
                    "reaches": self._at(run, float(run.unsettled[0])),
                }
        return None
