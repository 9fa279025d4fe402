"""The natural size of each state, and the symmetries, read off the equations.

Both follow a change of units, so no later choice depends on the units that the user wrote in.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from flint import arb, arb_series, fmpq

from roa_cli.analysis.flow import Flow
from roa_cli.analysis.rays import reach
from roa_cli.sdp.parity import Symmetry
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import (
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
from roa_cli.trusted.conditions.frame import Vector
from roa_cli.trusted.model.system import System

_SERIES_DEGREE = 4
_MOST_IN_A_SERIES = 16  # states: a function of more has too many Taylor terms
_KINK_WEIGHT = 0.3  # a switch of branch says less of a size than a nonlinear term does
_ALIKE = 1e-7
_MOST_FLIPPED = 8  # states; with more, symmetries are read off the series
_ROUNDING_NOISE = 30 * math.log(10)  # what the 192-bit rounding of constants leaves behind


@dataclass(frozen=True)
class Scales:
    working: Array  # balances the dynamics against the constraints
    nonlinear: Array  # where the dynamics alone stop being linear, if they do
    symmetry: Symmetry


@dataclass(frozen=True)
class Series:
    dynamics: list[Poly]
    slacks: list[Poly]
    kinks: list[Poly]  # the arguments of `abs`


def series(system: System, origin: Vector, perturbation: Array) -> Series:
    """The formulas in offsets at one perturbation, with each function's first Taylor terms."""
    arguments = (atom.argument for atom in system.moving_atoms.values())
    read = [sum(i < len(origin) for i in system.depends_on(p)) for p in arguments]
    if not system.is_expanded or system.jumps or max(read, default=0) > _MOST_IN_A_SERIES:
        return _probed(system, origin, perturbation)
    context, kinks = ring(len(origin)), []
    values = [v + c for v, c in zip(context.gens(), origin, strict=True)]
    values += [context.constant(exact(value)) for value in perturbation]
    for atom in system.atoms:
        argument = _truncated(evaluate(atom.argument, values, context.constant))
        start = constant_term(argument)
        if atom.function == functions.ABS:  # one branch stands for both
            kinks.append(argument)
            values.append(argument if start >= 0 else -argument)
            continue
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
    formulas = [*system.dynamics, *(each.slack for each in system.constraints)]
    found = [substitute(f, values) for f in formulas]
    return Series(found[: len(origin)], found[len(origin) :], kinks)


@np.errstate(all="ignore")
def _probed(system: System, origin: Vector, perturbation: Array) -> Series:
    """The linear terms, and for each state a square that matters where the dynamics bend."""
    n, flow, d = len(origin), Flow(system, origin), perturbation[:, None]
    x, home = ring(n).gens(), np.zeros((n, 1))
    jacobian = np.nan_to_num(flow.jacobians(home, d)[0], posinf=0, neginf=0)

    def is_linear(offsets: Array) -> Array:
        plain = jacobian @ offsets
        miss = abs(flow.velocity(offsets, d) - flow.velocity(home, d) - plain)
        return ((miss <= abs(plain) / 2 + 1e-9 * abs(flow.velocity(home, d))) | (plain == 0)).all(
            axis=0
        )

    bends = (
        reach(is_linear, np.hstack([np.eye(n), -np.eye(n)]), 1e-7, 1e9).reshape(2, n).min(axis=0)
    )
    bent = [
        v + v * v / exact(size) if 0 < size < np.inf else v
        for v, size in zip(x, bends, strict=True)
    ]
    dynamics = [sum(exact(a) * v for a, v in zip(row, bent, strict=True)) for row in jacobian]
    slacks = (
        system.approximate(each.slack)
        for each in system.constraints
        if system.is_polynomial(each.slack)
    )
    return Series(dynamics, [about(resized(g, n), origin) for g in slacks], [])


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
    if system.model.sampling:  # Euler's steps tell as much, and cost far less
        system = replace(system, model=replace(system.model, sampling=None))
    typical = extremes @ np.random.default_rng(0).dirichlet(np.ones(extremes.shape[1]))
    found = series(system, origin, typical)
    field = [_without_noise(f - constant_term(f)) for f in found.dynamics]
    slacks = list(map(_without_noise, found.slacks))

    eye = np.eye(n + 1)
    moving = [
        (np.array([*e, 1]) - eye[i], -_log(c)) for i, f in enumerate(field) for e, c in terms(f)
    ]
    walls, kinks = (
        [
            (np.array([*e, 0]) / sum(e), -_log(c / constant_term(slack)) / sum(e))
            for slack in group
            if constant_term(slack)
            for e, c in terms(slack)
            if any(e)
        ]
        for group in (slacks, map(_without_noise, found.kinks))
    )
    prior = [(eye[i], _log(c) if abs(to_float(c)) > 1e-30 else 0.0) for i, c in enumerate(origin)]

    def fit(wall_weight: float) -> Array:
        groups = ((moving, 1.0), (kinks, _KINK_WEIGHT), (walls, wall_weight), (prior, 1e-6))
        rows = [(weight * row, weight * value) for group, weight in groups for row, value in group]
        left, right = map(np.array, zip(*rows, strict=True))
        return np.exp(np.linalg.lstsq(left, right, rcond=None)[0][:n].clip(-230, 230))

    working = fit(2.0)
    if n <= _MOST_FLIPPED:
        return Scales(working, fit(1e-3), _sampled_symmetry(system, origin, extremes, working))
    # x < a and x > -a are symmetric as a pair.
    lone = [g for g in slacks if g.total_degree() > 1 or 2 * constant_term(g) - g not in slacks]
    symmetry = Symmetry.none(n) if found.kinks else Symmetry.of(lone, [field])
    return Scales(working, fit(1e-3), symmetry)


@np.errstate(all="ignore")
def _sampled_symmetry(system: System, origin: Vector, extremes: Array, sizes: Array) -> Symmetry:
    """The flips that keep the set of extreme fields, and the set of constraints, at some points."""
    n, flow, random = len(origin), Flow(system, origin), np.random.default_rng(0)
    points = sizes[:, None] * random.standard_normal((n, 24)) * np.geomspace(0.03, 10, 24)
    slacks = [flow.formula(each.slack) for each in (*system.constraints, *system.boundaries)]

    def seen(signs: Array) -> list[Array]:
        fields = np.array([signs * flow.velocity(signs * points, d[:, None]) for d in extremes.T])
        values = np.array([g(signs * points) / (abs(g(0 * points)) + 1e-300) for g in slacks])
        return [np.sort(each, axis=0) for each in (fields, values)]

    plain, flips = seen(np.ones((n, 1))), []
    for flip in range(1, 1 << n):
        pairs = zip(seen(1 - 2.0 * (flip >> np.arange(n)[:, None] & 1)), plain, strict=True)
        if all(np.allclose(a, b, _ALIKE, 0, equal_nan=True) for a, b in pairs):
            flips.append(flip)
    return Symmetry.under(flips, n)
