"""The rule for a piece."""

from flint import fmpq

from roa_cli.algebra.bounds import ball_range
from roa_cli.algebra.inequality import ball
from roa_cli.algebra.polynomial import Poly, substitute
from roa_cli.conditions import core as core_conditions
from roa_cli.conditions import piece as conditions
from roa_cli.conditions.decrease import BALL, side_conditions
from roa_cli.conditions.frame import Anchor, Frame
from roa_cli.conditions.local import localise
from roa_cli.problem.system import System
from roa_cli.proof.certificate import Core, Lyapunov, Piece, Trap
from roa_cli.proof.witness import fall_shortfall, require, require_positive, shortfall


def membership(
    anchor: Anchor, proof: Lyapunov | Trap, frame: Frame | None = None
) -> tuple[Frame, dict[str, Poly]]:
    """A frame, by default the set's own, and slacks that are all positive only within the set."""
    if isinstance(proof, Trap):
        home, v, radius = proof.frame, proof.v.w, (fmpq(0),) * len(anchor.point)
    else:
        home, v, radius = Frame(anchor.point, proof.axes), proof.v, anchor.radius
    where = core_conditions.level_set(v, proof.level)
    return frame or home, core_conditions.membership(home, radius, where, frame or home)


def highest_level(system: System, anchor: Anchor, core: Core, piece: Piece) -> fmpq:
    """A level below which every state within the walls reaches the core and breaks no wall.

    With shortfalls e1 in `decrease` and e2 in `outside`, u + eta meets both exactly, for eta the
    larger of e1 / (delta alpha) and e2. Where u + eta < 1 it then falls at a steady pace, so it
    stays below 1. The state cannot break a wall, as it would do so from where u + eta >= 1. And u
    is bounded, so the state enters {q < alpha}, which lies within the core's set.
    """
    frame, n, evidence = piece.frame, len(anchor.point), piece.evidence
    q = substitute(core.q, frame.states())
    if core.proof is not None:
        slacks = membership(anchor, core.proof, frame)[1]
        for each in core_conditions.holds_core(slacks, q, core.alpha):
            require_positive(each, evidence.witnesses)

    local = localise(
        system, frame, evidence.cells, cuts=piece.cuts, as_variables=evidence.as_variables
    )
    walls = conditions.with_rim(local.walls, n, piece.rim, system.discrete)
    where, rate = {BALL: ball(n), **walls}, piece.delta * q
    for each in side_conditions(local, where):
        require_positive(each, evidence.witnesses)
    by_exits = walls.keys() - set(piece.whole_walls) if piece.exits_only else set()
    if system.discrete:  # a true image within the rim has its polynomial image within the ball
        doubts = (sum(abs(ball_range(e, n)[1]) for e in cell.errors) for cell in local.cells)
        require(2 * max(doubts) <= 1 - piece.rim, "its errors are too large for its rim")
        require(by_exits == walls.keys(), "a map can jump over a wall, so its exits must be shown")
    outer = where | {conditions.CORE: q - core.alpha}
    e1 = fall_shortfall(local, outer, piece.u, -rate, rate, evidence, walls)
    e2 = shortfall(conditions.outside(local, walls, by_exits), evidence.witnesses, piece.u)
    return 1 - max(e1 / (piece.delta * core.alpha), e2)
