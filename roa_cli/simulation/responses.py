"""Simulated responses against time: from the required starts, and through a fault."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from roa_cli.simulation.falsifier import Falsifier
from roa_cli.simulation.faults import FaultSimulation
from roa_cli.simulation.radii import outermost_points, random_rays
from roa_cli.simulation.simulator import Runs, Signals, Simulator
from roa_cli.simulation.trials import Trials
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.graph import Node
from roa_cli.trusted.model.roundings import as_rounded
from roa_cli.trusted.region import Region

_DECAYS = 8  # of the slowest mode: how long a response lasts, at least
_WITHIN = 0.98  # of the way to a region's boundary
_FEWEST_STEPS, _MOST_STEPS = 600, 6000


@dataclass(frozen=True)
class Response:
    simulator: Simulator
    times: Array
    inputs: Array  # of the model's formulas: the states, the perturbations and the acting outputs

    def of(self, formulas: Sequence[Node]) -> Array:
        """(entries, times)."""
        model = self.simulator.model
        exact = as_rounded(replace(model, parts=tuple(formulas))).parts
        return np.asarray(InFloats(exact)(self.inputs) + 0 * self.times)


def responses_of(simulator: Simulator, runs: Runs, delay: float = 0.0) -> list[Response]:
    found, n, model = [], len(simulator.origin), simulator.model
    for k, (end, time) in enumerate(zip(runs.ends, runs.times, strict=True)):
        path = runs.path(k, with_outputs=True)
        if not len(path):
            continue
        if np.isnan(runs.traces[k, -1, 0]):  # it was traced to its end
            path = np.vstack([path, [time, *end, *path[-1, 1 + n :]]])
        path[:-1, 1 + model.inputs :] = path[1:, 1 + model.inputs :].copy()
        times, inputs = delay + path[:, 0], path[:, 1:].T.copy()
        inputs[:n] += simulator.origin[:, None]
        if model.clock is not None:
            inputs[model.clock] = times
        found.append(Response(simulator, times, inputs))
    return found


class Responses:
    def __init__(self, falsifier: Falsifier) -> None:
        self.falsifier, self._simulator = falsifier, falsifier.simulator
        problem = falsifier.analysis.problem
        times = [to_float(bounds_of(each)[1]) for each in problem.times.values()]
        self.length = min(
            max([_DECAYS * self._simulator.slowest, *(1.3 * t for t in times)]), falsifier.until
        )
        if falsifier.until < math.inf:
            self.length = falsifier.until

    def from_points(self, starts: Array, signals: Signals, delay: float = 0.0) -> list[Response]:
        signals = replace(signals, quiet=signals.quiet + np.inf, homes=np.nan_to_num(signals.homes))
        runs = self._simulator.run(
            starts,
            signals,
            min(self.length, self.falsifier.until - delay),
            extremes=self.falsifier.uncertainty.extremes,
            traced=_MOST_STEPS,
            longest_step=self.length / _FEWEST_STEPS,
            clocks=delay,
        )
        return responses_of(self._simulator, runs, delay)

    def _last_until_recovered(self, trials: Trials) -> None:
        falsifier = self.falsifier
        if not falsifier.uncertainty.is_pushed and falsifier.until == math.inf:
            self.length = max(self.length, float(np.quantile(falsifier.run(trials).times, 0.9)))

    def from_starts(self, count: int) -> list[Response]:
        """The corners first."""
        falsifier, trials = self.falsifier, self.falsifier.first_trials
        if not len(trials):
            return []
        corners = trials[: max(len(falsifier.sample.spread(1).T), 1)]
        spread = np.random.default_rng(0).permutation(len(trials))[: count // 2]
        chosen = corners[:: math.ceil(2 * len(corners) / count)] + trials[spread]
        self._last_until_recovered(chosen)
        return self.from_points(chosen.starts, falsifier.uncertainty.signals(chosen))

    def from_region(self, region: Region, count: int) -> list[Response]:
        """From points near its boundary."""
        if not region.members:
            return []
        sizes, uncertainty = self.falsifier.analysis.scales.working, self.falsifier.uncertainty
        starts = (
            _WITHIN
            * outermost_points(region, sizes[:, None] * random_rays(region, count)).T[:count]
        )
        starts += [*map(to_float, region.equilibrium.point)] - self._simulator.origin
        return self.from_points(starts, uncertainty.signals(uncertainty.drawn(starts)))

    def through_fault(self, count: int) -> tuple[list[Response], list[Response]]:
        """During a fault of the required duration, and after it."""
        falsifier, simulation = self.falsifier, FaultSimulation(self.falsifier)
        length = to_float(bounds_of(falsifier.analysis.problem.times["clears"])[1])
        rows = np.arange(min(len(simulation.scenarios), count))
        run = simulation.faulted(rows, np.full(len(rows), length), traced=_MOST_STEPS)
        signals = falsifier.uncertainty.signals(trials := simulation.scenarios[rows])
        self._last_until_recovered(replace(trials, starts=np.nan_to_num(run.ends)))
        return responses_of(simulation.during, run), self.from_points(run.ends, signals, length)

    def ranges(self, count: int = 256) -> Array | None:
        """The least and the most of each of `Model.quantities`, on all of those."""
        problem, found = self.falsifier.analysis.problem, []
        found += self.from_starts(count) if "starts" in problem.required else []
        for each in self.through_fault(count) if "clears" in problem.times else ():
            found += each
        values = [each.of(list(each.simulator.model.quantities.values())) for each in found]
        if not values:
            return None
        return np.array([np.fmin.reduce(every := np.hstack(values), 1), np.fmax.reduce(every, 1)])
