"""One case of a proof as it grows: a core, then its bounds, then pieces.

What is proved survives an interruption at any point.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.flow import Flow
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import FEW_STATES, Effort
from roa_cli.search import schedule
from roa_cli.search.certified_region import CertifiedRegion, in_order
from roa_cli.search.cores.choice import find_core
from roa_cli.search.cores.ellipsoid_shape import ROUGHLY, ShapeSearch
from roa_cli.search.cores.invariant_search import InvariantSetSearch
from roa_cli.search.paving.paving_proposers import Pavings
from roa_cli.search.sos.annular.annular_proposer import AnnularProposer
from roa_cli.search.sos.zubov.attempts import Trial
from roa_cli.search.sos.zubov.domains import paper_program
from roa_cli.search.sos.zubov.piece_program import Options
from roa_cli.search.sos.zubov.prover import Prover
from roa_cli.search.sos.zubov.zubov_proposer import ZubovProposer
from roa_cli.search.starts import Starts
from roa_cli.search.sublevel.sublevel_proposer import Sublevels
from roa_cli.search.switches import switched_on
from roa_cli.simulation.compiled_flow import quickest
from roa_cli.simulation.reference import (
    Reference,
    Target,
    ellipsoid_target,
    reference_for,
    target_for,
    time_constants,
)
from roa_cli.simulation.sample import RegionSample, sample_region
from roa_cli.trusted.arithmetic.polynomial import Array, Interval
from roa_cli.trusted.certificate import Case, Core, Verdict
from roa_cli.trusted.checker import Checked
from roa_cli.trusted.parts import Combination
from roa_cli.trusted.rules.cores import core_part, rests_on_boxes
from roa_cli.trusted.rules.cores.invariant_set import InvariantSet

_SURELY_ATTRACTED = 0.5  # of the radius on which sampled states move inwards


class RegionSearch:
    def __init__(
        self,
        analysis: Analysis,
        prover: Prover,
        ranges: dict[str, Interval] | None = None,
        core: Core | None = None,
    ) -> None:
        """Finds a core unless it is given one, or raises NotProvedError."""
        self.analysis, self.ranges, self._prover = analysis, ranges or {}, prover
        prover.monitor.announce("proving the core")
        with prover.monitor.stage("core"):
            self._accept(core or find_core(analysis, prover.margins))
        self.target = target_for(analysis.system, analysis.equilibrium, self.core, analysis.scales)
        self.certified: CertifiedRegion | None = None
        self.given: dict[Checked, dict[str, Any]] = {}  # pieces that no schedule chose
        self.steps: list[schedule.Step] = []
        self.was_growing = False  # when the budget ran out

    def _accept(self, core: Core) -> None:
        system, equilibrium = self.analysis.system, self.analysis.equilibrium
        verdict = self._prover.check_cache.core(system, equilibrium, core)
        self._proved: tuple[Core, Verdict] = core, verdict

    @property
    def core(self) -> Core:
        return self._proved[0]

    @property
    def verdict(self) -> Verdict:
        return self._proved[1]

    def pieces(self) -> list[Checked]:
        shown = self.certified.shown() if self.certified else []
        return [*self.given, *shown]

    def settings(self) -> list[dict[str, Any]]:
        """How each of those was found."""
        found = self.certified.found if self.certified else {}
        return [self.given.get(each) or found[each].settings for each in self.pieces()]

    def case(self) -> Case:
        pieces, shown = in_order(self.pieces())
        return Case(
            self.core, pieces, self.ranges, None if shown == tuple(range(len(pieces))) else shown
        )

    def bound(self, seconds: float) -> None:
        """Narrow where an invariant set's trajectories settle."""
        if isinstance(invariant := self.core.proof, InvariantSet):
            self._prover.monitor.announce("bounding where the state settles")
            with self._prover.monitor.stage("bounds"):
                search = InvariantSetSearch(self.analysis, self._prover.margins)
                self._accept(replace(self.core, proof=search.bounded(invariant, seconds)))

    def reference(self, extremes: Array | None = None) -> Reference:
        analysis = self.analysis
        values = analysis.extremes if extremes is None else extremes
        return reference_for(analysis.system, self._flow, values, self.target)

    @cached_property
    def _flow(self) -> Flow:
        analysis = self.analysis
        return quickest(analysis.flow, analysis.equilibrium.point, analysis.scales.working)

    def sample(self, reference: Reference, effort: Effort) -> RegionSample:
        analysis = self.analysis
        self._prover.monitor.announce("simulating to find the region")
        with self._prover.monitor.stage("simulation"):
            target = self._wider_target()
            reference = reference.changed(target=target.holds) if target else reference
            return sample_region(
                reference, target or self.target, analysis.scales, analysis.kinds, effort.samples
            )

    def _wider_target(self) -> Target | None:
        """Around a small core, an ellipsoid that seems to be attracted spares most of the steps."""
        analysis = self.analysis
        is_small = analysis.states > FEW_STATES and rests_on_boxes(self.core)
        if analysis.is_moving or not is_small or analysis.system.boundaries or analysis.flow.period:
            return None
        shapes = ShapeSearch(analysis, within_branches=False)
        axes, rays = shapes.largest(self.target.axes, ROUGHLY)
        radius = _SURELY_ATTRACTED * min(shapes.radius(axes, rays), 1)
        return ellipsoid_target(radius * axes) if radius > 0 else None

    def solve_as_given(self) -> None:
        """The one program of a method that leaves nothing to choose."""
        analysis, monitor, method = (
            self.analysis,
            self._prover.monitor,
            self.analysis.problem.method,
        )
        assert method.degree is not None
        monitor.announce(f"solving at degree {method.degree}")
        with monitor.stage("frame"):
            time = time_constants(analysis.flow, analysis.extremes, self.target.ellipsoid)[1]
            program = paper_program(analysis, self.core, self._prover.margins, time)
            objective = program.integral(method.degree)
        options = Options(method.degree, method.delta, pinned=False)
        if found := self._prover.prove(program, options, objective):
            self.given = {found[0]: {"proposer": "leap", **found[1]}}

    def fit_target(self, points: Array, degree: int, effort: Effort, budget: Budget) -> None:
        """A wide target for flowpipes from these offsets, with no look at the whole region."""
        count, window = points.shape[1], np.full(self.analysis.states, np.inf)
        weights, attracted = np.ones(count) / count, np.ones(count, bool)
        sample = RegionSample(self.target.ellipsoid, window, points, weights, attracted, 1.0)
        certified = self._hold(replace(sample, is_stressed=True), effort, None)
        proposers = switched_on([Sublevels(certified, effort, (degree,))])
        self.steps += schedule.run(proposers, certified, budget, 0.0, most_steps=1)[0]

    def search(
        self,
        sample: RegionSample,
        effort: Effort,
        budget: Budget,
        squares: float,
        hint: Trial | None = None,
        starts: Starts | None = None,
    ) -> Trial | None:
        """Sums of squares plan to take `squares` of the budget. With `starts`, which seem to be
        attracted, it aims at them, and stops once they are proved. Returns the best Zubov program.
        """
        certified = self._hold(
            sample.stressing(starts.points) if starts else sample, effort, starts
        )
        zubov = ZubovProposer(certified, self._prover, effort, min(squares, budget.left), hint)
        if zubov.is_asked:
            zubov.as_asked()
            return zubov.best
        proposers: list[schedule.Proposer] = [
            zubov,
            AnnularProposer(certified, self._prover, budget.seconds),
            Sublevels(certified, effort),
            Pavings(certified, effort),
        ]
        steps, self.was_growing = schedule.run(
            switched_on(proposers), certified, budget, effort.least_gain
        )
        self.steps += steps
        return zubov.best

    def _hold(self, sample: RegionSample, effort: Effort, starts: Starts | None) -> CertifiedRegion:
        """With all that is proved already."""
        monitor, check_cache = self._prover.monitor, self._prover.check_cache
        goal = self._goal(starts) if starts else None
        certified = CertifiedRegion(
            self.analysis,
            self.core,
            self.reference(),
            sample,
            monitor,
            check_cache,
            effort.enough,
            goal,
        )
        for piece, held in self.certified.found.items() if self.certified else ():
            certified.keep(piece, held.settings)
        self.certified = certified
        return certified

    def _goal(self, starts: Starts) -> Callable[[], bool]:
        known: dict[tuple[int, ...], bool] = {}
        core = core_part(self.analysis.system, self.analysis.equilibrium, self.core)

        def is_met() -> bool:
            parts = [each.part for each in self.pieces()]
            if (key := tuple(map(id, parts))) not in known:
                union = Combination([*([core] if core else []), *parts])
                with self._prover.monitor.stage("requirements"):
                    known[key] = bool(starts.proof([Combination([union], every=True)]))
            return known[key]

        return is_met
