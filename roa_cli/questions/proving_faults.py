"""Proving by cells that a fault is cleared, for as long a duration as the budget allows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from flint import fmpq

from roa_cli.errors import NotProvedError
from roa_cli.questions.climbing import Climb
from roa_cli.questions.covering import Coverer
from roa_cli.questions.grounds import Ground
from roa_cli.runtime.budget import Budget
from roa_cli.simulation.faults import FaultSimulation
from roa_cli.trusted.arithmetic.box_trees import FIRST_AXIS
from roa_cli.trusted.arithmetic.cell_trees import Cells
from roa_cli.trusted.arithmetic.polynomial import Array, exact
from roa_cli.trusted.certificate import Clearing, FlowpipeCover
from roa_cli.trusted.conditions.loops import unit_of_time
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.rules.requirements.cleared_faults import fault_reach, rest_of, shortest
from roa_cli.trusted.rules.requirements.targets import cube_around
from roa_cli.trusted.taylor.lanes import WIDTH

_AT_ONCE = 16  # cells, for each variable
_FIRST_CELLS = 16  # of the duration: fewer would leave the compiled code's lanes idle
_SHORTEST_CELL = 2.0**-14  # of the span: a cell that fails at this length is given up
_SWITCHED = 8.0  # a factor on the metric of a sampled loop
_MOST_TRACED = 4096  # steps of the faulted path


def faulted_path(simulation: FaultSimulation, duration: float) -> Array:
    """Offsets, as (states, points)."""
    run = simulation.faulted(np.zeros(1, int), np.array([duration]), traced=_MOST_TRACED)
    path = np.vstack([run.path(0)[:, 1 : 1 + run.ends.shape[1]], run.ends]).T
    return path[:, np.isfinite(path).all(axis=0)]


class FaultProver:
    def __init__(
        self, ground: Ground, simulation: FaultSimulation, report: Callable[[fmpq], None]
    ) -> None:
        """`report` is told of the duration that is proved so far."""
        self._ground, self._simulation, self._report = ground, simulation, report
        self.best: tuple[Clearing, fmpq] | None = None  # and the duration up to which it holds
        self._trees: dict[fmpq, tuple[Clearing, list[Coverer]]] = {}  # of a flow, by the span

    def _coverers(self, span: fmpq) -> tuple[Clearing, list[Coverer]]:
        ground, before, coverers = self._ground, self._simulation.before, []
        statement, path = ground.statement, faulted_path(self._simulation, float(span))
        if statement.problem.typed.sampling:  # the first and last periods go into the remainder
            periods = 2 * self._simulation.during.period
            path = _SWITCHED * faulted_path(self._simulation, float(span) + periods)
        proof, stepping = (
            Clearing(before.coordinates, span, (), before.is_moving),
            ground.stepping(path, 1),
        )
        if statement.problem.until:  # with nothing to damp them, small errors matter too
            stepping = replace(stepping, decay_rate=stepping.decay_rate / 16)
        sizes = stepping.metric.reach()
        rest = rest_of(statement, proof, sizes)
        # The box of an equilibrium that moves is small, and Newton's steps shrink it further.
        cube, wide = cube_around(rest.box, sizes)
        for targets in ground.targets() or ():
            if not (targets.parts or statement.problem.until):
                raise NotProvedError("a fault cannot be followed into a product of groups' regions")
            cover = FlowpipeCover(
                cube,
                0 if rest.maps else len(wide),
                (),
                ".",
                stepping,
                targets.leads_to,
                targets.into_ellipsoid,
            )
            reach = fault_reach(statement.problem, cover, targets, rest, span, ground.cache)
            cuts = (
                chr(FIRST_AXIS + reach.cube.variables - 1)
                * (_FIRST_CELLS - 1)
                * (not statement.problem.typed.discrete)
            )
            coverers.append(
                Coverer(reach, np.eye(reach.cube.variables), cuts + "." * (len(cuts) + 1))
            )
        return proof, coverers

    def prove(self, span: fmpq, budget: Budget, enough: float = 1.0) -> None:
        """For every duration up to the share `enough` of the span, or as far as it gets."""
        if not self._ground.statement.problem.typed.discrete:
            self._prove_flow(span, budget, enough)
            return
        unit = bounds_of(unit_of_time(self._ground.analysis.system.model))[0]

        def attempt(share: float, own: Budget) -> bool:
            steps = (exact(share) * span / unit + fmpq(1, 1000)).floor()
            length = span if share >= climb.top else unit * steps
            if self.best and length <= self.best[1]:
                return True
            proof, coverers = self._coverers(max(length, unit / 1024))
            for each in coverers:
                if not each.grow(own, lambda each=each: not len(each.tree.given_up)):  # type: ignore[misc]
                    return False
            self.best = replace(proof, covers=tuple(each.cover for each in coverers)), length
            self._report(length)
            return True

        climb = Climb(0.999, 0.002)
        if not climb.tried(attempt, climb.top, budget.child(budget.left / 2)):
            climb.start(attempt, budget)
            climb.go_on(attempt, budget)

    def _prove_flow(self, span: fmpq, budget: Budget, enough: float) -> None:
        """One tree serves all durations, and is grown from the shortest. A later call goes on."""
        if span not in self._trees:
            self._trees[span] = self._coverers(span)
        proof, coverers = self._trees[span]
        try:
            for k, each in enumerate(coverers):
                self._grow(each, span, budget.child(budget.left / (len(coverers) - k)), enough)
                enough = min(enough, _proved_share(each))
        finally:  # what is proved is kept, even if the time has run out
            if (proved := span * exact(min(map(_proved_share, coverers)))) > 0:
                self.best = replace(proof, covers=tuple(each.cover for each in coverers)), proved

    def _grow(self, coverer: Coverer, span: fmpq, budget: Budget, enough: float) -> None:
        reach, tree = coverer.reach, coverer.tree

        def end() -> float:
            stuck = tree.waiting[tree.waiting.radii[-1] < _SHORTEST_CELL / 2]
            return float(shortest(reach, tree.given_up + stuck).min(initial=enough))

        def rank(cells: Cells) -> Array:
            return np.where((shares := shortest(reach, cells)) < end(), shares, np.inf)

        def goes_on() -> bool:
            self._report(span * exact(share := _proved_share(coverer)))
            if share < (last := end()):
                _fill_the_lanes(coverer, last)
            return share < last

        coverer.grow(budget, goes_on, rank, _AT_ONCE * reach.cube.variables**2)


def _fill_the_lanes(coverer: Coverer, end: float) -> None:
    """The compiled code follows several cells in the time of one. So while lanes would stand idle,
    the cell with the longest faults is halved in time, as it is the likeliest to fail.
    """
    tree, in_time = coverer.tree, coverer.reach.cube.variables - 1
    while len(rows := np.flatnonzero(shortest(coverer.reach, tree.waiting) < end)) % WIDTH:
        latest = rows[tree.waiting.low[in_time, rows].argmax(keepdims=True)]
        if len(rows) > _AT_ONCE or tree.waiting.radii[in_time, latest[0]] < 2 * _SHORTEST_CELL:
            return
        tree.step(lambda *_: (np.zeros(1, bool), np.full(1, in_time)), latest)


def _proved_share(coverer: Coverer) -> float:
    """Of the span: the shortest duration of a cell that is not proved."""
    left = coverer.tree.waiting + coverer.tree.given_up
    return float(shortest(coverer.reach, left).min(initial=1.0))
