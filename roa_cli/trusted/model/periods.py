"""The exact tests that one time is a multiple of another, and that formulas repeat in time."""

from collections.abc import Sequence
from contextlib import suppress

from flint import fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.model.angles import first_changed
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.expansion import expanded
from roa_cli.trusted.model.graph import Graph, Node, Op, reachable
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.model.typed import partial_nodes

_LARGEST_RATIO = 2**20


def _is_zero(formula: Node) -> bool:
    """Once it is multiplied out, over a common denominator if it is a constant."""
    with suppress(FormulaError):
        scope, (entries,) = expanded([formula], max(formula.inputs.bit_length(), 1))
        for p in entries:
            for index in reversed(range(scope.inputs, scope.inputs + len(scope.atoms))):
                if (
                    p
                    and (top := p.degrees()[index])
                    and scope.atom(index).function == functions.RECIPROCAL
                ):
                    below, inverse = scope.atom(index).argument, scope.variables[index]
                    if not scope.moving(inverse):
                        cleared = 0 * p
                        for k in range(top + 1):
                            p, rest = divmod(p, inverse)
                            cleared += rest * below ** (top - k)
                        p = cleared
            if p:
                return False
        return True
    return False


def whole_ratio(graph: Graph, above: Node, below: Node, inputs: int = 0) -> int | None:
    """The whole number k for which above = k below, if that is shown. `below` is a constant, and
    `above` may be written with so many inputs.
    """
    (at_zero,) = graph.substituted([above], dict.fromkeys(range(inputs), graph.number(0)))
    ratio = constant_value(at_zero)[0] / constant_value(below)[0]
    if not abs(ratio) < _LARGEST_RATIO:
        return None
    k = round(float(ratio))
    multiple = graph.node(Op.TIMES, [graph.number(k), below])
    return k if _is_zero(graph.minus(above, multiple)) else None


def first_not_repeating(
    graph: Graph, formulas: Sequence[Node], clock: int, period: Node
) -> int | None:
    """The position of a formula that may change when the period is added to the time.

    The argument of a sine, a cosine or a tangent may gain a multiple of pi. `angles.py` carries
    what that does through the graph.
    """
    later, gains = {clock: graph.node(Op.ADD, [graph.input(clock), period])}, {}
    pi = graph.function(functions.PI, graph.number(0))
    for node in reachable(formulas):
        if (
            node.op == Op.FUNCTION
            and node.data in ("sin", "cos", "tan")
            and node.inputs >> clock & 1
        ):
            (argument,) = node.arguments
            if any(each.inputs >> clock & 1 for each in partial_nodes([argument])):
                continue  # whose domain may change, though its value cancels
            entries = graph.entries(argument)
            pairs = zip(graph.substituted(entries, later), entries, strict=True)
            with suppress(FormulaError):
                inputs = argument.inputs.bit_length()
                found = [whole_ratio(graph, graph.minus(a, b), pi, inputs) for a, b in pairs]
                if None not in found:
                    gains[argument] = [fmpq(k, 2) for k in found]
    return first_changed(formulas, clock, gains)
