"""The true field and the walls at many points, through the compiled tape."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.compiled.points import outputs_at
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array, Poly, to_float
from roa_cli.trusted.conditions.taped import Taped

_POINT_PRICE = 4e-10  # nominal seconds, for each link and node of the tape
_NEAR = 0.02  # of a wall's value at the centre
_GRAZING = 0.05  # of a wall's value at the centre, in the slowest time: a lower rate is no way in


@dataclass(frozen=True)
class AtPoints:
    """Each has an entry, or a column, a point."""

    step: Array  # the velocity; or a map's increment
    within: Array  # the walls and the boundaries
    forbidden: Array  # no piece may hold it: it has no value, or breaks a limit now or at once
    leaving: Array  # a flow is near a wall, and does not plainly come in across it
    leaving_now: Array  # and it is all but on that wall, on its way out


class SampledField:
    """Points are offsets from the equilibrium, with each perturbation scaled to [-1, 1] below
    them.
    """

    @functions.precise()
    def __init__(
        self, analysis: Analysis, cuts: Sequence[Poly], centre: Array, rate: float
    ) -> None:
        system, n = analysis.system, analysis.states
        frame = analysis.frame(Ellipsoid(np.zeros(n), np.diag(analysis.scales.working)))
        self.states, self.discrete, self._rate = n, system.discrete, rate
        self._units = np.append(np.diag(frame.matrix), np.ones(len(system.box)))[:, None]
        taped = Taped(system, frame)
        walls = taped.walls(cuts, taped.x)
        after = [a + b for a, b in zip(taped.x, taped.rates, strict=True)]
        changes = taped.walls(cuts, after) if system.discrete else taped.wall_rates(cuts)
        groups = taped.rates, walls, changes, taped.limits(), taped.curved(), [taped.domain()]
        self._tape = taped.recorder.tape([each for group in groups for each in group])
        self._rows = [slice(*ends) for ends in pairwise(accumulate(map(len, groups), initial=0))]
        ends = np.array([[to_float(end) for end in side] for side in system.box]).reshape(-1, 2, 1)
        self.extremes = (2 * analysis.extremes - ends.sum(axis=1)) / (ends[:, 1] - ends[:, 0])
        self.price = _POINT_PRICE * (len(self._tape.sources) + 8 * len(self._tape.ops))
        self._sizes = abs(self._outputs(np.append(centre, self.extremes[:, 0])[:, None])[1])

    def _outputs(self, points: Array) -> list[Array]:
        found = outputs_at(self._tape, np.array(points / self._units, order="C"))
        return [found[rows] for rows in self._rows]

    def _verdicts(self, *outputs: Array) -> tuple[Array, Array]:
        step, walls, changes, limits, curved, domain = outputs
        within = np.asarray((walls > 0).all(axis=0) & (limits >= -1e-9).all(axis=0))
        allowed = np.isfinite(step.sum(axis=0) + domain[0]) & (curved > 0).all(axis=0)
        return within, allowed & (changes > 0).all(axis=0) if self.discrete else allowed

    @np.errstate(all="ignore")
    def allows(self, points: Array) -> Array:
        """Which points are within the walls, and not forbidden."""
        return np.logical_and(*self._verdicts(*self._outputs(points)))

    @np.errstate(all="ignore")
    def __call__(self, points: Array) -> AtPoints:
        step, walls, changes, limits, curved, domain = self._outputs(points)
        within, allowed = self._verdicts(step, walls, changes, limits, curved, domain)
        walls, rates = walls / self._sizes, changes / self._sizes / self._rate
        leaving, leaving_now = (
            ((walls < near) & ~(rates > least)).any(axis=0) & (not self.discrete)
            for near, least in ((_NEAR, _GRAZING), (_NEAR / 10, 0))
        )
        return AtPoints(
            np.where(allowed, step, 0), within, ~allowed, *map(np.asarray, (leaving, leaving_now))
        )
