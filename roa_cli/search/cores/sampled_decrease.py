"""The test of decrease on samples, which every search for a core shares."""

from roa_cli.trusted.arithmetic.polynomial import Array


def change_of_norm(z: Array, velocity: Array, discrete: bool) -> Array:
    """How |z|^2 / 2 changes: z.f in a flow, and z.f + |f|^2 / 2 in a map whose increment is f.

    Both are (..., states, points), in the coordinates of the ellipsoid that is tried.
    """
    return ((z + discrete * velocity / 2) * velocity).sum(axis=-2)
