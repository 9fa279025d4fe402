"""Choosing where the next piece of a flow is sought: around starts that are still missed."""

import numpy as np

from roa_cli.algebra.polynomial import Array
from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball, least_ellipsoid
from roa_cli.proof.parts import Combination
from roa_cli.synthesis.halving.linear import LinearProgram, Patch
from roa_cli.synthesis.holdings import Holdings

_DEGREES = ((14, 22), (10, 16), (6, 8))  # by the number of states: at first, and later
_FOLLOWED, _LOCAL_SAMPLES = 400, (400, 2500, 5000)
_MOST_PATH_POINTS = 20_000
_ROOM = (1.05, 1.12, 1.12)  # of a frame, around the paths
# Tried in turn: delta, times the typical time to reach what is proved; and `Patch.by_speed`.
_RATES = ((0.6, 0.0), (0.15, 0.6), (2.0, 0.0), (0.5, 0.6))
_LEAST_GAIN = 0.08  # of the missed starts in a patch
_MOST_FAILURES, _NEIGHBOURS = 5, 3
_SLACKER = 4  # patches stop this many times as far short as leaps do, as each costs more
_PRICE = 1.0  # nominal seconds, of a patch's simulation
_OVERDRAFT = 0.75  # of the budget, to finish a patch that was begun
_LEAST_OVERDRAFT = 20.0  # nominal seconds: one patch may need more than a small budget
_SPECK = 0.02  # of the simulated region
_MISS_A_FAILURE = 0.04  # of the simulated region: with less to gain, it gives up sooner
_SMALLEST_PATCH = 6  # missed starts


class Patches:
    def __init__(self, holdings: Holdings, most_boxes: int) -> None:
        self._holdings, self._most_boxes = holdings, most_boxes
        self._random = np.random.default_rng(0)

    def grow(self, seconds: float) -> None:
        """The first patch is the whole region.

        One that gains little is followed by a smaller one.
        """
        holdings, n = self._holdings, self._holdings.analysis.states
        end, size, failures, number, turn = holdings.watch.spent + seconds, 1.0, 0, 0, 0
        while holdings.watch.spent < end and not holdings.is_enough():
            if failures >= min(_MOST_FAILURES, (1 - holdings.share) / _MISS_A_FAILURE):
                return
            if (
                holdings.found
                and not holdings.goal
                and 1 - holdings.share < _SLACKER * (1 - holdings.enough)
            ):
                return
            with holdings.watch.stage("simulation"):
                patch = self._patch(size, *_RATES[turn % len(_RATES)])
                aimed = size * (_SPECK if size < 1 and holdings.share < _SPECK else 1)
            if patch is None:
                return
            degree = _DEGREES[n - 1][bool(holdings.found) or failures > 0] + 2 * patch.mirrored
            holdings.announce(f"trying degree {degree} on the true formulas")
            holdings.watch.spent += _PRICE
            before, number = holdings.share, number + 1
            with holdings.watch.stage("halving"):
                earlier = holdings.shown()
                piece = LinearProgram(holdings, patch, degree).piece(
                    _LEAST_GAIN, self._most_boxes, end, max(_OVERDRAFT * seconds, _LEAST_OVERDRAFT)
                )
            if piece is not None:
                holdings.offer(
                    piece,
                    earlier,
                    {"degree": degree, "delta": patch.rate, "boxes": len(piece.tree)},
                )
            gain = (holdings.share - before) / (1 - before) / aimed
            failures = failures + 1 if gain < _LEAST_GAIN else 0
            holdings.was_growing, turn = not failures, turn + (gain < 2 * _LEAST_GAIN)
            if gain < 0.5 and number > 1:
                size = size / 2 if size > 1 / 8 else 1.0

    def _patch(self, size: float, delta: float, by_speed: float) -> Patch | None:
        """Around this share of the missed starts, and their ways into what is proved."""
        holdings, sample, random = self._holdings, self._holdings.sample, self._random
        missed, n = sample.points[:, sample.attracted & ~holdings.covered], holdings.analysis.states
        if missed.shape[1] < _SMALLEST_PATCH:
            return None
        union, seen = (
            Combination([holdings.core_part, *(each.part for each in holdings.shown())]),
            list[Array](),
        )
        reference = holdings.reference.quick().around(sample.hull).changed(target=union.holds)
        z = np.linalg.solve(sample.hull.axes, missed)
        nearest = np.argsort(np.linalg.norm(z - z[:, random.integers(z.shape[1]), None], axis=0))
        if size < 1 and holdings.share < _SPECK:  # all ways lead past the core, so it grows first
            nearest, size = np.argsort(holdings.distance(missed)), size * _SPECK
        starts = missed[:, nearest[: max(int(size * len(nearest)), _SMALLEST_PATCH)]]
        followed = starts[:, random.permutation(starts.shape[1])[:_FOLLOWED]]
        verdicts = reference.changed(watch=lambda x, _: seen.append(x), tolerance=1e-5).judge(
            followed
        )
        paths = np.hstack([starts, *seen])
        paths = paths[
            :, np.isfinite(paths).all(axis=0) & (sample.hull.radii(np.nan_to_num(paths)) < 3)
        ]
        paths = paths[:, random.permutation(paths.shape[1])[:_MOST_PATH_POINTS]]
        around = np.hstack([starts, paths[:, :2000]])
        blur = 0.02 * sample.hull.axes @ even_ball(n, around.shape[1], random)
        kinds, hull = holdings.analysis.kinds, sample.hull
        mirrored = size == 1 and bool(kinds.any())
        if size < 1 or holdings.found:
            hull = least_ellipsoid(around + blur, kinds if mirrored else None)
        ellipsoid = Ellipsoid(hull.centre, hull.axes * _ROOM[n - 1])
        points = ellipsoid.place(
            even_ball(n, _LOCAL_SAMPLES[n - 1] * (4 if holdings.share > 0.8 else 1), random)
        )
        flow = holdings.analysis.flow
        kept = (
            flow.allows(points)
            & flow.within_edges(points)
            & (abs(points) < sample.window[:, None]).all(axis=0)
        )
        points = points[:, kept & ~union.holds(points)]
        from scipy.spatial import KDTree  # slow to import, and small problems never need it

        # A point among failing samples is not followed, as that takes longest.
        known, asked = (np.linalg.solve(sample.hull.axes, x).T for x in (sample.points, points))
        attracted = sample.attracted[KDTree(known).query(asked, _NEIGHBOURS)[1]].any(axis=1)
        attracted[attracted] = reference.judge(points[:, attracted]).attracted
        times = verdicts.times[verdicts.attracted & (verdicts.times > 0)]
        time = max(float(np.median(times)) if len(times) else 0, sample.time / 20)
        return Patch(
            ellipsoid,
            np.hstack([starts, points[:, attracted]]),
            points[:, ~attracted],
            paths,
            delta / time,
            by_speed,
            mirrored,
        )
