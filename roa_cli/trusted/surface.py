"""From a point in all the typed states to the kept states, in which the region is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from flint import fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array, exact, to_float
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.graph import Node, Op
from roa_cli.trusted.model.problem import Problem

TOLERANCE = 1e-6  # of the summed sizes of an equality's terms
ROUNDING_ERROR = 8 * float(
    np.finfo(float).eps
)  # of the same, in a shifted state, for each of its terms


class Holding(Protocol):
    """A set in the kept states, such as a `Region`."""

    def contains(
        self,
        points: Array,
        exactly: Callable[[int], Sequence[fmpq]] | None = None,
        radius: Array | float = 0.0,
    ) -> Array: ...


@dataclass(frozen=True)
class Surface:
    problem: Problem

    @cached_property
    def terms(self) -> list[list[Node]]:
        """Of each equality. Their sum is 0 at a start."""
        graph, found = self.problem.typed.graph, []
        for equality in self.problem.reduction.equalities:
            waiting, own = [(equality, False)], []
            while waiting:
                node, negated = waiting.pop()
                if node.op in (Op.ADD, Op.NEGATE):
                    waiting += [(a, negated ^ (node.op == Op.NEGATE)) for a in node.arguments]
                else:
                    own.append(graph.node(Op.NEGATE, [node]) if negated else node)
            found.append(own)
        return found

    @cached_property
    def middles(self) -> list[float]:
        """Of the perturbations, which an algebraic equation may hold."""
        return [
            sum(float(constant_value(end)[0]) for end in ends) / 2
            for ends in self.problem.typed.ranges
        ]

    @cached_property
    def rows(self) -> list[dict[int, fmpq]]:
        """Each kept state as a sum of typed ones, and under -1 a constant."""
        reduction, guess = self.problem.reduction, self.problem.typed.guess
        rows = {i: {i: fmpq(1)} for i in range(len(guess))}
        for state, direction in reduction.shifts:
            typed = guess[state]
            start = (
                typed.data[0]
                if typed.op == Op.NUMBER
                else functions.middle(constant_value(typed)[0])
            )
            step = rows[state] | {-1: rows[state].get(-1, 0) - start}
            for i in direction.keys() - {state}:
                rows[i] = rows[i] | {
                    j: rows[i].get(j, 0) - direction[i] * k for j, k in step.items()
                }
        return [rows[i] for i in reduction.kept]

    @np.errstate(all="ignore")
    def contains(
        self, region: Holding, points: Array, exactly: Callable[[int], Sequence[fmpq]] | None = None
    ) -> Array:
        """False off the surface; else the answer for the point on it with these kept states."""
        reduction = self.problem.reduction
        if not (reduction.lifted or reduction.equalities):
            return region.contains(points, exactly)
        inputs = np.vstack([points.T, *(np.full(len(points), d) for d in self.middles)])
        near = np.asarray(np.isfinite(points).all(axis=1))
        near &= (InFloats(list(reduction.branches.values()))(inputs) > 0).all(axis=0)
        for values in (InFloats(each)(inputs) for each in self.terms):
            size = abs(values).sum(axis=0)
            near &= (abs(values.sum(axis=0)) <= TOLERANCE * size) & np.isfinite(size)
        chosen = np.flatnonzero(near)
        padded = np.hstack([points[chosen], np.ones((len(chosen), 1))])
        parts = [padded[:, list(row)] * list(map(to_float, row.values())) for row in self.rows]

        def kept_exactly(k: int) -> list[fmpq]:
            x = [*(exactly(chosen[k]) if exactly else map(exact, points[chosen[k]])), 1]
            return [sum(weight * x[j] for j, weight in row.items()) for row in self.rows]

        radius = np.array(
            [ROUNDING_ERROR * each.shape[1] * abs(each).sum(axis=1) for each in parts]
        ).T
        near[chosen] = region.contains(
            np.array([each.sum(axis=1) for each in parts]).T, kept_exactly, radius
        )
        return near
