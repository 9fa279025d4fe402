"""The rule for a piece whose cells are each followed into what is already proved
(`rules/reach.py`).

The piece is the ellipsoid within its cube, if it is round and each cell that meets that is proved.
Later flowpipes may then end in it. Otherwise it is the boxes of the cube that are proved.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

from flint import arb

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.box_unions import CUBE
from roa_cli.trusted.arithmetic.polynomial import Array, ring, squared_length
from roa_cli.trusted.certificate import FlowpipeCover
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.conditions.taped import weighted
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part, part_of
from roa_cli.trusted.rules.pieces import Premises
from roa_cli.trusted.rules.requirements.targets import constant_ranges, proved_boxes
from roa_cli.trusted.taylor.tape import Recorder, Sum

if TYPE_CHECKING:
    from roa_cli.trusted.rules.reach import Reach

SERVES_SAMPLED_LOOPS, FINDS_ITS_LEVEL = True, False


@dataclass(frozen=True)
class FollowedCells:
    rule: ClassVar[str] = "cells"
    cover: FlowpipeCover
    is_round: bool
    leads_to: tuple[int, ...] = ()

    @property
    def frame(self) -> Frame:
        return self.cover.cube

    @property
    def boxes(self) -> int:
        return self.cover.tree.count(".")


def decode(node: Entry, states: Sequence[str]) -> FollowedCells:
    return FollowedCells(fields.cover(node, len(states)), node["round"].flag())


def encode(piece: FollowedCells, states: Sequence[str]) -> dict[str, Any]:
    return {"round": piece.is_round, **fields.written_cover(piece.cover)}


def size(piece: FollowedCells) -> tuple[int, int]:
    return 0, len(piece.cover.tree)


def part(system: System, equilibrium: EquilibriumEnclosure, piece: FollowedCells) -> Part:
    frame = piece.frame
    if not piece.is_round:
        return part_of(
            system, equilibrium.point, frame, (), proved_boxes(system.model, piece.cover)
        )
    inner = Frame(frame.centre, tuple(tuple(CUBE * a for a in row) for row in frame.axes))
    rim = 1 - squared_length(ring(len(frame.centre)).gens())
    return part_of(system, equilibrium.point, inner, (rim,))


def reach_of(piece: FollowedCells, given: Premises) -> "Reach":
    """With no turns if it is round, so that its ranges are those of one trajectory."""
    from roa_cli.trusted.rules.reach import Leg, Reach

    def rim(recorder: Recorder, x: Sequence[Sum]) -> list[Sum]:
        offsets = [own - Sum(arb(c)) for own, c in zip(x, piece.frame.centre, strict=True)]
        z = [weighted(row, offsets) for row in piece.frame.inverse]
        return [Sum(arb(CUBE**2)) - recorder.dot(z, z)]

    model, ranges = given.system.model, constant_ranges(given.system)
    first = Leg(replace(model, angles=()) if piece.is_round else model, may_arrive=True)
    starts = rim if piece.is_round else None
    return Reach(piece.cover, first, ranges, given.proved, starts, memo=given.memo)


def ranges(piece: FollowedCells, given: Premises) -> Array:
    """Of `Model.watched`, until its trajectories arrive."""
    require(piece.cover.is_whole or not piece.is_round, "it leaves a cell out")
    return reach_of(piece, given).check(piece.cover.tree)


def check(piece: FollowedCells, given: Premises) -> None:
    ranges(piece, given)
