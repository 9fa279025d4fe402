"""Choosing frames, and cuts: further walls that keep a piece where its program does best."""

import math

import numpy as np
from flint import fmpq

from roa_cli.algebra import ball, functions
from roa_cli.algebra.polynomial import (
    Array,
    Poly,
    resized,
    ring,
    rounded,
    substitute,
    terms,
    to_float,
)
from roa_cli.conditions.frame import Frame
from roa_cli.simulation.ellipsoid import Ellipsoid
from roa_cli.simulation.guide import Guide
from roa_cli.sos.shape import Space, by_kind
from roa_cli.synthesis.setting import Setting

# How close to zero an argument may come, beside its value at the equilibrium. A divisor is cleared
# exactly, but no polynomial follows a root or a logarithm near its branch point.
_CLEARANCE = {functions.RECIPROCAL: fmpq(1, 256), "sqrt": fmpq(1, 16), "log": fmpq(1, 16)}
_RIDGE = 1e-9
_FIT_STEPS = 40


def paper_frame(setting: Setting, radius_squared: fmpq) -> Frame:
    n, radius = setting.states, rounded(math.sqrt(to_float(radius_squared)), bits=32)
    return Frame(
        setting.anchor.point, tuple(tuple(radius * int(i == j) for j in range(n)) for i in range(n))
    )


def frame_around(setting: Setting, hull: Ellipsoid, shrink: float) -> Frame:
    """The hull with room to spare, and then shrunk towards the equilibrium."""
    margin = 1.08 if setting.states <= 3 else 1.05
    return setting.frame(Ellipsoid(hull.centre * shrink, hull.axes * margin * shrink))


def singularity_cuts(setting: Setting) -> list[Poly]:
    """Walls that keep clear of each pole and branch point that depends on the states alone."""
    system, cuts = setting.problem.system, []
    for atom in system.atoms:
        argument = system.approximate(atom.argument)
        in_states = not any(k > 0 for k in argument.degrees()[setting.states :])
        if atom.function in _CLEARANCE and in_states and not argument.is_constant():
            argument = resized(argument, setting.states)
            cuts.append(argument / argument(*setting.anchor.point) - _CLEARANCE[atom.function])
    return cuts


def window_cuts(setting: Setting, window: Array) -> list[Poly]:
    return [
        rounded(limit) + side * offset
        for limit, offset in zip(window, setting.offsets(), strict=True)
        if math.isfinite(limit)
        for side in (-1, 1)
    ]


def fitted_cut(
    setting: Setting, guide: Guide, frame: Frame, degree: int, share: float
) -> Poly | None:
    """A wall around `share` of the simulated region, by logistic regression.

    Beyond the true boundary u has to stay near 1, which takes a polynomial a high degree, above
    all where the flow is violent. Within a wall that follows the boundary, u need not.
    """
    n = setting.states
    z = np.linalg.solve(frame.matrix, guide.points - frame.offset(setting.anchor.point)[:, None])
    inside = (z * z).sum(axis=0) < 1
    signs, weights = np.where(guide.attracted[inside], 1.0, -1.0), guide.weights[inside]
    members = by_kind(Space(n, 0, degree, 0), setting.scales.symmetry)[0]
    if min((signs > 0).sum(), (signs < 0).sum()) < 2 * len(members):
        return None
    table, weights = ball.values(members, n, z[:, inside]), weights / weights.sum()
    coefficients = np.zeros(len(members))
    for _ in range(_FIT_STEPS):
        wrong = 1 / (1 + np.exp((signs * (coefficients @ table)).clip(-50, 50)))
        curvature = (table * (weights * wrong * (1 - wrong))) @ table.T + _RIDGE * np.eye(
            len(members)
        )
        slope = table @ (weights * wrong * signs) - _RIDGE * coefficients
        coefficients += np.linalg.solve(curvature, slope)
    coefficients /= np.linalg.norm(coefficients)

    scores = coefficients @ table
    order = np.argsort(-scores)
    last = np.searchsorted(np.cumsum(weights[order]), share * weights[signs > 0].sum())
    wall = sum(
        rounded(c * ball.normaliser(member, n), 1.0, 30) * ball.monic(member, n)
        for c, member in zip(coefficients, members, strict=True)
    ) - rounded(scores[order[min(last, len(order) - 1)]], 1.0, 30)
    if not wall(*frame.locate(setting.anchor.point)) > 0:
        return None
    # Short coefficients in x - centre keep the certificate small, and keep its symmetries.
    sizes, x = np.linalg.norm(frame.matrix, axis=1), ring(n).gens()
    centred = substitute(wall, frame.locate([v + c for v, c in zip(x, frame.centre, strict=True)]))
    short = {
        e: rounded(to_float(c), float(np.prod(sizes ** -np.array(e))), 40)
        for e, c in terms(centred)
    }
    return substitute(
        ring(n).from_dict(short), [v - c for v, c in zip(x, frame.centre, strict=True)]
    )
