"""Premises that the certificates of formats 1 to 3 lack, which the checker shows by itself.

Formats 1 and 2 hold no evidence on some formulas that cancel or that nothing uses. Format 3 holds
none on the domain of a reduction. None of them holds any on the typed value at a jump that the
cells of a sum of squares miss. Each is shown here by halving boxes, on every set that a trajectory
from the region can pass through.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted import checker
from roa_cli.trusted.archive import grid_paving
from roa_cli.trusted.archive.expansions import OnCube
from roa_cli.trusted.archive.format1.checker import Format1
from roa_cli.trusted.archive.halving import FallingInIntervals
from roa_cli.trusted.archive.intervals.enclosing import Boxes
from roa_cli.trusted.archive.intervals.interval_field import OnBoxes, intervals_of
from roa_cli.trusted.archive.lyapunov_ellipsoid import LyapunovEllipsoid
from roa_cli.trusted.archive.within import on_cube, surely_within
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.box_trees import BATCH, SMALLEST, halves
from roa_cli.trusted.arithmetic.inequality import ball
from roa_cli.trusted.arithmetic.polynomial import Array, ratio
from roa_cli.trusted.certificate import Piece
from roa_cli.trusted.conditions.frame import Frame, Metric
from roa_cli.trusted.model.expansion import expanded
from roa_cli.trusted.model.graph import Evaluation, Graph, Node, Op, reachable
from roa_cli.trusted.model.jumps import cells_cover_jumps
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import partial_nodes
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules.cores import core_part
from roa_cli.trusted.rules.cores.lyapunov import Lyapunov
from roa_cli.trusted.rules.pieces import Premises, part_of_piece

if TYPE_CHECKING:
    from roa_cli.trusted.statement import Statement

BoxTest = Callable[[Array, Array], Array]


def check_premises(statement: "Statement") -> None:
    reduction = statement.problem.reduction
    require(
        not reduction.has_shifted_total,
        "its claim gave a conserved total in shifted states, and not in the typed ones",
    )
    require(
        not reduction.drifting, "its claim was that a state converges which drifts with a shift"
    )
    _check_domain(statement)
    _check_jumps(statement)


def _whole_system(statement: "Statement") -> System:
    """With the perturbations that cancel in its polynomials, which a jump or a domain may read."""
    problem = statement.problem
    if len(problem.system.perturbations) == len(problem.typed.perturbations):
        return statement.system
    with checker.allowance():
        whole = problem.conventions.system_of(problem.reduction.model, every_perturbation=True)
        return checker.with_boundaries(whole, statement.equilibrium)


def _check_domain(statement: "Statement") -> None:
    system = _whole_system(statement)
    model = system.model
    formulas = list(statement.problem.reduction.domain)
    if statement.format.number < 3:
        slacks = (g.slack for g in model.constraints)
        used = set(reachable([*model.dynamics, *model.parts, *slacks]))
        formulas = [f for f in model.definitions if not used.issuperset(partial_nodes([f]))]
    if (
        statement.format.number == 1
        and Format1(statement.problem.data, statement.equilibrium).drops_terms
    ):
        formulas = model.roots
    if not formulas:
        return
    still = (model.graph.number(0),) * len(system.states)
    bare = replace(model, dynamics=still, constraints=(), parts=(), definitions=tuple(formulas))
    whole = replace(system, model=replace(model, parts=(*model.parts, *formulas)))
    for case in statement.certificate.cases:
        narrowed = whole.within(case.ranges)
        for piece in (each for each in case.pieces if isinstance(each, grid_paving.GridPaving)):
            earlier = [case.pieces[k] for k in piece.leads_to]
            with checker.allowance_for(piece, *earlier):  # its trajectories leave it on their way
                grid_paving.check(
                    piece, Premises(narrowed, statement.equilibrium, case.core, earlier)
                )
    for narrowed, frame, part, _ in _visited(statement, system):
        field = OnBoxes(replace(narrowed, model=bare, curved=()), frame)

        def is_defined(centres: Array, radii: Array, field: OnBoxes = field) -> Array:
            there = field(centres, radii)
            return there.safe | there.beyond

        _require_throughout(field, part, is_defined, "a formula may have no value on its region")


def _check_jumps(statement: "Statement") -> None:
    """On each box, the argument of a jump is not 0, or else the function that proves the set falls
    with the values that are typed for that jump. That is all that its sums of squares showed of
    the two branches.
    """
    system = _whole_system(statement)
    model = system.model
    thin = 0 if system.discrete else len(system.states)
    if not system.is_expanded or cells_cover_jumps(model.roots, model.inputs, not thin, thin):
        return
    found = [node for node in reachable(model.roots) if node.op == Op.WHERE]
    arguments = [p[0] for p in expanded([n.arguments[0] for n in found], model.inputs)[1]]
    for jump, argument in zip(found, arguments, strict=True):
        alike = [
            n for n, p in zip(found, arguments, strict=True) if argument and ratio(p, argument)
        ]
        typed = model.substituted({n: _typed_value(model.graph, n) for n in alike if n.size == 1})
        for narrowed, frame, part, proved in _visited(statement, system, by_squares=True):
            field = OnBoxes(replace(narrowed, model=typed), frame)
            falls = None if part is None or proved is None else _falls(field, part, proved)
            _require_throughout(
                field,
                part,
                _off_jump(field, jump, falls),
                f"its sums of squares miss the value on the jump of '{jump.text}'",
            )


def _typed_value(graph: Graph, jump: Node) -> Node:
    _, p, q = jump.arguments
    if jump.data == 0:  # of sign
        return graph.number(0)
    return {1: p, -1: q}.get(jump.data, jump)


def _off_jump(field: OnBoxes, jump: Node, otherwise: BoxTest | None) -> BoxTest:
    program = Evaluation(jump.arguments[:1], "intervals")

    def test(centres: Array, radii: Array) -> Array:
        s = Boxes(field.placed(centres, radii), radii).evaluate(program)[0].bounds(radii)
        off = np.broadcast_to(((s.low > 0) | (s.high < 0)).all(axis=0), len(radii.T))
        return off | otherwise(centres, radii) if otherwise else off

    return test


def _falls(field: OnBoxes, part: Part, proved: Sequence[Part]) -> BoxTest:
    if not field.system.discrete:
        falling = FallingInIntervals(field.system, part, proved)
        return lambda centres, radii: falling(centres, radii)[0]
    n, slack = field.states, on_cube(part)[-1]

    def test(centres: Array, radii: Array) -> Array:
        there, here = field(centres, radii), field.placed(centres, radii)[:n]
        step = there.velocity.under(intervals_of(field.frame.axes))
        z = there.velocity.bounds(radii).widened(radii[:n]) + centres[:n]
        lower = slack(z.middle, z.radius)[1].low[0] > slack(centres[:n], radii[:n])[1].high[0]
        stays = lower & surely_within([part], here + step, radii)
        return there.beyond | (there.safe & (stays | surely_within(proved, here + step, radii)))

    return test


def _visited(
    statement: "Statement", system: System, by_squares: bool = False
) -> Iterator[tuple[System, Frame, Part | None, list[Part] | None]]:
    """Frames that hold every trajectory; each with its set, if it has one in that frame, and, if a
    function falls throughout that set, those that it leads to.
    """
    equilibrium, certificate = statement.equilibrium, statement.certificate
    for case in certificate.cases:
        narrowed = system.within(case.ranges)
        parts = [part_of_piece(narrowed, equilibrium, each) for each in case.pieces]
        cores = list(filter(None, [core_part(narrowed, equilibrium, case.core)]))
        for part in () if by_squares and isinstance(case.core.proof, LyapunovEllipsoid) else cores:
            falls = isinstance(case.core.proof, Lyapunov)
            yield narrowed, part.frame.as_frame(), part, [] if falls else None
        for piece, part in zip(case.pieces, parts, strict=True):
            if isinstance(piece, Piece) and not (by_squares and piece.rule == "halving"):
                yield narrowed, piece.frame, part, [*cores, *(parts[k] for k in piece.leads_to)]
    if ellipsoid := certificate.ellipsoid:
        metric = ellipsoid.energy.outer if ellipsoid.energy else ellipsoid.metric
        frame = Metric(equilibrium.point, metric).as_frame()
        yield system, frame, Part(frame, (), equilibrium.point), None
    if statement.composition and certificate.network:
        n = len(equilibrium.point)
        reach = [fmpq(0)] * n
        for rows, proof in zip(
            certificate.network.groups, statement.composition.first, strict=True
        ):
            frames = [part.frame.as_frame() for part in proof.region.set.parts()]
            frames += [p.frame for case in proof.certificate.cases for p in case.pieces]
            for frame in frames:
                for i, c, r in zip(rows, frame.centre, frame.reach(), strict=True):
                    reach[i] = max(reach[i], abs(c - equilibrium.point[i]) + r)
        axes = tuple(tuple(r * (i == j) for j in range(n)) for i, r in enumerate(reach))
        yield system, Frame(equilibrium.point, axes), None, None


@np.errstate(all="ignore")
def _require_throughout(field: OnBoxes, part: Part | None, test: BoxTest, otherwise: str) -> None:
    """Each box of a subdivision of the frame misses the part, or passes the test."""
    n = field.states
    slacks = [OnCube(ball(n)), *on_cube(part)] if part else []
    waiting = [(np.zeros((field.axes, 1)), np.ones((field.axes, 1)))]
    with checker.allowance():
        while waiting:
            centres, radii = waiting.pop()
            work.spend(1e-3)
            left = ~test(centres, radii)
            for slack in slacks:
                left &= ~(slack(centres[:n], radii[:n])[1].high[0] < 0)
            require(radii[:, left].min(initial=1) > SMALLEST, otherwise)
            centres, radii = halves(centres[:, left], radii[:, left], radii[:, left].argmax(axis=0))
            waiting += [
                (centres[:, k : k + BATCH], radii[:, k : k + BATCH])
                for k in range(0, len(radii.T), BATCH)
            ]
