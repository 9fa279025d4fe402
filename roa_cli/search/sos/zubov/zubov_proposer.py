"""The proposer of Zubov programs: sums-of-squares programs, each for all of the simulated region.

Its first step is a few cheap programs, whose score tells what the dear ones are likely to prove.
"""

import math
from contextlib import suppress

from roa_cli.errors import NotProvedError
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import FEW_STATES, Effort, by_states
from roa_cli.search.certified_region import CertifiedRegion
from roa_cli.search.schedule import Quote
from roa_cli.search.sos import frames
from roa_cli.search.sos.enclosure.cuts import cuts_for
from roa_cli.search.sos.enclosure.planner import Planner
from roa_cli.search.sos.zubov.attempts import Trial, Trials
from roa_cli.search.sos.zubov.prover import Prover
from roa_cli.search.sos.zubov.tuning import Search

_FIRST_COST, _SECOND_COST = 0.02, 0.06  # of what it plans to take
_FIRST_MOST, _FIRST_SECONDS = 0.33, 7.5  # what the first step may take: of that, or in any case
# Of the limit, for its exact arithmetic, by the number of states. On a line a paving is very cheap.
_FIRST_WORK = (0.015, 0.1, 0.1, 0.25)
# A first score from which higher degrees mostly get the rest: in one, two, three and more states.
_PROMISING = (0.9, 0.6, 0.3, 0.1)
_PROMISING_UNENCLOSED = 0.01  # in many states, for a polynomial flow
_LEFT_IF_PROMISING, _LEFT_OTHERWISE = 0.05, 0.6  # of the logarithm of that score
# By the number of states: how far an enclosure's remainders may push a state, in radii of the whole
# region. Mild models stay far below this, and steep ones, which Taylor models suit, far above it.
_MOST_HARM = (0.05, 0.05, 0.1, 1.0)


class ZubovProposer:
    name = "leap"

    def __init__(
        self,
        certified: CertifiedRegion,
        prover: Prover,
        effort: Effort,
        seconds: float,
        hint: Trial | None,
    ) -> None:
        """It plans to take so many `seconds`. `hint` is the best trial of a similar problem."""
        self._certified, self._effort, self._hint, self._seconds = certified, effort, hint, seconds
        system, method = certified.analysis.system, certified.analysis.problem.method
        self.is_asked = system.is_expanded and bool(
            method.degree or method.delta or method.radius_squared or not certified.core.proof
        )
        self._trials = Trials(certified, prover, seconds, alone=self.is_asked)
        self._search, self._steps = Search(self._trials, effort), 0
        self._is_enclosed = bool(system.moving_atoms) or system.discrete

    @property
    def best(self) -> Trial | None:
        return max(self._trials.scores, key=self._trials.score, default=None)

    def as_asked(self) -> None:
        """The programs that `method` sets, which no budget may refuse."""
        self._trials.account.resume()
        self._search.begin(self._hint)
        self._search.climb()

    def quote(self, seconds: float) -> Quote | None:
        certified, n = self._certified, self._certified.analysis.states
        if not certified.analysis.system.is_expanded or self._steps > bool(self._search.begun):
            return None
        if not self._steps:
            most = max(_FIRST_MOST * self._seconds, min(self._seconds, _FIRST_SECONDS))
            return Quote(_FIRST_COST * self._seconds, -0.9 * certified.score, most)
        score = max(self._trials.scores.values(), default=0)
        promising = (
            by_states(_PROMISING, n)
            if self._is_enclosed or n <= FEW_STATES
            else _PROMISING_UNENCLOSED
        )
        left = _LEFT_IF_PROMISING if score >= promising else _LEFT_OTHERWISE
        gain = left * math.log(score) - certified.score if score else 0.0
        cost = min(_SECOND_COST * self._seconds, seconds) * min(-certified.score / 0.05, 1)
        return Quote(cost, gain, self._seconds) if gain > 0 else None

    def step(self, budget: Budget) -> None:
        self._steps += 1
        self._trials.resume(budget)
        if self._steps > 1:
            self._search.climb()
            return
        n = self._certified.analysis.states
        most = by_states(_FIRST_WORK, n) * max(self._seconds, self._effort.limit(n))
        with budget.child_for_checks(most).enforced():
            if self._is_mild():
                self._search.begin(self._hint)
        self._trials.account.pause()

    def _is_mild(self) -> bool:
        """Whether polynomials follow the formulas closely over all of the simulated region."""
        analysis, sample = self._certified.analysis, self._certified.sample
        if not analysis.system.moving_atoms:
            return True
        if analysis.system.discrete and not analysis.system.switches:
            return False  # its identities take longer to write down than its boxes take to follow
        frame = frames.frame_of(analysis, frames.around(sample.hull, 1.0))
        with self._certified.monitor.stage("frame"), suppress(NotProvedError):
            cuts = cuts_for(analysis, frame, 0.0) + frames.window_cuts(analysis, sample.window)
            planner = Planner(analysis, frame, cuts, time=sample.time)
            return planner.is_within(by_states(_MOST_HARM, analysis.states))
        return False
