"""Whether boxes lie in the parts of a region, by first-order intervals."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from roa_cli.trusted.archive.expansions import OnCube
from roa_cli.trusted.archive.intervals.enclosing import Varying, constant
from roa_cli.trusted.archive.intervals.float_intervals import Intervals
from roa_cli.trusted.archive.intervals.interval_field import intervals_of
from roa_cli.trusted.arithmetic.polynomial import Array, norm
from roa_cli.trusted.parts import Part


def on_cube(part: Part) -> list[OnCube]:
    """Its slacks, without those of the boundaries."""
    return _in_intervals(part).slacks


class _InIntervals:
    def __init__(self, part: Part) -> None:
        self._part = part
        self.inverse, self.centre = (
            intervals_of(part.frame.inverse),
            Intervals.of(part.frame.centre),
        )

    @cached_property
    def slacks(self) -> list[OnCube]:
        return [OnCube(g / (norm(g) or 1)) for g in self._part.slacks[self._part.boundaries :]]


def _in_intervals(part: Part) -> _InIntervals:
    """Made once, and kept with the part as a cached property is."""
    if "in_intervals" not in vars(part):
        vars(part)["in_intervals"] = _InIntervals(part)
    return vars(part)["in_intervals"]


def surely_within(parts: Sequence[Part], states: Varying, reach: Array) -> Array:
    """Which boxes lie in one of the parts, as far as they are within each invariant boundary."""
    found = np.zeros(reach.shape[1], bool)
    for part in parts if len(found) else ():
        own = _in_intervals(part)
        z = (states + -constant(own.centre)).under(own.inverse).bounds(reach)
        rows = np.flatnonzero(~found & ((z**2).sum(0).high < 1))
        if part.grid is not None:
            rows = rows[part.grid.holds(z.low[:, rows], z.high[:, rows])[0]]
        for slack in reversed(own.slacks):
            if len(rows := rows[slack.roughly(z.middle[:, rows]) > 0]):
                rows = rows[slack(z.middle[:, rows], z.radius[:, rows])[1].low[0] > 0]
        found[rows] = True
    return found
