"""What is proved of one case so far: its core, and each piece that the checker has passed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from roa_cli.algebra.polynomial import Array
from roa_cli.analysis.analysis import Analysis
from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.proof.certificate import Core, Paving, Piece
from roa_cli.proof.checker import Passed, check_piece
from roa_cli.proof.parts import Part
from roa_cli.proof.pieces import core_part, piece_part
from roa_cli.simulation.reference import Reference
from roa_cli.simulation.sample import RegionSample
from roa_cli.watch import Watch

WORTH_KEEPING = 3e-4  # of the simulated region: what a further piece must add
_OF_THE_MISS = 0.02  # and of what is missed
_ENOUGH_POINTS = 30  # of the sample, for a volume that is worth showing


@dataclass(frozen=True, eq=False)
class Proved:
    piece: Piece | Paving  # whose `leads_to` is filled in only once its place is known
    part: Part
    record: dict[str, Any]  # how it was found, for the result's settings
    earlier: tuple["Proved", ...] = ()


def in_order(shown: Sequence[Proved]) -> tuple[tuple[Piece | Paving, ...], tuple[int, ...]]:
    """The pieces of a case, each after those that it leads to; and the places of the shown ones."""
    places: dict[Proved, int] = {}

    def place(proved: Proved) -> int:
        if proved not in places:
            leads_to = tuple(map(place, proved.earlier))
            places[proved] = len(pieces)
            pieces.append(replace(proved.piece, leads_to=leads_to))
        return places[proved]

    pieces: list[Piece | Paving] = []
    positions = tuple(map(place, shown))
    return tuple(pieces), positions


@dataclass
class Holdings:
    analysis: Analysis
    core: Core
    reference: Reference
    sample: RegionSample
    watch: Watch
    passed: Passed
    enough: float  # the share of the simulated region at which the search stops
    goal: Callable[[], bool] | None = None  # if given, it stops when this is met, and at no share
    found: dict[Proved, tuple[Array, float]] = field(default_factory=dict)  # its samples and volume

    was_growing: bool = False  # when the budget ran out

    def __post_init__(self) -> None:
        self._core_part = core_part(self.analysis.system, self.analysis.anchor, self.core)
        self._in_core = self.reference.runs[0].integrator.target(self.sample.points)
        self.covered = self._in_core.copy()

    @property
    def core_part(self) -> Part:
        assert self._core_part is not None
        return self._core_part

    def distance(self, offsets: Array) -> Array:
        """From the core's centre, in radii of its frame."""
        return np.linalg.norm(self.core_part.locate(offsets), axis=0)

    @property
    def share(self) -> float:
        """Of the simulated region."""
        return self.sample.share(self.covered)

    @property
    def volume(self) -> float:
        return max(
            [self.share * self.sample.volume, *(volume for _, volume in self.found.values())]
        )

    @property
    def least_gain(self) -> float:
        """For which a further piece is worth its size and its check."""
        share = self.share
        return max(
            WORTH_KEEPING * min(1, 10 * share),
            _OF_THE_MISS * min(share, 1 - share) * (not self.goal),
        )

    def is_enough(self) -> bool:
        return self.goal() if self.goal else bool(self.found) and self.share >= self.enough

    def announce(self, activity: str) -> None:
        own = [volume for _, volume in self.found.values()]
        volume = self.volume if self.covered.sum() >= _ENOUGH_POINTS else max(own, default=0)
        share = min(volume / (self.sample.volume or np.inf), 1)
        proved = (
            f"volume {volume:.3g} proved, about {share:.1%}" if volume else "the core is proved"
        )
        self.watch.announce(f"{proved}; {activity}")

    def keep(self, proved: Proved, volume: float | None = None) -> None:
        """`volume` is for a piece that may be too small for the sample."""
        inside = proved.part.holds(self.sample.points)
        self.found[proved] = (
            inside,
            self.sample.share(inside) * self.sample.volume if volume is None else volume,
        )
        self.covered |= inside

    def offer(
        self, piece: Piece | Paving, earlier: Sequence[Proved], record: dict[str, Any]
    ) -> None:
        """Keep a piece by halving, if the checker passes it."""
        system, anchor = self.analysis.system, self.analysis.anchor
        try:
            with self.watch.stage("proof"):
                check_piece(
                    system, anchor, self.core, piece, [each.piece for each in earlier], self.passed
                )
        except (NotProvedError, TooCostlyError):
            return
        self.keep(Proved(piece, piece_part(system, anchor, piece), record, tuple(earlier)))

    def shown(self) -> list[Proved]:
        """The pieces that add real volume, largest first. A sublevel set comes before a paving."""
        covered, left, kept = self._in_core.copy(), dict(self.found), list[Proved]()
        while left:
            gains = {
                each: self.sample.share(inside & ~covered) for each, (inside, _) in left.items()
            }
            best = max(left, key=gains.__getitem__)
            if not kept:
                best = max(left, key=lambda each: (isinstance(each.piece, Piece), left[each][1]))
            elif not gains[best] > self.least_gain:
                break
            kept.append(best)
            covered |= left.pop(best)[0]
        return kept
