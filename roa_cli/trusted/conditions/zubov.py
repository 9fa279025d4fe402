"""The conditions on u that bring every state of {u < level} to the core {q < alpha}.

decrease   u falls by delta q (1 - u) or more    within the walls, where q >= alpha
outside    u - 1 >= 0                            where the state may break a wall
"""

from collections.abc import Collection, Mapping

from flint import fmpq

from roa_cli.trusted.arithmetic.inequality import Inequality, ball, inequality
from roa_cli.trusted.arithmetic.polynomial import Poly
from roa_cli.trusted.conditions.decrease import BALL
from roa_cli.trusted.conditions.flow_or_map import time_of
from roa_cli.trusted.conditions.local import LocalSystem
from roa_cli.trusted.conditions.walls import closes_within_ball

RIM, CORE, BELOW_ONE = "rim", "core", "below 1"


def with_rim(walls: Mapping[str, Poly], states: int, rim: fmpq, discrete: bool) -> dict[str, Poly]:
    """Add the wall |z|^2 < rim, unless another keeps a flow inside the unit ball."""
    if not discrete and any(map(closes_within_ball, walls.values())):
        return dict(walls)
    return {**walls, RIM: ball(states) - 1 + rim}


def outside(
    local: LocalSystem, walls: Mapping[str, Poly], by_exits: Collection[str]
) -> list[Inequality]:
    """One inequality a wall, as in the paper; or, `by_exits`, one for each way of leaving by it.

    A way that all cells share is stated once, without their sides.
    """
    n, time, found = local.states, time_of(local), []
    cells = [cell for cell in local.cells if cell.fields]
    for name, wall in walls.items():
        place = time.before_leaving if name in by_exits else time.beyond
        where = {BALL: ball(n), **place(name, walls), **local.boundaries}
        if name not in by_exits:
            found.append(inequality(f"outside {name}", n, where, -1, 1))
            continue
        ways = [{k: time.leaving(wall, c, field) for k, field in c.fields.items()} for c in cells]
        stated: list[Poly] = []
        for cell, own in zip(cells, ways, strict=True):
            for corner, leaving in own.items():
                if leaving in stated or leaving in [g for k, g in own.items() if k < corner]:
                    continue
                shared = all(leaving in each.values() for each in ways)
                stated += [leaving] * shared
                there = where | time.exit(wall, leaving) | ({} if shared else dict(cell.sides))
                label = f"outside {name} in {cell.name}{corner}"
                found.append(inequality(label, n, there, -1, 1, limits=local.limits))
    return found
