"""`floor` and `round`, as a proof takes them: a line, and an error that may vary in any way.

floor(a) = a - 1/2 + e for an e in [-1/2, 1/2], and `round` is written with `floor`. Each e becomes
a perturbation. That only adds trajectories, and it covers either value at a tie.
"""

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from roa_cli.trusted.arithmetic.functions import FLOOR
from roa_cli.trusted.model.graph import Evaluation, Node, Op, reachable
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.model.typed import Model

_MOST_ROUNDINGS = 64


def floors_in(roots: Sequence[Node]) -> list[Node]:
    return [each for each in reachable(roots) if each.op == Op.FUNCTION and each.data == FLOOR]


def _all_floors(model: Model) -> list[Node]:
    roots = [*model.roots, *(model.sampling.roots if model.sampling else ())]
    return floors_in([*roots, *(each.slack for each in model.settles)])


def with_rounding_errors(model: Model) -> Model:
    graph, half, first = model.graph, model.graph.number(fmpq(1, 2)), model.inputs
    count = sum(each.size for each in _all_floors(model))
    if not count:
        return model
    if count > _MOST_ROUNDINGS:
        raise FormulaError(f"there are more than the limit of {_MOST_ROUNDINGS} roundings.")
    for k in range(count):
        model = model.with_perturbation(f"rounding {k + 1}", graph.number(fmpq(-1, 2)), half, False)
    errors, exact = dict[Node, Node](), list[Node]()
    for floor in _all_floors(model):
        own = [graph.input(first + len(exact) + k) for k in range(floor.size)]
        errors[floor] = graph.joined(own, floor.shape) if floor.shape else own[0]
        exact += graph.entries(graph.minus(floor, graph.minus(floor.arguments[0], half)))

    def apply(node: Node, *arguments: Node) -> Node:
        if node in errors:
            return graph.node(Op.ADD, [graph.minus(arguments[0], half), errors[node]])
        if arguments == node.arguments:
            return node
        return graph.node(node.op, arguments, node.shape, node.data, node.text, node.place)

    found = model.changed(lambda roots: Evaluation(roots).evaluate(apply))
    return replace(found, roundings=dict(zip(found.perturbations[-count:], exact, strict=True)))


def as_rounded(model: Model) -> Model:
    """For simulation: with each of those errors as it is."""
    n, names = len(model.states), model.perturbations
    exact = {n + names.index(name): error for name, error in model.roundings.items()}
    return model.changed(lambda roots: model.graph.substituted(roots, exact)) if exact else model
