"""The functions of the language, each written in the graph's few operations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

from flint import fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.interpolation import Table
from roa_cli.trusted.model.arrays import common_shape, described, matrix_product
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.equations import solution
from roa_cli.trusted.model.graph import LARGEST, Graph, Node, Op
from roa_cli.trusted.model.limiters import limited
from roa_cli.trusted.model.tokens import FormulaError

HIGHEST_EXPONENT = 64
_MOST_KINKS = 24  # of a table that sums of squares may follow, with a cell for each
# The names of each function's arguments; None for two or more.
ARGUMENTS: dict[str, tuple[str, ...] | None] = {
    **dict.fromkeys(functions.NAMED, ("x",)),
    **dict.fromkeys(("min", "max")),
    **dict.fromkeys(("sat", "clip"), ("x", "low", "high")),
    **dict.fromkeys(("relu", "sigmoid", "sign", "round", "floor"), ("x",)),
    "where": ("a < b", "p", "q"),
    "atan2": ("y", "x"),
    "interp": ("x", "xs", "ys"),
    "inv": ("M",),
}


@dataclass(frozen=True)
class Calls:
    """Makes the nodes of one call, which was typed as `text` at `place`."""

    graph: Graph
    text: str
    place: str

    def __call__(self, name: str, arguments: Sequence[Node], tie: Any = 0) -> Node:
        """`tie` is the data of a `where`."""
        expected, graph = ARGUMENTS.get(name, ("x",)), self.graph
        if expected is None and len(arguments) < 2:
            raise FormulaError(f"'{name}' takes two arguments or more: {name}(x, 0).")
        if expected is not None and len(arguments) != len(expected):
            count = ("one argument", "two arguments", "three arguments")[len(expected) - 1]
            hint = " Write decimals with a point." * (len(arguments) > len(expected))
            raise FormulaError(f"'{name}' takes {count}: {name}({', '.join(expected)}).{hint}")
        if expected is None:
            return reduce(partial(self._extreme, Op(name)), arguments)
        written: dict[str, Callable[..., Node]] = {
            "sat": self._sat,
            "clip": self._sat,
            "relu": lambda x: self.node(Op.MAX, x, graph.number(0)),
            "sigmoid": self._sigmoid,
            "sign": lambda x: self._where(x, graph.number(1), graph.number(-1), 0),
            "where": lambda slack, p, q: self._where(slack, p, q, tie),
            "floor": self._floor,
            "round": lambda x: self._floor(self.node(Op.ADD, x, graph.number(fmpq(1, 2)))),
            "atan2": self._atan2,
            "interp": self._interp,
            "inv": self._inverse,
        }
        return written[name](*arguments) if name in written else self.function(name, *arguments)

    @functions.precise()
    def _floor(self, x: Node) -> Node:
        if x.inputs or x.op == Op.NUMBER:
            return self.function(functions.FLOOR, x)
        values = [each.floor().unique_fmpz() for each in constant_value(x)]
        if None in values:
            raise FormulaError(f"'{self.text}' lies too near a jump to be decided.")
        return self.graph.numbers(list(map(fmpq, values)), x.shape)

    def node(self, op: Op, *arguments: Node, data: Any = None) -> Node:
        return self.graph.node(op, arguments, common_shape(arguments), data, self.text, self.place)

    @functions.precise()
    def function(self, name: str, argument: Node) -> Node:
        found = self.graph.function(name, argument, self.text, self.place)
        for value in constant_value(found) if found.op != Op.NUMBER and not found.inputs else ():
            if not value.is_finite() and name in functions.PARTIAL:
                why = "divides by zero" if name == functions.RECIPROCAL else "is undefined"
                raise FormulaError(f"'{self.text}' {why}.")
            size = abs(value)
            if not size < LARGEST or (size < 1 / LARGEST and (size > 0 or name == "exp")):
                raise FormulaError(f"'{self.text}' is past the limits of 1e-120 and 1e120.")
        return found

    def power(self, base: Node, exponent: Node) -> Node:
        """A power that is no multiple of a half is exp(exponent log(base))."""
        if exponent.size > 1:
            shape = common_shape([base, exponent])
            bases = self.graph.entries(base) * (exponent.size // base.size)
            return self.graph.joined(
                list(map(self.power, bases, self.graph.entries(exponent))), shape
            )
        if exponent.op != Op.NUMBER or (power := exponent.data[0]).q > 2:
            return self.function("exp", self.node(Op.TIMES, exponent, self.function("log", base)))
        if power.q == 2:
            base = self.function("sqrt", base)
        if power < 0:
            base = self.function(functions.RECIPROCAL, base)
        if abs(power.p) > (most := HIGHEST_EXPONENT * (1 + (base.op == Op.NUMBER))):
            raise FormulaError(f"the exponent in '{self.text}' is past the limit of {most}.")
        return self.node(Op.POWER, base, data=abs(int(power.p)))

    def _over(self, above: Node, below: Node) -> Node:
        return self.node(Op.TIMES, above, self.function(functions.RECIPROCAL, below))

    def _extreme(self, op: Op, a: Node, b: Node) -> Node:
        return (self.graph.rewrites and limited(self.graph, op, a, b)) or self.node(op, a, b)

    def _sat(self, x: Node, low: Node, high: Node) -> Node:
        found, width = self.node(Op.SAT, x, low, high), self.graph.minus(high, low)
        if not width.inputs and any(each < 0 for each in constant_value(width)):
            raise FormulaError(f"the range in '{self.text}' is empty. Put its lower end first.")
        if self.graph.rewrites and not width.inputs:
            if (inner := limited(self.graph, Op.MIN, x, high)) is not None:
                return self.node(Op.MAX, inner, low)
            if (inner := limited(self.graph, Op.MAX, x, low)) is not None:
                return self.node(Op.MIN, inner, high)
        return found

    def _where(self, slack: Node, p: Node, q: Node, tie: Any) -> Node:
        if not slack.inputs and not all(abs(each) > 0 for each in constant_value(slack)):
            raise FormulaError(f"'{self.text}' lies on its jump for every state. Write its value.")
        return self.node(Op.WHERE, slack, p, q, data=tie)

    def _sigmoid(self, x: Node) -> Node:
        """(1 + tanh(x / 2)) / 2, which overflows nowhere."""
        half = self.graph.number(fmpq(1, 2))
        tanh = self.function("tanh", self.node(Op.TIMES, half, x))
        return self.node(Op.ADD, half, self.node(Op.TIMES, half, tanh))

    def _atan2(self, y: Node, x: Node) -> Node:
        """2 atan(y / (r + x)), for r the radius. Its divisor is 0 just on the cut."""
        squares = (self.node(Op.POWER, each, data=2) for each in (x, y))
        radius = self.function("sqrt", self.node(Op.ADD, *squares))
        half = self.function("atan", self._over(y, self.node(Op.ADD, radius, x)))
        return self.node(Op.TIMES, self.graph.number(2), half)

    def _interp(self, x: Node, xs: Node, ys: Node) -> Node:
        """ys[0] + the sum over k of (the change of slope at xs[k]) max(x - xs[k], 0)."""
        graph, count = self.graph, xs.size
        if count < 2 or ys.size != count or count not in xs.shape or count not in ys.shape:
            raise FormulaError(
                f"'{self.text}' needs two vectors of one length, two or more, and has "
                f"{described(xs)} and {described(ys)}."
            )

        def steps(v: Node) -> Node:
            ends = (range(k, k + v.size - 1) for k in (1, 0))
            return graph.minus(*(graph.node(Op.GATHER, [v], (len(at),), at) for at in ends))

        if xs.inputs or not all(each > 0 for each in constant_value(steps(xs))):
            raise FormulaError(f"in '{self.text}', xs must be constants that rise strictly.")
        if graph.rewrites and count > _MOST_KINKS and xs.op == ys.op == Op.NUMBER:
            return self.node(Op.TABLE, x, data=Table(xs.data, ys.data))
        zero, knots = graph.number(0), graph.joined([xs])
        bends = steps(graph.joined([zero, self._over(steps(ys), steps(xs)), zero]))
        found = []
        for each in graph.entries(x):
            beyond = self.node(Op.MAX, graph.minus(each, knots), zero)
            found.append(
                self.node(Op.ADD, graph.entries(ys)[0], matrix_product(graph, bends, beyond))
            )
        return graph.joined(found, x.shape) if x.shape else found[0]

    def _inverse(self, matrix: Node) -> Node:
        graph, n = self.graph, (matrix.shape or (1,))[0]
        if matrix.size != n * n:
            raise FormulaError(f"'inv' needs a square matrix, and this is {described(matrix)}.")
        entries = graph.entries(matrix)
        rows = [entries[i * n : (i + 1) * n] for i in range(n)]
        columns = [
            solution(
                graph, rows, [graph.number(i == j) for i in range(n)], f"'{self.text}'", self.place
            )
            for j in range(n)
        ]
        return graph.joined([each[i] for i in range(n) for each in columns], matrix.shape)
