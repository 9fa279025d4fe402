"""The kinds of piece. Each is one module with its argument, and nothing else knows the kinds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, Protocol

from flint import fmpq

from roa_cli.trusted.certificate import Core, Record
from roa_cli.trusted.conditions.frame import Anchor
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part

# By a record's `rule`. A module is loaded when a record first names it.
MODULES = {
    "squares": "roa_cli.trusted.rules.pieces.squares",
    "stage": "roa_cli.trusted.rules.pieces.annular_step",
    "sublevel": "roa_cli.trusted.rules.pieces.sublevel",
    "paving": "roa_cli.trusted.rules.pieces.paving",
}
EARLIER_MODULES = {
    "surrogate": "roa_cli.trusted.archive.surrogate_stages",
    "halving": "roa_cli.trusted.archive.halving",
    "grid": "roa_cli.trusted.archive.grid_paving",
}


@dataclass(frozen=True)
class Premises:
    """What a piece may rest on. The core and the earlier pieces have been checked."""

    system: System
    anchor: Anchor
    core: Core
    earlier: Sequence[Record] = ()

    @cached_property
    def proved(self) -> list[Part]:
        from roa_cli.trusted.rules.cores.lyapunov import core_part

        parts = [part_of_piece(self.system, self.anchor, each) for each in self.earlier]
        return [*parts, *filter(None, [core_part(self.system, self.anchor, self.core)])]


class Rule(Protocol):
    """A module with these functions."""

    def decode(self, node: Entry, states: Sequence[str], version: int) -> Record:
        """Without `leads_to`, which every record has."""

    def encode(self, record: Any, states: Sequence[str]) -> dict[str, Any]:
        """Without `rule`, `frame` and `leads_to`. A rule of `legacy/` needs none."""

    def size(self, record: Any) -> tuple[int, int]:
        """The numbers in its witnesses, and its boxes. They set how much work its check may
        take.
        """

    def part(self, system: System, anchor: Anchor, record: Any) -> Part:
        """Its set, which is all that `contains`, boxes, plots and exported code know of it."""

    def check(self, record: Any, given: Premises) -> fmpq | None:
        """Raises NotProvedError unless every state of the set reaches a proved one, and keeps the
        constraints on its way. A rule whose check does not depend on the record's `level` returns
        the highest level that it proves.
        """


def rule_named(name: str) -> Rule:
    return import_module((MODULES | EARLIER_MODULES)[name])


def part_of_piece(system: System, anchor: Anchor, record: Record) -> Part:
    return rule_named(record.rule).part(system, anchor, record)
