"""The rule for a fault, which is followed cell by cell (`rules/reach.py`).

In a flow, the fault's duration is one more uncertain constant. The first leg runs with the fault's
parameters, and with its rates multiplied by that duration, so that one unit of time stands for
every duration at once. The second ends in the targets; or, with `until`, lasts that long.

A map takes each whole duration in turn. So does a sampled loop, whose fault may begin and end at
any time within a period. Through each of those two periods, every formula may switch at will
between its two values, which covers any one switch.

The first leg starts from a box around the state at which the system rests. If uncertain parameters
move that, `moving_equilibrium.py` gives a box that moves with them, and some steps of Newton's
method narrow it. The equilibrium is a fixed point of those steps, so it stays within their sets.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted import checker
from roa_cli.trusted.arithmetic.cell_trees import UNPROVED, Cells
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, exact, rounded, to_float
from roa_cli.trusted.certificate import Clearing, FlowpipeCover
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.conditions.loops import box_of
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.expansion import system_of
from roa_cli.trusted.model.graph import Node, Op
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.typed import Model
from roa_cli.trusted.rules.cores.convergence import rests
from roa_cli.trusted.rules.equilibrium import prove_stated_equilibrium
from roa_cli.trusted.rules.moving_equilibrium import MovingEquilibrium
from roa_cli.trusted.rules.reach import Leg, Reach, hull
from roa_cli.trusted.rules.requirements.followed_starts import horizon
from roa_cli.trusted.rules.requirements.targets import Targets, constant_ranges, require_within

if TYPE_CHECKING:
    from roa_cli.trusted.statement import Statement

# Names that no file can declare.
_DURATION, _BEGUN, _ENDED = "the fault's duration", "the fault's beginning", "the fault's end"
_MOST_STEPS = 10_000  # of a fault in a map or a sampled loop
_NEWTON_STEPS = 6


@dataclass(frozen=True)
class Rest:
    """Where the fault finds the system: within the box, after some steps of each of the maps."""

    box: Sequence[Interval]
    maps: tuple[tuple[Sequence[Node], int], ...] = ()  # the increments of each, and its steps


def rest_of(statement: "Statement", proof: Clearing, sizes: Sequence[fmpq]) -> Rest:
    problem, fault = statement.problem, statement.problem.fault
    assert fault is not None
    if fault.start is not None:
        return Rest(list(map(bounds_of, fault.start)))
    model, start = fault.before or problem.reduction.model, proof.start
    if not (start or problem.is_timed) and model.dynamics == problem.reduction.model.dynamics:
        if fault.before is None:
            return Rest(statement.settled)
        # Only the typed point differs, and it may lead to the problem's own equilibrium.
        pairs = zip(statement.certificate.equilibrium, statement.equilibrium.point, strict=True)
        start = tuple(replace(each, value=c) for each, c in pairs)
    require(len(start) == len(model.states), "it lacks the equilibrium before it")
    system = system_of(model)
    require(not model.noise_in_control, "its controller reads a perturbation before it")
    nominal = prove_stated_equilibrium(system, start, proof.is_moving)
    if not proof.is_moving:
        return Rest(nominal.box)
    require(rests(system), "the system does not rest before it")
    return _moving_rest(model, nominal, sizes)


def _moving_rest(model: Model, nominal: EquilibriumEnclosure, sizes: Sequence[fmpq]) -> Rest:
    """For the whole ranges of the constants, so that it is on the branch of the nominal one."""
    n, graph, constants = len(model.states), model.graph, model.constants
    frame = Frame(
        nominal.point, tuple(tuple(s * (i == j) for j in range(n)) for i, s in enumerate(sizes))
    )
    test = MovingEquilibrium(model, frame, {}, constants)
    inputs = [n + model.perturbations.index(name) for name in constants]
    points = np.zeros((1, model.inputs, len(test.table.classes)))
    points[0, inputs, 1 + np.arange(len(inputs))] = 1
    field, slopes = (np.nan_to_num(each[0], posinf=0) for each in test.models(points, np.zeros(1)))
    gain = np.linalg.pinv(slopes[..., 0]).astype(np.float32).astype(float)
    moves = (-gain @ field[:, 1 : 1 + len(inputs)]).astype(np.float32)
    points[0, :n, 1 : 1 + len(inputs)] = moves
    distances = test.distances(points)[0]
    halves = [exact(v) * s for v, s in zip(np.nan_to_num(distances), sizes, strict=True)]
    require(
        all(half > r for half, r in zip(halves, nominal.radius, strict=True)),
        "the equilibrium before it is not proved to be one point for each value of the constants",
    )

    def combination(weights: Sequence[fmpq], formulas: Sequence[Node]) -> Node:
        row = graph.numbers(weights, (len(weights),))
        return graph.node(Op.PRODUCT, [row, graph.joined(formulas)], (), (1, len(weights), 1))

    box = box_of(model, {})
    ends = [box[i - n] for i in inputs]
    offsets = [
        graph.minus(graph.input(i), graph.number(sum(e) / 2))
        for i, e in zip(inputs, ends, strict=True)
    ]
    shift, newton = [], []
    for size, own, row in zip(sizes, moves.tolist(), gain.tolist(), strict=True):
        weights = (2 * size * exact(k) / (b - a) for k, (a, b) in zip(own, ends, strict=True))
        shift.append(combination(list(weights), offsets))
        weights = (-size * exact(k) / s for k, s in zip(row, sizes, strict=True))
        newton.append(
            combination([rounded(k, bits=24) for k in map(to_float, weights)], model.dynamics)
        )
    sides = [(c - half, c + half) for c, half in zip(nominal.point, halves, strict=True)]
    return Rest(sides, ((shift, 1), (newton, _NEWTON_STEPS)))


def _as_map(model: Model, increments: Sequence[Node]) -> Model:
    """With the model's inputs, and no constraint."""
    zeros = (model.graph.number(0),) * len(increments)
    own = model.sampling and replace(
        model.sampling, steps=tuple(increments), rates=zeros, constraints=(), defined=()
    )
    bare = replace(model, constraints=(), parts=(), definitions=(), angles=(), sampling=own)
    return replace(bare, discrete=True, dynamics=tuple(increments))


def _switching(one: Model, other: Model, switch: str) -> Model:
    """Each formula is that of either model, and the constraints are those of both."""
    graph, first, second = one.graph, one.sampling, other.sampling
    assert first is not None and second is not None
    sign = graph.input(len(one.states) + one.perturbations.index(switch))

    def either(own: Sequence[Node], others: Sequence[Node]) -> tuple[Node, ...]:
        pairs = zip(own, others, strict=True)
        return tuple(a if a is b else graph.node(Op.WHERE, [sign, a, b], data=1) for a, b in pairs)

    sampling = replace(
        first,
        outputs=either(first.outputs, second.outputs),
        steps=either(first.steps, second.steps),
        rates=either(first.rates, second.rates),
        constraints=first.constraints + second.constraints,
        defined=first.defined + second.defined,
    )
    quantities = either(list(one.quantities.values()), list(other.quantities.values()))
    ranges = zip(box_of(one, {}), box_of(other, {}), one.ranges, other.ranges, strict=True)
    return replace(
        one,
        sampling=sampling,
        constraints=(),
        definitions=(),
        quantities=dict(zip(one.quantities, quantities, strict=True)),
        ranges=tuple(
            own if own == others else (graph.number(min(a[0], b[0])), graph.number(max(a[1], b[1])))
            for a, b, own, others in ranges
        ),
    )


def _flow_legs(problem: Problem, span: fmpq) -> tuple[Leg, Model]:
    """And a model with the inputs that all the legs have."""
    assert problem.fault is not None
    graph, models = problem.typed.graph, (problem.fault.during, problem.reduction.model)
    during, after = (
        m.with_perturbation(_DURATION, graph.number(0), graph.number(span), True) for m in models
    )
    duration = graph.input(during.inputs - 1)
    if (clock := during.clock) is not None:
        scaled, later = (
            graph.node(op, [duration, graph.input(clock)]) for op in (Op.TIMES, Op.ADD)
        )
        during = during.changed(lambda roots: graph.substituted(roots, {clock: scaled}))
        after = after.changed(lambda roots: graph.substituted(roots, {clock: later}))
    rates = tuple(graph.node(Op.TIMES, [duration, f]) for f in during.dynamics)
    last = _last_leg(problem, after)
    return Leg(replace(during, dynamics=rates), 1.0, (last,), speed=to_float(span)), after


def _last_leg(problem: Problem, after: Model, start: int = 0) -> Leg:
    if problem.until is None:
        return Leg(after, may_arrive=True)
    return Leg(after, max(horizon(after, problem.until) - start, 1 if start else 0), start=start)


def _stepped_legs(problem: Problem, duration: fmpq) -> tuple[Leg, Model]:
    assert problem.fault is not None
    during, after, graph = problem.fault.during, problem.reduction.model, problem.typed.graph
    if (sampling := after.sampling) is None:
        require((count := int(duration.floor())) <= _MOST_STEPS, "its fault lasts too many steps")
        then: tuple[Leg, ...] = ()
        for k in range(count, 0, -1):
            then = (Leg(during, 1.0, (*then, _last_leg(problem, after, k)), start=k - 1),)
        return Leg(after, 0.0, (*then, _last_leg(problem, after))), after
    count = int((duration / bounds_of(sampling.period)[0]).ceil())
    require(count <= _MOST_STEPS, "its fault lasts too many periods")
    models = [problem.fault.before or after, during, after]
    for name in (_BEGUN, _ENDED):
        ends = graph.number(-1), graph.number(1)
        before, during, after = models = [m.with_perturbation(name, *ends, False) for m in models]
    ending, last = _switching(during, after, _ENDED), _last_leg(problem, after)
    ends_now = Leg(ending, 1.0, (last,))
    then = (ends_now,) * bool(count)
    for _ in range(count - 1):
        then = (Leg(during, 1.0, then), ends_now)
    return Leg(_switching(before, ending, _BEGUN), 1.0, (*then, last)), after


def fault_reach(
    problem: Problem,
    cover: FlowpipeCover,
    targets: Targets,
    rest: Rest,
    span: fmpq,
    cache: checker.CheckCache,
) -> Reach:
    """For every duration up to `span`. In a flow, that is the last of the cube's variables."""
    require_within(rest.box, cover.cube)
    first, model = (_stepped_legs if problem.typed.discrete else _flow_legs)(problem, span)
    for increments, steps in reversed(rest.maps):
        first = Leg(_as_map(model, increments), float(steps), (first,), is_watched=False)
    return Reach(cover, first, constant_ranges(targets.system), targets.parts, memo=cache.memo)


def shortest(reach: Reach, cells: Cells) -> Array:
    """Each cell's shortest duration, as a share of the span."""
    if _DURATION not in reach.constants:
        return np.zeros(len(cells))
    return (cells.low[reach.cube.variables - 1] + 1) / 2


def check_clearing(statement: "Statement", proof: Clearing, cache: checker.CheckCache) -> Array:
    """Returns the ranges of `Model.watched`, until the trajectories arrive."""
    problem, fault, found = statement.problem, statement.problem.fault, []
    needed = bounds_of(problem.times["clears"])[1]
    require(fault is not None and not fault.objection, "it is not known to start where it should")
    require(not statement.system.boundaries, "its equilibrium lies on the boundary of a constraint")
    require(proof.span > 0 and proof.span >= needed, "its proof is for a shorter fault")
    for cover, targets in zip(proof.covers, Targets.of_each(statement, proof.covers), strict=True):
        with checker.allowance():
            rest = rest_of(statement, proof, cover.stepping.metric.reach())
            reach = fault_reach(problem, cover, targets, rest, proof.span, cache)

        def matters(cells: Cells, reach: Reach = reach) -> Array:
            shares = map(exact, shortest(reach, cells))
            return np.array([not k or k * proof.span < needed for k in shares], bool)

        for cells, marks in reach.cube.levels(cover.tree):
            require(not matters(cells[marks == UNPROVED]).any(), "it leaves a cell out")
        found.append(reach.check(cover.tree, matters))
    return hull(found)
