"""What is known of a problem before any program is solved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, fmpq

from roa_cli.analysis.ellipsoid import Ellipsoid, root
from roa_cli.analysis.extremes import extreme_perturbations, no_admissible_value
from roa_cli.analysis.finding_equilibrium import Equilibrium, find_equilibrium, in_words
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.linearisation import (
    Linearisation,
    equilibria_at,
    linearise,
    moved_equilibrium,
)
from roa_cli.analysis.period_map import Period
from roa_cli.analysis.scales import Scales, natural_scales
from roa_cli.errors import InputError, NotProvedError, require
from roa_cli.sdp.parity import Symmetry
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import (
    Array,
    Interval,
    Poly,
    degree,
    ring,
    rounded,
    squared_length,
    to_float,
)
from roa_cli.trusted.certificate import Coordinate
from roa_cli.trusted.checker import broken_constraints, with_boundaries
from roa_cli.trusted.conditions.branch import Branch
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame, Vector
from roa_cli.trusted.model.balls import bounds_of, in_balls
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.admissible import is_admissible
from roa_cli.trusted.rules.equilibrium import typed_point
from roa_cli.trusted.rules.requirements.inclusion import plain_limits

_CUBIC = 3
_OVERFLOWING = 100  # time constants, over which an unstable mode grows past what floats can follow
_NEAR = 1e-6  # of the natural sizes


@dataclass(frozen=True)
class Analysis:
    problem: Problem
    system: System  # with its boundaries set apart, and its ranges perhaps narrowed to one case
    nominal: Equilibrium
    extremes: Array
    flow: Flow
    scales: Scales

    @property
    def equilibrium(self) -> EquilibriumEnclosure:
        return self.nominal.enclosure

    @property
    def states(self) -> int:
        return len(self.equilibrium.point)

    @property
    def is_harder(self) -> bool:
        """Whether its programs have several cells, or identities of a far higher degree than u."""
        if self.system.discrete or self.flow.on_graph:
            return True
        atoms = self.system.moving_atoms.values()
        return any(atom.function == functions.ABS or self.states > 2 for atom in atoms)

    @property
    def is_moving(self) -> bool:
        return bool(self.nominal.moved_by) or self.nominal.on_jump

    @property
    def refinement(self) -> list[float]:
        """How far each state of the equilibrium moved from what was typed."""
        typed = typed_point(self.system)
        return [to_float(a - b) for a, b in zip(self.equilibrium.point, typed, strict=True)]

    def within(self, ranges: Mapping[str, Interval]) -> "Analysis":
        system = self.system.within(ranges)
        extremes, flow = extreme_perturbations(system), Flow(system, self.equilibrium.point)
        return replace(self, system=system, extremes=extremes, flow=flow)

    @cached_property
    def linearisation(self) -> Linearisation:
        middles = np.array([[to_float(sum(ends) / 2)] for ends in self.system.box]).reshape(-1, 1)
        if not self.is_moving:
            return linearise(self.system, self.flow, self.extremes, self.scales.working)
        nominal = np.array([[to_float(sum(ends) / 2)] for ends in self.problem.system.box])
        at = moved_equilibrium(self.flow, nominal, middles) if self._is_off_centre else 0.0
        return linearise(self.system, self.flow, middles, self.scales.working, at)

    @property
    def _is_off_centre(self) -> bool:
        """As a case of the uncertain parameters may be, whose equilibrium is then elsewhere."""
        return list(map(sum, self.system.box)) != list(map(sum, self.problem.system.box))

    @property
    def kinds(self) -> Array:
        """States of one kind, other than 0, flip sign together in the problem's symmetries."""
        if self.is_moving and self._is_off_centre:
            return np.zeros(self.states, int)
        found = [self.scales.symmetry.kind_of_variable(i) for i in range(self.states)]
        return np.array([found.index(kind) + 1 if kind else 0 for kind in found])

    @cached_property
    def leading(self) -> list[int]:
        """The few states that make a flow more than cubic, such as a mechanism's angles."""
        system, n = self.system, self.states
        paper = self.problem.method.radius_squared is not None
        if n <= _CUBIC or system.discrete or not system.is_expanded or paper:
            return []
        kinks = {i for i, a in system.moving_atoms.items() if a.function == functions.ABS}
        within = (system.moving_atoms[i].argument for i in system.moving_atoms.keys() - kinks)
        found = {i for p in within for i in system.depends_on(p) if i < n}

        def left(chosen: set[int]) -> int:
            return max(degree(f, {*range(n), *kinks} - chosen) for f in system.dynamics)

        while left(found) > _CUBIC and len(found) < n:
            found |= {min(set(range(n)) - found, key=lambda i: left(found | {i}))}
        return sorted(found) if 2 * len(found) <= n else []

    def seed_axes(self) -> Array | None:
        """Of an ellipsoid that the linearisation keeps, with the system's symmetries and as long
        as the natural sizes. Each search for an ellipsoid starts from it.
        """
        if (axes := self.linearisation.invariant_axes()) is None:
            return None
        axes = root((self.kinds[:, None] == self.kinds) * (axes @ axes.T))
        return axes * (self.scales.working[:, None] / np.linalg.norm(axes, axis=1).max())

    def homes(self, values: Array) -> Array:
        """Where the system rests, for each column of the perturbations. It is NaN where that is not
        found.
        """
        if not self.nominal.moved_by:
            return np.zeros((self.states, values.shape[1]))
        middles = np.array([[to_float(sum(ends) / 2)] for ends in self.problem.system.box])
        return equilibria_at(self.flow, middles, values, self.scales.working)

    def slopes(self, offsets: Array, values: Array) -> Array:
        """At some of those, as (points, states, states): the Jacobian of a flow, or of a map's
        increment.
        """
        return np.nan_to_num(self.flow.jacobians(offsets, values))

    @property
    def is_stepped(self) -> bool:
        """Whether those are a map's."""
        return self.system.discrete

    def perturbations_at(self, scaled: Array) -> Array:
        """Their values, where each range is scaled to [-1, 1]."""
        ends = np.array([[to_float(end) for end in side] for side in self.system.box]).reshape(
            -1, 2, 1
        )
        return (ends[:, 0] + ends[:, 1] + (ends[:, 1] - ends[:, 0]) * scaled) / 2

    def frame(self, ellipsoid: Ellipsoid) -> Frame:
        """The ellipsoid, given in offsets, with short rationals."""
        rows = list(zip(ellipsoid.centre, ellipsoid.axes, ellipsoid.reach, strict=True))
        centre = [
            c + rounded(value, size)
            for c, (value, _, size) in zip(self.equilibrium.point, rows, strict=True)
        ]
        axes = tuple(tuple(rounded(value, size, 26) for value in row) for _, row, size in rows)
        return Frame(tuple(centre), axes)

    def offsets(self, centre: Vector | None = None) -> list[Poly]:
        return [
            v - c
            for v, c in zip(ring(self.states).gens(), centre or self.equilibrium.point, strict=True)
        ]

    def quadratic(self, axes: Array, centre: Vector | None = None) -> Poly:
        """A polynomial in x that is about 1 on the rim of an ellipsoid around `centre`."""
        inverse, offsets = np.linalg.inv(axes), self.offsets(centre)
        sizes = np.linalg.norm(inverse, axis=0)
        return squared_length(
            [
                sum(rounded(a, s, 26) * x for a, s, x in zip(row, sizes, offsets, strict=True))
                for row in inverse
            ]
        )


@dataclass(frozen=True)
class TimedAnalysis(Analysis):
    """Of a problem with `until` or `period`. Its equilibrium is only a point from which offsets are
    taken. `simulation/in_time.py` finds its scales, and where a periodic motion settles.
    """

    slowest: float = 1.0  # time constant, in the file's units
    # For columns of the perturbations: that motion's offsets at t = 0, and the slopes there of its
    # change in one period.
    orbits: Callable[[Array], tuple[Array, Array]] | None = None

    def seed_axes(self) -> Array | None:
        return None

    def homes(self, values: Array) -> Array:
        return self.orbits(values)[0] if self.orbits else np.zeros((self.states, values.shape[1]))

    def slopes(self, offsets: Array, values: Array) -> Array:
        return self.orbits(values)[1] if self.orbits else super().slopes(offsets, values)

    @property
    def is_stepped(self) -> bool:
        return self.orbits is not None or self.system.discrete

    def moved(self, origin: Array, sizes: Array, **changes: Any) -> "TimedAnalysis":
        point = tuple(rounded(c, size, 30) for c, size in zip(origin, sizes, strict=True))
        enclosure = EquilibriumEnclosure(point, (fmpq(0),) * len(point))
        nominal = Equilibrium(
            tuple(Coordinate(c, fmpq(0)) for c in point), enclosure, self.nominal.moved_by
        )
        scales, flow = replace(self.scales, working=sizes), Flow(self.system, point)
        return replace(self, nominal=nominal, flow=flow, scales=scales, **changes)


def _in_time(problem: Problem, extremes: Array) -> TimedAnalysis:
    """About the middle of its starts, and as large as those."""
    system, model, fault = problem.system, problem.reduction.model, problem.fault
    origin = np.array([to_float(bounds_of(c)[0]) for c in (fault and fault.start) or model.guess])
    sizes = np.zeros(len(origin))
    for key, required in problem.required.items():
        _require_some_state(key, required, problem)
    limits = plain_limits(problem.required["starts"]) if "starts" in problem.required else {}
    for i in (i for i in range(len(origin)) if (i, -1) in limits and (i, 1) in limits):
        low, high = to_float(limits[i, -1]), to_float(limits[i, 1])
        origin[i], sizes[i] = (low + high) / 2, (high - low) / 2
    sizes = np.where(sizes > 0, sizes, np.where(origin != 0, abs(origin), 1.0))
    enclosure = EquilibriumEnclosure((fmpq(0),) * len(origin), (fmpq(0),) * len(origin))
    nominal = Equilibrium((), enclosure, system.perturbations)
    span = bounds_of(problem.until or model.period or model.graph.number(1))[1]
    scales = Scales(sizes, sizes, Symmetry.of(system.variables))
    found = TimedAnalysis(problem, system, nominal, extremes, Flow(system, enclosure.point), scales)
    return found.moved(origin, sizes, slowest=to_float(span) / 4)


def examine(problem: Problem) -> Analysis:
    """Check what the reader cannot, such as the equilibrium. Raises InputError."""
    extremes = extreme_perturbations(problem.system)
    if not is_admissible(problem.system):
        raise no_admissible_value(problem.system)
    if problem.is_timed:
        return _in_time(problem, extremes)
    nominal = find_equilibrium(problem, extremes)
    if noise := problem.system.model.noise_in_control:
        nominal = replace(nominal, moved_by=tuple(dict.fromkeys([*nominal.moved_by, *noise])))
    equilibrium = nominal.enclosure
    system, where = (
        with_boundaries(problem.system, equilibrium),
        in_words(problem.system, equilibrium.point),
    )
    for index in broken_constraints(system, equilibrium):
        raise InputError(
            f"{system.constraints[index].place}: the equilibrium ({where}) does not strictly keep "
            f"'{system.constraints[index].text}'. Widen it, or give another equilibrium."
        )
    flow, scales = (
        Flow(system, equilibrium.point),
        natural_scales(system, equilibrium.point, extremes),
    )
    analysis = Analysis(problem, system, nominal, extremes, flow, scales)
    if flow.period is not None:
        _require_a_short_period(analysis, flow.period)
    for each in () if system.is_expanded else system.curved:
        inputs = system.at_middles(list(map(arb, equilibrium.point)))
        if not all(g.value > 0 for g in in_balls([each.slack], inputs)):
            raise InputError(
                f"{each.place}: the equilibrium ({where}) does not strictly keep '{each.text}'."
            )
    for index, boundary in enumerate(system.boundaries):
        if system.model.sampling:
            raise InputError(
                f"{boundary.place}: the equilibrium ({where}) lies on the boundary of "
                f"'{boundary.text}', which "
                "a sampled loop may not. Widen the constraint."
            )
        near = analysis.frame(
            Ellipsoid(np.zeros(len(scales.working)), np.diag(scales.working) * _NEAR)
        )
        try:
            require(Branch(system, near).keeps(index), "")
        except NotProvedError:
            raise InputError(
                f"{boundary.place}: the equilibrium ({where}) lies on the boundary of "
                f"'{boundary.text}', and "
                "it could not be proved that no trajectory crosses that boundary. Widen the "
                "constraint"
                + (", or write it with <=." if system.discrete and boundary.strict else ".")
            ) from None
    for key, required in problem.required.items():
        # A limit that reads a perturbation has been tightened to hold for all of its values.
        if not any(g.slack.inputs >> analysis.states for g in problem.reduction.required[key]):
            _require_some_state(key, required, problem)
    method = problem.method
    if method.q is not None:
        lowest = method.q(*equilibrium.point)
        if method.q.is_constant() or (method.alpha is not None and lowest >= method.alpha):
            raise problem.document.error(
                ("method", "q"),
                f"the core {{q < alpha}} must be a small set around the equilibrium, where q is "
                f"{to_float(lowest):.4g}. Centre q on the equilibrium.",
            )
    return analysis


def _require_a_short_period(analysis: Analysis, period: Period) -> None:
    middles = analysis.perturbations_at(np.zeros((1, 1)))
    slopes = analysis.flow.jacobians(np.zeros((analysis.states, 1)), middles)
    if period.is_too_long or (period.fastest > _OVERFLOWING and not (abs(slopes) < 1e50).all()):
        raise analysis.problem.document.error(
            ("controller", "period"),
            f"{period.period:g} is {period.fastest:.3g} times the loop's fastest time constant, "
            "which is too long for the plant to be followed from one sample to the next. Check "
            "its unit, or leave the fastest states out of the model.",
        )


def _require_some_state(key: str, required: System, problem: Problem) -> None:
    limits = plain_limits(required)
    for (i, side), high in limits.items():
        if side > 0 and (low := limits.get((i, -1), high)) > high:
            raise problem.document.error(
                ("require", key),
                f"no state meets these inequalities, as {required.states[i]} would be above "
                f"{to_float(low):.6g} and below {to_float(high):.6g}. Put the lower end first.",
            )
