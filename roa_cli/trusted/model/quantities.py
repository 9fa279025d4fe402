"""What a result's `peaks` bound: the states, and what the constraints and `settles` are about."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from roa_cli.trusted.model.angles import first_changed
from roa_cli.trusted.model.graph import Node, Op, reachable
from roa_cli.trusted.model.reduction import Reduction
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.model.typed import Model, Relation, rewritten

SLACK = "slack "  # and a number: the name of a constraint's slack, which no file can declare


def limits_of(typed: Model) -> tuple[Relation, ...]:
    """The constraints as typed. Those of a sampled loop may read the outputs that act."""
    return typed.sampling.constraints if typed.sampling else typed.constraints


def with_quantities(
    typed: Model, reduction: Reduction, definitions: Sequence[str], own: Sequence[str] | None = None
) -> Reduction:
    """A quantity that a whole turn, or a free shift, would change is left out. `own` names those
    that the problem has, for the model of its fault.
    """
    graph, model, limits = typed.graph, reduction.model, limits_of(typed)
    used = set(reachable([each.slack for each in (*limits, *typed.settles)]))
    found = {name: graph.input(i) for i, name in enumerate(typed.states)}
    for name in definitions:
        value = typed.named[plain(name)]
        if name in own if own is not None else value in used and value.inputs and not value.shape:
            found[name] = value
    shifted = sum({1 << i for _, direction in reduction.shifts for i in direction})
    shifted |= sum(1 << i for i in reduction.drifting)
    found = {name: f for name, f in found.items() if not f.inputs & shifted}
    found |= {f"{SLACK}{k}": least_of(typed, [each.slack]) for k, each in enumerate(limits)}

    values = in_kept_states(typed, reduction)
    found = dict(zip(found, graph.substituted(list(found.values()), values), strict=True))
    for name, f in list(found.items()):
        is_turned = any(first_changed([f], i) is not None for i in model.angles)
        if name not in own if own is not None else is_turned:
            del found[name]
    settles = rewritten(graph, typed.settles, values)
    return replace(reduction, model=replace(model, quantities=found, settles=settles))


def in_kept_states(typed: Model, reduction: Reduction) -> dict[int, Node]:
    """What to put in place of the typed model's inputs."""
    graph, first, kept = typed.graph, len(typed.states), len(reduction.kept)
    values = {i: graph.input(k) for k, i in enumerate(reduction.kept)}
    if kept < first:
        values |= {first + j: graph.input(kept + j) for j in range(len(typed.perturbations))}
        values |= reduction.lifted
    return values


def least_of(model: Model, slacks: Sequence[Node]) -> Node:
    """Of all their entries."""
    entries = (each for slack in slacks for each in model.graph.entries(slack))
    return reduce(lambda a, b: model.graph.node(Op.MIN, [a, b]), entries)
