"""The data of a picture: regions on slices and lines, in the user's coordinates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from scipy import ndimage

from roa_cli.algebra.ball import Expansion
from roa_cli.algebra.polynomial import Array, to_float
from roa_cli.errors import InputError
from roa_cli.reports.comparing import comparison_for
from roa_cli.result import Result
from roa_cli.simulation.comparison import Comparison

_MOST_STATES_FOR_ALL_PAIRS = 7
_MOST_PANELS = 12
_LINE_POINTS = 4001
_SYSTEM_KEYS = (
    "parameters",
    "uncertain_parameters",
    "definitions",
    "dynamics",
    "next",
    "perturbations",
    "perturbation_constraints",
    "constraints",
)


@dataclass(frozen=True)
class Slice:
    """Masks are (y, x), softened so that their contour at 1/2 is smooth."""

    plane: tuple[int, int]
    x: Array
    y: Array
    certified: list[Array]
    simulated: Array | None
    allowed: Array
    core: Array
    flow: tuple[Array, Array, Array]  # x, y and the velocity on a coarser grid
    equilibrium: Array | None  # if the slice passes through it


@dataclass(frozen=True)
class Line:
    x: Array
    u: list[list[tuple[Array, float]]]  # for each result and piece: its values, and its level
    certified: list[Array]
    simulated: Array | None
    allowed: Array
    core: Array
    equilibrium: float


def default_planes(states: int) -> list[tuple[int, int]]:
    if states <= _MOST_STATES_FOR_ALL_PAIRS:
        return list(combinations(range(states), 2))
    return list(pairwise(range(states)))[:_MOST_PANELS]


class Scene:
    """Results that share their states. The first gives the flow, the core and the constraints."""

    def __init__(self, results: Sequence[Result], comparison: Comparison | None = None) -> None:
        """`comparison` is the first result's, if it has been made already."""
        first = results[0]
        for other in results:
            if other.states != first.states:
                raise InputError(
                    f"'{first.problem.name}' and '{other.problem.name}' have different states, so "
                    "they cannot share a picture."
                )
        self.results, self._comparison = results, comparison or comparison_for(first)
        self._origin, n = self._comparison.origin, len(first.states)
        self._shifts = [
            np.array(
                [
                    [to_float(a - b)]
                    for a, b in zip(first.anchor.point, each.anchor.point, strict=True)
                ]
            )
            for each in results
        ]
        # One simulated region would mislead beside results for other equations.
        systems = [[each.problem.data.get(key) for key in _SYSTEM_KEYS] for each in results]
        self.one_system = all(each == systems[0] for each in systems) and not np.any(self._shifts)

        boxes = []
        for each, shift in zip(
            results[: 1 if self.one_system else None], self._shifts, strict=False
        ):
            extent = (self._comparison if each is first else comparison_for(each)).whole
            hull = extent.hull.centre[:, None] + np.outer(extent.hull.reach, [-1, 1])
            boxes.append((extent.points if n <= 4 else hull) - shift)  # samples miss far corners
        low, high = np.hstack(boxes).min(axis=1), np.hstack(boxes).max(axis=1)
        spare = (high - low) * (0.2 if n == 1 else 0.11 if n <= 4 else 0.03)
        self._low, self._high = low - spare, high + spare

    def _tests(self) -> list[Callable[[Array], Array]]:
        def holds(result: Result, shift: Array) -> Callable[[Array], Array]:
            return lambda x: result.region.holds(x + shift)

        return list(map(holds, self.results, self._shifts))

    def _attracted(self, x: Array) -> Array:
        verdicts = self._comparison.bounded.judge(x)
        return verdicts.attracted | (verdicts.undecided & self.results[0].region.holds(x))

    def line(self) -> Line:
        x = np.linspace(self._low, self._high, _LINE_POINTS).T
        curves = []
        for result, shift in zip(self.results, self._shifts, strict=True):
            found = []
            for part, piece in zip(result.region.pieces, result.certificate.pieces, strict=True):
                z, level = part.locate(x + shift), to_float(piece.level)
                u = Expansion(piece.u)(z.clip(-1, 1))
                found.append((np.where(abs(z[0]) <= 1, u, np.nan), level))
            curves.append(found)
        return Line(
            x[0] + self._origin[0],
            curves,
            [test(x) for test in self._tests()],
            self._attracted(x) if self.one_system else None,
            self._comparison.flow.allows(x) & self._comparison.flow.within_edges(x),
            self.results[0].region.core_measure(x) < 1,
            float(self._origin[0]),
        )

    def slice(self, plane: tuple[int, int], at: Mapping[int, float], fine: bool) -> Slice:
        """`at` gives other states' values; the rest are at the equilibrium."""
        rows, flow = list(plane), self._comparison.flow
        base = np.array([at.get(i, value) - value for i, value in enumerate(self._origin)])
        base[rows] = 0
        low, size = self._low[rows, None], (self._high - self._low)[rows, None]

        def place(unit: Array) -> Array:
            points = np.repeat(base[:, None], unit.shape[1], axis=1)
            points[rows] = low + size * unit
            return points

        def mask(test: Callable[[Array], Array]) -> Array:
            return _refined(lambda unit: test(place(unit)), 97 if fine else 33)

        certified = [mask(test) for test in self._tests()]
        x, y = self._origin[rows, None] + low + size * np.linspace(0, 1, len(certified[0]))
        steps = np.linspace(0, 1, 48)
        nominal = self._comparison.extremes.mean(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            velocity = flow.velocity(place(np.reshape(np.meshgrid(steps, steps), (2, -1))), nominal)
        return Slice(
            plane,
            x,
            y,
            certified,
            mask(self._attracted) if self.one_system else None,
            mask(
                lambda points: (
                    flow.allows(points) & flow.within_edges(points, 1e-9 * (self._high - self._low))
                )
            ),
            mask(lambda points: self.results[0].region.core_measure(points) < 1),
            (size[0] * steps, size[1] * steps, velocity[rows].reshape(2, len(steps), len(steps))),
            None if base.any() else self._origin[rows],
        )


def _refined(test: Callable[[Array], Array], side: int) -> Array:
    """A mask on the unit square, tested on a coarse grid and then three times finer at its edge."""
    mask, unknown = np.zeros((side, side), bool), np.ones((side, side), bool)
    for level in range(4):
        if level:
            mask = np.repeat(np.repeat(mask, 2, axis=0), 2, axis=1)[:-1, :-1]
            unknown = ndimage.maximum_filter(mask, 5) != ndimage.minimum_filter(mask, 5)
            unknown[::2, ::2] = False
        row, column = np.nonzero(unknown)
        mask[row, column] = test(np.array([column, row]) / (len(mask) - 1))
    return ndimage.gaussian_filter(mask.astype(float), 1.1, mode="nearest")
