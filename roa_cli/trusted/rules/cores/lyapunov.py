"""The rules for a core's set: attracted to the equilibrium, or only never left."""

from flint import fmpq, fmpq_poly

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.ball_bounds import majorant, weight
from roa_cli.trusted.arithmetic.inequality import inequality
from roa_cli.trusted.arithmetic.polynomial import (
    Interval,
    Poly,
    norm,
    resized,
    ring,
    short_above,
    squared_length,
    terms,
)
from roa_cli.trusted.certificate import Basin, Bound, Core, Decay, Funnel, Lyapunov, Trap
from roa_cli.trusted.conditions import level_set as conditions
from roa_cli.trusted.conditions.decrease import decrease
from roa_cli.trusted.conditions.flow_or_map import Map, slope
from roa_cli.trusted.conditions.frame import Anchor, Frame
from roa_cli.trusted.conditions.local import LocalCell, LocalSystem, localise
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part, part_of
from roa_cli.trusted.rules.cores import lyapunov_ellipsoid
from roa_cli.trusted.rules.witness import fall_shortfall, require_positive, residual, shortfall


def check_lyapunov(system: System, anchor: Anchor, lyapunov: Lyapunov) -> None:
    """The set keeps the constraints, and each trajectory from it converges to the equilibrium.

    The set is compact and clear of the rim and the walls. On it V falls by a positive multiple of
    N(z), the sum of z_i^(2 k_i). So it is never left, N has a finite integral or sum along each
    trajectory, and z tends to 0 (Barbalat's lemma).

    The witness shows a fall of margin N + r. Each term of r, and of what the errors add, is at
    most its coefficient times N, and those coefficients sum to less than the margin.
    """
    v, orders, evidence = lyapunov.v, lyapunov.orders, lyapunov.evidence
    frame, where = Frame(anchor.point, lyapunov.axes), conditions.level_set(v, lyapunov.level)
    local = localise(
        system, frame, evidence.cells, anchor=anchor, as_variables=evidence.as_variables
    )
    for each in conditions.clear(local, where, radial=True):
        require_positive(each, evidence.witnesses)
    for cell, each in decrease(local, where, 0 * v, 0 * v):
        margin = lyapunov.margin * resized(conditions.gauge(orders), each.variables)
        rest, cost = (
            residual(conditions.fall_of(each, v, orders), evidence.witnesses) - margin,
            error_cost(local, cell, v, orders),
        )
        require(
            all(weight(exponent, orders) >= 1 for exponent, _ in terms(rest))
            and cost is not None
            and norm(rest) + cost < lyapunov.margin,
            f"'{each.name}' is not proved: V may not fall on its level set",
        )


def error_cost(
    local: LocalSystem, cell: LocalCell, v: Poly, orders: tuple[int, ...]
) -> fmpq | None:
    """A c such that the cell's errors add at most c N(z) to the change of V; None if none is seen.

    They add at most the errors times V's slopes, a polynomial in R = |z|. A map meets the slopes
    between its two images. With K the highest order, R^(2 K) <= n^(K - 1) N by the power means.
    """
    n, top = local.states, max(orders)
    errors = [
        fmpq_poly([e[(k, *[0] * (e.context().nvars() - 1))] for k in range(e.total_degree() + 1)])
        for e in cell.errors
    ]
    reach = fmpq_poly([0, 1])
    if local.discrete and any(errors):
        images = (p for field in cell.fields.values() for p in Map(local).image(field))
        reach = sum(majorant(p, n) for p in images) + sum(errors)
    pairs = zip(errors, local.directions, strict=True)
    total = sum((e * majorant(slope(v, way), n)(reach) for e, way in pairs if e), fmpq_poly())
    return None if any(total.coeffs()[: 2 * top]) else total(1) * n ** (top - 1)


def check_trap(system: System, trap: Trap) -> list[Interval]:
    """No trajectory leaves the set, which keeps the constraints. Returns where they end up.

    The set is clear of the rim and the walls, so the only way out is for V to pass its level. But
    V decays towards a limit below that.
    """
    frame, evidence, where = trap.frame, trap.evidence, conditions.level_set(trap.v.w, trap.level)
    local = localise(system, frame, evidence.cells, as_variables=evidence.as_variables)
    for each in conditions.clear(local, where, radial=False):
        require_positive(each, evidence.witnesses)
    require(
        decay_limit(local, trap_set(local, trap), trap.v) < trap.level, "V may rise past its level"
    )
    ends = [[c - reach, c + reach] for c, reach in zip(frame.centre, frame.reach(), strict=True)]
    for bound in trap.bounds:
        ends[bound.state][bound.side > 0] = bound_limit(local, trap, bound)
    return [(low, high) for low, high in ends]


def trap_set(local: LocalSystem, trap: Trap) -> dict[str, Poly]:
    """With the walls, once it is shown to be clear of them."""
    return conditions.level_set(trap.v.w, trap.level) | dict(local.walls)


def decay_limit(local: LocalSystem, where: dict[str, Poly], decay: Decay) -> fmpq:
    """A number b such that W changes by at most rate (b - W) on the set.

    W then falls steadily while it is above b, and never rises through b; in a map that takes a
    rate of at most 1. So along a trajectory that stays in the set, its limit superior is at most b.
    """
    rate = decay.rate + 0 * decay.w
    require(decay.rate > 0 and (decay.rate <= 1 or not local.discrete), "its rate is out of range")
    e = fall_shortfall(local, where, decay.w, rate * decay.limit, -rate, decay.evidence)
    return decay.limit + e / decay.rate


def excursion(frame: Frame, state: int, side: int) -> Poly:
    return side * (frame.states()[state] - frame.centre[state]) / frame.reach()[state]


def bound_limit(local: LocalSystem, trap: Trap, bound: Bound) -> fmpq:
    """What no limit point passes, on one side of one state: on the trap, the excursion is <= W."""
    frame, where = trap.frame, trap_set(local, trap)
    above = inequality(
        "above",
        local.states,
        where | dict(local.edges),
        -excursion(frame, bound.state, bound.side),
        1,
    )
    most = decay_limit(local, where, bound.decay)
    most += shortfall([above], bound.decay.evidence.witnesses, bound.decay.w)
    return frame.centre[bound.state] + bound.side * short_above(
        most * frame.reach()[bound.state], 40
    )


def membership(
    anchor: Anchor, proof: Lyapunov | Trap | Funnel | Basin, frame: Frame | None = None
) -> tuple[Frame, dict[str, Poly]]:
    """A frame, by default the set's own, and slacks that are all positive only within the set."""
    radius = (fmpq(0),) * len(anchor.point)
    if isinstance(proof, Funnel | Basin):
        home, v, level = (
            proof.frame,
            squared_length(ring(len(radius)).gens()),
            lyapunov_ellipsoid.LEVEL,
        )
    elif isinstance(proof, Trap):
        home, v, level = proof.frame, proof.v.w, proof.level
    else:
        home, v, level, radius = (
            Frame(anchor.point, proof.axes),
            proof.v,
            proof.level,
            anchor.radius,
        )
    where = conditions.level_set(v, level)
    return frame or home, conditions.membership(home, radius, where, frame or home)


def core_part(system: System, anchor: Anchor, core: Core) -> Part | None:
    """The set of the core's proof, if it has one."""
    if core.proof is None:
        return None
    frame, slacks = membership(anchor, core.proof)
    return part_of(system, anchor.point, frame, list(slacks.values()))
