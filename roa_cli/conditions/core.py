"""The conditions on V that make the set {|z| <= 1, V <= level} attracted to z = 0.

    clear      1 - |z|^2 > 0 and each wall > 0     on the set
    decrease   -grad V . f >= margin N(z)          on the set

with N(z) the sum of z_i^(2 k_i). The orders k_i are 1 for an equilibrium that attracts
exponentially. The set is then compact, invariant and within the constraints, and N has a finite
integral along each trajectory in it, so z tends to 0 (Barbalat's lemma).
"""

from collections.abc import Sequence

from flint import fmpq

from roa_cli.algebra.inequality import Inequality, inequality
from roa_cli.algebra.polynomial import Exponent, Poly, evaluate, ring, squared_length
from roa_cli.conditions.enclosure import Enclosure
from roa_cli.conditions.frame import Anchor, Frame
from roa_cli.conditions.local import LocalSystem
from roa_cli.conditions.piece import BALL, CORE, RIM, ball

LEVEL = "level"


def gauge(orders: Sequence[int]) -> Poly:
    """N(z)."""
    return squared_length([z**k for z, k in zip(ring(len(orders)).gens(), orders, strict=True)])


def weight(exponent: Exponent, orders: Sequence[int]) -> fmpq:
    """On the unit domain, the monomial is at most N^weight in size, and N is at most 1."""
    return sum((fmpq(power, 2 * k) for power, k in zip(exponent, orders, strict=False)), fmpq(0))


def clear(local: LocalSystem, v: Poly, level: fmpq) -> list[Inequality]:
    n = local.states
    where = {BALL: ball(n), LEVEL: level - v}
    walls = {RIM: ball(n), **local.walls}
    return [inequality(f"clear of {name}", n, where, wall) for name, wall in walls.items()]


def decrease(local: LocalSystem, slack: Poly | None) -> list[Inequality]:
    """One inequality a vertex, where `slack` = level - V is not negative; or on the whole ball."""
    n = local.states
    where = {BALL: ball(n)} if slack is None else {BALL: ball(n), LEVEL: slack}
    return [
        inequality(f"decrease {i}", n, where, 0, 0, [-f for f in field], local.limits)
        for i, field in enumerate(local.vertices(), 1)
    ]


def membership(core: Frame, anchor: Anchor, v: Poly, level: fmpq, frame: Frame) -> dict[str, Poly]:
    """Polynomials on the unit ball of `frame` that are all positive only within the set."""
    context = ring(len(anchor.point))
    z = [
        Enclosure(p, sum(abs(a) * r for a, r in zip(row, anchor.radius, strict=True)))
        for p, row in zip(core.locate(frame.states()), core.inverse, strict=True)
    ]
    slacks = {
        name: evaluate(slack, z, lambda value: Enclosure(context.constant(value)))
        for name, slack in {BALL: ball(len(z)), LEVEL: level - v}.items()
    }
    return {name: slack.poly - slack.error for name, slack in slacks.items()}


def holds_core(slacks: dict[str, Poly], q: Poly, alpha: fmpq) -> list[Inequality]:
    """Each slack of `membership` is positive where q <= alpha, on the frame that they share."""
    n = q.context().nvars()
    where = {BALL: ball(n), CORE: alpha - q}
    return [inequality(f"core within {name}", n, where, slack) for name, slack in slacks.items()]
