"""Choosing the box that groups guarantee to each other, by simulating a few of them.

A wide guarantee leaves its own group room, and pushes its neighbours hard. So each is a common
share of how far its group reaches alone, and that share is the one with the largest product.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.extremes import extreme_perturbations
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.groups import Partition
from roa_cli.analysis.scales import natural_scales
from roa_cli.errors import InputError, NotProvedError
from roa_cli.frontends.loading import load_problem
from roa_cli.simulation.extent import explore_unbounded, wall_distances
from roa_cli.simulation.reference import Target, ellipsoid_target, reference_for, time_constants
from roa_cli.simulation.trajectories import Outcome
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, rounded
from roa_cli.trusted.conditions.group_problems import Division
from roa_cli.trusted.conditions.spans import Spans

_SHARES = (1.03, 0.95, 0.87, 0.8, 0.72, 0.63, 0.53, 0.43, 0.33, 0.25, 0.18, 0.12, 0.07, 0.03, 0.01)
_SAMPLED_GROUPS, _POINTS = 3, 768
_HORIZON = 5  # in the slowest time constants
_TARGET = 0.03  # of the natural sizes
_SETTLED_SHARE = 0.6  # of a guarantee: what its neighbours may use up, if the loop gain allows
_BALANCING_STEPS = 200
_EVEN = 0.85  # sides as alike as this are made equal, which keeps a group's symmetry
_BITS = 8


class Guarantees:
    """Widths are (2, states): how far below and above the equilibrium each state may go."""

    def __init__(self, analysis: Analysis, parts: Partition, division: Division) -> None:
        self._analysis, self._parts, self._division = analysis, parts, division
        system, n = analysis.system, analysis.states
        self.reads = []  # by group: the states whose guarantees its problem rests on
        for number, group in enumerate(parts.groups):
            formulas = [*(system.dynamics[i] for i in group), *division.cancelled.get(number, ())]
            used = set().union(*map(system.depends_on, formulas))
            mixed = [
                v for i in used if i >= n and division.owners(v := system.variables[i]) - {number}
            ]
            own = set().union(*map(system.depends_on, mixed if division.opaque else ()))
            self.reads.append(sorted(i for i in (used - set(group)) | own if i < n))
        self._across = [
            (g, sorted(i for i in system.depends_on(g) if i < n))
            for g, _ in division.constraints.get(None, ())
        ]
        self._needed = sorted(set().union(*self.reads, *(rows for _, rows in self._across)))

    def box(self, widths: Array) -> dict[int, Interval]:
        point = self._analysis.equilibrium.point
        return {
            i: (
                point[i] - rounded(widths[0, i], bits=_BITS),
                point[i] + rounded(widths[1, i], bits=_BITS),
            )
            for i in self._needed
        }

    def best(self) -> Array | None:
        """None if, in simulation, the groups keep no guarantees for each other."""
        groups, alone = self._parts.groups, np.zeros((2, self._analysis.states))
        known: dict[str, Array] = {}
        still = self._division.problems(
            dict(enumerate(self._analysis.equilibrium.box)), first=False
        )
        for group, data in zip(groups, still, strict=True):
            if (key := json.dumps(data)) not in known:
                known[key] = self._reach(data, group)
            alone[:, group] = known[key]
        order = np.argsort(list(map(len, self.reads)), kind="stable")
        sampled = sorted(set(order[np.linspace(0, len(order) - 1, _SAMPLED_GROUPS).astype(int)]))
        found, highest, falls = None, -math.inf, 0
        for widths in self._candidates(alone):
            try:
                problems = self._division.problems(self.box(widths), first=True)
                sides = np.where(np.isin(range(len(alone.T)), self._needed), widths, alone)
                score = sum(self._survivors(problems[k], groups[k], sides) for k in sampled)
            except (NotProvedError, InputError):
                continue
            if score > highest:
                found, highest, falls = widths, score, 0
            elif found is not None and (falls := falls + 1) == 2:
                break
        return found

    def _candidates(self, alone: Array) -> Iterator[Array]:
        for share in _SHARES:
            with suppress(NotProvedError):
                yield self._within_constraints(self._balanced(share * alone))

    def _balanced(self, widths: Array) -> Array:
        """Narrowed where, as linearised, they would use up too much of a neighbour's guarantee."""
        gains, sizes = self._parts.gains, widths.mean(axis=0) / self._analysis.scales.working
        allowed, kept = max(_SETTLED_SHARE, (1 + self._parts.loop_gain) / 2), np.ones(len(sizes))
        for _ in range(_BALANCING_STEPS):
            used = gains @ (kept * sizes) / (allowed * kept * sizes)
            if used.max() <= 1:
                break
            split_score = gains * kept * sizes
            split_score /= split_score.max(axis=1, keepdims=True) + 1e-300
            kept /= (np.maximum(1.02 * used, 1)[:, None] ** (split_score / 2)).max(axis=0)
        return widths * kept

    def _within_constraints(self, widths: Array) -> Array:
        """Narrowed until every constraint across groups holds on the box."""
        for _ in range(_BALANCING_STEPS):
            spans = Spans(self._division.origin, self.box(widths))
            broken = {i for g, rows in self._across if not spans(g)[0] > 0 for i in rows}
            if not broken:
                return widths
            widths = widths * np.where(np.isin(range(len(widths.T)), list(broken)), 0.96, 1)
        raise NotProvedError("no box keeps the constraints across groups")

    def _flow(self, data: Mapping[str, Any], group: Sequence[int]) -> tuple[Flow, Array]:
        system = load_problem(data).system
        origin = tuple(self._analysis.equilibrium.point[i] for i in group)
        return Flow(system, origin), extreme_perturbations(system)

    def _reach(self, data: Mapping[str, Any], group: Sequence[int]) -> Array:
        """The widths of a group's region, with its neighbours at the equilibrium."""
        flow, extremes = self._flow(data, group)
        middle = extremes.mean(axis=1, keepdims=True)
        scales = natural_scales(
            flow.system, tuple(self._analysis.equilibrium.point[i] for i in group), middle
        )
        linear = (
            max(f.total_degree() for f in flow.system.dynamics) < 2 and not flow.system.moving_atoms
        )
        sizes = self._analysis.scales.working[list(group)] if linear else scales.nonlinear
        walls = wall_distances(flow, sizes)
        target = ellipsoid_target(
            np.diag(_TARGET * np.where(walls > 0, np.minimum(walls, sizes), sizes))
        )
        quick = reference_for(flow.system, flow, middle, target).quick()
        points = explore_unbounded(
            lambda x: quick.judge(x).attracted, target.ellipsoid, 150 * len(group), sizes, walls
        ).points
        widths = np.array([-points.min(axis=1), points.max(axis=1)])
        even = widths.min(axis=0) > _EVEN * widths.max(axis=0)
        return np.where(even, widths.max(axis=0), widths)

    def _survivors(self, data: Mapping[str, Any], group: Sequence[int], sides: Array) -> float:
        """The logarithm of the volume from which a group keeps its guarantees for a while."""
        flow, extremes = self._flow(data, group)
        low, high = sides[:, group]
        endless = Target(lambda x: np.zeros(x.shape[1], bool), np.diag(low + high) / 8, 0 * low)
        decay = time_constants(flow, extremes.mean(axis=1, keepdims=True), endless.ellipsoid)[1]
        quick = reference_for(flow.system, flow, extremes, endless).quick()
        starts = np.random.default_rng(0).uniform(-low, high, (_POINTS, len(group))).T
        starts[:, 0] = 0
        # A start beyond a barrier must be followed too, to see whether it breaks a guarantee.
        brief = quick.changed(horizon=_HORIZON * decay, least_steps=0, barriers=(-np.inf, np.inf))
        outcomes = brief.judge(starts, True).outcomes
        kept = ~np.isin(outcomes, [Outcome.BROKE_A_CONSTRAINT, Outcome.DIVERGED])
        return math.log(kept.mean()) + np.log(low + high).sum() if kept[0] else -math.inf
