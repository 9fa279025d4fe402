"""Trajectories against time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from roa_cli.algebra.polynomial import Array
from roa_cli.analysis.flow import Flow
from roa_cli.simulation.policies import Policy
from roa_cli.simulation.trajectories import Integrator, follow

_TOLERANCE = 1e-8


@dataclass(frozen=True)
class _InShortSteps:
    policy: Policy
    dwell: float
    name: str = ""

    def __call__(self, x: Array, t: Array, index: Array) -> Array:
        return self.policy(x, t, index)


@dataclass(frozen=True)
class Paths:
    """Each has an entry, or a column, for each step of each trajectory, the starts first."""

    offsets: Array
    starts: Array  # which trajectory
    times: Array
    outcomes: Array  # one a trajectory: UNDECIDED for one that lasted

    def of(self, start: int) -> tuple[Array, Array]:
        """One trajectory's times and offsets."""
        return self.times[self.starts == start], self.offsets[:, self.starts == start]


def paths(
    flow: Flow,
    starts: Array,
    policy: Policy,
    until: float,
    sizes: Array,
    steps: int = 256,
    tick: Callable[[], None] = lambda: None,
) -> Paths:
    """In at least so many steps, the last of which may end after `until`. A trajectory that breaks
    a constraint ends there.
    """
    count = starts.shape[1]
    seen = [(starts, np.arange(count), np.zeros(count))]
    integrator = Integrator(
        flow,
        lambda x: np.zeros(x.shape[1], bool),
        sizes,
        until,
        _TOLERANCE,
        tick=tick,
        watch=lambda *step: seen.append(step),
    )
    outcomes = follow(
        integrator, starts, _InShortSteps(policy, min(until / steps, policy.dwell or until))
    )[0]
    return Paths(*map(np.hstack, zip(*seen, strict=True)), outcomes)  # type: ignore[call-arg]
