"""The volume of a certified region."""

import math
from collections.abc import Callable

import numpy as np

from roa_cli.algebra.polynomial import Array
from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball, even_directions
from roa_cli.proof.parts import Combination, Part
from roa_cli.simulation.extent import explore, mean_and_error, sample_around
from roa_cli.simulation.radii import proved_radii

_SAMPLES, _ELLIPSOID_SAMPLES = 1 << 15, 1 << 12
_RAYS = 200  # for each state


def sampled_volume(
    holds: Callable[[Array], Array], start: Ellipsoid, counted: Combination
) -> tuple[float, float]:
    """What a set adds to those already counted, and its standard error. `start` lies in the set."""
    sample = sample_around(explore(holds, start, 300 * len(start.axes)).hull, _SAMPLES, 0)
    return mean_and_error(sample.volumes(holds(sample.points) & ~counted.holds(sample.points)))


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
