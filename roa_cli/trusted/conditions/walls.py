"""The state constraints on a frame, reduced to the fewest polynomials."""

from collections.abc import Sequence

from flint import fmpq

from roa_cli.trusted.arithmetic.ball_bounds import quick_range
from roa_cli.trusted.arithmetic.polynomial import Poly, constant_term, ring, squared_length, times


def merged(noun: str, slacks: Sequence[Poly], states: int) -> dict[str, Poly]:
    """Polynomials that, on the unit ball, are all positive exactly where the slacks are.

    A slack that is positive throughout is dropped. Of those that differ by a constant, the tightest
    stays. Two that face each other, as in a < x < b, become their product, which keeps a symmetry
    and halves the number of conditions.
    """
    tightest: dict[str, tuple[fmpq, Poly, int]] = {}
    for number, slack in enumerate(slacks, 1):
        if quick_range(slack, states)[0] > 0:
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
        walls[f"{noun} {number}"] = slack
    return walls


def closes_within_ball(wall: Poly) -> bool:
    """Whether the wall is plainly negative on the whole unit sphere."""
    n = wall.context().nvars()
    z = ring(n).gens()
    curvature = max(wall[tuple(2 * (i == j) for j in range(n))] for i in range(n))
    return bool(quick_range(wall + curvature * (1 - squared_length(z)), n)[1] < 0)
