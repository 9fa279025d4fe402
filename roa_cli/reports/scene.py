"""The data of a picture: regions on slices and lines, in the user's coordinates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import ndimage

from roa_cli.analysis.extremes import extreme_perturbations
from roa_cli.analysis.flow import Flow
from roa_cli.errors import InputError
from roa_cli.reports.comparing import AnyComparison, comparison_for
from roa_cli.reports.solution import Solution
from roa_cli.simulation.comparison import Comparison
from roa_cli.simulation.radii import axis_radii
from roa_cli.trusted.arithmetic.orthonormal import Expansion
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.certificate import HasLevel
from roa_cli.trusted.format.json_entries import Entry

_MOST_STATES_FOR_ALL_PAIRS = 7
_MOST_SIMULATED = 2048  # points, for one refinement of a small panel
_MOST_STATES_FOR_SAMPLES = 4  # in more, samples miss the far corners
_TELLING_PANELS = 4
_LINE_POINTS = 4001
_SYSTEM_KEYS = (
    "networks",
    "parameters",
    "uncertain_parameters",
    "definitions",
    "dynamics",
    "next",
    "controller",
    "angles",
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
    starts: Array | None  # the required ones
    boxes: dict[str, Array]  # by their key in the result: (2, 2), the ends along x and y
    counterexamples: Array  # (2, points), as seen along the other states


@dataclass(frozen=True)
class Line:
    x: Array
    u: list[list[tuple[Array, float]]]  # for each result and piece: its values, and its level
    certified: list[Array]
    simulated: Array | None
    allowed: Array
    core: Array
    equilibrium: float
    starts: Array | None
    boxes: dict[str, Array]
    counterexamples: Array


def default_planes(result: Solution) -> list[tuple[int, int]]:
    """Every pair of a few states. Of many: the pairs that drive each other most where the region
    is narrowest, and where it is widest, each state once.
    """
    n, system = len(result.kept), result.region.system
    if n <= _MOST_STATES_FOR_ALL_PAIRS or result.problem.is_timed:
        return list(combinations(range(n), 2))
    widths = axis_radii(result.region.members, n).sum(axis=0)
    found: list[tuple[int, int]] = []
    middle = np.array([[to_float(sum(ends) / 2)] for ends in system.box]).reshape(-1, 1)
    with np.errstate(all="ignore"):
        slopes = Flow(system, result.enclosure.point).jacobians(widths[:, None] / 8, middle)[0]
        drive = np.nan_to_num(abs(slopes) * widths / widths[:, None])
    drive, left = (
        drive + drive.T,
        np.argsort(np.round(np.log(widths + 1e-300), 2), kind="stable").tolist(),
    )
    while len(left) > 1 and len(found) < _TELLING_PANELS - 1:
        i = left.pop(-(len(found) % 2))
        left.remove(j := max(left, key=drive[i].__getitem__))
        found.append((min(i, j), max(i, j)))
    for pair in found:  # the last shows what couples them
        drive[pair] = 0
    i, j = np.unravel_index((np.triu(drive + 1e-300, 1) * _apart(result)).argmax(), drive.shape)
    return list(dict.fromkeys([*found, (int(i), int(j))]))


def _apart(result: Solution) -> Array:
    """Which pairs of states are not in one group."""
    owners, network = np.arange(len(result.kept)), result.certificate.network
    for group in network.groups if network else ():
        owners[list(group)] = group[0]
    return owners[:, None] != owners


class Scene:
    """Results that share their states. The first gives the flow, the core and the constraints."""

    def __init__(
        self, results: Sequence[Solution], comparison: "AnyComparison | None" = None
    ) -> None:
        """`comparison` is the first result's, if it has been made already."""
        first = results[0]
        for other in results:
            if other.kept != first.kept:
                raise InputError(
                    f"'{first.problem.name}' and '{other.problem.name}' have different states, so "
                    "they cannot share a picture."
                )
        self.results, self._comparison = results, comparison or comparison_for(first)
        self._origin, system = self._comparison.origin, first.region.system
        self._flow = getattr(self._comparison, "flow", None) or Flow(system, first.enclosure.point)
        self._paths: Array | None = None  # offsets, to which a question's picture is scaled
        self._shifts = [
            np.array(
                [
                    [to_float(a - b)]
                    for a, b in zip(first.enclosure.point, each.enclosure.point, strict=True)
                ]
            )
            for each in results
        ]
        # One simulated region would mislead beside results for other equations.
        systems = [[each.problem.data.get(key) for key in _SYSTEM_KEYS] for each in results]
        self.one_system = all(each == systems[0] for each in systems) and not np.any(self._shifts)

        others = [] if self.one_system else map(comparison_for, results[1:])
        self._comparisons = [self._comparison, *others]
        required = first.problem.required.get("starts")
        self._starts = None if required is None else Flow(required, first.enclosure.point)

    def focus_on(self, paths: Array) -> None:
        """Scale each picture to these states, and to the required starts."""
        if paths.size:
            self._paths = paths[:, np.isfinite(paths).all(axis=0)] - self._origin[:, None]

    def _bounds(self, rows: list[int]) -> tuple[Array, Array]:
        """The offsets that a picture of some states must span."""
        n, boxes = len(self._origin), [self._counterexamples(rows) - self._origin[rows, None]]
        for comparison, shift in zip(self._comparisons, self._shifts, strict=False):
            if self._paths is not None:
                points = self._paths[rows]
            elif not isinstance(comparison, Comparison):
                points = comparison.window.T[rows]
            elif n > _MOST_STATES_FOR_ALL_PAIRS:
                points = comparison.extent(rows).points
            elif n > _MOST_STATES_FOR_SAMPLES:
                hull = comparison.whole.hull
                points = (hull.centre[:, None] + np.outer(hull.reach, [-1, 1]))[rows]
            else:
                points = comparison.whole.points[rows]
            boxes.append(points - shift[rows])
        low, high = np.hstack(boxes).min(axis=1), np.hstack(boxes).max(axis=1)
        by_hull = _MOST_STATES_FOR_SAMPLES < n <= _MOST_STATES_FOR_ALL_PAIRS and self._paths is None
        spare = np.where(high > low, high - low, 1.0) * (
            0.2 if n == 1 else 0.03 if by_hull else 0.11
        )
        return low - spare, high + spare

    def _boxes(self, rows: list[int]) -> dict[str, Array]:
        boxes = {"box": self.results[0].box, "settles": self.results[0].settles}
        shown = boxes.items() if len(self.results) == 1 else ()
        return {key: np.array(list(box.values()))[rows] for key, box in shown if box}

    def _counterexamples(self, rows: list[int]) -> Array:
        first, found = self.results[0], []
        for key, each in first.counterexamples.items():
            node = Entry(each, first.problem.name, f"counterexamples.{key}")
            point = node["state" if node["reaches"].value is None else "reaches"]
            found.append([point[first.kept[i]].number() for i in rows])
        return np.array(found).reshape(-1, len(rows)).T

    def _tests(self) -> list[Callable[[Array], Array]]:
        def holds(result: Solution, shift: Array) -> Callable[[Array], Array]:
            return lambda x: result.region.holds(x + shift)

        return list(map(holds, self.results, self._shifts))

    def _attracted(self, x: Array) -> Array:
        """Many states make many small panels, for which a quick simulation serves."""
        if not isinstance(self._comparison, Comparison):
            return self._comparison.are_good(x)
        reference, is_rough = self._comparison.bounded, len(x) > _MOST_STATES_FOR_SAMPLES
        verdicts = (reference.quick() if is_rough else reference).judge(x)
        return verdicts.attracted | (verdicts.undecided & self.results[0].region.holds(x))

    def line(self) -> Line:
        x = np.linspace(*self._bounds([0]), _LINE_POINTS).T
        curves = []
        for result, shift in zip(self.results, self._shifts, strict=True):
            found = []
            for part, piece in zip(result.region.pieces, result.certificate.pieces, strict=True):
                if not isinstance(piece, HasLevel):
                    continue
                z, level = part.locate(x + shift), to_float(piece.level)
                u = Expansion(piece.u)(z.clip(-1, 1))
                found.append((np.where(abs(z[0]) <= 1, u, np.nan), level))
            curves.append(found)
        return Line(
            x[0] + self._origin[0],
            curves,
            [test(x) for test in self._tests()],
            self._attracted(x) if self.one_system else None,
            self._flow.allows(x) & self._flow.within_boundaries(x),
            self.results[0].region.core_measure(x) < 1,
            np.nan if self.results[0].problem.is_timed else float(self._origin[0]),
            self._starts.allows(x, closed=True) if self._starts else None,
            self._boxes([0]),
            self._counterexamples([0]),
        )

    def slice(self, plane: tuple[int, int], at: Mapping[int, float], fine: bool) -> Slice:
        """`at` gives other states' values; the rest are at the equilibrium."""
        rows, flow = list(plane), self._flow
        base = np.array([at.get(i, value) - value for i, value in enumerate(self._origin)])
        base[rows] = 0
        first, last = self._bounds(rows)
        low, size = first[:, None], (last - first)[:, None]
        spare, starts = np.zeros(len(base)), self._starts
        spare[rows] = 1e-9 * (last - first)

        def place(unit: Array) -> Array:
            points = np.repeat(base[:, None], unit.shape[1], axis=1)
            points[rows] = low + size * unit
            return points

        def mask(test: Callable[[Array], Array], most: float = np.inf) -> Array:
            return _refined(
                lambda unit: test(place(unit)),
                97 if fine and not getattr(self._comparison, "is_large", False) else 33,
                most,
            )

        certified = [mask(test) for test in self._tests()]
        x, y = self._origin[rows, None] + low + size * np.linspace(0, 1, len(certified[0]))
        steps = np.linspace(0, 1, 48)
        nominal = extreme_perturbations(self.results[0].region.system).mean(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            velocity = flow.velocity(place(np.reshape(np.meshgrid(steps, steps), (2, -1))), nominal)
        return Slice(
            plane,
            x,
            y,
            certified,
            mask(self._attracted, np.inf if fine else _MOST_SIMULATED) if self.one_system else None,
            mask(lambda points: flow.allows(points) & flow.within_boundaries(points, spare)),
            mask(lambda points: self.results[0].region.core_measure(points) < 1),
            (size[0] * steps, size[1] * steps, velocity[rows].reshape(2, len(steps), len(steps))),
            None if base.any() or self.results[0].problem.is_timed else self._origin[rows],
            mask(lambda points: starts.allows(points, closed=True)) if starts else None,
            {} if base.any() else self._boxes(rows),
            self._counterexamples(rows),
        )


def _refined(test: Callable[[Array], Array], side: int, most: float) -> Array:
    """A mask on the unit square, tested on a coarse grid and then three times finer at its
    boundary, unless that has more than `most` points.
    """
    mask, unknown = np.zeros((side, side), bool), np.ones((side, side), bool)
    for level in range(4):
        if level:
            mask = np.repeat(np.repeat(mask, 2, axis=0), 2, axis=1)[:-1, :-1]
            unknown = ndimage.maximum_filter(mask, 5) != ndimage.minimum_filter(mask, 5)
            unknown[::2, ::2] = False
        row, column = np.nonzero(unknown)
        if len(row) <= most:
            mask[row, column] = test(np.array([column, row]) / (len(mask) - 1))
    return ndimage.gaussian_filter(mask.astype(float), 1.1, mode="nearest")
