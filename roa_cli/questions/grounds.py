"""What a question's flowpipes arrive in: a cheap core first, and wider targets only if needed."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.errors import NotProvedError
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import EFFORTS, MOST_STATES_WHOLE, Effort, by_states
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search.cores.choice import holds_a_state
from roa_cli.search.cores.contraction_search import find_contraction_region
from roa_cli.search.cores.metrics import AtRest, balanced_sizes
from roa_cli.search.cores.returning_search import ReturningSearch, short
from roa_cli.search.methods import Methods, is_fixed
from roa_cli.simulation.reference import time_constants
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.certificate import MOST_STEPS, Core, Stepping
from roa_cli.trusted.checker import CheckCache
from roa_cli.trusted.conditions.loops import as_followed, unit_of_time
from roa_cli.trusted.conditions.taped import MOST_STATES
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.rules.requirements.followed_starts import keeps_settles
from roa_cli.trusted.rules.requirements.targets import Targets
from roa_cli.trusted.statement import Statement

_CORE_SHARE = 0.5  # of the effort's limit
# By the degree of a fitted target: its share of that limit, and the most states in which it pays.
_FITS = {2: (0.05, MOST_STATES), 4: (0.15, 5)}
_LEAST_FOR_A_CORE, _LEAST_FOR_A_FIT = 10.0, 4.0  # nominal seconds
_FEWEST_FOR_ENERGY, _MOST_WIDENED = 5, 32  # states
_TIME_CONSTANTS, _SPARE_STEPS = 40, 6000  # for which a cell may be followed; and further steps
_STEPS_A_TIME_CONSTANT = 6
_HURRY = (0.375, 0.25, 0.1875, 0.125, 0.125, 0.125, 0.09375, 0.0625)  # by the number of variables
_CALM = 1.0  # time constants
_AROUND_THE_CORE = 4.0  # the metric is at least so many times the core
_HORIZON_RATE, _HORIZON_STEPS = 2.0, 40_000  # the first, over the horizon, stands for a decay rate


@dataclass(frozen=True)
class Ground:
    """A statement whose cores and pieces are proved, and those of them to arrive in."""

    analysis: Analysis
    statement: Statement
    cache: CheckCache

    def asking(self, problem: Problem, analysis: Analysis) -> "Ground":
        """For a problem with the same system, and other requirements."""
        return Ground(analysis, replace(self.statement, problem=problem), self.cache)

    def targets(self, keeping_settles: bool = False) -> list[Targets] | None:
        """For each case. None if they must keep to `settles`, and some core does not."""
        certificate, model, found = self.statement.certificate, self.analysis.system.model, []
        for k, case in enumerate(certificate.cases or [None]):
            shown = case.shown or range(len(case.pieces)) if case else ()
            own = Targets(self.statement, k, tuple(shown), certificate.ellipsoid is not None)
            if keeping_settles:
                own = replace(own, leads_to=(), into_ellipsoid=False)
                if not keeps_settles(model, own.ranges(self.cache)):
                    return None
            found.append(own)
        return found

    def stepping(self, points: Array, variables: int) -> Stepping:
        """For flowpipes from these offsets. Shorter steps let cells be wider, which pays the more,
        the more variables they have.
        """
        hurry = by_states(_HURRY, max(variables + len(self.analysis.system.model.constants), 1))
        return replace(self._stepping(points), hurry=hurry)

    def _stepping(self, points: Array) -> Stepping:
        analysis, problem = self.analysis, self.analysis.problem
        model, nowhere = as_followed(analysis.system.model), np.zeros(analysis.states)
        legs = model.sampling.legs if model.sampling else model.discrete
        if problem.until is not None:
            length = to_float(bounds_of(problem.until)[1] / bounds_of(unit_of_time(model))[0])
            metric = analysis.frame(
                Ellipsoid(nowhere, np.diag(2 * balanced_sizes(analysis, points)))
            )
            steps = min(_HORIZON_STEPS + int(4 * legs * length), MOST_STEPS)
            longest = short(length / 64) if analysis.system.model.disturbances else np.inf
            return Stepping(
                metric,
                short(min(_HORIZON_RATE / length, 1 if legs else np.inf)),
                steps,
                longest=longest,
            )
        rest, cases = AtRest(analysis), self.statement.certificate.cases
        own = getattr(cases[0].core.proof, "stepping", None) if cases else None
        if rest.decay_rate > 0:
            shape, rate = Ellipsoid(nowhere, rest.kept_axes(rest.nominal)), rest.decay_rate
        else:  # a flat equilibrium, or one on a jump
            shape = Ellipsoid(nowhere, np.diag(analysis.scales.working))
            rate = 1 / time_constants(analysis.flow, analysis.extremes, shape.scaled(0.1))[1]
        size = float(np.median(shape.radii(points)))
        for part in self.statement.region.of_cases.parts() if analysis.is_moving else ():
            size = max(size, _AROUND_THE_CORE * float(shape.radii(part.frame.matrix).max()))
            break
        longest = (
            own.longest if own else short(min(rest.longest_step, 1 / rate / _STEPS_A_TIME_CONSTANT))
        )
        steps = _SPARE_STEPS + int(_TIME_CONSTANTS / rate * max(2 * legs, 1 / longest))
        return Stepping(
            analysis.frame(shape.scaled(size or 1.0)),
            short(rate),
            min(steps, MOST_STEPS),
            own.growth if own else np.inf,
            longest,
            own.elimination if own else 0,
            calm=0.0
            if not own or own.growth == np.inf
            else math.ceil(_CALM / rate)
            if legs
            else short(_CALM / rate),
        )


class Grounds:
    """Each is wider than the last. They are made only when they are asked for."""

    def __init__(self, methods: Methods, effort: str, monitor: RunMonitor) -> None:
        self.methods, self._analysis, self._monitor = methods, methods.analysis, monitor
        self._effort: Effort = EFFORTS[effort]
        self.limit = self._effort.for_a_question(methods.analysis.states)

    def current(self) -> Ground:
        return Ground(self._analysis, self.methods.statement(), self.methods.check_cache)

    @property
    def is_for_cells(self) -> bool:
        """If not, the problem asks for a region of some kind, or is too large for cells."""
        analysis, method = self._analysis, self._analysis.problem.method
        return not (is_fixed(method) or analysis.system.boundaries or analysis.states > MOST_STATES)

    @property
    def has_only_one(self) -> bool:
        """No wider target is known for a problem in time, nor quickly found for a large one."""
        analysis = self._analysis
        has_cells = self.is_for_cells and self.methods.cases is not None
        return analysis.problem.is_timed or (has_cells and analysis.states > _MOST_WIDENED)

    def each(self, points: Array, with_regions: Callable[[], bool]) -> Iterator[Ground]:
        """For flowpipes from about these offsets. Raises NotProvedError if there is none."""
        analysis, methods = self._analysis, self.methods
        if analysis.problem.until is not None:
            yield self.current()
            return
        if self.is_for_cells and self._has_started():
            yield self.current()
            if self.has_only_one or not (methods.cases and methods.cases.has_states):
                return
            yield from self._widened(points)
            if not with_regions() or analysis.system.model.sampling:
                return
        methods.search()
        yield self.current()

    def within(self, peaks: Array, budget: Budget) -> "Grounds | None":
        """With only a core, whose own trajectories keep within these peaks."""
        keeps = "within" in self._analysis.problem.times
        if (core := ReturningSearch(self._analysis, keeps, peaks).core(budget)) is None:
            return None
        if (
            self.methods.cases
            and self.methods.cases.has_states
            and not holds_a_state(self._analysis, core)
        ):
            return None
        other = copy(self)
        other.methods = self.methods.with_only(core)
        return other

    def _has_started(self) -> bool:
        analysis, monitor = self._analysis, self._monitor
        monitor.announce("proving the core")
        with monitor.stage("core"):
            core = self._cheap_core()
        if core is None and analysis.problem.is_timed:
            raise NotProvedError(
                "no set was proved to return after whole periods, though the motion is stable in "
                "simulation. Try --effort high, narrower ranges, or 'until' in place of 'period'."
            )
        if core is None and analysis.states > MOST_STATES_WHOLE:
            return False
        self.methods.start_from(core)
        return True

    def _cheap_core(self) -> Core | None:
        analysis, seconds = self._analysis, max(_CORE_SHARE * self.limit, _LEAST_FOR_A_CORE)
        for keeps in (True, False)["within" not in analysis.problem.times :]:
            if core := ReturningSearch(analysis, keeps).core(self._monitor.budget.child(seconds)):
                return core
        if analysis.problem.is_timed or analysis.is_moving:
            return None
        return find_contraction_region(analysis)

    def _widened(self, points: Array) -> Iterator[Ground]:
        analysis, methods, system = self._analysis, self.methods, self._analysis.system
        if system.is_expanded and not analysis.is_moving and analysis.states >= _FEWEST_FOR_ENERGY:
            with suppress(NotProvedError):
                methods.prove_ellipsoid()
            if methods.certificate.ellipsoid:
                yield self.current()
        for degree, (share, most_states) in _FITS.items():
            before = methods.certificate
            for each in methods.cases.region_searches if methods.cases else ():
                if analysis.states <= most_states:
                    budget = self._monitor.budget.child(max(share * self.limit, _LEAST_FOR_A_FIT))
                    each.fit_target(points, degree, self._effort, budget)
            if methods.certificate != before:
                yield self.current()
