"""Splitting the ranges of the uncertain parameters into cases.

Within a case the parameters are treated as free to switch, which can only lose region. So a case is
split until it has a core, and then for as long as switching within it loses much of the region that
all constant values share.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import least_ellipsoid
from roa_cli.analysis.extremes import held_extremes
from roa_cli.errors import InputError, NotProvedError, require
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import EFFORTS, Effort
from roa_cli.search.cores.contraction_search import find_contraction_region
from roa_cli.search.region_search import RegionSearch
from roa_cli.search.sos.zubov.prover import Prover
from roa_cli.search.starts import Starts
from roa_cli.simulation.excursions import excursions
from roa_cli.simulation.reference import Reference
from roa_cli.simulation.sample import RegionSample
from roa_cli.trusted.arithmetic.polynomial import Array, Evaluator, Interval, about, to_float
from roa_cli.trusted.certificate import Claim, Core
from roa_cli.trusted.rules.cores import rests_on_boxes
from roa_cli.trusted.rules.cores.convergence import rests

_MOST_CASES = 64  # to get a core for each
_MOST_REGIONS = 16
_SECONDS_A_CASE = 3.5  # nominal: fewer would leave a case's pieces too low a degree
_TOLERATED_LOSS = 0.03  # of the shared region, to switching within one case
_LEAST_FOR_BOUNDS = 1 / 8  # of the time for bounds, which even a narrow case gets
_NARROW = 1 / 8  # of the ranges: such a case keeps its core, whatever switching does to it
_PROBES = 512
_BOUND_SHARE, _AIMED_SHARE = 0.15, 1.0  # of the budget; the latter if the problem asks for bounds


@dataclass(frozen=True)
class _Probed:
    loss: float
    sample: RegionSample


class Cases:
    def __init__(
        self,
        analysis: Analysis,
        prover: Prover,
        budget: float,
        starts: Starts | None = None,
        core: Core | None = None,
    ) -> None:
        """Finds a core for every value unless it is given one, or raises NotProvedError."""
        self._analysis, self._prover, self._budget = analysis, prover, budget
        self._starts, system = starts, analysis.system
        self._whole = {
            k: ends
            for k, ends in zip(system.perturbations, system.box, strict=True)
            if k in system.uncertain
        }
        self._spare = _MOST_CASES - 1
        self._bound_share = _AIMED_SHARE if "settles" in analysis.problem.required else _BOUND_SHARE
        may_converge = bool(analysis.nominal.moved_by and self._whole) and rests(system)
        is_free = analysis.problem.method == replace(
            analysis.problem.method, q=None, alpha=None, assume_core=False
        )
        regions = [RegionSearch(analysis, prover, None, core)] if core else None
        if not regions and may_converge and is_free:
            regions = self._regions(self._whole)
        self.region_searches = regions or self._cores(self._whole)
        self.sample: RegionSample | None = None

    @property
    def has_states(self) -> bool:
        """A core that returns may have no state that all of its sets hold."""
        first = self.region_searches[0]
        return (
            bool(first.pieces())
            or bool(first.target.holds(first.target.centre[:, None])[0])
            or len(self.region_searches) > 1
        )

    def _regions(self, ranges: dict[str, Interval]) -> list[RegionSearch] | None:
        """Cores that hold each value's own equilibrium, if a few cases are enough."""
        analysis = self._analysis if ranges == self._whole else self._analysis.within(ranges)
        self._prover.monitor.announce("proving the core")
        with self._prover.monitor.stage("core"):
            core = find_contraction_region(analysis)
        if core and self._suits(ranges, core):
            return [
                RegionSearch(
                    analysis, self._prover, None if ranges == self._whole else ranges, core
                )
            ]
        if self._share(ranges) < 1.5 / _MOST_REGIONS:
            return None
        lower, upper = self._halves(ranges)
        return (
            (first := self._regions(lower)) and (second := self._regions(upper)) and first + second
        )

    def _cores(self, ranges: dict[str, Interval]) -> list[RegionSearch]:
        analysis = self._analysis if ranges == self._whole else self._analysis.within(ranges)
        share, may_split = self._share(ranges), bool(ranges and self._spare)
        try:
            if may_split and not analysis.is_moving and analysis.linearisation.resonates():
                raise NotProvedError("switching within the case would leave little of a core")
            region_search = RegionSearch(
                analysis, self._prover, None if ranges == self._whole else ranges
            )
            may_be_narrow = may_split and analysis.is_moving and not analysis.flow.period
            if may_be_narrow and rests_on_boxes(region_search.core):
                require(self._suits(ranges, region_search.core), "the state may end outside it")
            region_search.bound(self._bound_share * self._budget * max(share, _LEAST_FOR_BOUNDS))
            return [region_search]
        except NotProvedError:
            if not may_split or share < 1 / _MOST_CASES:
                raise
            if ranges == self._whole:  # splitting is of no use unless the middle value has a core
                middle = {
                    k: (a + (b - a) * 511 / 1024, a + (b - a) * 513 / 1024)
                    for k, (a, b) in ranges.items()
                }
                RegionSearch(self._analysis.within(middle), self._prover)
        self._spare -= 1
        return [each for half in self._halves(ranges) for each in self._cores(half)]

    def _suits(self, ranges: dict[str, Interval], core: Core) -> bool:
        """Pieces let the parameters switch, so they need a core in which the state then ends up.
        Beyond the plane, further cases cost more of the region than that gains.
        """
        if self._share(ranges) <= _NARROW or self._analysis.states > 2:
            return True
        analysis = self._analysis.within(ranges)
        found = excursions(analysis.flow, analysis.extremes, analysis.scales.working, 1)
        q = Evaluator([about(core.q, analysis.equilibrium.point)])
        return not found.escaped and bool(q(found.points).max() < to_float(core.alpha))

    def _share(self, ranges: dict[str, Interval]) -> float:
        return math.prod(
            to_float((b - a) / (self._whole[k][1] - self._whole[k][0]))
            for k, (a, b) in ranges.items()
        )

    def _halves(self, ranges: dict[str, Interval]) -> list[dict[str, Interval]]:
        """Along the parameter that changes the dynamics most."""
        analysis, random = self._analysis, np.random.default_rng(0)
        sizes = analysis.scales.working[:, None]
        points = 0.3 * sizes * random.standard_normal((analysis.states, 64))
        system = analysis.system.within(ranges)
        ends = np.array([[to_float(end) for end in side] for side in system.box])

        @np.errstate(all="ignore")
        def effect(name: str) -> float:
            chosen = np.array([each == name for each in system.perturbations])
            low, high = (
                analysis.flow.velocity(points, np.where(chosen, side, ends.mean(axis=1))[:, None])
                for side in ends.T
            )
            return float(np.median(np.nan_to_num(np.linalg.norm((high - low) / sizes, axis=0))))

        low, high = ranges[name := max(ranges, key=effect)]
        return [
            ranges | {name: half} for half in ((low, (low + high) / 2), ((low + high) / 2, high))
        ]

    def grow(self, effort: Effort, budget: Budget, squares: float) -> None:
        """Sums of squares plan to take `squares` of the budget."""
        analysis, first, method = (
            self._analysis,
            self.region_searches[0],
            self._analysis.problem.method,
        )
        if method.degree and method.delta and method.radius_squared and analysis.system.is_expanded:
            for region_search in self.region_searches:
                region_search.solve_as_given()
            return
        if self._starts is not None and not self._starts.seem_to_recover:
            budget = budget.child(
                EFFORTS["quick"].limit(analysis.states) * len(self.region_searches)
            )
            self._starts = None  # the answer is known, and a rough region will do
        if self._starts is not None and not self._starts.points.size:
            self._starts = None
        if self._whole:
            self._grow_each(effort, budget, squares)
        else:
            self.sample = first.sample(first.reference(), effort)
            first.search(self.sample, effort, budget, squares, starts=self._starts)

    def _grow_each(self, effort: Effort, budget: Budget, squares: float) -> None:
        held = [
            g.reference(values)
            for g in self.region_searches
            for values in held_extremes(g.analysis.system, max(2, 6 // len(self.region_searches)))
        ]
        self.sample = shared = self.region_searches[0].sample(Reference.joined(held), effort)
        probed = {
            region_search: self._probe(region_search, shared)
            for region_search in self.region_searches
        }
        while len(self.region_searches) + 1 <= squares / _SECONDS_A_CASE and self._spare:
            worst = max(self.region_searches, key=lambda region_search: probed[region_search].loss)
            if probed[worst].loss < _TOLERATED_LOSS:
                break
            self._spare -= 1
            try:
                halves = self._parts_of(worst)
            except (NotProvedError, InputError):
                break
            probed |= {
                region_search: self._probe(region_search, shared) for region_search in halves
            }
            position = self.region_searches.index(worst)
            self.region_searches = [
                *self.region_searches[:position],
                *halves,
                *self.region_searches[position + 1 :],
            ]

        # The case with the smallest region limits the answer, so it goes first and gets most. The
        # others need hold only what it holds.
        order, hint, wanted = (
            sorted(self.region_searches, key=lambda g: probed[g].sample.hull.volume),
            None,
            shared.attracted,
        )
        for number, region_search in enumerate(order):
            left = len(order) - number
            allowed = budget.child(budget.left * min(2.5 / (left + 1.5), 1))
            sample = replace(
                probed[region_search].sample, attracted=wanted, invariant=len(order) == 1
            )
            found = region_search.search(
                sample,
                replace(effort, enough=min(effort.enough, 0.995)) if number else effort,
                allowed,
                allowed.seconds * min(squares / budget.seconds, 1),
                hint,
                self._starts,
            )
            hint = hint or found
            assert region_search.certified is not None
            wanted = wanted & region_search.certified.covered[: len(wanted)]

    def _parts_of(self, case: RegionSearch) -> list[RegionSearch]:
        """With a claim that is no weaker. Raises NotProvedError."""
        halves = self._halves(case.ranges or self._whole)
        if not (case.analysis.is_moving and case.verdict.claim == Claim.CONVERGES):
            return [each for half in halves for each in self._cores(half)]
        found = [self._regions(half) or [] for half in halves]
        require(all(found), "a half of the case is not proved to converge")
        return found[0] + found[1]

    def _probe(self, region_search: RegionSearch, shared: RegionSample) -> _Probed:
        """What switching within a case loses of the shared region, and where the rest goes."""
        starts = shared.points[:, shared.attracted]
        starts = starts[:, :: max(starts.shape[1] // _PROBES, 1)]
        with self._prover.monitor.stage("simulation"):
            reference = region_search.reference().quick().around(shared.hull)
            kept = starts[:, reference.judge(starts).attracted]
            seen: list[Array] = [
                region_search.target.ellipsoid.place(np.eye(len(starts)) * side) for side in (-1, 1)
            ]
            outer = np.argsort(-shared.hull.radii(kept))[: _PROBES // 4]
            reference.changed(monitor=lambda x, *_: seen.append(x)).judge(kept[:, outer])
        points = np.hstack([*seen, kept])
        points = points[:, np.argsort(-shared.hull.radii(points))[: 8 * _PROBES]]
        hull = least_ellipsoid(np.hstack([points, kept]), self._analysis.kinds)
        return _Probed(1 - kept.shape[1] / max(starts.shape[1], 1), replace(shared, hull=hull))

    @property
    def share(self) -> float | None:
        """Of the simulated region, as far as the search has seen."""
        if self.sample is None:
            return None
        points = self.sample.points
        covered = [
            g.certified.covered[: len(points.T)] if g.certified else g.target.holds(points)
            for g in self.region_searches
        ]
        share = self.sample.share(np.all(covered, axis=0))
        if (
            not share
            and len(self.region_searches) == 1
            and (own := self.region_searches[0].certified)
        ):
            return own.own_volume / (self.sample.volume or math.inf)  # too small for the sample
        return share
