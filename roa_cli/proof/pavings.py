"""The rule for a paving: boxes of starts of a map, each followed into what is already proved."""

from collections.abc import Sequence
from dataclasses import replace
from operator import methodcaller

import numpy as np

from roa_cli.algebra import work
from roa_cli.algebra.floats import Intervals, total
from roa_cli.algebra.grid import Grid, boxes_of
from roa_cli.algebra.polynomial import Array
from roa_cli.algebra.trees import BATCH
from roa_cli.conditions.boxes import OnBoxes, require_edges_kept
from roa_cli.errors import require
from roa_cli.model.system import System
from roa_cli.proof.certificate import Paving
from roa_cli.proof.parts import Part, surely_within

_MOST_GENERATORS = 32  # past this, the oldest errors are put into the newest box
_GENERATOR_PRICE = 4e-8  # nominal seconds, for each entry
_LOST = 4.0  # in z: a set this wide will not arrive


@np.errstate(all="ignore")
def arrivals(
    field: OnBoxes, centres: Array, radii: Array, proved: Sequence[Part], paved: Grid, most: int
) -> Array:
    """For each box, the step by which all its states are in a proved set; -1 if none up to `most`.

    The states lie in a zonotope, c + G s for |s_j| <= 1. On its hull, the next state is that of c
    plus some slopes J times the offset. So it lies in the zonotope with the middles of those, and a
    box for their radii and for what the perturbations do. Each hull on the way keeps the
    constraints, and every formula has a value on it.
    """
    n, others, edged = field.states, field.axes - field.states, bool(field.system.edges)
    found, rows, one = (
        np.full(centres.shape[1], -1),
        np.arange(centres.shape[1]),
        np.eye(n)[..., None],
    )
    generators = one * radii  # (states, generators, boxes)
    for step in range(most + 1):
        work.spend(_GENERATOR_PRICE * n * generators.size)
        hull = Intervals(centres, total(abs(generators), 1) if step else radii)
        middle, reach = (
            np.pad(centres, ((0, others), (0, 0))),
            np.pad(hull.radius, ((0, others), (0, 0)), constant_values=1),
        )
        there = field(middle, reach)
        states = field.placed(middle, reach)[:n]
        assert states.slopes is not None
        spanned = states.slopes[:, :n, 0] @ Intervals.exactly(generators.reshape(n, -1))
        states = replace(states, slopes=spanned.mapped(methodcaller("reshape", generators.shape)))
        arrived = there.beyond | surely_within(proved, states, np.ones(generators.shape[1:]))
        arrived |= paved.holds(hull.low, hull.high)[0]
        found[rows[arrived]] = step
        going = ~arrived & there.safe & there.walled & (hull.radius < _LOST).all(axis=0)
        if edged:  # which are proved to hold only within the frame
            going &= (hull**2).sum(0).high < 1
        if not going.any():
            break
        assert there.velocity.slopes is not None
        rows, slopes = rows[going], there.velocity.slopes[..., going]
        moved = (slopes[:, :n, None] + Intervals.exactly(one[:, :, None])) * Intervals.exactly(
            generators[None, ..., going]
        )
        moved, pushed = moved.sum(1), slopes[:, n:]
        centre = there.velocity.centre[:, going] + centres[:, going]
        errors = np.hstack([moved.radius, pushed.radius, centre.radius[:, None]])
        centres, generators = centre.middle, np.hstack([moved.middle, pushed.middle])
        if generators.shape[1] > _MOST_GENERATORS:
            oldest = slice(n, n + generators.shape[1] - _MOST_GENERATORS)
            errors = np.hstack([errors, abs(generators[:, oldest])])
            generators = np.delete(generators, oldest, 1)
        generators = np.hstack([generators, one * total(errors, 1)])
    return found


def check_paving(system: System, paving: Paving, proved: Sequence[Part]) -> None:
    """Each box arrives in a proved set, or in the boxes of earlier layers, so there is no
    circle.
    """
    require(system.discrete, "a paving proves a piece of a map, and this is a flow")
    require_edges_kept(system, paving.frame)
    field = OnBoxes(system, paving.frame)
    paved = Grid(np.zeros((1 << paving.depth,) * field.states, bool))
    for number, layer in enumerate(paving.layers, 1):
        for start in range(0, len(layer.boxes), 2 * BATCH):
            boxes = boxes_of(layer.level, layer.boxes[start : start + 2 * BATCH], field.states)
            require(
                bool((arrivals(field, *boxes, proved, paved, layer.steps) >= 0).all()),
                f"a box of layer {number} is not proved to reach a proved set",
            )
        paved = paved.adding(layer.level, layer.boxes)
