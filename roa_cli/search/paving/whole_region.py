"""Paving the simulated region: coarse boxes first, and those first whose points arrive soonest."""

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.analysis.rays import reach
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import by_states
from roa_cli.search.certified_region import CertifiedRegion
from roa_cli.search.paving.paver import Paver, metric_for
from roa_cli.trusted.arithmetic.box_unions import CUBE
from roa_cli.trusted.arithmetic.polynomial import Array, to_float

_PADDING = 0.06  # of the box around the simulated region
_THIN = 0.2  # a region that fills less of that box gets a cube along its own axes
_FEWEST, _MOST, _SHARE = 64, 2048, 1 / 10  # boxes at once; the last, of those of their size
_HOPE, _FADING = 0.3, 0.8  # the rate of success that a size is granted; how failures wear it down
_NEGLIGIBLE = 1e-4  # of the simulated region: boxes that hold no more are left untried
_SPECK = 0.05  # of the simulated region
_BATCH_PRICE = 4e-3  # nominal seconds
_DEEPEST = 80  # halvings
_REVIEWS = 8  # at least, in a whole budget: each asks whether the last stretch has paid
_SHORTEST_STRETCH = 0.5  # nominal seconds
_OF_THE_REST = 0.3  # of what is still missed: the most that the next stretch is likely to gain
# Boxes gain little until they are small enough. So a paving is given this share of its budget, by
# the number of states, unless it already holds that share of the simulated region.
_SLOW_START, _NEARLY_ALL = (0.2, 0.2, 0.2, 0.4), 0.9
_TIME_LEFT = 0.6  # of a time limit, which is kept for the check


def _cube(certified: CertifiedRegion) -> Ellipsoid:
    """A box around the simulated region. It ends just within a limit on one state."""
    sample, flow = certified.sample, certified.analysis.flow
    points = np.hstack([sample.points[:, sample.attracted], certified.centre[:, None]])
    n, widths = len(points), np.ptp(points, axis=1)
    if (
        n > 1
        and sample.hull.volume < _THIN ** (n / 2) * widths.prod()
        and not np.isfinite(sample.window).any()
    ):
        axes = np.linalg.cholesky(sample.hull.axes @ sample.hull.axes.T)
        y = np.linalg.solve(axes, points)
        return Ellipsoid(
            axes @ (y.min(axis=1) + y.max(axis=1)) / 2, axes * np.ptp(y, axis=1) * (0.5 + _PADDING)
        )
    ends = [points.min(axis=1) - _PADDING * widths, points.max(axis=1) + _PADDING * widths]
    for i, (side, end) in ((i, each) for i in range(n) for each in zip((-1, 1), ends, strict=True)):
        ray = side * np.eye(n)[:, i : i + 1]

        def allows(x: Array) -> Array:
            return flow.allows(x) & flow.within_boundaries(x)

        wall = float(reach(allows, ray * widths[i], 1e-6, 2)[0]) * widths[i]
        for k in range(30 * bool(np.isfinite(wall))):
            wall += (step := 0.02 * wall * 0.6**k) * allows(ray * (wall + step))[0]
        if not (side * points[i] > wall).any():
            end[i] = side * min(side * end[i], wall * (1 - 1e-4))
        end[i] = side * min(side * end[i], sample.window[i])
    return Ellipsoid((ends[0] + ends[1]) / 2, np.diag(ends[1] - ends[0]) / 2)


def pave(certified: CertifiedRegion, budget: Budget, least_rate: float) -> None:
    """It stops once it adds less than `least_rate` to the logarithm of the volume in a second."""
    sample, monitor, n = certified.sample, certified.monitor, certified.analysis.states
    cube, random = _cube(certified), np.random.default_rng(0)
    attracted = sample.points[:, sample.attracted]
    frame = certified.analysis.frame(cube.scaled(1 / to_float(CUBE)))
    paver = Paver(certified, frame, n, metric_for(certified, attracted))
    guides = cube.locate(np.hstack([attracted, certified.centre[:, None]]))
    located, sizes = cube.locate(sample.points), 0.5 ** np.arange(_DEEPEST)
    negligible = _NEGLIGIBLE * min(sample.volume / abs(np.linalg.det(2 * cube.axes)), 1)
    successes, failures, mark = np.ones(_DEEPEST), np.zeros(_DEEPEST), 0.0
    review, share, least_left = budget.left, certified.share, _TIME_LEFT * monitor.budget.time_left
    patience = by_states(_SLOW_START, n) * budget.seconds

    def keep() -> None:
        is_worth_it = sample.share(paver.holds(located) & ~certified.covered) > certified.least_gain
        if is_worth_it and (piece := paver.checked()):
            certified.keep(piece, {"proposer": "paving", "boxes": paver.boxes})

    with paver.kept_by(keep):
        while monitor.budget.time_left >= least_left:
            depths = paver.depths[paver.tree.nodes]
            counts = np.bincount(depths, minlength=_DEEPEST)[:_DEEPEST]
            if counts @ sizes < negligible or not (counts.any() and paver.has_room_for(_MOST)):
                break
            depth = int(np.argmax(sizes * (successes + _HOPE * _FADING**failures) * (counts > 0)))
            count = min(int(np.clip(_SHARE * counts[depth], _FEWEST, _MOST)), counts[depth])
            if 1.1 * paver.checking + 3 * paver.price(count) + 4 * _BATCH_PRICE > budget.left:
                break
            places = np.flatnonzero(depths == depth)
            order = np.argsort(paver.expected[paver.tree.nodes[places]], kind="stable")
            monitor.budget.spend(_BATCH_PRICE)
            certified.announce(f"paving, with {paver.tree.count} boxes so far")
            halves = paver.step(places[order[:count]])
            rate = 1 - len(halves) / count / 2
            successes[depth] = (successes[depth] + rate) / 2
            failures[depth] = 0 if rate > 0.05 else failures[depth] + count / _FEWEST
            if paver.proved > 1.15 * mark:  # what failed before may arrive now
                mark, failures = paver.proved, 0.7 * np.minimum(failures, 12)
            _keep_the_hopeful(paver, halves, guides if depth < 4 * n + 8 else None, random)
            stretch = min(budget.seconds / _REVIEWS, max(budget.used / 5, _SHORTEST_STRETCH))
            if (spent := review - budget.left) > stretch:
                before, share = share, sample.share(certified.covered | paver.holds(located))
                gain = min(
                    np.log((share + 1e-9) / (before + 1e-9)),
                    _OF_THE_REST * (1 / max(share, 1e-9) - 1),
                )
                has_stalled = gain < least_rate * spent
                has_stalled |= (share - before) * budget.seconds < 2 * certified.least_gain * spent
                has_stalled &= bool(certified.found) or share > _SPECK  # or else nothing is lost
                has_stalled &= share > _NEARLY_ALL or budget.used > patience
                if share >= certified.enough or has_stalled:
                    break
                review = budget.left


def _keep_the_hopeful(
    paver: Paver, places: Array, guides: Array | None, random: np.random.Generator
) -> None:
    """Of these waiting boxes, keep those with a point that is attracted. One that also has a lost
    point takes for ever.
    """
    tree = paver.tree
    boxes, nodes = tree.waiting[places], tree.nodes[places]
    corner = boxes.radii * random.choice([-0.9, 0.9], boxes.radii.shape)
    times = paver.simulated(np.hstack([boxes.centres + corner, boxes.centres - corner]))
    times = times.reshape(2, -1)
    kept = np.asarray((times >= 0).any(axis=0))
    is_lost = (times == -1).any(axis=0) | (kept & (times == -2).any(axis=0))
    if guides is not None:
        kept |= np.isin(nodes, paver.leaves_at(guides))
    paver.expected[nodes] = np.where(is_lost, np.inf, times.max(axis=0, initial=0))
    tree.keep(np.delete(np.arange(len(tree.nodes)), places[~kept]))
