"""Halving boxes until `trusted/rules/pieces/sublevel.py` passes each, from the lowest u upwards.

What passes for one level passes for any lower one. So wherever this stops, the set is proved up to
the least value of u on the boxes that are left.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from roa_cli.runtime.budget import checkpoint
from roa_cli.trusted.arithmetic import box_trees
from roa_cli.trusted.arithmetic.polynomial import Array, rounded, to_float
from roa_cli.trusted.rules.pieces.sublevel import BoxTest

_FEWEST, _AT_ONCE = 512, 16384  # boxes that are halved together
_STUCK = 2.0**-40  # a box this narrow is given up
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
    chosen, children = (
        np.zeros(most_boxes + 2 * _AT_ONCE + 1, np.int8),
        np.zeros(most_boxes + 2 * _AT_ONCE + 1, np.int32),
    )
    level, ceiling, count, false = fmpq(1), 1.0, 1, [np.zeros((axes, 0))]
    waiting = np.zeros((2 * axes + 2, 0))  # failed boxes: centres, radii, node and least u
    centres, radii, nodes = np.zeros((axes, 1)), np.ones((axes, 1)), np.zeros(1, int)
    reached_front, count_then, patience = 0.0, 0, _PATIENCE * 2.5 ** max(axes - 4, 0)
    has_stalled = False
    while True:
        checkpoint()
        passed, depths, chosen[nodes] = test(centres, radii, level)
        lowest = np.nan_to_num(to_float(level) - depths, nan=-1e300)
        failed = np.vstack([centres, radii, nodes, lowest])[:, ~passed]
        wrong = false_at(failed[:axes])
        wrong = np.where(
            failed[axes : 2 * axes].min(axis=0) < _STUCK, np.minimum(wrong, failed[-1]), wrong
        )
        if (is_wrong := wrong < to_float(level)).any():
            false.append(failed[:axes, is_wrong])
            ceiling = min(ceiling, _BELOW * float(wrong.min()))
            if ceiling >= least_level:
                level = rounded(ceiling, bits=16)
            else:
                failed, ceiling = failed[:, ~is_wrong], min(ceiling, failed[-1, is_wrong].min())
        waiting = np.hstack([waiting, failed])
        waiting = waiting[:, waiting[-1] <= to_float(level) + 1e-6]
        gave_up = ceiling < least_level and sum(each.shape[1] for each in false) > _ENOUGH_FALSE
        if not waiting.size or count >= most_boxes or gave_up:
            break
        if (front := max(waiting[-1].min(), 0)) > reached_front + _ADVANCE:
            reached_front, count_then = front, count
        if count > 2 * count_then + patience * (1 if reached_front else 6):
            has_stalled = True
            if reached_front:  # at the centre, no other shape would help
                false.append(waiting[:axes, np.argsort(waiting[-1])[: 10 * _ENOUGH_FALSE : 10]])
            break
        # Only the lowest boxes can raise the level, and those at the centre take many rounds.
        batch = min(waiting.shape[1] // 4, _AT_ONCE, (most_boxes - count) // 40)
        batch = max(
            min(batch, int((waiting[-1] < 2 * max(waiting[-1].min(), 0.01)).sum())), _FEWEST
        )
        order = np.argpartition(waiting[-1], min(batch, waiting.shape[1] - 1))
        taken, waiting = waiting[:, order[:batch]], waiting[:, order[batch:]]
        parents = taken[-2].astype(int)
        centres, radii = box_trees.halves(taken[:axes], taken[axes : 2 * axes], chosen[parents])
        children[parents] = count + 2 * np.arange(len(parents))
        nodes, count = np.append(children[parents], children[parents] + 1), count + 2 * len(parents)
    if (reached := min(ceiling, waiting[-1].min(initial=1))) < min(to_float(level), 1):
        level = rounded(max(reached, -1) - 1e-4, 1.0, bits=16)
    tree = box_trees.written(chosen, children)[0]
    return Subdivided(tree, level, np.hstack(false), count, has_stalled)
