"""Format 1's piece by sums of squares, as a rule."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from flint import fmpq

from roa_cli.trusted.archive.format1.checker import Format1, with_enclosures
from roa_cli.trusted.certificate import Piece
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part, part_of
from roa_cli.trusted.rules.pieces import Premises, squares

SERVES_SAMPLED_LOOPS, FINDS_ITS_LEVEL = False, False

size = squares.size


@dataclass(frozen=True)
class FirstPiece(Piece):
    problem: Any = None  # as it is stored, which this format reads in its own way

    @property
    def rule(self) -> str:
        return "format 1"


def decode(node: Entry, states: Sequence[str]) -> FirstPiece:
    found = FirstPiece(**vars(squares.decode(node, states)), problem=node["problem"].value)
    return replace(found, evidence=with_enclosures(found.evidence, node))


def part(system: System, equilibrium: EquilibriumEnclosure, piece: FirstPiece) -> Part:
    walls = Format1(piece.problem, equilibrium).walls(piece).values()
    return part_of(system, equilibrium.point, piece.frame, (*walls, piece.level - piece.u))


def check(piece: FirstPiece, given: Premises) -> fmpq:
    return Format1(piece.problem, given.equilibrium).highest_level(given.core, piece)
