"""Searching for a large ellipsoid that `trusted/rules/composition/quadratic.py` accepts."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.rays import unit_rays
from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search.composition.energy import falling_energy, suits_energy
from roa_cli.search.composition.gains import Gains, short_metric
from roa_cli.search.cores.ellipsoid_shape import ShapeSearch
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.certificate import Quadratic
from roa_cli.trusted.checker import allowance
from roa_cli.trusted.conditions.sectors import Sectors
from roa_cli.trusted.conditions.spans import Origin
from roa_cli.trusted.rules.composition.quadratic import check_ellipsoid, ellipsoid_spans

_MOST_SHAPED = 64  # states; with more, sampling finds no better shape in useful time
_FIRST_STEP, _FINEST_STEP = 0.03, 0.01  # in the logarithm of the radius
_FIRST_ENLARGEMENT = 0.5  # in that logarithm, of the ellipsoid that holds an energy's trajectories
_MOST_TRIES = 14
_HOPELESS = -20.0  # in that logarithm: a shape that fails at so small a size fails at any
_RESHAPINGS, _OVERREACH = 4, 1.25  # each makes the metric suit the gains of a larger ellipsoid
_OPEN_RADIUS = 4.0  # in natural sizes, where nothing limits it


@dataclass(frozen=True)
class _Proved:
    claim: Quadratic
    metric: Array

    @property
    def size(self) -> float:
        return -np.linalg.slogdet(self.metric)[1] / len(self.metric)


class EllipsoidSearch:
    def __init__(self, analysis: Analysis, monitor: RunMonitor) -> None:
        self._analysis, self._monitor = analysis, monitor
        self._origin = Origin(analysis.system, analysis.equilibrium)
        self._sectors = Sectors(self._origin)
        self._best: _Proved | None = None

    @property
    def claim(self) -> Quadratic | None:
        """The best so far, which the checker has passed."""
        return None if self._best is None else self._best.claim

    def run(self) -> None:
        analysis, n = self._analysis, self._analysis.states
        if analysis.is_moving or (axes := analysis.seed_axes()) is None:
            return
        shapes = ShapeSearch(analysis)
        axes *= min(shapes.radius(axes, unit_rays(n)), _OPEN_RADIUS) or 1e-3
        self._widest(np.linalg.inv(axes))
        if n <= _MOST_SHAPED:
            self._widest(np.linalg.inv(shapes.largest(axes)[0]))
        for _ in range(_RESHAPINGS):
            if (best := self._best) is None or not (gains := self._gains(best.metric / _OVERREACH)):
                break
            metric = gains.falling(best.metric, reshape=True)[1]
            self._widest(metric * math.exp(-np.linalg.slogdet(metric)[1] / n - best.size))
            if self._best is best:
                break
        if self._best and not analysis.system.discrete:
            self._with_energy(self._best)

    def _with_energy(self, best: _Proved) -> None:
        """Enlarge the outer ellipsoid while that gains, each time in the shape of the last."""
        outer, step = best.metric, _FIRST_ENLARGEMENT
        for _ in range(_MOST_TRIES):
            gains, before = self._gains(wider := outer / math.exp(step)), best.size
            if gains and not suits_energy(gains):
                return
            if gains and (found := falling_energy(gains, wider, best.metric)):
                self._offer(proved := _Proved(*found[:2]))
                if self._best is proved:
                    best, outer = proved, found[2]
            if best.size < before + step / 4 and (step := step / 3) < _FINEST_STEP:
                return

    def _offer(self, found: _Proved) -> None:
        if self._best is None or found.size > self._best.size:
            with suppress(NotProvedError, TooCostlyError), allowance():
                check_ellipsoid(self._analysis.system, self._analysis.equilibrium, found.claim)
                self._best = found

    def _gains(self, metric: Array) -> Gains | None:
        """None unless the ellipsoid keeps the constraints, and its functions are smooth."""
        try:
            spans = ellipsoid_spans(self._origin, Quadratic(short_metric(metric), ()))[0]
            if all(spans(each.slack)[0] > 0 for each in self._analysis.system.constraints):
                return Gains(self._sectors, spans)
        except NotProvedError:
            pass
        return None

    def _widest(self, metric: Array) -> None:
        """Scale one shape by growing steps, and then by bisection. It must beat the best."""
        size = -np.linalg.slogdet(metric)[1] / len(metric)
        floor = -math.inf if self._best is None else self._best.size - size + _FINEST_STEP
        low, high, step, found = floor, math.inf, _FIRST_STEP, None
        at = 0.0 if self._best is None else floor
        for _ in range(_MOST_TRIES):
            gains = self._gains(scaled := metric / math.exp(at))
            if claim := gains and gains.falling(scaled, reshape=False)[0]:
                low, found = at, _Proved(claim, scaled)
            else:
                high = at
            if high - low < _FINEST_STEP or low > math.log(_OPEN_RADIUS) or high < _HOPELESS:
                break
            step *= 3
            at = (
                low + step
                if high == math.inf
                else high - step
                if low == -math.inf
                else (low + high) / 2
            )
        if found is not None:
            self._offer(found)
