"""Ellipsoids in floats: fitting one around points, and filling one evenly."""

import math
from dataclasses import dataclass

import numpy as np

from roa_cli.trusted.arithmetic.polynomial import Array

_FIT_ROUNDS = 150
_MOST_EVEN = 12  # dimensions; in more, the sequence's steps are too alike, and chance does better


@dataclass(frozen=True)
class Ellipsoid:
    centre: Array
    axes: Array

    @property
    def volume(self) -> float:
        k = len(self.centre)
        logarithm = np.linalg.slogdet(self.axes)[1] + k / 2 * math.log(math.pi)
        return math.exp(min(logarithm - math.lgamma(k / 2 + 1), 700))

    @property
    def reach(self) -> Array:
        return np.linalg.norm(self.axes, axis=1)

    def scaled(self, factor: float) -> "Ellipsoid":
        return Ellipsoid(self.centre, self.axes * factor)

    def place(self, z: Array) -> Array:
        return self.centre[:, None] + self.axes @ z

    def locate(self, points: Array) -> Array:
        """The inverse of `place`."""
        return np.linalg.solve(self.axes, points - self.centre[:, None])

    def radii(self, points: Array) -> Array:
        return np.linalg.norm(self.locate(points), axis=0)


def root(shape: Array) -> Array:
    """A with A A' = shape. It keeps zero blocks, and does not depend on the order of the states."""
    size = np.sqrt(np.diag(shape))
    correlation = shape / np.outer(size, size)
    values, vectors = np.linalg.eigh(correlation)
    half = (vectors * np.sqrt(np.maximum(values, 1e-15))) @ vectors.T
    return size[:, None] * np.where(abs(half) > 1e-12, half, 0)


def least_ellipsoid(points: Array, kinds: Array | None = None) -> Ellipsoid:
    """Nearly the least ellipsoid around points, by Titterington's multiplicative updates.

    With `kinds`, it is also symmetric: states of a kind other than 0 flip sign together.
    """
    k, count = points.shape
    kinds = np.zeros(k, int) if kinds is None else kinds
    alike = kinds[:, None] == kinds
    weights = np.full(count, 1 / count)
    for _ in range(_FIT_ROUNDS):
        centre = np.where(kinds == 0, points @ weights, 0)
        moved = points - centre[:, None]
        fitted = Ellipsoid(centre, root(alike * ((moved * weights) @ moved.T)))
        squares = ((np.linalg.inv(fitted.axes) @ moved) ** 2).sum(axis=0)
        if squares.max() < 1.02 * k:
            break
        weights = weights * (squares + 1)
        weights /= weights.sum()
    return fitted.scaled(math.sqrt(squares.max()))


def even_directions(k: int, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Unit vectors (k, count), and a number in [0, 1) for each, that fill their ranges evenly.

    They come from a Kronecker sequence on the generalised golden ratio, shifted at random, so each
    is uniform and repeats give a standard error. (Importing SciPy's Sobol costs more than a solve.)
    """
    if k > _MOST_EVEN:
        vectors = random.standard_normal((k, count))
        return vectors / np.linalg.norm(vectors, axis=0), random.random(count)
    pairs = (k + 1) // 2
    dimension = 2 if k <= 2 else 2 * pairs + 1
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    cube = (random.random(dimension)[:, None] + steps[:, None] * np.arange(count)) % 1
    angles = 2 * np.pi * cube[1 : pairs + 1]
    lengths = np.sqrt(-np.log1p(-cube[pairs + 1 :])) if k > 2 else 1.0  # Box and Muller
    vectors = np.vstack([lengths * np.cos(angles), lengths * np.sin(angles)])[:k]
    return vectors / np.linalg.norm(vectors, axis=0), cube[0]


def even_ball(k: int, count: int, random: np.random.Generator, inner: float = 0.0) -> Array:
    """Points that fill the unit ball evenly, less the share `inner` of it about its centre."""
    directions, share = even_directions(k, count, random)
    return directions * (inner + (1 - inner) * share) ** (1 / k)
