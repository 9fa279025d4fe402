"""The loop that grows one case: propose a piece, have the checker pass it, and keep it.

There are four ways to propose. Each gets a share of the budget, for as long as the region falls
short of the simulated one:

    a leap     one sum-of-squares program for all of the simulated region;
    a stage    one for a thin shell around the last piece;
    a patch    a linear program on samples of a flow, proved by halving boxes;
    a paving   boxes of starts of a map, each followed into what is proved.

One cheap leap comes first, and what it proves tells whether dearer ones are likely to pay. In four
states or more, enclosing a large frame is itself dear, so there the cheapest stages tell it.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

from roa_cli.algebra import work
from roa_cli.algebra.trees import MOST_AXES
from roa_cli.synthesis.effort import MOST_STATES_FOR_HALVING, Effort
from roa_cli.synthesis.enclosure.surrogate import has_surrogates
from roa_cli.synthesis.holdings import Holdings
from roa_cli.synthesis.pieces.prover import Prover
from roa_cli.synthesis.pieces.search import Search
from roa_cli.synthesis.pieces.stages import Stages
from roa_cli.synthesis.pieces.trials import Trial, Trials

_BOXES_A_SECOND = 15_000  # of the budget, for one piece
_PROBE_WORK = 0.25  # of the budget, for the first leap's exact arithmetic
# Shares of the simulated region, in one, two, three and more states.
_PROMISING = (0.9, 0.6, 0.3, 0.1)  # of the first leap
_SATISFYING = (0.99, 0.985, 0.9, 0.6)  # of all leaps: with less, the other ways are tried
_PROMISING_FOR_A_MAP = 0.97  # where a paving is the other way
_PROMISING_UNENCLOSED = 0.01  # in many states: a polynomial flow gains nothing from a small frame
_STAGE_DEGREES = (2, 4, 6, 8, 10, 12)  # as far as the budget goes
_SCOUTING, _PROGRAM_SHARE = 0.25, 0.14  # of the budget: for stages before a leap, and for any one
_STAGE_SHARE = 0.6  # as stages take longer than their programs' sizes suggest
_SURELY = 2  # times the volume of the next radius: from there, more such stages tell nothing
_PROMISING_RADIUS = 0.42  # of the simulated region's, for such stages


class Proposals:
    def __init__(self, holdings: Holdings, prover: Prover, effort: Effort, budget: float) -> None:
        self._holdings, self._prover, self._effort, self._budget = holdings, prover, effort, budget
        analysis = self._analysis = holdings.analysis
        n = analysis.states
        # A model on which leaps fail has shown itself to be one of the harder kind.
        self._rescue = budget * effort.budget(n, True) / effort.budget(n, analysis.is_harder)
        self._can_halve = n <= MOST_STATES_FOR_HALVING and analysis.system.first_atom <= MOST_AXES

    def run(self, hint: Trial | None) -> Trial | None:
        """Returns the best leap. `hint` is that of a similar problem."""
        holdings, analysis, watch = self._holdings, self._analysis, self._holdings.watch
        if not analysis.system.is_expanded:
            self._halve(3 * self._rescue)
            if not self._can_halve and has_surrogates(analysis):
                wide = holdings.share > _PROMISING[3] / 2  # then it is the best ellipsoid already
                self._stage(self._rescue, _STAGE_DEGREES[wide:])
            return None
        method, kind = analysis.problem.method, min(analysis.states, 4) - 1
        as_asked = method.degree or method.delta or method.radius_squared or not holdings.core.proof
        trials = Trials(holdings, self._prover, self._budget, alone=bool(as_asked))
        search, start = Search(trials, self._effort), watch.spent
        if as_asked:
            search.begin(hint)
            return search.climb()
        enclosed = bool(analysis.system.moving_atoms) or analysis.system.discrete
        if kind == 3 and enclosed:
            promising = _PROMISING_RADIUS**analysis.states * holdings.sample.volume
            self._stage(_SCOUTING * self._rescue, _STAGE_DEGREES[:1], _SURELY * promising)
            if holdings.volume < promising:
                left = self._rescue + start - watch.spent
                self._stage(left, _STAGE_DEGREES[self._stages.has_stalled :])
                return None
            trials.renew()
        with suppress(work.CapReached), work.capped(_PROBE_WORK * self._rescue):
            search.begin(hint)
        promising = _PROMISING_UNENCLOSED if kind == 3 and not enclosed else _PROMISING[kind]
        paves = self._can_halve and analysis.system.discrete
        if holdings.share >= (_PROMISING_FOR_A_MAP if paves else promising) and search.begun:
            best = search.climb()
            if not self._satisfied(kind if holdings.sample.invariant else max(kind, 2)):
                self._others(max(self._rescue + start - watch.spent, self._rescue / 3))
            return best
        self._others(self._rescue)
        if (
            self._can_halve
            and search.begun
            and trials.is_hopeful()
            and not self._satisfied(kind + 1)
        ):
            trials.renew()
            return search.climb()
        return None

    def _satisfied(self, kind: int) -> bool:
        return self._holdings.share >= _SATISFYING[kind] ** self._effort.lenience

    def _others(self, seconds: float) -> None:
        holdings, analysis = self._holdings, self._analysis
        if not self._can_halve:
            self._stage(seconds)
            return
        if analysis.states == MOST_STATES_FOR_HALVING and holdings.share < _PROMISING[2]:
            self._stage(seconds / 2)
        self._halve(1.5 * seconds)
        if holdings.share < _PROMISING[2]:
            self._stage(seconds / 2)

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self._holdings, self._prover)

    def _stage(
        self, seconds: float, degrees: Sequence[int] = _STAGE_DEGREES, volume: float = math.inf
    ) -> None:
        self._stages.grow(degrees, _STAGE_SHARE * seconds, _PROGRAM_SHARE * self._rescue, volume)

    def _halve(self, seconds: float) -> None:
        from roa_cli.synthesis.halving.patches import Patches
        from roa_cli.synthesis.halving.paving import Paver

        if not self._can_halve or self._holdings.is_enough():
            return
        if self._analysis.system.discrete:
            Paver(self._holdings).grow(seconds)
        else:
            Patches(self._holdings, int(_BOXES_A_SECOND * seconds)).grow(seconds)
