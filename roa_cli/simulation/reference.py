"""The simulated maximal region: the states that survive every perturbation signal tried.

Only finitely many signals are tried, so this can only overestimate the robust region.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from roa_cli.algebra.polynomial import Array, Evaluator
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.analysis.extremes import extreme_perturbations
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.rays import edge_of_core
from roa_cli.analysis.scales import Scales
from roa_cli.conditions.frame import Anchor, Vector
from roa_cli.problem.system import System
from roa_cli.proof.certificate import Core
from roa_cli.proof.region import Part, core_part
from roa_cli.simulation.policies import Constant, Greedy, Switching
from roa_cli.simulation.trajectories import Integrator, Outcome, Policy, follow

_HORIZON = 200  # in the slowest time constants
_BATCH = 8192  # trajectories at once; more fall out of cache
_ROAM = 12  # times the region's extent
_QUICK_STEPS = 1500
_QUICK_CONSTANTS = 8


@dataclass(frozen=True)
class Target:
    """A small set around the equilibrium at which trajectories may stop."""

    holds: Callable[[Array], Array]
    axes: Array  # of an ellipsoid of about its size and shape


def target_for(anchor: Anchor, core: Core, scales: Scales, trusted: bool = True) -> Target:
    """The proved level set; or, if the core is only assumed or not trusted, a tenth of its size."""
    part = core_part(anchor, core)
    if part is not None and trusted:
        return Target(part.holds, part.frame.matrix)
    if part is not None:
        axes = part.frame.matrix / 10
    else:
        edge = edge_of_core(anchor.point, core.q, core.alpha, scales.working)
        axes = np.diag(scales.working if edge is None else abs(edge).max(axis=1)) / 10
    inverse = np.linalg.inv(axes)
    return Target(lambda x: ((inverse @ x) ** 2).sum(axis=0) < 1, axes)


@dataclass(frozen=True)
class Verdicts:
    outcomes: Array
    policies: Array  # the index of the signal that decided each
    times: Array  # the longest that an attracted start took to reach the target

    @property
    def attracted(self) -> Array:
        return self.outcomes == Outcome.ATTRACTED

    @property
    def undecided(self) -> Array:
        return self.outcomes == Outcome.UNDECIDED

    @property
    def failed(self) -> Array:
        return self.outcomes > Outcome.UNDECIDED


@dataclass(frozen=True)
class Reference:
    integrator: Integrator
    policies: tuple[Policy, ...]
    pace: float  # the time that the slowest mode takes to move

    def judge(self, starts: Array, thorough: Array | bool = False) -> Verdicts:
        """Try each start, (states, points), against each signal until it is not attracted.

        Those marked `thorough` go on to the other signals even if one leaves them undecided.
        """
        count = starts.shape[1]
        verdicts = Verdicts(np.zeros(count, int), np.zeros(count, int), np.zeros(count))
        for number, policy in enumerate(self.policies):
            alive = np.flatnonzero(verdicts.attracted | (verdicts.undecided & thorough))
            for first in range(0, len(alive), _BATCH):
                rows = alive[first : first + _BATCH]
                outcomes, times = follow(self.integrator, starts[:, rows], policy)
                worse = outcomes > verdicts.outcomes[rows]
                verdicts.outcomes[rows[worse]], verdicts.policies[rows[worse]] = (
                    outcomes[worse],
                    number,
                )
                verdicts.times[rows] = np.maximum(verdicts.times[rows], times)
        return verdicts

    def quick(self) -> "Reference":
        """Cheaper and rougher, to find where the region lies."""
        constants = [each for each in self.policies if isinstance(each, Constant)]
        greedy = [each for each in self.policies if isinstance(each, Greedy)]
        integrator = replace(self.integrator, tolerance=1e-4, most_steps=_QUICK_STEPS, hopeful=True)
        return Reference(integrator, (*constants[:_QUICK_CONSTANTS], *greedy[:1]), self.pace)

    def around(self, hull: Ellipsoid) -> "Reference":
        """Once it is known where the region lies, what strays far from it is not followed."""
        roam = _ROAM * (abs(hull.centre) + hull.reach)
        return replace(self, integrator=replace(self.integrator, roam=roam))

    def strict(self) -> "Reference":
        """Far tighter, to confirm a counterexample."""
        return replace(self, integrator=replace(self.integrator, tolerance=1e-10))


def reference_for(
    system: System,
    origin: Vector,
    target: Target,
    pieces: Sequence[Part] = (),
    seed: int = 0,
    tick: Callable[[], None] = lambda: None,
) -> Reference:
    flow, extremes = Flow(system, origin), extreme_perturbations(system)
    turning, decaying = _time_constants(flow, extremes, target.axes)
    size = np.linalg.norm(target.axes, axis=1)
    integrator = Integrator(flow, target.holds, size, _HORIZON * decaying, tick=tick)

    policies: list[Policy] = []
    for value in extremes.T:
        held = ", ".join(f"{k} = {v:.6g}" for k, v in zip(system.perturbations, value, strict=True))
        policies.append(Constant(f"constant {held}" if held else "no perturbation", value[:, None]))
    if extremes.shape[1] > 1:
        inverse = np.linalg.inv(target.axes)
        metric = inverse.T @ inverse
        policies.append(Greedy("greedily moving outwards", flow, extremes, lambda x: metric @ x))
        if pieces:
            policies.append(
                Greedy("greedily raising u", flow, extremes, _uphill(pieces[0], metric))
            )
        policies += [Switching(extremes, k * max(turning, decaying / 20), seed) for k in (0.5, 2)]
    return Reference(integrator, tuple(policies), turning)


def _time_constants(flow: Flow, extremes: Array, axes: Array) -> tuple[float, float]:
    """The time that the slowest mode takes to move, and to decay, at the edge of the target."""
    n = flow.states
    edge = np.random.default_rng(0).standard_normal((n, 64))
    edge /= np.linalg.norm(edge, axis=0)
    moving, decay = [], []
    for value in extremes.T:
        with np.errstate(all="ignore"):
            velocity = np.linalg.solve(axes, flow.velocity(axes @ edge, value[:, None]))
        speed = float(np.nanmedian(np.linalg.norm(velocity, axis=0))) or 1.0
        eigenvalues = np.linalg.eigvals(flow.jacobians(np.zeros((n, 1)), value[:, None])[0])
        flat = abs(eigenvalues.real) < 1e-12 * speed
        inward = abs(float(np.nanmedian((edge * velocity).sum(axis=0)))) or speed
        moving.append(np.where(flat, speed, abs(eigenvalues)).min())
        decay.append(np.where(flat, inward / 30, abs(eigenvalues.real)).min())
    return 1 / min(moving), 1 / min(decay)


def _uphill(piece: Part, metric: Array) -> Callable[[Array], Array]:
    """The gradient of u where u is below its level. Beyond, u is flat, so outwards serves."""
    slack, inverse = piece.slacks[-1], np.linalg.inv(piece.frame.matrix)
    values = Evaluator([slack, *(slack.derivative(i) for i in range(len(metric)))])

    def gradient(x: Array) -> Array:
        z = piece.locate(x)
        found = values(z)
        inside = (found[0] > 0) & ((z * z).sum(axis=0) < 1)
        return np.where(inside, -inverse.T @ found[1:], metric @ x)

    return gradient
