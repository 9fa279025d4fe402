"""The rule for a core on which trajectories approach each other: the ball |z| <= 1 of a frame.

The ranges of the uncertain parameters are cut into equal parts. On each, a stated point p moves
affinely with them, and is meant to be near their equilibrium. Let R >= 1 + |p|, so that the ball of
radius R about p holds the core. Taylor models show that, throughout that ball and for every
perturbation, each formula has a value, the constraints hold, and each Jacobian J of the field f in
z has

    J + J' < -2 rate;            in a map, with f its increment:  J + J' + J'J < -2 rate.

The ball is convex, and f is continuous on it. So two trajectories under one signal approach each
other at that rate for as long as they stay in it. If r = |f(p)| / rate is below R, then |z - p|
falls wherever it is above r. The ball is thus never left, and each trajectory ends up within r of
p.

If nothing varies in time, the ball holds one equilibrium, and they all converge to it.

An equilibrium that no perturbation moves needs no p and no r. It lies within 1/1024 of the centre,
so a ball about it holds the core's set, |z|^2 < 63/64, and lies within the frame. That is never
left.
"""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from flint import arb, fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, exact, to_float
from roa_cli.trusted.arithmetic.rational_intervals import hull
from roa_cli.trusted.certificate import Basin
from roa_cli.trusted.conditions.frame import Anchor, Frame
from roa_cli.trusted.conditions.interval_field import require_edges_kept
from roa_cli.trusted.conditions.taped import Taped, require_few_variables
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.cores.convergence import is_positive_definite
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.taylor.slopes import jacobian
from roa_cli.trusted.taylor.tape import Recorder, Sum

if TYPE_CHECKING:
    from roa_cli.trusted.rules.cores.sampled_contraction import SampledApproaching

LIFT = 1 + 2.0**-30  # raises a short sum of sizes above its exact value
_PRICE, _STEP_PRICE = 1e-6, 1e-8  # nominal seconds: times the cube of the states; and a product


def constants_of(system: System) -> list[int]:
    """The uncertain parameters, as inputs."""
    return [
        i for i, k in enumerate(system.perturbations, len(system.states)) if k in system.uncertain
    ]


def middles(divisions: int, constants: int) -> Array:
    """Of each part, (parts, constants), with each range scaled to [-1, 1]."""
    steps = (2 * np.arange(divisions) + 1) / divisions - 1
    return np.array(list(product(steps, repeat=constants)))


class OnBalls:
    """The ranges of some groups of formulas, on a ball about each part's point."""

    def __init__(self, system: System, recorder: Recorder, groups: Sequence[Sequence[Sum]]) -> None:
        self._states, self._constants = len(system.states), constants_of(system)
        require_few_variables(self._states, len(self._constants), [])
        self._inputs, self._ends = len(recorder.inputs), np.cumsum(list(map(len, groups)))[:-1]
        self._tape = recorder.tape([each for group in groups for each in group])

    def ranges(self, points: Array, divisions: int, radii: Array) -> list[Array]:
        """For each group: the middles and the radii, as (2, parts, formulas)."""
        from roa_cli.trusted.taylor.outputs import output_models

        n, count = self._states, len(self._constants)
        table, noise = layouts.products(max(count, 1)), np.ones(self._inputs)
        terms = np.zeros((len(points), self._inputs, len(table.classes)))
        terms[:, :n, : 1 + count], noise[:n] = points.transpose(0, 2, 1), 0
        for j, i in enumerate(self._constants):
            terms[:, i, 0], terms[:, i, 1 + j] = middles(divisions, count)[:, j], 1 / divisions
            noise[i] = 0
        work.spend(_STEP_PRICE * Taped.steps(self._tape, table) * (8 + len(points)))
        found = output_models(self._tape, table, terms, noise, n, radii)
        ranges = np.array([found[..., 0], abs(found[..., 1:]).sum(axis=-1) * LIFT])
        return np.split(ranges, self._ends, axis=2)


def require_falling(form: Sequence[Sequence[arb]], rate: fmpq) -> None:
    """Each symmetric matrix within these balls is below -2 rate."""
    work.spend(_PRICE * len(form) ** 3)
    rows = [[-a - 2 * rate * int(i == j) for j, a in enumerate(row)] for i, row in enumerate(form)]
    require(is_positive_definite(rows), "the dynamics are not proved to contract on it")


class Approaching:
    """The conditions on one frame, for any points and radii."""

    @functions.precise()
    def __init__(self, system: System, frame: Frame) -> None:
        n, self._frame, taped = len(system.states), frame, Taped(system, frame)
        recorder, f = taped.recorder, taped.velocity
        slopes = jacobian(recorder, f, n)
        columns = list(zip(*slopes, strict=True))
        form = [slopes[i][j] + slopes[j][i] for i in range(n) for j in range(i + 1)]
        if system.discrete:
            squares = (recorder.dot(columns[i], columns[j]) for i in range(n) for j in range(i + 1))
            form = [a + b for a, b in zip(form, squares, strict=True)]
        self._states, self._on_balls = n, OnBalls(system, recorder, [f, form, taped.kept()])

    @functions.precise()
    def require(self, points: Array, divisions: int, rate: fmpq, size: float = 1.0) -> Array:
        """Returns each part's R. `points` has p and then its slopes, as (parts, 1 + constants,
        states).

        The core's radius is `size`, which only the search changes. Raises NotProvedError.
        """
        n, radii = self._states, (size + np.linalg.norm(points, axis=2).sum(axis=1)) * LIFT
        field, form, kept = self._on_balls.ranges(points, divisions, radii)
        require(bool(np.isfinite(field.sum() + form.sum())), "it meets a pole or a jump")
        require(bool((kept[0] > kept[1]).all()), "it is not proved to keep the constraints")
        for centres, doubts in zip(*form, strict=True):
            rows = [[arb(0)] * n for _ in range(n)]
            for i, j, c, r in zip(*np.tril_indices(n), centres, doubts, strict=True):
                rows[i][j] = rows[j][i] = arb(c, r)
            require_falling(rows, rate)
        return radii

    def settled(self, points: Array, divisions: int, rate: fmpq) -> Array:
        """Each part's r."""
        field = self._on_balls.ranges(points, divisions, np.zeros(len(points)))[0]
        return (np.linalg.norm(abs(field).sum(axis=0), axis=1) + 2.0**-400) / to_float(rate) * LIFT

    def limits(self, points: Array, divisions: int, rate: fmpq, outer: Array) -> list[Interval]:
        """A box that holds every limit point."""
        frame, radii = self._frame, self.settled(points, divisions, rate)
        require(bool((radii < outer).all()), "its points are too far from the equilibria")
        boxes, reach = [], frame.reach()
        for (point, *slopes), radius in zip(points.tolist(), radii, strict=True):
            box = []
            for c, row, size in zip(frame.centre, frame.axes, reach, strict=True):
                middle, *moves = (
                    sum(a * exact(v) for a, v in zip(row, z, strict=True)) for z in (point, *slopes)
                )
                half = sum(map(abs, moves)) + exact(radius) * size
                box.append((c + middle - half, c + middle + half))
            boxes.append(box)
        return list(map(hull, zip(*boxes, strict=True)))


def conditions_on(system: System, frame: Frame) -> "Approaching | SampledApproaching":
    from roa_cli.trusted.rules.cores.sampled_contraction import SampledApproaching

    return (SampledApproaching if system.model.sampling else Approaching)(system, frame)


def check_basin(system: System, anchor: Anchor, basin: Basin) -> list[Interval] | None:
    """Returns a box that holds every limit point; or None if the equilibrium does not move."""
    frame, n, count = basin.frame, len(system.states), len(constants_of(system))
    require(
        fmpq(1, 10**100) < basin.rate < (1 if system.discrete else 10**100),
        "its rate is out of range",
    )
    require(basin.divisions.bit_count() == 1, "its divisions are no power of two")
    require(len(basin.points) == basin.divisions**count * (1 + count), "it lacks a point")
    points = np.reshape([list(map(to_float, each)) for each in basin.points], (-1, 1 + count, n))
    if not basin.moving:
        gaps = (
            sum(abs(a) * r for a, r in zip(row, anchor.radius, strict=True))
            for row in frame.inverse
        )
        require(
            frame.centre == anchor.point and not points.any() and 1024 * sum(gaps) < 1,
            "it is not centred on the equilibrium",
        )
    require(not (system.edges and basin.moving), "an edge may not hold a moving equilibrium")
    require_edges_kept(system, frame)
    require(
        basin.moving or not system.model.noise_in_control, "its controller reads a perturbation"
    )
    test = conditions_on(system, frame)
    outer = test.require(points, basin.divisions, basin.rate)
    return test.limits(points, basin.divisions, basin.rate, outer) if basin.moving else None
