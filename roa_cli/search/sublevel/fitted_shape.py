"""A polynomial u in floats, in coordinates y in which its set {u < 1} is about the unit ball."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.compiled import points
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.taylor.layouts import monomials

FARTHEST = 3.0  # in y: a ray along which u stays below 1 is followed so far


@cache
def _tables(states: int, degree: int) -> tuple[Array, Array]:
    """Each monomial as an earlier one times a variable; and its degree."""
    members = monomials(states, degree)
    places, parents = {e: k for k, e in enumerate(members)}, [(0, 0)]
    for e in members[1:]:
        i = next(i for i, k in enumerate(e) if k)
        parents.append((places[(*e[:i], e[i] - 1, *e[i + 1 :])], i))
    return np.array(parents), np.array(list(map(sum, members)))


def sphere(states: int, count: int, random: np.random.Generator) -> Array:
    rays = random.standard_normal((states, count))
    return rays / np.linalg.norm(rays, axis=0)


def _plain(array: Array) -> Array:
    return np.array(array, float, order="C")


@dataclass(frozen=True)
class Shape:
    frame: Ellipsoid  # offsets from the equilibrium are frame.place(y)
    degree: int
    coefficients: Array  # of `kernel.tables.monomials`

    @property
    def degrees(self) -> Array:
        return _tables(len(self.frame.centre), self.degree)[1]

    @property
    def _parents(self) -> Array:
        return _tables(len(self.frame.centre), self.degree)[0]

    def monomials(self, y: Array, along: Array | None = None) -> tuple[Array, Array]:
        """(points, monomials): their values, and their rates along a vector."""
        return points.monomials_at(self._parents, _plain(y), _plain(y if along is None else along))

    def __call__(self, y: Array, along: Array | None = None) -> Array:
        """(2, points): u, and its rate along a vector."""
        vectors = _plain(y), _plain(y if along is None else along)
        return points.polynomial_at(self._parents, self.coefficients, *vectors)

    def radii(self, rays: Array) -> Array:
        """The first multiple of each ray at which u is 1."""
        lengths = np.linalg.norm(rays, axis=0) + 1e-300
        tables = self._parents, self.degrees, self.coefficients
        return points.crossings(*tables, _plain(rays / lengths), FARTHEST) / lengths

    def on(self, frame: Ellipsoid, degree: int, random: np.random.Generator) -> "Shape":
        """The same function on another frame; exactly, unless the degree is lower."""
        other, n = replace(self, frame=frame, degree=degree), len(frame.centre)
        count = 3 * len(other.degrees)
        y = sphere(n, count, random) * random.uniform(0.1, 1.5, count) ** (1 / n)
        values = self(self.frame.locate(frame.place(y)))[0]
        basis = other.monomials(y)[0]
        q, r = np.linalg.qr(basis)
        return replace(other, coefficients=np.linalg.solve(r, q.T @ values))
