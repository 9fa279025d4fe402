"""A certified region beside the simulated maximal one."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid, least_ellipsoid, root
from roa_cli.analysis.extremes import extreme_perturbations, held_extremes
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.scales import natural_scales
from roa_cli.simulation.algebraic import OnTheEquations
from roa_cli.simulation.compiled_flow import quickest
from roa_cli.simulation.excursions import Excursions, excursions
from roa_cli.simulation.extent import Extent, explore, explore_unbounded, wall_distances
from roa_cli.simulation.radii import axis_radii, target_within
from roa_cli.simulation.reference import Reference, reference_for, target_for
from roa_cli.simulation.trajectories import Outcome
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.statement import Statement

_PARAMETER_VALUES = 12  # across the range of each uncertain parameter
_EXCURSION_ERROR = 1e-4  # of the box: what integration may be off by
_ROOM = 3  # times the natural sizes: about how far a region in many states may extend
_MOST_SAMPLED = 12  # states


class Comparison:
    """Points are offsets from the equilibrium, (states, points)."""

    def __init__(
        self,
        statement: Statement,
        window: Mapping[str, Sequence[float]] | None = None,
        seed: int = 0,
        trusted: bool = True,
    ) -> None:
        """`window` is where the region was sought. `trusted` says that its proof checks."""
        self.region = region = statement.region
        system, equilibrium = region.system, region.equilibrium
        self.system, self._settles, self.seed = system, statement.settles, seed
        self.origin = np.array([to_float(value) for value in equilibrium.point])
        self.extremes, self.flow = extreme_perturbations(system), Flow(system, equilibrium.point)
        self._scales = natural_scales(system, equilibrium.point, self.extremes)
        self._on_equations = OnTheEquations(statement, self._scales.working)
        self.measured = self._on_equations.free  # the states in which a volume is taken
        self.flow = quickest(self.flow, equilibrium.point, self._scales.working)
        references, pieces = [], iter(region.pieces)
        self._held: list[Array] = []  # the extremes, for each value of the uncertain parameters
        targets = [
            (
                case.ranges,
                target_for(system, equilibrium, case.core, self._scales, trusted),
                case.outer,
            )
            for case in region.cases
        ]
        if len(region.members) > bool(targets):  # a core may then be a speck
            targets = [({}, target_within(region, statement.settled), ())]
        self._target = targets[-1][1]
        for ranges, target, listed in targets:
            own = [next(pieces) for _ in listed]
            levels = max(2, math.ceil(_PARAMETER_VALUES / len(targets)) + 1)
            for values in held_extremes(system.within(ranges), levels):
                if not any(np.array_equal(values, earlier) for earlier in self._held):
                    self._held.append(values)
                    references.append(reference_for(system, self.flow, values, target, own, seed))
        self.reference = Reference.joined(references)
        sides = [(window or {}).get(name, (-math.inf, math.inf)) for name in system.states]
        self._window = np.array([(high - low) / 2 for low, high in sides])

    def holds(self, offsets: Array) -> Array:
        """The region, as far as it is measured."""
        return self.region.holds(offsets) & self.flow.is_sought(offsets)

    def named(self, offset: Array) -> dict[str, float]:
        return dict(zip(self.system.states, (self.origin + offset).tolist(), strict=True))

    def counterexample(self, offset: Array, signal: str, outcome: Outcome) -> dict[str, Any]:
        words = outcome.in_words
        return {"state": self.named(offset), "signal": signal, "outcome": words}

    @cached_property
    def _excursions(self) -> list[Excursions]:
        return [excursions(self.flow, values, self._settling_sizes) for values in self._held]

    @property
    def _settling_sizes(self) -> Array:
        widths = [high - low for low, high in (self._settles or {}).values()]
        return np.maximum(widths, 1e-3 * self._target.ellipsoid.reach)

    @property
    def limit_points(self) -> list[tuple[str, Array]]:
        """Where trajectories were seen to end up, after the signals that took them there."""
        if self._settles is None:
            return [("any signal", np.zeros((len(self.origin), 1)))]
        found = []
        for values, each in zip(self._held, self._excursions, strict=True):
            sides = zip(
                self.system.perturbations, values.min(axis=1), values.max(axis=1), strict=True
            )
            words = [
                f"{name} = {a:.6g}" if a == b else f"{name} switching between {a:.6g} and {b:.6g}"
                for name, a, b in sides
            ]
            found.append(
                (", ".join(words) + ", in time with the swing" * (values.shape[1] > 1), each.points)
            )
        return found

    @cached_property
    def settling(self) -> dict[str, Any] | None:
        """The largest excursions that were found, beside the proved box."""
        if self._settles is None:
            return None
        proved = np.array(list(self._settles.values())) - self.origin[:, None]
        box = Excursions(np.hstack([each.points for each in self._excursions]), False).box
        beyond = (proved - box) * [1, -1] > _EXCURSION_ERROR * self._settling_sizes[:, None]
        return {
            "proved": dict(self._settles),
            "simulated": dict(
                zip(self.system.states, (box + self.origin[:, None]).tolist(), strict=True)
            ),
            "violations": int(beyond.sum()) + any(each.escaped for each in self._excursions),
        }

    @cached_property
    def whole(self) -> Extent:
        return self.extent(range(len(self.origin)))

    @cached_property
    def bounded(self) -> Reference:
        if not self.is_large:
            return self.reference.around(self.whole.hull)
        proved = axis_radii(self.region.members, len(self.origin)).max(axis=0)
        sizes = _ROOM * np.maximum(proved, self._scales.nonlinear)
        return self.reference.around(Ellipsoid(0 * sizes, np.diag(sizes)))

    @property
    def is_large(self) -> bool:
        """Whether no sample of a volume would hit the region, so that rays must serve."""
        return len(self.origin) > _MOST_SAMPLED

    def placed(self, axes: Sequence[int], points: Array, solving: bool = True) -> Array:
        """Offsets on a slice through the equilibrium. If `solving`, any algebraic unknowns that
        are kept among the states meet their equations.
        """
        offsets = np.eye(len(self.origin))[:, list(axes)] @ points
        if solving and len(self.measured) < len(offsets):
            return self._on_equations(offsets[self.measured])
        return offsets

    def extent(self, axes: Sequence[int], solving: bool = False) -> Extent:
        """Where the two regions lie, on the slice through the equilibrium along some states."""
        rows, quick = list(axes), self.reference.quick()
        placed, count = partial(self.placed, rows, solving=solving), 400 * len(rows)
        start = self.start(rows)

        def attracted(points: Array) -> Array:
            offsets = placed(points)
            return quick.judge(offsets).attracted & self.flow.is_sought(offsets)

        if np.isfinite(self._window).any():
            simulated = explore(attracted, start, count, self._window[rows])
        else:
            sizes = self._scales.nonlinear[rows]
            walls = wall_distances(self.flow, self._scales.working)[rows]
            simulated = explore_unbounded(attracted, start, count, sizes, walls)
        certified = explore(lambda points: self.holds(placed(points)), start, count)
        points = np.hstack([simulated.points, certified.points])
        return Extent(points, least_ellipsoid(points), simulated.window)

    def start(self, rows: list[int]) -> Ellipsoid:
        inverse = np.linalg.inv(self._target.axes)[:, rows]
        return Ellipsoid(self._target.centre[rows], root(np.linalg.inv(inverse.T @ inverse)))
