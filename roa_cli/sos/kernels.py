"""Faster stand-ins for the two routines in which CVXOPT spends most of a small solve.

CVXOPT ships an old LAPACK and finds its scaling by a full singular value decomposition. These do
the same work with NumPy's symmetric eigensolver. CVXOPT has no hook for them, so they replace its
own while a structured solve runs, and only for cones of matrices alone.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from cvxopt import misc
from scipy.linalg import blas, lapack

from roa_cli.algebra.polynomial import Array
from roa_cli.sos.newton import flat, squares_in

# Squaring a matrix for its singular values halves their digits. Near the central path they are
# all alike, so that is safe until their ratio passes this.
_MOST_SPREAD = 1e3

_own_max_step, _own_update_scaling = misc.max_step, misc.update_scaling
_lock = threading.RLock()  # PICOS also keeps CVXOPT's options in a global


@contextmanager
def faster_kernels() -> Iterator[None]:
    with _lock:
        before = misc.max_step, misc.update_scaling
        misc.max_step, misc.update_scaling = max_step, update_scaling
        try:
            yield
        finally:
            misc.max_step, misc.update_scaling = before


def _eigen(matrix: Array, vectors: bool) -> tuple[Array, Array]:
    values, found, info = lapack.dsyevd(matrix, compute_v=vectors, lower=1)
    if info:
        raise ArithmeticError("an eigenvalue problem did not converge")
    return values, found


def max_step(x: Any, dims: dict[str, Any], mnl: int = 0, sigma: Any = None) -> float:
    """Minus the least eigenvalue. With `sigma`, also store eigenvalues there and vectors in x."""
    if mnl or dims["l"] or dims["q"]:
        return _own_max_step(x, dims, mnl, *([] if sigma is None else [sigma]))
    found = []
    for square in squares_in(flat(x), dims["s"]):
        values, vectors = _eigen(square, sigma is not None)
        found.append(values)
        if sigma is not None:
            square[:] = vectors
    everything = np.concatenate(found)
    if sigma is not None:
        flat(sigma)[:] = everything
    return -float(everything.min())


def update_scaling(scaling: dict[str, Any], lmbda: Any, s: Any, z: Any) -> None:
    """The Nesterov-Todd update, from factors Ls and Lz of the new point in the old scaling.

    With Lz' Ls = U diag(lambda) V', r becomes r Ls V / sqrt(lambda), and rti likewise by Lz U.
    """
    if any(len(scaling.get(part, ())) for part in ("dnl", "d", "v")):
        _own_update_scaling(scaling, lmbda, s, z)
        return
    orders: Sequence[int] = [r.size[0] for r in scaling["r"]]
    found = []
    for r, rti, ls, lz in zip(
        scaling["r"],
        scaling["rti"],
        squares_in(flat(s), orders),
        squares_in(flat(z), orders),
        strict=True,
    ):
        product = blas.dgemm(1.0, lz, ls, trans_a=1)
        squares, right = _eigen(blas.dsyrk(1.0, product, trans=1, lower=1), True)
        if squares[0] * _MOST_SPREAD**2 > squares[-1]:
            values = np.sqrt(squares)
            left = blas.dgemm(1.0, product, right) / values
        else:
            left, values, transposed = np.linalg.svd(product)
            right = transposed.T
        for target, factor, vectors in ((np.asarray(r), ls, right), (np.asarray(rti), lz, left)):
            target[:] = blas.dgemm(1.0, target, blas.dgemm(1.0, factor, vectors)) / np.sqrt(values)
        found.append(values)
    flat(lmbda)[: sum(orders)] = np.concatenate(found)
