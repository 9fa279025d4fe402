"""Forming and factoring Schur complements."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack

from roa_cli.sdp import dense
from roa_cli.sdp.cone import runs
from roa_cli.sdp.forms import Forms
from roa_cli.sdp.team import ALONE, Team
from roa_cli.trusted.arithmetic.polynomial import Array

_TILE = 384  # a tile and its running sum stay in cache while they are squared and added
_PANEL = 256
_JITTERS = (0.0, 2e-15, 3e-14, 1e-12, 1e-10)  # relative, on the diagonal
_MOST_QR_FLOPS = 2e8  # QR is more accurate than the normal equations, and three times as slow


def bands(length: int, width: int) -> list[slice]:
    """About equal, and no wider than this."""
    count = max(-(-length // width), 1)
    return [slice(k * length // count, (k + 1) * length // count) for k in range(count)]


def form_schur(out: Array, forms: Forms, team: Team) -> None:
    """Fill at least the lower triangle of `out`, tile by tile, with no temporary of its size."""
    tiles = bands(len(out), _TILE)
    team.each(partial(_fill_band, out, forms), (tiles[k:] for k in range(len(tiles))))


def _fill_band(out: Array, forms: Forms, tiles: Sequence[slice]) -> None:
    """The columns of the first tile, from the diagonal down."""
    columns, space = tiles[0], np.empty((2, min(len(out), _TILE) ** 2))
    for rows in tiles:
        shape = out[rows, columns].shape
        total, spare = (each[: shape[0] * shape[1]].reshape(shape, order="F") for each in space)
        for number, (q, signs) in enumerate(zip(forms.bases, forms.signs, strict=True)):
            tile = spare if number else total
            np.matmul(q[:, columns].T, q[:, rows], out=tile.T)
            tile *= tile
            if forms.mixed[number]:
                tile *= signs[rows, None]
                tile *= signs[columns]
            if number:
                total += tile
        out[rows, columns] = total


def cholesky(
    matrix: Array, fill: Callable[[Array], None], least: float = 0.0, team: Team = ALONE
) -> float:
    """Factor in place what `fill` puts in the lower triangle. Returns the jitter that it took."""
    for jitter in _JITTERS[_JITTERS.index(least) :]:
        fill(matrix)
        if not np.isfinite(matrix.diagonal()).all():
            break
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + jitter))
        if _factored(matrix, team):
            return jitter
    raise ArithmeticError("the Newton system is singular")


def _factored(a: Array, team: Team) -> bool:
    """One panel of columns after another. The rows below a panel are shared out."""
    for panel in bands(len(a), _PANEL):
        done, top = slice(panel.start), panel.stop
        if panel.start:
            dense.add_square(-1.0, a[panel, done], 1.0, a[panel, panel])
        if not dense.factor(a[panel, panel]):
            return False

        def below(rows: Array, panel: slice = panel, done: slice = done) -> None:
            dense.add_product(-1.0, rows[:, done], a[panel, done], 1.0, rows[:, panel])
            dense.divide_rows(a[panel, panel], rows[:, panel])

        if top < len(a):
            team.each(below, (a[top:][rows] for rows in bands(len(a) - top, _TILE)))
    return True


def triangular_root(
    parts: Sequence[Array], columns: Sequence[Array], count: int, team: Team = ALONE
) -> Array:
    """A lower triangle R with R R' = T' T, for T a stack of parts that fill only these columns."""
    rows = sum(map(len, parts))
    if count <= rows and rows * count**2 < _MOST_QR_FLOPS:
        tall = np.zeros((rows, count), order="F")
        for part, own, run in zip(parts, columns, runs(map(len, parts)), strict=True):
            tall[run, own] = part
        return np.asfortranarray(np.triu(lapack.dgeqrt(min(32, count), tall)[0][:count]).T)
    product, root = np.zeros((2, count, count)).swapaxes(1, 2)
    squares = [
        (part, np.zeros((len(own),) * 2, order="F"), own)
        for part, own in zip(parts, columns, strict=True)
        if len(own)
    ]
    team.each(lambda each: dense.add_square(1.0, each[0], 0.0, each[1], transposed=True), squares)
    for _, square, own in squares:
        place: Any = (
            (slice(own[0], own[-1] + 1),) * 2 if len(own) == np.ptp(own) + 1 else np.ix_(own, own)
        )
        product[place] += square
    cholesky(root, lambda out: np.copyto(out, product), team=team)
    return root
