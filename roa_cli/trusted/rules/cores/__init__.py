"""The kinds of core. Each is one module with its argument, and nothing else knows the kinds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Protocol

from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    constant_term,
    ring,
    squared_length,
    substitute,
)
from roa_cli.trusted.certificate import Core, CoreProof, Verdict
from roa_cli.trusted.conditions import level_set as conditions
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame, Vector
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part, part_of

# By a proof's `rule`, which is its key in a file. A module is loaded when a proof first names it.
MODULES = {
    "lyapunov": "roa_cli.trusted.rules.cores.lyapunov",
    "trap": "roa_cli.trusted.rules.cores.invariant_set",
    "basin": "roa_cli.trusted.rules.cores.contraction_region",
    "returning": "roa_cli.trusted.rules.cores.returning_set",
}
ARCHIVED: dict[str, str] = {}  # which the archive fills in, if a stored result needs it
LEVEL = fmpq(63, 64)  # of |z|^2, on the boundary of a set that is nearly its frame's ball


@dataclass(frozen=True)
class LevelSet:
    """The set {|z| <= 1, v(z) <= level} of a frame."""

    frame: Frame
    v: Poly
    level: fmpq
    radius: Vector = ()  # within which the frame's true centre lies, if that is the equilibrium
    family: Any = None  # as a `Part` has it

    @staticmethod
    def ball_of(frame: Frame) -> "LevelSet":
        return LevelSet(frame, squared_length(ring(len(frame.centre)).gens()), LEVEL)


class Rule(Protocol):
    """A module with these names. One that rests on no equilibrium may also set SERVES_PERIODS."""

    SERVES_SAMPLED_LOOPS: bool  # whose `dynamics` are only Euler's steps
    BISECTS: bool  # whether it rests on intervals or Taylor models, and not on sums of squares

    def decode(self, node: Entry, states: Sequence[str]) -> CoreProof: ...

    def encode(self, proof: Any, states: Sequence[str]) -> dict[str, Any]:
        """A rule of the archive needs none."""

    def size(self, proof: Any) -> tuple[int, int]:
        """The numbers in its witnesses, and its boxes. They set the work that a check may take."""

    def level_set(self, equilibrium: EquilibriumEnclosure, proof: Any) -> LevelSet:
        """Its set, which is all that pieces, `contains`, plots and exported code know of it."""

    def check(
        self, proof: Any, system: System, equilibrium: EquilibriumEnclosure, core: Core
    ) -> Verdict:
        """What holds of every trajectory from the set, each of which must keep the constraints for
        ever. Unless the proof is moving, or the verdict has ranges, or the loop is sampled, each
        must also stay within the ball of the set's frame. Raises NotProvedError.
        """


def rule_named(name: str) -> Rule:
    return import_module((MODULES | ARCHIVED)[name])


def archived(name: str) -> Any:
    """A module with conditions that only stored results of earlier formats rest on."""
    require(name in ARCHIVED, "its rule is one of an earlier format")
    return import_module(ARCHIVED[name])


def level_set_of(equilibrium: EquilibriumEnclosure, proof: CoreProof) -> LevelSet:
    return rule_named(proof.rule).level_set(equilibrium, proof)


def membership(
    equilibrium: EquilibriumEnclosure, proof: CoreProof, frame: Frame | None = None
) -> tuple[Frame, dict[str, Poly]]:
    """A frame, by default the set's own, and slacks that are all positive only within the set."""
    own = level_set_of(equilibrium, proof)
    where, radius = (
        conditions.level_set(own.v, own.level),
        own.radius or (fmpq(0),) * len(equilibrium.point),
    )
    return frame or own.frame, conditions.membership(own.frame, radius, where, frame or own.frame)


def core_part(system: System, equilibrium: EquilibriumEnclosure, core: Core) -> Part | None:
    """The set of the core's proof, if it has one."""
    if core.proof is None:
        return None
    frame, slacks = membership(equilibrium, core.proof)
    part = part_of(system, equilibrium.point, frame, list(slacks.values()))
    return replace(part, family=level_set_of(equilibrium, core.proof).family)


def require_equilibrium_within(core: Core, equilibrium: EquilibriumEnclosure) -> None:
    with work.limited(work.LEAST / 4):
        there = substitute(core.q, list(map(core.q.context().constant, equilibrium.point)))
    require(constant_term(there) < core.alpha, "it does not hold the equilibrium")


def rests_on_boxes(core: Core) -> bool:
    return core.proof is not None and rule_named(core.proof.rule).BISECTS
