"""Covering a set with cells that are followed: where to cut, and how to step."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from roa_cli.runtime.budget import Budget
from roa_cli.search.splitting import GIVE_UP, CellTree
from roa_cli.trusted.arithmetic.cell_trees import Cells
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.certificate import FlowpipeCover
from roa_cli.trusted.conditions.taped import MOST_VARIABLES
from roa_cli.trusted.rules.reach import Reach
from roa_cli.trusted.taylor.flowpipe import ON_TIME

_SAMPLES, _SAMPLE_RADIUS = 8, 0.02  # small cells, whose curvature is measured
_PROBE_RADIUS = 0.1
_LOOKS = 0.05 * 2.0 ** np.arange(6)  # the times between those measures, in time constants
_MOST_SLABS, FEWEST_FOR_SLABS = 2, 3
_LEADING = 0.25  # of the summed roots of the Gramian's eigenvalues: a slab has at least this
_OBLIQUE = 0.85  # of a slab's summed weights: no one axis has more
_AT_ONCE, _ROUND_PRICE = (128, 1024), 0.02  # cells in one round; and nominal seconds a step of it
_POINTS = 400  # by which the proved share is measured
_FIRST_LOOK, _LOOK_AGAIN = 200, 3  # nodes before single starts are tried; and a factor on them
_A_POINT = 2.0**-20  # of a cell's radius
_SHARPENING_CUTS, _PAYING = 2, 0.9  # in a round; and the factor by which it must lower the excess
_GAIN, _LEAN = 2.0, 0.1  # weights beside the scores: of the Gramian, and of an axis's length


def gramian(reach: Reach) -> Array:
    """How much each direction of the cube bends the trajectories, as a quadratic form.

    A few small cells are followed. The second derivatives of where they are, in the variables, are
    the quadratic terms of their polynomials.
    """
    cube, given, first = reach.cube, reach.cover.stepping, reach.first
    own = reach.integrator(first)
    k, centres = cube.variables, np.random.default_rng(0).uniform(-0.6, 0.6, (cube.axes, _SAMPLES))
    sets, found = reach.sets(Cells(centres - _SAMPLE_RADIUS, centres + _SAMPLE_RADIUS)), np.eye(k)
    found, time, (rows, columns) = 1e-30 * found, 0.0, np.triu_indices(k)
    for length in _LOOKS / (given.decay_rate * first.speed):
        length = min(
            math.ceil(length) if own.loop.legs or own.loop.discrete else length, first.until - time
        )
        options = own.options(given.decay_rate * first.speed, given.steps, length, time)
        sets, time = own.follow(sets, options._replace(growth=math.inf)).sets, time + length
        second = np.zeros((_SAMPLES, own.states, k, k))
        second[..., rows, columns] = np.nan_to_num(sets.terms[:, : own.states, 1 + k :])
        second += second.swapaxes(2, 3)
        squares = np.einsum("pnij,pnkj->pik", second, second)
        sizes = np.sqrt(np.trace(squares, axis1=1, axis2=2))[:, None, None] + 1e-150
        found += (squares / sizes).sum(axis=0)
        if time >= first.until:
            break
    return np.asarray(found / np.trace(found))


@np.errstate(all="ignore")
def looseness(reach: Reach) -> float:
    """The mean logarithm of the remainders of a few cells, once they have been followed a while."""
    given, first, own = reach.cover.stepping, reach.first, reach.integrator(reach.first)
    centres = np.random.default_rng(0).uniform(-0.9, 0.9, (reach.cube.axes, _SAMPLES))
    length = min(
        math.ceil(1 / given.decay_rate) if own.loop.legs else 1 / given.decay_rate, first.until
    )
    options = own.as_given(given, length)
    found = own.follow(reach.sets(Cells(centres - _PROBE_RADIUS, centres + _PROBE_RADIUS)), options)
    sizes = np.log(np.trace(found.sets.shapes, axis1=1, axis2=2))
    return float(np.where(found.outcomes == ON_TIME, sizes, 2 - found.times / length).mean())


def slabs_for(form: Array, wide: int) -> tuple[tuple[float, ...], ...]:
    """The leading directions among the first `wide` variables that no axis is near."""
    values, vectors = np.linalg.eigh(form[:wide, :wide])
    roots, found = np.sqrt(np.maximum(values, 0)), []
    for size, vector in list(zip(roots, vectors.T, strict=True))[::-1]:
        weights = vector / abs(vector).sum() * np.sign(vector[abs(vector).argmax()])
        if (
            size > _LEADING * np.sqrt(abs(np.linalg.eigvalsh(form))).sum()
            and weights.max() < _OBLIQUE
        ):
            found.append(tuple((np.trunc(weights * 1023) / 1024).tolist()))
    return tuple(found[: min(_MOST_SLABS, MOST_VARIABLES - len(form))])


class Coverer:
    """One tree, as it grows."""

    def __init__(self, reach: Reach, form: Array, seed: str = ".") -> None:
        self.reach, self._form, self.tree = reach, form, CellTree(reach.cube, seed)
        self._at_once = int(np.clip(_ROUND_PRICE / reach.price, *_AT_ONCE))
        self._points = np.random.default_rng(0).uniform(-1, 1, (reach.cube.variables, _POINTS))
        self._next_look = _FIRST_LOOK

    @property
    def cover(self) -> FlowpipeCover:
        return replace(self.reach.cover, tree=self.tree.written()[0])

    @property
    def share(self) -> float:
        """Of the cube: about how much is proved."""
        return self.tree.share(self._points)

    def grow(
        self,
        budget: Budget,
        goes_on: Callable[[], bool],
        rank: Callable[[Cells], Array] | None = None,
        at_once: int | None = None,
    ) -> bool:
        """Returns whether the tree is whole."""
        with budget.enforced():
            self.tree.grow(self.test, at_once or self._at_once, goes_on, rank)
        return self.tree.is_whole

    def loses_a_point(self) -> bool:
        """Whether a single start is lost, so that no halving can make the tree whole. That is where
        a perturbation's remainder is too wide. The outer corners of a few waiting cells are tried,
        each time that the tree has grown severalfold.
        """
        tree, cube = self.tree, self.reach.cube
        if tree.count < self._next_look:
            return False
        self._next_look = _LOOK_AGAIN * tree.count
        cells = tree.waiting[np.linspace(0, len(tree.waiting) - 1, _SAMPLES, dtype=int)]
        is_upper, width = cells.centres > 0, _A_POINT * cells.radii
        low = np.where(is_upper, cells.high - width, cells.low)
        high = low + width
        low[cube.variables :], high[cube.variables :] = -1, 1
        found = self.reach.follow(Cells(low, high))
        return bool((~found.passed & (found.steps < self.reach.cover.stepping.steps)).any())

    def test(self, cells: Cells, nodes: Array) -> tuple[Array, Array]:
        """A cell is not followed while it lies across the cells of a core that it needs."""
        passed, axes = np.zeros(len(cells), bool), self.reach.across(cells)
        if len(rows := np.flatnonzero(axes == GIVE_UP)):
            found = self.reach.follow(cells[rows])
            passed[rows], rows, scores = (
                found.passed,
                rows[~found.passed],
                found.scores[~found.passed],
            )
            if self.reach.cube.axes and len(rows):
                axes[rows] = self._axes(cells[rows], scores.T)
        return passed, axes

    def sharpened(self, cover: FlowpipeCover, wanted: Array, budget: Budget) -> FlowpipeCover:
        """With the leaves halved whose ranges go past those `wanted`, for as long as that pays."""
        reach, count, excess = self.reach, wanted.shape[1], math.inf
        with budget.enforced():
            while reach.cube.axes:
                self.tree = tree = CellTree(reach.cube, cover.tree)
                ranges = reach.follow(tree.waiting).ranges[..., :count]
                beyond = np.fmax(wanted[0] - ranges[:, 0], ranges[:, 1] - wanted[1])
                beyond = np.nan_to_num(beyond / (np.diff(wanted, axis=0) + 1e-300), posinf=0)
                if not 0 < (most := beyond.max(initial=0)) < _PAYING * excess:
                    break
                excess, rows = most, np.flatnonzero(beyond.max(axis=1) > 0)
                for _ in range(min(reach.cube.variables, _SHARPENING_CUTS)):
                    count_before = len(tree.waiting) - len(rows)
                    tree.step(
                        lambda own, _: (np.zeros(len(own), bool), self._axes(own, own.radii)), rows
                    )
                    rows = np.arange(count_before, len(tree.waiting))
                tree.grow(self.test, self._at_once, lambda: not len(self.tree.given_up))
                if not tree.is_whole:
                    break
                cover = self.cover
        return cover

    def _axes(self, cells: Cells, scores: Array) -> Array:
        cube, radii = self.reach.cube, cells.radii
        scores = scores / (scores.sum(axis=0) + 1e-300) + _LEAN * radii / radii.sum(axis=0)
        if len(cube.slabs):
            before = self._harm(cells)
            for axis in range(cube.axes):
                halves = self._harm(cube.halves(cells, np.full(len(cells), axis)))
                scores[axis] += _GAIN * (1 - halves.reshape(2, -1).mean(axis=0) / before)
        return np.asarray(np.nan_to_num(scores).argmax(axis=0))

    @np.errstate(all="ignore")
    def _harm(self, cells: Cells) -> Array:
        """The summed lengths of each zonotope's generators, by the Gramian."""
        generators = self.reach.cube.zonotopes(cells).generators
        squares = (np.tensordot(self._form, generators, 1) * generators).sum(axis=0)
        return np.where(cells.is_empty, 0.0, np.sqrt(abs(squares)).sum(axis=0))
