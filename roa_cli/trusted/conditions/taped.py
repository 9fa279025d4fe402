"""A system on a frame, as formulas for a tape. The inputs are z, and then the perturbations, each
scaled to [-1, 1]. Use it within `functions.precise()`.
"""

from collections.abc import Sequence
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from flint import arb

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.inequality import ball
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, Poly, norm, resized, substitute
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.model.equations import eliminated
from roa_cli.trusted.model.expansion import as_node
from roa_cli.trusted.model.system import Constraint, System
from roa_cli.trusted.model.typed import partial_nodes
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.taylor.tape import Recorder, Sum, combined

# Of a Taylor model's polynomial, and of its remainder: the kernel's sums then stay short enough.
MOST_VARIABLES, MOST_STATES = 14, 64
_MOST_MOVES = 2_000_000  # products in moving a polynomial to a box's centre
_TABLE_PRICE = 3e-6  # nominal seconds, for each of those


class Taped:
    def __init__(self, system: System, frame: Frame, elimination: int = 0) -> None:
        """`elimination` is the order for `equations.eliminated`; or 0, for Cramer's rule."""
        require(not system.model.sampling, "no formula gives a sampled loop's map")
        n = len(system.states)
        self._system, self._frame, self.recorder = system, frame, Recorder(system.first_atom)
        self.z = self.recorder.inputs[:n]
        self.x = states_of(frame, self.z)
        self._d = perturbations_of(system.box, self.recorder.inputs[n:])
        model = system.model
        if elimination:
            model = model.changed(lambda roots: eliminated(system.model.graph, roots, elimination))
        partial = [each.slack for each in model.constraints if partial_nodes([each.slack])]
        groups = (
            model.dynamics,
            [each.slack for each in system.curved],
            [*model.parts, *model.definitions, *partial],
        )
        found = iter(self.recorder.formulas([f for g in groups for f in g], self.x + self._d))
        self.rates, self._curved, self._defined = (
            [next(found) for node in group for _ in range(node.size)] for group in groups
        )

    @cached_property
    def velocity(self) -> list[Sum]:
        """In z. A map's is its increment."""
        return [weighted(row, self.rates) for row in self._frame.inverse]

    def ball(self, z: Sequence[Sum]) -> Sum:
        return Sum(arb(1)) - self.recorder.dot(z, z)

    def _polynomial(self, constraints: Sequence[Constraint]) -> list[Poly]:
        return [each.slack for each in constraints if self._system.is_polynomial(each.slack)]

    def _at(self, slacks: Sequence[Poly], x: Sequence[Sum]) -> list[Sum]:
        system = self._system
        nodes = [as_node(system.model.graph, g, system.atoms, system.first_atom) for g in slacks]
        return self.recorder.formulas(nodes, [*x, *self._d])

    def _walls(self, cuts: Sequence[Poly]) -> list[Poly]:
        wide = (resized(cut, len(self._system.variables)) for cut in cuts)
        return [*self._polynomial(self._system.constraints), *wide]

    def walls(self, cuts: Sequence[Poly], x: Sequence[Sum]) -> list[Sum]:
        """The polynomial constraints and the cuts, at some state."""
        return self._at(self._walls(cuts), x)

    def wall_rates(self, cuts: Sequence[Poly]) -> list[Sum]:
        slopes = ([g.derivative(i) for i in range(len(self.x))] for g in self._walls(cuts))
        return [self.recorder.dot(self._at(each, self.x), self.rates) for each in slopes]

    def limits(self) -> list[Sum]:
        """What no trajectory makes negative: the boundaries, and the perturbations' constraints."""
        system = self._system
        return self._at(
            self._polynomial([*system.boundaries, *system.perturbation_constraints]), self.x
        )

    def curved(self) -> list[Sum]:
        return self._curved

    def domain(self) -> Sum:
        """0, where every formula has a value."""
        return combined([(arb(0), each) for each in self._defined])

    def kept(self) -> list[Sum]:
        """What is positive where the state keeps every constraint, and each formula has a value."""
        return [*self.walls((), self.x), *self._curved, has_values(self._defined)]

    @staticmethod
    def steps(tape: layouts.Tape, table: layouts.Products) -> int:
        """About how many products one evaluation takes."""
        nonlinear = int((tape.ops > layouts.LINEAR).sum())
        return len(table.classes) * (len(tape.sources) + 3 * len(tape.ops)) + nonlinear * (
            len(table.left) + 100
        )


def weighted(row: Sequence[Any], parts: Sequence[Sum]) -> Sum:
    return combined([(arb(k), part) for k, part in zip(row, parts, strict=True)])


def states_of(frame: Frame, z: Sequence[Sum]) -> list[Sum]:
    return [Sum(arb(c)) + weighted(row, z) for c, row in zip(frame.centre, frame.axes, strict=True)]


def perturbations_of(box: Sequence[Interval], scaled: Sequence[Sum]) -> list[Sum]:
    pairs = zip(box, scaled, strict=True)
    return [Sum(arb((a + b) / 2)) + s.scaled(arb((b - a) / 2)) for (a, b), s in pairs]


def has_values(formulas: Sequence[Sum]) -> Sum:
    """1, where each of them has a value."""
    return Sum(arb(1)) + combined([(arb(0), each) for each in formulas])


def proved_slacks(proved: Sequence[Any], frame: Frame) -> tuple[list[Poly], Array]:
    """For each set that polynomials describe: those, in this frame's z; and where each set's start.

    A state is in the set if they are all positive, and it is on the right side of the boundaries.
    """
    found, starts = list[Poly](), [0]
    for part in (each for each in proved if each.grid is None and not each.closed):
        z = part.frame.locate(frame.states())
        for g in (*reversed(part.slacks[part.boundaries :]), ball(len(z))):
            found.append((moved := substitute(g, z)) / (norm(moved) or 1))
        starts.append(len(found))
    return found, np.array(starts)


def require_few_variables(states: int, variables: int, polynomials: Sequence[Poly]) -> None:
    degrees = {max(int(p.total_degree()), 2) for p in polynomials}
    moves = sum(comb(states + k, states) * k for k in degrees)
    require(
        variables <= MOST_VARIABLES and states <= MOST_STATES and moves <= _MOST_MOVES,
        "it has too many variables, or too high a degree, for Taylor models",
    )
    with work.unreported():
        work.spend(_TABLE_PRICE * moves)
