"""The path of a question: after the falsifier, one cheap core, and then cells that are followed.

A wider target is made only for what is still open, and a whole region only after that.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from flint import fmpq

from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.questions.climbing import Climb
from roa_cli.questions.grounds import Ground, Grounds
from roa_cli.questions.peaks import wanted_ranges
from roa_cli.questions.proving_faults import FaultProver, faulted_path
from roa_cli.questions.proving_starts import Covered, StartsProver, sharpened
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import FEW_STATES
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.simulation.requirements import Simulated
from roa_cli.simulation.responses import Responses
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.certificate import Clearing, FlowpipeCover, Inclusion
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.rules.dropped import starts_keep_to_the_branch
from roa_cli.trusted.rules.requirements.answers_check import settles_as_required
from roa_cli.trusted.statement import Statement

_FIRST_SHARE = 0.03  # of the effort's limit: for cells on each ground, before a wider one is made
_MOST_SHARE, _LAST_SHARE = 0.1, 0.3  # of what is left, for a ground that promises; and at the end
# Once cells have had this share of the budget, a whole region adds little, but in a few states.
_FOR_A_REGION = 0.5
_PROMISING = 0.25  # of the starts or of the duration, proved in a first attempt
_IF_REFUTED = 0.01  # the same, for a part of the starts when the answer is known
_FOR_A_PART = 0.08  # and for a smaller set, if all of them stay open
_FOR_PEAKS = (0.01, 0.05)  # within these shares of the limit, sharper peaks get what the proof cost
_SHORTEST = fmpq(1, 2**60)  # a span for a fault of no duration
_OF_STARTS = ("within", "reaches")


@dataclass
class Progress:
    """What is proved on one ground."""

    ground: Ground
    proved: set[str] = field(default_factory=set)
    covers: tuple[FlowpipeCover, ...] = ()
    inclusion: Inclusion | None = None
    clearing: Clearing | None = None
    shares: dict[str, float] = field(default_factory=dict)  # of the starts, and of the duration
    attempt: Covered | None = None  # the last at the starts

    @property
    def merit(self) -> tuple[int, float]:
        return len(self.proved), sum(self.shares.values())

    @property
    def statement(self) -> Statement:
        own = self.ground.statement
        found = replace(
            own.certificate, starts=self.inclusion, covers=self.covers, clearing=self.clearing
        )
        statement = replace(own, certificate=found)
        if own.composition:  # whose groups are read already
            vars(statement)["composition"] = own.composition
        return statement


class Answering:
    """What is proved survives an interruption at any point."""

    def __init__(
        self,
        grounds: Grounds,
        simulated: Simulated,
        monitor: RunMonitor,
        left_out: Collection[str] = (),
    ) -> None:
        self.grounds, self._simulated, self._monitor = grounds, simulated, monitor
        self._starts, problem = grounds.methods.starts, grounds.methods.analysis.problem
        self._open = {*problem.questions} & {"starts", "clears", *_OF_STARTS}
        self._open -= {*simulated.counterexamples, *left_out}
        if "starts" not in self._open:
            self._open -= {*_OF_STARTS}
        self._prover = StartsProver(monitor)
        self._tried: list[Progress] = []
        self.reasons: dict[str, str] = {}  # why no proof could be sought
        self.simulated_ranges: Array | None = None

    @property
    def best(self) -> Progress | None:
        """Of those that prove as much, the one with the widest region."""
        return max(reversed(self._tried), key=lambda each: each.merit, default=None)

    def points(self) -> Array:
        """About where the flowpipes start."""
        problem, found = self.grounds.methods.analysis.problem, []
        found += [self._starts.points] if self._starts else []
        if fault := self._simulated.fault:
            found.append(faulted_path(fault, to_float(bounds_of(problem.times["clears"])[1])))
        return np.hstack([np.zeros((len(problem.kept), 1)), *found])

    def on(self, ground: Ground, budget: Budget) -> Progress | None:
        """If all that is open is proved on this ground."""
        self._answer(progress := Progress(ground), budget, keeps_parts=False)
        return progress if progress.proved >= self._open else None

    def run(self, budget: Budget, is_final: bool = True) -> Progress | None:
        """Returns what it has, if all that is open is proved. Raises NotProvedError if not even a
        core is.

        Unless it `is_final`, it is one attempt of many: it keeps no part and sharpens no peak, and
        it grows a region only if no cells can be followed.
        """

        def with_regions() -> bool:
            has_cells = any(each.attempt or "clears" in each.shares for each in self._tried)
            is_small = self.grounds.methods.analysis.states <= FEW_STATES
            is_early = budget.left > _FOR_A_REGION * budget.seconds
            return not has_cells or (is_final and (is_small or is_early))

        for ground in self.grounds.each(self.points(), with_regions):
            self._tried.append(progress := Progress(ground))
            share = 1.0 if self.grounds.has_only_one else _FIRST_SHARE
            self._answer(progress, budget.child(share * self.grounds.limit), is_final)
            if self.grounds.has_only_one:
                break
            if progress.proved < self._open and self._deserves_the_rest(progress):
                self._answer(progress, budget.child(_MOST_SHARE * budget.left), is_final)
            if progress.proved >= self._open or not (is_final or budget.left):
                break
        best = self.best
        assert best is not None
        if best.proved < self._open and not self.grounds.has_only_one:
            seconds = max(budget.left, _LAST_SHARE * self.grounds.limit * is_final)
            self._answer(best, self._monitor.budget.child(seconds), is_final)
        if is_final:
            self._prove_a_part(best)
            self._sharpen(best, budget)
            best = self.best or best
        return best if best.proved >= self._open else None

    def _deserves_the_rest(self, progress: Progress) -> bool:
        """If a short attempt has proved much, more cells are cheaper than a wider target."""
        return all(
            progress.shares.get(key, 0) > _PROMISING
            for key in self._open - progress.proved - {*_OF_STARTS}
        )

    def _answer(self, progress: Progress, budget: Budget, keeps_parts: bool) -> None:
        left = self._open - progress.proved
        if left - {"clears"}:
            with suppress(TooCostlyError):
                self._answer_starts(
                    progress, budget.child(budget.left / (1 + ("clears" in left))), keeps_parts
                )
        if "clears" in left:
            self._answer_fault(progress, budget)

    def _answer_starts(self, progress: Progress, budget: Budget, keeps_parts: bool) -> None:
        """With all that is asked of them at once; and else with less."""
        assert self._starts is not None
        extras = [key for key in _OF_STARTS if key in self._open]
        choices = dict.fromkeys([tuple(extras), *((key,) for key in extras), ()])
        for k, asked in enumerate(choices):
            if progress.proved >= {"starts", *asked}:
                break
            share = budget.left * (1 if k == len(choices) - 1 else 0.7)
            try:
                found = self._prover.attempt(
                    progress.ground,
                    self._starts,
                    asked,
                    budget.child(share),
                    keeps_parts and not asked,
                )
            except NotProvedError as error:
                self.reasons["starts"] = str(error).rstrip(".")
                break
            if found and found.is_whole:
                progress.proved = progress.proved - {*_OF_STARTS} | {"starts", *asked}
                progress.covers, progress.inclusion, progress.attempt = (
                    found.covers,
                    found.inclusion,
                    found,
                )
                progress.shares["starts"] = 1.0
                return
            if found and not asked:
                progress.covers, progress.attempt = found.covers, found
                progress.shares["starts"] = min(each.share for each in found.coverers)
        statement = progress.ground.statement
        if "starts" in progress.proved or not starts_keep_to_the_branch(statement.problem):
            return
        if inclusion := self._starts.proof(statement.region.members):
            progress.proved, progress.covers = progress.proved | {"starts"}, ()
            progress.inclusion, progress.shares["starts"] = inclusion, 1.0

    def _answer_fault(self, progress: Progress, budget: Budget) -> None:
        def report(proved: fmpq) -> None:
            self._monitor.announce(
                f"following the fault, which is proved up to {to_float(proved):.4g}"
            )

        assert self._simulated.fault is not None
        span = max(bounds_of(progress.ground.statement.problem.times["clears"])[1], _SHORTEST)
        prover = FaultProver(progress.ground, self._simulated.fault, report)
        try:
            with self._monitor.stage("following"):
                prover.prove(span, budget)
        except (NotProvedError, TooCostlyError) as error:
            self.reasons["clears"] = str(error).rstrip(".")
        finally:
            if prover.best and to_float(prover.best[1] / span) > progress.shares.get("clears", 0):
                progress.shares["clears"] = to_float(prover.best[1] / span)
                if prover.best[1] >= span:
                    progress.clearing = prover.best[0]
                    progress.proved.add("clears")

    def _prove_a_part(self, progress: Progress) -> None:
        """Cells cut along slabs make no region unless all pass, so a box is scaled down."""
        starts, limit = self._starts, self.grounds.limit
        if starts is None or "starts" in progress.proved:
            return
        is_refuted = "starts" in self._simulated.counterexamples
        budget = self._monitor.budget.child(limit * (_IF_REFUTED if is_refuted else _FOR_A_PART))
        with suppress(NotProvedError, TooCostlyError):
            if is_refuted and not self._prover.has_slabs(progress.ground, starts):
                if found := self._prover.attempt(
                    progress.ground, starts, (), budget, keeps_parts=True
                ):
                    progress.covers = found.covers
            elif starts.is_a_box and self._prover.has_slabs(progress.ground, starts):
                progress.covers = ()

                def attempt(share: float, own: Budget) -> bool:
                    found = self._prover.attempt(progress.ground, starts.scaled(share), (), own)
                    if found and found.is_whole:
                        progress.covers = found.covers
                    return bool(found and found.is_whole)

                climb = Climb(0.9, 0.05)
                climb.start(attempt, budget)
                climb.go_on(attempt, budget)

    def _sharpen(self, progress: Progress, budget: Budget) -> None:
        falsifier = self._simulated.falsifier
        if not (falsifier and progress.proved & {"starts", "clears"}):
            return
        self._monitor.announce("bounding the peaks")
        with self._monitor.stage("peaks"):
            self.simulated_ranges = simulated = Responses(falsifier).ranges()
            if simulated is None:
                return
            least, most = (share * self.grounds.limit for share in _FOR_PEAKS)
            seconds = min(max(budget.used, least), most)
            wanted = wanted_ranges(progress.ground.statement, simulated)
            progress = self._on_a_smaller_core(
                progress, wanted, self._monitor.budget.child(2 * seconds)
            )
            if progress.attempt and progress.attempt.is_whole:
                progress.covers = sharpened(
                    progress.attempt, wanted, self._monitor.budget.child(seconds)
                )

    def _on_a_smaller_core(self, progress: Progress, wanted: Array, budget: Budget) -> Progress:
        """The peaks hold all of what the cells arrive in, so that must not reach past them."""
        ground, count = progress.ground, wanted.shape[1]
        if (
            progress.proved < self._open
            or ground.statement.problem.until
            or not self.grounds.is_for_cells
        ):
            return progress
        ranges = [each.ranges(ground.cache) for each in ground.targets() or ()]
        if all(
            r is not None and not ((r[0, :count] < wanted[0]) | (r[1, :count] > wanted[1])).any()
            for r in ranges
        ):
            return progress
        if not (smaller := self.grounds.within(wanted, budget)):
            return progress
        found, own, old = (
            self.on(smaller.current(), budget),
            smaller.current().statement,
            ground.statement,
        )
        if not (found and (found.covers or found.clearing) and own.claim == old.claim):
            return progress
        if "settles" in own.problem.required and settles_as_required(
            old, ground.cache
        ) > settles_as_required(own, ground.cache):
            return progress
        self.grounds, self._tried = smaller, [found]
        return found
