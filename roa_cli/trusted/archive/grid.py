"""A union of closed cells of a regular grid on the cube [-1/2, 1/2]^n."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from flint import fmpq

from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.box_unions import OPEN, WHOLE, Tree
from roa_cli.trusted.arithmetic.polynomial import Array

MOST_STATES = 3  # so that the cube lies within the unit ball
MOST_BITS = 24  # of the number of cells
_CELL_PRICE = 1.5e-8  # nominal seconds


class Grid:
    def __init__(self, cells: Array) -> None:
        self.cells, self.side = cells, len(cells)

    def adding(self, level: int, boxes: Sequence[int] | Array) -> "Grid":
        """With some cells of the coarser grid of 2^level a side, numbered by rows."""
        work.spend(_CELL_PRICE * self.cells.size)
        coarse = np.zeros((1 << level,) * self.cells.ndim, bool)
        coarse.flat[np.array(boxes, int)] = True
        for axis in range(coarse.ndim):
            coarse = coarse.repeat(self.side >> level, axis)
        return Grid(self.cells | coarse)

    @cached_property
    def _sums(self) -> Array:
        found = np.pad(self.cells, (1, 0)).astype(np.int32)
        for axis in range(found.ndim):
            np.cumsum(found, axis, out=found)
        return found

    def count(self, first: Array, last: Array) -> Array:
        """Of its cells from `first` up to but not including `last`, both (n, boxes)."""
        ends, found = np.clip([first, last], 0, self.side).astype(int), 0
        for corner in product((0, 1), repeat=len(first)):
            sums = self._sums[tuple(ends[k, i] for i, k in enumerate(corner))]
            found = found + (-1) ** corner.count(0) * sums.astype(np.int64)
        return np.asarray(found)

    def holds(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Which boxes lie within it, and which meet it. Scaling by a power of two is exact."""
        low, high = np.nan_to_num(low, nan=-1).clip(-1, 1), np.nan_to_num(high, nan=1).clip(-1, 1)
        first, last = np.ceil(low * self.side) - 1, np.floor(high * self.side) + 1
        found = self.count(first + self.side // 2, last + self.side // 2)
        return found == np.prod(last - first, axis=0), found > 0

    def holds_exactly(self, box: Sequence[tuple[fmpq, fmpq]]) -> tuple[bool, bool]:
        """The same for one box. A side of no width counts as in the cell above it."""
        ends = [[(max(min(end, 1), -1) + fmpq(1, 2)) * self.side for end in side] for side in box]
        first = np.array([[int(low.floor())] for low, _ in ends])
        last = np.maximum([[int(high.ceil())] for _, high in ends], first + 1)
        found = int(self.count(first, last)[0])
        return found == np.prod(last - first), found > 0

    def as_tree(self) -> Tree:
        """For exported code."""
        n, count, columns = self.cells.ndim, 1, list[tuple[Array, ...]]()
        first, size = np.zeros((n, 1), int), np.full((n, 1), self.side)
        while first.size:
            held, axis = self.count(first, first + size), len(columns) % n
            axes = np.where(held == 0, OPEN, np.where(held == size.prod(), WHOLE, axis))
            size[axis] //= 2
            middles = (first[axis] + size[axis]) / self.side - 0.5
            columns.append((axes, middles, count + 2 * np.cumsum(axes >= 0) - 2))
            first = first[:, axes >= 0].repeat(2, axis=1)
            first[axis, 1::2] += size[axis]
            count += first.shape[1]
        return Tree(0.5, *map(np.concatenate, zip(*columns, strict=True)))


def boxes_of(level: int, numbers: Sequence[int] | Array, states: int) -> tuple[Array, Array]:
    """The centres and radii of cells of the grid of 2^level a side."""
    places = np.array(np.unravel_index(np.array(numbers, int), (1 << level,) * states), float)
    return (places + 0.5) / (1 << level) - 0.5, np.full(places.shape, 0.5 / (1 << level))
