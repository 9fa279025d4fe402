"""Paving the region of a map, from coarse boxes to fine ones, and from the core outwards."""

from dataclasses import replace

import numpy as np

from roa_cli.algebra.grid import Grid, boxes_of
from roa_cli.algebra.polynomial import Array
from roa_cli.algebra.trees import BATCH
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.analysis.rays import reach
from roa_cli.conditions.boxes import OnBoxes
from roa_cli.errors import OutOfTimeError
from roa_cli.proof.certificate import Layer, Paving
from roa_cli.proof.codec import MOST_LAYERS, MOST_STEPS
from roa_cli.proof.parts import Combination
from roa_cli.proof.pavings import arrivals
from roa_cli.synthesis.halving.trees import SPARE
from roa_cli.synthesis.holdings import Holdings

_DEPTHS = (16, 11, 7)  # by the number of states
_SURVEYED = (12, 7, 5)  # the level up to which every box is looked at
_PADDING = 0.06  # of the box around the simulated region
_THIN = 0.25  # a region that fills less of that box gets a frame along its own axes
_SHELLS = 6  # into which a level's boxes are sorted, by the steps that their centres take
_TRACKED, _BEATEN = 512, 5  # trajectories that are followed, and those that make a cell a track
_BAND, _TRACK_SHELLS = 9, 24  # the boxes across a band around the track, and its shells
_WORTH_A_PASS, _WORTH_A_SHELL = 0.1, 0.02  # of the boxes that were tried
_STEP_PRICE = 2e-7  # nominal seconds, to simulate one step from one box's centre
_CHECK_SHARE = 0.6  # of a time limit, which is left for checking


class Paver:
    def __init__(self, holdings: Holdings) -> None:
        self._holdings, analysis = holdings, holdings.analysis
        self._earlier, n = holdings.shown(), analysis.states
        self._proved = [holdings.core_part, *(each.part for each in self._earlier)]
        frame = analysis.frame(self._cube())
        self._cube_in_floats = Ellipsoid(frame.offset(analysis.anchor.point), frame.matrix)
        self._field = OnBoxes(analysis.system, frame)
        self._steps = 0.0  # that the last level's centres took, on average
        self._paving = Paving(frame, _DEPTHS[n - 1], ())
        self._paved = Grid(np.zeros((1 << self._paving.depth,) * n, bool))

    def _cube(self) -> Ellipsoid:
        """A box around the simulated region. It ends just within a limit on one state."""
        sample, flow = self._holdings.sample, self._holdings.analysis.flow
        points = np.hstack([sample.points[:, sample.attracted], sample.hull.centre[:, None]])
        n, widths = len(points), np.ptp(points, axis=1)
        if n > 1 and sample.hull.volume < _THIN * widths.prod():
            return sample.hull.scaled(2.1)
        low, high = points.min(axis=1) - _PADDING * widths, points.max(axis=1) + _PADDING * widths
        for i, (side, ends) in ((i, each) for i in range(n) for each in ((-1, low), (1, high))):
            ray = side * widths[i] * np.eye(n)[:, i : i + 1]
            wall = float(reach(flow.allows, ray, 1e-6, 2)[0]) * widths[i]
            for _ in range(30 * bool(np.isfinite(wall))):
                step = 0.02 * wall * 0.6**_
                wall += step * flow.allows(ray / widths[i] * (wall + step))[0]
            if not (side * points[i] > wall).any():
                ends[i] = side * min(side * ends[i], wall * (1 - 1e-4), sample.window[i])
        return Ellipsoid((low + high) / 2, np.diag(high - low))

    def grow(self, seconds: float) -> None:
        holdings, watch, n = self._holdings, self._holdings.watch, self._holdings.analysis.states
        end, least_left = watch.spent + seconds, _CHECK_SHARE * watch.remaining
        stop = None
        try:
            with watch.stage("halving"):  # in three states, the finest boxes are too wide to help
                if not self._refine(end, least_left, patient=n != 2):
                    self._coarsen(end, least_left)
                    self._refine(end, least_left, patient=True)
        except (KeyboardInterrupt, OutOfTimeError) as error:
            stop = error
        if self._paving.layers and not isinstance(stop, OutOfTimeError):
            boxes = sum(len(each.boxes) for each in self._paving.layers)
            holdings.offer(self._paving, self._earlier, {"boxes": boxes})
        if stop is not None:
            raise stop

    def _refine(self, end: float, least_left: float, patient: bool) -> bool:
        """From coarse boxes to fine ones. Unless `patient`, False if no surveyed box arrives."""
        holdings, watch, n = self._holdings, self._holdings.watch, self._holdings.analysis.states
        hopeful = np.ones((4,) * n, bool)
        for level in range(3, self._paving.depth + 1):
            hopeful = np.kron(hopeful, np.ones((2,) * n, bool)) | (level <= _SURVEYED[n - 1])
            hopeful = self._pave(level, hopeful, end, least_left, _SHELLS)
            if (
                watch.spent > end
                or watch.remaining < least_left
                or (level > _SURVEYED[n - 1] and self._share() > holdings.enough)
            ):
                break
            if level == _SURVEYED[n - 1] and not (patient or self._paving.layers):
                return False
        return True

    def _coarsen(self, end: float, least_left: float) -> None:
        """From the finest boxes, on the track that most starts take, to coarser ones around it.

        Where trajectories slide along a steep function, only a fine box can follow them. A coarse
        one arrives once the paved band around that track is wider than itself.
        """
        from scipy import ndimage  # slow to import, and small problems never need it

        near = self._track()
        for level in range(self._paving.depth, _SURVEYED[near.ndim - 1] - 1, -1):
            self._pave(level, ndimage.maximum_filter(near, _BAND), end, least_left, _TRACK_SHELLS)
            near = self._filled(level - 1) > 0

    @np.errstate(all="ignore")
    def _track(self) -> Array:
        """The finest cells that several simulated trajectories pass through."""
        sample, analysis = self._holdings.sample, self._holdings.analysis
        points = sample.points[:, sample.attracted][:, :_TRACKED]
        usual = np.tile(analysis.extremes.mean(axis=1, keepdims=True), points.shape[1])
        shape, visits = self._paved.cells.shape, []
        for _ in range(min(int(self._steps), MOST_STEPS) + 1):
            z = np.nan_to_num(self._cube_in_floats.locate(points)).clip(-1, 1)
            cells = np.ravel_multi_index(((z + 0.5) * shape[0]).astype(int), shape, mode="clip")
            visits.append(cells * len(cells) + np.arange(len(cells)))
            points = points + analysis.flow.velocity(points, usual)
        counts = np.bincount(np.unique(visits) // points.shape[1], minlength=self._paved.cells.size)
        return (counts >= _BEATEN).reshape(shape)

    def _filled(self, level: int) -> Array:
        """For each box of a level, the share of it that is paved."""
        n, side = self._paved.cells.ndim, 1 << level
        blocks = self._paved.cells.reshape((side, self._paved.side >> level) * n)
        return blocks.mean(axis=tuple(range(1, 2 * n, 2)))

    def _holds(self, offsets: Array) -> Array:
        z = self._cube_in_floats.locate(offsets)
        return self._paved.holds(z, z)[0]

    def _share(self) -> float:
        sample = self._holdings.sample
        return sample.share(self._holdings.covered | self._holds(sample.points))

    def _pave(
        self, level: int, hopeful: Array, end: float, least_left: float, shells: int
    ) -> Array:
        """Returns the boxes of this level whose halves are worth trying."""
        holdings, watch, n = self._holdings, self._holdings.watch, hopeful.ndim
        holdings.announce(f"paving with {1 << level} boxes a side")
        paved = self._filled(level) == 1
        numbers = np.flatnonzero(hopeful & ~paved)
        if (price := _STEP_PRICE * self._steps * len(numbers)) > end - watch.spent:
            return hopeful & False
        watch.spent += price
        starts = self._cube_in_floats.place(boxes_of(level, numbers, n)[0])
        union = Combination(self._proved)
        reference = holdings.reference.quick().around(holdings.sample.hull)
        verdicts = reference.changed(target=lambda x: self._holds(x) | union.holds(x)).judge(starts)
        good = verdicts.attracted | ~holdings.analysis.flow.within_edges(starts)
        attracted = paved.copy()
        attracted.flat[numbers[good]] = True
        order = np.argsort(verdicts.times[good], kind="stable")
        numbers, times = numbers[good][order], verdicts.times[good][order]
        self._steps = float(times.mean()) if len(times) else self._steps
        while len(numbers):
            done = np.zeros(len(numbers), bool)
            for shell in np.array_split(
                np.arange(len(numbers)), min(shells, 1 + len(numbers) // 300)
            ):
                if (
                    watch.spent > end
                    or watch.remaining < least_left
                    or len(self._paving.layers) == MOST_LAYERS
                ):
                    return attracted & False
                done[shell] = self._layer(
                    level, numbers[shell], min(int(1.5 * times[shell].max()) + 8, MOST_STEPS)
                )
                if done[shell].mean() < _WORTH_A_SHELL:
                    break
            numbers, times = numbers[~done], times[~done]
            if done.mean() < _WORTH_A_PASS:
                break
        from scipy import ndimage  # slow to import, and small problems never need it

        return ndimage.maximum_filter(attracted, 3)

    def _layer(self, level: int, numbers: Array, most: int) -> Array:
        steps = []
        for start in range(0, len(numbers), 2 * BATCH):
            centres, radii = boxes_of(level, numbers[start : start + 2 * BATCH], self._field.states)
            steps.append(
                arrivals(self._field, centres, SPARE * radii, self._proved, self._paved, most)
            )
        if (done := np.concatenate(steps) >= 0).any():
            layer = Layer(level, most, tuple(sorted(numbers[done].tolist())))
            self._paved = self._paved.adding(level, numbers[done])
            self._paving = replace(self._paving, layers=(*self._paving.layers, layer))
        return done
