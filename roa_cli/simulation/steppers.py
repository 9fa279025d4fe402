"""One step of many trajectories at once, each with its own step size and error estimate."""

from collections.abc import Callable

import numpy as np

from roa_cli.compiled.dormand_prince import ERROR_WEIGHTS, STAGES
from roa_cli.trusted.arithmetic.polynomial import Array

EXPLICIT_ORDER, IMPLICIT_ORDER = 5, 3


def explicit_step(
    field: Callable[[Array], Array], x: Array, slope: Array, h: Array
) -> tuple[Array, Array, Array]:
    """The next state, the slope there, and the error."""
    slopes = np.empty((7, *x.shape))
    slopes[0], rows = slope, slopes.reshape(7, -1)
    for i, weights in enumerate(STAGES, 1):
        end = x + h * (weights @ rows[:i]).reshape(x.shape)
        slopes[i] = field(end)
    return end, slopes[6], h * (ERROR_WEIGHTS @ rows).reshape(x.shape)


def implicit_step(
    field: Callable[[Array], Array], x: Array, slope: Array, h: Array, jacobians: Array
) -> tuple[Array, Array, Array]:
    """The same by Rodas3 (Sandu et al., 1997), whose steps are not limited by fast modes."""
    matrices = np.eye(len(x)) * (2 / h)[:, None, None] - jacobians
    unusable = ~np.isfinite(matrices).all(axis=(1, 2))
    matrices[unusable] = np.eye(len(x))
    try:
        inverses = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        inverses = np.linalg.pinv(matrices)

    def solve(right: Array) -> Array:
        return np.einsum("pij,jp->ip", inverses, right)

    k1 = solve(slope)
    k2 = solve(slope + 4 * k1 / h)
    k3 = solve(field(x + 2 * k1) + (k1 - k2) / h)
    k4 = solve(field(x + 2 * k1 + k3) + (k1 - k2 - 8 / 3 * k3) / h)
    end = x + 2 * k1 + k3 + k4
    return end, field(end), np.where(unusable, np.inf, k4)
