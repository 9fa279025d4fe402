"""A paving as it grows: a tree of boxes, of which those that fail are halved."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.compiled.points import arrival_times
from roa_cli.errors import OutOfTimeError
from roa_cli.runtime.budget import SHARE_OF_PRICE
from roa_cli.search.certified_region import CertifiedRegion
from roa_cli.trusted.arithmetic import box_trees
from roa_cli.trusted.arithmetic.box_unions import NEVER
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

MOST_NODES = 1_500_000
_HORIZON = 40  # of the slowest time constants, for a simulated point
_POINT_PRICE = 2.5e-9  # nominal seconds, for each link and node
_BOX_STEPS = 3000
_HURRIED = 1.0  # nominal seconds


@dataclass(frozen=True)
class Leaves:
    """Each has an entry, or a column, a box."""

    nodes: Array
    centres: Array
    radii: Array
    times: Array  # that its points take to arrive, as far as is known

    def __getitem__(self, rows: Array) -> "Leaves":
        return Leaves(*(getattr(self, each.name)[..., rows] for each in fields(self)))

    def __len__(self) -> int:
        return len(self.nodes)

    @staticmethod
    def joined(parts: Sequence["Leaves"]) -> "Leaves":
        return Leaves(
            *(np.hstack([getattr(p, each.name) for p in parts]) for each in fields(Leaves))
        )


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
        self._axes, self._children = (
            np.full(MOST_NODES, -1, np.int8),
            np.zeros(MOST_NODES, np.int32),
        )
        self._layers, self._parents = (
            np.full(MOST_NODES, NEVER, np.int32),
            np.zeros(MOST_NODES, int),
        )
        self._times = np.full(MOST_NODES, -1.0)  # of each proved node, to the proved sets
        # The axes of the nodes with a proved box below them, which are all that the checker is
        # given. A set may be shown to miss two halves and not their whole, so a box that arrived
        # with the help of the other nodes could fail the check, and take the paving with it.
        self._stored_axes = np.full(MOST_NODES, -1, np.int8)
        self._target = self.integrator.target(self._stored_axes, self._children, self._layers)
        self.count, self._layer, self._most_steps = 1, 0, 1
        self.proved, self.boxes = 0.0, 0  # the share of the cube; and the boxes that make it
        self.checking = 0.0  # nominal seconds: about what the checker will take
        self.steps = 100.0  # that a box has lately taken

    def whole(self) -> Leaves:
        count = self.integrator.variables
        return Leaves(np.zeros(1, int), np.zeros((count, 1)), np.ones((count, 1)), np.zeros(1))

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

    def attempt(self, boxes: Leaves) -> tuple[Leaves, Array]:
        """Follow some boxes, as a new layer. Returns those that failed, and their scores by
        axis.
        """
        integrator, self._layer = self.integrator, self._layer + 1
        options = integrator.options(to_float(self._decay_rate), self._box_steps)
        found = integrator.follow(
            integrator.sets(boxes.centres, boxes.radii), options, self._target, self._layer
        )
        arrived, nodes = found.outcomes == ARRIVED, boxes.nodes[found.outcomes == ARRIVED]
        self.steps = (self.steps + float(found.steps.mean())) / 2
        self._layers[nodes], self._times[nodes] = self._layer, boxes.times[arrived]
        self._most_steps = int(found.steps[arrived].max(initial=self._most_steps))
        self.boxes += len(nodes)
        self.proved += float(boxes.radii[:, arrived].prod(axis=0).sum())
        self.checking += SHARE_OF_PRICE * integrator.price * float(found.steps[arrived].sum())
        self._store_above(nodes)
        while len(nodes := np.unique(self._parents[nodes[nodes > 0]])):
            halves = self._children[nodes] + np.arange(2)[:, None]
            nodes, halves = (
                each[..., (self._layers[halves] < NEVER).all(axis=0)] for each in (nodes, halves)
            )
            self._layers[nodes], self._times[nodes] = self._layer, self._times[halves].max(axis=0)
        return boxes[~arrived], np.nan_to_num(found.scores[~arrived].T)

    def _store_above(self, nodes: Array) -> None:
        while len(nodes := np.unique(self._parents[nodes[nodes > 0]])):
            nodes = nodes[self._stored_axes[nodes] < 0]
            self._stored_axes[nodes] = self._axes[nodes]

    def halved(self, boxes: Leaves, scores: Array) -> Leaves:
        """Boxes that are too small, or too many, are left as they are."""
        if not len(boxes.radii):
            return boxes[np.zeros(0, int)]
        axes = box_trees.axes_to_halve(scores, boxes.radii)
        kept = np.flatnonzero(boxes.radii.min(axis=0) > 2.0**-30)[: (MOST_NODES - self.count) // 2]
        boxes, axes = boxes[kept], axes[kept]
        lower = self.count + 2 * np.arange(len(boxes))
        self._axes[boxes.nodes], self._children[boxes.nodes] = axes, lower
        self.count += 2 * len(boxes)
        self._parents[nodes := np.append(lower, lower + 1)] = np.tile(boxes.nodes, 2)
        return Leaves(
            nodes, *box_trees.halves(boxes.centres, boxes.radii, axes), np.tile(boxes.times, 2)
        )

    def leaves_at(self, points: Array) -> Array:
        """The node that holds each point of the cube's wide axes, as far down as it is not
        proved.
        """
        y, nodes = points.copy(), np.zeros(points.shape[1], int)
        while len(
            rows := np.flatnonzero(
                (self._children[nodes] > 0)
                & (self._layers[nodes] == NEVER)
                & (self._axes[nodes] < len(y))
            )
        ):
            upper = y[axes := self._axes[nodes[rows]], rows] > 0
            y[axes, rows] = 2 * y[axes, rows] + 1 - 2 * upper
            nodes[rows] = self._children[nodes[rows]] + upper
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
        text, leaves = box_trees.written(self._axes, self._children * (self._stored_axes >= 0))
        layers = tuple(np.where(self._layers[leaves] < NEVER, self._layers[leaves], 0).tolist())
        steps = min(math.ceil(1.25 * self._most_steps) + 8, MOST_STEPS)
        paving = Paving(self._cube, self._wide, text, layers, self._metric, self._decay_rate, steps)
        return self._certified.check(paving, self.earlier)
