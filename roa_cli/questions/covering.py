"""Searching for the trees of boxes that prove a fault cleared, or a deadline kept."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis, examine
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.errors import InputError, NotProvedError
from roa_cli.runtime.budget import Budget, checkpoint
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.sdp.solvers import STRUCTURED
from roa_cli.search.cases import Cases
from roa_cli.search.cores.contraction_search import find_contraction_region
from roa_cli.search.paving.paver import most_steps
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.search.sos.zubov.prover import Prover
from roa_cli.simulation.faults import FaultSimulation
from roa_cli.simulation.reference import time_constants
from roa_cli.trusted.arithmetic import box_trees
from roa_cli.trusted.arithmetic.polynomial import Array, exact, rounded
from roa_cli.trusted.certificate import MOST_STEPS, Case, Clearing, Deadline, FlowpipeCover
from roa_cli.trusted.checker import CheckCache
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules.cores import core_part
from roa_cli.trusted.rules.requirements.flowpipe_covers import (
    DeadlineProblem,
    FaultProblem,
    ReachProblem,
    before_the_fault,
    settling,
    targets_of,
)
from roa_cli.trusted.statement import Statement
from roa_cli.trusted.taylor.flowpipe import ARRIVED

_AT_ONCE = 16, 256  # boxes: of a fault's durations, and of starts
_SMALLEST = 2.0**-13  # radius: a box that fails at this size is given up
_MORE_STEPS = 4  # times those of a paving's box, as these have no other boxes to arrive in
_MOST_TRACED = 4096  # steps of the faulted path
_CORE_SECONDS = 4.0  # nominal


class _Tree:
    """Boxes that fail are halved, and those with the least `rank` are tried first."""

    def __init__(
        self, reach: ReachProblem, steps: int, rank: Callable[[Array, Array], Array]
    ) -> None:
        self._reach, self._steps, self._rank = reach, steps, rank
        self._axes, self._children, self._taken = [0], [0], 1
        self._nodes = np.zeros(1, int)
        self._centres, self._radii = np.zeros((reach.variables, 1)), np.ones((reach.variables, 1))
        self._given_up = math.inf  # the least rank of such a box

    @property
    def proved_below(self) -> float:
        """The least rank of a box that is not proved."""
        return min(self._rank(self._centres, self._radii).min(initial=math.inf), self._given_up)

    def grow(self, budget: Budget, at_once: int, report: Callable[[], None]) -> None:
        with budget.enforced():
            while self._step(at_once):
                report()

    def _step(self, at_once: int) -> bool:
        ranks = self._rank(self._centres, self._radii)
        chosen = np.argsort(ranks, kind="stable")[:at_once]
        if not len(chosen := chosen[ranks[chosen] < self._given_up]):
            return False
        rows = chosen[self._reach.matter(self._centres[:, chosen], self._radii[:, chosen])]
        failed, scores = rows, np.zeros((self._reach.variables, 0))
        if len(rows):
            found = self._reach.follow(self._centres[:, rows], self._radii[:, rows], self._steps)
            arrived = found.outcomes == ARRIVED
            self._taken = int(found.steps[arrived].max(initial=self._taken))
            failed, scores = rows[~arrived], np.nan_to_num(found.scores[~arrived].T)
        is_small = self._radii[:, failed].min(axis=0, initial=1) <= _SMALLEST
        is_small |= not self._reach.variables
        self._given_up = float(ranks[failed[is_small]].min(initial=self._given_up))
        left = np.setdiff1d(np.arange(len(ranks)), chosen)
        parts = [(self._nodes[left], self._centres[:, left], self._radii[:, left])]
        if len(failed := failed[~is_small]):
            radii = self._radii[:, failed]
            axes = box_trees.axes_to_halve(scores[:, ~is_small], radii)
            lower = len(self._axes) + 2 * np.arange(len(failed))
            for node, axis, child in zip(self._nodes[failed], axes, lower, strict=True):
                self._axes[node], self._children[node] = int(axis), int(child)
            self._axes += [0] * 2 * len(failed)
            self._children += [0] * 2 * len(failed)
            halves = box_trees.halves(self._centres[:, failed], radii, axes)
            parts.append((np.append(lower, lower + 1), *halves))
        self._nodes, self._centres, self._radii = map(np.hstack, zip(*parts, strict=True))
        return True

    def cover(self, metric: Frame, decay_rate: fmpq) -> FlowpipeCover:
        text = box_trees.written(np.array(self._axes), np.array(self._children))[0]
        return FlowpipeCover(
            text, metric, decay_rate, min(math.ceil(1.25 * self._taken) + 8, MOST_STEPS)
        )


def guides(analysis: Analysis, parts: Sequence[Part], points: Array) -> tuple[Frame, fmpq, int]:
    """A metric that the linearisation keeps, about as large as these offsets; the decay rate; and
    the steps that a box may take.
    """
    sets = [each for each in parts if each.grid is None and not each.rows]
    round_ones = [each for each in sets if not each.slacks or each.slacks[-1].total_degree() == 2]
    frame = (round_ones or sets[:1])[-1].frame
    shape = Ellipsoid(frame.offset(analysis.equilibrium.point), frame.matrix)
    small = shape.scaled(min(1e-2 * (analysis.scales.working / shape.reach).min(), 1))
    decay_rate = 1 / time_constants(analysis.flow, analysis.extremes, small)[1]
    metric = analysis.frame(shape.scaled(max(float(np.median(shape.radii(points))), 1)))
    return (
        metric,
        rounded(decay_rate, bits=8),
        min(_MORE_STEPS * most_steps(analysis.system, decay_rate), MOST_STEPS),
    )


def prove_clearing(
    statement: Statement,
    analysis: Analysis,
    simulation: FaultSimulation,
    span: fmpq,
    budget: Budget,
    report: Callable[[fmpq], None],
) -> tuple[Clearing, fmpq]:
    """A proof, and the duration up to which it holds, which is at most `span`."""
    targets, covers, proved = targets_of(statement), [], span
    start = before_the_fault(statement, Clearing(simulation.before, span, ()))
    run = simulation.faulted(np.zeros(1, int), np.array([float(span)]), traced=_MOST_TRACED)
    path = np.vstack([run.path(0)[:, 1 : 1 + analysis.states], run.ends]).T
    for k, target in enumerate(targets):
        if not target[1]:
            raise NotProvedError("a fault cannot be followed into a product of groups' regions")
        metric, decay_rate, steps = guides(analysis, target[1], path)
        reach = FaultProblem(statement.problem, start, span, target, metric, decay_rate)
        reach.needed = proved
        tree = _Tree(reach, steps, reach.shortest)

        def share(tree: _Tree = tree) -> fmpq:
            return exact(min(tree.proved_below, 1.0))

        tree.grow(
            budget.child(budget.left / (len(targets) - k)),
            _AT_ONCE[0],
            lambda: report(share() * span),
        )
        covers.append(tree.cover(metric, decay_rate))
        proved = min(proved, share() * span)
    return Clearing(simulation.before, span, tuple(covers)), proved


def _settling_cores(statement: Statement, monitor: RunMonitor) -> list[tuple[Analysis, Case]]:
    """None at all if the equilibrium is not strictly within `settles`."""
    with suppress(InputError, NotProvedError):
        analysis = examine(settling(statement.problem))
        if analysis.system.boundaries:
            return []
        if core := find_contraction_region(analysis):
            return [(analysis, Case(core, ()))]
        prover = Prover(STRUCTURED, MarginSolver(monitor, _CORE_SECONDS), CheckCache())
        region_searches = Cases(analysis, prover, _CORE_SECONDS).region_searches
        return [(each.analysis, each.case()) for each in region_searches if each.core.proof]
    return []


def prove_deadline(
    statement: Statement, points: Array, budget: Budget, monitor: RunMonitor
) -> Deadline | None:
    """For a statement whose required starts are proved. `points` are some of those."""
    assert statement.certificate.starts is not None
    cores, covers, box = _settling_cores(statement, monitor), [], statement.certificate.starts.box
    for k, (analysis, case) in enumerate(cores):
        parts = list(filter(None, [core_part(analysis.system, analysis.equilibrium, case.core)]))
        metric, decay_rate, steps = guides(analysis, parts, points)
        reach = DeadlineProblem(
            statement.problem, box, (dict(case.ranges), parts), metric, decay_rate
        )
        tree = _Tree(reach, steps, lambda centres, _: np.zeros(centres.shape[1]))
        tree.grow(budget.child(budget.left / (len(cores) - k) ** 0.5), _AT_ONCE[1], checkpoint)
        if tree.proved_below < math.inf:
            return None
        covers.append(tree.cover(metric, decay_rate))
    return Deadline(tuple(case for _, case in cores), tuple(covers)) if cores else None
