"""Recognising neural networks in the graph, however they were typed."""

from collections.abc import Sequence

from roa_cli.model.graph import Node, Op, reachable
from roa_cli.model.typed import Model

_ACTIVATIONS = (Op.FUNCTION, Op.MAX, Op.SAT)


def hidden_layers(roots: Sequence[Node]) -> set[Node]:
    """Activations that stand between two matrix products, and are wider than what they read."""
    layers = [
        node
        for node in reachable(roots)
        if node.op == Op.PRODUCT and node.arguments[1].inputs and node.arguments[1].size > 1
    ]
    return {
        each
        for layer in layers
        for each in reachable(layer.arguments[1:])
        if each.op in _ACTIVATIONS
        and each.inputs.bit_count() < each.size
        and any(inner.op == Op.PRODUCT and inner.inputs for inner in reachable(each.arguments))
    }


def signals(model: Model) -> list[Node]:
    """What the dynamics read of their networks: each last layer, or else the last function of it
    alone, such as a saturation. Stored surrogates depend on this choice and its order.
    """
    neurons, outputs, found = hidden_layers(model.dynamics), set[Node](), set[Node]()
    for node in reachable(model.dynamics):
        read = {each for each in node.arguments if each.inputs}
        if node in neurons or not read or not all(a in neurons or a in outputs for a in read):
            continue
        (neurons if read & neurons and node.op != Op.PRODUCT else outputs).add(node)
        if node in outputs and (read & neurons or node.op in (*_ACTIVATIONS, Op.MIN)):
            found.add(node)
    return [node for node in reachable(model.dynamics, found.__contains__) if node in found]
