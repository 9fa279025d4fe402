"""A paving as it grows: a tree of boxes, of which those that fail are halved."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.compiled.points import arrival_times
from roa_cli.errors import OutOfTimeError
from roa_cli.runtime.budget import SHARE_OF_PRICE
from roa_cli.search.certified_region import CertifiedRegion
from roa_cli.search.splitting import GIVE_UP, CellTree
from roa_cli.trusted.arithmetic import box_trees
from roa_cli.trusted.arithmetic.box_unions import NEVER
from roa_cli.trusted.arithmetic.cell_trees import Cells, Cube
from roa_cli.trusted.arithmetic.polynomial import Array, rounded, to_float
from roa_cli.trusted.certificate import MOST_STEPS
from roa_cli.trusted.checker import Checked
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.integrator import ValidatedIntegrator
from roa_cli.trusted.conditions.loops import loop_of_system
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.pieces.paving import Paving
from roa_cli.trusted.taylor.flowpipe import ARRIVED
from roa_cli.trusted.threads import on_every_core

_MOST_NODES = 1_500_000
_HORIZON = 40  # of the slowest time constants, for a simulated point
_POINT_PRICE = 2.5e-9  # nominal seconds, for each link and node
_BOX_STEPS = 3000
_HURRIED = 1.0  # nominal seconds


def most_steps(system: System, decay_rate: float) -> int:
    """For one box. A sampled loop takes a step for each leg of each period."""
    legs = system.model.sampling.legs if system.model.sampling else 0
    return min(_BOX_STEPS + int(legs * _HORIZON / decay_rate), MOST_STEPS)


def metric_for(certified: CertifiedRegion, size: Array) -> Frame:
    """An ellipsoid that the linearisation keeps, about as large as these offsets."""
    analysis = certified.analysis
    ellipsoids = [
        p.part.frame
        for p in certified.found
        if p.part.slacks and p.part.slacks[-1].total_degree() == 2
    ]
    shape = Ellipsoid(certified.centre, (ellipsoids or [certified.core_part.frame])[-1].matrix)
    return analysis.frame(shape.scaled(float(np.median(shape.radii(size))) or 1.0))


class Paver:
    def __init__(self, certified: CertifiedRegion, cube: Frame, wide: int, metric: Frame) -> None:
        self._certified, self._cube, self._metric, self._wide = certified, cube, metric, wide
        self.earlier = [each for each in certified.shown() if each.part.grid is None]
        parts = [*(each.part for each in self.earlier), certified.core_part]
        loop = loop_of_system(certified.analysis.system, metric, cube)
        self.integrator = ValidatedIntegrator(loop, metric, cube, wide, parts)
        self._decay_rate = rounded(certified.slowest_rate, bits=8)
        self._box_steps = most_steps(certified.analysis.system, certified.slowest_rate)
        self.tree = CellTree(Cube(self.integrator.variables, 0), room=_MOST_NODES)
        self.depths = np.zeros(_MOST_NODES, np.int16)
        # How long each node's points take to arrive, as far as is known; infinite if one is lost.
        self.expected = np.zeros(_MOST_NODES)
        self._layers = np.full(_MOST_NODES, NEVER, np.int32)
        self._times = np.full(_MOST_NODES, -1.0)  # of each proved node, to the proved sets
        # The axes of the nodes with a proved box below them, which are all that the checker is
        # given. A set may be shown to miss two halves and not their whole, so a box that arrived
        # with the help of the other nodes could fail the check, and take the paving with it.
        self._stored_axes = np.full(_MOST_NODES, -1, np.int8)
        self._target = self.integrator.target(self._stored_axes, self.tree.children, self._layers)
        self._layer, self._most_steps = 0, 1
        self.proved, self.boxes = 0.0, 0  # the share of the cube; and the boxes that make it
        self.checking = 0.0  # nominal seconds: about what the checker will take
        self.steps = 100.0  # that a box has lately taken

    def has_room_for(self, boxes: int) -> bool:
        return self.tree.count + 2 * boxes <= _MOST_NODES

    def price(self, boxes: int) -> float:
        return SHARE_OF_PRICE * self.integrator.price * self.steps * max(boxes, 8)

    def simulated(self, points: Array) -> Array:
        """When each point of the variables arrives: -1 if it fails, and -2 if it is undecided."""
        integrator, decay_rate = self.integrator, to_float(self._decay_rate)
        inputs = integrator.sets(points, 0 * points)[0][:, :, 0].T
        options = integrator.options(
            decay_rate,
            self._box_steps * 2 // 3,
            _HORIZON / decay_rate + 10 * self._certified.analysis.system.discrete,
        )

        def run(rows: slice) -> tuple[Array, int]:
            return arrival_times(
                integrator.loop.flow,
                integrator.loop.control,
                options,
                self._target,
                self._times,
                np.array(inputs[:, rows], order="C"),
            )

        found = on_every_core(run, points.shape[1], 512, fixed=True)
        size = (len(integrator.loop.flow.sources) + 8 * len(integrator.loop.flow.ops)) * (
            1 if options.discrete else 4
        )
        self._certified.monitor.budget.spend(
            _POINT_PRICE * (200 + size) * sum(rounds for _, rounds in found)
        )
        return np.concatenate([np.zeros(0), *(times for times, _ in found)])

    def step(self, chosen: Array) -> Array:
        """Follow some of the waiting boxes as a new layer, and halve those that fail. Returns the
        halves' places among the waiting boxes.
        """
        tree, left = self.tree, len(self.tree.nodes) - len(chosen)
        tree.step(self._attempt, chosen)
        self.depths[tree.nodes[left:]] = self.depths[tree.parents[tree.nodes[left:]]] + 1
        return np.arange(left, len(tree.nodes))

    def _attempt(self, boxes: Cells, nodes: Array) -> tuple[Array, Array]:
        """A box with a point that is lost is not followed."""
        arrived, scores = np.zeros(len(boxes), bool), 0 * boxes.low
        if len(rows := np.flatnonzero(np.isfinite(self.expected[nodes]))):
            arrived[rows], scores[:, rows] = self._followed(boxes[rows], nodes[rows])
        if not len(scores):
            return arrived, np.full(len(boxes), GIVE_UP)
        return arrived, box_trees.axes_to_halve(scores, boxes.radii)

    def _followed(self, boxes: Cells, nodes: Array) -> tuple[Array, Array]:
        """Which boxes arrive, and their scores by axis."""
        integrator, tree, self._layer = self.integrator, self.tree, self._layer + 1
        options = integrator.options(to_float(self._decay_rate), self._box_steps)
        found = integrator.follow(
            integrator.sets(boxes.centres, boxes.radii), options, self._target, self._layer
        )
        arrived, nodes = found.outcomes == ARRIVED, nodes[found.outcomes == ARRIVED]
        self.steps = (self.steps + float(found.steps.mean())) / 2
        self._layers[nodes], self._times[nodes] = self._layer, self.expected[nodes]
        self._most_steps = int(found.steps[arrived].max(initial=self._most_steps))
        self.boxes += len(nodes)
        self.proved += float(boxes.radii[:, arrived].prod(axis=0).sum())
        self.checking += SHARE_OF_PRICE * integrator.price * float(found.steps[arrived].sum())
        self._store_above(nodes)
        while len(nodes := np.unique(tree.parents[nodes[nodes > 0]])):
            halves = tree.children[nodes] + np.arange(2)[:, None]
            nodes, halves = (
                each[..., (self._layers[halves] < NEVER).all(axis=0)] for each in (nodes, halves)
            )
            self._layers[nodes], self._times[nodes] = self._layer, self._times[halves].max(axis=0)
        return arrived, np.nan_to_num(found.scores.T)

    def _store_above(self, nodes: Array) -> None:
        while len(nodes := np.unique(self.tree.parents[nodes[nodes > 0]])):
            nodes = nodes[self._stored_axes[nodes] < 0]
            self._stored_axes[nodes] = self.tree.axes[nodes]

    def leaves_at(self, points: Array) -> Array:
        """The node that holds each point of the cube's wide axes, as far down as it is not
        proved.
        """
        y, nodes = points.copy(), np.zeros(points.shape[1], int)
        while len(
            rows := np.flatnonzero(
                (self.tree.children[nodes] > 0)
                & (self._layers[nodes] == NEVER)
                & (self.tree.axes[nodes] < len(y))
            )
        ):
            upper = y[axes := self.tree.axes[nodes[rows]], rows] > 0
            y[axes, rows] = 2 * y[axes, rows] + 1 - 2 * upper
            nodes[rows] = self.tree.children[nodes[rows]] + upper
        return nodes

    def holds(self, points: Array) -> Array:
        return (self._layers[self.leaves_at(points)] < NEVER) & (abs(points) <= 1).all(axis=0)

    @contextmanager
    def kept_by(self, keep: Callable[[], None]) -> Iterator[None]:
        """It calls `keep` at the end; and after an interruption too, if the check is short."""
        try:
            yield
        except (KeyboardInterrupt, OutOfTimeError):
            if self.checking < _HURRIED:
                keep()
            raise
        keep()

    def checked(self) -> Checked | None:
        """Without the subtrees that hold no proved box."""
        if not self.proved:
            return None
        text, leaves = box_trees.written(
            self.tree.axes, self.tree.children * (self._stored_axes >= 0)
        )
        layers = tuple(np.where(self._layers[leaves] < NEVER, self._layers[leaves], 0).tolist())
        steps = min(math.ceil(1.25 * self._most_steps) + 8, MOST_STEPS)
        paving = Paving(self._cube, self._wide, text, layers, self._metric, self._decay_rate, steps)
        return self._certified.check(paving, self.earlier)
