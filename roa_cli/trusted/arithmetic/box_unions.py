"""Unions of closed boxes, as trees of halvings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from flint import fmpq

from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, exact

OPEN, WHOLE = -1, -2  # in place of an axis: a box that is left out, and one that is held
CUBE = fmpq(1, 4)  # the half side of a paving in its frame, so that it lies in the frame's ball
NEVER = np.iinfo(np.int32).max  # the layer of a paving's box that is not proved
_VISIT_PRICE = 4e-6  # nominal seconds


class Cells(Protocol):
    def holds(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Which boxes, both (n, boxes), lie within it; and which may meet it."""

    def holds_exactly(self, box: Sequence[Interval]) -> tuple[bool, bool]:
        """The same for one box."""

    def as_tree(self) -> "Tree": ...


@dataclass(frozen=True, eq=False)
class Tree:
    """Node 0 is the cube |z_i| <= half. Node k is OPEN or WHOLE; or else it is cut where the
    coordinate axes[k] is middles[k], into the node children[k] and, above that, the next.
    """

    half: float
    axes: Array
    middles: Array
    children: Array

    @staticmethod
    def merged(half: float, axes: Array, middles: Array, children: Array) -> "Tree":
        """With each node that is all held, or all left out, as one box."""
        axes, levels = axes.copy(), [np.zeros(1, int)]
        while len(inner := levels[-1][axes[levels[-1]] >= 0]):
            levels[-1] = inner
            levels.append(np.append(children[inner], children[inner] + 1))
        for inner in reversed(levels[:-1]):
            lower, upper = axes[children[inner]], axes[children[inner] + 1]
            axes[inner] = np.where((lower == upper) & (lower < 0), lower, axes[inner])
        nodes, kept = np.zeros(1, int), []
        while len(nodes):
            kept.append(nodes)
            nodes = (children[nodes[axes[nodes] >= 0], None] + np.arange(2)).ravel()
        order = np.concatenate(kept)
        return Tree(half, axes[order], middles[order], 2 * np.cumsum(axes[order] >= 0) - 1)

    def as_tree(self) -> "Tree":
        return self

    def holds(self, low: Array, high: Array) -> tuple[Array, Array]:
        covered = np.asarray(((low >= -self.half) & (high <= self.half)).all(axis=0))
        rows = np.flatnonzero(((high >= -self.half) & (low <= self.half)).all(axis=0))
        met, nodes = np.zeros(len(covered), bool), np.zeros(len(rows), int)
        while len(rows):
            axes = self.axes[nodes]
            covered[rows[axes == OPEN]], met[rows[axes == WHOLE]] = False, True
            going = (axes >= 0) & (covered | ~met)[rows]
            rows, nodes, axes = rows[going], nodes[going], axes[going]
            below = low[axes, rows] <= self.middles[nodes]
            above = high[axes, rows] >= self.middles[nodes]
            rows = np.append(rows[below], rows[above])
            nodes = np.append(self.children[nodes[below]], self.children[nodes[above]] + 1)
        return covered, met

    def holds_exactly(self, box: Sequence[Interval]) -> tuple[bool, bool]:
        half, met = exact(self.half), False

        def covers(node: int) -> bool:
            nonlocal met
            work.spend(_VISIT_PRICE)
            if (axis := int(self.axes[node])) < 0:
                met |= axis == WHOLE
                return axis == WHOLE
            (low, high), middle = box[axis], exact(self.middles[node])
            lower = int(self.children[node])
            if low == middle == high:  # on the cut, which both closed halves hold
                return covers(lower) or covers(lower + 1)
            if low < middle < high:
                met = True  # which may be said in error
                return covers(lower) and covers(lower + 1)
            return covers(lower + (low >= middle))

        if any(high < -half or low > half for low, high in box):
            return False, False
        return covers(0) and all(-half <= low and high <= half for low, high in box), met

    def pruned(self, most: int) -> "Tree":
        """No more than so many nodes. The smallest boxes are left out, as nodes come by size."""
        if len(self.axes) <= most:
            return self
        axes = np.where((self.axes >= 0) & (self.children + 1 >= most), OPEN, self.axes)
        return Tree.merged(self.half, axes, self.middles, self.children)
