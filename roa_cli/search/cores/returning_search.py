"""Searching for a core that returns (`trusted/rules/cores/returning_set.py`).

Each cell of the constants gets an ellipsoid about its own equilibria: what a disturbance sweeps out
from there, plus as much of an ellipsoid that its linearisation keeps as still returns. A cell for
which none returns, or contracts, is halved.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid, root
from roa_cli.errors import NotProvedError, TooCostlyError, require
from roa_cli.runtime.budget import Budget
from roa_cli.search.cores.metrics import AtRest
from roa_cli.search.splitting import GIVE_UP, CellTree
from roa_cli.search.switches import is_on
from roa_cli.trusted.arithmetic.cell_trees import Cells, Cube
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.certificate import MOST_STEPS, Core, Stepping
from roa_cli.trusted.conditions.loops import as_followed, cycle_of
from roa_cli.trusted.model.graph import reachable
from roa_cli.trusted.rules.cores.convergence import rests
from roa_cli.trusted.rules.cores.moving_ellipsoids import Family
from roa_cli.trusted.rules.cores.returning_set import (
    MOST_BOUNDS,
    LateBound,
    Returning,
    ReturningSet,
    narrowest,
)

_TIME = 2.0  # T, in the slowest time constants
_STEPS = 250  # for T, beside those that its legs or its turning ask for
_FEWEST_STEPS = 12, 24, 64, 64  # in T: plain, with constants, with a disturbance, and with both
_PROBE = 1 / 16  # the radius at which the harm of each constant is measured
_SMALLEST, _LANES = 2.0**-16, 8  # the first, of the natural sizes
_CLOSELY, _ROUGHLY = 1.2, 2.1  # factors within which the largest is found, for few cells and many
_RETREATS = (0.95, 0.5, 0.1)
_WIDE = 8.0  # of the natural sizes: the metric, in which a large remainder is given up
_ROOM = 1.4  # a factor on what a disturbance sweeps out
_SETTLING = 3  # multiples of T, in which that is found
_CONTRACTION = 2, 2  # multiples of T, as `ReturningSet.contraction` has them
_GROWTHS = (1.0, 0.6, 1.4, 0.3, math.inf)  # of the slowest decay rate
_FAST, _MOST_TAILS = 3.0, 2  # a mode that decays so much faster than that gets tails of its own
# A tail's length, in that mode's time constants; and the logarithm of its whole growth.
_TAILS = ((2.0, 1.25), (4.0, 2.0))
_LATE, _LATE_STEPS = 5, 64  # multiples of T before a late bound, and the steps of its window
_GAINING = 0.97  # a further late bound is kept if it narrows some range by this factor
_AT_ONCE, _MOST_CELLS = 64, 8192
_TIGHTENING = 0.6  # of what is left of the budget
_NEARLY_AS_GOOD = 0.8  # of the best slack: then the first bound will do
_HOLE = fmpq(3, 4)


def short(value: float, bits: int = 4) -> float:
    """With few binary digits."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(round(fraction * 2**bits), exponent - bits) if value < math.inf else value


def eliminations(analysis: Analysis) -> tuple[int, ...]:
    """The values of `Stepping.elimination` that differ."""
    model = analysis.system.model
    roots = model.sampling.roots if model.sampling else model.roots
    sizes = (len(model.graph.systems[f][1]()) for f in reachable(roots) if f in model.graph.systems)
    return (0, 1, -1) if any(size > 2 for size in sizes) else (0,)


def _ellipsoids(found: Sequence[Array], sizes: Array) -> Array:
    """As a `Family` has them, with few digits."""
    centres, axes, swept = found
    own = axes * np.reshape(sizes, (-1, 1, 1))
    shapes = np.array([root(each) for each in swept + own @ own.swapaxes(1, 2)])
    return np.concatenate([centres, np.char.mod("%.7g", shapes).astype(float)], axis=2)


class ReturningSearch:
    def __init__(
        self, analysis: Analysis, keeps_settles: bool = False, peaks: Array | None = None
    ) -> None:
        """With `keeps_settles`, no trajectory from the core may leave the set of `settles`. Nor may
        it pass any of the `peaks`, which are the least and the most of each of `Model.quantities`.
        """
        self._peaks = peaks
        self._analysis, self._rest, self._keeps = analysis, AtRest(analysis), keeps_settles
        system, model = analysis.system, analysis.system.model
        self._constants = [k for k in model.constants if k in system.perturbations]
        self._rows = [system.perturbations.index(k) for k in self._constants]
        self._is_pushed = analysis.is_moving and not rests(system)
        self._contracts = not self._is_pushed
        self._slacks = sum(each.slack.size for each in model.settles)
        self._harms = np.ones(len(self._constants))
        self._found: dict[int, tuple[Array, Array, Array]] = {}  # by node: centres, axes, swept

    def core(self, budget: Budget) -> Core | None:
        self._budget, self._late = budget, tuple[LateBound, ...]()
        if not (is_on("returning") and self._rest.decay_rate > 0):
            return None
        with (
            suppress(NotProvedError, TooCostlyError, np.linalg.LinAlgError),
            np.errstate(all="ignore"),
            budget.enforced(),
        ):
            if self._is_pushed or not self._analysis.is_moving:
                return self._core()
            with suppress(NotProvedError), budget.child(0.7 * budget.left).enforced():
                if found := self._core():
                    return found
            self._contracts = False  # it may still be shown to settle
            return self._core()
        return None

    def _core(self) -> Core | None:
        nominal, orders = (
            Cells(*np.zeros((2, len(self._constants), 1))),
            eliminations(self._analysis),
        )
        best = max(orders, key=partial(self._size_with, nominal)) if len(orders) > 1 else 0
        self._test = test = self._first_test(best)
        if self._constants:
            if not self._tried(nominal, np.full(1, -1))[0][0]:
                return None
            self._harms = self._measured_harms(nominal)
        tree = CellTree(Cube(len(self._constants), 0))
        tree.grow(
            self._tried, _AT_ONCE, lambda: not len(tree.given_up) and tree.count < _MOST_CELLS
        )
        if not tree.is_whole:
            return None
        text, leaves = (self._tightened(tree) or tree).written()
        cells, ellipsoids = tree.cube.leaves(text), self._largest(tree.cube.leaves(text), leaves)
        entries = tuple(ellipsoids.ravel().tolist())
        family = Family(self._stepping.metric.centre, tuple(self._constants), text, entries)
        shape, is_shared = self._shared(cells, ellipsoids)
        frame, is_moving = self._analysis.frame(shape), self._analysis.is_moving
        proof = ReturningSet(
            family,
            self._stepping,
            test.time,
            frame,
            is_shared,
            is_moving,
            tuple(dict.fromkeys(self._late + self._late_bounds(cells, ellipsoids)))[:MOST_BOUNDS]
            if is_moving
            else (),
            _CONTRACTION if self._contracts else None,
        )
        return Core(self._analysis.quadratic(frame.matrix, frame.centre), _HOLE, proof)

    def _tightened(self, tree: CellTree) -> CellTree | None:
        """With cells so small that the late bounds keep to `settles`, if a share of the budget is
        enough for that.
        """
        if not (self._slacks and self._constants and self._analysis.is_moving):
            return None
        self._found, found = {}, self._found
        finer, bounds = CellTree(tree.cube, tree.written()[0]), list[LateBound]()

        def settle(cells: Cells, nodes: Array) -> tuple[Array, Array]:
            """The first call chooses the best bound for each slack."""
            passed, axes = self._tried(cells, nodes)
            if len(rows := np.flatnonzero(passed)):
                own = [
                    np.array(each)
                    for each in zip(*(self._found[k] for k in nodes[rows]), strict=True)
                ]
                smallest = _ellipsoids(own, np.full(len(rows), _SMALLEST))
                first, tried = (
                    self._test.returns(cells[rows], smallest)[0],
                    bounds or self._bounds(),
                )
                ranges = [self._test.late_ranges(cells[rows], first.sets, each) for each in tried]
                if not bounds:
                    least = np.array(ranges)[:, :, 0, -self._slacks :].min(axis=1)
                    best = np.nan_to_num(least, nan=-np.inf).argmax(axis=0)
                    is_met = (least[0] > 0) & (least[0] > _NEARLY_AS_GOOD * least.max(axis=0))
                    bounds.extend(tried[k] for k in np.unique(best * ~is_met))
                passed[rows] = (narrowest(ranges)[:, 0, -self._slacks :] > 0).all(axis=1)
            return passed, axes

        corners = np.random.default_rng(0).choice([-0.998, 0.998], (tree.cube.axes, _LANES))
        with self._budget.child(_TIGHTENING * self._budget.left).enforced():
            if settle(Cells(corners - 0.002, corners + 0.002), -1 - np.arange(_LANES))[0].all():
                finer.grow(
                    settle, _AT_ONCE, lambda: not len(finer.given_up) and finer.count < _MOST_CELLS
                )
        if not finer.is_whole:
            self._found = found
        self._late = tuple(bounds) * finer.is_whole
        return finer if finer.is_whole else None

    def _size_with(self, nominal: Cells, elimination: int) -> float:
        self._test = self._first_test(elimination)
        if not self._tried(nominal, np.full(1, -1))[0][0]:
            return -math.inf
        with suppress(NotProvedError):
            axes = self._largest(nominal, np.full(1, -1))[0, :, -self._analysis.states :]
            return float(np.linalg.slogdet(axes)[1])
        return -math.inf

    def _first_test(self, elimination: int) -> Returning:
        analysis, rate, model = self._analysis, self._rest.decay_rate, self._analysis.system.model
        sampling = as_followed(model).sampling
        whole = max(cycle_of(model), as_followed(model).discrete)
        time = whole * math.ceil(_TIME / rate / whole) if whole else short(_TIME / rate)
        # A long step bounds a disturbance, and the constants' effect on a remainder, loosely.
        fewest = _FEWEST_STEPS[bool(self._constants) + 2 * self._is_pushed]
        longest = short(min(self._rest.longest_step, time / fewest))
        per_time = 4 * sampling.legs if sampling else max(whole > 0, 2 / longest)
        steps = min(_LATE * (_STEPS + int(per_time * time)), MOST_STEPS)
        axes = _WIDE * self._rest.kept_axes(self._rest.nominal)
        metric = analysis.frame(Ellipsoid(np.zeros(analysis.states), axes))
        growth = short(rate * _GROWTHS[0]) if self._is_pushed else math.inf
        self._stepping = Stepping(metric, short(rate), steps, growth, longest, elimination)
        return Returning(analysis.system, self._stepping, self._constants, float(time))

    def _centres(self, cells: Cells) -> tuple[Array, Array]:
        """For each cell: the first columns of its ellipsoid, and the axes that its linearisation
        keeps. Both are NaN if there are none.
        """
        count, k, n = len(cells), len(self._constants), self._analysis.states
        ways = np.hstack([np.zeros((k, 1)), np.eye(k), -np.eye(k)])[:, :, None]
        radii = np.maximum(cells.radii, 1e-3)
        scaled = np.zeros((len(self._analysis.system.box), 1 + 2 * k, count))
        scaled[self._rows] = cells.centres[:, None] + ways * radii[:, None]
        values = self._analysis.perturbations_at(scaled.reshape(len(scaled), count * (1 + 2 * k)))
        homes = self._analysis.homes(values).reshape(n, 1 + 2 * k, count)
        slopes = (homes[:, 1 : 1 + k] - homes[:, 1 + k :]) / (2 * radii)
        start = homes[:, 0] - (slopes * cells.centres).sum(axis=1)
        axes = np.full((count, n, n), np.nan)
        for j, own in enumerate(self._rest.linearised(scaled[:, 0])[1]):
            if self._rest.decays(own) > 0:
                axes[j] = self._rest.kept_axes(own)
        return np.concatenate([start[:, None], slopes], axis=1).transpose(2, 0, 1), axes

    def _swept(self, cells: Cells, centres: Array, axes: Array) -> tuple[Array, Array]:
        """The matrix of an ellipsoid about the centres in which each cell's trajectories end up, or
        NaN; and the scores of its axes.
        """
        test, (count, n, _), k = self._test, axes.shape, len(self._constants)
        if not self._analysis.is_moving:
            return np.zeros((count, n, n)), np.zeros((count, k))
        start = test.sets(cells, np.concatenate([centres, 1e-9 * axes], axis=2))
        found, lasted = test.followed(start, _SETTLING)
        metric = self._stepping.metric.matrix
        segments = metric @ (found.sets.terms - start.terms)[:, :n]
        shape = metric @ found.sets.shapes[:, :n, :n] @ metric.T
        inverse = np.linalg.inv(metric)
        lengths = np.linalg.norm(inverse @ segments, axis=1, keepdims=True) + 1e-150
        own = np.sqrt(np.trace(found.sets.shapes[:, :n, :n], axis1=1, axis2=2))[:, None, None]
        total = own + lengths.sum(axis=2, keepdims=True)
        swept = total * (shape / own + (segments / lengths) @ segments.swapaxes(1, 2))
        return np.where(lasted[:, None, None], _ROOM**2 * swept, np.nan), found.scores

    def _measured_harms(self, nominal: Cells) -> Array:
        """How much each constant's width inflates a remainder. The kernel's scores blame those that
        multiply a disturbance, though only those that multiply the remainder make it diverge.
        """
        k, widths = (
            len(self._constants),
            _PROBE * np.eye(len(self._constants), len(self._constants) + 1),
        )
        cells, own = Cells(-widths, widths), self._largest(nominal, np.full(1, -1))
        own[..., -own.shape[1] :] /= 1 if self._is_pushed else 16
        shapes = self._test.returns(cells, own.repeat(k + 1, axis=0))[0].sets.shapes
        sizes = np.log(np.trace(shapes, axis1=1, axis2=2))
        harms = np.nan_to_num(sizes[:k] - sizes[k], nan=10).clip(1e-6, 10)
        return np.asarray(harms + 0.05 * harms.max())

    def _tried(self, cells: Cells, nodes: Array) -> tuple[Array, Array]:
        centres, axes = self._centres(cells)
        must_contract = self._contracts and bool(self._constants)  # or else nothing can be halved
        passed, scores = np.zeros(len(cells), bool), np.zeros((len(cells), len(self._constants)))
        is_known = np.isfinite(centres.sum(axis=(1, 2)) + axes.sum(axis=(1, 2)))
        if len(rows := np.flatnonzero(is_known)):
            swept, scores[rows] = self._swept(cells[rows], centres[rows], axes[rows])
            is_bounded = np.isfinite(swept.sum(axis=(1, 2)))
            rows, swept = rows[is_bounded], swept[is_bounded]
        if len(rows):
            own = centres[rows], axes[rows], swept
            smallest = _ellipsoids(own, np.full(len(rows), _SMALLEST))
            passed[rows], scores[rows] = self._pass(cells[rows], smallest, must_contract)
            self._found |= dict(zip(nodes[rows].tolist(), zip(*own, strict=True), strict=True))
        if not self._constants:
            return passed, np.full(len(cells), GIVE_UP)
        harms = self._harms[:, None] * cells.radii
        shares = scores.T / (scores.sum(axis=1) + 1e-300) * (not self._is_pushed)
        chosen = (shares + harms / (harms.sum(axis=0) + 1e-300)).argmax(axis=0)
        is_hopeful = is_known | (cells.radii.max(axis=0) > 1 / 4)
        return passed, np.where(is_hopeful & (cells.radii.min(axis=0) > 2.0**-9), chosen, GIVE_UP)

    def _pass(self, cells: Cells, ellipsoids: Array, must_contract: bool) -> tuple[Array, Array]:
        """And the scores of each cell's axes."""
        found, passed = self._test.returns(cells, ellipsoids)
        if self._keeps and self._slacks:
            passed &= (found.ranges[:, 0, -self._slacks :] > 0).all(axis=1)
        if (peaks := self._peaks) is not None:
            own = found.ranges[..., self._analysis.states :][..., : peaks.shape[1]]
            passed &= ~((own[:, 0] < peaks[0]) | (own[:, 1] > peaks[1])).any(axis=1)
        if must_contract and len(rows := np.flatnonzero(passed)):
            passed[rows], found.scores[rows] = self._test.contracts(
                found.sets.chosen(rows), ellipsoids[rows], *_CONTRACTION, self._analysis.is_moving
            )
        return passed, found.scores

    def _largest(self, cells: Cells, leaves: Array) -> Array:
        """Each leaf's ellipsoid, by bisection on its size."""
        own = [np.array(each) for each in zip(*(self._found[k] for k in leaves), strict=True)]
        low, high = np.full(len(cells), _SMALLEST), np.ones(len(cells))
        tries = max(_LANES // len(cells), 1)  # for each leaf at once, as lanes would stand idle
        rows = np.repeat(np.arange(len(cells)), tries)
        while (ratio := high[0] / low[0]) > (_CLOSELY if tries > 1 else _ROUGHLY):
            step = ratio ** (1 / (tries + 1))
            sizes = np.outer(low, step ** np.arange(1, tries + 1)).ravel()
            tried = _ellipsoids([each[rows] for each in own], sizes)
            passed = self._pass(cells[rows], tried, False)[0].reshape(-1, tries)
            low = low * step ** (passed * np.arange(1, tries + 1)).max(axis=1)
            high = low * step
        return _ellipsoids(own, self._retreated(cells, own, low))

    def _retreated(self, cells: Cells, own: Sequence[Array], largest: Array) -> Array:
        """Somewhat smaller sizes, so that nothing hangs on a machine's last bit, at which the sets
        also contract. Raises NotProvedError if there is none.
        """
        options = np.vstack([np.outer(_RETREATS, largest), np.full(len(cells), _SMALLEST)])
        sizes = np.zeros(len(cells))
        for tried in np.array_split(options, 1 if len(cells) == 1 else len(options)):
            if len(left := np.flatnonzero(sizes == 0)):
                rows, tried = np.tile(left, len(tried)), tried[:, left]
                ellipsoids = _ellipsoids([each[rows] for each in own], tried.ravel())
                passed = self._pass(cells[rows], ellipsoids, self._contracts)[0]
                sizes[left] = (tried * passed.reshape(tried.shape)).max(axis=0)
        require(bool(sizes.all()), "no set contracts")
        return sizes

    def _shared(self, cells: Cells, ellipsoids: Array) -> tuple[Ellipsoid, bool]:
        """An ellipsoid within all of them; or else one of their size, and False."""
        n, k = self._analysis.states, len(self._constants)
        moves, axes = ellipsoids[..., 1 : 1 + k], ellipsoids[..., -n:]
        centres = ellipsoids[..., 0] + np.einsum("pij,jp->pi", moves, cells.centres)
        centre, inverse = (centres.min(axis=0) + centres.max(axis=0)) / 2, np.linalg.inv(axes)
        own = root(np.linalg.inv((inverse.swapaxes(1, 2) @ inverse).mean(axis=0)))
        offsets = np.concatenate([(centres - centre)[..., None], moves * cells.radii.T[:, None]], 2)
        room = 1 - np.linalg.norm(inverse @ offsets, axis=1).sum(axis=1)
        size = float((room / np.linalg.norm(inverse @ own, 2, axis=(1, 2))).min())
        for share in (0.98, 0.8, 0.5, 0.2) if size > 0 else ():
            shape = Ellipsoid(centre, own * size * share)
            if self._test.holds(cells, ellipsoids, self._analysis.frame(shape)).all():
                return shape, True
        return Ellipsoid(np.zeros(n), own), False

    def _bounds(self) -> list[LateBound]:
        """Ways to bound where the state settles, with weights that suit different quantities."""
        test, rate, model = self._test, self._rest.decay_rate, self._analysis.system.model
        if not self._is_pushed:
            return [LateBound(_LATE, math.inf, self._stepping.longest)]
        longest = test.time / _LATE_STEPS
        longest = short(min(longest, 1.0) if as_followed(model).sampling else longest)
        found = [LateBound(_LATE, short(k * rate), longest) for k in _GROWTHS]
        rates = -np.linalg.eigvals(self._rest.nominal).real
        fast = np.unique([short(each, 1) for each in rates if each > _FAST * rate])
        return found + [
            replace(found[0], tail=(short(length / each), short(growth / length * each)))
            for each in fast[:: max(math.ceil(len(fast) / _MOST_TAILS), 1)]
            for length, growth in _TAILS * test.is_autonomous
        ]

    def _late_bounds(self, cells: Cells, ellipsoids: Array) -> tuple[LateBound, ...]:
        """Those that narrow where the state settles."""
        if not self._is_pushed:
            return (LateBound(_LATE, math.inf, math.inf),)
        test, bounds = self._test, self._bounds()
        first = test.returns(cells, ellipsoids)[0]
        widest = np.argsort(-np.log(np.diff(first.ranges, axis=1) + 1e-300).sum(axis=(1, 2)))[:8]
        widths = np.array(
            [
                np.diff(
                    test.late_ranges(cells[widest], first.sets.chosen(widest), each), axis=1
                ).max(axis=(0, 1))
                for each in bounds
            ]
        )
        widths, kept = np.nan_to_num(widths, nan=np.inf), list[LateBound]()
        best = np.diff(first.ranges[widest], axis=1).max(axis=(0, 1))
        for j in np.argsort(np.log(np.minimum(widths, best) + 1e-300).sum(axis=1), kind="stable"):
            if (widths[j] < _GAINING * best).any():
                kept.append(bounds[j])
                best = np.minimum(best, widths[j])
        return tuple(kept)
