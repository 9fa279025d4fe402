"""The set that a certificate describes, and which points are in it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq

from roa_cli.algebra import work
from roa_cli.algebra.ball import Expansion
from roa_cli.algebra.inequality import ball
from roa_cli.algebra.polynomial import (
    Array,
    Evaluator,
    Poly,
    about,
    exact,
    norm,
    substitute,
    to_float,
)
from roa_cli.conditions.frame import Anchor, Coordinates, Frame, Vector
from roa_cli.conditions.local import inner_slacks, walls_on
from roa_cli.problem.system import System
from roa_cli.proof.certificate import Case, Certificate, Core, Piece
from roa_cli.proof.checker import LEAST_WORK, Format2, Rules
from roa_cli.proof.pieces import membership

# A float value this close to zero, beside the polynomial's size, is decided in rationals instead.
# The recurrence loses a few units in the last place a degree, so this leaves a factor of 1000.
ROUNDING = 1e-11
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

    @cached_property
    def expansions(self) -> list[Expansion]:
        """Of the closed slacks and then the others, each scaled so that no float is extreme."""
        with work.limited(5 * LEAST_WORK):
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
    def classify(self, offsets: Array, doubt: Array | None) -> tuple[Array, Array]:
        """Which points are surely inside, and which may be, if each is uncertain by `doubt`."""
        if rows := list(self.rows):
            offsets, doubt = offsets[rows], None if doubt is None else doubt[rows]
        z, shift = self.locate(offsets), np.zeros(offsets.shape[1])
        if doubt is not None:
            size = abs(offsets) + abs(self.frame.offset(self.origin))[:, None]
            moved = doubt + 4 * (len(z) + 2) * _EPSILON * size + _TINY
            shift = abs(self._inverse).sum(axis=0) @ moved + len(z) * _TINY * (1 + size.sum(axis=0))
            shift += 4 * (len(z) + 2) * _EPSILON
        length = np.linalg.norm(z, axis=0)
        sure, possible = length + shift < 1, ~((length - shift >= 1) & np.isfinite(length))
        for number, slack in enumerate(self.expansions):
            left = np.flatnonzero(sure)
            value, band = slack(z[:, left]), np.zeros(len(left))
            if doubt is not None:  # |grad p| <= degree^2 max |p| on a ball (Kellogg)
                band = slack.size * (ROUNDING + slack.degree**2 * shift[left])
            elif number < len(self.closed):
                band -= slack.size * ROUNDING
            sure[left], possible[left] = value > band, ~(value < -band)
        return sure, possible

    def holds_exactly(self, x: Sequence[fmpq]) -> bool:
        z = self.frame.locate([x[i] for i in self.rows] or x)
        return (
            sum(v * v for v in z) < 1
            and all(slack(*z) > 0 for slack in self.slacks)
            and all(slack(*z) >= 0 for slack in self.closed)
        )

    def parts(self) -> Iterator["Part"]:
        yield self


@dataclass(frozen=True)
class Combination:
    """The union of some sets; or, with `every`, their intersection."""

    members: Sequence["Part | Combination"]
    every: bool = False

    def holds(self, offsets: Array) -> Array:
        return self.classify(offsets, None)[0]

    def classify(self, offsets: Array, doubt: Array | None) -> tuple[Array, Array]:
        sure, possible = np.full((2, offsets.shape[1]), self.every)
        join = np.logical_and if self.every else np.logical_or
        for member in self.members:
            rows = np.flatnonzero((sure if doubt is None else possible) if self.every else ~sure)
            if not len(rows):
                break
            found = member.classify(offsets[:, rows], None if doubt is None else doubt[:, rows])
            sure[rows], possible[rows] = join(sure[rows], found[0]), join(possible[rows], found[1])
        return sure, possible

    def holds_exactly(self, x: Sequence[fmpq]) -> bool:
        return (all if self.every else any)(member.holds_exactly(x) for member in self.members)

    def parts(self) -> Iterator[Part]:
        for member in self.members:
            yield from member.parts()


def _part(system: System, origin: Vector, frame: Frame, slacks: Sequence[Poly]) -> Part:
    """On the equilibrium's side of each edge."""
    edges = list(zip(system.edges, inner_slacks(system, frame, system.edges), strict=True))
    strict = [g for each, g in edges if each.strict]
    return Part(frame, (*strict, *slacks), origin, tuple(g for each, g in edges if not each.strict))


def piece_part(system: System, anchor: Anchor, piece: Piece, rules: Rules | None = None) -> Part:
    walls = (rules or Format2(system, anchor)).walls(piece).values()
    return _part(system, anchor.point, piece.frame, (*walls, piece.level - piece.u))


def core_part(system: System, anchor: Anchor, core: Core) -> Part | None:
    """The set of the core's proof, if it has one."""
    if core.proof is None:
        return None
    frame, slacks = membership(anchor, core.proof)
    return _part(system, anchor.point, frame, list(slacks.values()))


def _assumed_parts(system: System, anchor: Anchor, case: Case) -> list[Part]:
    """An assumed core, as far as it lies within a frame and the constraints."""
    curved = not all(system.is_polynomial(each.slack) for each in system.constraints)
    return [
        _part(
            system,
            anchor.point,
            piece.frame,
            [
                ball(len(anchor.point)) - (1 - piece.rim) * curved,
                *walls_on(system, piece.frame, piece.cuts if curved else ()).values(),
                case.core.alpha - substitute(case.core.q, piece.frame.states()),
            ],
        )
        for piece in case.pieces
    ]


class Region:
    """The set of a certificate. It says nothing of whether that is proved."""

    def __init__(
        self,
        system: System,
        anchor: Anchor,
        certificate: Certificate,
        rules: Rules | None = None,
        others: Sequence[Combination] = (),
    ) -> None:
        """It is a union of `members`. Each is an intersection of unions of parts."""
        self.system, self.anchor, self.cases = system, anchor, certificate.cases
        self.pieces: list[Part] = []
        unions = []
        for case in certificate.cases:
            pieces = [piece_part(system, anchor, piece, rules) for piece in case.pieces]
            core = core_part(system, anchor, case.core)
            cores = _assumed_parts(system, anchor, case) if core is None else [core]
            unions.append(Combination([*cores, *pieces]))
            self.pieces += pieces
        self.of_cases = Combination(unions, every=True)
        self.members = [*[self.of_cases] * bool(unions), *others]
        self.set = Combination(self.members)

    @cached_property
    def _q(self) -> Evaluator:
        cores = [case.core for case in self.cases]
        return Evaluator([about(core.q, self.anchor.point) / (core.alpha or 1) for core in cores])

    def core_measure(self, offsets: Array) -> Array:
        """q / alpha, which is below 1 in a core."""
        return self._q(offsets).min(axis=0, initial=np.inf)

    def holds(self, offsets: Array) -> Array:
        """Membership of offsets from the equilibrium, (states, points), in floats alone."""
        return self.set.holds(offsets)

    @np.errstate(all="ignore")
    def contains(
        self, points: Array, exactly: Callable[[int], Sequence[fmpq]] | None = None
    ) -> Array:
        """Membership of (points, states). Floats decide what is clear, and rationals the rest.

        `exactly` gives the rationals that a row of `points` was rounded from, if it was.
        """
        origin = np.array([to_float(value) for value in self.anchor.point])[:, None]
        offsets, doubt = points.T - origin, 2 * _EPSILON * (abs(points.T) + abs(origin))
        inside, possible = self.set.classify(offsets, doubt)
        for row in np.flatnonzero(possible & ~inside & np.isfinite(points).all(axis=1)):
            x = exactly(int(row)) if exactly else [exact(value) for value in points[row]]
            inside[row] = self.set.holds_exactly(x)
        return inside
