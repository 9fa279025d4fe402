"""Faster stand-ins for the routines in which CVXOPT spends most of a small solve.

For each block and iteration, CVXOPT solves four eigenvalue problems to choose its steps, and one
singular value problem to update its scaling. The same iterates need only Cholesky factors and one
eigenvalue problem. CVXOPT has no hook for this, so its routines are replaced while a structured
solve runs. A test holds the iterates against those of its own.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from cvxopt import coneprog, misc, solvers
from scipy.linalg import blas, lapack

from roa_cli.algebra.polynomial import Array
from roa_cli.sos.newton import flat, squares_in

# Squaring a matrix for its singular values halves their digits. Near the central path they are
# all alike, so that is safe until their ratio passes this.
_MOST_SPREAD = 1e3

_lock = threading.RLock()  # PICOS also keeps CVXOPT's options in a global


@contextmanager
def faster_kernels() -> Iterator[None]:
    """For this thread's solves, whose cones must hold matrices alone."""
    with _lock:
        kernels, owner = _Kernels(), threading.get_ident()
        places = [(misc, "max_step"), (misc, "update_scaling"), (solvers, "conelp")]
        originals = [getattr(*place) for place in places]

        def stand_in(name: str, original: Any) -> Any:
            def call(*arguments: Any, **keywords: Any) -> Any:
                chosen = getattr(kernels, name) if threading.get_ident() == owner else original
                return chosen(*arguments, **keywords)

            return call

        try:
            for (module, name), original in zip(places, originals, strict=True):
                setattr(module, name, stand_in(name, original))
            yield
        finally:
            for place, original in zip(places, originals, strict=True):
                setattr(*place, original)


def _eigen(matrix: Array, vectors: bool) -> tuple[Array, Array]:
    values, found, info = lapack.dsyevd(matrix, compute_v=vectors, lower=1)
    if info:
        raise ArithmeticError("an eigenvalue problem did not converge")
    return values, found


def _shifted_root(matrix: Array, shift: float) -> Array | None:
    """The Cholesky factor of matrix + shift I, if there is one."""
    shifted = np.array(matrix, order="F")
    shifted.ravel(order="K")[:: len(matrix) + 1] += shift
    root, info = lapack.dpotrf(shifted, lower=1, overwrite_a=1)
    return None if info else root


class _Kernels:
    def __init__(self) -> None:
        self._directions: list[Array] = []  # of s and then z, scaled so that the point is I

    @staticmethod
    def conelp(*arguments: Any, **keywords: Any) -> Any:
        """Without iterative refinement, which PICOS cannot turn off. The polish does its work."""
        options = {**keywords.pop("options", solvers.options), "refinement": 0}
        return coneprog.conelp(*arguments, options=options, **keywords)

    def max_step(self, x: Any, dims: dict[str, Any], sigma: Any = None) -> float:
        """Minus the least eigenvalue. A Cholesky factor clears the blocks that do not hold it.

        With `sigma`, CVXOPT wants all eigenvalues and vectors, only to factor I + step X once it
        has chosen the step. X is kept here instead, and CVXOPT is told that X = I.
        """
        squares = list(squares_in(flat(x), dims["s"]))
        most = -np.inf
        for square in sorted(squares, key=lambda each: each.diagonal().min()):
            if most == -np.inf or _shifted_root(square, most) is None:
                most = max(most, -float(_eigen(square, False)[0][0]))
        if sigma is not None:
            self._directions.append(flat(x).copy())
            flat(sigma)[:], flat(x)[:] = 1, 0
            for square in squares:
                np.fill_diagonal(square, 1)
        return most

    def update_scaling(self, scaling: dict[str, Any], lmbda: Any, s: Any, z: Any) -> None:
        """The Nesterov-Todd update, from factors Ls and Lz of the new point in the old scaling.

        With Lz' Ls = U diag(lambda) V', r becomes r Ls V / sqrt(lambda), and rti likewise by Lz U.
        """
        lambdas, start = flat(lmbda), 0
        step = s[0] ** 2 / lambdas[0] - 1  # as CVXOPT has factored lambda (I + step I)
        orders = [r.size[0] for r in scaling["r"]]
        primal, dual = (squares_in(step * each, orders) for each in self._directions)
        self._directions = []
        for r, rti, *moves in zip(scaling["r"], scaling["rti"], primal, dual, strict=True):
            values = lambdas[start : (start := start + r.size[0])]
            roots = [_shifted_root(move, 1.0) for move in moves]
            if roots[0] is None or roots[1] is None:
                raise ArithmeticError("a step left the cone")
            ls, lz = np.sqrt(values)[:, None] * roots[0], np.sqrt(values)[:, None] * roots[1]
            product = blas.dgemm(1.0, lz, ls, trans_a=1)
            squares, right = _eigen(blas.dgemm(1.0, product, product, trans_a=1), True)
            if squares[0] * _MOST_SPREAD**2 > squares[-1]:
                values[:] = np.sqrt(squares)
                left = blas.dgemm(1.0, product, right) / values
            else:
                left, values[:], transposed = np.linalg.svd(product)
                right = transposed.T
            for held, factor, vectors in ((np.asarray(r), ls, right), (np.asarray(rti), lz, left)):
                held[:] = blas.dgemm(1.0, held, blas.dgemm(1.0, factor, vectors / np.sqrt(values)))
