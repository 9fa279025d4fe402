"""Searching for a metric in which trajectories approach each other, where they have settled."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.linearisation import growth
from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.simulation.excursions import excursions
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, rounded, to_float
from roa_cli.trusted.checker import allowance
from roa_cli.trusted.rules.cores.convergence import Contraction, check_contraction

_SAMPLES = 256
_SHIFTS = (0.0, 0.5, 0.8, 0.95)  # of the slowest decay: the rates that a metric is made for
_RATE_SHARE = 0.7  # of the sampled rate, which ball arithmetic must prove
_MOST_POINTS, _MOST_DIVISIONS = 1024, 256
_SPARE = 0.03
_UNPROVED = 0.12  # of a simulated box: about how much wider the proved one is, on each side
_NEWTON_STEPS = 30


@np.errstate(all="ignore")
def find_contraction(analysis: Analysis, settled: Sequence[Interval]) -> Contraction | None:
    """One that the checker accepts, or None."""
    system = analysis.system
    low, high = np.array(
        [
            [to_float(end - c) for end in ends]
            for ends, c in zip(settled, analysis.equilibrium.point, strict=True)
        ]
    ).T
    first, last = np.array([[to_float(end) for end in ends] for ends in system.box]).T
    if (found := _sampled_metric(analysis, low, high)) is None:
        return None
    sizes = found[2]
    metric, rate = found[0] / sizes, found[1] * _RATE_SHARE
    divisions = min(int(_MOST_POINTS ** (1 / len(system.uncertain)) + 1e-9), _MOST_DIVISIONS)
    shares = [
        (np.arange(divisions) + 0.5) / divisions if k in system.uncertain else [0.5]
        for k in system.perturbations
    ]
    values = first[:, None] + (last - first)[:, None] * np.array(list(product(*shares))).T
    points = np.repeat((low + high)[:, None] / 2, values.shape[1], axis=1)
    for _ in range(_NEWTON_STEPS):
        slopes = np.linalg.pinv(np.nan_to_num(analysis.flow.jacobians(points, values)))
        points = points - np.einsum("pij,jp->ip", slopes, analysis.flow.velocity(points, values))
    if not np.isfinite(points).all():
        return None
    constant = np.array([[name in system.uncertain] for name in system.perturbations])
    speeds = abs(metric) @ abs(
        analysis.flow.velocity(points, values + constant * (last - first)[:, None] / divisions)
    )
    radius = (
        1.2
        * np.linalg.norm(speeds, axis=0).max()
        / rate
        * np.linalg.norm(np.linalg.inv(metric), axis=1)
    )
    lows, highs = (
        np.minimum(low, points.min(axis=1) - radius),
        np.maximum(high, points.max(axis=1) + radius),
    )

    def placed(offsets: Array) -> tuple:
        return tuple(
            c + rounded(x, size, 30)
            for c, x, size in zip(analysis.equilibrium.point, offsets, sizes, strict=True)
        )

    claim = Contraction(
        tuple(zip(placed(lows - _SPARE * sizes), placed(highs + _SPARE * sizes), strict=True)),
        tuple(
            tuple(rounded(a, 1 / size, 26) for a, size in zip(row, sizes, strict=True))
            for row in metric
        ),
        rounded(rate, bits=8),
        divisions,
        tuple(map(placed, points.T)),
    )
    try:
        with allowance():
            check_contraction(system, settled, claim)
    except (NotProvedError, TooCostlyError):
        return None
    return claim


def may_contract(analysis: Analysis) -> bool:
    """Whether, in simulation, the state settles where there is such a metric."""
    found = excursions(analysis.flow, analysis.extremes, analysis.scales.working, 1)
    low, high = found.box.T
    spare = _UNPROVED * (high - low)
    return not found.escaped and _sampled_metric(analysis, low - spare, high + spare) is not None


@np.errstate(all="ignore")
def _sampled_metric(
    analysis: Analysis, low: Array, high: Array
) -> tuple[Array, float, Array] | None:
    """For a box of offsets: a metric, its rate, and the sizes in which the metric is given."""
    random, working = np.random.default_rng(0), analysis.scales.working
    first, last = np.array([[to_float(end) for end in ends] for ends in analysis.system.box]).T
    sizes = np.maximum(high - low, 1e-3 * ((high - low) / working).max() * working)

    def sampled(low: Array, high: Array) -> Array:
        return low[:, None] + (high - low)[:, None] * random.beta(0.2, 0.2, (len(low), _SAMPLES))

    jacobians = analysis.flow.jacobians(sampled(low, high), sampled(first, last))
    jacobians *= sizes / sizes[:, None]
    found = _metric(jacobians, analysis.system.discrete) if np.isfinite(jacobians).all() else None
    return found and (*found, sizes)


def _metric(jacobians: Array, discrete: bool) -> tuple[Array, float] | None:
    """The best of some metrics made for the mean Jacobian, and its least rate on all."""
    mean, one = jacobians.mean(axis=0), np.eye(jacobians.shape[1])
    if not (slowest := -growth(np.linalg.eigvals(mean), discrete).max()) > 0:
        return None
    found = []
    for shift in _SHIFTS:
        if discrete:
            form = solve_discrete_lyapunov((one + mean).T / np.sqrt(1 - 2 * shift * slowest), one)
        else:
            form = solve_continuous_lyapunov(mean.T + shift * slowest * one, -one)
        metric = np.linalg.cholesky(form / np.trace(form)).T
        seen = metric @ jacobians @ np.linalg.inv(metric)
        if discrete:
            found.append((metric, 1 - np.linalg.norm(one + seen, 2, (1, 2)).max()))
        else:
            found.append((metric, -np.linalg.eigvalsh(seen + seen.swapaxes(1, 2)).max() / 2))
    # Ball arithmetic loses more in a skewed metric.
    best = max(found, key=lambda each: each[1] / np.linalg.cond(each[0]))
    return best if best[1] > 0 else None
