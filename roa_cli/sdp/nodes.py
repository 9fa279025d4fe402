"""Bases at points, interpolation nodes, and exact integration over the ball."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack, solve

from roa_cli.trusted.arithmetic import orthonormal as ball
from roa_cli.trusted.arithmetic.ball_bounds import sphere_mean
from roa_cli.trusted.arithmetic.polynomial import Array, Evaluator, Exponent, ring, terms, to_float

# From here on, the choice of nodes would cost as much as solver iterations, so it is made among
# fewer candidates and in single precision.
_LARGE = 2000


def basis_values(members: Sequence[Exponent], states: int, points: Array, monomial: bool) -> Array:
    """The orthonormal basis, or the monomials, as (members, points)."""
    if not monomial:
        return ball.values(members, states, points)
    return Evaluator([ring(len(points)).term(1, exponent) for exponent in members])(points)


@lru_cache(maxsize=32)
def nodes(members: tuple[Exponent, ...], states: int, monomial: bool = False) -> Array:
    """As many points of the unit domain as members, where interpolation is well conditioned.

    Pivoted LU picks them among random points that follow the basis's own weight.
    """
    count, variables = len(members), len(members[0])
    candidates = 2 * count if count > _LARGE else 4 * count + 40
    random = np.random.default_rng(0)
    sphere = random.standard_normal((states + 1, candidates))
    points = np.vstack(
        [
            (sphere / np.linalg.norm(sphere, axis=0))[:states],
            np.cos(np.pi * random.random((variables - states, candidates))),
        ]
    )
    rough = points.astype(np.float32) if count > _LARGE else points
    table = basis_values(members, states, rough, monomial).T
    _, swaps, _ = lapack.get_lapack_funcs("getrf", [table])(table, overwrite_a=True)
    order = np.arange(candidates)
    for i, j in enumerate(swaps):
        order[i], order[j] = order[j], order[i]
    return points[:, order[:count]]


@lru_cache(maxsize=48)
def basis_at_nodes(
    members: tuple[Exponent, ...], whole: tuple[Exponent, ...], states: int, monomial: bool
) -> Array:
    """A basis at the nodes of a larger one, in Fortran order. A search over delta reuses these."""
    return np.asfortranarray(
        basis_values(members, states, nodes(whole, states, monomial), monomial)
    )


@lru_cache(maxsize=32)
def ball_means(members: tuple[Exponent, ...], states: int) -> Array:
    """The exact mean of each member over the unit ball, rounded once."""
    means = np.zeros(len(members))
    for i, member in enumerate(members):
        if not any(power % 2 for power in member):
            # The uniform ball in n variables is the shadow of the sphere in n + 2.
            mean = sum(c * sphere_mean(e, states + 2) for e, c in terms(ball.monic(member, states)))
            means[i] = to_float(mean) * ball.normaliser(member, states)
    return means


@lru_cache(maxsize=8)
def ball_rule(states: int, degree: int) -> tuple[Array, Array]:
    """Points and weights that give the mean over the unit ball of any polynomial up to a degree."""
    members = ball.exponents(states, degree)
    points = nodes(members, states)
    return points, solve(ball.values(members, states, points), ball_means(members, states))
