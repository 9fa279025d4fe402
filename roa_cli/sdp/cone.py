"""Vectors that hold one symmetric matrix a block, each in full and in Fortran order."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.linalg import blas

from roa_cli.trusted.arithmetic.polynomial import Array


def flat(matrix: Any) -> Array:
    """A writable view of a CVXOPT matrix as a vector."""
    return np.asarray(matrix).reshape(-1, order="F")


def runs(lengths: Iterable[int]) -> list[slice]:
    """Slices of these lengths, one after another."""
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


def multiply(a: Array, b: Array, out: Array | None = None, at: int = 0, bt: int = 0) -> Array:
    """a b, with `at` and `bt` to transpose them. `out` must be in Fortran order.

    Products go through SciPy's BLAS: CVXOPT's has one thread, and NumPy's is a second pool that
    would compete with it.
    """
    return blas.dgemm(1.0, a, b, 0.0, out, at, bt, 1)


class Cone:
    """The layout of such vectors. What is done entry by entry is done to all blocks at once."""

    def __init__(self, orders: Sequence[int]) -> None:
        self.orders = list(orders)
        *self._starts, self.size = accumulate((k * k for k in orders), initial=0)
        *self.first_rows, _ = accumulate(orders, initial=0)
        self._lengths = np.repeat(orders, orders)  # of each row
        self._held: dict[int, tuple[Any, Array, list[Array]]] = {}

    def squares(self, vector: Array) -> list[Array]:
        return [
            vector[start : start + k * k].reshape(k, k).T
            for start, k in zip(self._starts, self.orders, strict=True)
        ]

    def views(self, held: Any) -> tuple[Array, list[Array]]:
        """A CVXOPT matrix as a vector and as squares. It is kept, as CVXOPT reuses its few."""
        if (found := self._held.get(id(held))) is None:
            found = self._held[id(held)] = held, flat(held), self.squares(flat(held))
        return found[1:]

    def per_entry(self, operation: np.ufunc, per_row: Array) -> Array:
        """The vector whose entry (i, j) of each block is a_i combined with a_j."""
        return operation(per_row.repeat(self._lengths), per_row.take(self._places[1], mode="clip"))

    def symmetrise(self, vector: Array) -> None:
        vector += vector.take(self._mirror, mode="clip")
        vector *= 0.5

    @cached_property
    def diagonal(self) -> Array:
        return np.flatnonzero(np.equal(*self._places))

    @cached_property
    def _places(self) -> Array:
        """The row and the column of each entry, counted through all blocks."""
        pairs = zip(self.first_rows, self.orders, strict=True)
        return np.hstack([first + np.indices((k, k)).reshape(2, -1) for first, k in pairs])

    @cached_property
    def _mirror(self) -> Array:
        return np.concatenate([each.ravel() for each in self.squares(np.arange(self.size))])
