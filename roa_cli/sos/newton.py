"""The structured Newton solver that CVXOPT calls at each iteration.

With Q = P rti, for CVXOPT's scaling rti of a block, the Schur complement of an identity is

    H = sum over its blocks of (g g') * (Q Q')^2,    entry by entry,

which takes m^2 L operations a block where a general solver takes m^2 L^2. Identities couple only
through the coefficients of u, so there is one Cholesky factor each, and one more for u.

All products go through SciPy's BLAS: CVXOPT's has one thread, and NumPy's is a second pool that
would compete with it.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from roa_cli.algebra.polynomial import Array
from roa_cli.sos.sampled import Sampled

_TILE = 512  # a tile and its running sum stay in cache while they are squared and added
_JITTERS = (0.0, 2e-15, 3e-14, 1e-12, 1e-10)  # relative, on the diagonal
_MOST_QR_FLOPS = 5e8  # QR is more accurate than the normal equations, and three times as slow
_NEAR_THE_END = 1e-5  # of the first residual


def flat(matrix: Any) -> Array:
    """A writable view of a CVXOPT matrix as a vector."""
    return np.asarray(matrix).reshape(-1, order="F")


def squares_in(vector: Array, orders: Sequence[int]) -> Iterator[Array]:
    """Views of the square matrices that a cone vector holds. Only lower triangles count."""
    start = 0
    for order in orders:
        yield vector[start : start + order * order].reshape((order, order), order="F")
        start += order * order


def diagonal_of_form(basis: Array, matrix: Array) -> Array:
    """diag(P Z P') for `basis` = P' and the lower triangle of Z."""
    return np.einsum("ij,ij->j", blas.dsymm(1.0, matrix, basis, lower=1), basis)


def weighted_gram(basis: Array, weights: Array) -> Array:
    """P' diag(weights) P."""
    return blas.dgemm(1.0, basis * weights, basis, trans_b=1)


class NewtonSolver:
    """Solves CVXOPT's KKT systems in the weights at the nodes."""

    def __init__(self, sampled: Sampled, tick: Callable[[str], None]) -> None:
        self._sampled, self._tick = sampled, tick
        self._blocks, self.slices = sampled.blocks, sampled.slices
        self._owners = [
            rows
            for identity, rows in zip(sampled.identities, self.slices, strict=True)
            for _ in identity.blocks
        ]
        self._factors = [
            np.zeros((len(each.constant),) * 2, order="F") for each in sampled.identities
        ]
        self._coupling = np.empty((self.slices[-1].stop, len(sampled.objective)), order="F")
        self._scalings: list[Array] = []
        self._scaled: list[Array] = []
        self._reduced = np.empty((0, 0))
        self.factorisations = 0
        self.schur_seconds = 0.0

    def factor(self, scalings: list[Array]) -> None:
        """Factor for each block's rti. Raises ArithmeticError if the system is singular."""
        self._tick(f"iteration {self.factorisations}")
        self.factorisations += 1
        self._scalings = scalings
        self._scaled = [
            blas.dgemm(1.0, rti, block.basis, trans_a=1)
            for rti, block in zip(self._scalings, self._blocks, strict=True)
        ]
        scaled = iter(self._scaled)
        for each, factor, rows in zip(
            self._sampled.identities, self._factors, self.slices, strict=True
        ):
            start = time.perf_counter()
            blocks = [(next(scaled), block.g) for block in each.blocks]
            _cholesky(factor, partial(_form_schur, blocks=blocks))
            self.schur_seconds += time.perf_counter() - start
            self._coupling[rows] = blas.dtrsm(1.0, factor, each.linear, lower=1)
        self._reduced = _triangular_root(self._coupling)

    def solve(self, x: Array, y: Array, z: Array) -> None:
        """Overwrite the right-hand sides with the solution, as CVXOPT defines it."""
        squares = list(squares_in(z, self._sampled.orders))
        parts = list(zip(squares, self._scaled, self._blocks, self._owners, strict=True))
        for rti, (square, q, block, rows) in zip(self._scalings, parts, strict=True):
            if square.any():
                half = blas.dsymm(1.0, square, rti, lower=1)
                square[:] = blas.dgemm(1.0, rti, half, trans_a=1)
                x[rows] -= block.g * diagonal_of_form(q, square)
        for factor, rows in zip(self._factors, self.slices, strict=True):
            x[rows] = blas.dtrsv(factor, x[rows], lower=1)
        y[:] = lapack.dpotrs(
            self._reduced, blas.dgemv(1.0, self._coupling, x, trans=1) - y, lower=1
        )[0]
        x -= blas.dgemv(1.0, self._coupling, y)
        for factor, rows in zip(self._factors, self.slices, strict=True):
            x[rows] = blas.dtrsv(factor, x[rows], lower=1, trans=1)
        for square, q, block, rows in parts:
            square[:] = -square - weighted_gram(q, block.g * x[rows])


class Hook:
    """The `kktsolver` that CVXOPT is given. It also ends a solve that has stopped improving.

    In exact arithmetic the residual of the identities falls at every iteration. Once rounding
    makes it rise, further iterations only spoil the iterate. CVXOPT does not show its residual,
    but that is the right-hand side of the second solve after each factorisation.
    """

    def __init__(self, newton: NewtonSolver, tables: Sequence[Array] = ()) -> None:
        """With `tables`, CVXOPT's variables are table @ weights for each identity."""
        self._newton, self._tables = newton, list(zip(tables, newton.slices, strict=False))
        self._residuals: list[float] = []
        self._solves = 0

    def __call__(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        residuals = self._residuals[1:]  # the first factorisation is for the starting point
        if len(residuals) > 1 and residuals[-1] > residuals[-2] < _NEAR_THE_END * residuals[0]:
            raise ArithmeticError("stalled")  # which makes CVXOPT return its current iterate
        self._newton.factor([np.asarray(rti) for rti in scaling["rti"]])
        self._solves = 0
        return self._solve

    def _solve(self, x: Any, y: Any, z: Any) -> None:
        vector = flat(x)
        self._solves += 1
        if self._solves == 2:
            self._residuals.append(float(np.linalg.norm(vector)))
        for table, rows in self._tables:
            vector[rows] = vector[rows] @ table
        self._newton.solve(vector, flat(y), flat(z))
        for table, rows in self._tables:
            vector[rows] = table @ vector[rows]


def _form_schur(out: Array, blocks: Sequence[tuple[Array, Array]]) -> None:
    """Fill the lower triangle of `out`, tile by tile, with no temporary of its size."""
    size = len(out)
    # With sqrt|g| folded into Q, only the signs of g are left to apply.
    folded = [(q * np.sqrt(abs(g)), np.sign(g) if g.min() < 0 else None) for q, g in blocks]
    space = np.zeros((2, min(size, _TILE) ** 2))
    for left in range(0, size, _TILE):
        columns = slice(left, left + _TILE)
        for top in range(left, size, _TILE):
            rows = slice(top, top + _TILE)
            shape = out[rows, columns].shape
            total, spare = (each[: shape[0] * shape[1]].reshape(shape, order="F") for each in space)
            for number, (q, signs) in enumerate(folded):
                tile = spare if number else total
                if top == left:
                    tile.fill(0)
                    blas.dsyrk(1.0, q[:, rows], c=tile, trans=1, lower=1, overwrite_c=1)
                else:
                    blas.dgemm(1.0, q[:, rows], q[:, columns], c=tile, trans_a=1, overwrite_c=1)
                tile *= tile
                if signs is not None and signs[rows].min() < 0:
                    tile *= signs[rows, None]
                if signs is not None and signs[columns].min() < 0:
                    tile *= signs[columns]
                if number:
                    total += tile
            out[rows, columns] = total


def _cholesky(matrix: Array, fill: Callable[[Array], None]) -> None:
    """Factor in place what `fill` puts in the lower triangle, raising its diagonal if need be."""
    for jitter in _JITTERS:
        fill(matrix)
        if not np.isfinite(matrix.diagonal()).all():
            break
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + jitter))
        if lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)[1] == 0:
            return
    raise ArithmeticError("the Newton system is singular")


def _triangular_root(tall: Array) -> Array:
    """A lower triangle R with R R' = tall' tall."""
    rows, count = tall.shape
    if count <= rows and rows * count**2 < _MOST_QR_FLOPS:
        return np.asfortranarray(np.triu(lapack.dgeqrt(min(32, count), tall)[0][:count]).T)
    product, root = blas.dsyrk(1.0, tall, trans=1, lower=1), np.empty((count, count), order="F")
    _cholesky(root, lambda out: np.copyto(out, product))
    return root
