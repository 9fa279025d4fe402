"""A declared network: binary weights, and steps in the formulas' language from `x` to its
output.
"""

import math
from collections.abc import Callable

from roa_cli.trusted.arithmetic.polynomial import exact
from roa_cli.trusted.model.arrays import described
from roa_cli.trusted.model.document import Document, Key
from roa_cli.trusted.model.formula import Names, Parser
from roa_cli.trusted.model.graph import Graph, Node
from roa_cli.trusted.model.tokens import FormulaError

MOST_WEIGHTS, MOST_STEPS = 250_000, 256
INPUT = "x"


def read_network(document: Document, key: Key, graph: Graph) -> Callable[[Node, str], Node]:
    """A weight is the 64-bit float nearest its digits. A matrix is a list of rows."""
    document.mapping(key, ("inputs", "weights", "steps"))
    weights, left = {}, MOST_WEIGHTS
    for name, entry in document.mapping((*key, "weights")).items():
        rows = [document.text(row).split() for row in document.items((*key, "weights", name))]
        if (left := left - sum(map(len, rows))) < 0:
            raise document.error(key, f"more than the limit of {MOST_WEIGHTS} weights.")
        try:
            values = [exact(float(word)) for row in rows for word in row]
            shape = (len(rows), len(rows[0])) if isinstance(entry, list) else (len(values),)
            if not values or math.prod(shape) != len(values) or len(set(map(len, rows))) > 1:
                raise ValueError("its rows differ in length")
            weights[name] = graph.numbers(values, shape)
        except (ValueError, OverflowError, IndexError) as error:
            raise document.error(
                (*key, "weights", name), f"expected finite numbers: {error}"
            ) from error
    steps = {
        name: document.text((*key, "steps", name)) for name in document.mapping((*key, "steps"))
    }
    inputs = document.text((*key, "inputs"))
    if not 0 < len(steps) <= MOST_STEPS:
        raise document.error(key, f"expected 1 to {MOST_STEPS} steps.")

    def call(argument: Node, text: str) -> Node:
        if str(argument.size) != inputs or argument.size not in (argument.shape or (1,)):
            raise FormulaError(
                f"'{key[-1]}' takes a vector of {inputs}, and '{text}' gives it "
                f"{described(argument)}."
            )
        names = Names(graph, {**weights, INPUT: graph.joined([argument])}, scales_arrays=True)
        for name, step in steps.items():
            names.values[name] = output = Parser(step, names, document.place(key)).value()
        return graph.joined([output], () if output.size == 1 else None)

    return call
