"""The rule for a paving on a grid: boxes of starts of a map, each followed into a proved set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import ClassVar

import numpy as np

from roa_cli.errors import require
from roa_cli.trusted.archive import grid
from roa_cli.trusted.archive.grid import Grid, boxes_of
from roa_cli.trusted.archive.intervals.float_intervals import Intervals, total
from roa_cli.trusted.archive.intervals.interval_field import OnBoxes
from roa_cli.trusted.archive.within import surely_within
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.box_trees import BATCH, MOST_BOXES
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.conditions.branch import require_boundaries_invariant
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part, part_of
from roa_cli.trusted.rules.pieces import Premises

SERVES_SAMPLED_LOOPS, FINDS_ITS_LEVEL = False, False

_MOST_LAYERS, _MOST_STEPS = 1024, 4096
_MOST_GENERATORS = 32  # past this, the oldest errors are put into the newest box
_GENERATOR_PRICE = 4e-8  # nominal seconds, for each entry
_LOST = 4.0  # in z: a set this wide will not arrive


@dataclass(frozen=True)
class Layer:
    """Cells of the grid of 2^level a side, which reach a proved set within so many steps."""

    level: int
    steps: int
    boxes: tuple[int, ...]


@dataclass(frozen=True)
class GridPaving:
    """A union of boxes within the cube |z_i| <= 1/2, on grids of up to 2^depth a side."""

    rule: ClassVar[str] = "grid"
    frame: Frame
    depth: int
    layers: tuple[Layer, ...]
    leads_to: tuple[int, ...] = ()

    @property
    def boxes(self) -> int:
        return sum(len(each.boxes) for each in self.layers)


def decode(node: Entry, states: Sequence[str]) -> GridPaving:
    if (n := len(states)) > grid.MOST_STATES:
        raise node.error(f"a paving in no more than {grid.MOST_STATES} states")
    depth, layers = node["depth"].whole(1, grid.MOST_BITS // n), []
    for each in node["layers"].items(most=_MOST_LAYERS):
        level, boxes = each["level"].whole(0, depth), each["boxes"].integers(MOST_BOXES)
        if not all(0 <= k < 1 << level * n for k in boxes):
            raise each["boxes"].error("cells of its grid")
        layers.append(Layer(level, each["steps"].whole(0, _MOST_STEPS), boxes))
    return GridPaving(fields.frame(node["frame"], n), depth, tuple(layers))


def size(paving: GridPaving) -> tuple[int, int]:
    return 0, 8 * paving.boxes


def part(system: System, equilibrium: EquilibriumEnclosure, paving: GridPaving) -> Part:
    cells = Grid(np.zeros((1 << paving.depth,) * len(equilibrium.point), bool))
    for layer in paving.layers:
        cells = cells.adding(layer.level, list(layer.boxes))
    return part_of(system, equilibrium.point, paving.frame, (), cells)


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
    n, others, has_boundary = field.states, field.axes - field.states, bool(field.system.boundaries)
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
        if has_boundary:  # which are proved to hold only within the frame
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


def check(paving: GridPaving, given: Premises) -> None:
    """Each box arrives in a proved set, or in the boxes of earlier layers, so there is no
    circle.
    """
    system, proved = given.system, given.proved
    require(system.discrete, "a paving proves a piece of a map, and this is a flow")
    require_boundaries_invariant(system, paving.frame)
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
