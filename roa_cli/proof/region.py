"""The set that a certificate describes, and which points are in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq

from roa_cli.algebra.ball import Expansion
from roa_cli.algebra.polynomial import Array, Evaluator, Poly, about, exact, substitute, to_float
from roa_cli.conditions.core import membership
from roa_cli.conditions.frame import Anchor, Frame, Vector
from roa_cli.conditions.local import walls_on
from roa_cli.conditions.piece import ball
from roa_cli.problem.system import System
from roa_cli.proof.certificate import Certificate, Core, Piece
from roa_cli.proof.checker import piece_walls

# A float value this close to zero, beside the polynomial's size, is decided in rationals instead.
# The recurrence loses a few units in the last place a degree, so this leaves a factor of 1000.
_ROUNDING = 1e-11
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Part:
    """The points of a frame's unit ball where every slack is positive."""

    frame: Frame
    slacks: tuple[Poly, ...]  # the last is the one that shapes the part
    origin: Vector  # float points are given as offsets from this

    @cached_property
    def expansions(self) -> list[Expansion]:
        return [Expansion(slack) for slack in self.slacks]

    @cached_property
    def _inverse(self) -> Array:
        return np.array([[to_float(value) for value in row] for row in self.frame.inverse])

    def locate(self, offsets: Array) -> Array:
        """z for offsets, both as (states, points)."""
        return self._inverse @ (offsets - self.frame.offset(self.origin)[:, None])

    def holds(self, offsets: Array) -> Array:
        """Membership in floats alone, for estimates and pictures."""
        return self.classify(offsets, None)[0]

    def classify(self, offsets: Array, doubt: Array | None) -> tuple[Array, Array]:
        """Which points are surely inside, and which may be, if each is uncertain by `doubt`."""
        with np.errstate(all="ignore"):
            z = self.locate(offsets)
            shift = np.zeros(z.shape[1])
            if doubt is not None:
                size = abs(offsets) + abs(self.frame.offset(self.origin))[:, None]
                moved = doubt + 4 * (len(z) + 2) * _EPSILON * size
                shift = (abs(self._inverse) @ moved).sum(axis=0)
            length = np.linalg.norm(z, axis=0)
            sure, possible = length + shift < 1, length - shift < 1
        for slack in self.expansions:
            rows = np.flatnonzero(possible & sure)
            value, band = slack(z[:, rows]), np.zeros(len(rows))
            if doubt is not None:  # |grad p| <= degree^2 max |p| on a ball (Kellogg)
                band = slack.size * (_ROUNDING + slack.degree**2 * shift[rows])
            sure[rows], possible[rows] = value > band, value > -band
        return sure, possible

    def holds_exactly(self, x: Sequence[fmpq]) -> bool:
        z = self.frame.locate(x)
        return sum(v * v for v in z) < 1 and all(slack(*z) > 0 for slack in self.slacks)


def piece_part(system: System, origin: Vector, piece: Piece) -> Part:
    return Part(piece.frame, (*piece_walls(system, piece), piece.level - piece.u), origin)


def core_part(anchor: Anchor, core: Core) -> Part | None:
    """The Lyapunov level set, if the core is proved."""
    if core.lyapunov is None:
        return None
    frame = Frame(anchor.point, core.lyapunov.axes)
    slacks = membership(frame, anchor, core.lyapunov.v, core.lyapunov.level, frame)
    return Part(frame, tuple(slacks.values()), anchor.point)


class Region:
    """The union of the core and the pieces. It says nothing of whether they are proved."""

    def __init__(self, system: System, anchor: Anchor, certificate: Certificate) -> None:
        self.anchor = anchor
        self.pieces = [piece_part(system, anchor.point, piece) for piece in certificate.pieces]
        core = certificate.core
        self.level_set = core_part(anchor, core)
        if self.level_set is not None:
            self._cores = [self.level_set]
        else:  # the assumed core, as far as it lies within a frame and the constraints
            self._cores = [
                Part(
                    piece.frame,
                    (
                        ball(len(anchor.point)),
                        *walls_on(system, piece.frame).values(),
                        core.alpha - substitute(core.q, piece.frame.states()),
                    ),
                    anchor.point,
                )
                for piece in certificate.pieces
            ]
        self._q = Evaluator([about(core.q, anchor.point) / core.alpha])

    @property
    def parts(self) -> list[Part]:
        return [*self._cores, *self.pieces]

    def core_measure(self, offsets: Array) -> Array:
        """q / alpha, which is below 1 in the core."""
        return self._q(offsets)[0]

    def holds(self, offsets: Array) -> Array:
        """Membership of offsets from the equilibrium, (states, points), in floats alone."""
        inside = np.zeros(offsets.shape[1], bool)
        for part in self.parts:
            inside[~inside] = part.holds(offsets[:, ~inside])
        return inside

    def contains(
        self, points: Array, exactly: Callable[[int], Sequence[fmpq]] | None = None
    ) -> Array:
        """Membership of (points, states). Floats decide what is clear, and rationals the rest.

        `exactly` gives the rationals that a row of `points` was rounded from, if it was.
        """
        origin = np.array([to_float(value) for value in self.anchor.point])[:, None]
        offsets, doubt = points.T - origin, 2 * _EPSILON * (abs(points.T) + abs(origin))
        inside = np.zeros(len(points), bool)
        unclear = []
        for part in self.parts:
            rows = np.flatnonzero(~inside & np.isfinite(points).all(axis=1))
            inside[rows], possible = part.classify(offsets[:, rows], doubt[:, rows])
            unclear.append(rows[possible])
        for part, rows in zip(self.parts, unclear, strict=True):
            for row in rows[~inside[rows]]:
                x = exactly(int(row)) if exactly else [exact(value) for value in points[row]]
                inside[row] = part.holds_exactly(x)
        return inside
