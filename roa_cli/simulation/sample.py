"""A first look at the maximal region, to tell the search where and how fast things happen."""

from dataclasses import dataclass, replace

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid, least_ellipsoid
from roa_cli.analysis.scales import Scales
from roa_cli.simulation.extent import explore_unbounded, sample_around, wall_distances
from roa_cli.simulation.reference import Reference, Target
from roa_cli.simulation.trajectories import Outcome
from roa_cli.trusted.arithmetic.polynomial import Array

_STRESS = 3
_FEW_SAMPLES = 2048  # for so rough a look in many states, trajectories are followed less far
_ROAM = 8  # times the extent of the starts, beyond which a trajectory is given up
_SPARE = 1.5  # of a window, beyond the points that it must hold


@dataclass(frozen=True)
class RegionSample:
    """Points are offsets from the equilibrium, all within the constraints and the window."""

    hull: Ellipsoid
    window: Array
    points: Array
    weights: Array  # the volume that each stands for
    attracted: Array
    time: float  # that a typical attracted state takes to reach the core
    invariant: bool = True  # whether trajectories from its attracted points stay among them
    beyond: Outcome | None = None  # what most of its other points come to
    is_stressed: bool = False  # then its weights stand for no volume

    @property
    def volume(self) -> float:
        return float(self.weights[self.attracted].sum())

    def share(self, inside: Array) -> float:
        """How much of the simulated region some of the points cover."""
        whole = self.weights[self.attracted].sum()
        return float(self.weights[inside & self.attracted].sum() / whole) if whole else 1.0

    def stressing(self, points: Array) -> "RegionSample":
        """With attracted points added, which together outweigh the region."""
        weight = _STRESS * (self.weights[self.attracted].sum() or 1) / points.shape[1]
        return replace(
            self,
            is_stressed=True,
            hull=self.hull.scaled(self.hull.radii(points).max(initial=1)),
            window=np.maximum(self.window, _SPARE * abs(points).max(axis=1)),
            points=np.hstack([self.points, points]),
            weights=np.append(self.weights, np.full(points.shape[1], weight)),
            attracted=np.append(self.attracted, np.ones(points.shape[1], bool)),
        )


def sample_region(
    reference: Reference, target: Target, scales: Scales, kinds: Array, samples: int
) -> RegionSample:
    quick, n = reference.quick(), len(kinds)
    count = min(400 * n, max(samples // 4, 60 * n))
    start, walls = (
        target.ellipsoid,
        wall_distances(quick.flow, scales.working),
    )

    hurried = n > 3 and samples <= _FEW_SAMPLES
    steps = quick.runs[0].integrator.most_steps // (1 if n <= 2 else 9 if hurried else 3)

    def is_attracted(starts: Array) -> Array:
        roam = _ROAM * np.maximum(abs(starts).max(axis=1, initial=0), start.reach)
        found = quick.flow.is_sought(starts)
        found[found] = quick.changed(roam=roam, most_steps=steps).judge(starts[:, found]).attracted
        return found

    extent = explore_unbounded(is_attracted, start, count, scales.nonlinear, walls)
    hull = least_ellipsoid(extent.points, kinds)
    sample = sample_around(hull, samples, 0)
    kept = (
        quick.flow.allows(sample.points)
        & quick.flow.within_boundaries(sample.points)
        & quick.flow.is_sought(sample.points)
        & extent.within_window(sample.points)
    )
    verdicts = quick.around(hull).judge(sample.points[:, kept])
    times = verdicts.times[verdicts.attracted & (verdicts.times > 0)]
    # Where the core is most of the region, the states outside it are no guide to that time.
    time = max(float(np.median(times)) if len(times) else 0.0, reference.time_constant / 3)
    lost = np.bincount(verdicts.outcomes[~verdicts.attracted], minlength=len(Outcome))
    lost[Outcome.BROKE_A_CONSTRAINT] += (~quick.flow.allows(sample.points)).sum()
    beyond = Outcome(int(lost.argmax())) if lost.any() else None
    points, weights = sample.points[:, kept], sample.weights[kept]
    return RegionSample(
        hull, extent.window, points, weights, verdicts.attracted, time, True, beyond
    )
