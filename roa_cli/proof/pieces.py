"""The sets of a core and of a piece, and the rule for a piece by sums of squares."""

from collections.abc import Mapping, Sequence

import numpy as np
from flint import fmpq

from roa_cli.algebra.bounds import ball_range
from roa_cli.algebra.grid import Grid
from roa_cli.algebra.inequality import Inequality, ball, inequality
from roa_cli.algebra.polynomial import Poly, constant_term, ring, squared_length, substitute
from roa_cli.conditions import core as core_conditions
from roa_cli.conditions import piece as conditions
from roa_cli.conditions.decrease import BALL, side_conditions
from roa_cli.conditions.frame import Anchor, Frame, Vector
from roa_cli.conditions.local import inner_slacks, localise, slacks_on, walls_on
from roa_cli.errors import NotProvedError, require
from roa_cli.model.system import System
from roa_cli.proof import funnels
from roa_cli.proof.certificate import Core, Funnel, Hole, Lyapunov, Paving, Piece, Trap
from roa_cli.proof.parts import Part
from roa_cli.proof.witness import fall_shortfall, require_positive, shortfall


def membership(
    anchor: Anchor, proof: Lyapunov | Trap | Funnel, frame: Frame | None = None
) -> tuple[Frame, dict[str, Poly]]:
    """A frame, by default the set's own, and slacks that are all positive only within the set."""
    radius = (fmpq(0),) * len(anchor.point)
    if isinstance(proof, Funnel):
        home, v, level = proof.frame, squared_length(ring(len(radius)).gens()), funnels.LEVEL
    elif isinstance(proof, Trap):
        home, v, level = proof.frame, proof.v.w, proof.level
    else:
        home, v, level, radius = (
            Frame(anchor.point, proof.axes),
            proof.v,
            proof.level,
            anchor.radius,
        )
    where = core_conditions.level_set(v, level)
    return frame or home, core_conditions.membership(home, radius, where, frame or home)


def part_of(
    system: System, origin: Vector, frame: Frame, slacks: Sequence[Poly], grid: Grid | None = None
) -> Part:
    """On the equilibrium's side of each edge."""
    edges = list(zip(system.edges, inner_slacks(system, frame, system.edges), strict=True))
    strict, closed = ([g for each, g in edges if each.strict == k] for k in (True, False))
    return Part(frame, (*strict, *slacks), origin, tuple(closed), edges=len(strict), grid=grid)


def walls_of(system: System, piece: Piece) -> dict[str, Poly]:
    walls = walls_on(system, piece.frame, piece.cuts)
    return conditions.with_rim(walls, len(system.states), piece.rim, system.discrete)


def piece_part(
    system: System, anchor: Anchor, piece: Piece | Paving, walls: Mapping[str, Poly] | None = None
) -> Part:
    if isinstance(piece, Paving):
        grid = Grid(np.zeros((1 << piece.depth,) * len(anchor.point), bool))
        for layer in piece.layers:
            grid = grid.adding(layer.level, list(layer.boxes))
        return part_of(system, anchor.point, piece.frame, (), grid)
    slacks = (walls_of(system, piece) if walls is None else walls).values()
    return part_of(system, anchor.point, piece.frame, (*slacks, piece.level - piece.u))


def core_part(system: System, anchor: Anchor, core: Core) -> Part | None:
    """The set of the core's proof, if it has one."""
    if core.proof is None:
        return None
    frame, slacks = membership(anchor, core.proof)
    return part_of(system, anchor.point, frame, list(slacks.values()))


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


def highest_level(
    system: System, anchor: Anchor, core: Core, piece: Piece, earlier: Sequence[Piece | Paving] = ()
) -> fmpq:
    """A level below which every state within the walls reaches a proved set and breaks no wall.

    Let {q < alpha} be the core, with the rate delta q; or a stage's hole, with the rate delta
    alpha. With shortfalls e1 in `decrease` and e2 in `outside`, u + eta meets both exactly, for eta
    the larger of e1 / (delta alpha) and e2. Where u + eta < 1 it then falls at a steady rate, so it
    stays below 1. The state cannot break a wall, as it would do so from where u + eta >= 1. And u
    is bounded, so the state enters {q < alpha}, which lies within the core's set, or within the
    `earlier` piece. All of that happens where u <= 1, so `decrease` may assume it.

    In a map, the next state keeps the walls whose exits are shown, and only those may be assumed
    in `decrease`. The rim is one, so u + eta is below 1 there too, within the ball. So the next
    state is beyond no other wall.
    """
    frame, n, evidence = piece.frame, len(anchor.point), piece.evidence
    local = localise(
        system, frame, evidence.cells, cuts=piece.cuts, as_variables=evidence.as_variables
    )
    walls = conditions.with_rim(local.walls, n, piece.rim, system.discrete)
    where = {BALL: ball(n), **walls}
    claims = side_conditions(local, where)
    if (hole := piece.hole) is not None:
        if not (earlier and isinstance(earlier[0], Piece) and earlier[0].rim < 1):
            raise NotProvedError("its hole needs an earlier sublevel set")
        require(hole.alpha > 0, "its hole's alpha is not positive")
        claims += holds_hole(system, earlier[0], frame, piece.cuts, hole, walls)
        rate = piece.delta * hole.alpha + 0 * hole.q
    else:
        hole = Hole(substitute(core.q, frame.states()), core.alpha)
        if core.proof is not None:
            claims += core_conditions.holds_core(
                membership(anchor, core.proof, frame)[1], hole.q, hole.alpha
            )
        rate = piece.delta * hole.q
    for each in claims:
        require_positive(each, evidence.witnesses)
    by_exits = walls.keys() - set(piece.whole_walls) if piece.exits_only else set()
    if system.discrete:  # a true image within the rim has its polynomial image within the ball
        doubts = (sum(abs(ball_range(e, n)[1]) for e in cell.errors) for cell in local.cells)
        require(2 * max(doubts) <= 1 - piece.rim, "its errors are too large for its rim")
        require(conditions.RIM in by_exits, "a map can jump over a wall, so its rim needs exits")
    outer = where | {conditions.CORE: hole.q - hole.alpha, conditions.BELOW_ONE: 1 - piece.u}
    kept = {name: g for name, g in walls.items() if name in by_exits}
    e1 = fall_shortfall(local, outer, piece.u, -rate, rate, evidence, kept)
    e2 = shortfall(conditions.outside(local, walls, by_exits), evidence.witnesses, piece.u)
    return 1 - max(e1 / (piece.delta * hole.alpha), e2)
