"""Format 4's rules for a fault and a deadline: a tree of boxes, each followed in two legs.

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

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, floor
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from flint import fmpq

from roa_cli.errors import InputError, NotProvedError, require
from roa_cli.trusted import checker
from roa_cli.trusted.arithmetic import box_trees, work
from roa_cli.trusted.arithmetic.bernstein import on_box
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, exact, to_float
from roa_cli.trusted.certificate import MOST_STEPS, Answer, Case, Coordinate
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.loops import loop_of_system
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.certificate_json import MOST_CASES, Decoder, coordinates
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.expansion import system_of
from roa_cli.trusted.model.graph import Op
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import Model
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules.cores import core_part
from roa_cli.trusted.rules.equilibrium import prove_stated_equilibrium
from roa_cli.trusted.rules.requirements import inclusion
from roa_cli.trusted.rules.requirements.targets import cube_around, targets_of
from roa_cli.trusted.rules.witness import within

if TYPE_CHECKING:
    from roa_cli.trusted.conditions.integrator import Followed, ValidatedIntegrator
    from roa_cli.trusted.statement import Statement

_DURATION = "the fault's duration"  # which no file can declare
_WORK_A_STEP = 2e-3  # nominal seconds
_MOST_STEPS_OF_A_FAULT = 10_000  # in a map

Ranges = dict[str, Interval]


@dataclass(frozen=True)
class FlowpipeCover:
    tree: str
    metric: Frame
    decay_rate: fmpq
    steps: int


@dataclass(frozen=True)
class Clearing:
    start: tuple[Coordinate, ...]  # the equilibrium before the fault, unless that is the problem's
    span: fmpq  # the durations that the trees cover
    covers: tuple[FlowpipeCover, ...]  # one a case


@dataclass(frozen=True)
class Deadline:
    """Cores that keep to `settles`, and how the required starts reach them."""

    cases: tuple[Case, ...]
    covers: tuple[FlowpipeCover, ...]


def decode(decoder: Decoder, node: Entry, states: int) -> tuple[Clearing | None, Deadline | None]:
    def covers(own: Entry) -> tuple[FlowpipeCover, ...]:
        return tuple(
            FlowpipeCover(
                each["tree"].text(box_trees.MOST_BOXES),
                fields.frame(each["metric"], states),
                each["pace"].rational(),
                each["steps"].whole(1, MOST_STEPS),
            )
            for each in own["journeys"].items(most=MOST_CASES)
        )

    def clearing(own: Entry) -> Clearing:
        start = coordinates(own["start"].optional_items(states))
        return Clearing(start, own["span"].rational(), covers(own))

    def deadline(own: Entry) -> Deadline:
        return Deadline(tuple(decoder.cases(own["cases"])), covers(own))

    return node["clearing"].optional(clearing), node["deadline"].optional(deadline)


def check_times(statement: "Statement") -> None:
    clearing, deadline = statement.certificate.archived or (None, None)
    if statement.requirements.get("clears") == Answer.PROVED:
        with within("its fault"):
            if clearing is None:
                raise NotProvedError("it has no proof")
            check_clearing(statement, clearing)
    if statement.requirements.get("within") == Answer.PROVED:
        with within("its deadline"):
            if deadline is None or statement.requirements["starts"] != Answer.PROVED:
                raise NotProvedError("it has no proof")
            check_deadline(statement, deadline)


def _integrator(
    system: System, metric: Frame, cube: Frame, wide: int, parts: Sequence[Part]
) -> "ValidatedIntegrator":
    from roa_cli.trusted.conditions.integrator import ValidatedIntegrator

    return ValidatedIntegrator(loop_of_system(system, metric, cube), metric, cube, wide, parts)


def _continued(own: "ValidatedIntegrator", earlier: "Followed", options: Any) -> "Followed":
    """Follow on, into the proved sets, those that came to the end of an earlier leg's time."""
    from roa_cli.trusted.taylor.flowpipe import ON_TIME

    rows, found = np.flatnonzero(earlier.outcomes == ON_TIME), copy.deepcopy(earlier)
    if len(rows):
        later = own.follow(found.sets.chosen(rows), options)
        found.outcomes[rows], found.scores[rows] = later.outcomes, later.scores
    return found


def _both(one: "Followed", other: "Followed") -> "Followed":
    """Arrived only where both have."""
    from roa_cli.trusted.taylor.flowpipe import ARRIVED

    outcomes = np.where(one.outcomes == ARRIVED, other.outcomes, one.outcomes)
    return replace(other, outcomes=outcomes, scores=one.scores + other.scores)


class ReachProblem(Protocol):
    """Boxes are centres and radii of the variables, both (variables, boxes)."""

    variables: int

    def matter(self, centres: Array, radii: Array) -> Array:
        """Which boxes must be proved."""

    def follow(self, centres: Array, radii: Array, steps: int) -> "Followed":
        """A box is proved if its outcome is ARRIVED."""


def may_hold_starts(starts: System, box: Sequence[Interval]) -> bool:
    sides = dict(enumerate(box)) | inclusion.constants_of(starts)
    broken = (on_box(-each.slack, sides).ends[0] for each in inclusion.usable(starts))
    pairs = zip(broken, inclusion.usable(starts), strict=True)
    return not any(low > 0 or (each.strict and low == 0) for low, each in pairs)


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
        self._during = _integrator(_whole_system(during, ranges), metric, cube, len(wide), ())
        self._after = _integrator(_whole_system(after, ranges), metric, cube, len(wide), parts)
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
            return _continued(after, during.follow(sets, first, during.target()), onwards)
        require(self.needed <= _MOST_STEPS_OF_A_FAULT, "its fault lasts too many steps")
        found = after.follow(sets, onwards, after.target())
        for _ in range(int(self.needed.floor())):
            faulted = during.follow(
                sets, during.options(self._decay_rate, steps, until=1.0), during.target()
            )
            found, sets = _both(found, _continued(after, faulted, onwards)), faulted.sets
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
        model, self._decay_rate = problem.reduction.model, to_float(decay_rate)
        self._starts, self._box = problem.required["starts"], starts
        (cube, self._wide), (ranges, parts) = cube_around(starts, metric.reach()), target
        self._before, self._after = (
            _integrator(_whole_system(each, ranges), metric, cube, len(self._wide), parts)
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
        return _continued(after, found, after.options(self._decay_rate, steps))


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
