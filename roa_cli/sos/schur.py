"""Forming and factoring Schur complements."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from roa_cli import machine
from roa_cli.algebra.polynomial import Array
from roa_cli.sos.cone import runs
from roa_cli.sos.forms import Forms

_TILE = 384  # a tile and its running sum stay in cache while they are squared and added
_JITTERS = (0.0, 2e-15, 3e-14, 1e-12, 1e-10)  # relative, on the diagonal
_MOST_QR_FLOPS = 2e8  # QR is more accurate than the normal equations, and three times as slow


def form_schur(out: Array, forms: Forms, threads: int) -> None:
    """Fill the lower triangle of `out`, tile by tile, with no temporary of its size."""
    fill, lefts = partial(_fill_band, out, forms), range(0, len(out), _TILE)
    if threads == 1:
        for left in lefts:
            fill(left)
        return
    # Whole bands are shared out, as BLAS would share the products but not what is done with them.
    with machine.blas_threads(1), ThreadPoolExecutor(threads) as pool:
        list(pool.map(np.errstate(all="ignore")(fill), lefts))


def _fill_band(out: Array, forms: Forms, left: int) -> None:
    """The columns from `left`, from the diagonal down."""
    columns, space = slice(left, left + _TILE), np.empty((2, min(len(out), _TILE) ** 2))
    for top in range(left, len(out), _TILE):
        rows = slice(top, top + _TILE)
        shape = out[rows, columns].shape
        total, spare = (each[: shape[0] * shape[1]].reshape(shape, order="F") for each in space)
        for number, (q, signs) in enumerate(zip(forms.bases, forms.signs, strict=True)):
            tile = spare if number else total
            if top == left:
                tile.fill(0)
                blas.dsyrk(1.0, q[:, rows], 1.0, tile, 1, 1, 1)
            else:  # NumPy's product lets other threads run
                np.matmul(q[:, columns].T, q[:, rows], out=tile.T)
            tile *= tile
            if forms.mixed[number]:
                tile *= signs[rows, None]
                tile *= signs[columns]
            if number:
                total += tile
        out[rows, columns] = total


def cholesky(matrix: Array, fill: Callable[[Array], None], least: float = 0.0) -> float:
    """Factor in place what `fill` puts in the lower triangle. Returns the jitter that it took."""
    for jitter in _JITTERS[_JITTERS.index(least) :]:
        fill(matrix)
        if not np.isfinite(matrix.diagonal()).all():
            break
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + jitter))
        if lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)[1] == 0:
            return jitter
    raise ArithmeticError("the Newton system is singular")


def triangular_root(parts: Sequence[Array], columns: Sequence[Array], count: int) -> Array:
    """A lower triangle R with R R' = T' T, for T a stack of parts that fill only these columns."""
    rows = sum(map(len, parts))
    if count <= rows and rows * count**2 < _MOST_QR_FLOPS:
        tall = np.zeros((rows, count), order="F")
        for part, own, run in zip(parts, columns, runs(map(len, parts)), strict=True):
            tall[run, own] = part
        return np.asfortranarray(np.triu(lapack.dgeqrt(min(32, count), tall)[0][:count]).T)
    product, root = np.zeros((2, count, count)).swapaxes(1, 2)
    for part, own in zip(parts, columns, strict=True):
        if not len(own):
            continue
        place: Any = (
            (slice(own[0], own[-1] + 1),) * 2 if len(own) == np.ptp(own) + 1 else np.ix_(own, own)
        )
        product[place] += blas.dsyrk(1.0, part, trans=1, lower=1)
    cholesky(root, lambda out: np.copyto(out, product))
    return root
