"""The true dynamics on boxes of a frame, with no polynomial in their place.

A box's axes are z, and then the perturbations, each scaled to [-1, 1].
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from roa_cli.trusted.archive.intervals.enclosing import Boxes, Varying
from roa_cli.trusted.archive.intervals.float_intervals import Intervals, joined
from roa_cli.trusted.arithmetic.box_trees import Test, leaves
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.model.expansion import as_node
from roa_cli.trusted.model.graph import Evaluation, Node
from roa_cli.trusted.model.system import Constraint, System
from roa_cli.trusted.model.typed import partial_nodes


@dataclass(frozen=True)
class Field:
    """Each mask has an entry a box."""

    velocity: Varying  # in z; a map's is its increment
    safe: Array  # every formula has a value, and the constraints that are not polynomial hold
    walled: Array  # the polynomial constraints hold
    beyond: (
        Array  # it lies beyond an invariant boundary, or its perturbations break their constraints
    )


def intervals_of(matrix: Sequence[Sequence[fmpq]]) -> Intervals:
    return Intervals.of((a for row in matrix for a in row), (len(matrix), -1))


class OnBoxes:
    def __init__(self, system: System, frame: Frame, radius: Sequence[fmpq] = ()) -> None:
        """The frame's true centre may be `radius` from the one that it states."""
        model, n, count = system.model, len(system.states), system.first_atom
        self.system, self.frame, self.states, self.axes = system, frame, n, count

        def nodes(constraints: Sequence[Constraint]) -> list[Node]:
            slacks = (each.slack for each in constraints if system.is_polynomial(each.slack))
            return [as_node(model.graph, g, system.atoms, count) for g in slacks]

        groups = (
            [model.graph.joined(model.dynamics)],
            [each.slack for each in system.curved],
            [
                *model.parts,
                *model.definitions,
                *(e.slack for e in model.constraints if partial_nodes([e.slack])),
            ],
            nodes(system.constraints),
            nodes([*system.boundaries, *system.perturbation_constraints]),
        )
        self._counts = np.cumsum([0, *map(len, groups)])
        self._program = Evaluation([node for group in groups for node in group], "intervals")
        radii = zip(frame.centre, radius or [fmpq(0)] * n, strict=True)
        middles = [((low + high) / 2,) * 2 for low, high in system.box]
        self._centre = Intervals.around([*((c - r, c + r) for c, r in radii), *middles])
        rows = [[*row, *[fmpq(0)] * (count - n)] for row in frame.axes]
        rows += [
            [(b - a) / 2 * (i == j) for j in range(count)] for i, (a, b) in enumerate(system.box, n)
        ]
        self._matrix, self._inverse = intervals_of(rows), intervals_of(frame.inverse)

    def placed(self, centres: Array, radii: Array, rays: Intervals | None = None) -> Varying:
        """The states and perturbations. `rays` is one more direction, given in z."""
        slopes = self._matrix.mapped(
            lambda a: np.broadcast_to(a[..., None], (*a.shape, radii.shape[1]))
        )
        if rays is not None:
            slopes = joined([slopes, (self._matrix[:, : self.states] @ rays)[:, None]], 1)
        centre = self._matrix @ Intervals.exactly(centres) + self._centre
        return Varying(centre, self._matrix @ Intervals(centres, radii) + self._centre, slopes)

    @np.errstate(all="ignore")
    def __call__(
        self,
        centres: Array,
        radii: Array,
        rays: Intervals | None = None,
        from_zero: Mapping[Node, Array] | None = None,
    ) -> Field:
        reach = radii if rays is None else np.vstack([radii, 0 * radii[:1]])
        inputs = self.placed(centres, radii, rays)
        found = Boxes(inputs, reach, rays is not None, from_zero or {}).evaluate(self._program)
        dynamics, curved, defined, walls, limits = (
            [each.bounds(reach) for each in found[a:b]]
            for a, b in zip(self._counts, self._counts[1:], strict=False)
        )

        def every(masks: Sequence[Array]) -> Array:
            return np.all(
                [np.broadcast_to(m.all(axis=0), len(reach.T)) for m in masks] or [reach[0] >= 0], 0
            )

        finite = [np.isfinite(each.size) for each in (*dynamics, *defined)]
        velocity = (
            found[0]
            if found[0].slopes
            else found[0] + inputs[: self.states].mapped(lambda a: a * 0.0)
        )
        return Field(
            velocity.under(self._inverse),
            every([*finite, *(g.low > 0 for g in curved)]),
            every([g.low > 0 for g in walls]),
            ~every([~(g.high < 0) for g in limits]),
        )


def dot(a: Varying, b: Varying, reach: Array) -> Varying:
    """a.b is a(c).b(c) + (a - a(c)).b + a(c).(b - b(c)), where one factor is taken at the
    centre.
    """
    assert a.slopes is not None and b.slopes is not None
    values = b.bounds(reach)
    slopes = a.slopes * values[:, None] + b.slopes * a.centre[:, None]
    return Varying(a.centre * b.centre, a.bounds(reach) * values, slopes).sum()


def split_score(value: Varying, radii: Array, states: int) -> Array:
    """How much of a formula's range each axis causes. Only a search uses this."""
    assert value.slopes is not None
    slopes = value.slopes[0, : len(radii)]
    moving = np.arange(len(radii))[:, None] < states
    return (slopes.radius + 0.5 * moving * abs(slopes.middle)) * radii


def holds_throughout(test: Test, tree: str, axes: int) -> bool:
    return all(test(*batch)[0].all() for batch in leaves(tree, axes))
