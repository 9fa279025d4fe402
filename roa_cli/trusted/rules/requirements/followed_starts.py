"""The rule for required starts that are followed, cell by cell (`rules/reach.py`).

With no time in the requirement there is one leg, which ends in the targets.

With `within`, a first leg lasts no longer than that. In the second, the inequalities of `settles`
count as constraints. Either may end in the targets, from which every trajectory keeps those
inequalities for ever, as their ranges show.

With `until`, the last leg lasts at least until then, and has no target. The inequalities of
`reaches` must all hold throughout a cell's set at one instant, which is before that time.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.polynomial import Array, exact, to_float
from roa_cli.trusted.certificate import FlowpipeCover
from roa_cli.trusted.conditions.frame import Vector
from roa_cli.trusted.conditions.local import inner_slacks
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.expansion import as_node
from roa_cli.trusted.model.graph import Node
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.system import Constraint, System
from roa_cli.trusted.model.typed import Model
from roa_cli.trusted.parts import Combination, part_of
from roa_cli.trusted.rules.requirements.inclusion import plain_limits, usable
from roa_cli.trusted.rules.requirements.targets import Targets, constant_ranges, proved_boxes

if TYPE_CHECKING:
    from roa_cli.trusted.checker import CheckCache
    from roa_cli.trusted.rules.reach import Leg, Reach

_BITS = 30  # of a leg's duration, so that steps add up to it exactly


def short_float(value: fmpq, upwards: bool) -> float:
    unit = 2.0 ** (math.frexp(to_float(value))[1] - _BITS)
    count = value / exact(unit)
    return unit * int(count.ceil() if upwards else count.floor())


def horizon(model: Model, until: Node) -> float:
    """A leg's duration, which takes in the last instant."""
    from roa_cli.trusted.conditions.loops import unit_of_time

    length = bounds_of(until)[1] / bounds_of(unit_of_time(model))[0]
    return float(length.floor() + 1) if model.discrete else short_float(length, upwards=True)


def _deadline(model: Model, within: Node) -> float:
    from roa_cli.trusted.conditions.loops import as_followed, unit_of_time

    length = bounds_of(within)[0] / bounds_of(unit_of_time(model))[1]
    if sampling := as_followed(model).sampling:  # the last sample that is not late
        # At that sample, a controller's state still has the value of the period before.
        stepped = sum(1 << i for i, step in enumerate(sampling.steps) if not step.is_number(0))
        if any(each.slack.inputs & stepped for each in model.settles):
            require(length > 0, "its deadline is 0, and 'settles' reads a state of its controller")
            return float(length.ceil() - 1)
        return float(length.floor())
    return float(length.ceil()) if model.discrete else short_float(length, upwards=False)


def _settling(model: Model) -> Model:
    """Those inequalities need not repeat with each turn of an angle, so no angle wraps."""
    if (sampling := model.sampling) is None:
        return replace(model, constraints=model.constraints + model.settles, angles=())
    constraints = sampling.constraints + model.settles
    return replace(model, sampling=replace(sampling, constraints=constraints), angles=())


def _legs(problem: Problem, is_timed: bool) -> "Leg":
    from roa_cli.trusted.rules.reach import Leg

    model, may_arrive = problem.reduction.model, problem.until is None
    end = math.inf if problem.until is None else horizon(model, problem.until)
    if not is_timed:
        return Leg(model, end, may_arrive=may_arrive)
    first = min(_deadline(model, problem.times["within"]), end)
    if model.discrete or may_arrive:
        rest = end - first
    else:  # it takes some step, even if the deadline is the horizon
        rest = short_float(exact(end) * (1 + fmpq(1, 2**_BITS)) - exact(first), upwards=True)
    last = Leg(_settling(model), max(rest, model.discrete), may_arrive=may_arrive, start=first)
    return Leg(model, first, (last,), may_arrive)


def _goals(problem: Problem) -> list[Node]:
    model, graph, until = problem.reduction.model, problem.typed.graph, problem.until
    assert until is not None and model.clock is not None
    if model.discrete and not model.sampling:
        until = graph.number(bounds_of(until)[0].floor() + fmpq(1, 2))
    slacks = [each.slack for each in problem.reduction.required["reaches"]]
    return [*slacks, graph.minus(until, graph.input(model.clock))]


def _cuts(starts: System) -> list[Constraint]:
    """The inequalities that a box does not express. Leaving any out only adds starts."""
    return [g for g in usable(starts) if not plain_limits(replace(starts, constraints=(g,)))]


def followed_set(
    problem: Problem, system: System, origin: Vector, covers: Sequence[FlowpipeCover]
) -> Combination:
    """The starts that each case's cover proves."""
    require("starts" in problem.required, "it follows starts, and none are required")
    starts, unions = problem.required["starts"], []
    for cover in covers:
        slacks = inner_slacks(starts, cover.cube, _cuts(starts))
        part = part_of(system, origin, cover.cube, (), proved_boxes(system.model, cover))
        unions.append(Combination([replace(part, closed=(*part.closed, *slacks))]))
    return Combination(unions, every=True)


def starts_reach(
    problem: Problem,
    cover: FlowpipeCover,
    targets: Targets,
    asked: Collection[str],
    cache: "CheckCache",
) -> "Reach":
    """Besides the starts themselves, it proves whichever of `within` and `reaches` are `asked`."""
    from roa_cli.trusted.rules.reach import Reach

    starts, graph = problem.required["starts"], problem.typed.graph
    cuts = [as_node(graph, g.slack, starts.atoms, starts.first_atom) for g in _cuts(starts)]
    return Reach(
        cover,
        _legs(problem, "within" in asked).cut_at(cover.stepping.calm),
        constant_ranges(targets.system),
        targets.parts,
        (lambda recorder, x: recorder.formulas(cuts, x)) if cuts else None,
        _goals(problem) if "reaches" in asked else (),
        cache.memo,
    )


def keeps_settles(model: Model, ranges: Array | None) -> bool:
    return ranges is not None and bool((ranges[0, len(model.quantities) :] > 0).all())
