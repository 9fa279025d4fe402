"""Regions along rays from the equilibrium, which says more than volume in many states."""

from collections.abc import Callable, Sequence

import numpy as np

from roa_cli.analysis.ellipsoid import least_ellipsoid
from roa_cli.analysis.rays import unit_rays
from roa_cli.simulation.reference import Reference, Target
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, to_float
from roa_cli.trusted.parts import Combination
from roa_cli.trusted.region import Region

_BEYOND = (1.03, 1.1, 1.25, 1.5, 2, 3, 6, 20, 100, 1e3, 1e4)  # times the proved radius
_HALVINGS = 4
_TOGETHER, _FEW_ENTRIES = 3, 1000  # lengths along each ray, if the rays have no more entries
_GRID, _AT_ONCE, _REFINEMENTS = 32, 8, 3
_SHAPING_ROUNDS, _MOST_SHAPED = 5, 24
_TARGET = 0.02  # of the region's reach along each state


def _extent(member: Combination, rays: Array, centre: Array) -> Array:
    """A length along each ray past which it is outside the member's frames."""
    limits = np.full(rays.shape[1], np.inf)
    for union in member.members:
        lengths = []
        for part in union.parts():
            rows = list(part.rows) or slice(None)
            start = part.locate(centre[rows, None])
            speed = np.linalg.norm(part.locate((centre[:, None] + rays)[rows]) - start, axis=0)
            lengths.append((1.001 + np.linalg.norm(start)) / np.maximum(speed, 1e-300))
        limits = np.minimum(limits, np.max(lengths, axis=0))
    return limits


def proved_radii(members: Sequence[Combination], rays: Array, centre: Array | None = None) -> Array:
    """Where each ray first leaves the union of some members of a region."""
    middle, whole = np.zeros(len(rays)) if centre is None else centre, Combination(members)
    far = np.max([_extent(member, rays, middle) for member in members], axis=0)
    near, step, rows = 0 * far, far / _GRID, np.arange(len(far))

    def advance() -> Array:
        """By as many of the next steps as stay inside. Returns the rays that took them all."""
        lengths = near[rows, None] + step[rows, None] * np.arange(1, _AT_ONCE + 1)
        points = middle[:, None] + (rays[:, rows, None] * lengths).reshape(len(rays), -1)
        taken = whole.holds(points).reshape(lengths.shape).cumprod(axis=1).sum(axis=1)
        near[rows] += step[rows] * taken
        return rows[taken == _AT_ONCE]

    for _ in range(_GRID // _AT_ONCE):
        rows = advance()
    for _ in range(_REFINEMENTS):
        step, rows = step / (_AT_ONCE + 1), np.arange(len(far))
        advance()
    return near


def axis_radii(members: Sequence[Combination], states: int) -> Array:
    """(2, states): below and above the equilibrium."""
    return proved_radii(members, np.hstack([-np.eye(states), np.eye(states)])).reshape(2, -1)


def random_rays(region: Region, count: int, seed: int = 0) -> Array:
    """Unit vectors in the file's units, on the inner side of each state that starts on an invariant
    boundary.
    """
    n = len(region.equilibrium.point)
    rays = np.random.default_rng(seed).standard_normal((n, count))
    if region.system.boundaries:
        below, above = axis_radii(region.members, n)[:, :, None] > 0
        rays = np.where(below == above, rays, abs(rays) * (2 * above - 1))
    return rays / np.linalg.norm(rays, axis=0)


def own_shape(region: Region) -> Array:
    """Axes in which the region is about round. For many states, only its widths along them."""
    n = len(region.equilibrium.point)
    widths = axis_radii(region.members, n).max(axis=0)
    axes = np.diag(np.where(widths > 0, widths, widths.max() or 1))
    for _ in range(_SHAPING_ROUNDS if n <= _MOST_SHAPED else 0):
        rays = axes @ unit_rays(n)
        boundary = rays * proved_radii(region.members, rays)
        if (boundary.any(axis=0)).sum() > 2 * n:
            axes = least_ellipsoid(np.hstack([boundary, -boundary])).axes
    return axes


def simulated_radii(attracted: Callable[[Array], Array], rays: Array, proved: Array) -> Array:
    """Where each ray first fails beyond its proved radius; infinite if it never does."""
    near, far = proved.copy(), np.full(len(proved), np.inf)

    def advance(rows: Array, lengths: Array) -> None:
        """Several lengths a ray are judged together, as a few points take as long as one."""
        points = (rays[:, rows, None] * lengths).reshape(len(rays), -1)
        passed = attracted(points).reshape(lengths.shape).cumprod(axis=1).sum(axis=1)
        ends = np.column_stack([near[rows], lengths, far[rows]])
        near[rows], far[rows] = (ends[np.arange(len(rows)), passed + k] for k in (0, 1))

    together = _TOGETHER if rays.size < _FEW_ENTRIES else 1
    for first in range(0, len(_BEYOND), together):
        if len(rows := np.flatnonzero(np.isinf(far))):
            advance(rows, np.outer(proved[rows], _BEYOND[first : first + together]))
    rows = np.flatnonzero(np.isfinite(far))
    for _ in range(round(_HALVINGS / np.log2(together + 1)) if len(rows) else 0):
        advance(rows, np.geomspace(near[rows], far[rows], together + 2)[1:-1].T)
    return (near + far) / 2


def radius_share(proved: Array, simulated: Array) -> float | None:
    """The median of proved over simulated, on the rays that end; None if none does."""
    ending = np.isfinite(simulated) & (simulated > 0)
    return float(np.median(proved[ending] / simulated[ending])) if ending.any() else None


def radii(
    region: Region, reference: Reference, count: int, seed: int = 0, even: bool = False
) -> tuple[Array, Array, Array]:
    """Random rays, and the proved and the simulated radius along each.

    They are spread evenly in the file's units; or, if `even`, in the region's own shape.
    """
    rays = random_rays(region, count, seed)
    if even:
        shaped = own_shape(region) @ rays
        rays = np.where(proved_radii(region.members, shaped) > 0, shaped, -shaped)
    proved = proved_radii(region.members, rays)
    rays, proved = rays[:, proved > 0], proved[proved > 0]
    return rays, proved, simulated_radii(lambda x: reference.judge(x).attracted, rays, proved)


def target_within(region: Region, settled: Sequence[Interval]) -> Target:
    """For a region with no core: a small box around where its trajectories end."""
    ends = zip(settled, region.equilibrium.point, strict=True)
    low, high = np.array([[to_float(end - c) for end in side] for side, c in ends]).T
    reach = axis_radii(region.members, len(low)).max(axis=0)
    half, centre = (
        (high - low) / 2 + _TARGET * np.where(reach > 0, reach, reach.max()),
        (low + high) / 2,
    )
    return Target(
        lambda x: (abs(x - centre[:, None]) < half[:, None]).all(axis=0), np.diag(half), centre
    )


def outermost_points(region: Region, rays: Array) -> Array:
    """Points just inside the boundary; for a product, of every group at once."""
    found = []
    for member in region.members:
        points = rays.copy()
        for union in member.members:
            rows = list(next(union.parts()).rows) or slice(None)
            scale = proved_radii([Combination([union])], points)
            points[rows] *= scale
        found.append(points)
    points = np.hstack(found)
    return points[:, region.holds(points)]
