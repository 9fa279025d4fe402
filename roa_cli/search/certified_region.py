"""What is proved of one case so far: its core, and each piece that the checker has passed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.simulation.reference import Reference, time_constants
from roa_cli.simulation.sample import RegionSample
from roa_cli.simulation.volume import volume_along_rays
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.certificate import Core, HasLevel, Record
from roa_cli.trusted.checker import CheckCache, Checked
from roa_cli.trusted.parts import Combination, Part
from roa_cli.trusted.rules.cores import core_part

_WORTH_KEEPING = 3e-4  # of the simulated region: what a further piece must add
_OF_THE_MISS = 0.02  # and of what is missed
_LEAST_STRESSED = 0.05  # a smaller share of the required starts counts as this
_LOADING = 2.0  # nominal seconds, for the compiled code
_ENOUGH_POINTS = 100  # of the sample in a set, for it to tell that set's volume


@dataclass(frozen=True)
class _Held:
    inside: Array  # which points of the sample
    volume: float
    settings: dict[str, Any]  # how it was found


def in_order(shown: Sequence[Checked]) -> tuple[tuple[Record, ...], tuple[int, ...]]:
    """The pieces of a case, each after those that it leads to; and the places of the shown ones."""
    places: dict[Checked, int] = {}

    def place(piece: Checked) -> int:
        if piece not in places:
            leads_to, record = tuple(map(place, piece.earlier)), piece.record
            places[piece] = len(records)
            records.append(replace(record, leads_to=leads_to))  # type: ignore[type-var]
        return places[piece]

    records: list[Record] = []
    positions = tuple(map(place, shown))
    return tuple(records), positions


@dataclass
class CertifiedRegion:
    analysis: Analysis
    core: Core
    reference: Reference
    sample: RegionSample
    monitor: RunMonitor
    check_cache: CheckCache
    enough: float  # the share of the simulated region at which the search stops
    goal: Callable[[], bool] | None = None  # if given, it stops when this is met, and at no share
    found: dict[Checked, _Held] = field(default_factory=dict)
    has_kernel: bool = False  # whether a step has paid for loading the compiled code

    def __post_init__(self) -> None:
        self._core_part = core_part(self.analysis.system, self.analysis.equilibrium, self.core)
        self._in_core = self.reference.runs[0].integrator.target(self.sample.points)
        self.covered = self._in_core.copy()

    @property
    def core_part(self) -> Part:
        assert self._core_part is not None
        return self._core_part

    @property
    def loading(self) -> float:
        """What the next step that needs the compiled code must pay for it."""
        return 0.0 if self.has_kernel else _LOADING

    @cached_property
    def centre(self) -> Array:
        """The core's, as an offset from the equilibrium."""
        point = self.analysis.equilibrium.point
        return self._core_part.frame.offset(point) if self._core_part else np.zeros(len(point))

    @cached_property
    def slowest_rate(self) -> float:
        """At which trajectories near the equilibrium decay."""
        shape = Ellipsoid(self.centre, self.core_part.frame.matrix)
        return 1 / time_constants(self.analysis.flow, self.analysis.extremes, shape)[1]

    @property
    def share(self) -> float:
        """Of the simulated region."""
        return self.sample.share(self.covered)

    def _volume(self, part: Part | None, inside: Array) -> float:
        if (
            part is None
            or part.grid is not None
            or (inside.sum() >= _ENOUGH_POINTS and not self.sample.is_stressed)
        ):
            return self.sample.share(inside) * self.sample.volume
        return volume_along_rays(part, self.centre)

    @cached_property
    def _core_volume(self) -> float:
        return self._volume(self._core_part, self._in_core)

    @property
    def own_volume(self) -> float:
        """Of the largest set."""
        return max([self._core_volume, *(each.volume for each in self.found.values())])

    @property
    def volume(self) -> float:
        sampled = self.share * self.sample.volume * (self.covered.sum() >= _ENOUGH_POINTS)
        return sampled or self.own_volume

    @property
    def score(self) -> float:
        """The logarithm of the proved share, so at most about 0. The sample stresses any starts
        that are required, so that they then make most of it.
        """
        if self.sample.is_stressed:
            return math.log(max(self.share, _LEAST_STRESSED))
        return math.log(max(self.volume, 1e-300) / (self.sample.volume or self._core_volume or 1))

    @property
    def least_gain(self) -> float:
        """For which a further piece is worth its size and its check."""
        share = self.share
        return max(
            _WORTH_KEEPING * min(1, 10 * share),
            _OF_THE_MISS * min(share, 1 - share) * (not self.goal),
        )

    def is_enough(self) -> bool:
        return self.goal() if self.goal else bool(self.found) and self.share >= self.enough

    def announce(self, activity: str) -> None:
        share = min(math.exp(self.score), 1)
        size = "" if self.sample.is_stressed else f"volume {self.volume:.3g} proved, "
        self.monitor.announce(f"{size}about {share:.1%}; {activity}")

    def check(self, piece: Record, earlier: Sequence[Checked] = ()) -> Checked | None:
        analysis = self.analysis
        try:
            with self.monitor.stage("proof"):
                return self.check_cache.piece(
                    analysis.system, analysis.equilibrium, self.core, piece, earlier
                )
        except (NotProvedError, TooCostlyError):
            return None

    def keep(self, piece: Checked, settings: dict[str, Any]) -> None:
        inside = piece.part.holds(self.sample.points)
        self.found[piece] = _Held(inside, self._volume(piece.part, inside), settings)
        self.covered |= inside

    def largest_level_set(self) -> Checked | None:
        sets = (each for each in self.found if isinstance(each.record, HasLevel))
        return max(sets, key=lambda each: self.found[each].volume, default=None)

    def union(self, pieces: Sequence[Checked]) -> Combination:
        return Combination([self.core_part, *(each.part for each in pieces)])

    def shown(self) -> list[Checked]:
        """The pieces that add real volume, largest first. A sublevel set comes before a paving."""
        covered, left, kept = self._in_core.copy(), dict(self.found), list[Checked]()
        while left:
            gains = {each: self.sample.share(left[each].inside & ~covered) for each in left}
            best = max(left, key=gains.__getitem__)
            if not kept:
                best = self.largest_level_set() or best
            elif not gains[best] > self.least_gain:
                break
            kept.append(best)
            covered |= left.pop(best).inside
        return kept
