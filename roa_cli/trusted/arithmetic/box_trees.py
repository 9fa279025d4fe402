"""Trees of halvings of the cube [-1, 1]^k. Boxes are centres and radii, both (k, boxes), and exact.

A tree is text, level by level: a dot for a box that is left whole, and else the letter of the axis
along which it is halved. Any such text that ends with no box left over covers the cube.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.polynomial import Array

# Which boxes a condition is proved on; and, by axis, how much halving might help the others.
Test: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]
LEAF, FIRST_AXIS = ord("."), ord("a")
MOST_AXES, MOST_BOXES = 26, 8_000_000
SMALLEST = 2.0**-48  # radius, so that each centre is a float
_LEAN = 0.2  # what an axis that is all of a box's length adds to its blame
_MOST_HALVINGS, _LEAST_SPARE = 4, 64
BATCH = 2048  # boxes at once, which then stay in the cache


def halves(centres: Array, radii: Array, axes: Array) -> tuple[Array, Array]:
    step = radii / 2 * (np.arange(len(radii))[:, None] == axes)
    return np.hstack([centres - step, centres + step]), np.tile(radii - step, 2)


@dataclass(frozen=True)
class Nodes:
    """A tree's nodes, level by level. The halves of node k are children[k] and the next."""

    axes: Array  # -1 for a leaf
    children: Array
    middles: Array  # where each is cut
    levels: list[slice]
    centres: Array  # of the leaves, in the order of their nodes
    radii: Array
    in_text: Array  # the node of each of the text's marks


def _levels(tree: str, axes: int) -> Iterator[tuple[Array, Array, Array]]:
    """For each level, in the text's order: its boxes, and the axis of each; -1 for a leaf."""
    marks = np.frombuffer(tree.encode(), np.uint8)
    centres, radii = np.zeros((axes, 1)), np.ones((axes, 1))
    while count := centres.shape[1]:
        level, marks = marks[:count].astype(int), marks[count:]
        split = level != LEAF
        chosen = level[split] - FIRST_AXIS
        require(
            len(level) == count
            and bool(np.isin(chosen, range(axes)).all())
            and radii.min(initial=1) >= SMALLEST,
            "its tree of boxes leaves a part out",
        )
        yield centres, radii, np.where(split, level - FIRST_AXIS, -1)
        centres, radii = halves(centres[:, split], radii[:, split], chosen)


def leaves(tree: str, axes: int, batch: int = BATCH) -> Iterator[tuple[Array, Array]]:
    found = [np.stack([c[:, k < 0], r[:, k < 0]]) for c, r, k in _levels(tree, axes)]
    centres, radii = np.concatenate(found, axis=2)
    for start in range(0, centres.shape[1], batch):
        yield centres[:, start : start + batch], radii[:, start : start + batch]


def nodes_of(tree: str, axes: int) -> Nodes:
    columns, boxes, levels, order = [], [], list[slice](), np.zeros(1, int)
    for centres, radii, chosen in _levels(tree, axes):
        start = levels[-1].stop if levels else 0
        levels.append(slice(start, start + len(chosen)))
        places = np.cumsum(chosen >= 0) - 1  # of each one's lower half, in the next level's text
        centres, radii, chosen, places = (
            centres[:, order],
            radii[:, order],
            chosen[order],
            places[order],
        )
        middles = np.vstack([centres, 0 * chosen])[chosen, np.arange(len(chosen))]
        children = levels[-1].stop + 2 * np.cumsum(chosen >= 0) - 2
        columns.append(
            (chosen.astype(np.int8), children.astype(np.int32), middles, start + np.argsort(order))
        )
        boxes.append(np.stack([centres[:, chosen < 0], radii[:, chosen < 0]]))
        order = (places[chosen >= 0, None] + [0, (chosen >= 0).sum()]).ravel()
    kinds, children, middles, in_text = map(np.concatenate, zip(*columns, strict=True))
    centres, radii = np.concatenate(boxes, axis=2)
    return Nodes(kinds, children, middles, levels, centres, radii, in_text)


def axes_to_halve(scores: Array, radii: Array) -> Array:
    """For each box, the axis that is most to blame for its failure, with a lean to the longest."""
    return (np.nan_to_num(scores) + _LEAN * radii / radii.sum(axis=0)).argmax(axis=0)


def holds_after_halving(test: Test, tree: str, axes: int) -> bool:
    """The same for a test that names the axis along which to halve a box that fails.

    A few such boxes are halved again, so that a tree still passes if a later release bounds a
    formula a little differently.
    """
    spare = _LEAST_SPARE + len(tree) // 8
    for centres, radii in leaves(tree, axes, 16 * BATCH):
        for _ in range(_MOST_HALVINGS + 1):
            passed, chosen = test(centres, radii)
            if passed.all():
                break
            centres, radii = halves(centres[:, ~passed], radii[:, ~passed], chosen[~passed])
            if (spare := spare - centres.shape[1]) < 0 or radii.min() < SMALLEST:
                return False
        else:
            return False
    return True


def written(axes: Array, children: Array) -> tuple[str, Array]:
    """A tree as text, and the node of each leaf in it. Node 0 is the cube, and node k is a leaf if
    children[k] is 0. Otherwise it is halved along axes[k] into that node and the next.
    """
    nodes, marks, ends = np.zeros(1, int), [], []
    while len(nodes):
        split = children[nodes] > 0
        marks.append(np.where(split, FIRST_AXIS + axes[nodes], LEAF).astype(np.uint8).tobytes())
        ends.append(nodes[~split])
        nodes = np.append(children[nodes[split]], children[nodes[split]] + 1)
    return b"".join(marks).decode(), np.concatenate(ends)
