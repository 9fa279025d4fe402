"""The structured Newton solver that CVXOPT calls at each iteration.

With Q = P rti, for CVXOPT's scaling rti of a block, the Schur complement of an identity is

    H = sum over its blocks of (g g') * (Q Q')^2,    entry by entry,

which takes m^2 L operations a block where a general solver takes m^2 L^2. Identities couple only
through the coefficients of u, so there is one Cholesky factor each, and one more for u.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from roa_cli.algebra.polynomial import Array
from roa_cli.sos.cone import Cone, flat, multiply
from roa_cli.sos.forms import Forms, forms_of
from roa_cli.sos.sampled import Sampled

_TILE = 512  # a tile and its running sum stay in cache while they are squared and added
_JITTERS = (0.0, 2e-15, 3e-14, 1e-12, 1e-10)  # relative, on the diagonal
_MOST_QR_FLOPS = 5e8  # QR is more accurate than the normal equations, and three times as slow
_NEAR_THE_END = 1e-5  # of the first residual


class NewtonSolver:
    """Solves CVXOPT's KKT systems in the weights at the nodes."""

    def __init__(self, sampled: Sampled, tick: Callable[[str], None]) -> None:
        self._identities, self._tick = sampled.identities, tick
        self.cone, self.slices = Cone(sampled.orders), sampled.slices
        self._owned = sampled.block_slices
        self.forms, self._scaled = forms_of(sampled), forms_of(sampled)
        self._factors = [
            np.zeros((len(each.constant),) * 2, order="F") for each in sampled.identities
        ]
        self._coupling = np.empty((self.slices[-1].stop, len(sampled.objective)), order="F")
        self._scalings: list[Array] = []
        self._reduced = np.empty((0, 0))
        self.factorisations = 0
        self.schur_seconds = 0.0

    def factor(self, scalings: list[Array]) -> None:
        """Factor for each block's rti. Raises ArithmeticError if the system is singular."""
        self._tick(f"iteration {self.factorisations}")
        self.factorisations += 1
        self._scalings = scalings
        for i, (scaled, factor) in enumerate(zip(self._scaled, self._factors, strict=True)):
            scaled.rescale(self.forms[i], scalings[self._owned[i]])
            start = time.perf_counter()
            _cholesky(factor, partial(_form_schur, forms=scaled))
            self.schur_seconds += time.perf_counter() - start
            linear = self._identities[i].linear
            self._coupling[self.slices[i]] = blas.dtrsm(1.0, factor, linear, lower=1)
        self._reduced = _triangular_root(self._coupling)

    def solve(self, x: Array, y: Array, z: list[Array]) -> None:
        """Overwrite the right-hand sides with the solution, as CVXOPT defines it."""
        parts = list(zip(self._scaled, self._factors, self.slices, self._owned, strict=True))
        for square, rti in zip(z, self._scalings, strict=True):
            multiply(rti, multiply(square, rti), square, 1)
        for scaled, factor, rows, owned in parts:
            x[rows] = blas.dtrsv(factor, x[rows] - scaled.values(z[owned]), lower=1)
        y[:] = lapack.dpotrs(
            self._reduced, blas.dgemv(1.0, self._coupling, x, trans=1) - y, lower=1
        )[0]
        x -= blas.dgemv(1.0, self._coupling, y)
        for scaled, factor, rows, owned in parts:
            x[rows] = blas.dtrsv(factor, x[rows], lower=1, trans=1)
            scaled.subtract_moments(z[owned], x[rows], keep=-1.0)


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
        self._newton.solve(vector, flat(y), self._newton.cone.views(z)[1])
        for table, rows in self._tables:
            vector[rows] = table @ vector[rows]


def _form_schur(out: Array, forms: Forms) -> None:
    """Fill the lower triangle of `out`, tile by tile, with no temporary of its size."""
    bands = [slice(top, top + _TILE) for top in range(0, len(out), _TILE)]
    space = np.zeros((2, min(len(out), _TILE) ** 2))
    for columns, rows in combinations_with_replacement(bands, 2):
        shape = out[rows, columns].shape
        total, spare = (each[: shape[0] * shape[1]].reshape(shape, order="F") for each in space)
        for number, (q, signs) in enumerate(zip(forms.bases, forms.signs, strict=True)):
            tile = spare if number else total
            if rows == columns:
                tile.fill(0)
                blas.dsyrk(1.0, q[:, rows], 1.0, tile, 1, 1, 1)
            else:
                multiply(q[:, rows], q[:, columns], tile, 1)
            tile *= tile
            if forms.mixed[number]:
                tile *= signs[rows, None]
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
