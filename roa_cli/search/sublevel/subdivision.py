"""Halving boxes until `trusted/rules/pieces/sublevel.py` passes each, from the lowest u upwards.

What passes for one level passes for any lower one. So wherever this stops, the set is proved up to
the least value of u on the boxes that are left.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from roa_cli.search.splitting import GIVE_UP, SMALLEST, CellTree
from roa_cli.trusted.arithmetic import box_trees
from roa_cli.trusted.arithmetic.cell_trees import Cells, Cube
from roa_cli.trusted.arithmetic.polynomial import Array, rounded, to_float
from roa_cli.trusted.rules.pieces.sublevel import BoxTest

_FEWEST, _AT_ONCE = 1024, 32768  # boxes that are tested together
_BELOW = 0.998  # of u at a false point, to which the level is lowered
_ENOUGH_FALSE = 600  # points, from which to fit again
# Where a condition only just holds, boxes multiply in one spot. So it stops if so many boxes, in up
# to four axes, have not raised the least u by so much.
_PATIENCE, _ADVANCE = 50_000, 0.01


@dataclass(frozen=True)
class Subdivided:
    tree: str
    level: fmpq
    false: Array  # centres of boxes at which the conditions seem not to hold
    boxes: int
    has_stalled: bool  # as boxes multiply where the conditions only just hold


def subdivided(
    test: BoxTest,
    axes: int,
    most_boxes: int,
    least_level: float,
    false_at: Callable[[Array], Array],
) -> Subdivided:
    """`false_at` gives u at points where the conditions fail, and infinity at the others. The level
    is lowered past them; or, if that would be below `least_level`, they are only collected.
    """
    tree = CellTree(Cube(axes, 0), room=2 * (most_boxes + _AT_ONCE) + 1)
    levels = _Levels(test, tree, least_level, false_at)
    reached_front, count_then, patience = 0.0, 0, _PATIENCE * 2.5 ** max(axes - 4, 0)
    has_stalled, chosen, count = False, np.zeros(1, int), 0
    while True:
        tree.step(levels.tested, chosen)
        count, lowest = count + len(chosen), levels.lowest[tree.parents[tree.nodes]]
        if not (is_within := lowest <= to_float(levels.level) + 1e-6).all():
            tree.keep(is_within)
            lowest = lowest[is_within]
        if not len(lowest) or count >= most_boxes or levels.is_hopeless:
            break
        if (front := max(lowest.min(), 0)) > reached_front + _ADVANCE:
            reached_front, count_then = front, count
        if count > 2 * count_then + patience * (1 if reached_front else 6):
            has_stalled = True
            if reached_front:  # at the centre, no other shape would help
                spots = np.argsort(lowest)[: 20 * _ENOUGH_FALSE : 20]
                levels.false.append(tree.waiting[spots].centres)
            break
        # Only the lowest boxes can raise the level, and those at the centre take many rounds.
        batch = min(len(lowest) // 4, _AT_ONCE, (most_boxes - count) // 20)
        batch = max(min(batch, int((lowest < 2 * max(front, 0.01)).sum())), _FEWEST)
        chosen = np.argpartition(lowest, min(batch, len(lowest) - 1))[:batch]
    level = levels.level
    if (reached := min(levels.ceiling, lowest.min(initial=1))) < min(to_float(level), 1):
        level = rounded(max(reached, -1) - 1e-4, 1.0, bits=16)
    text = box_trees.written(tree.axes, tree.children * levels.has_a_tested_half)[0]
    return Subdivided(text, level, np.hstack(levels.false), count, has_stalled)


class _Levels:
    """The test of a tree's boxes, whose level falls as they meet false points."""

    def __init__(
        self, test: BoxTest, tree: CellTree, least: float, false_at: Callable[[Array], Array]
    ) -> None:
        self._test, self._tree, self._least, self._false_at = test, tree, least, false_at
        self.level, self.ceiling, self.false = fmpq(1), 1.0, [np.zeros((tree.cube.axes, 0))]
        self.lowest = np.zeros(len(tree.axes))  # a bound on u, for each tested node
        self.has_a_tested_half = np.zeros(len(tree.axes), bool)

    @property
    def is_hopeless(self) -> bool:
        found = sum(each.shape[1] for each in self.false)
        return self.ceiling < self._least and found > _ENOUGH_FALSE

    def tested(self, boxes: Cells, nodes: Array) -> tuple[Array, Array]:
        centres, radii, level = boxes.centres, boxes.radii, to_float(self.level)
        passed, depths, axes = self._test(centres, radii, self.level)
        self.lowest[nodes] = lowest = np.nan_to_num(level - depths, nan=-1e300)
        self.has_a_tested_half[self._tree.parents[nodes[nodes > 0]]] = True
        failed = np.flatnonzero(~passed)
        wrong, is_stuck = self._false_at(centres[:, failed]), radii.min(axis=0)[failed] <= SMALLEST
        wrong = np.where(is_stuck, np.minimum(wrong, lowest[failed]), wrong)
        if len(rows := failed[wrong < level]):
            self.false.append(centres[:, rows])
            self.ceiling = min(self.ceiling, _BELOW * float(wrong.min()))
            if self.ceiling >= self._least:
                self.level = rounded(self.ceiling, bits=16)
            else:
                axes[rows], self.ceiling = GIVE_UP, min(self.ceiling, lowest[rows].min())
        return passed, axes
