"""The rule for a paving: a tree of boxes of starts, each followed into what is already proved.

Validated steps (`trusted/taylor/step.py`) hold every trajectory from a box at every time, and show
that it keeps the constraints and that each formula has a value. At the end of some step the whole
set lies in the core, in an earlier piece, or in the boxes of lower layers. So there is no circle,
and every start of the box is proved too.

The tree may also halve the range of an uncertain parameter. A box of states then counts, as part of
the region and as a place to arrive, only if every leaf below it is proved.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.box_trees import MOST_BOXES, Nodes, halves, nodes_of
from roa_cli.trusted.arithmetic.box_unions import CUBE, NEVER, OPEN, WHOLE, Tree
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.certificate import MOST_STEPS
from roa_cli.trusted.conditions.branch import require_boundaries_invariant
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part, part_of
from roa_cli.trusted.rules.pieces import Premises

SERVES_SAMPLED_LOOPS, FINDS_ITS_LEVEL = True, False

MOST_LAYERS = 1 << 20
_AT_ONCE = 2048
_STEPS_A_BOX = 8  # that count as one box, towards the work that a check may take
_MOST_HALVINGS = 2  # of a leaf that fails, in case a later release takes other steps


@dataclass(frozen=True)
class Paving:
    rule: ClassVar[str] = "paving"
    frame: Frame
    wide: int  # the axes of the frame that the tree may halve; its later axes are the constants
    tree: str
    layers: tuple[int, ...]  # of each leaf, in the tree's order; 0 for one that is not proved
    metric: Frame  # in which remainders are measured
    decay_rate: fmpq  # the slowest rate that matters, which guides the steps' lengths
    steps: int  # that any one box may take
    leads_to: tuple[int, ...] = ()

    @property
    def boxes(self) -> int:
        return len(self.layers) - self.layers.count(0)


def decode(node: Entry, states: Sequence[str]) -> Paving:
    n, layers = len(states), node["layers"].integers(MOST_BOXES)
    if not all(0 <= each <= MOST_LAYERS for each in layers):
        raise node["layers"].error(f"whole numbers from 0 to {MOST_LAYERS}")
    return Paving(
        fields.frame(node["frame"], n),
        node["wide"].whole(0, n),
        node["tree"].text(MOST_BOXES),
        layers,
        fields.frame(node["metric"], n),
        node["pace"].rational(),
        node["steps"].whole(1, MOST_STEPS),
    )


def encode(paving: Paving, states: Sequence[str]) -> dict[str, Any]:
    return {
        "wide": paving.wide,
        "metric": fields.written_frame(paving.metric),
        "pace": str(paving.decay_rate),
        "steps": paving.steps,
        "tree": paving.tree,
        "layers": fields.spaced(paving.layers),
    }


def size(paving: Paving) -> tuple[int, int]:
    return 0, len(paving.tree) + paving.boxes * (paving.steps // _STEPS_A_BOX)


def layered(system: System, paving: Paving) -> tuple[Nodes, Array]:
    """The tree's nodes, and the highest layer below each."""
    nodes = nodes_of(paving.tree, paving.wide + len(system.uncertain & {*system.perturbations}))
    leaves = nodes.axes < 0
    require(int(leaves.sum()) == len(paving.layers), "it needs a layer for each of its boxes")
    layers = np.zeros(len(leaves), np.int32)
    layers[nodes.in_text[leaves[nodes.in_text]]] = np.where(
        np.array(paving.layers) > 0, paving.layers, NEVER
    )
    for level in reversed(nodes.levels):
        inner = level.start + np.flatnonzero(~leaves[level])
        layers[inner] = np.maximum(layers[nodes.children[inner]], layers[nodes.children[inner] + 1])
    return nodes, layers


def part(system: System, equilibrium: EquilibriumEnclosure, paving: Paving) -> Part:
    nodes, layers = layered(system, paving)
    is_cut, half = (nodes.axes >= 0) & (nodes.axes < paving.wide), to_float(CUBE)
    axes = np.where(layers < NEVER, WHOLE, np.where(is_cut, nodes.axes, OPEN))
    cells = Tree.merged(half, axes, half * nodes.middles, nodes.children)
    return part_of(system, equilibrium.point, paving.frame, (), cells)


def check(paving: Paving, given: Premises) -> None:
    from roa_cli.trusted.conditions.integrator import ValidatedIntegrator
    from roa_cli.trusted.conditions.loops import loop_of_system
    from roa_cli.trusted.taylor.flowpipe import ARRIVED

    system = given.system
    require(1e-100 < to_float(paving.decay_rate) < 1e100, "its decay rate is not positive")
    require_boundaries_invariant(system, paving.frame)
    nodes, layers = layered(system, paving)
    loop = loop_of_system(system, paving.metric, paving.frame)
    integrator = ValidatedIntegrator(loop, paving.metric, paving.frame, paving.wide, given.proved)
    options = integrator.options(to_float(paving.decay_rate), paving.steps)
    target = integrator.target(nodes.axes, nodes.children, layers)
    own = layers[nodes.axes < 0]
    for start in range(0, len(proved := np.flatnonzero(own < NEVER)), _AT_ONCE):
        rows = proved[start : start + _AT_ONCE]
        centres, radii, before = nodes.centres[:, rows], nodes.radii[:, rows], own[rows]
        for _ in range(_MOST_HALVINGS + 1):
            found = integrator.follow(integrator.sets(centres, radii), options, target, before)
            if not (failed := found.outcomes != ARRIVED).any() or not integrator.variables:
                break
            axes = found.scores[failed].argmax(axis=1)
            centres, radii = halves(centres[:, failed], radii[:, failed], axes)
            before = np.tile(before[failed], 2)
        require(not failed.any(), "one of its boxes is not proved to reach a proved set")
