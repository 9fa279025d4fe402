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
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from flint import arb, fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, exact, to_float
from roa_cli.trusted.arithmetic.rational_intervals import hull
from roa_cli.trusted.certificate import Claim, Core, Status, Verdict
from roa_cli.trusted.conditions.branch import require_boundaries_invariant
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame, Vector
from roa_cli.trusted.conditions.taped import Taped
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.cores import LevelSet, archived
from roa_cli.trusted.rules.cores.convergence import holds_still
from roa_cli.trusted.rules.cores.on_balls import LIFT, OnBalls, constants_of, require_falling
from roa_cli.trusted.taylor.slopes import jacobian

SERVES_SAMPLED_LOOPS, BISECTS = True, True


@dataclass(frozen=True)
class ContractionRegion:
    """The frame's ball, nearly to its rim, around which trajectories approach each other."""

    rule: ClassVar[str] = "basin"
    frame: Frame
    rate: fmpq
    moving: bool  # whether the perturbations move the equilibrium
    divisions: int  # of each uncertain parameter's range
    points: tuple[Vector, ...]  # in z, for each combination of those: a point, then its slopes

    @property
    def is_moving(self) -> bool:
        return self.moving


def decode(node: Entry, states: Sequence[str]) -> ContractionRegion:
    n = len(states)
    return ContractionRegion(
        fields.frame(node["frame"], n),
        node["rate"].rational(),
        node["moving"].flag(),
        node["divisions"].whole(1, 1024),
        tuple(each.vector(n) for each in node["points"].items()),
    )


def encode(proof: ContractionRegion, states: Sequence[str]) -> dict[str, Any]:
    return {
        "frame": fields.written_frame(proof.frame),
        "rate": str(proof.rate),
        "moving": proof.moving,
        "divisions": proof.divisions,
        "points": fields.strings(proof.points),
    }


def size(proof: ContractionRegion) -> tuple[int, int]:
    return 0, 0


def level_set(equilibrium: EquilibriumEnclosure, proof: ContractionRegion) -> LevelSet:
    return LevelSet.ball_of(proof.frame)


def check(
    proof: ContractionRegion, system: System, equilibrium: EquilibriumEnclosure, core: Core
) -> Verdict:
    if (box := check_contraction_region(system, equilibrium, proof)) is None:
        return Verdict(Status.CERTIFIED, Claim.CONVERGES, None)
    is_still = not system.switches or (
        system.is_expanded and not system.jumps and holds_still(system)
    )
    return Verdict(Status.CERTIFIED, Claim.CONVERGES if is_still else Claim.SETTLES, tuple(box))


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
        for centres, slope_radii in zip(*form, strict=True):
            rows = [[arb(0)] * n for _ in range(n)]
            for i, j, c, r in zip(*np.tril_indices(n), centres, slope_radii, strict=True):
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


def check_contraction_region(
    system: System, equilibrium: EquilibriumEnclosure, region: ContractionRegion
) -> list[Interval] | None:
    """Returns a box that holds every limit point; or None if the equilibrium does not move."""
    frame, n, count = region.frame, len(system.states), len(constants_of(system))
    require(
        fmpq(1, 10**100) < region.rate < (1 if system.discrete else 10**100),
        "its rate is out of range",
    )
    require(region.divisions.bit_count() == 1, "its divisions are no power of two")
    require(len(region.points) == region.divisions**count * (1 + count), "it lacks a point")
    points = np.reshape([list(map(to_float, each)) for each in region.points], (-1, 1 + count, n))
    if not region.moving:
        gaps = (
            sum(abs(a) * r for a, r in zip(row, equilibrium.radius, strict=True))
            for row in frame.inverse
        )
        require(
            frame.centre == equilibrium.point and not points.any() and 1024 * sum(gaps) < 1,
            "it is not centred on the equilibrium",
        )
    require(
        not (system.boundaries and region.moving),
        "an invariant boundary may not hold a moving equilibrium",
    )
    require_boundaries_invariant(system, frame)
    require(
        region.moving or not system.model.noise_in_control, "its controller reads a perturbation"
    )
    kind = archived("sampled basin").SampledApproaching if system.model.sampling else Approaching
    test = kind(system, frame)
    outer = test.require(points, region.divisions, region.rate)
    return test.limits(points, region.divisions, region.rate, outer) if region.moving else None
