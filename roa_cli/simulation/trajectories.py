"""Following many trajectories until each enters a target, fails, or runs out of time."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Protocol

import numpy as np

from roa_cli.algebra.polynomial import Array
from roa_cli.analysis.flow import Flow
from roa_cli.simulation.steppers import (
    EXPLICIT_ORDER,
    IMPLICIT_ORDER,
    explicit_step,
    implicit_step,
)

_REVIEW_EVERY = 40  # steps, between looks for stiffness and for other equilibria
_STABILITY_LIMIT = 2.2  # an explicit step this long, in fast time constants, is held by stability
_SETTLED = 1e-4  # this close to another stable equilibrium, relative to the state, it stays there
_CLOSING_IN = 0.97
_ESCAPED = 1e5  # times the target's size and the start's


class Outcome(IntEnum):
    ATTRACTED = 0
    UNDECIDED = 1
    BROKE_A_CONSTRAINT = 2
    DIVERGED = 3
    SETTLED_ELSEWHERE = 4


class Policy(Protocol):
    """A way of choosing the perturbations. Each choice is held for one step."""

    @property
    def name(self) -> str: ...

    @property
    def dwell(self) -> float | None:
        """If the choice depends on time, the longest step that still follows it."""

    def __call__(self, x: Array, t: Array) -> Array: ...


@dataclass(frozen=True)
class Integrator:
    """Where trajectories are headed, and how closely they are followed."""

    flow: Flow
    target: Callable[[Array], Array]
    size: Array  # of the target, along each state
    horizon: float
    tolerance: float = 1e-6
    most_steps: int = 30_000
    tick: Callable[[], None] = lambda: None
    roam: Array | None = None  # along each state; a trajectory that goes farther is given up
    hopeful: bool = False  # at the last step, count one that is still closing in as attracted


@dataclass
class _Active:
    index: Array
    x: Array
    t: Array
    h: Array
    far: Array
    peaks: Array  # of the distance, in the last two quarters of the steps

    def keep(self, rows: Array) -> None:
        for each in fields(self):
            setattr(self, each.name, getattr(self, each.name)[..., rows])


@np.errstate(all="ignore")
def follow(integrator: Integrator, starts: Array, policy: Policy) -> tuple[Array, Array]:
    """The outcome of each start, (states, points), and the time at which it was reached."""
    flow, size, count = integrator.flow, integrator.size[:, None], starts.shape[1]
    outcomes, times = np.full(count, Outcome.UNDECIDED.value), np.zeros(count)
    far = _ESCAPED * (size + abs(starts))
    now = _Active(
        np.arange(count), starts.copy(), np.zeros(count), np.zeros(count), far, np.zeros((2, count))
    )

    def finish(*endings: tuple[Array, Outcome]) -> None:
        """Retire trajectories. Of several endings, the last counts."""
        done = np.zeros(len(now.index), bool)
        for rows, outcome in endings:
            outcomes[now.index[rows]] = outcome
            done |= rows
        if done.any():
            times[now.index[done]] = now.t[done]
            now.keep(~done)

    finish(
        (integrator.target(starts), Outcome.ATTRACTED),
        (~flow.allows(starts), Outcome.BROKE_A_CONSTRAINT),
    )
    stiff, roam = False, np.inf if integrator.roam is None else integrator.roam[:, None]
    for step in range(integrator.most_steps):
        if not len(now.index):
            break
        d = policy(now.x, now.t)
        x, scale, slope = now.x, size + abs(now.x), flow.velocity(now.x, d)
        if step == 0:
            now.h = np.fmin(0.01 / abs(slope / scale).max(axis=0), integrator.horizon * 1e-3)
        h = np.minimum(now.h, policy.dwell or integrator.horizon)

        def field(points: Array, d: Array = d) -> Array:
            return flow.velocity(points, d)

        if stiff:
            end, end_slope, error = implicit_step(field, x, slope, h, flow.jacobians(x, d))
        else:
            end, end_slope, error = explicit_step(field, x, slope, h)
        excess = np.nan_to_num(abs(error / scale).max(axis=0) / integrator.tolerance, nan=np.inf)
        taken = excess <= 1
        now.x, now.t = np.where(taken, end, x), now.t + h * taken
        now.h = h * (0.9 * excess ** (-1 / (IMPLICIT_ORDER if stiff else EXPLICIT_ORDER))).clip(
            0.2, 4
        )

        kept = flow.allows(end)
        for s in () if stiff else (0.25, 0.5, 0.75):  # a graze between two steps counts too
            bend = (1 - 2 * s) * (end - x) + h * ((s - 1) * slope + s * end_slope)
            kept &= flow.allows(x + s * (end - x) + s * (s - 1) * bend)
        settled = np.zeros(len(h), bool)
        if step % _REVIEW_EVERY == _REVIEW_EVERY - 1:
            integrator.tick()
            jacobians = np.nan_to_num(flow.jacobians(x, d)) * scale.T[:, None] / scale.T[..., None]
            some = slice(None, None, max(len(h) // 64, 1))
            fastest = abs(np.linalg.eigvals(np.nan_to_num(jacobians[some]))).max(axis=1)
            stiff = bool(np.median(h[some] * fastest) > _STABILITY_LIMIT)
            if policy.dwell is None:
                settled = _is_settled(jacobians, slope / scale)
        if integrator.hopeful and (quarter := 4 * step // integrator.most_steps) >= 2:
            distance = np.linalg.norm(now.x / size, axis=0)
            now.peaks[quarter - 2] = np.maximum(now.peaks[quarter - 2], distance)
        finish(
            ((now.t > integrator.horizon) | np.any(abs(now.x) > roam, axis=0), Outcome.UNDECIDED),
            (settled, Outcome.SETTLED_ELSEWHERE),
            ((abs(now.x) > now.far).any(axis=0) | ~(now.h > 1e-14 * now.t), Outcome.DIVERGED),
            (~np.all(np.isfinite(slope), axis=0), Outcome.DIVERGED),
            (integrator.target(now.x), Outcome.ATTRACTED),
            (taken & ~kept, Outcome.BROKE_A_CONSTRAINT),
        )
    finish((now.peaks[1] < _CLOSING_IN * now.peaks[0], Outcome.ATTRACTED))
    return outcomes, times


def _is_settled(jacobians: Array, slopes: Array) -> Array:
    """Which states are a tiny Newton step from a stable equilibrium."""
    rates = abs(jacobians).sum(axis=2).max(axis=1)
    rows = np.flatnonzero(np.isfinite(rates) & (abs(slopes).max(axis=0) < _SETTLED * rates))
    rows = rows[(np.linalg.eigvals(jacobians[rows]).real < -1e-13 * rates[rows, None]).all(axis=1)]
    newton = np.einsum("pij,jp->ip", np.linalg.pinv(jacobians[rows]), slopes[:, rows])
    settled = np.zeros(len(rates), bool)
    settled[rows] = abs(newton).max(axis=0, initial=0) < _SETTLED
    return settled
