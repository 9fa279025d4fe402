"""The rule for a core that returns: a set that the validated flow carries into itself.

A tree cuts the ranges of the uncertain parameters p into cells. Each has an ellipsoid S(p), whose
centre moves with p. Validated steps (`taylor/step.py`) follow S(p) for a time T, which is a whole
number of a map's steps, of a controller's periods and of any period of the formulas. They keep the
constraints, and end strictly within S(p). So a trajectory from S(p) is in it again at every
multiple of T, under any signal, and stays in that flowpipe for ever.

Let K be the set after following for some more multiples of T. From then on, each trajectory is in
K at every multiple of T. So the flowpipe of K over a further time T holds it at all late times.

Those ranges are a box B. If the formulas of a flow do not read the time, a trajectory is as well in
the flowpipe of B at any one time after it has been in B. So the last instants of that flowpipe also
hold it at all late times, and only they count. The sums of its ellipsoids may thus be weighted for
the slow modes at first, and for the fast ones at the end.

For convergence, the equations' linearisation is followed along that of K, from every difference
within the ellipsoid's own shape. After a multiple of T, each lies strictly within it. K is convex,
so any two of its trajectories under one signal approach each other geometrically, and all converge
to any equilibrium within S(p). One that does not move is shown to lie there. In a flow, one that
moves is the fixed point of that contraction: the flow carries it to points of S(p), which are
fixed too, and so it is at rest. In a map or a sampled loop, `moving_equilibrium.py` shows one.

The core's own set is an ellipsoid that lies within S(p) for every p, if there is one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.box_trees import MOST_BOXES
from roa_cli.trusted.arithmetic.cell_trees import Cells, Cube
from roa_cli.trusted.arithmetic.polynomial import Array, exact, to_float
from roa_cli.trusted.certificate import Claim, Core, Status, Stepping, Verdict
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.cores import LevelSet
from roa_cli.trusted.rules.cores.convergence import rests
from roa_cli.trusted.rules.cores.moving_ellipsoids import ROUNDING, Family, balls_of, times

if TYPE_CHECKING:
    from roa_cli.trusted.conditions.integrator import Followed, Sets, ValidatedIntegrator

SERVES_SAMPLED_LOOPS = SERVES_PERIODS = BISECTS = True
_MOST_RETURNS, MOST_BOUNDS = 4096, 8
_TAIL_STEPS, _LAST_INSTANTS = 16, 1 / 128  # the latter is a share of the tail
_BOXES_A_STEP = 8  # that count towards the work that a check may take, for each cell


@dataclass(frozen=True)
class LateBound:
    """One way to bound where the state settles."""

    returns: int  # multiples of T, after the first, that lead to K
    growth: float
    longest: float  # step, from K on
    # If B is followed too, for as many multiples of T: the time and the growth of a last leg.
    tail: tuple[float, float] | None = None


@dataclass(frozen=True)
class ReturningSet:
    rule: ClassVar[str] = "returning"
    family: Family  # whose origin is the centre of the metric
    stepping: Stepping
    time: float  # T, in the unit of `loops.unit_of_time`
    frame: Frame
    is_shared: bool  # whether the frame's ball lies within every set of the family
    moving: bool  # whether the equilibrium moves, or there is none
    bounds: tuple[LateBound, ...] = ()
    contraction: tuple[int, int] | None = None  # the multiples of T that lead to K, and from there

    @property
    def is_moving(self) -> bool:
        return self.moving


def decode(node: Entry, states: Sequence[str]) -> ReturningSet:
    stepping = fields.stepping(node, len(states))
    names = tuple(each.text() for each in node["constants"].items(most=len(states) + 512))
    entries = node["sets"].floats(MOST_BOXES * 24)
    return ReturningSet(
        Family(stepping.metric.centre, names, node["tree"].text(MOST_BOXES), entries),
        stepping,
        node["time"].positive(),
        fields.frame(node["frame"], len(states)),
        node["shared"].flag(),
        node["moving"].flag(),
        tuple(
            LateBound(
                each["returns"].whole(0, _MOST_RETURNS),
                each["growth"].optional(Entry.positive) or math.inf,
                each["longest"].optional(Entry.positive) or math.inf,
                each["tail"].optional(lambda k: (k["time"].positive(), k["growth"].positive())),
            )
            for each in node["bounds"].items(most=MOST_BOUNDS)
        ),
        node["contraction"].optional(
            lambda each: (
                each["after"].whole(0, _MOST_RETURNS),
                each["returns"].whole(1, _MOST_RETURNS),
            )
        ),
    )


def encode(proof: ReturningSet, states: Sequence[str]) -> dict[str, Any]:
    bounds = [
        {"returns": each.returns, **fields.finite(growth=each.growth, longest=each.longest)}
        | ({"tail": {"time": each.tail[0], "growth": each.tail[1]}} if each.tail else {})
        for each in proof.bounds
    ]
    return {
        **fields.written_stepping(proof.stepping),
        "time": proof.time,
        "frame": fields.written_frame(proof.frame),
        "shared": proof.is_shared,
        "moving": proof.moving,
        "bounds": bounds,
        "contraction": proof.contraction
        and dict(zip(("after", "returns"), proof.contraction, strict=True)),
        "constants": list(proof.family.constants),
        "tree": proof.family.tree,
        "sets": fields.spaced(proof.family.entries),
    }


def size(proof: ReturningSet) -> tuple[int, int]:
    legs = 3 + sum(4 if each.tail else 2 for each in proof.bounds)
    return 0, (8 + len(proof.family.tree)) * legs * proof.stepping.steps * _BOXES_A_STEP


def level_set(equilibrium: EquilibriumEnclosure, proof: ReturningSet) -> LevelSet:
    ball = LevelSet.ball_of(proof.frame)
    family = replace(proof.family, is_needed=proof.moving)
    return replace(ball, level=ball.level if proof.is_shared else fmpq(-1), family=family)


def check(
    proof: ReturningSet, system: System, equilibrium: EquilibriumEnclosure, core: Core
) -> Verdict:
    family, n = proof.family, len(system.states)
    test = Returning(system, proof.stepping, family.constants, proof.time)
    cells, ellipsoids = Cube(len(family.constants), 0).leaves(family.tree), family.ellipsoids
    require("?" not in family.tree and len(cells) == len(ellipsoids), "it leaves a cell out")
    first, has_returned = test.returns(cells, ellipsoids)
    require(bool(has_returned.all()), "one of its sets is not proved to return")
    if proof.is_shared:
        shared = test.holds(cells, ellipsoids, proof.frame)
        require(bool(shared.all()), "its frame is not proved to lie within each of its sets")
    if proof.contraction:
        contracts = test.contracts(first.sets, ellipsoids, *proof.contraction, proof.moving)[0]
        require(bool(contracts.all()), "its trajectories are not proved to approach each other")
    throughout = _hull(first.ranges)[:, n:]
    if not proof.moving:
        require(
            proof.contraction is not None
            and not system.model.noise_in_control
            and bool(test.holds(cells, ellipsoids, _frame_around(equilibrium)).all()),
            "it is not proved to converge to the equilibrium",
        )
        return Verdict(Status.CERTIFIED, Claim.CONVERGES, None, throughout)
    late = _hull(
        narrowest(
            [first.ranges, *(test.late_ranges(cells, first.sets, each) for each in proof.bounds)]
        )
    )
    require(bool(np.isfinite(late[:, :n]).all()), "its states are not bounded")
    box = tuple((exact(low), exact(high)) for low, high in late[:, :n].T)
    claim = Claim.CONVERGES if proof.contraction and rests(system) else Claim.SETTLES
    return Verdict(Status.CERTIFIED, claim, box, throughout, late[:, n:])


def narrowest(ranges: Sequence[Array]) -> Array:
    """What they have in common, as (sets, 2, quantities). A NaN says nothing."""
    lows, highs = np.moveaxis(np.array(ranges), 2, 0)
    return np.stack([np.fmax.reduce(lows), np.fmin.reduce(highs)], axis=1)


def _hull(ranges: Array) -> Array:
    return np.array([ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)])


def _frame_around(equilibrium: EquilibriumEnclosure) -> Frame:
    n = len(equilibrium.point)
    axes = (tuple(n * r * (i == j) for j in range(n)) for i, r in enumerate(equilibrium.radius))
    return Frame(equilibrium.point, tuple(axes))


class Returning:
    """The conditions, for any cells of the constants and any ellipsoids on them. Ranges are those
    of the states, and then of `Model.watched`.
    """

    def __init__(
        self, system: System, stepping: Stepping, constants: Sequence[str], time: float
    ) -> None:
        from roa_cli.trusted.conditions.loops import as_followed, cycle_of, ranges_of

        # With no turns, so that the ranges are those of one trajectory.
        self._model, self._ranges = replace(system.model, angles=()), ranges_of(system)
        self._stepping, self._constants, self.time = stepping, constants, time
        require(
            len(set(constants)) == len(constants) and set(constants) <= set(self._model.constants),
            "its cells may cut only uncertain parameters",
        )
        whole = max(cycle_of(self._model), as_followed(self._model).discrete)
        require(not whole or time % whole == 0, "its time is no whole number of periods")
        require(math.frexp(time)[0] * 2**32 % 1 == 0, "its time has too many digits")
        self.integrator, self._doubled = self._integrator(False), list["ValidatedIntegrator"]()

    def _integrator(self, with_differences: bool) -> "ValidatedIntegrator":
        from roa_cli.trusted.conditions.integrator import ValidatedIntegrator
        from roa_cli.trusted.conditions.loops import loop_of

        model, metric = self._model, self._stepping.metric
        states = map(model.graph.input, range(len(model.states)))
        watched = [] if with_differences else [*states, *model.watched]
        loop = loop_of(
            model,
            metric,
            self._ranges,
            self._constants,
            (),
            watched,
            with_differences,
            self._stepping.elimination,
        )
        return ValidatedIntegrator(loop, metric, metric, 0)

    def sets(self, cells: Cells, ellipsoids: Array) -> "Sets":
        """Each ellipsoid on its cell."""
        from roa_cli.trusted.conditions.integrator import Sets

        own, (count, n, _), k = self.integrator, ellipsoids.shape, len(self._constants)
        inverse = np.array([list(map(to_float, row)) for row in self._stepping.metric.inverse])
        z = times(inverse, ellipsoids)
        terms = np.zeros((count, len(own.loop.noise), own.terms))
        terms[:, :n, 0] = z[..., 0]
        for j, i in enumerate(own.loop.constants.values()):
            terms[:, i, 0], terms[:, i, 1 + j] = cells.centres[j], cells.radii[j]
            terms[:, :n] += z[..., 1 + j, None] * terms[:, None, i]
        axes, error = z[..., 1 + k :], 2 * ROUNDING * times(abs(inverse), abs(ellipsoids))
        shapes = np.zeros((count, own.states, own.states))
        shapes[:, :n, :n] = (1 + 2.0**-19) * times(axes, axes.swapaxes(1, 2))
        rounding = 2.0**21 * error.sum(axis=(1, 2)) ** 2 + 2 * ROUNDING * (axes**2).sum(axis=(1, 2))
        return Sets(terms, shapes + (rounding + 2.0**-400)[:, None, None] * np.eye(own.states))

    def followed(
        self,
        sets: "Sets",
        returns: int,
        growth: float | None = None,
        longest: float | None = None,
        integrator: "ValidatedIntegrator | None" = None,
        time: float | None = None,
    ) -> tuple["Followed", Array]:
        """For so many multiples of T, or of another `time`; and which sets lasted that long."""
        from roa_cli.trusted.taylor.flowpipe import ON_TIME

        given, own = self._stepping, integrator or self.integrator
        until = returns * (time or self.time)
        given = replace(given, growth=growth or given.growth, longest=longest or given.longest)
        found = own.follow(sets, own.as_given(given, until))
        return found, (found.outcomes == ON_TIME) & (found.times == until)

    def lie_within(
        self, sets: "Sets", ellipsoids: Array, integrator: "ValidatedIntegrator | None" = None
    ) -> Array:
        """With an `integrator` of differences, whether those lie within the ellipsoids' shapes."""
        from roa_cli.trusted.taylor.flowpipe import ARRIVED

        own, metric, n = integrator or self.integrator, self._stepping.metric, ellipsoids.shape[1]
        if integrator is not None:
            ellipsoids = ellipsoids * (np.arange(ellipsoids.shape[2]) > len(self._constants))
        first, constants = own.states - self.integrator.states, list(own.loop.constants.values())
        rows, errors = balls_of(
            ellipsoids, metric.centre, metric, len(own.loop.noise), first, constants
        )
        balls = np.pad(rows, ((0, 0), (0, own.states - n), (0, 0))), errors
        return own.follow(sets, own.options(1.0, 1, until=0.0), balls=balls).outcomes == ARRIVED

    def returns(self, cells: Cells, ellipsoids: Array) -> tuple["Followed", Array]:
        found, lasted = self.followed(self.sets(cells, ellipsoids), 1)
        return found, lasted & self.lie_within(found.sets, ellipsoids)

    def holds(self, cells: Cells, ellipsoids: Array, frame: Frame) -> Array:
        """Whether each ellipsoid holds the frame's ball, throughout its cell."""
        ball, n = np.zeros_like(ellipsoids), ellipsoids.shape[1]
        ball[..., 0], ball[..., -n:] = frame.offset(self._stepping.metric.centre), frame.matrix
        return self.lie_within(self.sets(cells, ball), ellipsoids)

    def late_ranges(self, cells: Cells, first: "Sets", bound: LateBound) -> Array:
        """From the sets after their first return. They are NaN where a set is lost."""
        late, lasted = self.followed(first, bound.returns, bound.growth)
        last, has_lasted = self.followed(late.sets, 1, bound.growth, bound.longest)
        ranges = np.where((lasted & has_lasted)[:, None, None], last.ranges, np.nan)
        if bound.tail is None:
            return ranges
        require(self.is_autonomous, "a tail needs a flow that does not read the time")
        (time, growth), sets = bound.tail, self.sets(cells, self._around(ranges))
        for returns, own, longest, length in (
            (bound.returns, bound.growth, None, self.time),
            (1, growth, time / _TAIL_STEPS, time),
            (1, growth, None, time * _LAST_INSTANTS),
        ):
            last, lasted = self.followed(sets, returns, own, longest, time=length)
            sets, has_lasted = last.sets, has_lasted & lasted
        is_known = has_lasted & np.isfinite(ranges[..., : len(self._model.states)]).all(axis=(1, 2))
        return narrowest([ranges, np.where(is_known[:, None, None], last.ranges, np.nan)])

    @property
    def is_autonomous(self) -> bool:
        """Whether it is a flow whose formulas do not read the time."""
        loop = self.integrator.loop
        return not (loop.discrete or loop.legs or loop.clock >= 0)

    def _around(self, ranges: Array) -> Array:
        """An ellipsoid around each box of the states: its half-widths times the root of n."""
        n, origin = (
            len(self._model.states),
            np.array([*map(to_float, self._stepping.metric.centre)]),
        )
        low, high = np.nan_to_num(ranges[..., :n], posinf=0, neginf=0).swapaxes(0, 1)
        halves = (high - low) / 2 + ROUNDING * (abs(low) + abs(high) + abs(origin))
        found = np.zeros((len(ranges), n, 1 + len(self._constants) + n))
        found[..., 0] = (low + high) / 2 - origin
        found[..., -n:] = 1.001 * n**0.5 * halves[..., None] * np.eye(n)
        return found

    def contracts(
        self, first: "Sets", ellipsoids: Array, after: int, returns: int, moving: bool
    ) -> tuple[Array, Array]:
        """From the sets after their first return: which contract, and hold an equilibrium if that
        must be shown; and the scores of the cells' axes.

        The product of two ellipsoids lies in the one with twice their matrices on its diagonal.
        """
        from roa_cli.trusted.conditions.integrator import Sets

        self._doubled = self._doubled or [self._integrator(True)]
        (late, lasted), size = self.followed(first, after), self.integrator.states
        (terms, shapes), k = late.sets, len(self._constants)
        nowhere = Cells(np.zeros((k, len(terms))), np.zeros((k, len(terms))))
        # The linearisation takes differences of any size, and follows best those of K's remainder.
        traces = (
            np.trace(each, axis1=1, axis2=2)
            for each in (shapes, self.sets(nowhere, ellipsoids).shapes)
        )
        halvings = np.frexp(np.nan_to_num(np.divide(*traces)))[1].clip(-24, 0) // 2
        differences = np.ldexp(ellipsoids, halvings[:, None, None])
        both = np.zeros((len(terms), 2 * size, 2 * size))
        both[:, :size, :size] = 2 * shapes
        both[:, size:, size:] = 2 * self.sets(nowhere, differences).shapes
        doubled = np.concatenate([terms[:, :size], 0 * terms[:, :size], terms[:, size:]], axis=1)
        found, has_lasted = self.followed(Sets(doubled, both), returns, integrator=self._doubled[0])
        passed = lasted & has_lasted & self.lie_within(found.sets, differences, self._doubled[0])
        if moving and self._model.discrete:
            passed &= self._hold_equilibria(late.sets, ellipsoids)
        return passed, found.scores

    def _hold_equilibria(self, near: "Sets", ellipsoids: Array) -> Array:
        from roa_cli.trusted.conditions.integrator import Sets
        from roa_cli.trusted.rules.moving_equilibrium import MovingEquilibrium

        model, size = self._model, self.integrator.states
        test = MovingEquilibrium(model, self._stepping.metric, self._ranges, self._constants)
        rows = [*range(len(model.states)), *range(size, size + len(model.perturbations))]
        squares = 1.001 * (test.distances(near.terms[:, rows]) ** 2).sum(axis=1)
        balls = np.nan_to_num(squares)[:, None, None] * np.eye(size)
        return np.isfinite(squares) & self.lie_within(Sets(near.terms, balls), ellipsoids)
