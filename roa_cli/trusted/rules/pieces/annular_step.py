"""The rule for an annular step: a piece by sums of squares that leads into a hole within an earlier
piece.

The argument is that of `trusted/rules/pieces/squares.py`, with the hole {q < alpha} in the core's
place and the rate delta alpha.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from flint import fmpq

from roa_cli.errors import NotProvedError, require
from roa_cli.trusted.arithmetic.inequality import Inequality, ball, inequality
from roa_cli.trusted.arithmetic.polynomial import Poly, constant_term, substitute
from roa_cli.trusted.certificate import Hole, Piece
from roa_cli.trusted.conditions import zubov as conditions
from roa_cli.trusted.conditions.decrease import BALL
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.local import slacks_on
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.pieces import Premises, squares

SERVES_SAMPLED_LOOPS, FINDS_ITS_LEVEL = False, True

part = squares.part


def decode(node: Entry, states: Sequence[str]) -> Piece:
    def hole(each: Entry) -> Hole:
        return Hole(each["q"].polynomial(len(states)), each["alpha"].rational())

    return replace(squares.decode(node, states), hole=node["hole"].optional(hole))


def encode(piece: Piece, states: Sequence[str]) -> dict[str, Any]:
    assert piece.hole is not None
    hole = {"q": fields.written_polynomial(piece.hole.q), "alpha": str(piece.hole.alpha)}
    return {"hole": hole, **squares.encode(piece, states)}


def size(piece: Piece) -> tuple[int, int]:
    return squares.size(piece)


def check(piece: Piece, given: Premises) -> fmpq:
    system, earlier, hole = given.system, given.earlier, piece.hole
    if hole is None:
        return squares.check(piece, given)
    if not (earlier and isinstance(earlier[0], Piece) and earlier[0].rim < 1):
        raise NotProvedError("its hole needs an earlier sublevel set")
    require(hole.alpha > 0, "its hole's alpha is not positive")
    first = earlier[0]
    return squares.highest_level(
        system,
        piece,
        hole,
        piece.delta * hole.alpha + 0 * hole.q,
        lambda walls: holds_hole(system, first, piece.frame, piece.cuts, hole, walls),
    )


def holds_hole(
    system: System,
    earlier: Piece,
    frame: Frame,
    cuts: Sequence[Poly],
    hole: Hole,
    walls: Mapping[str, Poly],
) -> list[Inequality]:
    """Left sides that are all positive only if the hole, within the walls, lies in that piece.

    A constraint or cut that the two share needs none, as the state keeps the walls strictly.
    """
    n, z = len(frame.centre), earlier.frame.locate(frame.states())
    where, own = (
        {BALL: ball(n), conditions.CORE: hole.alpha - hole.q, **walls},
        slacks_on(system, frame, cuts),
    )
    theirs = [
        ball(n) - 1 + earlier.rim,
        earlier.level - earlier.u,
        *slacks_on(system, earlier.frame, earlier.cuts),
    ]
    return [
        inequality(f"hole within {k}", n, where, g)
        for k, g in enumerate((substitute(each, z) for each in theirs), 1)
        if not any((g - kept).is_constant() and constant_term(g - kept) >= 0 for kept in own)
    ]
