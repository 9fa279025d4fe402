"""The one driver that splits cells: a tree grows until a test has passed each of its leaves."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from roa_cli.runtime.budget import checkpoint
from roa_cli.trusted.arithmetic import box_trees
from roa_cli.trusted.arithmetic.box_trees import FIRST_AXIS, LEAF
from roa_cli.trusted.arithmetic.cell_trees import UNPROVED, Cells, Cube
from roa_cli.trusted.arithmetic.polynomial import Array

GIVE_UP = -1  # in place of an axis
SMALLEST = 2.0**-30  # radius: an axis is not halved below this

# From cells and their nodes: which have passed, and the axis along which to halve each other one.
Test: TypeAlias = Callable[[Cells, Array], tuple[Array, Array]]


class CellTree:
    """Node 0 is the cube. A node is cut along axes[k] into children[k] and the next."""

    def __init__(self, cube: Cube, seed: str = ".", room: int = 64) -> None:
        """It starts with the cuts of the tree `seed`. Its arrays stay in place for as long as it
        has no more nodes than `room`.
        """
        self.cube, self.count = cube, 1
        self.axes, self.children = np.full(room, -1, np.int8), np.zeros(room, np.int32)
        self.passed, self.parents = np.zeros(room, bool), np.zeros(room, np.int32)
        self.waiting, self.nodes = cube.whole(), np.zeros(1, int)
        self.given_up = self.waiting[:0]
        level, cells, nodes = self.nodes, [], []
        for own, marks in cube.levels(seed):
            is_cut = marks >= FIRST_AXIS
            cells.append(own[~is_cut])
            nodes.append(level[~is_cut])
            level = self.cut(level[is_cut], marks[is_cut] - FIRST_AXIS)
        self.waiting, self.nodes = sum(cells[1:], cells[0]), np.concatenate(nodes)
        self._drop_empty()

    @property
    def is_whole(self) -> bool:
        return not (len(self.waiting) or len(self.given_up))

    def cut(self, nodes: Array, axes: Array) -> Array:
        """Returns the nodes of all the lower halves, and then of the upper ones."""
        lower, self.count = self.count + 2 * np.arange(len(nodes)), self.count + 2 * len(nodes)
        if (more := 2 * self.count - len(self.axes)) > self.count:
            self.axes = np.pad(self.axes, (0, more), constant_values=-1)
            self.children, self.passed, self.parents = (
                np.pad(a, (0, more)) for a in (self.children, self.passed, self.parents)
            )
        self.axes[nodes], self.children[nodes] = axes, lower
        self.parents[halves := np.append(lower, lower + 1)] = np.tile(nodes, 2)
        return halves

    def _drop_empty(self) -> None:
        if len(self.cube.slabs):
            self.keep(~(is_empty := self.waiting.is_empty), self.nodes[is_empty])

    def keep(self, chosen: Array, passed: Array | None = None) -> None:
        """Only these cells go on waiting. The nodes `passed` need no test."""
        self.passed[[] if passed is None else passed] = True
        self.waiting, self.nodes = self.waiting[chosen], self.nodes[chosen]

    def step(self, test: Test, chosen: Array) -> None:
        """Test some of the waiting cells. If the test raises an error, nothing has changed."""
        checkpoint()
        cells, nodes = self.waiting[chosen], self.nodes[chosen]
        passed, axes = test(cells, nodes)
        radii = np.vstack([cells.radii, np.zeros(len(cells))])
        is_cut = ~passed & (radii[axes, np.arange(len(cells))] > SMALLEST)
        self.keep(np.delete(np.arange(len(self.nodes)), chosen), nodes[passed])
        self.given_up += cells[~passed & ~is_cut]
        self.waiting += self.cube.halves(cells[is_cut], axes[is_cut])
        self.nodes = np.append(self.nodes, self.cut(nodes[is_cut], axes[is_cut]))
        self._drop_empty()

    def grow(
        self,
        test: Test,
        at_once: int,
        goes_on: Callable[[], bool] = lambda: True,
        rank: Callable[[Cells], Array] | None = None,
    ) -> None:
        """The oldest cells are tested first, or else those of the least `rank`. One whose rank is
        infinite goes on waiting.
        """
        while len(self.waiting) and goes_on():
            order = np.arange(len(self.waiting))
            if rank is not None:
                ranks = rank(self.waiting)
                order = np.argsort(ranks, kind="stable")[: (ranks < np.inf).sum()]
            if not len(order):
                return
            self.step(test, order[:at_once])

    def written(self, children: Array | None = None) -> tuple[str, Array]:
        """As text, and the node of each leaf in it. `children` may leave some cuts out."""
        text, leaves = box_trees.written(self.axes, self.children if children is None else children)
        marks = np.frombuffer(text.encode(), np.uint8).copy()
        marks[marks == LEAF] = np.where(self.passed[leaves], LEAF, UNPROVED)
        return marks.tobytes().decode(), leaves

    def share(self, points: Array) -> float:
        """Of some points of the cube, as (variables, points): how many lie in passed cells."""
        values = np.vstack([points, self.cube.slabs @ points[: self.cube.wide]])[:, :, None]
        left = np.zeros(points.shape[1], bool)
        for cells in (self.waiting, self.given_up):
            for start in range(0, len(cells), 1024):
                low, high = (
                    each[:, None, start : start + 1024] for each in (cells.low, cells.high)
                )
                left |= np.any(np.all((low <= values) & (values <= high), axis=0), axis=1)
        return 1 - float(left.mean())
