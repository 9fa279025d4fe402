"""The rule for a core that is a Lyapunov level set, by sums of squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from flint import fmpq, fmpq_poly

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.ball_bounds import majorant, weight
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    constant_term,
    norm,
    resized,
    terms,
)
from roa_cli.trusted.certificate import Claim, Core, Evidence, Status, Verdict
from roa_cli.trusted.conditions import level_set as conditions
from roa_cli.trusted.conditions.decrease import decrease
from roa_cli.trusted.conditions.flow_or_map import Map, slope
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame, Vector
from roa_cli.trusted.conditions.local import LocalCell, LocalSystem, localise
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import HIGHEST_DEGREE, Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.cores import LevelSet, require_equilibrium_within
from roa_cli.trusted.rules.witness import require_positive, residual


@dataclass(frozen=True)
class Lyapunov:
    """The set {|z| <= 1, v(z) <= level}, for x = equilibrium + axes z, which is attracted."""

    rule: ClassVar[str] = "lyapunov"
    axes: tuple[Vector, ...]
    v: Poly
    level: fmpq
    orders: tuple[int, ...]
    margin: fmpq
    evidence: Evidence

    @property
    def is_moving(self) -> bool:
        return False


SERVES_SAMPLED_LOOPS, BISECTS = False, False


def decode(node: Entry, states: Sequence[str]) -> Lyapunov:
    n = len(states)
    return Lyapunov(
        node["axes"].matrix(n),
        node["v"].polynomial(n),
        node["level"].rational(),
        tuple(each.whole(1, HIGHEST_DEGREE) for each in node["orders"].items(n)),
        node["margin"].rational(),
        fields.evidence(node, states),
    )


def encode(proof: Lyapunov, states: Sequence[str]) -> dict[str, Any]:
    return {
        "axes": fields.strings(proof.axes),
        "v": fields.written_polynomial(proof.v),
        "level": str(proof.level),
        "orders": list(proof.orders),
        "margin": str(proof.margin),
        **fields.written_evidence(proof.evidence, states),
    }


def size(proof: Lyapunov) -> tuple[int, int]:
    return proof.evidence.numbers, 0


def level_set(equilibrium: EquilibriumEnclosure, proof: Lyapunov) -> LevelSet:
    return LevelSet(Frame(equilibrium.point, proof.axes), proof.v, proof.level, equilibrium.radius)


def check(
    proof: Lyapunov, system: System, equilibrium: EquilibriumEnclosure, core: Core
) -> Verdict:
    require_a_margin(proof, equilibrium, core)
    check_lyapunov(system, equilibrium, proof)
    return Verdict(Status.CERTIFIED, Claim.CONVERGES, None)


def require_a_margin(proof: Lyapunov, equilibrium: EquilibriumEnclosure, core: Core) -> None:
    require_equilibrium_within(core, equilibrium)
    require(proof.margin > 0, "its margin is not positive")
    require(constant_term(proof.v) < proof.level, "it misses the equilibrium")


def check_lyapunov(system: System, equilibrium: EquilibriumEnclosure, lyapunov: Lyapunov) -> None:
    """The set keeps the constraints, and each trajectory from it converges to the equilibrium.

    The set is compact and clear of the rim and the walls. On it V falls by a positive multiple of
    N(z), the sum of z_i^(2 k_i). So it is never left, N has a finite integral or sum along each
    trajectory, and z tends to 0 (Barbalat's lemma).

    The witness shows a fall of margin N + r. Each term of r, and of what the errors add, is at
    most its coefficient times N, and those coefficients sum to less than the margin.
    """
    v, orders, evidence = lyapunov.v, lyapunov.orders, lyapunov.evidence
    frame, where = Frame(equilibrium.point, lyapunov.axes), conditions.level_set(v, lyapunov.level)
    local = localise(
        system, frame, evidence.cells, equilibrium=equilibrium, as_variables=evidence.as_variables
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
