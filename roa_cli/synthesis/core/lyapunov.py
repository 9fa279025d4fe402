"""The programs that find a Lyapunov function, and the witnesses of a given one."""

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq, fmpq_mat

from roa_cli.algebra.ball import exponents
from roa_cli.algebra.inequality import Inequality, inequality
from roa_cli.algebra.polynomial import Poly, exact, norm, resized, ring, terms
from roa_cli.algebra.squares import Witness
from roa_cli.analysis.analysis import Analysis
from roa_cli.conditions import core as conditions
from roa_cli.conditions.frame import Frame
from roa_cli.conditions.local import LocalSystem
from roa_cli.conditions.piece import BALL, BEYOND, CORE, RIM, ball
from roa_cli.errors import NotProvedError, OutOfTimeError, ResourceError, SolverError
from roa_cli.proof.certificate import Lyapunov
from roa_cli.proof.checker import check_lyapunov
from roa_cli.sos.program import Program, Requirement
from roa_cli.sos.shape import measure
from roa_cli.sos.solve import Solution, solve
from roa_cli.sos.tolerances import Tolerances
from roa_cli.synthesis.approximation import Localised
from roa_cli.watch import Watch

_MOST_SECONDS = 40  # nominal, for one program of the core
_SHELL = fmpq(1, 16)  # of 1 - |z|^2: where V must be above its level
_PENALTY = 1e-9
# Margins can be small beside the terms that they are the difference of.
_FINE = Tolerances(feasibility=1e-8, gap=1e-7)
_ROUGH = Tolerances(feasibility=1e-5, gap=1e-3)


def _with_margin(program: Program, watch: Watch, tolerances: Tolerances = _FINE) -> Solution | None:
    """The solution, if the program is affordable and leaves a positive margin."""
    if measure(program).seconds > _MOST_SECONDS:
        return None
    try:
        solution = solve(replace(program, penalty=_PENALTY), watch, tolerances=tolerances)
    except OutOfTimeError:
        raise
    except (SolverError, ResourceError):  # another frame or degree may do better
        _require_working_solver(watch)
        return None
    return solution if solution is not None and solution.value > 0 else None


def _require_working_solver(watch: Watch) -> None:
    """Raise SolverError if even a trivial program fails, so that the model is not blamed."""
    trivial = inequality("trivial", 1, {BALL: ball(1)}, 1)
    solve(Program(1, (Requirement(trivial, ring(1).constant(1)),)), watch)


def positivity_witnesses(claims: Sequence[Inequality], watch: Watch) -> dict[str, Witness] | None:
    """Witnesses that each left side is positive: maximise t with left side - t >= 0."""
    one = ring(claims[0].states).constant(1)
    for extra in (0, 2):
        requirements = []
        for each in claims:
            top = max(int(p.total_degree()) for p in [each.constant, *each.where.values()])
            size = abs(each.constant[(0,) * each.states]) or norm(each.constant)
            requirements.append(
                Requirement(each, min(size, fmpq(1)) * one, least_degree=top + extra)
            )
        program = Program(claims[0].states, tuple(requirements))
        if solution := _with_margin(program, watch, _ROUGH) or _with_margin(program, watch):
            return solution.witnesses()
    return None


def _gauge(each: Inequality, orders: Sequence[int], local: LocalSystem) -> Poly:
    """N(z), at the size of the field, so that the margin t is a pure number."""
    speed = max(norm(f) for corner in local.corners for f in corner.nominal) or 1
    return speed * resized(conditions.gauge(orders), each.variables)


def prove_level_set(
    analysis: Analysis,
    frame: Frame,
    found: Localised,
    v: Poly,
    level: fmpq,
    orders: tuple[int, ...],
    watch: Watch,
    linear_only: bool = False,
) -> Lyapunov | None:
    """Find witnesses for a level set of V, and return them if the checker accepts.

    With `linear_only`, the terms past the linearisation are left for the margin to cover. That
    needs a small set, and no large program.
    """
    local = found.local
    if (clear := positivity_witnesses(conditions.clear(local, v, level), watch)) is None:
        return None
    falling = []
    for each in conditions.decrease(local, level - v):
        left = each.left_side(v)
        if linear_only:
            left = left.context().from_dict(
                {e: c for e, c in terms(left) if sum(e[: each.states]) == 2}
            )
        if any(conditions.weight(exponent, orders) < 1 for exponent, _ in terms(left)):
            return None
        falling.append(replace(each, constant=left, drift=()))

    for extra in (0, 2) if analysis.states <= 4 and not linear_only else (0,):
        requirements = tuple(
            Requirement(
                e, _gauge(e, orders, local), None, int(e.constant.total_degree()) + extra, orders
            )
            if extra
            else Requirement(e, _gauge(e, orders, local), orders=orders)
            for e in falling
        )
        if (solution := _with_margin(Program(analysis.states, requirements), watch)) is None:
            continue
        gauge = requirements[0].margin
        assert gauge is not None
        lyapunov = Lyapunov(
            frame.axes,
            v,
            level,
            orders,
            exact(solution.value) * gauge.leading_coefficient(),
            analysis.problem.method.perturbations_as_variables,
            found.approximations,
            clear | solution.witnesses(),
        )
        try:
            check_lyapunov(analysis.problem.system, analysis.anchor, lyapunov)
        except NotProvedError:
            continue
        return lyapunov
    return None


def find_function(
    local: LocalSystem, orders: tuple[int, ...], degree: int, hole: Poly | None, watch: Watch
) -> Poly | None:
    """A V that falls on the whole ball, and whose level sets close inside it.

    maximise t   with   -V' >= t N  on the ball,
                        V >= t      at the rim,            V <= 1      on the ball; or, given
    a set {hole >= 0},  V >= 1 + t  at the rim and walls,  V <= 1 - t  on that set.
    """
    n = local.states
    falling = conditions.decrease(local, None)
    if not (span := _flat_enough(falling, orders, degree)):
        return None
    one = ring(n).constant(1)
    requirements = [Requirement(e, _gauge(e, orders, local) / 8, orders=orders) for e in falling]
    edges = {RIM: ball(n) - _SHELL, **({} if hole is None else local.walls)}
    for name, wall in edges.items():
        above = inequality(name, n, {BALL: ball(n), BEYOND: -wall}, 0 if hole is None else -1, 1)
        requirements.append(Requirement(above, one))
    where = {BALL: ball(n)} if hole is None else {BALL: ball(n), CORE: hole}
    requirements.append(
        Requirement(inequality(CORE, n, where, 1, -1), None if hole is None else one)
    )
    solution = _with_margin(Program(n, tuple(requirements), span=span), watch)
    return solution.u if solution and solution.value > 1e-7 else None


def _flat_enough(
    falling: Sequence[Inequality], orders: Sequence[int], degree: int
) -> tuple[Poly, ...]:
    """A basis of the V whose derivative has no term that is larger than N near the equilibrium.

    Such terms must cancel exactly, which no rounded solution would do by itself.
    """
    context = ring(len(orders))
    monomials = [context.term(1, e) for e in exponents(len(orders), degree) if sum(e) >= 2]
    rows: dict[tuple[int, tuple[int, ...]], list[fmpq]] = {}
    for i, each in enumerate(falling):
        for j, monomial in enumerate(monomials):
            for exponent, value in terms(each.left_side(monomial)):
                if conditions.weight(exponent, orders) < 1:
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
