"""Recognising neural networks in the graph, however they were typed."""

from collections.abc import Sequence

from roa_cli.trusted.model.graph import Node, Op, reachable

ACTIVATIONS = (Op.FUNCTION, Op.MAX, Op.SAT)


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
        if each.op in ACTIVATIONS
        and each.inputs.bit_count() < each.size
        and any(inner.op == Op.PRODUCT and inner.inputs for inner in reachable(each.arguments))
    }
