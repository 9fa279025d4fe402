"""The formulas of a problem as one graph of operations, as they were typed.

The graph is the meaning of the problem. A formula has a value where each of its operations has
one, even an operation whose result cancels; only `where` ignores the branch that it does not take.
An array is one node, so a neural network stays a few matrix products. Floats, intervals, balls and
polynomials are each an arithmetic in which `evaluate` runs through the same nodes.
"""

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import count
from math import prod
from typing import Any

from flint import fmpq, fmpq_mat

from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.model.tokens import FormulaError

MOST_ENTRIES = 3_000_000  # in all the nodes of one graph, where a node counts as ten more
MOST_BITS = 8192
LARGEST = fmpq(10) ** 120  # so that its square is still a float
_MOST_SHARED = 4096  # entries; a larger array is not compared with the others
_ENTRY_PRICE = 5e-7  # nominal seconds
_numbers = count()


class Op(StrEnum):
    """Those from ADD on act entry by entry, and a single entry goes with any array."""

    NUMBER = "number"  # data: the rationals, by rows
    INPUT = "input"  # data: the position among the states and then the perturbations
    GATHER = "gather"  # data: positions in the arguments' entries, laid end to end
    PRODUCT = "@"  # data: the rows, the inner size and the columns
    ADD = "+"
    NEGATE = "-"
    TIMES = "*"
    POWER = "^"  # data: a whole number, 0 or more
    FUNCTION = "function"  # data: its name in `trusted/arithmetic/functions.py`
    MAX = "max"
    MIN = "min"
    SAT = "sat"  # max(low, min(x, high)), of (x, low, high)
    # Of (s, p, q): p where s > 0, and q where s < 0. The data say which is typed for s = 0: 1 for
    # p, -1 for q and 0 for their mean; or, for a chain with both < and <=, which links are strict.
    WHERE = "where"
    TABLE = "interp"  # data: a Table of many points. A short one is written with MAX instead.
    SOLVED = "solved"  # a / b, for a derivative by Cramer's rule. Polynomials cancel their factors.


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    op: Op
    arguments: tuple["Node", ...]
    shape: tuple[int, ...]  # empty for a scalar
    data: Any
    text: str  # as the user wrote it, and where; for messages
    place: str
    inputs: int  # a bit for each input that it is computed from
    size: int
    number: int = field(default_factory=_numbers.__next__)  # above those of its arguments
    memo: dict[str, Any] = field(default_factory=dict)  # a constant's value, by arithmetic

    def is_number(self, value: int) -> bool:
        return self.op == Op.NUMBER and all(each == value for each in self.data)


def reachable(roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """The roots and all that they are computed from, in the order in which they were typed."""
    found = set(waiting := list(roots))
    while waiting:
        if not (stop and stop(waiting[-1])):
            new = set(waiting.pop().arguments) - found
            found |= new
            waiting += new
        else:
            waiting.pop()
    return sorted(found, key=operator.attrgetter("number"))


class Evaluation:
    """Some roots, ready to be evaluated many times."""

    def __init__(self, roots: Sequence[Node], memo: str | None = None) -> None:
        """With `memo`, constants are evaluated once, and kept under that name."""
        self.roots, self._memo = list(roots), memo
        self.nodes = reachable(roots, lambda node: memo in node.memo)
        uses = Counter(a for node in self.nodes if memo not in node.memo for a in node.arguments)
        self._uses = uses + Counter(self.roots)

    def evaluate(self, apply: Callable[..., Any]) -> list[Any]:
        """`apply(node, *its arguments' values)` gives a node's value in some arithmetic."""
        values, left, memo = {}, dict(self._uses), self._memo
        for node in self.nodes:
            if memo in node.memo:
                values[node] = node.memo[memo]
                continue
            values[node] = apply(node, *map(values.__getitem__, node.arguments))
            if memo and not node.inputs:
                node.memo[memo] = values[node]
            for argument in node.arguments:
                left[argument] -= 1
                if not left[argument]:
                    del values[argument]
        return [values[root] for root in self.roots]


def entrywise(operation: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
    size = max(map(len, arguments))
    return list(map(operation, *(list(each) * (size // len(each)) for each in arguments)))


class Graph:
    """Makes nodes. Equal ones are one node, and operations on rationals are done at once."""

    def __init__(self, rewrites: bool = True) -> None:
        """Unless it `rewrites` them, limiters and long tables stay as typed, for the archive."""
        self.rewrites = rewrites
        self._known: dict[tuple[Any, ...], Node] = {}
        self._entries = 0
        # For a SOLVED node that is entry j of x, where M x = b: j, and what gives [M b] by rows.
        self.systems: dict[Node, tuple[int, Callable[[], Sequence[Node]]]] = {}

    def node(
        self,
        op: Op,
        arguments: Sequence[Node],
        shape: tuple[int, ...] | None = None,
        data: Any = None,
        text: str = "",
        place: str = "",
    ) -> Node:
        if shape is None:
            shape = max(arguments, key=operator.attrgetter("size")).shape
        size, arguments = prod(shape), tuple(arguments)
        self._entries += size + 10
        work.spend(_ENTRY_PRICE * (size + 10))
        if self._entries > MOST_ENTRIES:
            raise FormulaError(f"the formulas are past the limit of {MOST_ENTRIES} entries.")
        if arguments and all(each.op == Op.NUMBER for each in arguments):
            values = _folded(op, data, [each.data for each in arguments])
            if values is not None and None not in values:
                return self.numbers(values, shape)
        inputs = 1 << data if op == Op.INPUT else 0
        for each in arguments:
            inputs |= each.inputs
        same = tuple((v.p, v.q) for v in data[:_MOST_SHARED]) if op == Op.NUMBER else data
        if (key := (op, arguments, shape, same)) not in self._known or size > _MOST_SHARED:
            self._known[key] = Node(op, arguments, shape, data, text, place, inputs, size)
        return self._known[key]

    def numbers(self, values: Sequence[fmpq], shape: tuple[int, ...]) -> Node:
        for value in values:
            require_within_limits(value)
        return self.node(Op.NUMBER, (), shape, tuple(values))

    def number(self, value: fmpq | int) -> Node:
        return self.numbers([fmpq(value)], ())

    def input(self, position: int) -> Node:
        return self.node(Op.INPUT, (), (), position)

    def function(self, name: str, argument: Node, text: str = "", place: str = "") -> Node:
        return self.node(Op.FUNCTION, [argument], None, name, text, place)

    def joined(self, parts: Sequence[Node], shape: tuple[int, ...] | None = None) -> Node:
        size = sum(part.size for part in parts)
        return self.node(Op.GATHER, parts, (size,) if shape is None else shape, range(size))

    def entries(self, node: Node) -> list[Node]:
        """As scalars. Those that were put into an array come out as they went in."""
        if not node.shape:
            return [node]
        if node.op == Op.NUMBER:
            return list(map(self.number, node.data))
        if node.op == Op.GATHER:
            parts = [each for part in node.arguments for each in self.entries(part)]
            return [parts[k] for k in node.data]
        return [self.node(Op.GATHER, [node], (), range(k, k + 1)) for k in range(node.size)]

    def minus(self, left: Node, right: Node) -> Node:
        return self.node(Op.ADD, [left, self.node(Op.NEGATE, [right])])

    def simplified(self, op: Op, arguments: Sequence[Node], like: Node | None = None) -> Node:
        """A node, less what cancels plainly. It has the same value, and perhaps a larger domain."""
        found = self.node(
            op, arguments, *(like.shape, like.data, like.text, like.place) if like else ()
        )
        zero = op in (Op.TIMES, Op.PRODUCT) and any(each.is_number(0) for each in arguments)
        for a, b in (arguments, arguments[::-1]) if op in (Op.ADD, Op.TIMES) else ():
            if b.is_number(op == Op.TIMES) and a.shape == found.shape:
                return a
            zero |= op == Op.ADD and b.op == Op.NEGATE and b.arguments[0] is a
        return self.numbers([fmpq(0)] * found.size, found.shape) if zero else found

    def substituted(
        self, roots: Sequence[Node], values: Mapping[Any, Node], simplify: bool = False
    ) -> list[Node]:
        """The roots with other formulas in place of some nodes, or of inputs by their positions."""

        def apply(node: Node, *arguments: Node) -> Node:
            if node in values:
                return values[node]
            if node.op == Op.INPUT:
                return values.get(node.data, node)
            if node.op == Op.NUMBER:  # as this graph's own, so that equal results are one node
                return node if node.size > _MOST_SHARED else self.numbers(node.data, node.shape)
            if simplify:
                found = self.simplified(node.op, arguments, node)
            else:
                found = self.node(node.op, arguments, node.shape, node.data, node.text, node.place)
            if node in self.systems and all(isinstance(each, int) for each in values):
                (j, entries), given = self.systems[node], dict(values)
                self.systems.setdefault(
                    found, (j, lambda: self.substituted(entries(), given, simplify))
                )
            return found

        return Evaluation(roots).evaluate(apply)


def require_within_limits(value: fmpq) -> None:
    if (bits := value.height_bits()) > MOST_BITS:
        raise FormulaError(f"a number is past the limit of {MOST_BITS} bits.")
    if bits > 390 and not 1 / LARGEST <= abs(value) <= LARGEST:
        raise FormulaError("a coefficient is past the limits of 1e-120 and 1e120.")


def _folded(op: Op, data: Any, values: list[Sequence[fmpq]]) -> list[Any] | None:
    """The entries of an operation on rationals. None stands for what is not rational."""
    if op == Op.GATHER:
        flat = values[0] if len(values) == 1 else [v for each in values for v in each]
        return [flat[k] for k in data]
    if op == Op.PRODUCT:
        work.spend(_ENTRY_PRICE * prod(data))
        return (fmpq_mat(*data[:2], values[0]) * fmpq_mat(*data[1:], values[1])).entries()
    operations: dict[Op, Callable[..., Any]] = {
        Op.ADD: operator.add,
        Op.NEGATE: operator.neg,
        Op.TIMES: operator.mul,
        Op.POWER: lambda a: a**data,
        Op.FUNCTION: lambda a: functions.rational_value(data, a),
        Op.TABLE: lambda x: data.at(x),
        Op.MAX: max,
        Op.MIN: min,
        Op.SAT: lambda x, low, high: max(low, min(x, high)),
        Op.WHERE: lambda s, p, q: p if s > 0 else q if s < 0 else None,
        Op.SOLVED: lambda a, b: a / b if b else None,
    }
    return entrywise(operations[op], *values)
