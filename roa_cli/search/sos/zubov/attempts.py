"""The trials of one search: what each costs, what it proves, and what is left of the budget."""

import math
from dataclasses import dataclass, replace
from typing import Any

from roa_cli.errors import NotProvedError, SolverError
from roa_cli.runtime import machine
from roa_cli.runtime.budget import Budget
from roa_cli.sdp import solvers
from roa_cli.sdp.sizes import Size, measure
from roa_cli.sdp.solving_programs import memory_needed
from roa_cli.search.certified_region import CertifiedRegion
from roa_cli.search.sos.zubov.domains import Domain, Domains
from roa_cli.search.sos.zubov.piece_program import EXACTNESS, Options, PieceProgram
from roa_cli.search.sos.zubov.prover import Prover
from roa_cli.trusted.arithmetic.polynomial import Evaluator, about, rounded
from roa_cli.trusted.checker import Checked
from roa_cli.trusted.parts import Part

# A duality gap costs about a fifth of itself in volume, so it follows what is still missed.
_GAP_SHARE, _LEAST_GAP, _MOST_GAP = 0.15, 5e-4, 1e-2
_FIRST_OVERDRAFT = 2.0  # times the budget, for the cheapest program, as it may be the only one
_WHOLE_BUDGET = 14  # a trial that takes it needs this many times `least_miss` to be missed
_ALWAYS_WORTH = 1 / 6  # of `worth`, however little is missed
_DEAR_ENCLOSURE = 1 / 24  # of the budget; a closer one, or one on a wider frame, costs far more
_NOMINAL_TO_CLOCK = 3  # no machine is this much faster than nominal


@dataclass(frozen=True)
class Trial:
    domain: Domain
    degree: int
    delta: float  # in units of 1 / (mean q * the typical time to reach the core)
    focused: bool = False  # whether the objective stresses what is not yet covered
    margin: float = 0.0
    exactness: float = EXACTNESS


class Trials:
    def __init__(
        self, certified: CertifiedRegion, prover: Prover, budget: float, alone: bool
    ) -> None:
        """`alone` says that nothing but a Zubov program may be proposed."""
        self.alone = alone
        analysis, core, sample = certified.analysis, certified.core, certified.sample
        self.certified, self.analysis, self._sample, self._prover = (
            certified,
            analysis,
            sample,
            prover,
        )
        self._method = analysis.problem.method
        self.budget, self.account = budget, prover.monitor.budget.child(budget)
        self.account.pause()
        self._step = prover.monitor.budget  # that of the schedule's current step
        self.domains = Domains(analysis, core, sample, prover.margins)
        self.least_miss = 0.0  # of the simulated region: less is not worth the cheapest trial
        self.worth = math.inf  # nominal seconds: a trial may take the share of it that is missed
        self.set_aside = 0.0  # the least share of the budget that a reserve is
        self.enclosing = 0.0  # the most that a domain has cost to build
        self.scores: dict[Trial, float] = {}
        self.gaps: dict[Trial, float] = {}  # of each level below 1
        self.numbers: dict[Trial, int] = {}  # by which a domain names each one's piece

        self._sizes: dict[Trial, Size] = {}
        self._breakdown: SolverError | None = None
        self._solved = False
        q = Evaluator([about(core.q, analysis.equilibrium.point)])(
            sample.points[:, sample.attracted]
        )
        self._unit = 1 / (sample.time * (q.mean() if q.size else float(core.alpha)))

    @property
    def share(self) -> float:
        """Of the simulated region, proved so far."""
        return self.certified.share

    def score(self, trial: Trial) -> float:
        return self.scores.get(trial, 0.0)

    def resume(self, step: Budget) -> None:
        self._step = step
        self.account.resume()

    def require_working_solver(self) -> None:
        if self._breakdown is not None and not self._solved:
            raise self._breakdown

    def _program(self, domain: Domain) -> PieceProgram | None:
        monitor = self._prover.monitor
        with monitor.stage("frame"):
            before, program = monitor.budget.used, self.domains.program(domain)
        self.enclosing = max(self.enclosing, monitor.budget.used - before)
        return program

    @property
    def is_dear_to_enclose(self) -> bool:
        return self.enclosing > _DEAR_ENCLOSURE * self.budget

    def has_remainders(self, trial: Trial) -> bool:
        program = self._program(trial.domain)
        return program is not None and any(cell.terms for cell in program.cells)

    def _options(self, trial: Trial) -> Options:
        delta = self._method.delta or rounded(trial.delta * self._unit, bits=8)
        pinned = self._method.radius_squared is None
        gap = min(max(_GAP_SHARE * (1 - self.share), _LEAST_GAP), _MOST_GAP)
        return Options(trial.degree, delta, pinned, trial.margin, gap, trial.exactness)

    def size(self, trial: Trial) -> Size | None:
        """None if there is no such program, or it does not fit in memory."""
        if (program := self._program(trial.domain)) is None:
            return None
        key = Trial(trial.domain, trial.degree, 1.0, exactness=trial.exactness)
        if key not in self._sizes:
            self._sizes[key] = measure(program.sos(self._options(key)))
        fits = memory_needed(self._sizes[key], self._prover.solver) <= machine.memory()
        return self._sizes[key] if fits else None

    def cost(self, trial: Trial) -> float:
        """As a share of the budget."""
        return size.seconds / self.budget if (size := self.size(trial)) else math.inf

    def attempt(self, trial: Trial, reserve: float = 0.0) -> float | None:
        """The share of the simulated region that a trial proves.

        None if it would cut into the share `reserve` of the budget, or too little is left to gain.
        """
        if self._method.delta is not None:
            same = (each for each in self.scores if replace(each, delta=trial.delta) == trial)
            if (earlier := next(same, None)) is not None:
                self.scores[trial] = self.scores[earlier]
        if trial in self.scores:
            return self.scores[trial]
        monitor, wanted = self._prover.monitor, trial.degree == self._method.degree
        owed = wanted and all(each.degree != trial.degree for each in self.scores)
        left = self.account.left - (reserve and max(reserve, self.set_aside)) * self.budget
        left = min(left, self._step.left)
        left = max(left, _FIRST_OVERDRAFT * self.budget * (self.alone and not self.scores))
        alike = (size.seconds for each, size in self._sizes.items() if each.degree == trial.degree)
        least = min(alike, default=0) + self.enclosing * bool(reserve)
        if not (owed or left > least) or (size := self.size(trial)) is None:
            return None
        if not owed and size.seconds > min(left, _NOMINAL_TO_CLOCK * monitor.budget.time_left):
            return None
        if not owed and self.certified.found and not self._is_worth(size.seconds):
            return None
        self.certified.announce(f"trying degree {trial.degree}")
        self.scores[trial] = 0.0
        if (found := self._prove(trial)) is not None:
            proved, settings = found
            self.gaps[trial] = 1 - settings["level"]
            inside = proved.part.holds(self._sample.points)
            self.scores[trial] = self._sample.share(inside)
            self.domains.pieces.append(proved)
            self.numbers[trial] = len(self.domains.pieces)
            if wanted or self._method.degree is None:
                self.certified.keep(proved, {"proposer": "leap", **settings})
        return self.scores[trial]

    def _is_worth(self, seconds: float) -> bool:
        missed = 1 - self.share
        least = self.least_miss * (1 + _WHOLE_BUDGET * seconds / self.budget)
        return missed >= least and seconds <= max(missed, _ALWAYS_WORTH) * self.worth

    def _prove(self, trial: Trial) -> tuple[Checked, dict[str, Any]] | None:
        program = self._program(trial.domain)
        assert program is not None
        missed = self._sample.attracted & ~self.certified.covered if trial.focused else None
        objective = self.domains.objective(program, trial.degree, missed)

        def is_wanted(part: Part) -> bool:
            """Unless it could neither add to the region nor be the best; then it is only scored."""
            inside = part.holds(self._sample.points)
            adds = self._sample.share(inside & ~self.certified.covered) > self.certified.least_gain
            if (
                adds
                or not self.certified.found
                or self._sample.share(inside) >= max(self.scores.values())
            ):
                return True
            self.scores[trial], self.gaps[trial] = self._sample.share(inside), 0.0
            return False

        try:
            proved = self._prover.prove(program, self._options(trial), objective, is_wanted)
        except SolverError as error:
            if self._prover.solver in solvers.OTHERS and not self._solved:
                raise
            self._breakdown = error
            return None
        except NotProvedError:  # this frame cannot be tied to the core
            return None
        self._solved = True
        return proved
