"""A certified region beside the simulated maximal one."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from roa_cli.algebra.polynomial import Array, to_float
from roa_cli.analysis.ellipsoid import Ellipsoid, least_ellipsoid, root
from roa_cli.analysis.extremes import extreme_perturbations
from roa_cli.analysis.scales import natural_scales
from roa_cli.problem.system import System
from roa_cli.proof.certificate import Core
from roa_cli.proof.region import Region
from roa_cli.simulation.extent import (
    Extent,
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
_CAVEAT = "Simulation tries finitely many signals, so it can only overestimate the robust region."


class Comparison:
    """Points are offsets from the equilibrium, (states, points)."""

    def __init__(
        self,
        system: System,
        region: Region,
        core: Core,
        window: Mapping[str, Sequence[float]] | None = None,
        seed: int = 0,
        trusted: bool = True,
    ) -> None:
        """`window` is where the region was sought. `trusted` says that its proof checks."""
        origin = region.anchor.point
        self.system, self.region, self._seed = system, region, seed
        self.origin = np.array([to_float(value) for value in origin])
        self.extremes = extreme_perturbations(system)
        self._scales = natural_scales(system, origin, self.extremes)
        self._target = target_for(region.anchor, core, self._scales, trusted)
        self.reference = reference_for(system, origin, self._target, region.pieces, seed)
        sides = [(window or {}).get(name, (-math.inf, math.inf)) for name in system.states]
        self._window = np.array([(high - low) / 2 for low, high in sides])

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
        inverse = np.linalg.inv(self._target.axes) @ embed
        start = Ellipsoid(np.zeros(len(rows)), root(np.linalg.inv(inverse.T @ inverse)))

        def attracted(points: Array) -> Array:
            return quick.judge(embed @ points).attracted

        if np.isfinite(self._window).any():
            simulated = explore(attracted, start, count, self._window[rows])
        else:
            sizes = self._scales.nonlinear[rows]
            walls = wall_distances(self.reference.integrator.flow, self._scales.working)[rows]
            simulated = explore_unbounded(attracted, start, count, sizes, walls)
        certified = explore(lambda points: self.region.holds(embed @ points), start, count)
        points = np.hstack([simulated.points, certified.points])
        return Extent(points, least_ellipsoid(points), simulated.window)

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
        points = np.eye(len(names))[:, rows] @ sample.points
        certified = self.region.holds(points)
        tried = np.flatnonzero(certified | extent.within_window(sample.points))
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
            "violations": len(violations),
            "undecided": int(verdicts.undecided.sum()),
            "plane": [names[i] for i in plane] if plane else None,
            "certified_volume": mean_and_error(sample.volumes(certified))[0],
            "relative_error_without_level_set": error(certified & by_pieces)[0],
            "reference": {
                "method": "simulation",
                "sampling": "grid" if grid else "quasi-Monte Carlo",
                "volume": volume,
                "standard_error": volume_error,
                "signals": [each.name for each in self.reference.policies],
                "tolerance": self.reference.integrator.tolerance,
                "seed": self._seed,
                "window": window,
                "caveat": _CAVEAT,
            },
            "counterexamples": [
                {
                    "state": dict(
                        zip(names, (self.origin + points[:, tried[i]]).tolist(), strict=True)
                    ),
                    "signal": self.reference.policies[verdicts.policies[i]].name,
                    "outcome": Outcome(verdicts.outcomes[i]).name.lower().replace("_", " "),
                }
                for i in violations[:_MOST_COUNTEREXAMPLES]
            ],
        }
