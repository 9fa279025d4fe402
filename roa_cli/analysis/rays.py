"""Following rays from the equilibrium to the boundary of a set."""

import math
from collections.abc import Callable

import numpy as np
from flint import fmpq

from roa_cli.analysis.ellipsoid import even_directions, root
from roa_cli.trusted.arithmetic.polynomial import Array, Evaluator, Poly, about
from roa_cli.trusted.conditions.frame import Vector


def unit_rays(states: int) -> Array:
    """The axes, and directions spread evenly between them."""
    found = even_directions(
        states, 2 if states == 1 else 256 * min(states, 6), np.random.default_rng(0)
    )[0]
    return np.hstack([np.eye(states), -np.eye(states), found])


def reach(good: Callable[[Array], Array], rays: Array, start: float, end: float) -> Array:
    """How far along each ray a test passes, between two radii; infinity if it never fails."""
    near, far = np.zeros(rays.shape[1]), np.full(rays.shape[1], np.inf)
    with np.errstate(all="ignore"):
        for radius in np.geomspace(start, end, 2 + int(6 * math.log(end / start))):
            rows = np.flatnonzero(np.isinf(far))
            if not len(rows):
                break
            passed = good(rays[:, rows] * radius)
            near[rows[passed]], far[rows[~passed]] = radius, radius
        for _ in range(8):
            middle = (near + far) / 2
            passed = good(rays * middle)
            near, far = np.where(passed, middle, near), np.where(passed, far, middle)
    return np.where(np.isinf(far), np.inf, near)


def boundary_of_core(origin: Vector, q: Poly, alpha: fmpq, sizes: Array) -> Array | None:
    """Offsets on the boundary of {q < alpha}; None if that set is not bounded around the origin."""
    measure, axes = Evaluator([about(q, origin) / alpha]), np.diag(sizes)
    for _ in range(2):  # the second round spreads the rays over the set's own shape
        rays = axes @ unit_rays(len(origin))
        radii = reach(lambda x: measure(x)[0] < 1, rays, 1e-12, 1e12)
        if not (np.isfinite(radii).all() and radii.min() > 0):
            return None
        axes = root((rays * radii) @ (rays * radii).T)
    return rays * radii
