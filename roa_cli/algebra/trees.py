"""Trees of halvings of the cube [-1, 1]^k. Boxes are centres and radii, both (k, boxes), and exact.

A tree is text, level by level: a dot for a box that is left whole, and else the letter of the axis
along which it is halved. Any such text that ends with no box left over covers the cube.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from roa_cli.algebra.polynomial import Array
from roa_cli.errors import require

# Which boxes a condition is proved on; and, by axis, how much halving might help the others.
Test: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]
LEAF, FIRST_AXIS = ord("."), ord("a")
MOST_AXES, MOST_BOXES = 26, 8_000_000
SMALLEST = 2.0**-48  # radius, so that each centre is a float
BATCH = 2048  # boxes at once, which then stay in the cache


def halves(centres: Array, radii: Array, axes: Array) -> tuple[Array, Array]:
    step = radii / 2 * (np.arange(len(radii))[:, None] == axes)
    return np.hstack([centres - step, centres + step]), np.tile(radii - step, 2)


def leaves(tree: str, axes: int) -> Iterator[tuple[Array, Array]]:
    marks = np.frombuffer(tree.encode(), np.uint8).astype(int)
    centres, radii, found = np.zeros((axes, 1)), np.ones((axes, 1)), []
    while count := centres.shape[1]:
        level, marks = marks[:count], marks[count:]
        split = level != LEAF
        chosen = level[split] - FIRST_AXIS
        require(
            len(level) == count
            and bool(np.isin(chosen, range(axes)).all())
            and radii.min() >= SMALLEST,
            "its tree of boxes leaves a part out",
        )
        found.append(np.stack([centres[:, ~split], radii[:, ~split]]))
        centres, radii = halves(centres[:, split], radii[:, split], chosen)
    centres, radii = np.concatenate(found, axis=2)
    for start in range(0, centres.shape[1], BATCH):
        yield centres[:, start : start + BATCH], radii[:, start : start + BATCH]


def holds_throughout(test: Test, tree: str, axes: int) -> bool:
    return all(test(*batch)[0].all() for batch in leaves(tree, axes))
