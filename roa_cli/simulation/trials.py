"""What a falsifier varies: a start, the uncertain constants and a signal, one of each a trial."""

from dataclasses import dataclass, fields, replace

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.extremes import extreme_perturbations
from roa_cli.simulation.simulator import Signals, Simulator
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.expansion import system_of
from roa_cli.trusted.rules.cores.convergence import rests

_SEGMENTS = 32  # of a signal that switches
_DURATIONS = (0.3, 20.0)  # of such a signal, in the slowest time constants


@dataclass(frozen=True)
class Trials:
    """Each has an entry, or a row, a trial."""

    starts: Array
    constants: Array  # a value of every perturbation, of which those that vary are not used
    picks: Array  # which extreme each segment of the signal takes
    dwells: Array  # the length of a segment
    is_greedy: Array  # then the signal pushes outwards instead

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Array | slice) -> "Trials":
        return Trials(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __add__(self, other: "Trials") -> "Trials":
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return Trials(*map(np.concatenate, pairs))


class Uncertainty:
    """Draws the constants and the signals of trials. Every one of them is admissible."""

    def __init__(
        self, analysis: Analysis, simulator: Simulator, least_duration: float = 0.0
    ) -> None:
        self._analysis, self._simulator, self.random = analysis, simulator, np.random.default_rng(0)
        model, varies = simulator.model, simulator.varies
        system = analysis.system
        is_own = model is analysis.problem.reduction.model
        if not (is_own and system.perturbations == model.perturbations):
            system = system_of(replace(model, constraints=()), every_perturbation=True)
        self.extremes = extreme_perturbations(system).T
        self._is_a_box = not model.perturbation_constraints
        # A constraint may tie what varies to the constants, and then each extreme is only held.
        self.switches = bool(varies.any()) and (
            self._is_a_box or bool((varies | ~simulator.is_free).all())
        )
        if self._is_a_box and len(varies):
            self.extremes = np.unique(np.where(varies, self.extremes, 0), axis=0)
            self.extremes = self.random.permutation(self.extremes)
        movers = analysis.nominal.moved_by
        self.is_pushed = any(
            k in movers for k, v in zip(model.perturbations, varies, strict=True) if v
        )
        # A perturbation may move an equilibrium only once a constant has moved it.
        self.is_pushed |= bool(varies.any() and movers and not rests(analysis.system))
        # A periodic motion is watched for a whole period, wherever it starts.
        self._period = 0.0 if model.period is None else to_float(bounds_of(model.period)[1])
        slowest = simulator.slowest
        self._duration = float(
            np.clip(least_duration, *np.multiply([1, 3], _DURATIONS[1] * slowest))
        )
        if (until := analysis.problem.until) is not None:
            self._duration = to_float(bounds_of(until)[1])

    @property
    def variety(self) -> int:
        """About how many trials of one start differ in what matters."""
        constants = 2 ** min(len(self._simulator.model.constants), 6)
        return constants * (len(self.extremes) + 6 if self._simulator.varies.any() else 1)

    def drawn(self, starts: Array) -> Trials:
        """A third of the signals are constant, a third are greedy, and a third switch at random."""
        count, random, ranges = len(starts), self.random, self._simulator.ranges
        shares = random.uniform(-2, 3, (count, len(ranges))).clip(0, 1)  # mostly at the ends
        constants = ranges[:, 0] + shares * (ranges[:, 1] - ranges[:, 0])
        picks = random.integers(len(self.extremes), size=(count, _SEGMENTS))
        kinds = random.integers(3, size=count) * self.switches
        picks[kinds == 0] = picks[kinds == 0, :1]
        if not self._is_a_box:
            constants = self.extremes[picks[:, 0]]
        shortest = _DURATIONS[0] * self._simulator.slowest
        durations = np.exp(random.uniform(np.log(shortest), np.log(self._duration), count))
        durations[kinds < 2] = self._duration
        return Trials(starts, constants, picks, durations / _SEGMENTS, kinds == 1)

    def varied(self, trials: Trials) -> Trials:
        """With some of the constants, and a stretch of the signal, drawn again."""
        random, fresh, count = self.random, self.drawn(trials.starts), len(trials)
        if not self._is_a_box and not self.switches:
            return (trials + fresh)[np.arange(count) + count * (random.random(count) < 0.3)]
        steps = random.choice([0, 0, 0.2, 1], trials.constants.shape) * self._is_a_box
        constants = trials.constants + steps * (fresh.constants - trials.constants)
        first, places = random.integers(_SEGMENTS, size=(count, 1)), np.arange(_SEGMENTS)
        stretch = (first <= places) & (places < first + random.geometric(0.3, (count, 1)))
        picks = np.where(stretch & self.switches, fresh.picks[:, :1], trials.picks)
        dwells = trials.dwells * np.exp(
            random.choice([0, 0.05, 0.3], count) * random.normal(size=count)
        )
        is_greedy = trials.is_greedy ^ (self.switches & (random.random(count) < 0.1))
        dwells = np.minimum(dwells, self._duration / _SEGMENTS)
        return replace(trials, constants=constants, picks=picks, dwells=dwells, is_greedy=is_greedy)

    def signals(self, trials: Trials) -> Signals:
        """One that moves the equilibrium ends at rest, so that the state can come home."""
        simulator, count = self._simulator, len(trials)
        values = np.where(simulator.varies, self.extremes[trials.picks], trials.constants[:, None])
        last = values[:, -1]
        if self.is_pushed and self._is_a_box:
            last = np.where(simulator.varies, simulator.ranges.mean(axis=1), last)
        switches = trials.dwells[:, None] * np.arange(1, _SEGMENTS + 1)
        ends = switches[:, -1] * self.is_pushed
        greedy = np.where(trials.is_greedy, ends if self.is_pushed else np.inf, 0.0)
        if not self.switches:
            values, switches = values[:, :1], ends[:, None]
        return Signals(
            np.hstack([switches, np.full((count, 1), np.inf)]),
            np.concatenate([values, last[:, None]], axis=1),
            greedy,
            ends + self._period,
            self.homes(last),
        )

    def homes(self, values: Array) -> Array:
        """The equilibrium for each row of the perturbations. It is NaN where none is found."""
        analysis, names = self._analysis, self._simulator.model.perturbations
        if not analysis.nominal.moved_by:
            return np.zeros((len(values), analysis.states))
        used = np.where(self._simulator.is_free, values, self._simulator.ranges.mean(axis=1))
        used = used[:, [names.index(name) for name in analysis.system.perturbations]]
        distinct, places = np.unique(used, axis=0, return_inverse=True)
        return analysis.homes(distinct.T).T[places]
