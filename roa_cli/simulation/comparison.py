"""A certified region beside the simulated maximal one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from functools import cached_property
from typing import Any

import numpy as np

from roa_cli.algebra.polynomial import Array, to_float
from roa_cli.analysis.ellipsoid import Ellipsoid, least_ellipsoid, root
from roa_cli.analysis.extremes import extreme_perturbations, held_extremes
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.scales import natural_scales
from roa_cli.proof.region import Region
from roa_cli.simulation.excursions import Excursions, excursions
from roa_cli.simulation.extent import (
    Extent,
    Sample,
    explore,
    explore_unbounded,
    grid_around,
    mean_and_error,
    sample_around,
    wall_distances,
    window_bounds,
)
from roa_cli.simulation.reference import Reference, reference_for, target_for
from roa_cli.simulation.trajectories import Outcome

DEFAULT_SAMPLES = 1 << 15
_MOST_COUNTEREXAMPLES = 5
_PARAMETER_VALUES = 12  # across the range of each uncertain parameter
_EXCURSION_ERROR = 1e-4  # of the box: what integration may be off by
_SMALL_SHARE = 0.1  # a region that holds less of the samples gets some of its own
_CAVEAT = "Simulation tries finitely many signals, so it can only overestimate the robust region."


class Comparison:
    """Points are offsets from the equilibrium, (states, points)."""

    def __init__(
        self,
        region: Region,
        settles: Mapping[str, Sequence[float]] | None = None,
        window: Mapping[str, Sequence[float]] | None = None,
        seed: int = 0,
        trusted: bool = True,
    ) -> None:
        """`window` is where the region was sought. `trusted` says that its proof checks."""
        system, anchor = region.system, region.anchor
        self.system, self.region, self._settles, self._seed = system, region, settles, seed
        self.origin = np.array([to_float(value) for value in anchor.point])
        self.extremes, self.flow = extreme_perturbations(system), Flow(system, anchor.point)
        self._scales = natural_scales(system, anchor.point, self.extremes)
        references, pieces = [], iter(region.pieces)
        self._held: list[Array] = []  # the extremes, for each value of the uncertain parameters
        for case in region.cases:
            self._target = target_for(system, anchor, case.core, self._scales, trusted)
            own = [next(pieces) for _ in case.pieces]
            levels = max(2, math.ceil(_PARAMETER_VALUES / len(region.cases)) + 1)
            for values in held_extremes(system.within(case.ranges), levels):
                if not any(np.array_equal(values, earlier) for earlier in self._held):
                    self._held.append(values)
                    references.append(
                        reference_for(system, self.flow, values, self._target, own, seed)
                    )
        self.reference = Reference.joined(references)
        sides = [(window or {}).get(name, (-math.inf, math.inf)) for name in system.states]
        self._window = np.array([(high - low) / 2 for low, high in sides])

    @cached_property
    def settling(self) -> dict[str, Any] | None:
        """The largest excursions that were found, beside the proved box."""
        if self._settles is None:
            return None
        proved = (
            np.array([self._settles[name] for name in self.system.states]) - self.origin[:, None]
        )
        sizes = np.maximum(np.ptp(proved, axis=1), 1e-3 * self._target.ellipsoid.reach)
        found = [excursions(self.flow, values, sizes) for values in self._held]
        box = Excursions(np.hstack([each.points for each in found]), False).box
        beyond = (proved - box) * [1, -1] > _EXCURSION_ERROR * sizes[:, None]
        return {
            "proved": dict(self._settles),
            "simulated": dict(
                zip(self.system.states, (box + self.origin[:, None]).tolist(), strict=True)
            ),
            "violations": int(beyond.sum()) + any(each.escaped for each in found),
        }

    @cached_property
    def whole(self) -> Extent:
        return self.extent(range(len(self.origin)))

    @cached_property
    def bounded(self) -> Reference:
        return self.reference.around(self.whole.hull)

    def extent(self, axes: Sequence[int]) -> Extent:
        """Where the two regions lie, on the slice through the equilibrium along some states."""
        rows, quick = list(axes), self.reference.quick()
        embed, count = np.eye(len(self.origin))[:, rows], 400 * len(rows)
        start = self._start(rows)

        def attracted(points: Array) -> Array:
            return quick.judge(embed @ points).attracted

        if np.isfinite(self._window).any():
            simulated = explore(attracted, start, count, self._window[rows])
        else:
            sizes = self._scales.nonlinear[rows]
            walls = wall_distances(self.flow, self._scales.working)[rows]
            simulated = explore_unbounded(attracted, start, count, sizes, walls)
        certified = explore(lambda points: self.region.holds(embed @ points), start, count)
        points = np.hstack([simulated.points, certified.points])
        return Extent(points, least_ellipsoid(points), simulated.window)

    def _with_own(self, sample: Sample, rows: list[int], count: int) -> tuple[Sample, Array]:
        """A small region is missed by a sample of the whole, so it gets one in its own frame."""
        embed = np.eye(len(self.origin))[:, rows]
        hull = explore(
            lambda x: self.region.holds(embed @ x), self._start(rows), 300 * len(rows)
        ).hull
        own = sample_around(hull, max(count // 2, 64), self._seed)
        joined = (np.hstack(pair) for pair in zip(astuple(sample), astuple(own), strict=True))
        return Sample(*joined), np.arange(len(sample.weights) + len(own.weights)) < len(
            sample.weights
        )

    def _start(self, rows: list[int]) -> Ellipsoid:
        inverse = np.linalg.inv(self._target.axes)[:, rows]
        return Ellipsoid(self._target.centre[rows], root(np.linalg.inv(inverse.T @ inverse)))

    def volume_error(
        self,
        plane: Sequence[int] | None = None,
        samples: int = DEFAULT_SAMPLES,
        grid: int | None = None,
    ) -> dict[str, Any]:
        """The report of the paper's relative volume error, 1 - certified / simulated."""
        names, rows = self.system.states, list(plane or range(len(self.origin)))
        extent = self.extent(rows) if plane else self.whole
        sample = (
            grid_around(extent.hull, grid)
            if grid
            else sample_around(extent.hull, samples, self._seed)
        )
        embed = np.eye(len(names))[:, rows]
        certified, common = self.region.holds(embed @ sample.points), sample.weights > 0
        if not grid and certified.mean() < _SMALL_SHARE:
            sample, common = self._with_own(sample, rows, samples)
            certified = self.region.holds(embed @ sample.points)
        # Within the region's own sample, only that counts.
        sample = (
            replace(sample, weights=sample.weights * (common != certified))
            if not common.all()
            else sample
        )
        points = embed @ sample.points
        tried = np.flatnonzero(
            (sample.weights > 0) & (certified | extent.within_window(sample.points))
        )
        verdicts = self.bounded.judge(points[:, tried], certified[tried])

        # A counterexample must also fail when it is followed far more closely.
        suspects = np.flatnonzero(verdicts.failed & certified[tried])
        again = self.reference.strict().judge(points[:, tried[suspects]], True)
        verdicts.outcomes[suspects], verdicts.policies[suspects] = again.outcomes, again.policies
        violations = suspects[again.failed]

        # A certified state that simulation leaves undecided belongs to the maximal region.
        maximal, by_pieces = np.zeros_like(certified), self.region.core_measure(points) < 1
        maximal[tried] = verdicts.attracted | (verdicts.undecided & certified[tried])
        for piece in self.region.pieces:
            by_pieces |= piece.holds(points)
        whole = sample.volumes(maximal)

        def error(inside: Array) -> tuple[float, float]:
            part, size = sample.volumes(inside & maximal), whole.mean() or 1.0
            share = part.mean() / size
            return float(1 - share), mean_and_error((part - share * whole) / size)[1]

        relative_error, standard_error = error(certified)
        volume, volume_error = mean_and_error(whole)
        window = window_bounds([names[i] for i in rows], self.origin[rows], extent.window)
        return {
            "relative_error": relative_error,
            "standard_error": standard_error,
            "samples": len(certified),
            "violations": len(violations) + (self.settling or {}).get("violations", 0),
            "undecided": int(verdicts.undecided.sum()),
            "plane": [names[i] for i in plane] if plane else None,
            "certified_volume": mean_and_error(sample.volumes(certified))[0],
            "relative_error_without_level_set": error(certified & by_pieces)[0],
            "reference": {
                "method": "simulation",
                "sampling": "grid" if grid else "quasi-Monte Carlo",
                "volume": volume,
                "standard_error": volume_error,
                "signals": [each.policy.name for each in self.reference.runs],
                "tolerance": self.reference.runs[0].integrator.tolerance,
                "seed": self._seed,
                "window": window,
                "caveat": _CAVEAT,
            },
            "settles": self.settling,
            "counterexamples": [
                {
                    "state": dict(
                        zip(names, (self.origin + points[:, tried[i]]).tolist(), strict=True)
                    ),
                    "signal": self.reference.runs[verdicts.policies[i]].policy.name,
                    "outcome": Outcome(verdicts.outcomes[i]).name.lower().replace("_", " "),
                }
                for i in violations[:_MOST_COUNTEREXAMPLES]
            ],
        }
