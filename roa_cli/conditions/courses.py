"""A system as the compiled code follows it, in coordinates z in which its remainders are
measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from flint import arb, fmpq_mat

from roa_cli.algebra import functions, work
from roa_cli.algebra.cells import CUBE, NEVER
from roa_cli.algebra.polynomial import Array, to_float
from roa_cli.conditions.frame import Frame
from roa_cli.conditions.taped import Taped, proved_slacks, require_few_variables
from roa_cli.kernel import tables
from roa_cli.kernel.arriving import Goal
from roa_cli.kernel.compiling import on_every_core
from roa_cli.kernel.following import Course, follow
from roa_cli.model.system import System
from roa_cli.model.tape import Sum, combined

_SHARE = 64  # sets for one thread at a time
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


class Follower:
    """Its variables s are the first `wide` axes of a cube of starts, and then the uncertain
    parameters. The other axes are thin, and go into the remainder.
    """

    @functions.precise()
    def __init__(
        self, system: System, metric: Frame, cube: Frame, wide: int, proved: Sequence[Any]
    ) -> None:
        n = self.states = len(system.states)
        self._constants = [
            i for i, k in enumerate(system.perturbations, n) if k in system.uncertain
        ]
        self.wide, self.variables, self._discrete = (
            wide,
            wide + len(self._constants),
            system.discrete,
        )
        self._noise = np.array(
            [float(i >= n and i not in self._constants) for i in range(system.first_atom)]
        )
        slacks, self._sets = proved_slacks(proved, metric)
        require_few_variables(n, max(self.variables, n), slacks)
        self._polynomials = tables.polynomials(slacks, n, self.variables)
        self._tables = (
            tables.products(self.variables),
            tables.products(self.variables, 2, tables.IN_TIME * (not system.discrete)),
        )

        # z = from_cube (y, 1) and y = to_cube (z, 1), for y in [-1, 1].
        square = fmpq_mat(metric.inverse) * fmpq_mat(cube.axes) * CUBE
        shift, back = metric.locate(cube.centre), [v / CUBE for v in cube.locate(metric.centre)]
        self.from_cube, self._to_cube = (
            np.array(
                [
                    [*map(to_float, row), to_float(c)]
                    for row, c in zip(matrix.tolist(), column, strict=True)
                ]
            )
            for matrix, column in ((square, shift), (square.inv(), back))
        )
        taped = Taped(system, metric)
        kept = [*taped.walls((), taped.x), *taped.curved(), Sum(arb(1)) + taped.domain()]
        if system.edges:  # which are proved to hold only within the cube's frame
            offsets = [x - Sum(arb(c)) for x, c in zip(taped.x, cube.centre, strict=True)]
            y = [combined(list(zip(map(arb, row), offsets, strict=True))) for row in cube.inverse]
            kept.append(taped.ball(y))
        self.tape = taped.recorder.tape([*self._motion(taped), *kept])
        evaluations = (9 if not system.discrete else 0) * Taped.steps(self.tape, self._tables[0])
        matrices = (
            6 * n**3 if system.discrete else 90 * n**3 + 50 * n * n * len(self._tables[0].classes)
        )
        self.price = _STEP_PRICE * (
            2000
            + evaluations
            + Taped.steps(self.tape, self._tables[1])
            + matrices
            + n * n * len(self.tape.ops)
        )

    def _motion(self, taped: Taped) -> list[Sum]:
        if self._discrete:
            return [z + step for z, step in zip(taped.z, taped.velocity, strict=True)]
        return taped.velocity

    def goal(
        self, axes: Array | None = None, children: Array | None = None, layers: Array | None = None
    ) -> Goal:
        """The proved sets; and the boxes of a tree, whose axes are numbered as the variables
        are.
        """
        if axes is None or children is None or layers is None:
            axes, children, layers = (
                np.full(1, -1, np.int8),
                np.zeros(1, np.int32),
                np.full(1, NEVER, np.int32),
            )
        return Goal(self._polynomials, self._sets, self._to_cube, self.wide, axes, children, layers)

    def course(self, pace: float, most_steps: int, until: float = inf) -> Course:
        return Course(self.states, self._discrete, float(pace), float(until), int(most_steps))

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
        self, sets: tuple[Array, Array], course: Course, goal: Goal, before: Array | float = 1.0
    ) -> Followed:
        """A set may arrive in the tree's boxes of the layers `before` its own."""
        (terms, shapes), count = (each.copy() for each in sets), len(sets[0])
        layers = np.broadcast_to(before, count).astype(float)

        def run(rows: slice) -> Array:
            return follow(
                self.tape,
                *self._tables,
                course,
                goal,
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
