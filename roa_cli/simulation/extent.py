"""Finding where a set lies and how large it is, given only a test of membership."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball, even_directions, least_ellipsoid
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.rays import reach
from roa_cli.trusted.arithmetic.polynomial import Array

_MOST_ROUNDS = 24
_STRIDE = 12.0  # in radii: how far it looks, while the set goes on in every direction
_FAR = 60  # natural sizes out, a set that still goes on is taken as unbounded
_DISTANCES = np.geomspace(1, 1e3, 32)  # in natural sizes, at which it is tried along each state
_WINDOW = 4  # natural sizes, to which an unbounded set is cut
REPEATS = 8  # independent shifts of the sample, whose spread gives the standard error
_SHELL_VOLUME, _SHELL_SHARE = 2.5, 8  # a shell this many times as large gets one sample in 8


@dataclass(frozen=True)
class Extent:
    points: Array  # members found, many of them near the boundary
    hull: Ellipsoid
    window: Array  # how far it was followed along each axis; infinite where it ends by itself

    def within_window(self, points: Array) -> Array:
        return np.all(abs(points) < self.window[:, None], axis=0)


def window_bounds(
    names: Iterable[str], centres: Iterable[float], window: Array
) -> dict[str, list[float]] | None:
    """A window as files hold it: the bounds of each state that it limits; None if there is none."""
    sides = zip(names, map(float, centres), window.tolist(), strict=True)
    return {name: [c - limit, c + limit] for name, c, limit in sides if np.isfinite(limit)} or None


def explore(
    test: Callable[[Array], Array], start: Ellipsoid, count: int, limit: Array | None = None
) -> Extent:
    """Grow an ellipsoid from `start`, a part of the set, until it holds all that is found.

    Radii are drawn evenly, not by volume, so that the boundary is found in any dimension.
    """
    k, random = len(start.centre), np.random.default_rng(0)
    limit = np.full(k, np.inf) if limit is None else limit
    hull, outer, calm = start, 3.0, 0
    points = start.place(0.01 * np.hstack([np.eye(k), -np.eye(k)]))
    for _ in range(_MOST_ROUNDS // (2 if k > 3 else 1)):
        directions, share = even_directions(k, count, random)
        inner = 0.5 if calm else 0.0
        radii = outer**share if outer == _STRIDE else inner + (outer - inner) * share
        tried = hull.place(directions * radii)
        tried = tried[:, (abs(tried) < limit[:, None]).all(axis=0)]
        points = np.hstack([points, tried[:, test(tried)]])
        outermost = np.argsort(-hull.radii(points))[: 4 * count]
        points, before = points[:, outermost], hull
        hull = least_ellipsoid(points)
        change = np.linalg.svd(np.linalg.solve(before.axes, hull.axes), compute_uv=False)
        calm = calm + 1 if change.max() < 1.12 and change.min() > 0.8 else 0
        outer = 3.0 if change.max() > 2 else 1.25 if calm else 1.6
        outer = _STRIDE if change.min() > 2.2 else outer
        if calm == 2:
            break
    return Extent(points, hull, limit)


def explore_unbounded(
    test: Callable[[Array], Array], start: Ellipsoid, count: int, sizes: Array, walls: Array
) -> Extent:
    """As `explore`, for a set that may not end.

    `sizes` are the states' natural sizes, and `walls` is how far the constraints certainly go.
    """
    sizes = np.maximum(sizes, start.reach)
    ends = np.zeros(len(walls)) if walls.all() else _ends(test, start, sizes)
    walls = np.where((walls == 0) & (ends > _WINDOW * sizes), ends, walls)
    far = np.maximum(_FAR * sizes, 8 * walls)
    found = explore(test, start, count, far)
    endless = abs(found.points).max(axis=1) > 0.8 * far
    if not endless.any():
        return Extent(found.points, found.hull, np.full(len(sizes), np.inf))
    # Unless a wall holds it in, the start is the better measure of where things happen.
    sizes = np.where(walls > 0, sizes, np.maximum(start.reach, sizes / _WINDOW))
    wide = abs(found.points).max(axis=1) > np.maximum(_WINDOW * sizes, 1.01 * walls)
    window = np.maximum(_WINDOW * sizes, walls)
    if (free := wide & (walls == 0)).any() and (held := (walls == ends) & (ends > 0)).any():
        # The states that do not end keep their proportion to those that do.
        growth = (ends / start.reach)[held].min()
        window = np.where(free, np.maximum(window, growth * start.reach), window)
    limit = np.where(wide, window, np.inf)
    known = least_ellipsoid(found.points / np.maximum(abs(found.points.T) / limit, 1).max(axis=1))
    return explore(test, Ellipsoid(start.centre, known.axes / 2), count, limit)


def _ends(test: Callable[[Array], Array], start: Ellipsoid, sizes: Array) -> Array:
    """Along each state, a distance within which the set ends to both sides; 0 if it goes on."""
    rays = np.hstack([np.diag(sizes), -np.diag(sizes)])
    points = start.centre[:, None, None] + rays[:, :, None] * _DISTANCES
    inside = test(points.reshape(len(sizes), -1)).reshape(2, len(sizes), -1).any(axis=0)
    last = inside.cumprod(axis=1).sum(axis=1)
    return sizes * np.append(_DISTANCES, 0)[last]


def wall_distances(flow: Flow, sizes: Array) -> Array:
    """Along each state, the farther of the constraints met to either side; 0 if none is met."""
    found = reach(
        lambda x: flow.allows(x) & flow.is_sought(x),
        np.hstack([np.diag(sizes), -np.diag(sizes)]),
        1e-9,
        1e9,
    )
    return 1.01 * sizes * np.nan_to_num(found, posinf=0).reshape(2, -1).max(axis=0)


@dataclass(frozen=True)
class Sample:
    """Points that stand for volume: a set's volume is the weight that it holds."""

    points: Array
    weights: Array
    repeats: Array  # which independent repeat each point belongs to

    def volumes(self, inside: Array) -> Array:
        """One estimate a repeat."""
        repeats = int(self.repeats.max()) + 1
        return repeats * np.bincount(self.repeats, self.weights * inside, repeats)


def mean_and_error(estimates: Array) -> tuple[float, float]:
    size = float(abs(estimates).max()) or 1.0
    spread = size * float((estimates / size).std(ddof=1)) if len(estimates) > 1 else 0.0
    return float(estimates.mean()), spread / len(estimates) ** 0.5


def sample_around(hull: Ellipsoid, count: int, seed: int) -> Sample:
    """A dense sample of the hull, and a thin one of a shell that catches what the hull missed."""
    k, random = len(hull.centre), np.random.default_rng(seed)
    inner = hull.scaled(1.08 ** (1 / k))
    outer = inner.scaled(_SHELL_VOLUME ** (1 / k))
    thin = max(count // REPEATS // _SHELL_SHARE, 1)
    dense = max(count // REPEATS - thin, 1)
    points = [
        np.hstack(
            [
                inner.place(even_ball(k, dense, random)),
                outer.place(even_ball(k, thin, random, 1 / _SHELL_VOLUME)),
            ]
        )
        for _ in range(REPEATS)
    ]
    weights = np.repeat([inner.volume / dense, (outer.volume - inner.volume) / thin], [dense, thin])
    repeats = np.repeat(np.arange(REPEATS), dense + thin)
    return Sample(np.hstack(points), np.tile(weights / REPEATS, REPEATS), repeats)


def grid_around(hull: Ellipsoid, side: int) -> Sample:
    """The centres of a regular grid's cells, on a box a little larger than the hull."""
    k, half = len(hull.centre), 1.1 * hull.reach
    cells = np.indices((side,) * k).reshape(k, -1)
    points = hull.centre[:, None] + half[:, None] * ((2 * cells + 1) / side - 1)
    weights = np.full(side**k, float(np.prod(2 * half / side)))
    return Sample(points, weights, cells.sum(axis=0) % 2)  # the two colours of a chessboard
