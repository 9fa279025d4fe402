"""The conditions on a level set {|z| <= 1, V <= level} that a trajectory cannot leave."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from flint import fmpq

from roa_cli.trusted.arithmetic.ball_bounds import ball_range, majorant, root_above
from roa_cli.trusted.arithmetic.inequality import Inequality, ball, inequality
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    norm,
    ring,
    short_above,
    squared_length,
    substitute,
)
from roa_cli.trusted.conditions.decrease import BALL, side_conditions
from roa_cli.trusted.conditions.flow_or_map import time_of
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.local import LocalSystem
from roa_cli.trusted.conditions.zubov import CORE, RIM

LEVEL = "level"


def gauge(orders: Sequence[int]) -> Poly:
    """N(z), the sum of z_i^(2 k_i)."""
    return squared_length([z**k for z, k in zip(ring(len(orders)).gens(), orders, strict=True)])


def fall_of(each: Inequality, v: Poly, orders: Sequence[int]) -> Inequality:
    """The condition for this V, with its left side lowered where the fall is of odd order.

    Quadratic drag makes V fall by |z_i|^3. On a cell with the side s z_i >= 0, for s = 1 or -1, a
    term c z_i^m with m odd and c s > 0 is |c| |z_i|^m, which is at least |c| z_i^(m + 1) on the
    ball.
    """
    left = each.left_side(v)
    for side in each.where.values():
        if (
            len(side) == 1
            and side.total_degree() == 1
            and (i := side.monomial(0).index(1)) < each.states
        ):
            z, m = side.context().gen(i), 2 * orders[i] - 1
            if (c := left[(z**m).monomial(0)]) * side.leading_coefficient() > 0:
                left += abs(c) * z ** (m + 1) - c * z**m
    return replace(each, constant=left, weight=0 * left, drift=(), image=())


def level_set(v: Poly, level: fmpq) -> dict[str, Poly]:
    return {BALL: ball(v.context().nvars()), LEVEL: level - v}


def clear(local: LocalSystem, where: Mapping[str, Poly], radial: bool) -> list[Inequality]:
    """Positive on the set only if it keeps every constraint, and a map takes it into the ball.

    `radial` says that the errors are polynomials in |z|.
    """
    n, time = local.states, time_of(local)
    found = [
        inequality(f"clear of {name}", n, {**where, **local.boundaries}, wall)
        for name, wall in {RIM: ball(n), **local.walls}.items()
    ]
    for cell in local.cells:
        radius = sum(
            (norm(e) if radial else abs(ball_range(e, n)[1]) for e in cell.errors), fmpq(0)
        )
        there = {**where, **local.boundaries, **cell.sides}
        found += [
            inequality(f"within ball {cell.name}{corner}", n, there, left, limits=local.limits)
            for corner, field in cell.fields.items()
            for left in time.within_ball(field, radius)
        ]
    return found + side_conditions(local, where)


def membership(
    home: Frame, radius: Sequence[fmpq], where: Mapping[str, Poly], frame: Frame
) -> dict[str, Poly]:
    """Polynomials on the unit ball of `frame` that are all positive only within the set.

    The set's true centre is within `radius` of that of `home`. That moves z_i by at most shift_i,
    and each polynomial by the shifts times its slopes.
    """
    z, n = home.locate(frame.states()), len(radius)
    shifts = [sum(abs(a) * r for a, r in zip(row, radius, strict=True)) for row in home.inverse]
    reach = short_above(root_above(sum(majorant(p, n)(1) ** 2 for p in z)) + sum(shifts))
    return {
        name: substitute(g, z)
        - sum(
            shift * majorant(g.derivative(i), n)(reach) for i, shift in enumerate(shifts) if shift
        )
        for name, g in where.items()
    }


def holds_core(slacks: Mapping[str, Poly], q: Poly, alpha: fmpq) -> list[Inequality]:
    """Each slack of `membership` is positive where q <= alpha, on the frame that they share."""
    n = q.context().nvars()
    where = {BALL: ball(n), CORE: alpha - q}
    return [inequality(f"core within {name}", n, where, slack) for name, slack in slacks.items()]
