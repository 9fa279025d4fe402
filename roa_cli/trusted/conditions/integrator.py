"""Following sets by validated steps, in coordinates z in which their remainders are measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from roa_cli.trusted import host
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.box_unions import CUBE, NEVER
from roa_cli.trusted.arithmetic.cell_trees import Zonotopes
from roa_cli.trusted.arithmetic.polynomial import Array, resized, to_float
from roa_cli.trusted.certificate import Stepping
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.loops import Loop
from roa_cli.trusted.conditions.taped import Taped, proved_slacks, require_few_variables
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.taylor.compiling import begin_compiling
from roa_cli.trusted.taylor.flowpipe import IntegrationOptions, Starts, follow
from roa_cli.trusted.taylor.inclusion_test import TargetSet
from roa_cli.trusted.taylor.tape import Recorder
from roa_cli.trusted.threads import on_every_core

_SHARE, _LEAST_SHARE = 256, 32  # sets for one thread at a time, if they are cheap and if not
_SHARE_PRICE = 2e-3  # nominal seconds, for one step of such a share
_ACROSS = 1.0  # a score
_ARRIVING = 1500  # products a state, in looking whether a set has arrived; a flow's step dwarfs it
_STEP_PRICE = 7e-10  # nominal seconds, for each product in one step


class Sets(NamedTuple):
    """Set j is the polynomial terms[j], by input, plus a remainder in the ellipsoid shapes[j]."""

    terms: Array
    shapes: Array

    def chosen(self, rows: Array | slice) -> "Sets":
        return Sets(self.terms[rows], self.shapes[rows])


@dataclass(frozen=True)
class Followed:
    """Each has an entry, or a row, a set."""

    outcomes: Array
    steps: Array
    times: Array
    has_met_goals: Array
    scores: Array  # by variable: how much halving it might help
    ranges: Array  # (sets, 2, watched outputs): the least and the most of each on the way
    sets: Sets  # where they ended


def _padded(matrix: fmpq_mat, column: Sequence[fmpq], size: int) -> Array:
    """An affine map in floats, with zeros for any further states."""
    found, n = np.zeros((size, size + 1)), len(column)
    found[:n, :n] = [list(map(to_float, row)) for row in matrix.tolist()]
    found[:n, -1] = list(map(to_float, column))
    return found


def _tables(variables: int, discrete: bool) -> tuple[layouts.Products, layouts.Products]:
    in_time = 0 if discrete else layouts.IN_TIME
    return layouts.products(variables), layouts.products(variables, 2, in_time)


def begin_compiling_steps() -> None:
    """So that the validated step is compiled while the falsifier is, and while that runs."""
    recorder, table, row = Recorder(1), layouts.products(1), np.zeros(1)
    tape, rows, layers = recorder.tape(recorder.inputs), np.zeros((1, 1)), np.zeros((1, 1, 1))
    tree = (np.zeros(1, kind) for kind in (np.int8, np.int32, np.int32))
    target = TargetSet(layouts.polynomials([], 1, 1), np.zeros(1, int), rows, 0, *tree)
    options = IntegrationOptions(1, False, 1.0, inf, 1, 0, layers)
    starts = Starts(layers, layers, row, layers, row)
    begin_compiling(follow, tape, tape, table, table, options, target, row, starts)


def follow_share(
    loop: Loop, variables: int, options: IntegrationOptions, target: TargetSet, starts: Starts
) -> tuple[Array, Array, Array]:
    """Its arguments are all that it needs, so another machine can do it."""
    starts = Starts(*(np.array(each, float, order="C") for each in starts))
    tables = _tables(variables, loop.discrete)
    answers = follow(loop.flow, loop.control, *tables, options, target, loop.noise, starts)
    return answers, starts.terms, starts.shapes


class ValidatedIntegrator:
    """Its variables s are the first `wide` axes of a cube of starts, the loop's constants, and one
    for each slab. The cube's other axes are thin, and go into the remainder.

    A set arrives in the `proved` parts. If one of those has a `family`, that gives a further set
    for each value of the constants.
    """

    def __init__(
        self,
        loop: Loop,
        metric: Frame,
        cube: Frame,
        wide: int,
        proved: Sequence[Any] = (),
        slabs: int = 0,
    ) -> None:
        self.loop, self.metric, self.states = loop, metric, (size := loop.states)
        self.wide, self.variables = wide, wide + len(loop.constants) + slabs
        self.family = next((each.family for each in proved if each.family), None)
        slacks, self._sets = proved_slacks(proved, metric)
        require_few_variables(size, self.variables, slacks)
        self._polynomials = layouts.polynomials(
            [resized(g, size) for g in slacks], size, self.variables
        )
        # z = from_cube (y, 1) and y = to_cube (z, 1), for y in [-1, 1].
        square = fmpq_mat(metric.inverse) * fmpq_mat(cube.axes) * CUBE
        shift, back = metric.locate(cube.centre), [v / CUBE for v in cube.locate(metric.centre)]
        self.from_cube = _padded(square, shift, size)
        self._to_cube = _padded(square.inv(), back, size)

        table, timed = _tables(self.variables, loop.discrete)
        self.terms = len(table.classes)
        evaluations = 9 * (not loop.discrete) * Taped.steps(loop.flow, table)
        evaluations += bool(loop.legs) * Taped.steps(loop.control, table)
        matrices = 90 * size**3 + 50 * size**2 * self.terms
        self.price = _STEP_PRICE * (
            2000
            + evaluations
            + Taped.steps(loop.flow, timed)
            + (6 * size**3 + _ARRIVING * size if loop.discrete else matrices)
            + size**2 * len(loop.flow.ops)
        )

    def target(
        self, axes: Array | None = None, children: Array | None = None, layers: Array | None = None
    ) -> TargetSet:
        """The proved sets; and the boxes of a tree, whose axes are numbered as the variables
        are.
        """
        if axes is None or children is None or layers is None:
            axes, children = np.full(1, -1, np.int8), np.zeros(1, np.int32)
            layers = np.full(1, NEVER, np.int32)
        return TargetSet(
            self._polynomials, self._sets, self._to_cube, self.wide, axes, children, layers
        )

    def options(
        self,
        decay_rate: float,
        most_steps: int,
        until: float = inf,
        start: float = 0.0,
    ) -> IntegrationOptions:
        loop = self.loop
        return IntegrationOptions(
            self.states, loop.discrete, float(decay_rate), float(until), int(most_steps), loop.legs,
            loop.turns, loop.clock, float(start), loop.cycle, loop.goals, loop.watched,
        )  # fmt: skip

    def as_given(
        self, given: Stepping, until: float, start: float = 0.0, speed: float = 1.0
    ) -> IntegrationOptions:
        """For rates that have been multiplied by `speed`."""
        return self.options(given.decay_rate * speed, given.steps, until, start)._replace(
            growth=float(given.growth * speed),
            longest=float(given.longest / speed),
            is_sharp=True,
            hurry=float(given.hurry),
        )

    def sets(self, centres: Array, radii: Array) -> Sets:
        """For boxes of the variables, both as (variables, boxes)."""
        generators = np.eye(len(radii))[:, :, None] * radii
        return self.enclosing(Zonotopes(centres, generators, np.zeros(centres.shape[1])))

    def enclosing(self, cells: Zonotopes) -> Sets:
        """As polynomials, and as a ball for the thin axes and for rounding."""
        n, wide, count = self.states, self.wide, len(cells.errors)
        own = np.concatenate([cells.centres[:, None], cells.generators], axis=1).swapaxes(1, 2)
        terms = np.zeros((count, len(self.loop.noise), self.terms))
        affine, sizes = terms[:, :, : 1 + self.variables], abs(self.from_cube)
        terms[:, :n, 0] = self.from_cube[:, -1]
        for j in range(wide):  # with no matrix product, whose rounding would differ by machine
            affine[:, :n] += own[j, :, None] * self.from_cube[:, j, None]
        for j, i in enumerate(self.loop.constants.values(), wide):
            affine[:, i] = own[j]
        extent = abs(own).sum(axis=2).max(axis=0, initial=1)
        radius = 1.001 * (sizes[:, wide:n].sum() + cells.errors * sizes[:, :wide].sum())
        radius += 2.0**-46 * sizes.sum() * extent
        return Sets(terms, np.eye(n) * radius[:, None, None] ** 2)

    def follow(
        self,
        sets: Sets,
        options: IntegrationOptions,
        target: TargetSet | None = None,
        before: Array | float = 1.0,
        balls: tuple[Array, Array] | None = None,
    ) -> Followed:
        """A set may arrive in the tree's boxes of the layers `before` its own, and in its own one
        of the `balls`, which are as `Starts` has them. By default those are the family's.
        """
        count, inputs = sets.terms.shape[:2]
        if balls is None and self.family:
            balls = self.family.balls(self.loop, self.metric, sets.terms)
        balls = balls or (np.zeros((count, 0, inputs + 1)), np.zeros(count))
        starts = Starts(*sets, np.broadcast_to(before, count), *balls)
        found, terms, shapes = self._paid_for(starts, options, target or self.target())
        outcomes, steps, times, has_met_goals = found[:, :4].T
        scores, ranges = np.split(found[:, 4:], [self.variables], axis=1)
        if self.family:  # a set cannot arrive in that while it lies across its cells
            across = self.family.leaves_holding(self.loop, sets.terms)[1]
            for j, i in enumerate(self.loop.constants.values(), self.wide):
                scores[across == i, j] += _ACROSS
        return Followed(
            outcomes.astype(int),
            steps,
            times,
            has_met_goals > 0,
            np.nan_to_num(scores),
            ranges.reshape(count, 2, -1),
            Sets(terms, shapes),
        )

    def _paid_for(
        self, starts: Starts, options: IntegrationOptions, target: TargetSet
    ) -> tuple[Array, Array, Array]:
        """As `follow_share`. No set takes more steps than could be paid for if all of them did.
        Those that are cut short by that are then followed again, with what is left.
        """
        count = len(starts.terms)
        steps = int(np.clip(work.affordable(self.price * max(count, 8)), 1, options.most_steps))
        own = options._replace(most_steps=steps)
        task = partial(follow_share, self.loop, self.variables, own, target)
        most = int(np.clip(_SHARE_PRICE / self.price, _LEAST_SHARE, _SHARE)) // 8 * 8

        def share(rows: slice | Array) -> Starts:
            return Starts(*(each[rows] for each in starts))

        if (elsewhere := host.elsewhere.get()) and count > most:
            done = elsewhere(task, [share(slice(k, k + most)) for k in range(0, count, most)])
        else:
            done = on_every_core(lambda rows: task(share(rows)), count, most)
        found, terms, shapes = map(np.concatenate, zip(*done, strict=True))
        work.spend(self.price * max(found[:, 1].sum(), 8 * found[:, 1].max()))
        if steps < options.most_steps and len(cut := np.flatnonzero(found[:, 1] >= steps)):
            found[cut], terms[cut], shapes[cut] = self._paid_for(share(cut), options, target)
        return found, terms, shapes
