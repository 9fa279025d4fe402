"""Looking for a trajectory that breaks a requirement. One that is found is simulation's word."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from roa_cli.algebra.polynomial import Array
from roa_cli.analysis.flow import Flow
from roa_cli.model.system import System
from roa_cli.simulation.comparison import Comparison
from roa_cli.simulation.policies import Policy
from roa_cli.simulation.trajectories import Outcome, follow

_MOST_TRIED, _MOST_CONFIRMED = 2048, 16
_MOST_SWITCHES = 2000


@dataclass(frozen=True)
class _Recorded:
    """A policy for one trajectory, which notes what it chooses."""

    policy: Policy
    chosen: dict[float, list[float]] = field(default_factory=dict)  # by time
    name: str = "recorded"

    @property
    def dwell(self) -> float | None:
        return self.policy.dwell

    def __call__(self, x: Array, t: Array, index: Array) -> Array:
        values = self.policy(x, t, index)
        if len(t):
            self.chosen.setdefault(float(t[0]), values[:, 0].tolist())
        return values


def failing_start(comparison: Comparison, starts: Array) -> dict[str, Any] | None:
    """One of these offsets that is not attracted, with the signal that defeats it."""
    starts = starts[:, :: 1 + starts.shape[1] // _MOST_TRIED]
    # A barrier says that some signal defeats a start, and not which.
    reference = comparison.reference.changed(barriers=(-np.inf, np.inf))
    suspects = starts[:, reference.judge(starts, True).failed]
    sizes = abs(starts).max(axis=1, keepdims=True, initial=1e-300)
    outermost = np.argsort(-np.linalg.norm(suspects / sizes, axis=0))
    strict, names = reference.strict(), comparison.system.perturbations
    for start in suspects.T[outermost][:_MOST_CONFIRMED, :, None]:
        if not (verdicts := strict.judge(start, True)).failed[0]:
            continue
        run = strict.runs[verdicts.policies[0]]
        recorded = _Recorded(run.policy)
        time = float(follow(run.integrator, start, recorded)[1][0])
        steps = sorted(recorded.chosen.items()) if names else []
        switches = [step for k, step in enumerate(steps) if not k or step[1] != steps[k - 1][1]]
        return {
            **comparison.counterexample(
                start[:, 0], run.policy.name, Outcome(verdicts.outcomes[0])
            ),
            "time": time,
            "perturbations": [
                {"from": t, "values": dict(zip(names, values, strict=True))}
                for t, values in switches[:_MOST_SWITCHES]
            ],
        }
    return None


def straying_signal(comparison: Comparison, required: System) -> dict[str, Any] | None:
    """A limit point of a trajectory from the equilibrium that breaks a required inequality."""
    flow = Flow(required, comparison.region.anchor.point)
    for signal, points in comparison.limit_points:
        if (outside := points[:, ~flow.allows(points, closed=True)]).size:
            farthest = outside[
                :,
                np.linalg.norm(
                    outside / (abs(points).max(axis=1)[:, None] + 1e-300), axis=0
                ).argmax(),
            ]
            return {
                "state": comparison.named(0 * farthest),
                "signal": signal,
                "outcome": "keeps coming back to a state that is not allowed",
                "reaches": comparison.named(farthest),
            }
    return None
