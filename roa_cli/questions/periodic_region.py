"""The region at t = 0 of a system with a period: cells followed into a set that returns."""

from dataclasses import replace

import numpy as np

from roa_cli.compiled.stepping import RECOVERED
from roa_cli.questions.covering import Coverer
from roa_cli.questions.grounds import Grounds
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search.methods import Methods
from roa_cli.search.splitting import GIVE_UP
from roa_cli.simulation.falsifier import Falsifier
from roa_cli.trusted.arithmetic.box_unions import CUBE
from roa_cli.trusted.arithmetic.cell_trees import Cells
from roa_cli.trusted.arithmetic.polynomial import Array, rounded, to_float
from roa_cli.trusted.certificate import FlowpipeCover
from roa_cli.trusted.conditions.taped import MOST_VARIABLES
from roa_cli.trusted.rules.pieces import Premises
from roa_cli.trusted.rules.pieces.followed_cells import FollowedCells, reach_of
from roa_cli.trusted.rules.requirements.targets import cube_around

_POINTS, _ROUNDS, _WIDEN = 600, 12, 0.4  # in which a box grows around the starts that recover
_FARTHEST = 30.0  # natural sizes: an unbounded region is cut off there
_PROBES = 6  # simulated points of each cell
_HOPELESS = 1 / 16  # a cell of this radius is given up if none of those recovers
_FINEST, _SHARE = 1 / 256, 0.25  # the least radius of a cell; and the share of the effort's limit


def grow_periodic_region(methods: Methods, effort: str, monitor: RunMonitor) -> None:
    """Raises NotProvedError if no set is proved to return."""
    analysis, grounds = methods.analysis, Grounds(methods, effort, monitor)
    ground, n = next(grounds.each(np.zeros((analysis.states, 1)), lambda: False)), analysis.states
    if n + len(analysis.system.model.constants) > MOST_VARIABLES or methods.cases is None:
        return
    falsifier, random, search = (
        Falsifier(analysis),
        np.random.default_rng(0),
        methods.cases.region_searches[0],
    )

    def recover(points: Array) -> Array:
        return np.asarray(
            falsifier.run(falsifier.uncertainty.drawn(points.T)).outcomes == RECOVERED
        )

    monitor.announce("simulating to find the region")
    sizes = analysis.scales.working[:, None]
    found = search.target.ellipsoid.place(np.hstack([np.eye(n), -np.eye(n)]))
    for _ in range(_ROUNDS):
        low, high = found.min(axis=1, keepdims=True), found.max(axis=1, keepdims=True)
        points = low + (high - low) * random.uniform(-_WIDEN, 1 + _WIDEN, (n, _POINTS))
        points = points.clip(-_FARTHEST * sizes, _FARTHEST * sizes)
        found = np.hstack([found, points[:, recover(points)]])
    low, high, origin = found.min(axis=1), found.max(axis=1), analysis.equilibrium.point
    sides = zip(origin, low - 0.03 * (high - low), high + 0.03 * (high - low), strict=True)
    box = [(c + rounded(a, b - a, 8), c + rounded(b, b - a, 8)) for c, a, b in sides]
    cube = cube_around(box, [b - a for a, b in box])[0]
    piece = FollowedCells(FlowpipeCover(cube, n, (), ".", ground.stepping(found, n)), False)
    given = Premises(analysis.system, analysis.equilibrium, search.core, [], ground.cache.memo)
    reach = reach_of(piece, given)
    coverer = Coverer(reach, np.eye(reach.cube.variables))

    def test(cells: Cells, nodes: Array) -> tuple[Array, Array]:
        """Only a cell whose simulated points all recover is followed."""
        ways = random.choice([-1.0, 1.0], (n, _PROBES, len(cells)))
        z = (cells.centres[:n, None] + ways * cells.radii[:n, None]).reshape(n, -1)
        points = cube.offset(origin)[:, None] + to_float(CUBE) * cube.matrix @ z
        recovered, radii = recover(points).reshape(_PROBES, -1), cells.radii[:n].max(axis=0)
        passed, axes = np.zeros(len(cells), bool), cells.radii[:n].argmax(axis=0)
        rows = np.flatnonzero(recovered.all(axis=0))
        passed[rows], axes[rows] = coverer.test(cells[rows], nodes[rows])
        axes[(radii <= _FINEST) | (~recovered.any(axis=0) & (radii <= _HOPELESS))] = GIVE_UP
        monitor.announce(f"following {coverer.tree.count // 2 + 1} cells")
        return passed, axes

    def largest_first(cells: Cells) -> Array:
        return -np.log(cells.radii).sum(axis=0)

    try:
        with monitor.stage("following"), monitor.budget.child(_SHARE * grounds.limit).enforced():
            coverer.tree.grow(test, 512, rank=largest_first)
    finally:  # the cells that have passed are not followed again
        if coverer.tree.passed.any():
            piece = replace(piece, cover=coverer.cover)
            checked = ground.cache.piece(
                analysis.system, analysis.equilibrium, search.core, piece, []
            )
            search.given = {checked: {"proposer": "cells"}}
