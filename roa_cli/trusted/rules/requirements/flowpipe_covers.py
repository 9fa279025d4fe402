"""The rules for a fault and for a deadline: a tree of boxes, each followed in two legs.

The first leg lasts a stated time, and the second ends in a set that is already proved. Validated
steps (`trusted/taylor/step.py`) hold every trajectory of both legs, and show that it keeps their
constraints.

A fault's first leg starts from the equilibrium before it, and runs with the fault's parameters. Its
rates are multiplied by the duration, which is one more uncertain constant, so that one unit of time
stands for every duration at once. The second leg ends in the region.

A deadline's first leg starts from the required starts, and lasts no longer than the deadline. In
the second, the inequalities of `settles` count as constraints. It ends in a core that has been
proved with those constraints, so they hold for ever.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor
from typing import TYPE_CHECKING, Protocol

import numpy as np
from flint import fmpq

from roa_cli.errors import InputError, NotProvedError, require
from roa_cli.trusted import checker
from roa_cli.trusted.arithmetic import box_trees, functions, work
from roa_cli.trusted.arithmetic.box_unions import CUBE
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, exact, to_float
from roa_cli.trusted.certificate import Clearing, Deadline, FlowpipeCover
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.expansion import system_of
from roa_cli.trusted.model.graph import Node, Op
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import Model
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules.cores import core_part
from roa_cli.trusted.rules.equilibrium import prove_stated_equilibrium
from roa_cli.trusted.rules.requirements.inclusion import may_hold_starts

if TYPE_CHECKING:
    from roa_cli.trusted.conditions.integrator import Followed
    from roa_cli.trusted.statement import Statement

_DURATION = "the fault's duration"  # which no file can declare
_THIN = fmpq(1, 2**50)  # of a state's size: the width that stands for none
_WORK_A_STEP = 2e-3  # nominal seconds
_MOST_STEPS_OF_A_FAULT = 10_000  # in a map

Ranges = dict[str, Interval]


class ReachProblem(Protocol):
    """Boxes are centres and radii of the variables, both (variables, boxes)."""

    variables: int

    def matter(self, centres: Array, radii: Array) -> Array:
        """Which boxes must be proved."""

    def follow(self, centres: Array, radii: Array, steps: int) -> "Followed":
        """A box is proved if its outcome is ARRIVED."""


def bounds_of(time: Node) -> Interval:
    if time.op == Op.NUMBER:
        return time.data[0], time.data[0]
    with functions.precise():
        return functions.ends(constant_value(time)[0])


def cube_around(box: Sequence[Interval], sizes: Sequence[fmpq]) -> tuple[Frame, list[int]]:
    """A paving's frame around the box; and the states along which that is wide, which come
    first. A side that is tiny beside its state's size counts as thin.
    """
    least = [_THIN * each for each in sizes]
    wide = [i for i, (low, high) in enumerate(box) if high - low > least[i]]
    order = [*wide, *(i for i in range(len(box)) if i not in wide)]
    halves = [max((high - low) / 2, each) for (low, high), each in zip(box, least, strict=True)]
    axes = tuple(tuple(half / CUBE * int(i == j) for j in order) for i, half in enumerate(halves))
    return Frame(tuple((low + high) / 2 for low, high in box), axes), wide


def holding_starts(
    starts: System, box: Sequence[Interval], wide: Sequence[int], centres: Array, radii: Array
) -> Array:
    """Which boxes of `cube_around(box)` may hold one of the required starts."""
    found = []
    for own, halves in zip(centres.T, radii.T, strict=True):
        sides = list(box)
        for i, c, r in zip(wide, map(exact, own), map(exact, halves), strict=False):
            low, high = box[i]
            sides[i] = tuple(low + (high - low) * (1 + c + k * r) / 2 for k in (-1, 1))
        found.append(may_hold_starts(starts, sides))
    return np.array(found, bool)


def _whole_system(model: Model, ranges: Ranges) -> System:
    """With every perturbation, so that both legs have the same variables; and with no boundaries,
    so that each constraint is shown to hold strictly.
    """
    try:
        return system_of(model, every_perturbation=True).within(ranges)
    except InputError as error:  # under a fault's parameters, a constraint may never hold
        raise NotProvedError(str(error).rstrip(".")) from error


class FaultProblem:
    """Its last variable is the duration, from 0 to `span`. A map takes each whole duration
    in turn.
    """

    def __init__(
        self,
        problem: Problem,
        start: Sequence[Interval],
        span: fmpq,
        target: tuple[Ranges, Sequence[Part]],
        metric: Frame,
        decay_rate: fmpq,
    ) -> None:
        from roa_cli.trusted.conditions.integrator import ValidatedIntegrator

        assert problem.fault is not None
        during, after = problem.fault.during, problem.reduction.model
        self.span, self.needed = span, span  # the second is the longest duration that matters
        self._discrete, self._decay_rate = after.discrete, to_float(decay_rate)
        if not self._discrete:
            graph, duration = after.graph, after.graph.input(after.inputs)
            rates = tuple(graph.node(Op.TIMES, [duration, f]) for f in during.dynamics)
            during, after = (
                replace(
                    each,
                    perturbations=(*each.perturbations, _DURATION),
                    uncertain=each.uncertain | {_DURATION},
                    ranges=(*each.ranges, (graph.number(0), graph.number(span))),
                )
                for each in (replace(during, dynamics=rates), after)
            )
        (cube, wide), (ranges, parts) = cube_around(start, metric.reach()), target
        self._during = ValidatedIntegrator(
            _whole_system(during, ranges), metric, cube, len(wide), ()
        )
        self._after = ValidatedIntegrator(
            _whole_system(after, ranges), metric, cube, len(wide), parts
        )
        self.variables = self._after.variables

    def shortest(self, centres: Array, radii: Array) -> Array:
        """Each box's shortest duration, as a share of the span."""
        if self._discrete:
            return np.zeros(centres.shape[1])
        return (centres[-1] - radii[-1] + 1) / 2

    def matter(self, centres: Array, radii: Array) -> Array:
        shares = self.shortest(centres, radii)
        return np.array([not k or exact(k) * self.span < self.needed for k in shares], bool)

    def follow(self, centres: Array, radii: Array, steps: int) -> "Followed":
        during, after, sets = self._during, self._after, self._during.sets(centres, radii)
        onwards = after.options(self._decay_rate, steps)
        if not self._discrete:
            first = during.options(self._decay_rate * to_float(self.span), steps, until=1.0)
            return after.continued(during.follow(sets, first, during.target()), onwards)
        require(self.needed <= _MOST_STEPS_OF_A_FAULT, "its fault lasts too many steps")
        found = after.follow(sets, onwards, after.target())
        for _ in range(int(self.needed.floor())):
            faulted = during.follow(
                sets, during.options(self._decay_rate, steps, until=1.0), during.target()
            )
            found, sets = found.and_also(after.continued(faulted, onwards)), faulted.sets
        return found


def settling(problem: Problem) -> Problem:
    """The problem with the inequalities of `settles` among its constraints.

    Those need not repeat with each turn of an angle, so its angles do not wrap.
    """
    model = problem.reduction.model
    if (sampling := model.sampling) is not None:
        sampling = replace(sampling, constraints=sampling.constraints + sampling.settles)
    constraints = model.constraints + problem.reduction.required["settles"]
    model = replace(model, constraints=constraints, sampling=sampling, angles=())
    return replace(
        problem, reduction=replace(problem.reduction, model=model), required={}, times={}
    )


class DeadlineProblem:
    def __init__(
        self,
        problem: Problem,
        starts: Sequence[Interval],
        target: tuple[Ranges, Sequence[Part]],
        metric: Frame,
        decay_rate: fmpq,
    ) -> None:
        from roa_cli.trusted.conditions.integrator import ValidatedIntegrator

        model, self._decay_rate = problem.reduction.model, to_float(decay_rate)
        self._starts, self._box = problem.required["starts"], starts
        (cube, self._wide), (ranges, parts) = cube_around(starts, metric.reach()), target
        self._before, self._after = (
            ValidatedIntegrator(_whole_system(each, ranges), metric, cube, len(self._wide), parts)
            for each in (model, settling(problem).reduction.model)
        )
        self.variables, time = self._after.variables, bounds_of(problem.times["within"])[0]
        if model.sampling:  # the last sample that is not late
            self._until = float(floor(time / bounds_of(model.sampling.period)[1]))
        elif model.discrete:
            self._until = float(ceil(time))
        else:
            self._until = to_float(time) * (1 - 2.0**-50)

    def matter(self, centres: Array, radii: Array) -> Array:
        return holding_starts(self._starts, self._box, self._wide, centres, radii)

    def follow(self, centres: Array, radii: Array, steps: int) -> "Followed":
        before, after = self._before, self._after
        first = before.options(self._decay_rate, steps, self._until)
        found = before.follow(before.sets(centres, radii), first, before.target())
        return after.continued(found, after.options(self._decay_rate, steps))


def _check(reach: ReachProblem, cover: FlowpipeCover) -> None:
    from roa_cli.trusted.taylor.flowpipe import ARRIVED

    def test(centres: Array, radii: Array) -> tuple[Array, Array]:
        passed, axes = ~reach.matter(centres, radii), np.zeros(centres.shape[1], int)
        if len(rows := np.flatnonzero(~passed)):
            found = reach.follow(centres[:, rows], radii[:, rows], cover.steps)
            passed[rows] = found.outcomes == ARRIVED
            require(
                bool(passed.all()) or reach.variables > 0, "it is not proved to reach a proved set"
            )
            axes[rows] = np.nan_to_num(found.scores).argmax(axis=1) if reach.variables else 0
        return passed, axes

    require(1e-100 < to_float(cover.decay_rate) < 1e100, "its decay rate is not positive")
    with work.limited(work.LEAST + _WORK_A_STEP * len(cover.tree) * cover.steps):
        require(
            box_trees.holds_after_halving(test, cover.tree, reach.variables),
            "one of its boxes is not proved to reach a proved set",
        )


def targets_of(statement: "Statement") -> list[tuple[Ranges, list[Part]]]:
    """The region's sets, for each case. An ellipsoid serves them all. A product of groups' regions
    does not serve.

    No trajectory is proved to keep an invariant boundary outside those sets, so there may be none.
    """
    require(not statement.system.boundaries, "its equilibrium lies on the boundary of a constraint")
    region = statement.region
    shared = list(region.members[-1].parts()) if statement.certificate.ellipsoid else []
    unions = zip(region.cases, region.of_cases.members, strict=True)
    found = [(dict(case.ranges), [*own.parts(), *shared]) for case, own in unions]
    return found or [({}, shared)]


def before_the_fault(statement: "Statement", proof: Clearing) -> list[Interval]:
    """A box that holds the state at which the system rests."""
    fault = statement.problem.fault
    assert fault is not None
    if fault.before is None:
        return statement.settled
    if not proof.start and fault.before.dynamics == statement.problem.reduction.model.dynamics:
        # Only the typed point differs, and it may lead to the problem's own equilibrium.
        own = statement.certificate.equilibrium
        pairs = zip(own, statement.equilibrium.point, strict=True)
        proof = replace(proof, start=tuple(replace(each, value=c) for each, c in pairs))
    require(len(proof.start) == len(fault.before.states), "it lacks the equilibrium before it")
    return prove_stated_equilibrium(system_of(fault.before), proof.start, at_middles=False).box


def check_clearing(statement: "Statement", proof: Clearing) -> None:
    problem, fault, targets = statement.problem, statement.problem.fault, targets_of(statement)
    needed = bounds_of(problem.times["clears"])[1]
    require(fault is not None and not fault.objection, "it is not known to start where it should")
    require(proof.span > 0 and proof.span >= needed, "its proof is for a shorter fault")
    require(len(proof.covers) == len(targets), "it needs a proof for each case")
    with checker.allowance():
        start = before_the_fault(statement, proof)
    for target, cover in zip(targets, proof.covers, strict=True):
        with checker.allowance():
            reach = FaultProblem(problem, start, proof.span, target, cover.metric, cover.decay_rate)
        reach.needed = needed
        _check(reach, cover)


def check_deadline(statement: "Statement", proof: Deadline) -> None:
    """For a statement whose required starts are proved to lie in their box."""
    problem, equilibrium, starts = (
        statement.problem,
        statement.equilibrium,
        statement.certificate.starts,
    )
    assert starts is not None
    with checker.allowance():
        system = settling(problem).system
        require(
            system.perturbations == problem.system.perturbations
            and checker.cover(system, proof.cases),
            "its cases leave out values of the uncertain parameters",
        )
    require(len(proof.covers) == len(proof.cases), "it needs a proof for each case")
    for case, cover in zip(proof.cases, proof.covers, strict=True):
        narrowed = system.within(case.ranges)
        require(case.core.proof is not None, "its core is only assumed")
        require(case.core.is_moving or not statement.certificate.is_moving, "its equilibrium moves")
        checker.check_core(narrowed, equilibrium, case.core)
        with checker.allowance():
            parts = list(filter(None, [core_part(narrowed, equilibrium, case.core)]))
            reach = DeadlineProblem(
                problem, starts.box, (dict(case.ranges), parts), cover.metric, cover.decay_rate
            )
        _check(reach, cover)
