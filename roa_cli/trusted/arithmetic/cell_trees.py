"""Trees that cut the cube [-1, 1]^k into cells, along its axes and along further directions.

A cell is the set of s with low <= (s, C s) <= high, for a matrix C of slabs' directions. The root
holds the cube, as the sizes in each row of C add up to at most 1. A cut halves one of a cell's
ranges, and the two closed halves cover it. Each half's ranges then narrow each other, which loses
no point. So the leaves of any tree cover the cube, and nothing in a file can say that one is empty.

A tree is text, as in `box_trees.py`, in which '?' is a leaf of which nothing is claimed.

Nothing here uses a matrix product, whose rounding would differ by machine. Each sum has fewer than
64 terms, so it errs by less than _ROUNDING times their summed sizes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.box_trees import FIRST_AXIS, LEAF, SMALLEST
from roa_cli.trusted.arithmetic.box_unions import OPEN, WHOLE, Tree
from roa_cli.trusted.arithmetic.polynomial import Array

UNPROVED = ord("?")
MOST_SLABS = 4
_ROUNDING = 2.0**-44
_LEAST_WEIGHT = 2.0**-20  # of a variable in a slab, for the slab to narrow it
_MOST_HALVINGS, _LEAST_SPARE = 4, 64
_AT_ONCE = 2048


@dataclass(frozen=True)
class Cells:
    """The ends of each cell's ranges, both as (axes, cells). The slabs' come last."""

    low: Array
    high: Array

    def __len__(self) -> int:
        return self.low.shape[1]

    def __getitem__(self, chosen: Array | slice) -> "Cells":
        return Cells(self.low[:, chosen], self.high[:, chosen])

    def __add__(self, other: "Cells") -> "Cells":
        return Cells(np.hstack([self.low, other.low]), np.hstack([self.high, other.high]))

    @property
    def centres(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def radii(self) -> Array:
        return (self.high - self.low) / 2

    @property
    def is_empty(self) -> Array:
        return np.asarray((self.low > self.high).any(axis=0))


# Which cells are proved; and for each of the others, the axis along which to halve it.
Test: TypeAlias = Callable[[Cells], tuple[Array, Array]]


@dataclass(frozen=True)
class Zonotopes:
    """Each cell lies within s = centre + generators u + e, for |u_j| <= 1 and |e_i| <= error."""

    centres: Array  # (variables, cells)
    generators: Array  # (variables, axes, cells)
    errors: Array


def _total(terms: Array) -> Array:
    """Along the first axis, in its order."""
    return np.asarray(reduce(np.add, terms))


class Cube:
    """The slabs hold only its first `wide` variables. The others are cut exactly."""

    def __init__(self, variables: int, wide: int, slabs: Sequence[Sequence[float]] = ()) -> None:
        require(all(len(each) == wide for each in slabs), "a slab needs a weight for each axis")
        self.variables, self.wide, self.axes = variables, wide, variables + len(slabs)
        self.slabs = np.array(slabs, float).reshape(len(slabs), wide)
        sizes = abs(self.slabs).sum(axis=1)
        require(bool((sizes < 1 - _ROUNDING).all()), "a slab's weights add up to 1 or more")

    def whole(self) -> Cells:
        return Cells(-np.ones((self.axes, 1)), np.ones((self.axes, 1)))

    def halves(self, cells: Cells, axes: Array) -> Cells:
        """All the lower ones, and then the upper ones."""
        is_cut = np.arange(self.axes)[:, None] == axes
        low = np.hstack([cells.low, np.where(is_cut, cells.centres, cells.low)])
        high = np.hstack([np.where(is_cut, cells.centres, cells.high), cells.high])
        for _ in range(2):
            for j, weights in enumerate(self.slabs, self.variables):
                self._narrow(low, high, j, weights[:, None])
        return Cells(low, high)

    def _narrow(self, low: Array, high: Array, j: int, weights: Array) -> None:
        """For y = c.s: each term c_i s_i is at most its least value, plus what y's range leaves
        above the least sum; and the same from the other side.
        """
        own_low, own_high = low[: self.wide], high[: self.wide]
        ends = weights * own_low, weights * own_high
        least, most = _total(np.minimum(*ends)) - _ROUNDING, _total(np.maximum(*ends)) + _ROUNDING
        low[j], high[j] = np.maximum(low[j], least), np.minimum(high[j], most)
        sizes = np.maximum(abs(weights), _LEAST_WEIGHT)
        spare = _ROUNDING / sizes + 4.0 * (abs(weights) < _LEAST_WEIGHT)
        up, down = (high[j] - least) / sizes + spare, (most - low[j]) / sizes + spare
        own_low[:], own_high[:] = (
            np.maximum(own_low, own_high - np.maximum(np.where(weights > 0, down, up), 0)),
            np.minimum(own_high, own_low + np.maximum(np.where(weights > 0, up, down), 0)),
        )

    def zonotopes(self, cells: Cells) -> Zonotopes:
        """For cells that are not empty.

        On a cell, s = s + L (y - c.s) for any column L, where y lies in the slab's range. That puts
        (I - L c) times the last zonotope, plus L times that range, around it. L is chosen as in a
        Kalman filter, and is 0 for a slab that cuts nothing off.
        """
        k, wide, (centres, radii) = self.variables, self.wide, (cells.centres, cells.radii)
        generators = np.eye(k, self.axes)[:, :, None] * radii
        middles, errors = centres[:k].copy(), np.full(len(cells), _ROUNDING * bool(len(self.slabs)))
        for j, weights in enumerate(self.slabs, k):
            seen = _total(weights[:, None, None] * generators[:wide])
            share = np.minimum(radii[j] / (_total(abs(seen)) + 1e-100), 1 - 1e-9)
            noise = radii[j] ** 2 * share**2 / (1 - share**2) / wide
            gain = _total((generators[:wide] * seen).swapaxes(0, 1))
            gain /= _total(seen * seen) + noise + 1e-100
            gap = centres[j] - _total(weights[:, None] * middles[:wide])
            sizes = 2 + (abs(middles) + abs(generators).sum(axis=1)).max(axis=0)
            errors = (errors + _ROUNDING * sizes) * (1.001 + 1.001 * abs(gain).max(axis=0))
            middles[:wide] += gain * gap
            generators[:wide] -= gain[:, None] * seen
            generators[:wide, j] = gain * radii[j]
        return Zonotopes(middles, generators, errors)

    def levels(self, tree: str) -> Iterator[tuple[Cells, Array]]:
        """Each level's cells, and their marks."""
        marks, cells = np.frombuffer(tree.encode(), np.uint8).astype(int), self.whole()
        while len(cells):
            own, marks = marks[: len(cells)], marks[len(cells) :]
            is_cut = (own != LEAF) & (own != UNPROVED)
            require(
                len(own) == len(cells)
                and bool(np.isin(own[is_cut] - FIRST_AXIS, range(self.axes)).all())
                and abs(cells.radii[self.wide : self.variables]).min(initial=1) >= SMALLEST
                and (len(self.slabs) > 0 or cells.radii.min(initial=1) >= SMALLEST),
                "its tree of cells leaves a part out",
            )
            yield cells, own
            cells = self.halves(cells[is_cut], own[is_cut] - FIRST_AXIS)

    def leaves(self, tree: str) -> Cells:
        """Those that are said to be proved, in the order of the text."""
        found = [cells[marks == LEAF] for cells, marks in self.levels(tree)]
        return Cells(np.hstack([c.low for c in found]), np.hstack([c.high for c in found]))

    def holds(self, test: Test, tree: str) -> bool:
        """Whether the test passes every leaf that is said to be proved, and is not empty.

        A few that fail are halved again, so that a tree still passes if a later release bounds a
        formula a little differently.
        """
        leaves, spare = self.leaves(tree), _LEAST_SPARE + len(tree) // 8
        for start in range(0, len(leaves), _AT_ONCE):
            cells = leaves[start : start + _AT_ONCE]
            for halvings in range(_MOST_HALVINGS + 1):
                if not len(cells := cells[~cells.is_empty]):
                    break
                passed, axes = test(cells)
                cells, spare = cells[~passed], spare - 2 * int((~passed).sum())
                if len(cells) and (spare < 0 or halvings == _MOST_HALVINGS or not self.axes):
                    return False
                cells = self.halves(cells, axes[~passed])
        return True

    def proved_boxes(self, tree: str, half: float) -> Tree:
        """The boxes of the wide variables, scaled by `half`, that no unproved leaf lies below.

        A node counts as a box only if each cut above it is along one of those variables.
        """
        axes, middles, children, order, count = [], [], [], np.zeros(1, int), 0
        for cells, marks in self.levels(tree):
            is_cut, count = marks >= FIRST_AXIS, count + len(marks)
            own = np.where(is_cut, marks - FIRST_AXIS, np.where(marks == LEAF, WHOLE, OPEN))
            cuts = np.vstack([cells.centres, 0 * own])[np.maximum(own, -1), np.arange(len(own))]
            places = (np.cumsum(is_cut) - 1)[order][is_cut[order]]
            axes.append(own[order])
            middles.append(cuts[order])
            children.append(count + 2 * np.cumsum(is_cut[order]) - 2)
            order = (places[:, None] + [0, len(places)]).ravel()
        whole = Tree.merged(half, *map(np.concatenate, (axes, middles, children)))
        kinds = np.where(whole.axes >= self.wide, OPEN, whole.axes)
        return Tree.merged(half, kinds, half * whole.middles, whole.children)
