"""Growing a tree of boxes until a condition is proved on each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from roa_cli.trusted.arithmetic.box_trees import BATCH, FIRST_AXIS, LEAF, SMALLEST, Test, halves
from roa_cli.trusted.arithmetic.polynomial import Array

# Each box is tested this much larger than it is, so that no verdict hangs on a machine's last bit.
SPARE = 1 + 2.0**-16
_MOST_OBLONG = 2.0**10  # a box whose sides differ more is halved along its longest
_ENOUGH_FAILURES, _LEVELS_AFTER_A_FAILURE = 200, 3


@dataclass(frozen=True)
class Halved:
    tree: str | None
    open: Array  # if there is none: the centres of boxes on which the condition fails, or is open
    boxes: int  # that were tested


def halved(
    test: Test,
    axes: int,
    most: int,
    fails: Callable[[Array, Array], Array] | None = None,
    free: int = 0,
) -> Halved:
    """`fails` says in floats at which points the condition is plainly false. The last `free` axes
    are those of perturbations, which may stay long.
    """
    centres, radii, levels = np.zeros((axes, 1)), np.ones((axes, 1)), []
    failures, boxes, patience = np.zeros((axes, 0)), 0, _LEVELS_AFTER_A_FAILURE
    while count := centres.shape[1]:
        patience -= bool(failures.size)
        if (
            boxes + count > most
            or radii.min() < 2 * SMALLEST
            or patience < 0
            or len(failures.T) > _ENOUGH_FAILURES
        ):
            return Halved(None, failures if failures.size else centres, boxes)
        batches = (slice(k, k + BATCH) for k in range(0, count, BATCH))
        decided, split_score = map(
            np.hstack,
            zip(*(test(centres[:, b], SPARE * radii[:, b]) for b in batches), strict=True),
        )
        own = radii[: axes - free]
        usable = np.isfinite(split_score).all(axis=0) & (
            own.max(axis=0) < _MOST_OBLONG * own.min(axis=0)
        )
        chosen = np.where(usable, np.nan_to_num(split_score).argmax(axis=0), own.argmax(axis=0))
        levels.append(np.where(decided, LEAF, FIRST_AXIS + chosen).astype(np.uint8))
        going, boxes = ~decided, boxes + count
        if fails is not None and going.any():
            wrong = np.flatnonzero(going)[fails(centres[:, going], radii[:, going])]
            failures, going[wrong] = np.hstack([failures, centres[:, wrong]]), False
        centres, radii = halves(centres[:, going], radii[:, going], chosen[going])
    tree = None if failures.size else np.concatenate(levels).tobytes().decode()
    return Halved(tree, failures, boxes)
