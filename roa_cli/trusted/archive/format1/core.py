"""Format 1's Lyapunov level set, as a rule for a core."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from roa_cli.trusted.archive.format1.checker import Format1, with_enclosures
from roa_cli.trusted.certificate import Claim, Core, Status, Verdict
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.cores import lyapunov

SERVES_SAMPLED_LOOPS, BISECTS = False, False
size, level_set = lyapunov.size, lyapunov.level_set


@dataclass(frozen=True)
class FirstLyapunov(lyapunov.Lyapunov):
    rule: ClassVar[str] = "format 1"
    problem: Any = None  # as it is stored, which this format reads in its own way


def decode(node: Entry, states: Sequence[str]) -> FirstLyapunov:
    found = FirstLyapunov(**vars(lyapunov.decode(node, states)), problem=node["problem"].value)
    return replace(found, evidence=with_enclosures(found.evidence, node))


def check(
    proof: FirstLyapunov, system: System, equilibrium: EquilibriumEnclosure, core: Core
) -> Verdict:
    lyapunov.require_a_margin(proof, equilibrium, core)
    Format1(proof.problem, equilibrium).check_lyapunov(proof)
    return Verdict(Status.CERTIFIED, Claim.CONVERGES, None)
