"""A system as the compiled code follows it, in coordinates z in which its remainders are
measured.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.box_unions import CUBE, NEVER
from roa_cli.trusted.arithmetic.polynomial import Array, resized, to_float
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.period_tapes import period_tapes
from roa_cli.trusted.conditions.taped import Taped, proved_slacks, require_few_variables, weighted
from roa_cli.trusted.model.system import System
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.taylor.flowpipe import ARRIVED, ON_TIME, IntegrationOptions, follow
from roa_cli.trusted.taylor.inclusion_test import TargetSet
from roa_cli.trusted.taylor.tape import Sum
from roa_cli.trusted.threads import on_every_core

_SHARE = 256  # sets for one thread at a time
_ARRIVING = 1500  # products a state, in looking whether a set has arrived; a flow's step dwarfs it
_STEP_PRICE = 7e-10  # nominal seconds, for each product in one step


@dataclass(frozen=True)
class Followed:
    """Each has an entry, or a row, a set."""

    outcomes: Array
    steps: Array
    times: Array
    scores: Array  # by variable: how much halving it might help
    terms: Array  # the sets where they ended
    shapes: Array

    @property
    def sets(self) -> tuple[Array, Array]:
        return self.terms, self.shapes

    def and_also(self, other: "Followed") -> "Followed":
        """Arrived only where both have."""
        outcomes = np.where(self.outcomes == ARRIVED, other.outcomes, self.outcomes)
        steps = np.maximum(self.steps, other.steps)
        return replace(other, outcomes=outcomes, steps=steps, scores=self.scores + other.scores)


def _padded(matrix: fmpq_mat, column: Sequence[fmpq], size: int) -> Array:
    """An affine map in floats, with zeros for any further states."""
    found, n = np.zeros((size, size + 1)), len(column)
    found[:n, :n] = [list(map(to_float, row)) for row in matrix.tolist()]
    found[:n, -1] = list(map(to_float, column))
    return found


class ValidatedIntegrator:
    """Its variables s are the first `wide` axes of a cube of starts, and then the uncertain
    parameters. The other axes are thin, and go into the remainder.
    """

    @functions.precise()
    def __init__(
        self, system: System, metric: Frame, cube: Frame, wide: int, proved: Sequence[Any]
    ) -> None:
        n, sampling = len(system.states), system.model.sampling
        # A sampled loop is followed with the outputs that act on its plant as further states.
        self.states = size = n + len(sampling.outputs if sampling else ())
        self._constants = [
            i for i, k in enumerate(system.perturbations, size) if k in system.uncertain
        ]
        self.wide, self.variables = wide, wide + len(self._constants)
        self._discrete, self._legs = (
            system.discrete and not sampling,
            sampling.legs if sampling else 0,
        )
        varying = [float(k not in system.uncertain) for k in system.perturbations]
        # The input that names a sampled loop's leg gets an error, as steps are chosen by ratios.
        self._noise = np.array([0.0] * size + varying + [2.0**-300] * bool(sampling))
        slacks, self._sets = proved_slacks(proved, metric)
        require_few_variables(size, self.variables, slacks)
        self._polynomials = layouts.polynomials(
            [resized(g, size) for g in slacks], size, self.variables
        )
        self._tables = (
            layouts.products(self.variables),
            layouts.products(self.variables, 2, layouts.IN_TIME * (not self._discrete)),
        )

        # z = from_cube (y, 1) and y = to_cube (z, 1), for y in [-1, 1].
        square = fmpq_mat(metric.inverse) * fmpq_mat(cube.axes) * CUBE
        shift, back = metric.locate(cube.centre), [v / CUBE for v in cube.locate(metric.centre)]
        self.from_cube, self._to_cube = (
            _padded(square, shift, size),
            _padded(square.inv(), back, size),
        )
        self._turns = np.zeros((len(system.model.angles), 2, size))
        for turn, i in zip(self._turns, system.model.angles, strict=True):
            turn[0, :n] = [float(a / (2 * arb.pi())) for a in metric.axes[i]]
            turn[1, :n] = [float(row[i] * 2 * arb.pi()) for row in metric.inverse]
        if sampling:
            require(
                not system.boundaries,
                "a sampled loop's equilibrium lies on a constraint's boundary",
            )
            self.tape, self.control = period_tapes(system, metric)
        else:
            self.tape = self.control = self._tape(system, metric, cube)
        evaluations = 9 * (not self._discrete) * Taped.steps(self.tape, self._tables[0])
        evaluations += bool(sampling) * Taped.steps(self.control, self._tables[0])
        matrices = 90 * size**3 + 50 * size**2 * len(self._tables[0].classes)
        self.price = _STEP_PRICE * (
            2000
            + evaluations
            + Taped.steps(self.tape, self._tables[1])
            + (6 * size**3 + _ARRIVING * size if self._discrete else matrices)
            + size**2 * len(self.tape.ops)
        )

    @staticmethod
    def _tape(system: System, metric: Frame, cube: Frame) -> layouts.Tape:
        taped = Taped(system, metric)
        kept = taped.kept()
        if system.boundaries:  # which are proved to hold only within the cube's frame
            offsets = [x - Sum(arb(c)) for x, c in zip(taped.x, cube.centre, strict=True)]
            kept.append(taped.ball([weighted(row, offsets) for row in cube.inverse]))
        motion = taped.velocity
        if system.discrete:
            motion = [z + step for z, step in zip(taped.z, motion, strict=True)]
        return taped.recorder.tape([*motion, *kept])

    def target(
        self, axes: Array | None = None, children: Array | None = None, layers: Array | None = None
    ) -> TargetSet:
        """The proved sets; and the boxes of a tree, whose axes are numbered as the variables
        are.
        """
        if axes is None or children is None or layers is None:
            axes, children, layers = (
                np.full(1, -1, np.int8),
                np.zeros(1, np.int32),
                np.full(1, NEVER, np.int32),
            )
        return TargetSet(
            self._polynomials, self._sets, self._to_cube, self.wide, axes, children, layers
        )

    def options(self, decay_rate: float, most_steps: int, until: float = inf) -> IntegrationOptions:
        return IntegrationOptions(
            self.states,
            self._discrete,
            float(decay_rate),
            float(until),
            int(most_steps),
            self._legs,
            self._turns,
        )

    def sets(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        """Boxes of the variables as polynomials, and as a ball for the thin axes and for
        rounding.
        """
        n, wide, count = self.states, self.wide, centres.shape[1]
        terms = np.zeros((count, len(self._noise), len(self._tables[0].classes)))
        terms[:, :n, 0] = self.from_cube[:, -1]
        for j in range(wide):  # with no matrix product, whose rounding would differ by machine
            terms[:, :n, 0] += centres[j, :, None] * self.from_cube[:, j]
            terms[:, :n, 1 + j] = radii[j, :, None] * self.from_cube[:, j]
        for j, i in enumerate(self._constants, wide):
            terms[:, i, 0], terms[:, i, 1 + j] = centres[j], radii[j]
        radius = 1.001 * abs(self.from_cube[:, wide:n]).sum() + 2.0**-46 * abs(self.from_cube).sum()
        return terms, np.tile(np.eye(n) * radius**2, (count, 1, 1))

    def follow(
        self,
        sets: tuple[Array, Array],
        options: IntegrationOptions,
        target: TargetSet,
        before: Array | float = 1.0,
    ) -> Followed:
        """A set may arrive in the tree's boxes of the layers `before` its own."""
        (terms, shapes), count = (each.copy() for each in sets), len(sets[0])
        layers = np.broadcast_to(before, count).astype(float)

        def run(rows: slice) -> Array:
            return follow(
                self.tape,
                self.control,
                *self._tables,
                options,
                target,
                self._noise,
                terms[rows],
                shapes[rows],
                layers[rows],
            )

        found = np.vstack(on_every_core(run, count, _SHARE))
        work.spend(self.price * max(found[:, 1].sum(), 8 * found[:, 1].max()))
        return Followed(
            found[:, 0].astype(int), found[:, 1], found[:, 2], found[:, 3:], terms, shapes
        )

    def continued(self, earlier: Followed, options: IntegrationOptions) -> Followed:
        """Follow on, into the proved sets, those that came to the end of an earlier leg's time."""
        rows, found = np.flatnonzero(earlier.outcomes == ON_TIME), copy.deepcopy(earlier)
        if len(rows):
            later = self.follow((found.terms[rows], found.shapes[rows]), options, self.target())
            found.outcomes[rows], found.scores[rows] = later.outcomes, later.scores
            found.steps[rows] = np.maximum(found.steps[rows], later.steps)
        return found
