"""Searching for an ellipsoid on which trajectories approach each other
(`trusted/rules/cores/contraction_region.py`).

Where uncertain parameters move the equilibrium, the ellipsoid must hold all of their equilibria.
Its shape is then a Gramian: the least invariant set around them, widened a little in every
direction.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import fmpq
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.analysis.linearisation import growth
from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.runtime.budget import checkpoint
from roa_cli.search.switches import is_on
from roa_cli.trusted.arithmetic.polynomial import Array, rounded
from roa_cli.trusted.certificate import Core
from roa_cli.trusted.checker import allowance
from roa_cli.trusted.rules.cores.contraction_region import (
    Approaching,
    ContractionRegion,
    check_contraction_region,
)
from roa_cli.trusted.rules.cores.on_balls import constants_of, middles

_DIVISIONS = (1, 32, 16, 4, 4)  # by the number of constants; with more, each range is halved
_SHIFTS = (0.3, 0.7)  # of the slowest decay: the rates that a shape is made for
_WIDENINGS = (1e-1, 1e-2, 1e-3, 1e-5)  # beside the spread of the equilibria
_RATE = 0.02  # of the slowest decay: what is proved
_HELD = 0.8  # of the core's radius, within which the equilibria lie
_SIZES, _HALVINGS = (1e-7, 30.0), 9  # of the natural sizes; and the steps of the bisection
_HOLE = fmpq(3, 4)


def _equilibria(analysis: Analysis, scaled: Array) -> Array:
    """Offsets, for these values of the constants, by continuation from the middles."""
    rows = np.array(constants_of(analysis.system), int) - analysis.states
    values = np.zeros((len(analysis.system.box), len(scaled)))
    values[rows] = scaled.T
    return analysis.homes(analysis.perturbations_at(values))


def _paths(analysis: Analysis, divisions: int) -> Array:
    """Each part's equilibrium and its slopes, as (parts, 1 + constants, states)."""
    count = len(constants_of(analysis.system))
    if not analysis.is_moving:
        return np.zeros((divisions**count, 1 + count, analysis.states))
    centres = middles(divisions, count)
    ends = [
        [_equilibria(analysis, centres + k * way / divisions) for k in (-1, 1)]
        for way in np.eye(count)
    ]
    slopes = [(high - low) / 2 for low, high in ends]
    return np.array([_equilibria(analysis, centres), *slopes]).transpose(2, 0, 1)


def _shapes(analysis: Analysis, centre: Array, spread: Array) -> Iterator[tuple[Array, float]]:
    """Axes along which J + J' is diagonal, and the slowest decay."""
    sizes, discrete, one = (
        analysis.scales.working,
        analysis.system.discrete,
        np.eye(analysis.states),
    )
    d = analysis.perturbations_at(np.zeros((len(analysis.system.box), 1)))
    a = analysis.flow.jacobians(centre[:, None], d)[0] * sizes / sizes[:, None]
    if not (
        np.isfinite(a).all() and (slowest := -growth(np.linalg.eigvals(a), discrete).max()) > 0
    ):
        return
    spread = spread / sizes[:, None] @ (spread / sizes[:, None]).T
    pushes = [spread / np.trace(spread) + k * one for k in _WIDENINGS] if spread.any() else [one]

    def gramian(a: Array, push: Array, rate: float) -> Array:
        if discrete:
            return solve_discrete_lyapunov((one + a) / np.sqrt(1 - min(2 * rate, 0.9)), push)
        return solve_continuous_lyapunov(a + rate * one, -push)

    for shift in _SHIFTS:
        rate = shift * slowest
        forms = [gramian(a, push, rate) for push in pushes]
        for form in [*forms, np.linalg.inv(gramian(a.T, one, rate))]:
            with suppress(np.linalg.LinAlgError):
                axes = np.linalg.cholesky((form + form.T) / 2 / np.trace(form))
                b = np.linalg.solve(axes, a @ axes)
                yield (
                    sizes[:, None] * axes @ np.linalg.eigh(b + b.T + discrete * b.T @ b)[1],
                    slowest,
                )


def _largest(test: Approaching, points: Array, divisions: int, rate: fmpq, moving: bool) -> float:
    """The radius; 0 if none holds the equilibria."""

    def passes(size: float) -> bool:
        with suppress(NotProvedError):
            return bool(test.require(points, divisions, rate, size).all())
        return False

    low = _SIZES[0]
    if moving:
        low = np.linalg.norm(points, axis=2).sum(axis=1).max() / _HELD
        low = max(low, test.settled(points, divisions, rate).max() / (1 - _HELD))
    if not (0 < low < np.inf and passes(low)):
        return 0.0
    high = max(_SIZES[1], 2 * low)
    for _ in range(_HALVINGS):
        low, high = (middle, high) if passes(middle := (low * high) ** 0.5) else (low, middle)
    return low


@np.errstate(all="ignore")
def find_contraction_region(analysis: Analysis) -> Core | None:
    """The largest that the checker passes, of a few shapes."""
    system, count = analysis.system, len(constants_of(analysis.system))
    divisions = _DIVISIONS[count] if count < len(_DIVISIONS) else 2
    if system.model.sampling or not is_on("basin"):
        return None
    if not np.isfinite(paths := _paths(analysis, divisions)).all():
        return None
    centre = (paths[:, 0].min(axis=0) + paths[:, 0].max(axis=0)) / 2
    paths[:, 0] -= centre
    found = []
    for axes, slowest in _shapes(analysis, centre, paths[:, 0].T):
        checkpoint()
        shape, rate = Ellipsoid(centre, axes), rounded(_RATE * slowest, bits=6)
        with suppress(NotProvedError, TooCostlyError), allowance():
            test = Approaching(system, analysis.frame(shape))
            if size := _largest(
                test, paths @ np.linalg.inv(axes).T, divisions, rate, analysis.is_moving
            ):
                found.append((shape.scaled(size), rate))
    for shape, rate in sorted(found, key=lambda each: -each[0].volume)[:2]:
        frame = analysis.frame(shape.scaled(0.98))
        if not analysis.is_moving:
            frame = replace(frame, centre=analysis.equilibrium.point)
        offsets = paths.copy()
        offsets[:, 0] += centre - frame.offset(analysis.equilibrium.point)
        z = offsets.reshape(-1, analysis.states) @ np.linalg.inv(frame.matrix).T
        points = tuple(tuple(rounded(v, 1.0, 40) for v in row) for row in z)
        region = ContractionRegion(frame, rate, analysis.is_moving, divisions, points)
        with suppress(NotProvedError, TooCostlyError), allowance():
            check_contraction_region(system, analysis.equilibrium, region)
            return Core(analysis.quadratic(frame.matrix, frame.centre), _HOLE, region)
    return None
