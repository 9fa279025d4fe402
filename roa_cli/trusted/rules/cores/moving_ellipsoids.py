"""An ellipsoid for each cell of the uncertain parameters, whose centre moves with them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.box_trees import Nodes, nodes_of
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.conditions.frame import Frame, Vector

if TYPE_CHECKING:
    from roa_cli.trusted.conditions.loops import Loop

ROUNDING = 2.0**-44  # of the summed sizes of a sum's terms
_NOWHERE = 1e100  # the error of a ball that no set lies in


def times(a: Array, b: Array) -> Array:
    """Matrix products whose rounding is the same on every machine."""
    return np.asarray(sum(a[..., :, k, None] * b[..., None, k, :] for k in range(a.shape[-1])))


def balls_of(
    ellipsoids: Array, origin: Vector, metric: Frame, inputs: int, first: int, constants: list[int]
) -> tuple[Array, Array]:
    """Some of a `Family`'s ellipsoids, as `taylor/inclusion_test.py` reads them. The set's z are
    the inputs from the `first` on.

    With W near the inverse of the axes A, and |I - W A| <= e < 1, any v with |W v| < 1 - e has
    |A^-1 v| < 1.
    """
    count, n, _ = ellipsoids.shape
    moves, axes = ellipsoids[..., :-n], ellipsoids[..., -n:]
    sizes = abs(axes).sum(axis=2, keepdims=True) + 1e-300
    inverse = np.linalg.pinv(axes / sizes) / sizes.swapaxes(1, 2)
    gap = abs(np.eye(n) - times(inverse, axes)) + ROUNDING * times(abs(inverse), abs(axes))
    gap = 1.001 * gap.sum(axis=(1, 2)) + ROUNDING
    inverse /= np.maximum(1 - gap, 0.5)[:, None, None]
    offset = np.array([to_float(a - b) for a, b in zip(metric.centre, origin, strict=True)])
    rows = np.zeros((count, n, inputs + 1))
    rows[..., first : first + n], rows[..., constants] = metric.matrix, -moves[..., 1:]
    rows[..., -1] = offset - moves[..., 0]
    sizes = abs(rows).sum(axis=2, keepdims=True) + abs(offset)[:, None] + abs(moves[..., :1])
    errors = 4 * ROUNDING * times(abs(inverse), sizes).sum(axis=(1, 2))
    return times(inverse, rows), np.where(gap < 0.5, errors, _NOWHERE)


@dataclass(frozen=True)
class Family:
    """A leaf's set is x = origin + E (1, p, u) for |u| <= 1, where p are the constants, each scaled
    to [-1, 1].
    """

    origin: Vector
    constants: tuple[str, ...]
    tree: str  # of `arithmetic/box_trees.py`
    entries: tuple[float, ...]  # of each leaf's E, by rows, in the order of the tree's text
    is_needed: bool = (
        True  # advice: whether flowpipes must end in these, and not in what they share
    )

    @property
    def identity(self) -> tuple[object, ...]:
        return self.origin, self.constants, self.tree, np.array(self.entries)

    @cached_property
    def ellipsoids(self) -> Array:
        n = len(self.origin)
        shape = self.tree.count("."), n, 1 + len(self.constants) + n
        require(len(self.entries) == np.prod(shape), "it needs a set for each of its cells")
        return np.reshape(self.entries, shape)

    @cached_property
    def _nodes(self) -> tuple[Nodes, Array]:
        """And the place of each leaf among the ellipsoids."""
        nodes = nodes_of(self.tree, len(self.constants))
        places, leaves = np.full(len(nodes.axes), -1), nodes.in_text[nodes.axes[nodes.in_text] < 0]
        places[leaves] = np.arange(len(leaves))
        return nodes, places

    def leaves_holding(self, loop: "Loop", terms: Array) -> tuple[Array, Array]:
        """For each set: the leaf that holds its constants, or -1; and then the input along which
        the set lies across a cut. Those inputs' polynomials are exact.
        """
        (nodes, places), found = self._nodes, np.zeros(len(terms), int)
        across = np.full(len(terms), -1)
        if not loop.constants.keys() >= set(self.constants):
            return across, across
        inputs = np.array([loop.constants[name] for name in self.constants], int)
        while len(rows := np.flatnonzero((nodes.axes[found] >= 0) & (across < 0))):
            own, cuts = inputs[nodes.axes[found[rows]]], nodes.middles[found[rows]]
            middles, radii = terms[rows, own, 0], abs(terms[rows, own, 1:]).sum(axis=1)
            is_above, is_across = middles > cuts, abs(middles - cuts) < radii
            across[rows[is_across]] = own[is_across]
            found[rows[~is_across]] = (nodes.children[found[rows]] + is_above)[~is_across]
        return places[found], across

    def balls(self, loop: "Loop", metric: Frame, terms: Array) -> tuple[Array, Array]:
        """For each set, the ellipsoid of its own constants."""
        leaves, places = np.unique(self.leaves_holding(loop, terms)[0], return_inverse=True)
        constants = [loop.constants.get(name, 0) for name in self.constants]
        rows, errors = balls_of(
            self.ellipsoids[leaves], self.origin, metric, len(loop.noise), 0, constants
        )
        rows = np.pad(rows, ((0, 0), (0, loop.states - len(self.origin)), (0, 0)))
        return rows[places], np.where(leaves < 0, _NOWHERE, errors)[places]
