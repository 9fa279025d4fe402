"""The scales of a problem with `until` or `period`, which come from simulating it."""

import math
from dataclasses import replace

import numpy as np

from roa_cli.analysis.analysis import TimedAnalysis
from roa_cli.analysis.fault_checks import Before
from roa_cli.analysis.start_sample import StartSample
from roa_cli.compiled import stepping
from roa_cli.errors import NotProvedError
from roa_cli.simulation.simulator import Signals, Simulator
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.typed import Model

_PATHS, _TRACED = 24, 4000
_FAULT_SHARE = 0.02  # of the horizon: how long a fault lasts, if the problem does not say
_LEAST = 1e-6  # of a state's first size: its size stays above this
_NUDGE = 1e-5  # of the natural sizes
_PERIODS, _ROUNDS, _NEWTON_STEPS = 16, 6, 8  # the first doubles in each round
_FOUND = 1e-7  # of the natural sizes: the last step of Newton's method is shorter


def with_its_scales(analysis: TimedAnalysis) -> TimedAnalysis:
    """Raises NotProvedError if it has a period, and no stable motion with that."""
    for _ in range(2):
        analysis = _with_simulated_sizes(analysis)
    return analysis if analysis.problem.until is not None else _about_its_motion(analysis)


def _free(analysis: TimedAnalysis, model: Model | None = None) -> Simulator:
    """With no constraints."""
    own = model or analysis.problem.reduction.model
    sampling = own.sampling and replace(own.sampling, constraints=())
    return Simulator(analysis, replace(own, constraints=(), sampling=sampling))


def _with_simulated_sizes(analysis: TimedAnalysis) -> TimedAnalysis:
    """Half of the range that each state sweeps out."""
    problem, n, simulator = analysis.problem, analysis.states, _free(analysis)
    span = (
        to_float(bounds_of(problem.until)[1]) if problem.until else _PERIODS * 4 * analysis.slowest
    )
    starts, middles = np.zeros((0, n)), simulator.ranges.mean(axis=1)
    if "starts" in problem.required:
        starts = StartSample(analysis).spread(_PATHS).T[-_PATHS:]
    if problem.fault and ("clears" in problem.times or not len(starts)):
        rest = Before.of(analysis).offsets(middles[None])
        assert rest is not None
        clears = problem.times.get("clears")
        length = to_float(bounds_of(clears)[1]) if clears else _FAULT_SHARE * span
        run = _free(analysis, problem.fault.during).run(
            rest, Signals.constant(middles[None], n), length
        )
        starts = np.vstack([starts, rest, run.ends])
    starts = starts if len(starts) else np.zeros((1, n))
    signals = Signals.constant(np.tile(middles, (len(starts), 1)), n)
    runs = simulator.run(starts, signals, span, traced=_TRACED)
    lasted = runs.outcomes <= stepping.UNDECIDED
    seen = np.vstack([starts, runs.traces[lasted, :, 1 : 1 + n].reshape(-1, n)])
    sizes = (np.nanmax(seen, axis=0) - np.nanmin(seen, axis=0)) / 2
    old = analysis.scales.working
    return analysis.moved(
        simulator.origin, np.where(sizes > 0, np.maximum(sizes, _LEAST * old), old)
    )


class _Orbits:
    """The periodic motion for any constants, by Newton's method on its map over one period."""

    def __init__(self, analysis: TimedAnalysis) -> None:
        period = analysis.system.model.period
        assert period is not None
        self.simulator, self._sizes = _free(analysis), analysis.scales.working
        self.period = to_float(bounds_of(period)[0])
        self._known: dict[bytes, tuple[Array, Array]] = {}

    def after(self, starts: Array, values: Array, periods: int = 1) -> Array:
        signals = Signals.constant(values, starts.shape[1])
        runs = self.simulator.run(
            starts, signals, periods * self.period * (1 - 1e-14), closely=True
        )
        return np.where((runs.outcomes == stepping.ON_TIME)[:, None], runs.ends, np.nan)

    def newton(self, points: Array, values: Array) -> tuple[Array, Array]:
        n, nudges = points.shape[1], _NUDGE * np.vstack([0 * self._sizes, np.diag(self._sizes)])
        for _ in range(_NEWTON_STEPS):
            starts = (points[:, None] + nudges).reshape(-1, n)
            changes = (self.after(starts, values.repeat(n + 1, axis=0)) - starts).reshape(
                -1, n + 1, n
            )
            slopes = np.nan_to_num(
                (changes[:, 1:] - changes[:, :1]) / _NUDGE / self._sizes
            ).swapaxes(1, 2)
            step = (np.linalg.pinv(slopes) @ (changes[:, 0] / self._sizes)[..., None])[..., 0]
            points = np.nan_to_num(points - step * self._sizes)
            if not (abs(step) > _FOUND).any():
                break
        is_found = (abs(step) < math.sqrt(_FOUND)).all(axis=1, keepdims=True)
        return np.where(is_found, points, np.nan), slopes * self._sizes[:, None] / self._sizes

    def __call__(self, values: Array) -> tuple[Array, Array]:
        if (key := values.tobytes()) not in self._known:
            starts = np.zeros((values.shape[1], len(self._sizes)))
            points, slopes = self.newton(np.nan_to_num(self.after(starts, values.T, 2)), values.T)
            self._known = {key: (points.T, slopes)}
        return self._known[key]


def _about_its_motion(analysis: TimedAnalysis) -> TimedAnalysis:
    """From the hint, or else from the middle of the starts, until Newton's method takes over."""
    orbits, problem = _Orbits(analysis), analysis.problem
    values, origin = orbits.simulator.ranges.mean(axis=1)[None], orbits.simulator.origin
    hint = np.array([[to_float(bounds_of(c)[0]) for c in problem.reduction.model.guess]])
    point = hint - origin if problem.data.get("equilibrium") else 0 * hint
    for doublings in range(_ROUNDS):
        if not np.isfinite(point := orbits.after(point, values, _PERIODS << doublings)).all():
            break
        found, slopes = orbits.newton(point, values)
        largest = float(abs(1 + np.linalg.eigvals(slopes[0])).max())
        if np.isfinite(found).all() and largest < 1:
            slowest = orbits.period / -math.log(max(largest, 0.02))
            moved = analysis.moved(origin + found[0], analysis.scales.working, slowest=slowest)
            return replace(moved, orbits=_Orbits(moved))
    raise NotProvedError(
        "in simulation, the motion does not settle to a stable one with this period. Give a point "
        "of that motion at t = 0 under 'equilibrium'; or a multiple of the period, for a "
        "subharmonic; or ask for 'until' in its place."
    )
