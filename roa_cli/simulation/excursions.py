"""How far perturbations can push the state from its equilibrium, again and again.

Whatever a signal reaches from a settled state, it can reach as often as it likes. So each point
found here is a limit point, and a proved box must hold them all.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.analysis.flow import Flow
from roa_cli.simulation.policies import Constant, pushing
from roa_cli.simulation.reference import time_constants
from roa_cli.simulation.trajectories import Integrator, Outcome, follow
from roa_cli.trusted.arithmetic.polynomial import Array

_SETTLING, _PUSHING = 30, 9  # in the slowest time constants
_MIXES = 96  # feedback signals in a round
_ROUNDS = 3  # each varies the best mixes of the last
_STEPS_A_TURN = 16  # in the time that the slowest mode takes to move
_MOST_STEPS = 3000
_MOST_PLANNED = 32  # states that get open-loop signals of their own
_KEPT = 4000


@dataclass(frozen=True)
class Excursions:
    points: Array  # offsets from the equilibrium, the outermost among them
    escaped: bool  # whether a signal broke a constraint, or drove the state away

    @property
    def box(self) -> Array:
        return np.stack([self.points.min(axis=1), self.points.max(axis=1)], axis=1)


@dataclass(frozen=True)
class _Pushing:
    """Each trajectory is pushed its own way: by a mix of its states, or by a plan in time."""

    flow: Flow
    extremes: Array
    home: Array
    mixes: Array  # (trajectories, states, states + 1)
    plans: Array  # (times, states, trajectories), after those
    dwell: float
    name: str = "pushing"

    def __call__(self, x: Array, t: Array, index: Array) -> Array:
        mixed, uphill = index < len(self.mixes), np.empty_like(x)
        seen = np.vstack([x[:, mixed] - self.home, np.ones(mixed.sum())])
        uphill[:, mixed] = np.einsum("pij,jp->ip", self.mixes[index[mixed]], seen)
        times = (
            (t[~mixed] / self.dwell + 0.5 * (not self.flow.discrete))
            .astype(int)
            .clip(max=len(self.plans) - 1)
        )
        uphill[:, ~mixed] = self.plans[times, :, index[~mixed] - len(self.mixes)].T
        return pushing(self.flow, self.extremes, x, uphill)


def excursions(
    flow: Flow,
    extremes: Array,
    sizes: Array,
    rounds: int = _ROUNDS,
) -> Excursions:
    """Under signals that switch among these extremes. `sizes` are about those of the answer."""
    n, random = flow.states, np.random.default_rng(0)
    middle = extremes.mean(axis=1, keepdims=True)
    turning, decaying = time_constants(flow, middle, Ellipsoid(np.zeros(n), np.diag(sizes) / 100))
    seen: list[tuple[Array, Array]] = []

    def run(starts: Array, policy: Constant | _Pushing, horizon: float) -> bool:
        seen.clear()
        integrator = Integrator(
            flow,
            lambda x: np.zeros(x.shape[1], bool),
            sizes,
            horizon,
            monitor=lambda x, index, _: seen.append((x, index)),
        )
        outcomes = follow(integrator, starts, policy)[0]
        return bool(np.isin(outcomes, [Outcome.BROKE_A_CONSTRAINT, Outcome.DIVERGED]).any())

    found = []
    for value in extremes.T:
        if run(np.zeros((n, 1)), Constant("", value[:, None]), _SETTLING * decaying):
            return Excursions(np.zeros((n, 1)), True)
        found.append(seen[-1][0])
    if extremes.shape[1] == 1:
        return Excursions(found[0], False)

    home, horizon = np.mean(found, axis=0), _PUSHING * decaying
    dwell = 1.0 if flow.discrete else max(turning / _STEPS_A_TURN, horizon / _MOST_STEPS)
    plans = _plans(flow, flow.jacobians(home, middle)[0], dwell, int(horizon / dwell) + 1)
    spread = np.maximum(np.ptp(np.hstack(found), axis=1), 1e-3 * sizes)
    mixes = np.zeros((0, n, n + 1))
    for number in range(rounds + 1):  # the plans come first, and show how far each state goes
        policy = _Pushing(flow, extremes, home, mixes, plans, dwell)
        count = len(mixes) or plans.shape[2]
        escaped = run(np.repeat(found[0], count, axis=1), policy, horizon)
        points, owners = (np.hstack(each) for each in zip(*seen, strict=True))
        outermost = np.concatenate([points.argmin(axis=1), points.argmax(axis=1)])
        found.append(points[:, np.append(outermost, random.integers(len(owners), size=_KEPT))])
        if escaped:
            return Excursions(np.hstack(found), True)
        spread = np.maximum(spread, np.ptp(points, axis=1) / 2)
        noise = random.standard_normal((_MIXES, n, n + 1)) * [*[1] * n, 0.2]
        noise /= spread[:, None] * np.append(spread, 1)
        mixes = mixes[np.resize(owners[outermost], _MIXES)] + noise / 4**number if number else noise
    return Excursions(np.hstack(found), False)


def _plans(flow: Flow, jacobian: Array, dwell: float, steps: int) -> Array:
    """The directions that take each state of the linearisation farthest at the last moment."""
    n = len(jacobian)
    step = np.eye(n) + jacobian if flow.discrete else expm(jacobian * dwell)
    chosen = np.eye(n)[:, :: -(-n // _MOST_PLANNED)]
    adjoints = [np.hstack([chosen, -chosen])]
    while len(adjoints) < steps:
        adjoints.append(step.T @ adjoints[-1])
    return np.array(adjoints[::-1])
