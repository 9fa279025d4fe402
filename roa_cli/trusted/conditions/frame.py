"""Coordinates in which the working ellipsoid is the unit ball."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat

from roa_cli.errors import NotProvedError
from roa_cli.trusted.arithmetic.ball_bounds import root_above
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, Poly, ring, to_float

Vector: TypeAlias = tuple[fmpq, ...]


class Coordinates:
    """The exact affine map z = inverse (x - centre)."""

    centre: Vector
    inverse: Sequence[Sequence[fmpq]]

    def locate(self, x: Sequence[fmpq | Poly]) -> list[fmpq | Poly]:
        """z for a point x, or for polynomials x."""
        offsets = [value - c for value, c in zip(x, self.centre, strict=True)]
        return [sum(a * v for a, v in zip(row, offsets, strict=True) if a) for row in self.inverse]

    def as_frame(self) -> "Frame":
        if isinstance(self, Frame):
            return self
        return Frame(self.centre, tuple(map(tuple, fmpq_mat(self.inverse).inv().tolist())))

    def offset(self, origin: Vector) -> Array:
        """The centre as seen from a nearby point, subtracted before it is rounded."""
        return np.array([to_float(c - o) for c, o in zip(self.centre, origin, strict=True)])

    @cached_property
    def matrix(self) -> Array:
        return np.linalg.inv([[to_float(value) for value in row] for row in self.inverse])


@dataclass(frozen=True)
class Metric(Coordinates):
    """Given that way round, as an exact inverse in hundreds of states would be too long."""

    centre: Vector
    inverse: tuple[Vector, ...]


@dataclass(frozen=True)
class Frame(Coordinates):
    """Given as x = centre + axes z."""

    centre: Vector
    axes: tuple[Vector, ...]  # by rows

    @cached_property
    def inverse(self) -> list[list[fmpq]]:  # type: ignore[override]
        """The inverse of `axes`. Raises NotProvedError if there is none."""
        try:
            return fmpq_mat(self.axes).inv().tolist()
        except ZeroDivisionError as error:
            raise NotProvedError("its frame is singular") from error

    @cached_property
    def matrix(self) -> Array:
        return np.array([[to_float(value) for value in row] for row in self.axes])

    def states(self, variables: int | None = None) -> list[Poly]:
        """x as polynomials in z, in a ring that may have more variables."""
        z = ring(variables or len(self.centre)).gens()
        return [
            sum((a * v for a, v in zip(row, z, strict=False)), centre)
            for centre, row in zip(self.centre, self.axes, strict=True)
        ]

    def reach(self) -> list[fmpq]:
        """How far the ellipsoid extends from its centre along each state, at most."""
        return [root_above(sum(a * a for a in row)) for row in self.axes]


@dataclass(frozen=True)
class EquilibriumEnclosure:
    """The equilibrium, known to lie within `radius` of `point` in each state."""

    point: Vector
    radius: Vector
    # The coordinates that are known as formulas, by state.
    exact: Mapping[int, Poly] = field(default_factory=dict)

    @property
    def box(self) -> list[Interval]:
        return [(c - r, c + r) for c, r in zip(self.point, self.radius, strict=True)]
