"""The rule for a piece by sums of squares."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.ball_bounds import ball_range
from roa_cli.trusted.arithmetic.inequality import Inequality, ball
from roa_cli.trusted.arithmetic.polynomial import Poly, substitute
from roa_cli.trusted.certificate import Hole, Piece
from roa_cli.trusted.conditions import level_set as core_conditions
from roa_cli.trusted.conditions import zubov as conditions
from roa_cli.trusted.conditions.decrease import BALL, side_conditions
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.conditions.local import localise, walls_on
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part, part_of
from roa_cli.trusted.rules.cores import membership
from roa_cli.trusted.rules.pieces import Premises
from roa_cli.trusted.rules.witness import fall_shortfall, require_positive, shortfall

SERVES_SAMPLED_LOOPS, FINDS_ITS_LEVEL = False, True


def decode(node: Entry, states: Sequence[str]) -> Piece:
    n = len(states)
    return Piece(
        fields.frame(node["frame"], n),
        node["rim"].rational(),
        fields.cuts(node["cuts"], n),
        node["u"].polynomial(n),
        node["level"].rational(),
        node["delta"].rational(),
        node["exits_only"].flag(),
        fields.evidence(node, states),
        tuple(name.text() for name in node["whole_walls"].optional_items()),
    )


def encode(piece: Piece, states: Sequence[str]) -> dict[str, Any]:
    return {
        "rim": str(piece.rim),
        "cuts": list(map(fields.written_polynomial, piece.cuts)),
        "u": fields.written_polynomial(piece.u),
        "level": str(piece.level),
        "delta": str(piece.delta),
        "exits_only": piece.exits_only,
        "whole_walls": list(piece.whole_walls),
        **fields.written_evidence(piece.evidence, states),
    }


def size(piece: Piece) -> tuple[int, int]:
    return piece.evidence.numbers, 0


def part(system: System, equilibrium: EquilibriumEnclosure, piece: Piece) -> Part:
    walls = walls_on(system, piece.frame, piece.cuts)
    walls = conditions.with_rim(walls, len(system.states), piece.rim, system.discrete)
    return part_of(system, equilibrium.point, piece.frame, (*walls.values(), piece.level - piece.u))


def check(piece: Piece, given: Premises) -> fmpq:
    """The core {q < alpha} must lie within the set of its proof, unless it is assumed."""
    core, claims = given.core, list[Inequality]()
    hole = Hole(substitute(core.q, piece.frame.states()), core.alpha)
    if core.proof is not None:
        slacks = membership(given.equilibrium, core.proof, piece.frame)[1]
        claims += core_conditions.holds_core(slacks, hole.q, hole.alpha)
    return highest_level(given.system, piece, hole, piece.delta * hole.q, lambda walls: claims)


def highest_level(
    system: System,
    piece: Piece,
    hole: Hole,
    rate: Poly,
    is_proved: Callable[[Mapping[str, Poly]], Sequence[Inequality]],
) -> fmpq:
    """A level below which every state within the walls enters {q < alpha} and breaks no wall.

    `rate` is at least delta alpha outside that hole, and `is_proved` gives left sides that are all
    positive only if the hole lies in a proved set. With shortfalls e1 in `decrease` and e2 in
    `outside`, u + eta meets both exactly, for eta the larger of e1 / (delta alpha) and e2. Where
    u + eta < 1 it then falls at a steady rate, so it stays below 1. The state cannot break a wall,
    as it would do so from where u + eta >= 1. And u is bounded, so the state enters the hole. All
    of that happens where u <= 1, so `decrease` may assume it.

    In a map, the next state keeps the walls whose exits are shown, and only those may be assumed
    in `decrease`. The rim is one, so u + eta is below 1 there too, within the ball. So the next
    state is beyond no other wall.
    """
    require(0 < piece.rim < 1, "its rim is not within its frame")
    require(piece.delta > 0, "delta is not positive")
    frame, n, evidence = piece.frame, len(system.states), piece.evidence
    local = localise(
        system, frame, evidence.cells, cuts=piece.cuts, as_variables=evidence.as_variables
    )
    walls = conditions.with_rim(local.walls, n, piece.rim, system.discrete)
    where = {BALL: ball(n), **walls}
    for each in (*side_conditions(local, where), *is_proved(walls)):
        require_positive(each, evidence.witnesses)
    by_exits = walls.keys() - set(piece.whole_walls) if piece.exits_only else set()
    if system.discrete:  # a true image within the rim has its polynomial image within the ball
        radii = (sum(abs(ball_range(e, n)[1]) for e in cell.errors) for cell in local.cells)
        require(2 * max(radii) <= 1 - piece.rim, "its errors are too large for its rim")
        require(conditions.RIM in by_exits, "a map can jump over a wall, so its rim needs exits")
    outer = where | {conditions.CORE: hole.q - hole.alpha, conditions.BELOW_ONE: 1 - piece.u}
    kept = {name: g for name, g in walls.items() if name in by_exits}
    e1 = fall_shortfall(local, outer, piece.u, -rate, rate, evidence, kept)
    e2 = shortfall(conditions.outside(local, walls, by_exits), evidence.witnesses, piece.u)
    return 1 - max(e1 / (piece.delta * hole.alpha), e2)
