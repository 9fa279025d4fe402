"""For pictures: a band that holds every trajectory from the required starts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from roa_cli.search.splitting import GIVE_UP, CellTree
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.cell_trees import Cells
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.checker import CheckCache
from roa_cli.trusted.conditions.integrator import ValidatedIntegrator
from roa_cli.trusted.conditions.loops import as_followed, loop_of
from roa_cli.trusted.model.graph import Node
from roa_cli.trusted.rules.reach import hull, no_ranges
from roa_cli.trusted.rules.requirements.followed_starts import starts_reach
from roa_cli.trusted.rules.requirements.targets import Targets, constant_ranges
from roa_cli.trusted.statement import Statement
from roa_cli.trusted.taylor.flowpipe import ON_TIME

_MORE_CELLS, _AT_ONCE = 1000, 512
_MOST_WORK = 30.0  # nominal seconds


def proved_band(
    statement: Statement, signals: Sequence[Node], until: float, windows: int
) -> tuple[Array, Array] | None:
    """The ends of some windows of time, and the least and the most of each signal in each, as
    (windows, 2, signals). Times count a sampled loop's periods. The proof's own cells are followed
    on past their targets. None if there are none, or if that takes too many more. Raises
    TooCostlyError if it would take long.
    """
    covers, model = statement.certificate.covers, statement.problem.reduction.model
    if len(covers) != 1 or not covers[0].is_whole:
        return None
    cover, targets = covers[0], Targets.of_each(statement, covers)[0]
    reach, given = starts_reach(statement.problem, cover, targets, (), CheckCache()), cover.stepping
    model, ranges = replace(model, angles=()), constant_ranges(targets.system)
    loop = loop_of(
        model, given.metric, ranges, reach.constants, (), signals, elimination=given.elimination
    )
    own = ValidatedIntegrator(loop, given.metric, cover.cube, cover.wide, (), len(cover.slabs))
    length = math.ceil(until / windows) if as_followed(model).discrete else until / windows
    windows = math.ceil(until / length - 1e-9)
    band = no_ranges(len(signals), windows)

    def test(cells: Cells, _: Array) -> tuple[Array, Array]:
        rows, axes = np.flatnonzero(reach.may_hold_starts(cells)), np.full(len(cells), GIVE_UP)
        sets, passed = reach.sets(cells[rows]), np.ones(len(cells), bool)
        seen = no_ranges(len(signals), len(cells), windows)
        for k in range(windows):
            if not len(rows):
                break
            now = given if k * length >= given.calm else replace(given, growth=math.inf)
            found = own.follow(sets, own.as_given(now, length, k * length))
            lasted, seen[rows, k] = found.outcomes == ON_TIME, found.ranges
            passed[rows], axes[rows] = (
                lasted,
                found.scores.argmax(axis=1) if own.variables else GIVE_UP,
            )
            sets, rows = found.sets.chosen(lasted), rows[lasted]
        band[:] = hull([band, *seen[passed]])
        return passed, axes

    tree = CellTree(reach.cube, cover.tree)
    most = 2 * (tree.count + _MORE_CELLS)
    with work.limited(_MOST_WORK):
        tree.grow(test, _AT_ONCE, lambda: tree.count < most and not len(tree.given_up))
    return (length * np.arange(windows + 1), band) if tree.is_whole else None
