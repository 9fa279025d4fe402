"""Carrying an annular step's multiplier over to the next annular step.

An annular step shows u' <= -s wall, for a sum of squares s. That asks u to fall up to the wall, and
so it fails outright if the wall reaches too far anywhere. The condition u' <= -w (1 - u) asks that
only within the piece, but it is linear in u only for a given w. So an annular step has both terms,
and its w is a share of the last annular step's s + w. It then grows wherever it can, and keeps its
place elsewhere.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from roa_cli.analysis.ellipsoid import even_ball
from roa_cli.search.sos.zubov.piece_program import PieceProgram
from roa_cli.trusted.arithmetic.orthonormal import exponents
from roa_cli.trusted.arithmetic.polynomial import Array, Exponent, degree, to_float
from roa_cli.trusted.arithmetic.sums_of_squares import Squares, Witness
from roa_cli.trusted.certificate import Piece, Record
from roa_cli.trusted.conditions.local import walls_on
from roa_cli.trusted.conditions.zubov import BELOW_ONE

_BITS = 20
_RIDGE = 1e-5  # of the largest entry of a Gram matrix


def carried(last: Record, program: PieceProgram, share: float) -> dict[str, Squares]:
    """By inequality: w on the program's frame, of a degree that makes no identity larger."""
    assert isinstance(last, Piece)
    if not (share and (walls := walls_on(program.analysis.system, last.frame, last.cuts))):
        return {}
    frame, n = program.frame, program.analysis.states
    fields = [field for cell in program.local.cells for field in cell.fields.values()]
    half = max(min(max(degree(f, range(n)) for f in field) for field in fields) // 2, 1)
    (name, slack), centre = walls.popitem(), last.frame.locate(program.analysis.equilibrium.point)
    factors = {BELOW_ONE: share}
    if last.u(*centre) < 1:  # the wall's multiplier, as one of 1 - u
        factors[name] = share * to_float(slack(*centre) / (1 - last.u(*centre)))
    leading = len(program.analysis.leading)
    members = tuple(e for e in exponents(n, half) if not leading or sum(e[leading:]) <= 1)
    new = even_ball(n, 4 * len(members), np.random.default_rng(0))
    old = np.linalg.solve(
        last.frame.matrix, frame.matrix @ new + frame.offset(last.frame.centre)[:, None]
    )
    change = np.linalg.lstsq(*(np.prod(z.T[:, None] ** members, 2) for z in (new, old)))[0].T
    found = {}
    for key, witness in last.evidence.witnesses.items():
        if key.startswith("decrease") and (rows := list(_low_rows(witness, factors, members))):
            gram = (moved := np.array(rows) @ change).T @ moved
            gram += _RIDGE * gram.max() * np.eye(len(gram))
            lower = np.flip(np.linalg.cholesky(np.flip(gram))).T
            scale = math.frexp(abs(lower).max())[1] - _BITS
            whole = np.rint(np.ldexp(lower, -scale)).astype(int).tolist()
            found[key] = Squares(members, tuple(map(tuple, whole)), scale)
    return found


def _low_rows(
    witness: Witness, factors: Mapping[str, float], members: tuple[Exponent, ...]
) -> Iterator[Array]:
    """The squared polynomials that are made of these monomials. The others are left out."""
    n, place = len(members[0]), {e: k for k, e in enumerate(members)}
    for name, factor in factors.items():
        for squares in witness.get(name, ()):
            places = [None if any(e[n:]) else place.get(e[:n]) for e in squares.monomials]
            for row in squares.rows:
                entries = {k: float(a) for k, a in zip(places, row, strict=False) if a}
                if entries and None not in entries and factor > 0:
                    values = np.array([entries.get(k, 0.0) for k in range(len(members))])
                    yield np.ldexp(values, squares.scale) * factor**0.5
