"""Simulating the required starts: whether they recover, and how soon."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from roa_cli.algebra.polynomial import Array, to_float
from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.extremes import held_extremes
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.linearisation import moved_equilibrium
from roa_cli.simulation.paths import paths
from roa_cli.simulation.reference import Reference, ellipsoid_target, reference_for, time_constants
from roa_cli.simulation.trajectories import Outcome

_LEVELS = 2  # values of each uncertain parameter
_NEAR = 0.003  # of the natural sizes: a trajectory that comes so near its equilibrium has recovered
_MOST_TIMED, _HORIZON, _STEPS = 256, 8, 800  # starts; of the slowest decay's time; and in that


def _named(analysis: Analysis, offset: Array) -> dict[str, float]:
    point = offset + list(map(to_float, analysis.anchor.point))
    return dict(zip(analysis.system.states, point.tolist(), strict=True))


def references(analysis: Analysis, tick: Callable[[], None]) -> Iterator[Reference]:
    """With no proof at all: one for each of some values of the uncertain parameters, which ends
    near that value's own equilibrium.
    """
    axes = analysis.seed_axes()
    axes = _NEAR * (np.diag(analysis.scales.working) if axes is None else axes)
    middles = analysis.perturbations_at(np.zeros((1, 1)))
    for values in held_extremes(analysis.system, _LEVELS):
        centre = moved_equilibrium(analysis.flow, middles, values.mean(axis=1, keepdims=True))
        target = ellipsoid_target(axes, centre[:, 0])
        yield reference_for(analysis.system, analysis.flow, values, target, tick=tick)


def first_failure(analysis: Analysis, reference: Reference, starts: Array) -> dict[str, Any] | None:
    """A start that fails in a rough simulation, and then in a close one."""
    suspects = starts[:, reference.quick().judge(starts).failed][:, :8]
    verdicts = (strict := reference.strict()).judge(suspects, True)
    for k in np.flatnonzero(verdicts.failed)[:1]:
        return {
            "state": _named(analysis, suspects[:, k]),
            "signal": strict.runs[verdicts.policies[k]].policy.name,
            "outcome": Outcome(verdicts.outcomes[k]).in_words,
        }
    return None


def recovery_time(
    analysis: Analysis, starts: Array, deadline: float, tick: Callable[[], None] = lambda: None
) -> tuple[float, dict[str, Any] | None]:
    """The last time at which some start was seen outside `settles`, and that trajectory."""
    allowed = Flow(analysis.problem.required["settles"], analysis.anchor.point)
    starts, flow = starts[:, :: 1 + starts.shape[1] // _MOST_TIMED], analysis.flow
    unit, latest, found = flow.period.period if flow.period else 1.0, 0.0, None
    for reference in references(analysis, tick):
        sizes = reference.runs[0].integrator.size
        shape = ellipsoid_target(np.diag(sizes)).ellipsoid
        decay = time_constants(flow, analysis.extremes.mean(axis=1, keepdims=True), shape)[1]
        until = max(_HORIZON * decay, 1.5 * deadline / unit)
        for run in (each for each in reference.runs if each.essential):
            seen = paths(flow, starts, run.policy, until, sizes / _NEAR, _STEPS, tick)
            times = np.where(allowed.allows(seen.offsets, closed=True), -1, seen.times) * unit
            if times[k := int(times.argmax())] >= latest:
                latest, found = (
                    float(times[k]),
                    {
                        "state": _named(analysis, starts[:, seen.starts[k]]),
                        "signal": run.policy.name,
                        "outcome": f"is still outside 'settles' at the time {times[k]:.4g}",
                        "time": float(times[k]),
                        "reaches": _named(analysis, seen.offsets[:, k]),
                    },
                )
    return latest, found
