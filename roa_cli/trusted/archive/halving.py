"""The rule for a piece of a flow that is proved on the true formulas, by halving boxes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.archive.expansions import OnCube
from roa_cli.trusted.archive.intervals.enclosing import Varying
from roa_cli.trusted.archive.intervals.float_intervals import Intervals, joined
from roa_cli.trusted.archive.intervals.interval_field import (
    OnBoxes,
    dot,
    holds_throughout,
    split_score,
)
from roa_cli.trusted.archive.within import on_cube, surely_within
from roa_cli.trusted.arithmetic.box_trees import MOST_BOXES
from roa_cli.trusted.arithmetic.inequality import ball
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.certificate import Evidence, Piece
from roa_cli.trusted.conditions.branch import require_boundaries_invariant
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules.pieces import Premises
from roa_cli.trusted.rules.pieces.squares import part

SERVES_SAMPLED_LOOPS, FINDS_ITS_LEVEL = False, False


class FallingInIntervals:
    """Each box misses the piece, or lies in a set that is already proved, or else on it

        every formula has a value, and each constraint that is not polynomial holds;
        u' < 0;
        each wall g has g > 0, or g' > 0.

    Until a trajectory from the piece enters a proved set, it is in boxes of the last kind. There u
    falls, so it stays below its level, and the state moves away from any wall that it is near. So
    it stays in the piece. The boxes are closed and finitely many, so u falls at a steady rate, and
    as u is bounded, that cannot go on for ever. Across a jump the intervals hold the fields of both
    sides, and so their mixtures: this covers every Filippov solution.
    """

    def __init__(self, system: System, own: Part, proved: Sequence[Part]) -> None:
        self.field, self._proved = OnBoxes(system, own.frame), proved  # type: ignore[arg-type]
        self._slacks = [OnCube(ball(self.field.states)), *on_cube(own)]

    @np.errstate(all="ignore")
    def __call__(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        n, decided, split_scores = self.field.states, np.ones(centres.shape[1], bool), radii.copy()
        rows, found = np.arange(len(decided)), list[Any]()

        def keep(mask: Array) -> None:
            nonlocal rows, centres, radii, found
            rows, centres, radii = rows[mask], centres[:, mask], radii[:, mask]
            found = [(a[:, mask], b[:, mask]) for a, b in found]

        for slack in self._slacks:
            found.append(slack(centres[:n], radii[:n], 2))
            keep(~(found[-1][1].high[0] < 0))
        keep(~surely_within(self._proved, self.field.placed(centres, radii)[:n], radii))
        if not len(rows):
            return decided, split_scores
        field = self.field(centres, radii)
        good, scores_by_test = field.safe, radii * (np.arange(len(radii))[:, None] < n)
        for number, (at_centres, on_boxes) in enumerate(found, 1):
            if number < len(found) and (on_boxes.low[0] > 0).all():
                continue
            hessian = on_boxes[n + 1 :].mapped(lambda a: a.reshape(n, n, -1))
            still = Intervals.exactly(np.zeros((n, len(radii) - n, len(rows))))
            gradient = Varying(
                at_centres[1 : n + 1], on_boxes[1 : n + 1], joined([hessian, still], 1)
            )
            rate = dot(gradient, field.velocity, radii)
            rising = rate.bounds(radii).low[0] > 0
            good &= rising | ((on_boxes.low[0] > 0) & (number < len(found)))
        # A box that the last slack's rate does not decide is halved where that rate is least known.
        split_scores[:, rows] = np.where(
            field.safe & ~rising, split_score(rate, radii, n), scores_by_test
        )
        decided[rows] = good | field.beyond
        return decided, split_scores


@dataclass(frozen=True)
class HalvedPiece(Piece):
    tree: str = ""

    @property
    def rule(self) -> str:
        return "halving"


def decode(node: Entry, states: Sequence[str]) -> HalvedPiece:
    n = len(states)
    frame, cuts = fields.frame(node["frame"], n), fields.cuts(node["cuts"], n)
    u, level, tree = (
        node["u"].polynomial(n),
        node["level"].rational(),
        node["tree"].text(MOST_BOXES),
    )
    return HalvedPiece(
        frame, node["rim"].rational(), cuts, u, level, fmpq(0), False, Evidence(), tree=tree
    )


def size(piece: HalvedPiece) -> tuple[int, int]:
    return 0, len(piece.tree)


def check(piece: HalvedPiece, given: Premises) -> None:
    system, proved, own = given.system, given.proved, part(given.system, given.equilibrium, piece)
    require(not system.discrete, "halving proves a piece of a flow, and this is a map")
    require_boundaries_invariant(system, piece.frame, piece.cuts)
    require(
        holds_throughout(FallingInIntervals(system, own, proved), piece.tree, system.first_atom),
        "u is not proved to fall, or a wall to hold, on one of its boxes",
    )
