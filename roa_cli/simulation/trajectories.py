"""Following many trajectories until each enters a target, fails, or runs out of time."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from roa_cli.analysis.flow import Flow
from roa_cli.analysis.linearisation import growth
from roa_cli.runtime.budget import checkpoint
from roa_cli.simulation.policies import Policy
from roa_cli.simulation.steppers import EXPLICIT_ORDER, IMPLICIT_ORDER, explicit_step, implicit_step
from roa_cli.trusted.arithmetic.polynomial import Array

_REVIEW_EVERY = 40  # steps, between looks for stiffness and for other equilibria
_TICK_EVERY = 4
_BETWEEN = np.array([0.25, 0.5, 0.75])  # of a step: where the constraints are also looked at
_LONG_RUN, _LOOK_EVERY = 64, 8  # steps of a map, each of which costs less than a look at the target
_STIFFNESS_PROBES = 16
_STABILITY_LIMIT = 2.2  # an explicit step this long, in fast time constants, is held by stability
_SETTLED = 1e-4  # this close to another stable equilibrium, relative to the state, it stays there
_SPINNING = 1 / 32  # of the horizon: an angle that still goes round by then is given up
_CLOSING_IN = 0.97
_ROUNDING, _UNDERSHOOT = (
    1e-12,
    100,
)  # how far past an invariant boundary floats, and tolerances, may put a state
_ESCAPED = 1e5  # times the target's size and the start's


class Outcome(IntEnum):
    ATTRACTED = 0
    UNDECIDED = 1
    BROKE_A_CONSTRAINT = 2
    DIVERGED = 3
    SETTLED_ELSEWHERE = 4

    @property
    def in_words(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Integrator:
    """Where trajectories are headed, and how closely they are followed."""

    flow: Flow
    target: Callable[[Array], Array]
    size: Array  # of the target, along each state
    horizon: float
    tolerance: float = 1e-6
    most_steps: int = 30_000
    roam: Array | None = None  # along each state; a trajectory that goes farther is given up
    hopeful: bool = False  # at the last step, count one that is still closing in as attracted
    lag: float | None = None  # the longest step across which a policy may change its choice
    barriers: tuple[float, float] = (-np.inf, np.inf)  # in one state: no trajectory comes back past
    least_steps: int = 0  # before the horizon counts: far from the target, time may pass slowly
    escape: float = _ESCAPED
    monitor: Callable[[Array, Array, Array], None] | None = None  # sees states, indices and times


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
    far = integrator.escape * (size + abs(starts))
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
        (
            (starts[0] < integrator.barriers[0]) | (starts[0] > integrator.barriers[1]),
            Outcome.SETTLED_ELSEWHERE,
        ),
        (integrator.target(flow.wrapped(starts)), Outcome.ATTRACTED),
        (
            ~(flow.allows(starts) & flow.within_boundaries(starts, _ROUNDING * integrator.size)),
            Outcome.BROKE_A_CONSTRAINT,
        ),
    )
    stiff, roam = False, np.inf if integrator.roam is None else integrator.roam[:, None]
    review = _REVIEW_EVERY * (1 + flow.states // 32)
    for step in range(integrator.most_steps):
        if not len(now.index):
            break
        d = policy(now.x, now.t, now.index)
        x, scale = now.x, size + abs(now.x)
        if flow.discrete:
            now.x, kept, steps = flow.next_states(x, d)
            slope, now.t, now.h = (now.x - x) / steps, now.t + steps, np.ones(len(now.t))
            h, broke = now.h, ~kept
        else:
            slope = flow.velocity(x, d)
            if step == 0:
                now.h = np.fmin(0.01 / abs(slope / scale).max(axis=0), integrator.horizon * 1e-3)
            h = np.minimum(now.h, policy.dwell or np.maximum(integrator.horizon, now.t))
            broke = _advance(integrator, policy, now, d, slope, h, stiff)
            broke |= ~flow.is_regular(now.x, d)
        broke |= ~flow.within_boundaries(
            now.x, _UNDERSHOOT * integrator.tolerance * integrator.size
        )
        before, now.x = now.x, flow.wrapped(now.x)
        spins = now.x is not before and (now.x != before).any(axis=0)
        if integrator.monitor is not None:
            integrator.monitor(now.x, now.index, now.t)
        settled = np.zeros(len(h), bool)
        if step % _TICK_EVERY == 0:
            checkpoint()
        if step % review == review - 1:
            # Only states that hardly move may have settled, so few Jacobians are needed.
            rows = np.arange(0, len(h), max(len(h) // _STIFFNESS_PROBES, 1))
            fastest = abs(np.linalg.eigvals(_jacobians(flow, x, d, scale, rows))).max(axis=1)
            stiff = bool(np.median(h[rows] * fastest) > _STABILITY_LIMIT)
            slow = np.flatnonzero(
                abs(slope / scale).max(axis=0) < _SETTLED * 10 * np.median(fastest)
            )
            if policy.dwell is None and len(slow):
                jacobians = _jacobians(flow, x, d, scale, slow)
                settled[slow] = _is_settled(jacobians, (slope / scale)[:, slow], flow.discrete)
        if integrator.hopeful and (quarter := 4 * step // integrator.most_steps) >= 2:
            distance = np.linalg.norm(now.x / size, axis=0)
            now.peaks[quarter - 2] = np.maximum(now.peaks[quarter - 2], distance)
        late = (now.t > integrator.horizon) & (step >= integrator.least_steps)
        late |= spins & (now.t > _SPINNING * integrator.horizon)
        looks = not flow.discrete or step < _LONG_RUN or step % _LOOK_EVERY == 0
        finish(
            (late | np.any(abs(now.x) > roam, axis=0), Outcome.UNDECIDED),
            (settled, Outcome.SETTLED_ELSEWHERE),
            ((abs(now.x) > now.far).any(axis=0) | ~(now.h > 1e-14 * now.t), Outcome.DIVERGED),
            (~np.all(np.isfinite(slope), axis=0), Outcome.DIVERGED),
            (integrator.target(now.x) if looks else settled & False, Outcome.ATTRACTED),
            (broke, Outcome.BROKE_A_CONSTRAINT),
        )
    finish((now.peaks[1] < _CLOSING_IN * now.peaks[0], Outcome.ATTRACTED))
    return outcomes, times


def _advance(
    integrator: Integrator,
    policy: Policy,
    now: _Active,
    d: Array,
    slope: Array,
    h: Array,
    stiff: bool,
) -> Array:
    """Try a step of a flow, and choose the next. Returns which states broke a constraint."""
    flow, x = integrator.flow, now.x

    def field(points: Array) -> Array:
        return flow.velocity(points, d)

    if stiff:
        end, end_slope, error = implicit_step(field, x, slope, h, flow.jacobians(x, d))
    else:
        end, end_slope, error = explicit_step(field, x, slope, h)
    scale = integrator.size[:, None] + abs(x)
    excess = np.nan_to_num(abs(error / scale).max(axis=0) / integrator.tolerance, nan=np.inf)
    taken = excess <= 1
    now.h = h * (0.9 * excess ** (-1 / (IMPLICIT_ORDER if stiff else EXPLICIT_ORDER))).clip(0.2, 4)
    if integrator.lag is not None and d.shape[1] > 1 and policy.dwell is None:
        # A signal that switches late is weaker, by chance, and makes the simulated boundary ragged.
        rows = np.flatnonzero(taken & (h > integrator.lag))
        rows = rows[(policy(end[:, rows], now.t[rows], now.index[rows]) != d[:, rows]).any(axis=0)]
        taken[rows], now.h[rows] = False, np.maximum(h[rows] / 3, integrator.lag)
    now.x, now.t = np.where(taken, end, x), now.t + h * taken

    kept = flow.allows(end)
    if flow.is_constrained and not stiff:  # a graze between two steps counts too
        s = _BETWEEN[:, None, None]
        bend = (1 - 2 * s) * (end - x) + h * ((s - 1) * slope + s * end_slope)
        between = np.hstack(list(x + s * (end - x) + s * (s - 1) * bend))
        kept &= flow.allows(between).reshape(len(s), -1).all(axis=0)
    return taken & ~kept


def _jacobians(flow: Flow, x: Array, d: Array, scale: Array, rows: Array) -> Array:
    found, sizes = flow.jacobians(x[:, rows], d[:, rows] if d.shape[1] > 1 else d), scale.T[rows]
    return np.nan_to_num(np.nan_to_num(found) * sizes[:, None] / sizes[..., None])


def _is_settled(jacobians: Array, slopes: Array, discrete: bool) -> Array:
    """Which states are a tiny Newton step from a stable equilibrium."""
    rates = abs(jacobians).sum(axis=2).max(axis=1)
    rows = np.flatnonzero(np.isfinite(rates) & (abs(slopes).max(axis=0) < _SETTLED * rates))
    rows = rows[
        (growth(np.linalg.eigvals(jacobians[rows]), discrete) < -1e-13 * rates[rows, None]).all(
            axis=1
        )
    ]
    newton = np.einsum("pij,jp->ip", np.linalg.pinv(jacobians[rows]), slopes[:, rows])
    settled = np.zeros(len(rates), bool)
    settled[rows] = abs(newton).max(axis=0, initial=0) < _SETTLED
    return settled
