"""The sets that a region is made of, and which points and boxes lie in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.box_unions import Cells
from roa_cli.trusted.arithmetic.orthonormal import Expansion
from roa_cli.trusted.arithmetic.polynomial import Array, Poly, norm, to_float
from roa_cli.trusted.conditions.frame import Coordinates, Frame, Vector
from roa_cli.trusted.conditions.local import inner_slacks
from roa_cli.trusted.model.system import System

# A float value this close to zero, beside the polynomial's size, is decided in rationals instead.
# The recurrence loses a few units in the last place a degree, so this leaves a factor of 1000.
ROUNDING = 1e-11
_WORK_A_TERM = 0.02  # nominal seconds
_EPSILON = float(np.finfo(float).eps)
_TINY = float(np.finfo(float).tiny)  # below this, floats err by an amount and not by a share


@dataclass(frozen=True)
class Part:
    """The points of a frame's ball where every slack is positive, and no closed one negative."""

    frame: Coordinates
    slacks: tuple[Poly, ...]  # the last is the one that shapes the part
    origin: Vector  # float points are given as offsets from this
    closed: tuple[Poly, ...] = ()
    rows: tuple[int, ...] = ()  # the states that it concerns, if not all
    boundaries: int = 0  # how many of the first slacks are boundaries
    grid: Cells | None = None  # a paving's boxes, in one of which it also lies
    # For a core that returns: its set for each value of the constants, of which this is only what
    # they all hold. Flowpipes may end in those.
    family: Any = None

    @cached_property
    def expansions(self) -> list[Expansion]:
        """Of the closed slacks and then the others, each scaled so that no float is extreme."""
        with work.limited(work.LEAST / 2 + _WORK_A_TERM * sum(map(len, self.slacks))):
            return [Expansion(g / (norm(g) or 1)) for g in (*self.closed, *self.slacks)]

    @cached_property
    def _inverse(self) -> Array:
        return np.array([[to_float(value) for value in row] for row in self.frame.inverse])

    def locate(self, offsets: Array) -> Array:
        """z for offsets, both as (states, points)."""
        return self._inverse @ (offsets - self.frame.offset(self.origin)[:, None])

    def holds(self, offsets: Array) -> Array:
        """Membership in floats alone, for estimates and pictures."""
        return self.classify(offsets, None)[0]

    @np.errstate(all="ignore")
    def classify(self, offsets: Array, radius: Array | None) -> tuple[Array, Array]:
        """Which points are surely inside, and which may be, if each is uncertain by `radius`."""
        if rows := list(self.rows):
            offsets, radius = offsets[rows], None if radius is None else radius[rows]
        z, shift = self.locate(offsets), np.zeros(offsets.shape[1])
        if radius is not None:
            size = abs(offsets) + abs(self.frame.offset(self.origin))[:, None]
            moved = radius + 4 * (len(z) + 2) * _EPSILON * size + _TINY
            shift = abs(self._inverse).sum(axis=0) @ moved + len(z) * _TINY * (1 + size.sum(axis=0))
            shift += 4 * (len(z) + 2) * _EPSILON
        length = np.linalg.norm(z, axis=0)
        sure, possible = length + shift < 1, ~((length - shift >= 1) & np.isfinite(length))
        if self.grid is not None:
            covered, met = self.grid.holds(z - shift, z + shift)
            sure, possible = (
                sure & (met if radius is None else covered),
                possible & (met | np.isnan(length)),
            )
        for number, slack in enumerate(self.expansions):
            if not len(left := np.flatnonzero(sure)):
                break
            value, band = slack(z[:, left]), np.zeros(len(left))
            if radius is not None:  # |grad p| <= degree^2 max |p| on a ball (Kellogg)
                band = slack.size * (ROUNDING + slack.degree**2 * shift[left])
            elif number < len(self.closed):
                band -= slack.size * ROUNDING
            sure[left], possible[left] = value > band, ~(value < -band)
        return sure, possible

    def holds_exactly(self, x: Sequence[fmpq]) -> bool:
        z = self.frame.locate([x[i] for i in self.rows] or x)
        return (
            sum(v * v for v in z) < 1
            and (self.grid is None or self.grid.holds_exactly([(v, v) for v in z])[0])
            and all(slack(*z) > 0 for slack in self.slacks)
            and all(slack(*z) >= 0 for slack in self.closed)
        )

    def parts(self) -> Iterator["Part"]:
        yield self


def part_of(
    system: System, origin: Vector, frame: Frame, slacks: Sequence[Poly], grid: Cells | None = None
) -> Part:
    """On the equilibrium's side of each boundary."""
    boundaries = list(
        zip(system.boundaries, inner_slacks(system, frame, system.boundaries), strict=True)
    )
    strict, closed = ([g for each, g in boundaries if each.strict == k] for k in (True, False))
    return Part(frame, (*strict, *slacks), origin, tuple(closed), boundaries=len(strict), grid=grid)


@dataclass(frozen=True)
class Combination:
    """The union of some sets; or, with `every`, their intersection."""

    members: Sequence["Part | Combination"]
    every: bool = False

    def holds(self, offsets: Array) -> Array:
        return self.classify(offsets, None)[0]

    def classify(self, offsets: Array, radius: Array | None) -> tuple[Array, Array]:
        sure, possible = np.full((2, offsets.shape[1]), self.every)
        join = np.logical_and if self.every else np.logical_or
        for member in self.members:
            rows = np.flatnonzero((sure if radius is None else possible) if self.every else ~sure)
            if not len(rows):
                break
            found = member.classify(offsets[:, rows], None if radius is None else radius[:, rows])
            sure[rows], possible[rows] = join(sure[rows], found[0]), join(possible[rows], found[1])
        return sure, possible

    def holds_exactly(self, x: Sequence[fmpq]) -> bool:
        return (all if self.every else any)(member.holds_exactly(x) for member in self.members)

    def parts(self) -> Iterator[Part]:
        for member in self.members:
            yield from member.parts()
