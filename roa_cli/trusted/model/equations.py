"""Equations that are affine in the derivatives, M(x) x' = b(x), solved for x' by Cramer's rule."""

import math
from collections.abc import Collection, Sequence
from functools import cache, reduce
from itertools import pairwise
from typing import TypeAlias

from flint import fmpq, fmpq_mat

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.model.graph import Graph, Node, Op, entrywise, reachable
from roa_cli.trusted.model.tokens import PRIMES, FormulaError, plain, tokenize

# An affine formula: its coefficient of each unknown input, and under REST what holds none.
Row: TypeAlias = dict[int, Node]
REST = -1
_MOST_EXPANDED = 200  # rows of a determinant that is not a number


def differentiated(text: str, declared: Collection[str]) -> list[str]:
    """The names whose derivatives an equation holds, as x' or dx/dt, in order."""
    tokens, found = tokenize(plain(text)), []
    for i, (token, after) in enumerate(pairwise(tokens)):
        if token.kind == "name" and after.text in PRIMES:
            found.append(token.text)
        elif (
            token.kind == "name"
            and token.text[:1] == "d"
            and [each.text for each in tokens[i + 1 : i + 3]] == ["/", "dt"]
            and token.text[1:]
            and token.text not in declared
        ):
            found.append(token.text[1:])
    return found


def affine_rows(graph: Graph, formula: Node, unknowns: range) -> list[Row]:
    """One for each of the formula's entries."""
    mask = (1 << unknowns.stop) - (1 << unknowns.start)

    def plus(a: Row, b: Row) -> Row:
        both = {j: graph.simplified(Op.ADD, [a[j], b[j]]) for j in a.keys() & b.keys()}
        return a | b | both

    def times(a: Row, b: Row) -> Row:
        factor, other = (a, b) if a.keys() <= {REST} else (b, a)
        if not factor.keys() <= {REST}:
            raise FormulaError("a derivative may only be multiplied by formulas that hold none.")
        return {
            j: graph.simplified(Op.TIMES, [k, v]) for k in factor.values() for j, v in other.items()
        }

    def rows_of(node: Node) -> list[Row]:
        return known.get(node) or [{REST: each} for each in graph.entries(node)]

    known: dict[Node, list[Row]] = {}
    for node in (each for each in reachable([formula]) if each.inputs & mask):
        parts = list(map(rows_of, node.arguments))
        if node.op == Op.INPUT:
            known[node] = [{node.data: graph.number(1)}]
        elif node.op == Op.GATHER:
            flat = [row for part in parts for row in part]
            known[node] = [flat[k] for k in node.data]
        elif node.op == Op.PRODUCT:
            _, inner, columns = node.data
            known[node] = [
                reduce(plus, map(times, parts[0][i : i + inner], parts[1][j::columns]))
                for i in range(0, len(parts[0]), inner)
                for j in range(columns)
            ]
        elif node.op in (Op.ADD, Op.TIMES):
            known[node] = entrywise(plus if node.op == Op.ADD else times, *parts)
        elif node.op == Op.NEGATE:
            known[node] = [
                {j: graph.node(Op.NEGATE, [v]) for j, v in row.items()} for row in parts[0]
            ]
        elif node.op == Op.POWER:
            known[node] = [
                reduce(times, [row] * node.data, {REST: graph.number(1)}) for row in parts[0]
            ]
        else:
            raise FormulaError("a derivative cannot stand within a function or divisor.")
    return [{j: v for j, v in row.items() if not v.is_number(0)} for row in rows_of(formula)]


def solved(graph: Graph, rows: Sequence[Row], text: str, place: str) -> dict[int, Node]:
    """The unknowns that make each row 0, block by block. Each is divided by the determinant."""
    found: dict[int, Node] = {}
    left, zero = list(rows), graph.number(0)
    while left:
        block, columns = [], left[0].keys() - {REST}
        while linked := [row for row in left if columns & row.keys()]:
            left = [row for row in left if not columns & row.keys()]
            block += linked
            columns = columns.union(*linked) - {REST}
        if len(block) != len(columns) or not block:
            raise FormulaError(f"{len(block)} of them hold the same {len(columns)} derivatives.")
        ordered = []  # stored proofs rest on the sign that this order gives the determinant
        for j in sorted(columns):
            ordered.append(block.pop(next((k for k, row in enumerate(block) if j in row), 0)))
        matrix = [[row.get(j, zero) for j in sorted(columns)] for row in ordered]
        right = [graph.node(Op.NEGATE, [row.get(REST, zero)]) for row in ordered]
        found.update(zip(sorted(columns), solution(graph, matrix, right, text, place), strict=True))
    return found


def solution(
    graph: Graph, matrix: list[list[Node]], right: list[Node], text: str, place: str
) -> list[Node]:
    """x with matrix x = right."""
    singular = FormulaError(f"{text} does not exist, as the matrix is singular.")
    if all(entry.op == Op.NUMBER for row in matrix for entry in row):
        numbers = fmpq_mat([[entry.data[0] for entry in row] for row in matrix])
        if not numbers.det():
            raise singular
        inverse, n = numbers.inv().entries(), len(right)
        if n == 1:
            return [graph.simplified(Op.TIMES, [graph.number(inverse[0]), right[0]])]
        arguments = graph.numbers(inverse, (n, n)), graph.joined(right)
        return graph.entries(graph.node(Op.PRODUCT, arguments, (n,), (n, n, 1)))
    if len(matrix) > _MOST_EXPANDED:
        raise FormulaError(f"{text} has more than the limit of {_MOST_EXPANDED} rows.")
    below = _determinant(graph, matrix)
    if below.is_number(0):
        raise singular
    found, entries = [], [each for row, b in zip(matrix, right, strict=True) for each in (*row, b)]
    for j in range(len(right)):
        replaced = [[*row[:j], b, *row[j + 1 :]] for row, b in zip(matrix, right, strict=True)]
        found.append(
            graph.node(Op.SOLVED, [_determinant(graph, replaced), below], (), None, text, place)
        )
        graph.systems.setdefault(found[-1], (j, lambda: entries))
    return found


def eliminated(graph: Graph, roots: Sequence[Node], order: int) -> list[Node]:
    """The roots with Gauss's elimination in place of Cramer's rule: from the first row if `order`
    is 1, and from the last if it is -1. Taylor models may follow either far more closely.

    The determinant is the product of the pivots. So wherever the new formulas have a value, the old
    ones have the same.
    """
    known: dict[tuple[Node, ...], list[Node]] = {}
    values = {}
    for node in (
        each for each in reachable(roots) if each.op == Op.SOLVED and each in graph.systems
    ):
        j, entries = graph.systems[node]
        if (own := tuple(entries())) not in known:
            n = math.isqrt(len(own))
            rows = [[*own[k : k + n][::order], own[k + n]] for k in range(0, len(own), n + 1)]
            known[own] = _by_elimination(graph, rows[::order])[::order]
        values[node] = known[own][j]
    return graph.substituted(roots, values) if values else list(roots)


def _by_elimination(graph: Graph, rows: list[list[Node]]) -> list[Node]:
    """x, from the rows of [M b]. It has a value only where each entry and each quotient has."""

    def less(a: Node, factor: Node, b: Node) -> Node:
        product = graph.simplified(Op.TIMES, [factor, b])
        return graph.simplified(Op.ADD, [a, graph.node(Op.NEGATE, [product])])

    n, needed = len(rows), [each for row in rows for each in row]
    for i in range(n):
        needed.append(inverse := graph.function(functions.RECIPROCAL, rows[i][i]))
        rows[i] = [graph.simplified(Op.TIMES, [each, inverse]) for each in rows[i]]
        for k in range(i + 1, n):
            rows[k] = [less(a, rows[k][i], b) for a, b in zip(rows[k], rows[i], strict=True)]
    x = [row[n] for row in rows]
    for i in reversed(range(n)):
        for j in range(i + 1, n):
            x[i] = less(x[i], rows[i][j], x[j])
    zeros = graph.numbers([fmpq(0)] * len(needed), (len(needed),))
    nothing = graph.node(Op.PRODUCT, [zeros, graph.joined(needed)], (), (1, len(needed), 1))
    return [graph.node(Op.ADD, [each, nothing]) for each in x]


def _determinant(graph: Graph, matrix: list[list[Node]]) -> Node:
    """By Laplace's expansion along the rows, which divides by nothing."""

    @cache
    def minor(columns: tuple[int, ...]) -> Node:
        total = graph.number(not columns)
        for k, j in enumerate(columns):
            if not (entry := matrix[-len(columns)][j]).is_number(0):
                term = graph.simplified(Op.TIMES, [entry, minor(columns[:k] + columns[k + 1 :])])
                signed = graph.node(Op.NEGATE, [term]) if k % 2 else term
                total = graph.simplified(Op.ADD, [total, signed])
        return total

    return minor(tuple(range(len(matrix))))


def own_unknowns(rows: Sequence[Row]) -> list[int]:
    """The unknown that a reader would take each row to be about: its first that is still free."""
    own: dict[int, int] = {}
    for k in sorted(range(len(rows)), key=lambda k: len(rows[k].keys() - {REST}) > 1):
        if free := rows[k].keys() - {REST, *own.values()}:
            own[k] = min(free)
    left = iter(sorted(set().union(*rows) - {REST, *own.values()}))
    return [own[k] if k in own else next(left) for k in range(len(rows))]
