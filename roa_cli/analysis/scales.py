"""The natural size of each state, and the symmetries, read off the equations.

Both follow a change of units, so no later choice depends on the units that the user wrote in.
"""

import math
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_series, fmpq

from roa_cli.algebra import functions
from roa_cli.algebra.parity import Symmetry
from roa_cli.algebra.polynomial import (
    Array,
    Poly,
    about,
    constant_term,
    evaluate,
    exact,
    resized,
    ring,
    substitute,
    terms,
    to_float,
)
from roa_cli.conditions.frame import Vector
from roa_cli.problem.system import System

_SERIES_DEGREE = 4
_ROUNDING_NOISE = 30 * math.log(10)  # what the 192-bit rounding of constants leaves behind


@dataclass(frozen=True)
class Scales:
    working: Array  # balances the dynamics against the constraints
    nonlinear: Array  # where the dynamics alone stop being linear, if they do
    symmetry: Symmetry


def series(system: System, origin: Vector, perturbation: Array) -> list[Poly]:
    """The dynamics in offsets at one perturbation, with each function's first Taylor terms."""
    context = ring(len(origin))
    values = [v + c for v, c in zip(context.gens(), origin, strict=True)]
    values += [context.constant(exact(value)) for value in perturbation]
    for atom in system.atoms:
        argument = evaluate(atom.argument, values, context.constant)
        start = constant_term(argument)
        with functions.precise():
            found = functions.in_balls(
                atom.function, arb_series([arb(start), 1], prec=_SERIES_DEGREE + 1)
            )
        total = context.constant(0)
        for power in reversed(range(_SERIES_DEGREE + 1)):
            ball = functions.coefficient(found, power)
            value = functions.middle(ball) if ball.is_finite() else fmpq(0)
            total = _truncated(total * (argument - start)) + value
        values.append(total)
    return [substitute(f, values) for f in system.dynamics]


def _truncated(p: Poly) -> Poly:
    return p.context().from_dict({e: c for e, c in terms(p) if sum(e) <= _SERIES_DEGREE})


def _log(value: fmpq) -> float:
    return math.log(abs(int(value.p))) - math.log(int(value.q))


def _without_noise(p: Poly) -> Poly:
    top = max(map(_log, p.coeffs()), default=0.0)
    return p.context().from_dict({e: c for e, c in terms(p) if _log(c) > top - _ROUNDING_NOISE})


def natural_scales(system: System, origin: Vector, extremes: Array) -> Scales:
    """Choose sizes s and a rate that bring all coefficients near 1, by least squares in logs."""
    n = len(origin)
    typical = extremes @ np.random.default_rng(0).dirichlet(np.ones(extremes.shape[1]))
    field = [_without_noise(f - constant_term(f)) for f in series(system, origin, typical)]
    slacks = [resized(system.approximate(each.slack), n) for each in system.constraints]
    slacks = [_without_noise(about(slack, origin)) for slack in slacks]

    eye = np.eye(n + 1)
    moving = [
        (np.array([*e, 1]) - eye[i], -_log(c)) for i, f in enumerate(field) for e, c in terms(f)
    ]
    walls = [
        (np.array([*e, 0]) / sum(e), -_log(c / constant_term(slack)) / sum(e))
        for slack in slacks
        if constant_term(slack)
        for e, c in terms(slack)
        if any(e)
    ]
    prior = [(eye[i], _log(c) if abs(to_float(c)) > 1e-30 else 0.0) for i, c in enumerate(origin)]

    def fit(wall_weight: float) -> Array:
        groups = ((moving, 1.0), (walls, wall_weight), (prior, 1e-6))
        rows = [(weight * row, weight * value) for group, weight in groups for row, value in group]
        left, right = map(np.array, zip(*rows, strict=True))
        return np.exp(np.linalg.lstsq(left, right, rcond=None)[0][:n].clip(-230, 230))

    # x < a and x > -a are symmetric as a pair.
    paired = [
        slack
        for slack in slacks
        if slack.total_degree() == 1 and 2 * constant_term(slack) - slack in slacks
    ]
    return Scales(fit(2.0), fit(1e-3), Symmetry.of([r for r in slacks if r not in paired], [field]))
