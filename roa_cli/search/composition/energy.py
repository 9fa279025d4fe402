"""Searching for the energy of `trusted/rules/composition/quadratic.py`, by one semidefinite
program.

    minimise  the trace of its upper form, in the metric of the best ellipsoid so far
    with      its lower form above that of a given outer ellipsoid, and its rate negative definite

A quadratic alone must allow each gain to swing in time with a lightly damped mode, and so pump it
up. An energy knows that a static gain cannot.
"""

import numpy as np
from cvxopt import matrix, solvers

from roa_cli.search.composition.gains import Gains, short_metric
from roa_cli.trusted.arithmetic.polynomial import Array, rounded
from roa_cli.trusted.certificate import Energy, Quadratic

_MOST_FLOPS = 1e10  # of one iteration
_MARGIN = 2e-3  # of the slowest decay, and of the outer form, which pays for rounding
_BITS = 30


def suits_energy(gains: Gains) -> bool:
    n, count = gains.b.shape
    return any(gains.static) and (n * n / 2 + 3 * count) ** 2 * (n + count) ** 2 < _MOST_FLOPS


def falling_energy(
    gains: Gains, outer: Array, best: Array
) -> tuple[Quadratic, Array, Array] | None:
    """A claim, its metric, and that of the least ellipsoid that it shows to hold trajectories."""
    if not gains.rate > 0:
        return None
    (n, count), back = gains.b.shape, np.linalg.inv(outer)
    a, b, c = outer @ gains.a @ back, outer @ gains.b, gains.c @ back
    lengths = np.linalg.norm(c, axis=1) + 1e-150
    speed = np.sqrt(gains.rate * np.linalg.norm(a, 2))
    a, b, c = a / speed, b * lengths / speed, c / lengths[:, None]
    pairs, static = np.triu_indices(n), np.flatnonzero(gains.static)
    cuts = np.cumsum([len(pairs[0]), count, len(static)])

    def forms(unknowns: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The upper and lower forms, minus the rate, the multipliers and the weights."""
        entries, multipliers, positive, negative = np.split(unknowns, cuts)
        p, weights, sizes = np.zeros((n, n)), np.zeros(count), np.zeros(count)
        p[pairs] = p.T[pairs] = entries
        weights[static], sizes[static] = positive - negative, positive + negative
        half = np.vstack([p, weights[:, None] * c]) @ np.hstack([a, b])
        half[:n, :n] += (c.T * multipliers) @ c / 2 + _MARGIN * gains.rate / speed * p
        half[n:, n:] -= np.diag(multipliers) * (1 - _MARGIN) / 2
        spread = (c.T * sizes) @ c
        return p + spread, p - spread, -half - half.T, multipliers, weights

    basis = np.eye(cuts[-1] + len(static))
    uppers, lowers, falls, _, _ = map(np.array, zip(*map(forms, basis), strict=True))
    axes = outer @ np.linalg.inv(best)
    cost = np.tensordot(uppers, axes @ axes.T) / (axes**2).sum()
    try:
        found = solvers.sdp(
            matrix(cost),
            matrix(-basis[cuts[0] :]),
            matrix(np.zeros(len(basis) - cuts[0])),
            [matrix(-each.reshape(len(basis), -1).T) for each in (lowers, falls)],
            [matrix(-(1 + _MARGIN) * np.eye(n)), matrix(0 * falls[0])],
            kktsolver="chol",
            options={"show_progress": False, "reltol": 1e-3, "maxiters": 40},
        )
    except (ArithmeticError, ValueError):
        return None
    if found["status"] != "optimal":
        return None
    upper, lower, _, multipliers, weights = forms(np.ravel(found["x"]))
    metric, least = (np.linalg.cholesky(form).T @ outer for form in (upper, lower))
    multipliers = multipliers * speed
    claim = Quadratic(
        short_metric(metric),
        tuple(rounded(each, bits=_BITS) for each in lengths**2 / multipliers),
        Energy(tuple(rounded(w, bits=_BITS) for w in weights / multipliers), short_metric(outer)),
    )
    return claim, metric, least
