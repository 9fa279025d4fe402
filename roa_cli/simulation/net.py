"""The safety net: the equations as typed, simulated from the edge of a region that was proved.

A proof is about a problem that has been reduced, expanded and enclosed. This uses none of that. It
takes starts that `contains` accepts, and follows all of the typed states. It proves nothing, and
it objects only to a trajectory that plainly fails at two tolerances.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.algebra.polynomial import Array, to_float
from roa_cli.analysis.extremes import extreme_perturbations
from roa_cli.analysis.flow import ramps_of
from roa_cli.analysis.sampled import Period
from roa_cli.errors import SolverError
from roa_cli.model.floating import InFloats
from roa_cli.model.graph import Node
from roa_cli.model.problem import Problem
from roa_cli.proof.claim import point_in_words
from roa_cli.proof.file import Statement
from roa_cli.proof.surface import Surface
from roa_cli.simulation.policies import Constant
from roa_cli.simulation.radii import axis_radii, outermost_points, random_rays, target_within
from roa_cli.simulation.trajectories import Integrator, Outcome, follow

_STARTS, _MOST_SIGNALS = 48, 4
_STEPS = 160  # a fault of this kind shows early, and each solve pays for these
_WITHIN = 0.998  # of the way to the edge, which may lie within rounding of the true region's
_SPARE = 1e-6  # of a constraint's size: by so much a simulation may break it
_NEARER = 30  # times: how much further in a reduced model is followed
_NEWTON_STEPS, _DIFFERENCE = 4, 1e-7
_OFF_SURFACE = 1e-4  # of an equality's terms: rounding has then carried a state off it


class _Typed:
    """The typed equations, as a flow for `follow`. Each start has its own perturbations, which
    stand after its states and never change.
    """

    def __init__(self, problem: Problem, origin: Array, sizes: Array) -> None:
        model, self._origin = problem.typed, origin[:, None]
        self.states, self.discrete = len(origin), model.discrete
        self._count, self._sizes, self._unknowns = len(model.states), sizes, list(model.algebraic)
        probes = self._origin + np.hstack([0 * self._origin, np.eye(len(origin), self._count)])
        ramps = {} if model.discrete else ramps_of(model, probes)
        self._rates = InFloats([*model.dynamics, *model.parts, *model.definitions], ramps)
        self._equations = InFloats([each.slack for each in problem.algebraic])
        self.is_constrained = bool(model.constraints)
        self._slacks = InFloats([each.slack for each in model.constraints])
        nearby = self._origin + np.hstack([np.diag(sizes), 0 * self._origin])
        self._spare = _SPARE * np.nan_to_num(abs(self._slacks(nearby))).max(axis=1, keepdims=True)
        self.period = Period(model, self._origin) if model.sampling else None

    def leap(self, offsets: Array, d: Array) -> tuple[Array, Array, int]:
        if self.period is None:
            return (later := offsets + self.velocity(offsets, d)), self.allows(later), 1
        later = offsets.copy()
        change, broke = self.period.increments(self._origin + offsets, self._spare)
        later[: self._count] += change
        return later, ~broke, 1

    def wrapped(self, offsets: Array) -> Array:
        return offsets

    def inputs(self, offsets: Array) -> Array:
        """With the algebraic states solved for again, from where they were."""
        x = self._origin + offsets
        return _solved(self._equations, x, self._unknowns, self._sizes) if self._unknowns else x

    def velocity(self, offsets: Array, d: Array) -> Array:
        if self.period is not None:
            return self.leap(offsets, d)[0] - offsets
        x = self.inputs(offsets)
        found = self._rates(x)
        rates = np.zeros_like(offsets)
        rates[: self._count] = found[: self._count] + 0 * found[self._count :].sum(axis=0)
        if self._unknowns:  # they follow their equations, so that Newton's method starts near
            step = _DIFFERENCE / (abs(rates / self._sizes[:, None]).max(axis=0) + 1e-300)
            ahead = self.inputs(x - self._origin + step * rates)
            rates[self._unknowns] = np.nan_to_num((ahead - x) / step)[self._unknowns]
        return rates

    def jacobians(self, offsets: Array, d: Array) -> Array:
        n, steps = self.states, _DIFFERENCE * self._sizes
        moved = (offsets[:, None] + np.diag(steps)[:, :, None]).reshape(n, -1)
        change = self.velocity(moved, d).reshape(n, n, -1) - self.velocity(offsets, d)[:, None]
        found = change.transpose(2, 0, 1) / steps
        found[:, self._count :, :] = 0
        return found

    def allows(self, offsets: Array) -> Array:
        return ~(self._slacks(self.inputs(offsets)) < -self._spare).any(axis=0)

    def within_edges(self, offsets: Array, spare: Array) -> Array:
        return np.ones(offsets.shape[1], bool)

    is_regular = within_edges


def _solved(
    equations: Callable[[Array], Array], x: Array, unknowns: list[int], sizes: Array
) -> Array:
    """Newton's method in some inputs, by the shortest steps. NaN where it does not converge."""
    x, scales = x.copy(), sizes[unknowns][:, None]
    for _ in range(_NEWTON_STEPS):
        values, nudges = equations(x), _DIFFERENCE * np.diag(sizes)[:, unknowns]
        moved = (equations(x + nudge[:, None]) for nudge in nudges.T)
        slopes = np.nan_to_num([(each - values) / _DIFFERENCE for each in moved]).T
        step = np.einsum("pij,jp->ip", np.linalg.pinv(slopes), values)
        x[unknowns] -= scales * step
        if not (abs(step) > 1e-9).any():
            return x
    return np.where((abs(step) < 1e-4).all(axis=0), x, np.nan)


def _starts(statement: Statement, surface: Surface, sizes: Array) -> Array:
    """Points in all the typed states, near the edge, which `contains` accepts."""
    problem, region, random = statement.problem, statement.region, np.random.default_rng(0)
    reduction, n = problem.reduction, len(problem.states)
    rays = random_rays(region, _STARTS) * sizes[list(reduction.kept), None]
    kept = _WITHIN * outermost_points(region, rays)[:, :_STARTS]
    kept += np.array([[to_float(c)] for c in region.anchor.point])
    middles = np.repeat(np.reshape(surface.middles, (-1, 1)), kept.shape[1], axis=1)
    x = np.vstack([np.zeros((n, kept.shape[1])), middles])
    x[list(reduction.kept)] = kept
    x[list(reduction.lifted)] = InFloats(list(reduction.lifted.values()))(
        np.vstack([kept, middles])
    )
    for _, direction in reduction.shifts:
        length = random.standard_normal(x.shape[1]) * sizes[list(direction)].max()
        x[list(direction)] += np.outer(list(map(to_float, direction.values())), length)
    if reduction.equalities:  # as they are stated, whatever the formulas above gave
        x = _solved(InFloats(reduction.equalities), x, list(range(n)), sizes)
    return x[:n, surface.contains(region, x[:n].T)]


def _off_surface(terms: Sequence[Sequence[Node]], nearby: Array) -> Callable[[Array], Array]:
    sums = [InFloats(each) for each in terms]
    sizes = [np.nan_to_num(abs(each(nearby)).sum(axis=0)).max() for each in sums]

    def test(x: Array) -> Array:
        off = (
            abs((parts := f(x)).sum(axis=0)) > _OFF_SURFACE * (k + abs(parts).sum(axis=0))
            for f, k in zip(sums, sizes, strict=True)
        )
        return np.any([np.zeros(x.shape[1], bool), *off], axis=0)

    return test


@np.errstate(all="ignore")
def failure_as_typed(statement: Statement) -> dict[str, Any] | None:
    """A start in the region from which the typed equations fail, if one is seen."""
    problem, region, surface = statement.problem, statement.region, Surface(statement.problem)
    n, kept, names = len(problem.states), list(problem.reduction.kept), problem.typed.perturbations
    origin = np.array([*statement.equilibrium.values(), *surface.middles])
    reach = axis_radii(region.members, len(kept)).max(axis=0)
    sizes = np.where(origin != 0, abs(origin), reach.max() or 1.0)
    sizes[kept] = np.where(reach > 0, reach, sizes[kept])
    starts = _starts(statement, surface, sizes)
    extremes = extreme_perturbations(problem.system)[:, :_MOST_SIGNALS]
    values = np.repeat(origin[n:, None], starts.shape[1], axis=1)
    rows = [names.index(name) for name in problem.system.perturbations]
    values[rows] = extremes[:, np.arange(starts.shape[1]) % extremes.shape[1]]
    offsets = np.vstack([starts, values]) - origin[:, None]

    flow, target = _Typed(problem, origin, sizes), target_within(region, statement.settled)
    to_kept = np.array([[to_float(fmpq(row.get(j, 0))) for j in range(n)] for row in surface.rows])
    nearby = origin[:, None] + np.diag(sizes)
    is_off = _off_surface(surface.terms[len(problem.algebraic) :], nearby)

    def failure(nearer: float, outcomes_sought: Sequence[Outcome]) -> tuple[Array, Outcome] | None:
        def has_ended(x: Array) -> Array:
            kept, angles = to_kept @ x[:n], list(region.system.model.angles)
            kept[angles] -= math.tau * np.round(kept[angles] / math.tau)
            return target.holds(nearer * kept)

        def is_excused(x: Array) -> Array:
            return has_ended(x) | is_off(origin[:, None] + x)

        steps, signal, left = (
            max(
                _STEPS
                * (1 + 4 * flow.discrete)
                // (2 * flow.period.substeps if flow.period else 1),
                8,
            ),
            Constant("", np.zeros((0, 1))),
            offsets,
        )
        rough = Integrator(flow, has_ended, sizes, np.inf, 1e-5, steps)  # type: ignore[arg-type]
        if (
            problem.reduction.shifts or region.system.model.angles
        ):  # along which a state may go any distance
            rough = replace(rough, escape=np.inf)
        for integrator in (
            rough,
            replace(rough, target=is_excused, tolerance=1e-10, most_steps=30 * steps),
        ):
            outcomes = follow(integrator, left, signal)[0]
            if not (failed := np.isin(outcomes, outcomes_sought)).any():
                return None
            left, outcome = left[:, failed], Outcome(outcomes[failed][0])
        return left[:, 0], outcome

    plain = [Outcome.BROKE_A_CONSTRAINT, Outcome.DIVERGED]
    found = failure(1, [*plain, Outcome.SETTLED_ELSEWHERE])
    if (
        found is None and problem.reduction.lifted
    ):  # a dropped state may fail well within the region
        found = failure(_NEARER, plain)
    if found is None:
        return None
    point = dict(zip((*problem.states, *names), (origin + found[0]).tolist(), strict=True))
    return {"state": point, "outcome": found[1].in_words}


def require_no_failure(statement: Statement) -> None:
    if found := failure_as_typed(statement):
        raise SolverError(
            f"a region passed the checker, but from {point_in_words(found['state'])} a simulation "
            f"of the equations as typed {found['outcome']}. This is a fault in roa, and nothing "
            "was written. Please report it, with the problem file."
        )
