"""The report of how much of the simulated region a certified one misses, and of any violation."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.errors import InputError
from roa_cli.simulation.comparison import Comparison
from roa_cli.simulation.extent import (
    REPEATS,
    Sample,
    explore,
    grid_around,
    mean_and_error,
    sample_around,
    window_bounds,
)
from roa_cli.simulation.radii import outermost_points, radii, radius_share
from roa_cli.simulation.reference import Verdicts
from roa_cli.simulation.trajectories import Outcome
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.parts import Combination

if TYPE_CHECKING:
    from roa_cli.simulation.timed_comparison import TimedComparison

DEFAULT_SAMPLES = 1 << 15
_SAMPLES_A_RAY, _FEWEST_RAYS, _MOST_RAYS = 128, 32, 4096
_DEPTHS = (0.999, 0.9, 0.6)  # of the proved radius, at which a ray is tried
_MOST_COUNTEREXAMPLES = 5
_SMALL_SHARE = 0.1  # a region that holds less of the samples gets some of its own
_CAVEAT = "Simulation tries finitely many signals, so it can only overestimate the robust region."


def volume_error(
    comparison: "Comparison | TimedComparison",
    plane: Sequence[int] | None = None,
    samples: int = DEFAULT_SAMPLES,
    grid: int | None = None,
) -> dict[str, Any]:
    """With the paper's relative volume error, 1 - certified / simulated."""
    if not isinstance(comparison, Comparison):
        if grid:
            raise InputError("--grid: a result with 'until' or 'period' takes --samples.")
        return comparison.volume_error(plane, samples)
    count = min(max(samples // _SAMPLES_A_RAY, _FEWEST_RAYS), _MOST_RAYS)
    for i in set(plane or ()) - set(comparison.measured):
        raise InputError(
            f"plane: an equation fixes {comparison.system.states[i]}, so choose other states."
        )
    has_rays = not plane and len(comparison.measured) == len(comparison.origin)
    along = (
        radii(comparison.region, comparison.bounded, count, comparison.seed) if has_rays else None
    )
    even = along and radii(comparison.region, comparison.bounded, count, comparison.seed, even=True)
    if along and comparison.is_large:
        report = _by_rays(comparison, *along)
    else:
        report = _by_samples(comparison, plane, samples, grid)
    runs, settling = comparison.reference.runs, comparison.settling
    report["reference"] = {
        "method": "simulation",
        **report["reference"],
        "signals": [each.policy.name for each in runs],
        "tolerance": runs[0].integrator.tolerance,
        "seed": comparison.seed,
        "caveat": _CAVEAT,
    }
    report["violations"] += settling["violations"] if settling else 0
    return {
        **report,
        "radius_share": radius_share(*along[1:]) if along else None,
        "even_radius_share": radius_share(*even[1:]) if even else None,
        "plane": [comparison.system.states[i] for i in plane] if plane else None,
        "settles": settling,
    }


def _judged(
    comparison: Comparison, points: Array, certified: Array
) -> tuple[Verdicts, dict[str, Any]]:
    """A counterexample must also fail when it is followed far more closely."""
    verdicts = comparison.bounded.judge(points, certified)
    suspects = np.flatnonzero(verdicts.failed & certified)
    again = comparison.reference.strict().judge(points[:, suspects], True)
    verdicts.outcomes[suspects], verdicts.policies[suspects] = again.outcomes, again.policies
    violations, runs = suspects[again.failed], comparison.reference.runs
    return verdicts, {
        "violations": len(violations),
        "undecided": int(verdicts.undecided.sum()),
        "counterexamples": [
            comparison.counterexample(
                points[:, i], runs[verdicts.policies[i]].policy.name, Outcome(verdicts.outcomes[i])
            )
            for i in violations[:_MOST_COUNTEREXAMPLES]
        ],
    }


def _error(part: Array, whole: Array) -> tuple[float, float]:
    """From one estimate a repeat of each volume."""
    size = whole.mean() or 1.0
    share = part.mean() / size
    return float(1 - share), mean_and_error((part - share * whole) / size)[1]


def _by_rays(
    comparison: Comparison, rays: Array, proved: Array, simulated: Array
) -> dict[str, Any]:
    """A volume is the mean of radius^n, which a few rays rule. So it is rough."""
    n, region = len(rays), comparison.region
    points = np.hstack([outermost_points(region, rays), *(rays * proved * k for k in _DEPTHS)])
    found = _judged(comparison, points, region.holds(points))[1]
    ending = np.isfinite(simulated)
    unit = float(simulated[ending].max(initial=0)) or 1.0
    repeats = np.arange(ending.sum()) % REPEATS
    part, whole = (
        np.bincount(repeats, (each[ending] / unit) ** n, REPEATS) * REPEATS / max(len(repeats), 1)
        for each in (proved, simulated)
    )
    ball, (error, radius) = Ellipsoid(np.zeros(n), unit * np.eye(n)).volume, _error(part, whole)
    volume, spread = mean_and_error(whole * ball)
    return {
        "relative_error": error,
        "standard_error": radius,
        "relative_error_range": [error, error],
        "samples": points.shape[1],
        **found,
        "certified_volume": float(part.mean() * ball),
        "relative_error_without_level_set": error,
        "reference": {
            "sampling": "rays",
            "volume": volume,
            "standard_error": spread,
            "window": None,
        },
    }


def _by_samples(
    comparison: Comparison, plane: Sequence[int] | None, samples: int, grid: int | None
) -> dict[str, Any]:
    names, region, seed = comparison.system.states, comparison.region, comparison.seed
    rows = list(plane or comparison.measured)
    extent = (
        comparison.extent(rows, solving=True)
        if len(rows) < len(names) or plane
        else comparison.whole
    )
    placed = partial(comparison.placed, rows)
    sample = grid_around(extent.hull, grid) if grid else sample_around(extent.hull, samples, seed)
    certified = comparison.holds(placed(sample.points))
    if not grid and certified.mean() < _SMALL_SHARE:
        # A small region is missed by a sample of the whole, so within it only its own counts.
        hull = explore(
            lambda x: comparison.holds(placed(x)), comparison.start(rows), 300 * len(rows)
        ).hull
        own = sample_around(hull, max(samples // 2, 64), seed)
        held = comparison.holds(placed(own.points))
        pair = (
            replace(sample, weights=sample.weights * ~certified),
            replace(own, weights=own.weights * held),
        )
        sample = Sample(*map(np.hstack, zip(*map(astuple, pair), strict=True)))
        certified = np.append(certified, held)
    points = placed(sample.points)
    is_sought = extent.within_window(sample.points) & comparison.flow.is_sought(points)
    tried = np.flatnonzero((sample.weights > 0) & (certified | is_sought))
    verdicts, found = _judged(comparison, points[:, tried], certified[tried])

    # A certified state that simulation leaves undecided belongs to the maximal region.
    maximal, by_pieces = np.zeros_like(certified), region.core_measure(points) < 1
    maximal[tried] = verdicts.attracted | (verdicts.undecided & certified[tried])
    by_pieces |= Combination([*region.pieces, *region.members[bool(region.cases) :]]).holds(points)
    whole = sample.volumes(maximal)
    error, radius = _error(sample.volumes(certified & maximal), whole)
    volume, spread = mean_and_error(whole)
    perhaps = maximal.copy()
    perhaps[tried] |= verdicts.undecided
    most = _error(sample.volumes(certified & maximal), sample.volumes(perhaps))[0]
    return {
        "relative_error": error,
        "standard_error": radius,
        "relative_error_range": [error, most],
        "samples": len(certified),
        **found,
        "certified_volume": mean_and_error(sample.volumes(certified))[0],
        "relative_error_without_level_set": _error(
            sample.volumes(certified & by_pieces & maximal), whole
        )[0],
        "reference": {
            "sampling": "grid" if grid else "quasi-Monte Carlo",
            "volume": volume,
            "standard_error": spread,
            "window": window_bounds(
                [names[i] for i in rows], comparison.origin[rows], extent.window
            ),
        },
    }
