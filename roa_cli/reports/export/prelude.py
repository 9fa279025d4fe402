"""Straight-line code that takes the typed states x to k: the kept ones, and then their doubts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.graph import Evaluation, Node, Op
from roa_cli.trusted.surface import TOLERANCE, Surface

_STRICTER = 0.999  # than `Surface.contains`, so that no rounding of a library's can matter


@dataclass(frozen=True)
class Syntax:
    entry: str
    first: int  # the index of an array's first entry
    let: str
    store: str
    unless: str
    choice: str
    library: str
    absolute: str


C = Syntax(
    "{}[{}]",
    0,
    "const double {} = {};",
    "{} = {};",
    "if (!({})) return 0;",
    "({0} > 0 ? {1} : {2})",
    "",
    "fabs",
)
PYTHON = Syntax(
    "{}[{}]",
    0,
    "{} = {}",
    "{} = {}",
    "if not {}: return None",
    "({1} if {0} > 0 else {2})",
    "math.",
    "abs",
)
MATLAB = Syntax(
    "{}({})",
    1,
    "{} = {};",
    "{} = {};",
    "if ~(isreal(values) && {}), k = []; return, end",
    "roa_choice({0}, {1}, {2})",
    "",
    "abs",
)


class Prelude:
    def __init__(self, surface: Surface, syntax: Syntax, centre: Sequence[float]) -> None:
        """`centre` is the equilibrium, in the kept states."""
        self._surface, self._syntax, self.lines = surface, syntax, list[str]()
        for i in range(len(surface.problem.states)):  # one that is not kept must be a number too
            if i not in surface.problem.reduction.kept:
                self._require([x := self._entry("x", i)], f"{self._sizes([x])} < 1e308")
        for branch in surface.problem.reduction.branches.values():
            self._require(values := self._values([branch]), f"{values[0]} > 0")
        for terms in map(self._values, surface.terms):
            allowed = f"{TOLERANCE * _STRICTER!r} * ({self._sizes(terms)})"
            self._require(terms, f"{self._sizes([' + '.join(terms)])} <= {allowed}")
            self._require(terms, f"{self._sizes(terms)} < 1e300")
        for i, row in enumerate(surface.rows):
            terms = [
                f"({to_float(weight)!r})"
                if j < 0
                else f"({to_float(weight)!r}) * " * (weight != 1) + self._entry("x", j)
                for j, weight in row.items()
            ]
            if i in surface.problem.reduction.model.angles:  # to the turn nearest the equilibrium
                turns = f"({' + '.join(terms)} - ({centre[i]!r})) / {math.tau!r} + 0.5"
                terms.append(self._named(f"-{math.tau!r} * {syntax.library}floor({turns})"))
            self.lines.append(syntax.store.format(self._entry("k", i), " + ".join(terms)))
            if len(terms) > 1:  # as ROUNDING_ERROR times this in `Surface.contains`
                radius = f"{len(terms)}.0 * ({self._sizes(terms)})"
                self.lines.append(
                    syntax.store.format(self._entry("k", len(surface.rows) + i), radius)
                )

    def _entry(self, array: str, index: int) -> str:
        return self._syntax.entry.format(array, index + self._syntax.first)

    def _sizes(self, terms: Sequence[str]) -> str:
        return " + ".join(f"{self._syntax.absolute}({each})" for each in terms)

    def _require(self, values: Sequence[str], condition: str) -> None:
        self.lines.append(
            self._syntax.unless.replace("values", f"[{', '.join(values)}]").format(condition)
        )

    def _values(self, roots: Sequence[Node]) -> list[str]:
        found = [text for (text,) in Evaluation(roots).evaluate(self._entries)]
        return list(map(self._named, found))

    def _named(self, text: str) -> str:
        self.lines.append(self._syntax.let.format(name := f"t{len(self.lines)}", text))
        return name

    def _entries(self, node: Node, *arguments: list[str]) -> list[str]:
        """A long formula gets a name, so that no text grows without bound."""
        states = len(self._surface.problem.states)
        if not node.inputs:
            return [f"({float(each)!r})" for each in constant_value(node)]
        if node.op == Op.INPUT:
            i = node.data
            return [
                self._entry("x", i) if i < states else f"({self._surface.middles[i - states]!r})"
            ]
        if node.op == Op.GATHER:
            flat = [each for argument in arguments for each in argument]
            return [flat[k] for k in node.data]
        if node.op == Op.PRODUCT:
            (left, right), (_, inner, columns) = arguments, node.data
            found = [
                " + ".join(map("{} * {}".format, left[i : i + inner], right[j::columns]))
                for i in range(0, len(left), inner)
                for j in range(columns)
            ]
        else:
            found = [
                self._scalar(node, *(a[k % len(a)] for a in arguments)) for k in range(node.size)
            ]
        return [
            f"({text})" if len(text) < 200 or node.size > 1 else self._named(text) for text in found
        ]

    def _scalar(self, node: Node, a: str, b: str = "", c: str = "") -> str:
        choice = self._syntax.choice.format
        match node.op, node.data:
            case Op.NEGATE, _:
                return f"-{a}"
            case Op.POWER, power:
                return " * ".join([a] * power) or "1.0"
            case Op.MAX, _:
                return choice(f"{a} - {b}", a, b)
            case Op.MIN, _:
                return choice(f"{a} - {b}", b, a)
            case Op.SAT, _:
                return choice(f"{b} - {(lower := choice(f'{a} - {c}', c, a))}", b, lower)
            case Op.TABLE, table:
                total, x = f"({to_float(table.ys[0])!r})", self._named(a)
                for knot, (before, after) in zip(table.xs, pairwise(table.slopes), strict=True):
                    past = f"({x} - ({to_float(knot)!r}))"
                    bend = f"({to_float(after - before)!r}) * {choice(past, past, '0.0')}"
                    total = self._named(f"{total} + {bend}")
                return total
            case Op.WHERE, tie:
                typed = {1: b, -1: c}.get(tie, f"({b} + {c}) / 2.0")
                return choice(a, b, choice(f"-{a}", c, typed))
            case Op.FUNCTION, functions.RECIPROCAL:
                return f"1.0 / {a}"
            case Op.FUNCTION, functions.ABS:
                return self._sizes([a])
            case Op.FUNCTION, functions.SIGN:
                return choice(a, "1.0", "-1.0")
            case Op.FUNCTION, name:
                return f"{self._syntax.library}{name}({a})"
        return f"{a} {'/' if node.op == Op.SOLVED else node.op} {b}"
