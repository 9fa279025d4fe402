"""Formats 1 and 2 hold no evidence on some formulas that cancel or that nothing uses."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from roa_cli.algebra import work
from roa_cli.algebra.expansions import OnCube
from roa_cli.algebra.inequality import ball
from roa_cli.algebra.trees import BATCH, SMALLEST, halves
from roa_cli.conditions.boxes import OnBoxes
from roa_cli.conditions.frame import Frame
from roa_cli.errors import require
from roa_cli.model.graph import Node
from roa_cli.model.system import System
from roa_cli.proof.parts import Part


def require_defined(
    system: System, formulas: Iterable[Node], frame: Frame, part: Part | None
) -> None:
    """Each box of a subdivision of the frame misses the part, or the formulas have values on it."""
    n, graph = len(system.states), system.model.graph
    model = replace(
        system.model,
        dynamics=(graph.number(0),) * n,
        constraints=(),
        parts=(),
        definitions=tuple(formulas),
    )
    field = OnBoxes(replace(system, model=model, curved=()), frame)
    slacks = [OnCube(ball(n)), *part.on_cube] if part else []
    waiting = [(np.zeros((field.axes, 1)), np.ones((field.axes, 1)))]
    while waiting:
        centres, radii = waiting.pop()
        work.spend(1e-3)
        there = field(centres, radii)
        left = ~(there.safe | there.beyond)
        for slack in slacks:
            left &= ~(slack(centres[:n], radii[:n])[1].high[0] < 0)
        require(
            radii[:, left].min(initial=1) > SMALLEST, "a formula may have no value on its region"
        )
        centres, radii = halves(centres[:, left], radii[:, left], radii[:, left].argmax(axis=0))
        waiting += [
            (centres[:, k : k + BATCH], radii[:, k : k + BATCH])
            for k in range(0, len(radii.T), BATCH)
        ]
