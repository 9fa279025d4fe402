"""Simulating a fault: how long it may last before the system fails to recover."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from roa_cli.algebra.polynomial import Array, exact, to_float
from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.equilibrium import equilibrium_near_guess
from roa_cli.analysis.extremes import extreme_perturbations, held_extremes
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.linearisation import moved_equilibrium
from roa_cli.model.expansion import system_of
from roa_cli.proof.certificate import Coordinate
from roa_cli.proof.file import Statement
from roa_cli.simulation.paths import paths
from roa_cli.simulation.policies import Constant
from roa_cli.simulation.radii import axis_radii
from roa_cli.simulation.reference import Reference, Target, reference_for
from roa_cli.simulation.trajectories import Outcome, follow

_LEVELS, _MOST_SIGNALS = 3, 4  # values of each uncertain parameter; and signals during the fault
_STEPS, _REFINEMENTS = 48, 2
_ESCAPE = 30  # times the natural sizes: a state that goes so far runs away
_LONGEST, _SPANS = 256, 5  # of the slowest mode's time; each earlier span is a quarter as long


@dataclass(frozen=True)
class Scenario:
    """One value of the uncertain parameters, and one signal during the fault."""

    start: Array
    during: Constant
    after: Reference


@dataclass(frozen=True)
class Limit:
    lasts: float  # the longest duration up to which every simulated fault was cleared
    counterexample: dict[str, Any] | None  # with its `duration`; None if none plainly failed


class FaultSimulation:
    def __init__(
        self, statement: Statement, analysis: Analysis, tick: Callable[[], None] = lambda: None
    ) -> None:
        """Raises NotProvedError if there is no equilibrium before the fault."""
        fault, anchor, region = statement.problem.fault, statement.anchor, statement.region
        assert fault is not None
        self._analysis, self._tick, n = analysis, tick, analysis.states
        self.flow = Flow(system_of(fault.during, every_perturbation=True), anchor.point)
        self.sizes = np.maximum(analysis.scales.working, axis_radii(region.members, n).max(axis=0))
        self.before: tuple[Coordinate, ...] = ()
        self._start: Array | None = None
        if fault.before is not None:
            self.before, found = equilibrium_near_guess(system_of(fault.before))
            pairs = zip(found.point, anchor.point, strict=True)
            self._start = np.array([[to_float(a - b)] for a, b in pairs])
        self.scenarios = list(
            self._scenarios(Target(region.holds, np.diag(self.sizes), np.zeros(n)))
        )

    def _scenarios(self, proved: Target) -> Iterator[Scenario]:
        analysis, faulted = self._analysis, self.flow.system
        system, middles = analysis.system, analysis.perturbations_at(np.zeros((1, 1)))
        small = Target(proved.holds, proved.axes / 100, proved.centre)
        for values in held_extremes(system, _LEVELS):
            after = reference_for(system, analysis.flow, values, small, tick=self._tick)
            pairs = zip(system.perturbations, values[:, 0], strict=True)
            held = {name: (exact(v), exact(v)) for name, v in pairs if name in system.uncertain}
            start = self._start
            if start is None:
                start = moved_equilibrium(
                    analysis.flow, middles, values.mean(axis=1, keepdims=True)
                )
            for d in extreme_perturbations(faulted.within(held)).T[:_MOST_SIGNALS]:
                words = ", ".join(
                    f"{k} = {v:.6g}" for k, v in zip(faulted.perturbations, d, strict=True)
                )
                during = Constant(words, d[:, None])
                yield Scenario(start, during, after.changed(size=self.sizes, escape=_ESCAPE))

    @property
    def longest(self) -> float:
        return _LONGEST * self.scenarios[0].after.time_constant

    def faulted(self, scenario: Scenario, start: Array, until: float) -> tuple[Array, Array, int]:
        """The times and offsets of the faulted path, and how it ended."""
        found = paths(self.flow, start, scenario.during, until, self.sizes, _STEPS, self._tick)
        return *found.of(0), int(found.outcomes[0])

    def limit(self, most: float | None = None) -> Limit | None:
        """None if each fault that was tried was cleared, up to `most` or else `longest`."""
        for until in (
            [self.longest / 4**k for k in reversed(range(_SPANS))] if most is None else [most]
        ):
            found = [each for s in self.scenarios if (each := self._limit(s, until))]
            if found:
                return min(found, key=lambda each: each.lasts)
        return None

    def _limit(self, scenario: Scenario, until: float) -> Limit | None:
        lasts, start, found = 0.0, scenario.start, None
        for _ in range(1 + _REFINEMENTS * (not self.flow.discrete)):
            times, offsets, ending = self.faulted(scenario, start, until)
            verdicts = scenario.after.judge(offsets)
            outcomes = verdicts.outcomes
            if ending != Outcome.UNDECIDED:
                outcomes[-1] = ending
            bad = np.flatnonzero(outcomes != Outcome.ATTRACTED)
            if not len(bad):
                break
            counterexample = found.counterexample if found else None
            for k in bad[outcomes[bad] > Outcome.UNDECIDED][:1]:
                in_fault = ending != Outcome.UNDECIDED and k == len(times) - 1
                counterexample = {
                    "duration": float(lasts + times[k]),
                    **self._named(
                        scenario, offsets[:, k], verdicts.policies[k], outcomes[k], in_fault
                    ),
                }
            last = max(bad[0] - 1, 0)
            lasts, start = lasts + float(times[last]), offsets[:, last : last + 1]
            found, until = Limit(lasts, counterexample), float(times[bad[0]] - times[last])
            if not until:
                break
        return found

    def _named(
        self, scenario: Scenario, offset: Array, policy: int, outcome: int, in_fault: bool
    ) -> dict[str, Any]:
        states, origin = self.flow.system.states, list(map(to_float, self._analysis.anchor.point))
        run, words, seen = scenario.after.runs[policy], Outcome(outcome).in_words, [offset[:, None]]
        if in_fault:
            words += " during the fault"
        elif outcome == Outcome.DIVERGED:
            watched = scenario.after.changed(watch=lambda x, *_: seen.append(x)).runs[policy]
            follow(watched.integrator, seen[0], run.policy)
            words = f"{states[np.nan_to_num(abs(seen[-1][:, 0]) / self.sizes).argmax()]} runs away"
        during = f"{scenario.during.name} during the fault, and then " * bool(scenario.during.name)
        return {
            "state": dict(zip(states, (origin + offset).tolist(), strict=True)),
            "signal": during + run.policy.name,
            "outcome": words,
        }
