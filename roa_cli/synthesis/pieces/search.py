"""Spending a budget on pieces.

Volume has one broad peak in log delta, and the best domain at a low degree is usually the best at
a high one. So delta and the domain are chosen where programs are cheap, the degree is then raised,
and what is left goes to variations at the top degree. Simulation only scores the attempts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from roa_cli import machine
from roa_cli.algebra.polynomial import Array, Evaluator, about, rounded
from roa_cli.analysis.analysis import Analysis
from roa_cli.errors import NotProvedError, SolverError
from roa_cli.proof.certificate import Core
from roa_cli.simulation.sample import RegionSample
from roa_cli.sos import solvers
from roa_cli.sos.shape import Size, measure
from roa_cli.sos.solve import memory_needed
from roa_cli.synthesis.effort import Effort
from roa_cli.synthesis.pieces.domains import Domain, Domains
from roa_cli.synthesis.pieces.program import Options, PieceProgram
from roa_cli.synthesis.pieces.prover import Proved, Prover

_FIRST_PACE, _PACE_STEP, _FINE_STEP = 0.5, 3.0, 1.8
_WORTH_KEEPING = 3e-4  # of the simulated region: what a further piece must add
_COSTLY_GAP, _MARGIN = 0.01, 2e-3  # a level this far below 1 calls for this margin instead
_LONGEST_FIRST = 400  # nominal seconds: the cheapest program is tried even over budget, up to this


@dataclass(frozen=True)
class Trial:
    domain: Domain
    degree: int
    pace: float  # delta, in units of 1 / (mean q * the typical time to reach the core)
    focused: bool = False  # whether the objective stresses what is not yet covered
    margin: float = 0.0


class Search:
    def __init__(
        self,
        analysis: Analysis,
        core: Core,
        sample: RegionSample,
        covered: Array,
        prover: Prover,
        effort: Effort,
    ) -> None:
        """`covered` marks the sample's points that the core already holds."""
        self._analysis, self._core, self._sample = analysis, core, sample
        self._prover, self._effort, self._method = prover, effort, analysis.problem.method
        self._in_core, self._covered = covered, covered.copy()
        self._left = effort.budget(analysis.states)
        self._domains = Domains(analysis, core, sample)
        self._scores: dict[Trial, float] = {}
        self._gaps: dict[Trial, float] = {}
        self._found: list[tuple[Proved, Array]] = []
        self._breakdown: SolverError | None = None
        self._solved = False
        q = Evaluator([about(core.q, analysis.anchor.point)])(sample.points[:, sample.attracted])
        self._unit = 1 / (sample.time * (q.mean() if q.size else float(core.alpha)))

    def pieces(self) -> list[Proved]:
        """The pieces proved so far that add real volume, largest first."""
        covered, left = self._in_core.copy(), list(self._found)
        kept: list[Proved] = []
        while left:
            gains = [self._sample.share(inside & ~covered) for _, inside in left]
            best = int(np.argmax(gains))
            if kept and gains[best] < _WORTH_KEEPING:
                break
            proved, inside = left.pop(best)
            kept.append(proved)
            covered |= inside
        return kept

    def run(self) -> None:
        low, *higher = self._ladder()
        best = self._best_pace(self._foothold(Trial(Domain(), low, _FIRST_PACE)))
        if self._method.radius_squared is None and not self._done():
            trial = self._with_cut(best)
            best = trial if self._beats(trial, best, reserve=0.45) else best
        for degree in higher:
            if self._done():
                break
            best = self._raised(best, degree, last=degree == higher[-1])
        idle = 0
        for trial in self._variations(best):
            if self._done() or idle >= self._effort.patience:
                break
            before = self._sample.share(self._covered)
            if trial not in self._scores and self._attempt(trial) is not None:
                idle = (
                    idle + 1 if self._sample.share(self._covered) < before + _WORTH_KEEPING else 0
                )
        if self._breakdown is not None and not self._solved:
            raise self._breakdown

    def _done(self) -> bool:
        return bool(self._found) and self._sample.share(self._covered) >= self._effort.enough

    def _ladder(self) -> list[int]:
        """A degree to search at, and those to climb to."""
        given, budget = self._method.degree, self._left
        highest = given or self._effort.highest_degree
        if given is None and self._method.multiplier_degrees is not None:
            highest = min(highest, self._method.multiplier_degrees[0] + 2)
        costs: dict[int, float] = {}
        for degree in range(2, highest + 1, 2):
            size = self._size(Trial(Domain(), degree, 1.0))
            if costs and (size is None or size.seconds > budget):
                break
            costs[degree] = math.inf if size is None else size.seconds

        def within(cost: float, most: int) -> int:
            return max((k for k, each in costs.items() if each <= cost and k <= most), default=2)

        low = within(
            max(budget / 24, 1.3 * costs.get(2, 0)), 16 if self._analysis.states == 1 else 10
        )
        low = max(low, within(budget / 7, 6))  # below this, scores say little of higher degrees
        if given is not None:
            return [given] if given <= low + 2 else [low, given]
        top = within(budget * 0.42, highest)
        if top == low:  # the next step is large: take it if it fits at all
            top = within(budget * 0.7, low + 2)
        middle = within(max(math.sqrt(costs[low] * costs[top]), costs[top] / 5), top)
        first = (
            within(math.sqrt(costs[low] * costs[middle]), middle - 4) if middle > low + 8 else low
        )
        return sorted({low, first, middle, top})

    def _best_pace(self, start: Trial) -> Trial:
        """Climb the peak in log delta."""
        best = start
        for step in (1 / _PACE_STEP, _PACE_STEP) if self._method.delta is None else ():
            for _ in range(4):
                trial = replace(best, pace=best.pace * step)
                if self._done() or not self._beats(trial, best, reserve=0.55, by=0.04):
                    break
                best = trial
            if best != start:
                break
        return best

    def _with_margin(self, trial: Trial) -> Trial:
        """Try a trial, and again with a margin if the solver's residual cost it dearly."""
        if self._attempt(trial) is None or trial.margin or self._gaps.get(trial, 1) < _COSTLY_GAP:
            return trial
        safer = replace(trial, margin=_MARGIN)
        return safer if self._beats(safer, trial, reserve=0.0) else trial

    def _foothold(self, start: Trial) -> Trial:
        """A trial that proves something. A smaller frame or delta asks less of a polynomial."""
        best = self._with_margin(start)
        slow, n = replace(best, pace=best.pace / _PACE_STEP**2), self._analysis.states
        fallbacks = [(slow, 0.01)]
        if self._method.radius_squared is None:
            fallbacks.append((self._with_cut(slow), 0.3))
            for shrink in (0.7, 0.45, 0.25, 0.1):
                smaller = replace(best, pace=best.pace / _PACE_STEP, domain=Domain(shrink))
                fallbacks.append((smaller, min(0.3, shrink**n)))
        for trial, hope in fallbacks:
            if self._score(best) < hope and self._beats(trial, best, reserve=0.0):
                best = trial
        return best

    def _with_cut(self, trial: Trial, degree: int = 4) -> Trial:
        """The trial within a fitted wall that gives up a small part of what is still missed."""
        missed = 1 - self._sample.share(self._covered)
        share = round(1 - min(max(missed / 4, 0.002), 0.06), 4)
        quartic = self._domains.boundary(4) if trial.degree >= 8 else None
        if quartic is not None and quartic.misfit > max(missed / 2, 0.01):
            degree += 2  # the wall's own shape is what would be lost
        return replace(trial, domain=Domain(trial.domain.shrink, share, min(degree, trial.degree)))

    def _raised(self, best: Trial, degree: int, last: bool) -> Trial:
        """Move to a higher degree, and look again at the choices that shift with it."""
        trial = replace(best, degree=degree, domain=Domain(min(1.0, 1.25 * best.domain.shrink)))
        walled = self._with_cut(trial)
        if best.domain.cut_share and self._attempt(walled) is not None:
            trial = walled
        elif self._attempt(trial) is None:
            return best
        trial = self._with_margin(trial)
        if last or self._done():
            return trial
        faster = replace(trial, pace=trial.pace * _FINE_STEP)
        if self._method.delta is None and self._beats(faster, trial, reserve=0.45):
            trial = faster
        if self._method.radius_squared is None and not self._done():
            cut = bool(trial.domain.cut_share)
            other = (
                replace(trial, domain=Domain(trial.domain.shrink)) if cut else self._with_cut(trial)
            )
            # A fitted wall limits what a higher degree can gain, so it has to win clearly.
            if self._beats(other, trial, reserve=0.42, by=-0.3 if cut else 0.3):
                trial = other
        return trial

    def _variations(self, best: Trial) -> Iterator[Trial]:
        """Trials near the best, which is updated as they are scored."""
        free, paced = self._method.radius_squared is None, self._method.delta is None
        step, top = 1 / _FINE_STEP, best.degree
        if any(trial.pace < best.pace and trial.degree >= top / 2 for trial in self._scores):
            step = 1 / step  # a lower delta has already lost
        # What the top degree cannot afford, the degrees below it may.
        for degree in [top] if self._method.degree else range(top, top // 2, -2):
            for cut_degree in (4, 6, 4):
                trial = replace(best, degree=degree, pace=best.pace * step, focused=free)
                if free or paced:
                    yield trial
                if self._score(trial) > self._score(best):
                    best = trial
                elif trial in self._scores:
                    step = step**-0.8
                if free:
                    yield self._with_cut(replace(best, degree=degree), cut_degree)
                if best.domain.shrink < 1:
                    wider = Domain(min(1.0, 1.2 * best.domain.shrink))
                    yield (trial := replace(best, degree=degree, domain=wider))
                    best = max(best, trial, key=self._score)

    def _score(self, trial: Trial) -> float:
        return self._scores.get(trial, 0.0)

    def _beats(self, trial: Trial, other: Trial, reserve: float, by: float = 0.0) -> bool:
        """Whether a trial wins `by` this share of what the other misses.

        It is not tried if that would cut into the share `reserve` of the budget.
        """
        score = self._attempt(trial, reserve * self._effort.budget(self._analysis.states))
        return bool(score) and (score or 0) > self._score(other) + by * (1 - self._score(other))

    def _program(self, domain: Domain) -> PieceProgram | None:
        with self._prover.watch.stage("frame"):
            return self._domains.program(domain)

    def _options(self, trial: Trial) -> Options:
        delta = self._method.delta or rounded(trial.pace * self._unit, bits=8)
        return Options(trial.degree, delta, self._method.radius_squared is None, trial.margin)

    def _size(self, trial: Trial) -> Size | None:
        """None if there is no such program, or it does not fit in memory."""
        if (program := self._program(trial.domain)) is None:
            return None
        size = measure(program.sos(self._options(trial)))
        fits = memory_needed(size, self._prover.solver) <= machine.memory()
        return size if fits or trial.degree == self._method.degree else None

    def _attempt(self, trial: Trial, reserve: float = 0.0) -> float | None:
        """The share of the simulated region that the trial proves; None if it costs too much."""
        if self._method.delta is not None:
            same = (each for each in self._scores if replace(each, pace=trial.pace) == trial)
            if (earlier := next(same, None)) is not None:
                self._scores[trial] = self._scores[earlier]
        if trial in self._scores:
            return self._scores[trial]
        if (size := self._size(trial)) is None:
            return None
        wanted = trial.degree == self._method.degree
        owed = wanted and all(each.degree != trial.degree for each in self._scores)
        first = not self._scores and size.seconds < _LONGEST_FIRST
        if size.seconds > self._left - reserve and not (owed or first):
            return None
        if not owed and size.seconds > 3 * self._prover.watch.remaining:
            return None
        self._left -= size.seconds

        program, watch = self._program(trial.domain), self._prover.watch
        assert program is not None
        watch.announce(
            f"{self._sample.share(self._covered):.1%} proved; trying degree {trial.degree}"
        )
        missed = self._sample.attracted & ~self._covered if trial.focused else None
        objective = self._domains.objective(program, trial.degree, missed)
        try:
            proved = self._prover.prove(program, self._options(trial), objective)
            self._solved = True
        except SolverError as error:
            if self._prover.solver in solvers.OTHERS and not self._solved:
                raise
            proved, self._breakdown = None, error
        except NotProvedError:  # this frame cannot be tied to the core
            proved = None
        self._scores[trial] = 0.0
        if proved is not None:
            self._gaps[trial] = 1 - proved.record["level"]
            inside = proved.part.holds(self._sample.points)
            self._scores[trial] = self._sample.share(inside)
            if wanted or self._method.degree is None:
                self._found.append((proved, inside))
                self._covered |= inside
        return self._scores[trial]
