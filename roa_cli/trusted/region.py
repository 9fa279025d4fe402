"""The set that a certificate describes, and which points are in it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.box_unions import CUBE
from roa_cli.trusted.arithmetic.inequality import ball
from roa_cli.trusted.arithmetic.polynomial import (
    Array,
    Evaluator,
    about,
    exact,
    substitute,
    to_float,
)
from roa_cli.trusted.certificate import Case, Certificate, Piece
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.conditions.local import walls_on
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Combination, Part, part_of
from roa_cli.trusted.rules.cores import core_part
from roa_cli.trusted.rules.pieces import part_of_piece

_MOST_TURNS = 4  # of an angle, to either side of the equilibrium, on which a point is sought
_TRIED, _CONFIRMED = 2048, 16  # states of a frame, in floats; and of all, exactly


def _assumed_parts(system: System, equilibrium: EquilibriumEnclosure, case: Case) -> list[Part]:
    """An assumed core, as far as it lies within a frame and the constraints."""
    curved = not all(system.is_polynomial(each.slack) for each in system.constraints)
    return [
        part_of(
            system,
            equilibrium.point,
            piece.frame,
            [
                ball(len(equilibrium.point)) - (1 - piece.rim) * curved,
                *walls_on(system, piece.frame, piece.cuts if curved else ()).values(),
                case.core.alpha - substitute(case.core.q, piece.frame.states()),
            ],
        )
        for piece in case.outer
        if isinstance(piece, Piece)
    ]


class Region:
    """The set of a certificate. It says nothing of whether that is proved."""

    def __init__(
        self,
        system: System,
        equilibrium: EquilibriumEnclosure,
        certificate: Certificate,
        others: Sequence[Combination] = (),
    ) -> None:
        """It is a union of `members`. Each is an intersection of unions of parts."""
        self.system, self.equilibrium, self.cases = system, equilibrium, certificate.cases
        self.pieces: list[Part] = []
        unions = []
        for case in certificate.cases:
            pieces = [part_of_piece(system, equilibrium, each) for each in case.outer]
            core = core_part(system, equilibrium, case.core)
            cores = _assumed_parts(system, equilibrium, case) if core is None else [core]
            unions.append(Combination([*cores, *pieces]))
            self.pieces += pieces
        self.of_cases = Combination(unions, every=True)
        self.members = [*[self.of_cases] * bool(unions), *others]
        self.set = Combination(self.members)

    @cached_property
    def _q(self) -> Evaluator:
        cores = [case.core for case in self.cases]
        with work.limited(work.LEAST):
            return Evaluator([about(c.q, self.equilibrium.point) / (c.alpha or 1) for c in cores])

    def core_measure(self, offsets: Array) -> Array:
        """q / alpha, which is below 1 in a core."""
        if not self.cases:
            return np.full(offsets.shape[1], np.inf)
        return self._q(offsets).min(axis=0, initial=np.inf)

    def holds(self, offsets: Array) -> Array:
        """Membership of offsets from the equilibrium, (states, points), in floats alone."""
        if not self.system.model.angles:
            return self.set.holds(offsets)
        rows, turned = self._turned(offsets)
        return np.isin(np.arange(offsets.shape[1]), rows[self.set.holds(turned)])

    @cached_property
    def extents(self) -> dict[int, tuple[float, float]]:
        """For each angle: offsets between which all of the parts lie."""
        found = {}
        for i in self.system.model.angles:
            ends = []
            for part in (each for each in self.set.parts() if i in (each.rows or [i])):
                row = part.frame.matrix[k := part.rows.index(i) if part.rows else i]
                half = np.linalg.norm(row) if part.grid is None else to_float(CUBE) * abs(row).sum()
                ends += [part.frame.offset(part.origin)[k] + side * half for side in (-1, 1)]
            found[i] = min(ends, default=0.0), max(ends, default=0.0)
        return found

    @np.errstate(all="ignore")
    def _turned(self, offsets: Array) -> tuple[Array, Array]:
        """The points, moved by whole turns to each place where a part may hold them; after the
        position of each.
        """
        rows = np.flatnonzero(np.isfinite(offsets).all(axis=0))
        offsets = offsets[:, rows]
        for i, (low, high) in self.extents.items():
            low, high = max(low, -_MOST_TURNS * math.tau), min(high, _MOST_TURNS * math.tau)
            turns = (
                np.ceil((low - offsets[i]) / math.tau)
                + np.arange(1 + (high - low) // math.tau)[:, None]
            )
            angles = offsets[i] + turns * math.tau
            kept = np.nonzero(angles <= high)
            rows, offsets = rows[kept[1]], offsets[:, kept[1]]
            offsets[i] = angles[kept]
        return rows, offsets

    @np.errstate(all="ignore")
    def contains(
        self,
        points: Array,
        exactly: Callable[[int], Sequence[fmpq]] | None = None,
        radius: Array | float = 0.0,
    ) -> Array:
        """Membership of (points, states). Floats decide what is clear, and rationals the rest.

        `exactly` gives the rationals that a row of `points` stands for, if it was rounded once, or
        is within `radius` of them.
        """
        origin = np.array([to_float(value) for value in self.equilibrium.point])[:, None]
        radii = 2 * np.finfo(float).eps * (abs(points.T) + abs(origin)) + np.transpose(radius)
        inside, possible = self.set.classify(points.T - origin, radii)
        for row in np.flatnonzero(possible & ~inside & np.isfinite(points).all(axis=1)):
            x = exactly(int(row)) if exactly else [exact(value) for value in points[row]]
            inside[row] = self.set.holds_exactly(x)
        if angles := list(self.system.model.angles):  # a turn is irrational, so floats must decide
            left = np.flatnonzero(~inside)
            rows, turned = self._turned(points.T[:, left] - origin)
            radii = radii[:, left[rows]]
            sizes = abs(points.T[:, left[rows]]) + abs(origin) + abs(turned)
            radii[angles] += 4 * np.finfo(float).eps * sizes[angles]
            inside[left[rows[self.set.classify(turned, radii)[0]]]] = True
        return inside

    def require_a_state(self) -> None:
        """A claim about every state of an empty set says nothing, and an invariant set may be
        empty.

        The states that are tried are the equilibrium, and some that are spread over each frame.
        """
        n, random = len(self.equilibrium.point), np.random.RandomState(0)
        offsets = [np.zeros((n, 1))]
        for part in self.set.parts():
            z = random.standard_normal((n, _TRIED))
            z *= np.linspace(0, 1, _TRIED) / np.linalg.norm(z, axis=0)
            if part.rows:
                continue
            offsets.append(
                part.frame.offset(self.equilibrium.point)[:, None] + part.frame.matrix @ z
            )
        tried = np.hstack(offsets)
        found = (
            [c + exact(value) for c, value in zip(self.equilibrium.point, offset, strict=True)]
            for offset in tried.T[self.set.holds(tried)][:_CONFIRMED]
        )
        require(any(map(self.set.holds_exactly, found)), "its region holds no state")
