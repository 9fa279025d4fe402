"""The volume of a certified region."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball, even_directions
from roa_cli.simulation.algebraic import OnTheEquations
from roa_cli.simulation.extent import explore, mean_and_error, sample_around
from roa_cli.simulation.radii import axis_radii, proved_radii
from roa_cli.trusted.arithmetic.box_unions import CUBE
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.certificate import FlowpipeCover
from roa_cli.trusted.parts import Combination, Part
from roa_cli.trusted.region import Region
from roa_cli.trusted.statement import Statement

_SAMPLES, _ELLIPSOID_SAMPLES = 1 << 15, 1 << 12
_RAYS = 200  # for each state


def sampled_volume(
    holds: Callable[[Array], Array],
    start: Ellipsoid,
    counted: Combination,
    parts: Sequence[Part] = (),
) -> tuple[float, float]:
    """What a set adds to those already counted, and its standard error. `start` lies in the set.

    The sample grows from there, and so misses a part that lies apart, as a paving of the required
    starts may. What the `parts` hold beyond it is sampled in their own frames.
    """
    hull = explore(holds, start, 300 * len(start.axes)).hull
    sample, random = sample_around(hull, _SAMPLES, 0), np.random.default_rng(0)
    volume, error = mean_and_error(
        sample.volumes(holds(sample.points) & ~counted.holds(sample.points))
    )
    farthest, n = hull.radii(sample.points).max(), len(hull.centre)
    for k, part in enumerate(parts):
        frame = Ellipsoid(part.frame.offset(part.origin), part.frame.matrix)
        z, whole = even_ball(n, _ELLIPSOID_SAMPLES, random), frame.volume
        if part.grid is not None:
            z = to_float(CUBE) * random.uniform(-1, 1, z.shape)
            whole = abs(np.linalg.det(2 * to_float(CUBE) * frame.axes))
        points = frame.place(z)
        points = points[:, hull.radii(points) > farthest]
        points = points[:, part.holds(points) & ~Combination([counted, *parts[:k]]).holds(points)]
        share = holds(points).sum() / _ELLIPSOID_SAMPLES
        volume += float(whole * share)
        error = math.hypot(error, whole * math.sqrt(share * (1 - share) / _ELLIPSOID_SAMPLES))
    return volume, error


def cube_volume(
    cover: FlowpipeCover, member: Combination, counted: Combination, region: Region
) -> tuple[float, float]:
    """The same for a set within a cover's cube. Starts that fix a state have no volume."""
    half, n = to_float(CUBE), len((cube := cover.cube).centre)
    if cover.wide < n:
        return 0.0, 0.0
    z = half * np.random.default_rng(0).uniform(-1, 1, (n, _SAMPLES // 2))
    points = cube.offset(region.equilibrium.point)[:, None] + cube.matrix @ z
    share = float((member.holds(points) & ~counted.holds(points)).mean())
    whole = float(np.exp(np.linalg.slogdet(2 * half * cube.matrix)[1]))
    return whole * share, whole * math.sqrt(share * (1 - share) / z.shape[1])


def volume_on_the_equations(statement: Statement, sizes: Array) -> tuple[float, float]:
    """In the kept states that no algebraic equation fixes, with the others solved for."""
    region, placed = statement.region, OnTheEquations(statement, sizes)
    reach = axis_radii(region.members, len(sizes)).max(axis=0)[placed.free]
    start = Ellipsoid(0 * reach, np.diag(np.where(reach > 0, reach, sizes[placed.free] / 1000)))
    return sampled_volume(lambda x: region.holds(placed(x)), start, Combination([]))


def ellipsoid_volume(member: Combination, counted: Combination) -> tuple[float, float]:
    """The same for a set whose first part is an ellipsoid that holds it."""
    axes = next(member.parts()).frame.matrix
    whole = Ellipsoid(np.zeros(len(axes)), axes)
    points = whole.place(even_ball(len(axes), _ELLIPSOID_SAMPLES, np.random.default_rng(0)))
    share = float((member.holds(points) & ~counted.holds(points)).mean())
    return whole.volume * share, whole.volume * math.sqrt(share * (1 - share) / _ELLIPSOID_SAMPLES)


def volume_along_rays(part: Part, centre: Array) -> float:
    """Of as much of a set as is seen from a point in it. This suits a set of any size."""
    n, frame = len(centre), Ellipsoid(centre, part.frame.matrix)
    rays = frame.axes @ even_directions(n, _RAYS * n, np.random.default_rng(0))[0]
    radii = proved_radii([Combination([part], every=True)], rays, centre)
    return frame.volume * float((radii**n).mean())
