"""The state constraints on a frame, reduced to the fewest polynomials."""

from collections.abc import Sequence

from flint import fmpq

from roa_cli.trusted.arithmetic.ball_bounds import quick_range
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    collect,
    constant_term,
    ring,
    squared_length,
    times,
)
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.model.system import System


def merged_walls(slacks: Sequence[Poly]) -> dict[str, Poly]:
    """Polynomials that, on the unit ball, are all positive exactly where the slacks are.

    A slack that is positive throughout is dropped. Of those that differ by a constant, the tightest
    stays. Two that face each other, as in a < x < b, become their product, which keeps a symmetry
    and halves the number of conditions.
    """
    tightest: dict[str, tuple[fmpq, Poly, int]] = {}
    for number, slack in enumerate(slacks, 1):
        if quick_range(slack, slack.context().nvars())[0] > 0:
            continue
        shape = slack - constant_term(slack)
        size = abs(shape.leading_coefficient()) if shape else fmpq(1)
        key, level = str(shape / size), constant_term(slack) / size
        if key not in tightest or level < tightest[key][0]:
            tightest[key] = level, slack, number

    walls = {}
    while tightest:
        key = next(iter(tightest))
        level, slack, number = tightest.pop(key)
        shape = slack - constant_term(slack)
        facing = str(-shape / abs(shape.leading_coefficient())) if slack.total_degree() == 1 else ""
        if facing in tightest and level + tightest[facing][0] > 0:  # so both cannot be negative
            slack = times(slack, tightest.pop(facing)[1])
        walls[f"wall {number}"] = slack
    return walls


def closes_within_ball(wall: Poly) -> bool:
    """Whether the wall is plainly negative on the whole unit sphere."""
    n = wall.context().nvars()
    z = ring(n).gens()
    curvature = max(wall[tuple(2 * (i == j) for j in range(n))] for i in range(n))
    return bool(quick_range(wall + curvature * (1 - squared_length(z)), n)[1] < 0)


def state_box(
    system: System, frame: Frame, radius: Sequence[fmpq], slacks: Sequence[Poly]
) -> list[tuple[fmpq, fmpq]]:
    """A box around the part of the frame where the plain bounds among the slacks hold."""
    box = [
        (centre - reach - extra, centre + reach + extra)
        for centre, reach, extra in zip(frame.centre, frame.reach(), radius, strict=True)
    ]
    for slack in slacks:
        states = [i for i in system.depends_on(slack) if i < len(box)]
        parts = collect(slack, states)
        if len(states) == 1 and parts.keys() <= {(0,), (1,)} and parts[(1,)].is_constant():
            slope, (low, high) = constant_term(parts[(1,)]), box[states[0]]
            boundary = -system.interval(parts.get((0,), 0 * slack))[1] / slope
            low, high = (max(low, boundary), high) if slope > 0 else (low, min(high, boundary))
            if low <= high:
                box[states[0]] = low, high
    return box


def within_slacks(p: Poly, span: tuple[fmpq, fmpq], slacks: Sequence[Poly]) -> tuple[fmpq, fmpq]:
    """Narrow a range of p by each slack that is a multiple of p plus a constant."""
    low, high = span
    for slack in slacks:
        if slack.is_constant() or p.is_constant():
            continue
        slope = slack.leading_coefficient() / p.leading_coefficient()
        if (rest := slack - slope * p).is_constant():
            boundary = -constant_term(rest) / slope
            low, high = (max(low, boundary), high) if slope > 0 else (low, min(high, boundary))
    return low, high
