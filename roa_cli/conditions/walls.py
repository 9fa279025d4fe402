"""The state constraints on a frame, reduced to the fewest polynomials."""

from collections.abc import Sequence

from flint import fmpq

from roa_cli.algebra.bounds import quick_range
from roa_cli.algebra.polynomial import Poly, collect, constant_term, ring, squared_length
from roa_cli.conditions.frame import Frame
from roa_cli.problem.system import System


def merged_walls(rooms: Sequence[Poly]) -> dict[str, Poly]:
    """Polynomials that, on the unit ball, are all positive exactly where the rooms are.

    A room that is positive throughout is dropped. Of rooms that differ by a constant, the tightest
    stays. Two that face each other, as in a < x < b, become their product, which keeps a symmetry
    and halves the number of conditions.
    """
    tightest: dict[str, tuple[fmpq, Poly, int]] = {}
    for number, room in enumerate(rooms, 1):
        if quick_range(room, room.context().nvars())[0] > 0:
            continue
        shape = room - constant_term(room)
        size = abs(shape.leading_coefficient()) if shape else fmpq(1)
        key, level = str(shape / size), constant_term(room) / size
        if key not in tightest or level < tightest[key][0]:
            tightest[key] = level, room, number

    walls = {}
    while tightest:
        key = next(iter(tightest))
        level, room, number = tightest.pop(key)
        shape = room - constant_term(room)
        facing = str(-shape / abs(shape.leading_coefficient())) if room.total_degree() == 1 else ""
        if facing in tightest and level + tightest[facing][0] > 0:  # so both cannot be negative
            room = room * tightest.pop(facing)[1]
        walls[f"wall {number}"] = room
    return walls


def closes_within_ball(wall: Poly) -> bool:
    """Whether the wall is plainly negative on the whole unit sphere."""
    n = wall.context().nvars()
    z = ring(n).gens()
    curvature = max(wall[tuple(2 * (i == j) for j in range(n))] for i in range(n))
    return bool(quick_range(wall + curvature * (1 - squared_length(z)), n)[1] < 0)


def state_box(
    system: System, frame: Frame, radius: Sequence[fmpq], rooms: Sequence[Poly]
) -> list[tuple[fmpq, fmpq]]:
    """A box around the part of the frame where the plain bounds among the rooms hold."""
    box = [
        (centre - reach - extra, centre + reach + extra)
        for centre, reach, extra in zip(frame.centre, frame.reach(), radius, strict=True)
    ]
    for room in rooms:
        states = [i for i in system.depends_on(room) if i < len(box)]
        parts = collect(room, states)
        if len(states) == 1 and parts.keys() <= {(0,), (1,)} and parts[(1,)].is_constant():
            slope, (low, high) = constant_term(parts[(1,)]), box[states[0]]
            edge = -system.interval(parts.get((0,), 0 * room))[1] / slope
            low, high = (max(low, edge), high) if slope > 0 else (low, min(high, edge))
            if low <= high:
                box[states[0]] = low, high
    return box


def within_rooms(p: Poly, span: tuple[fmpq, fmpq], rooms: Sequence[Poly]) -> tuple[fmpq, fmpq]:
    """Narrow a range of p by each room that is a multiple of p plus a constant."""
    low, high = span
    for room in rooms:
        if room.is_constant() or p.is_constant():
            continue
        slope = room.leading_coefficient() / p.leading_coefficient()
        if (rest := room - slope * p).is_constant():
            edge = -constant_term(rest) / slope
            low, high = (max(low, edge), high) if slope > 0 else (low, min(high, edge))
    return low, high
