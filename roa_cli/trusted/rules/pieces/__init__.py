"""The kinds of piece. Each is one module with its argument, and nothing else knows the kinds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, Protocol

from flint import fmpq

from roa_cli.trusted.certificate import Core, Record
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules.cores import core_part

# By a record's `rule`. A module is loaded when a record first names it.
MODULES = {
    "squares": "roa_cli.trusted.rules.pieces.squares",
    "stage": "roa_cli.trusted.rules.pieces.annular_step",
    "sublevel": "roa_cli.trusted.rules.pieces.sublevel",
    "paving": "roa_cli.trusted.rules.pieces.paving",
    "cells": "roa_cli.trusted.rules.pieces.followed_cells",
}
ARCHIVED: dict[str, str] = {}  # which the archive fills in, if a stored result needs it


@dataclass(frozen=True)
class Premises:
    """What a piece may rest on. The core and the earlier pieces have been checked."""

    system: System
    equilibrium: EquilibriumEnclosure
    core: Core
    earlier: Sequence[Record] = ()
    memo: Any = None  # of `rules/reach.py`

    @cached_property
    def proved(self) -> list[Part]:
        parts = [part_of_piece(self.system, self.equilibrium, each) for each in self.earlier]
        return [*parts, *filter(None, [core_part(self.system, self.equilibrium, self.core)])]


class Rule(Protocol):
    """A module with these names."""

    SERVES_SAMPLED_LOOPS: bool  # whose `dynamics` are only Euler's steps
    FINDS_ITS_LEVEL: bool  # whether its check does not depend on the record's `level`

    def decode(self, node: Entry, states: Sequence[str]) -> Record:
        """Without `leads_to`, which every record has."""

    def encode(self, record: Any, states: Sequence[str]) -> dict[str, Any]:
        """Without `rule`, `frame` and `leads_to`. A rule of the archive needs none."""

    def size(self, record: Any) -> tuple[int, int]:
        """The numbers in its witnesses, and its boxes. They set how much work its check may
        take.
        """

    def part(self, system: System, equilibrium: EquilibriumEnclosure, record: Any) -> Part:
        """Its set, which is all that `contains`, boxes, plots and exported code know of it."""

    def check(self, record: Any, given: Premises) -> fmpq | None:
        """Raises NotProvedError unless every state of the set reaches a proved one, and keeps the
        constraints on its way. A rule that finds its level returns the highest that it proves. If
        the record has a level, each trajectory must stay within its frame's ball on its way.
        """


def rule_named(name: str) -> Rule:
    return import_module((MODULES | ARCHIVED)[name])


def part_of_piece(system: System, equilibrium: EquilibriumEnclosure, record: Record) -> Part:
    return rule_named(record.rule).part(system, equilibrium, record)
