"""The rule for cells that are followed. It serves starts, faults, deadlines, horizons and pieces.

A tree covers a cube of starts and uncertain parameters with cells (`arithmetic/cell_trees.py`). A
zonotope around each cell is followed through some legs, each under a model of its own. Validated
steps (`taylor/step.py`) hold every trajectory from the cell at every time, and show that it keeps
that model's constraints and that each formula has a value. A leg ends well if the whole set arrives
in one of its targets, of which that is proved already; or if it lasts the leg's time, and each leg
that comes next ends well too. The ranges of the steps then hold the watched quantities on the way.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.box_unions import CUBE
from roa_cli.trusted.arithmetic.cell_trees import Cells, Cube
from roa_cli.trusted.arithmetic.polynomial import Array, exact
from roa_cli.trusted.certificate import FlowpipeCover
from roa_cli.trusted.conditions.integrator import Sets, ValidatedIntegrator
from roa_cli.trusted.conditions.loops import Ranges, as_followed, loop_of
from roa_cli.trusted.conditions.taped import states_of
from roa_cli.trusted.model.graph import Node
from roa_cli.trusted.model.typed import Model
from roa_cli.trusted.parts import Part
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.taylor.flowpipe import ARRIVED, ON_TIME, IntegrationOptions
from roa_cli.trusted.taylor.tape import Recorder, Sum

_WORK_A_STEP = 2e-3  # nominal seconds, beyond twice the step's price
_LIFT = 1 + 2.0**-30

# By a digest of all that the compiled code is given, and then by a cell's ends: the ranges of each
# cell that has passed. Only `Reach` writes to it, so a cell need not be followed twice.
Memo: TypeAlias = dict[bytes, dict[bytes, Array]]
# From a recorder and the states on it: formulas of which a start makes none negative.
Inequalities: TypeAlias = Callable[[Recorder, Sequence[Sum]], Sequence[Sum]]


@dataclass(frozen=True, eq=False)
class Leg:
    """Times are in the unit of `loops.unit_of_time`."""

    model: Model
    until: float = math.inf  # its duration
    then: tuple["Leg", ...] = field(default=(), repr=False)
    may_arrive: bool = False
    start: float = 0.0  # on the clock
    speed: float = 1.0  # by which its rates have been multiplied; it only guides the steps
    is_watched: bool = True
    is_early: bool = False  # than `Stepping.calm`

    def cut_at(self, time: float) -> "Leg":
        """As two legs, if that time lies within it, and the rest of it is a float."""
        rest, is_whole = self.until - time, time % 1 == 0 or not as_followed(self.model).discrete
        is_exact = rest == math.inf or exact(rest) + exact(time) == exact(self.until)
        if not (time > 0 and rest > 0 and is_exact and is_whole) or self.start:
            return self
        return replace(
            self, until=time, then=(replace(self, until=rest, start=time),), is_early=True
        )

    def and_later(self) -> Iterator["Leg"]:
        waiting = [self]
        while waiting:
            yield (leg := waiting.pop())
            waiting += leg.then


@dataclass(frozen=True)
class Outcomes:
    """Each has an entry, or a row, a cell."""

    passed: Array
    steps: Array  # the most in any one leg
    scores: Array  # by axis: how much halving it might help
    ranges: Array  # (cells, 2, watched)


def no_ranges(watched: int, *count: int) -> Array:
    return np.zeros((*count, 2, watched)) + np.array([[math.inf], [-math.inf]])


def hull(ranges: Sequence[Array] | Array) -> Array:
    """Of one or more, each with the least and the most as its last axis but one."""
    found = np.asarray(ranges)
    return np.stack([found[..., 0, :].min(axis=0), found[..., 1, :].max(axis=0)], axis=-2)


class Reach:
    def __init__(
        self,
        cover: FlowpipeCover,
        first: Leg,
        ranges: Ranges,
        targets: Sequence[Part] = (),
        starts: Inequalities | None = None,
        goals: Sequence[Node] = (),
        memo: Memo | None = None,
    ) -> None:
        """The cover's tree is not read here. Each trajectory must also make all of the `goals`
        positive at some one time. A cell that holds none of the `starts` need not be followed.
        """
        self.cover, self.first, self._has_goals = cover, first, bool(goals)
        self.constants, metric = first.model.constants, cover.stepping.metric
        self.cube = Cube(cover.wide + len(self.constants), cover.wide, cover.slabs)
        self.watched = sum(each.size for each in first.model.watched)
        self._integrators: dict[tuple[int, bool], ValidatedIntegrator] = {}
        for leg in first.and_later():
            if (key := (id(leg.model), leg.may_arrive)) not in self._integrators:
                loop = loop_of(
                    leg.model,
                    metric,
                    ranges,
                    self.constants,
                    goals,
                    leg.model.watched,
                    elimination=cover.stepping.elimination,
                )
                own = targets if leg.may_arrive else ()
                self._integrators[key] = ValidatedIntegrator(
                    loop, metric, cover.cube, cover.wide, own, len(cover.slabs)
                )
        self.price = max(each.price for each in self._integrators.values())
        self._starts = starts and self._tape_of(starts)
        self._passed = {} if memo is None else memo.setdefault(self._digest(), {})

    def integrator(self, leg: Leg) -> ValidatedIntegrator:
        return self._integrators[id(leg.model), leg.may_arrive]

    def _options(self, leg: Leg) -> IntegrationOptions:
        given = (
            replace(self.cover.stepping, growth=math.inf) if leg.is_early else self.cover.stepping
        )
        return self.integrator(leg).as_given(given, leg.until, leg.start, leg.speed)

    def _digest(self) -> bytes:
        digest = hashlib.sha256()

        def feed(value: Any) -> None:
            if isinstance(value, np.ndarray):
                digest.update(repr((value.shape, value.dtype)).encode() + value.tobytes())
            elif isinstance(value, tuple | list):
                digest.update(b"(%d" % len(value))
                for each in value:
                    feed(each)
            else:
                digest.update(repr(value).encode())

        for own in self._integrators.values():
            feed([*vars(own.loop).values(), own.target(), own.from_cube, own.metric])
            feed(own.family and own.family.identity)
        places = {id(each): k for k, each in enumerate(self._integrators.values())}
        for leg in self.first.and_later():
            feed(
                [
                    places[id(self.integrator(leg))],
                    self._options(leg),
                    len(leg.then),
                    leg.is_watched,
                ]
            )
        feed([self.cover.wide, self.cover.slabs])
        return digest.digest()

    @functions.precise()
    def _tape_of(self, starts: Inequalities) -> layouts.Tape:
        recorder = Recorder(len(self.cover.cube.centre))
        x = states_of(self.cover.cube, [y.scaled(float(CUBE)) for y in recorder.inputs])
        return recorder.tape(starts(recorder, x))

    def may_hold_starts(self, cells: Cells) -> Array:
        if self._starts is None:
            return np.ones(len(cells), bool)
        from roa_cli.trusted.taylor.outputs import output_models

        n, wide, found = len(self.cover.cube.centre), self.cover.wide, self.cube.zonotopes(cells)
        table = layouts.products(self.cube.axes)
        terms = np.zeros((len(cells), n, len(table.classes)))
        terms[:, :wide, 0] = found.centres[:wide].T
        terms[:, :wide, 1 : 1 + self.cube.axes] = found.generators[:wide].transpose(2, 0, 1)
        thin, radii = 1.0 * (np.arange(n) >= wide), found.errors * math.sqrt(n) * _LIFT
        slacks = output_models(self._starts, table, terms, thin, wide, radii)
        return ~(slacks[..., 0] < -abs(slacks[..., 1:]).sum(axis=-1) * _LIFT).any(axis=1)

    def sets(self, cells: Cells) -> Sets:
        return self.integrator(self.first).enclosing(self.cube.zonotopes(cells))

    def follow(self, cells: Cells) -> Outcomes:
        """For cells that are not empty."""
        count, keys = len(cells), [each.tobytes() for each in np.vstack([cells.low, cells.high]).T]
        found = self._blank(count)
        is_known = np.array([key in self._passed for key in keys], bool)
        for k in np.flatnonzero(is_known):
            found.ranges[k] = self._passed[keys[k]]
        rows = np.flatnonzero(~is_known)
        if len(rows) and len(rows := rows[self.may_hold_starts(cells[rows])]):
            self._follow(self.sets(cells[rows]), rows, found)
        for k in rows[found.passed[rows]]:
            self._passed[keys[k]] = found.ranges[k].copy()
        return found

    def follow_sets(self, sets: Sets) -> Outcomes:
        """For sets that no cell of the cube describes."""
        self._follow(sets, np.arange(len(sets.terms)), found := self._blank(len(sets.terms)))
        return found

    def across(self, cells: Cells) -> Array:
        """For each cell, an axis along which it lies across the cells of a family that it must end
        in; or -1.
        """
        found = np.full(len(cells), -1)
        for own in self._integrators.values():
            if own.family is None or not own.family.is_needed:
                continue
            inputs = own.family.leaves_holding(own.loop, self.sets(cells).terms)[1]
            for axis, i in enumerate(own.loop.constants.values(), own.wide):
                found[inputs == i] = axis
        return found

    def _blank(self, count: int) -> Outcomes:
        scores, ranges = np.zeros((count, self.cube.axes)), no_ranges(self.watched, count)
        return Outcomes(np.ones(count, bool), np.zeros(count), scores, ranges)

    def _follow(self, first: Sets, every: Array, found: Outcomes) -> None:
        waiting = [(self.first, first, every)]
        has_met_goals = np.full(len(found.passed), not self._has_goals)
        if self.first.model.sampling and self.watched:
            found.ranges[every] = self._at_the_start(first)
        while waiting:
            leg, sets, rows = waiting.pop()
            sets, rows = sets.chosen(found.passed[rows]), rows[found.passed[rows]]
            if not len(rows):
                continue
            own = self.integrator(leg).follow(sets, self._options(leg))
            is_on_time = (own.outcomes == ON_TIME) & (own.times == leg.until)
            found.passed[rows] = is_on_time | ((own.outcomes == ARRIVED) & leg.may_arrive)
            found.steps[rows] = np.maximum(found.steps[rows], own.steps)
            shares = own.scores / (own.scores.sum(axis=1, keepdims=True) + 1e-300)
            shares[own.times == 0] /= 8  # a set that fails at once was made too loose before
            found.scores[rows] = found.scores[rows] / 2 + shares
            has_met_goals[rows] |= own.has_met_goals
            if leg.is_watched:
                found.ranges[rows] = hull([found.ranges[rows], own.ranges])
            waiting += [(each, own.sets.chosen(is_on_time), rows[is_on_time]) for each in leg.then]
        found.passed[every] &= has_met_goals[every]

    def _at_the_start(self, sets: Sets) -> Array:
        """A controller takes its step at once, so no step of the plant sees these values."""
        from roa_cli.trusted.taylor.outputs import output_models

        own = self.integrator(self.first)
        radii = np.sqrt(np.trace(sets.shapes, axis1=1, axis2=2)) * _LIFT
        table, loop = layouts.products(own.variables), own.loop
        found = output_models(loop.flow, table, sets.terms.copy(), loop.noise, own.states, radii)
        middles, others = found[:, -self.watched :, 0], abs(found[:, -self.watched :])
        halves = (others[..., 1:].sum(axis=2) + 2.0**-44 * others[..., 0]) * _LIFT
        # What reads an output that is not a state has no value before that step.
        model = self.first.model
        reads = [bool(f.inputs >> model.inputs) for f in model.watched for _ in range(f.size)]
        return np.where(
            reads, no_ranges(self.watched), np.stack([middles - halves, middles + halves], 1)
        )

    def check(self, tree: str, matters: Callable[[Cells], Array] | None = None) -> Array:
        """Returns the watched quantities' ranges, until the cells arrive. Raises NotProvedError
        unless each leaf that is said to be proved, and that `matters`, passes.
        """
        seen = [no_ranges(self.watched)]

        def test(cells: Cells) -> tuple[Array, Array]:
            passed, axes = np.ones(len(cells), bool), np.zeros(len(cells), int)
            if len(rows := np.flatnonzero(passed if matters is None else matters(cells))):
                found = self.follow(cells[rows])
                passed[rows] = found.passed
                axes[rows] = found.scores.argmax(axis=1) if self.cube.axes else 0
                seen.append(hull([seen.pop(), *found.ranges[found.passed]]))
            return passed, axes

        steps = (8 + len(tree)) * self.cover.stepping.steps * len([*self.first.and_later()])
        with work.limited(work.LEAST + (_WORK_A_STEP + 2 * self.price) * steps):
            require(self.cube.holds(test, tree), "one of its cells is not proved")
        return seen[0]
