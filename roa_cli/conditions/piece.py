"""The conditions on u that make {u < level} a region of attraction.

    decrease   -grad u . f - delta q (1 - u) >= 0    within the walls, where q >= alpha
    outside    u - 1 >= 0                            beyond each wall, where the flow may leave

Where u < level < 1, u then falls at a steady pace, so the state can reach no
wall, and it enters the core {q < alpha} in finite time.
"""

from collections.abc import Mapping

from flint import fmpq

from roa_cli.algebra.inequality import Inequality, inequality
from roa_cli.algebra.polynomial import Poly, along, norm, resized, ring, squared_length
from roa_cli.conditions.local import LocalSystem
from roa_cli.conditions.walls import closes_within_ball

BALL, RIM, CORE, BEYOND, LEAVING = "ball", "rim", "core", "beyond", "leaving"


def ball(states: int) -> Poly:
    return 1 - squared_length(ring(states).gens())


def with_rim(walls: Mapping[str, Poly], states: int, rim: fmpq) -> dict[str, Poly]:
    """Add the wall |z|^2 < rim, unless another keeps the state inside the unit ball."""
    if any(map(closes_within_ball, walls.values())):
        return dict(walls)
    return {**walls, RIM: ball(states) - 1 + rim}


def decrease(
    local: LocalSystem, walls: Mapping[str, Poly], q: Poly, alpha: fmpq, delta: fmpq
) -> list[Inequality]:
    """One inequality a vertex. `q` is in z."""
    n, rate = local.states, delta * q
    where = {BALL: ball(n), **walls, CORE: q - alpha}
    return [
        inequality(f"decrease {i}", n, where, -rate, rate, [-f for f in field], local.limits)
        for i, field in enumerate(local.vertices(), 1)
    ]


def outside(local: LocalSystem, walls: Mapping[str, Poly], exits_only: bool) -> list[Inequality]:
    """One inequality a wall, as in the paper; or one for each way of leaving through it.

    When a trajectory first meets the wall g = 0, g' <= 0 there for some admissible perturbation,
    and so at some corner. Elsewhere on the wall u is free.
    """
    n, found = local.states, []
    for name, wall in walls.items():
        others = {key: g for key, g in walls.items() if key != name}
        where = {BALL: ball(n), BEYOND: -wall, **others}
        if not exits_only:
            found.append(inequality(f"outside {name}", n, where, -1, 1))
            continue
        seen: list[Poly] = []
        for i, corner in enumerate(local.corners, 1):
            g = resized(wall, corner.nominal[0].context().nvars())
            slack = sum(norm(along(g, field)) for field in corner.remainders)
            slack += sum(norm(g.derivative(j)) * error for j, error in enumerate(local.error))
            leaving = slack - along(g, corner.nominal)
            if leaving not in seen:
                seen.append(leaving)
                there = where | {LEAVING: leaving}
                found.append(inequality(f"outside {name} {i}", n, there, -1, 1, (), local.limits))
    return found
