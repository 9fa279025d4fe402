"""The rule for a core that is a robust invariant set, with bounds on where its trajectories end."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.inequality import inequality
from roa_cli.trusted.arithmetic.polynomial import (
    Interval,
    Poly,
    short_above,
)
from roa_cli.trusted.certificate import Claim, Core, Evidence, Status, Verdict
from roa_cli.trusted.conditions import level_set as conditions
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.conditions.local import LocalSystem, localise
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.cores import LevelSet, archived
from roa_cli.trusted.rules.witness import (
    fall_shortfall,
    require_positive,
    shortfall,
    within,
)

SERVES_SAMPLED_LOOPS, BISECTS = False, False


@dataclass(frozen=True)
class Decay:
    """On an invariant set, w changes by at most rate (limit - w). Its evidence has no cells of its
    own.
    """

    w: Poly
    rate: fmpq
    limit: fmpq
    evidence: Evidence


@dataclass(frozen=True)
class Bound:
    """One side of one state, in units of the frame's reach from its centre, is at most w."""

    state: int
    side: int
    decay: Decay


@dataclass(frozen=True)
class InvariantSet:
    """The set {|z| <= 1, v.w(z) <= level}, which no trajectory leaves."""

    rule: ClassVar[str] = "trap"
    frame: Frame
    level: fmpq
    v: Decay
    evidence: Evidence
    bounds: tuple[Bound, ...] = ()
    contraction: Any = None  # of earlier formats: `archive/trap_contraction.py` has its rule

    @property
    def is_moving(self) -> bool:
        return True


def decode(node: Entry, states: Sequence[str]) -> InvariantSet:
    n = len(states)

    def decay(each: Entry) -> Decay:
        numbers = each["rate"].rational(), each["limit"].rational()
        return Decay(each["w"].polynomial(n), *numbers, fields.evidence(each, states, cells=False))

    bounds = tuple(
        Bound(fields.state(each["state"], states), each["side"].choice((-1, 1)), decay(each))
        for each in node["bounds"].items(most=2 * n)
    )
    return InvariantSet(
        fields.frame(node["frame"], n),
        node["level"].rational(),
        decay(node["v"]),
        fields.evidence(node, states),
        bounds,
        node["contraction"].optional(lambda each: archived("contraction").decode(each, n)),
    )


def encode(proof: InvariantSet, states: Sequence[str]) -> dict[str, Any]:
    def decay(each: Decay) -> dict[str, Any]:
        return {
            "w": fields.written_polynomial(each.w),
            "rate": str(each.rate),
            "limit": str(each.limit),
            **fields.written_evidence(each.evidence, states),
        }

    return {
        "frame": fields.written_frame(proof.frame),
        "level": str(proof.level),
        "v": decay(proof.v),
        "bounds": [
            {"state": states[b.state], "side": b.side, **decay(b.decay)} for b in proof.bounds
        ],
        **fields.written_evidence(proof.evidence, states),
    }


def size(proof: InvariantSet) -> tuple[int, int]:
    evidence = proof.evidence, proof.v.evidence, *(b.decay.evidence for b in proof.bounds)
    return sum(each.numbers for each in evidence), 0


def level_set(equilibrium: EquilibriumEnclosure, proof: InvariantSet) -> LevelSet:
    return LevelSet(proof.frame, proof.v.w, proof.level)


def check(
    proof: InvariantSet, system: System, equilibrium: EquilibriumEnclosure, core: Core
) -> Verdict:
    box = check_invariant_set(system, proof)
    if proof.contraction is None:
        return Verdict(Status.CERTIFIED, Claim.SETTLES, tuple(box))
    with within("its box of contraction"), work.limited(work.LEAST):
        box = archived("contraction").check_contraction(system, box, proof.contraction)
    return Verdict(Status.CERTIFIED, Claim.CONVERGES, tuple(box))


def check_invariant_set(system: System, invariant: InvariantSet) -> list[Interval]:
    """No trajectory leaves the set, which keeps the constraints. Returns where they end up.

    The set is clear of the rim and the walls, so the only way out is for V to pass its level. But
    V decays towards a limit below that.
    """
    frame, evidence, where = (
        invariant.frame,
        invariant.evidence,
        conditions.level_set(invariant.v.w, invariant.level),
    )
    local = localise(system, frame, evidence.cells, as_variables=evidence.as_variables)
    for each in conditions.clear(local, where, radial=False):
        require_positive(each, evidence.witnesses)
    require(
        decay_limit(local, invariant_part(local, invariant), invariant.v) < invariant.level,
        "V may rise past its level",
    )
    ends = [[c - reach, c + reach] for c, reach in zip(frame.centre, frame.reach(), strict=True)]
    for bound in invariant.bounds:
        ends[bound.state][bound.side > 0] = bound_limit(local, invariant, bound)
    return [(low, high) for low, high in ends]


def invariant_part(local: LocalSystem, invariant: InvariantSet) -> dict[str, Poly]:
    """With the walls, once it is shown to be clear of them."""
    return conditions.level_set(invariant.v.w, invariant.level) | dict(local.walls)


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


def bound_limit(local: LocalSystem, invariant: InvariantSet, bound: Bound) -> fmpq:
    """What no limit point passes, on one side of one state: on the invariant set, the excursion is
    <= W.
    """
    frame, where = invariant.frame, invariant_part(local, invariant)
    above = inequality(
        "above",
        local.states,
        where | dict(local.boundaries),
        -excursion(frame, bound.state, bound.side),
        1,
    )
    most = decay_limit(local, where, bound.decay)
    most += shortfall([above], bound.decay.evidence.witnesses, bound.decay.w)
    return frame.centre[bound.state] + bound.side * short_above(
        most * frame.reach()[bound.state], 40
    )
