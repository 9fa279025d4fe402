"""The one condition that every claim rests on: a function u falls, in every cell and corner.

    decrease   constant + weight u - (the change of u) - sum of errors_i t_i >= 0
    slope      t_i >= |the slope of u along state i|

The t_i let one identity answer for all of a cell's errors. An error with no t_i is charged at the
steepest slope of u anywhere, which suits one that is tiny.
"""

from collections.abc import Collection, Mapping

from roa_cli.trusted.arithmetic.inequality import Inequality, ball, inequality
from roa_cli.trusted.arithmetic.polynomial import Poly, ring
from roa_cli.trusted.conditions.flow_or_map import time_of
from roa_cli.trusted.conditions.local import LocalCell, LocalSystem

BALL = "ball"


def decrease(
    local: LocalSystem,
    where: Mapping[str, Poly],
    constant: Poly,
    weight: Poly,
    sloped: Collection[int] = (),
    walls: Mapping[str, Poly] | None = None,
) -> list[tuple[LocalCell, Inequality]]:
    """With `walls`, it need hold only of states that do not leave them."""
    time, found = time_of(local), []
    for cell in local.cells:
        others = {i: -e for i, e in enumerate(cell.errors) if e and i in sloped}
        for corner, field in cell.fields.items():
            there = {
                **where,
                **local.boundaries,
                **cell.sides,
                **time.staying(walls or {}, cell, field),
            }
            each = inequality(
                f"decrease {cell.name}{corner}",
                local.states,
                there,
                constant,
                limits=local.limits,
                others=others,
                **time.fall(field, weight),
            )
            found.append((cell, each))
    return found


def slopes(local: LocalSystem, where: Mapping[str, Poly], state: int) -> list[Inequality]:
    """A map's errors move its image, which may be anywhere in the ball; its t is a constant."""
    n, context = local.states, ring(local.states)
    there = {BALL: ball(n)} if local.discrete else {**where, **local.boundaries}
    return [
        inequality(
            f"slope {state + 1}{name}",
            n,
            there,
            drift=[context.constant(sign * a) for a in local.directions[state]],
            others={state: context.constant(1)},
        )
        for name, sign in (("-", -1), ("+", 1))
    ]


def side_conditions(local: LocalSystem, where: Mapping[str, Poly]) -> list[Inequality]:
    """Left sides that must be positive on a set, whatever u is.

    A constraint that is not polynomial is no wall, so it must hold throughout. A cell is empty if
    -1 is positive on it.
    """
    found = []
    for cell in local.cells:
        claims = {f"constraint {k} in {cell.name}": g for k, g in enumerate(cell.kept, 1)}
        for name, left in claims.items() if cell.fields else [(f"empty {cell.name}", -1)]:
            there = {**where, **local.boundaries, **cell.sides}
            found.append(inequality(name, local.states, there, left, limits=local.limits))
    return found
