"""The simulated maximal region: the states that survive every perturbation signal tried.

Only finitely many signals are tried, so this can only overestimate the robust region.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.linearisation import growth
from roa_cli.analysis.rays import boundary_of_core
from roa_cli.analysis.scales import Scales
from roa_cli.simulation.policies import Constant, Greedy, Policy, Switching
from roa_cli.simulation.trajectories import Integrator, Outcome, follow
from roa_cli.trusted.arithmetic.polynomial import Array, Evaluator
from roa_cli.trusted.certificate import Core
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules.cores import core_part

_HORIZON = 200  # in the slowest time constants
_BATCH = 8192  # trajectories at once; more fall out of cache
_ROAM = 12  # times the region's extent
_QUICK_STEPS, _LEAST_STEPS = 1500, 600
_QUICK_CONSTANTS, _SCANNED = 8, 1 << 16
_SWITCH_LAG = 1 / 24  # of the slowest mode's time: how late a greedy signal may switch
_PULLS = (1.0, 0.985, 0.96, 0.92, 0.85, 0.7)  # towards the equilibrium, in search of a slope of u
_LEAST_DEPTH = 1e-3  # below its level, where the slope of u is more than ripples


@dataclass(frozen=True)
class Target:
    """A small set around the equilibrium at which trajectories may stop."""

    holds: Callable[[Array], Array]
    axes: Array  # of an ellipsoid of about its size and shape
    centre: Array

    @property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid(self.centre, self.axes)


def target_for(
    system: System,
    equilibrium: EquilibriumEnclosure,
    core: Core,
    scales: Scales,
    trusted: bool = True,
) -> Target:
    """The core's proved set; or, if it is only assumed or not trusted, a tenth of its size."""
    part = core_part(replace(system, boundaries=()), equilibrium, core)
    if part is not None and (trusted or core.is_moving):
        return Target(part.holds, part.frame.matrix, part.frame.offset(equilibrium.point))
    if part is not None:
        return ellipsoid_target(part.frame.matrix / 10)
    boundary = boundary_of_core(equilibrium.point, core.q, core.alpha, scales.working)
    return ellipsoid_target(
        np.diag(scales.working if boundary is None else abs(boundary).max(axis=1)) / 10
    )


def ellipsoid_target(axes: Array, centre: Array | None = None) -> Target:
    inverse, middle = np.linalg.inv(axes), np.zeros(len(axes)) if centre is None else centre
    return Target(lambda x: ((inverse @ (x - middle[:, None])) ** 2).sum(axis=0) < 1, axes, middle)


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
class Run:
    integrator: Integrator
    policy: Policy
    essential: bool  # whether a quick look needs it


@dataclass(frozen=True)
class Reference:
    runs: tuple[Run, ...]
    time_constant: float  # of the slowest mode

    @property
    def flow(self) -> Flow:
        return self.runs[0].integrator.flow

    def judge(self, starts: Array, thorough: Array | bool = False) -> Verdicts:
        """Try each start, (states, points), against each signal until it is not attracted.

        Those marked `thorough` go on to the other signals even if one leaves them undecided.
        """
        count = starts.shape[1]
        verdicts = Verdicts(np.zeros(count, int), np.zeros(count, int), np.zeros(count))
        for number, run in enumerate(self.runs):
            alive = np.flatnonzero(verdicts.attracted | (verdicts.undecided & thorough))
            for first in range(0, len(alive), _BATCH):
                rows = alive[first : first + _BATCH]
                outcomes, times = follow(run.integrator, starts[:, rows], run.policy)
                worse = outcomes > verdicts.outcomes[rows]
                verdicts.outcomes[rows[worse]] = outcomes[worse]
                verdicts.policies[rows[worse]] = number
                verdicts.times[rows] = np.maximum(verdicts.times[rows], times)
        return verdicts

    def changed(self, **changes: Any) -> "Reference":
        """With these fields of every integrator replaced."""
        runs = (replace(run, integrator=replace(run.integrator, **changes)) for run in self.runs)
        return Reference(tuple(runs), self.time_constant)

    def quick(self) -> "Reference":
        """Cheaper and rougher, to find where the region lies."""
        few = (
            replace(run, integrator=replace(run.integrator, flow=run.integrator.flow.rough))
            for run in self.runs
            if run.essential
        )
        return Reference(tuple(few), self.time_constant).changed(
            tolerance=1e-4,
            most_steps=_QUICK_STEPS * (1 + 9 * self.flow.discrete),
            hopeful=True,
            lag=None,
        )

    def around(self, hull: Ellipsoid) -> "Reference":
        """Once it is known where the region lies, what strays far from it is not followed."""
        return self.changed(roam=_ROAM * (abs(hull.centre) + hull.reach))

    def strict(self) -> "Reference":
        """Far tighter, to confirm a counterexample."""
        return self.changed(tolerance=1e-10)

    @staticmethod
    def joined(references: Sequence["Reference"]) -> "Reference":
        runs = tuple(run for each in references for run in each.runs)
        return Reference(runs, max(each.time_constant for each in references))


def reference_for(
    system: System,
    flow: Flow,
    extremes: Array,
    target: Target,
    pieces: Sequence[Part] = (),
    seed: int = 0,
) -> Reference:
    """Signals that may switch among all of these extremes."""
    turning, decaying = time_constants(flow, extremes, target.ellipsoid)
    size = np.linalg.norm(target.axes, axis=1)
    integrator = Integrator(
        flow,
        target.holds,
        size,
        _HORIZON * decaying,
        lag=_SWITCH_LAG * turning,
        least_steps=_LEAST_STEPS,
    )

    if flow.states == 1 and not (flow.discrete or flow.angles):
        integrator = replace(integrator, barriers=_barriers(flow, extremes, target))

    def in_words(value: Array, names: Sequence[str]) -> str:
        pairs = zip(system.perturbations, value, strict=True)
        return ", ".join(f"{name} = {each:.6g}" for name, each in pairs if name in names)

    def policies() -> Iterator[tuple[Policy, bool]]:
        for number, value in enumerate(extremes.T):
            name = (
                f"constant {in_words(value, system.perturbations)}"
                if len(value)
                else "no perturbation"
            )
            yield Constant(name, value[:, None]), number < _QUICK_CONSTANTS
        if extremes.shape[1] == 1:
            return
        held = f", with {in_words(extremes[:, 0], list(system.uncertain))}" * bool(system.uncertain)
        inverse = np.linalg.inv(target.axes)

        def outwards(x: Array) -> Array:
            return inverse.T @ inverse @ (x - target.centre[:, None])

        yield Greedy(f"greedily moving outwards{held}", flow, extremes, outwards), True
        for piece in [each for each in pieces if each.grid is None][:1]:
            uphill = _uphill(piece, target.centre, outwards)
            yield Greedy(f"greedily raising u{held}", flow, extremes, uphill), False
        for k in (0.5, 2):
            dwell = max(k * max(turning, decaying / 20), flow.discrete)
            yield Switching(extremes, dwell, seed, held), False

    return Reference(tuple(Run(integrator, *each) for each in policies()), turning)


@np.errstate(all="ignore")
def _barriers(flow: Flow, extremes: Array, target: Target) -> tuple[float, float]:
    """The nearest states at which a flow on a line is pushed outwards. A step could jump them."""
    found = []
    for side in (-1, 1):
        x = target.centre[:, None] + side * abs(target.axes) * np.geomspace(1, 1e4, _SCANNED)
        away = np.any([side * flow.velocity(x, d[:, None])[0] > 0 for d in extremes.T], axis=0)
        found.append(float(x[0, away.argmax()]) if away.any() else side * np.inf)
    return found[0], found[1]


def time_constants(flow: Flow, extremes: Array, around: Ellipsoid) -> tuple[float, float]:
    """The time that the slowest mode takes to move, and to decay, on the rim of an ellipsoid."""
    boundary = np.random.default_rng(0).standard_normal((flow.states, 64))
    boundary /= np.linalg.norm(boundary, axis=0)
    moving, decay = [], []
    for value in extremes.T:
        with np.errstate(all="ignore"):
            velocity = np.linalg.solve(
                around.axes, flow.velocity(around.place(boundary), value[:, None])
            )
            jacobian = np.nan_to_num(flow.jacobians(around.centre[:, None], value[:, None])[0])
        speed = float(np.median(np.nan_to_num(np.linalg.norm(velocity, axis=0)))) or 1.0
        eigenvalues = np.linalg.eigvals(jacobian)
        rates = abs(growth(eigenvalues, flow.discrete))
        flat = rates < 1e-12 * speed
        inward = abs(float(np.median(np.nan_to_num((boundary * velocity).sum(axis=0))))) or speed
        moving.append(np.where(flat, speed, abs(eigenvalues)).min())
        decay.append(np.where(flat, inward / 30, rates).min())
    return max(1 / min(moving), flow.discrete), 1 / min(decay)


def _uphill(
    piece: Part, centre: Array, otherwise: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """The gradient of u, which is the worst direction to be pushed in.

    Beyond its level u is flat, so there the gradient is taken a little nearer the equilibrium.
    """
    slack, inverse = piece.slacks[-1], np.linalg.inv(piece.frame.matrix)
    values = Evaluator([slack, *(slack.derivative(i) for i in range(len(centre)))])

    def gradient(x: Array) -> Array:
        uphill, rows = otherwise(x), np.arange(x.shape[1])
        for pull in _PULLS:
            z = piece.locate(centre[:, None] + pull * (x[:, rows] - centre[:, None]))
            found = values(z)
            inside = (found[0] > _LEAST_DEPTH) & ((z * z).sum(axis=0) < 1)
            uphill[:, rows[inside]] = -inverse.T @ found[1:, inside]
            if not len(rows := rows[~inside]):
                break
        return uphill

    return gradient
