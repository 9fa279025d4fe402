"""The programs that find a Lyapunov function, and the witnesses of a given one."""

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq, fmpq_mat

from roa_cli.analysis.analysis import Analysis
from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.sdp.program import Program, Requirement
from roa_cli.search.sos.enclosure.localising import Localised
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.trusted.arithmetic.ball_bounds import weight
from roa_cli.trusted.arithmetic.inequality import Inequality, ball, inequality
from roa_cli.trusted.arithmetic.orthonormal import exponents
from roa_cli.trusted.arithmetic.polynomial import Poly, exact, norm, resized, ring, terms
from roa_cli.trusted.certificate import Core
from roa_cli.trusted.checker import check_core
from roa_cli.trusted.conditions import level_set as conditions
from roa_cli.trusted.conditions.decrease import BALL, decrease
from roa_cli.trusted.conditions.flow_or_map import BEYOND
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.local import LocalSystem
from roa_cli.trusted.conditions.zubov import CORE, RIM
from roa_cli.trusted.rules.cores.lyapunov import Lyapunov, error_cost

SHELL = fmpq(1, 16)  # of 1 - |z|^2: where V must be above its level
_LEAST_MARGIN = 1e-7
_MOST_STATES_FOR_MORE_DEGREES = 4


def _gauge(each: Inequality, orders: Sequence[int], local: LocalSystem) -> Poly:
    """N(z), at the size of the field, so that the margin t is a pure number."""
    speed = max(norm(f) for cell in local.cells for field in cell.fields.values() for f in field)
    return (speed or 1) * resized(conditions.gauge(orders), each.variables)


def prove_level_set(
    analysis: Analysis,
    frame: Frame,
    found: Localised,
    v: Poly,
    level: fmpq,
    orders: tuple[int, ...],
    solver: MarginSolver,
    linear_only: bool = False,
) -> Lyapunov | None:
    """Find witnesses for a level set of V, and return them if the checker accepts.

    With `linear_only`, the terms past the linearisation are left for the margin to cover. That
    needs a small set, and no large program.
    """
    local, where, falling = found.local, conditions.level_set(v, level), []
    costs = [error_cost(local, cell, v, orders) for cell in local.cells]
    if None in costs:
        return None
    for _, each in decrease(local, where, 0 * v, 0 * v):
        left = conditions.fall_of(each, v, orders).constant
        if linear_only:
            left = left.context().from_dict(
                {e: c for e, c in terms(left) if sum(e[: each.states]) == 2}
            )
        if any(weight(exponent, orders) < 1 for exponent, _ in terms(left)):
            return None
        falling.append(replace(each, constant=left, weight=0 * left, drift=(), image=()))

    few = analysis.states <= _MOST_STATES_FOR_MORE_DEGREES and not linear_only
    for extra in (0, 2) if few else (0,):
        requirements = tuple(
            Requirement(
                e,
                _gauge(e, orders, local),
                None,
                extra and int(e.constant.total_degree()) + extra,
                orders,
            )
            for e in falling
        )
        if (solution := solver.positive(Program(analysis.states, requirements))) is None:
            continue
        margin = exact(solution.value) * _gauge(falling[0], orders, local).leading_coefficient()
        if margin <= max(filter(None, costs), default=0):
            continue
        if (clear := solver.witnesses(conditions.clear(local, where, radial=True))) is None:
            return None
        found.confirm()
        evidence = replace(found.evidence, witnesses=clear | solution.witnesses())
        lyapunov = Lyapunov(frame.axes, v, level, orders, margin, evidence)
        try:
            check_core(analysis.system, analysis.equilibrium, Core(0 * v, fmpq(1), lyapunov))
        except (NotProvedError, TooCostlyError):
            continue
        return lyapunov
    return None


def find_function(
    local: LocalSystem,
    orders: tuple[int, ...],
    degree: int,
    hole: Poly | None,
    solver: MarginSolver,
) -> Poly | None:
    """A V that falls on the whole ball, and whose level sets close inside it.

    maximise t   with   V falls by t N  on the ball,
                        V >= t      at the rim,            V <= 1      on the ball; or, given
    a set {hole >= 0},  V >= 1 + t  at the rim and walls,  V <= 1 - t  on that set.
    """
    n, one = local.states, ring(local.states).constant(1)
    falling = [each for _, each in decrease(local, {BALL: ball(n)}, 0 * one, 0 * one)]
    if not (span := _flat_enough(falling, orders, degree)):
        return None
    requirements = [Requirement(e, _gauge(e, orders, local) / 8, orders=orders) for e in falling]
    boundaries = {RIM: ball(n) - SHELL, **({} if hole is None else local.walls)}
    for name, wall in boundaries.items():
        above = inequality(name, n, {BALL: ball(n), BEYOND: -wall}, 0 if hole is None else -1, 1)
        requirements.append(Requirement(above, one))
    where = {BALL: ball(n)} if hole is None else {BALL: ball(n), CORE: hole}
    requirements.append(
        Requirement(inequality(CORE, n, where, 1, -1), None if hole is None else one)
    )
    solution = solver.positive(Program(n, tuple(requirements), span=span))
    return solution.u if solution and solution.value > _LEAST_MARGIN else None


def _flat_enough(
    falling: Sequence[Inequality], orders: Sequence[int], degree: int
) -> tuple[Poly, ...]:
    """A basis of the V whose change has no term that is larger than N near the equilibrium.

    Such terms must cancel exactly, which no rounded solution would do by itself.
    """
    context = ring(len(orders))
    monomials = [context.term(1, e) for e in exponents(len(orders), degree) if sum(e) >= 2]
    rows: dict[tuple[int, tuple[int, ...]], list[fmpq]] = {}
    for i, each in enumerate(falling if max(orders) > 1 else ()):
        for j, monomial in enumerate(monomials):
            for exponent, value in terms(each.left_side(monomial)):
                if weight(exponent, orders) < 1:
                    rows.setdefault((i, exponent), [fmpq(0)] * len(monomials))[j] = value
    if not rows:
        return tuple(monomials)
    span = [
        sum(c * m for c, m in zip(vector, monomials, strict=True))
        for vector in kernel(fmpq_mat(list(rows.values())))
    ]
    return tuple(p / norm(p) for p in span)


def kernel(matrix: fmpq_mat) -> list[list[fmpq]]:
    """An exact basis of the null space."""
    vectors, count = matrix.numer_denom()[0].nullspace()
    found = vectors.transpose().tolist()[:count]
    return [[fmpq(value, max(map(abs, vector))) for value in vector] for vector in found]
