"""The proposers of pavings. `followed/` does the work, and is loaded only for a step."""

from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import FEW_STATES, Effort, by_states
from roa_cli.search.certified_region import Holdings
from roa_cli.search.schedule import Quote
from roa_cli.search.starts import Starts
from roa_cli.trusted.conditions.taped import MOST_VARIABLES

# By the number of states: the share of what is missed that a paving is likely to gain, and its
# likely cost as a share of what is left. With more states, it has added nothing to sublevel sets.
_GAINS_IN_A_FLOW, _GAINS_IN_A_MAP = (0.9, 0.9, 0.8, 0.12), (0.9, 0.9, 0.8, 0.4, 0.2, 0.2)
_COSTS, _LEAST_SECONDS = (0.01, 0.08, 0.5), 1.0  # the latter in nominal seconds
# A perturbation that switches adds to a box's remainder however small the box is.
_IF_SWITCHED = 0.1  # a factor on the gain
# In the score. In a planar flow, a sublevel set takes the bulk sooner, and leaves only the edge.
_MOST_GAINS = (3.0, 0.15)
_HASTE = 4  # times the schedule's least rate of gain, as a paving's rate falls as it is measured
_SPARED_IF_SLOW = 0.35  # of the score: in many states, a flow's boxes mend only a large miss
_STARTS_COST, _STARTS_GAIN = 4.0, 1.0  # nominal seconds; and in the score, at least


class Pavings:
    """Of all the simulated region. It takes one step, which ends itself once it gains too
    little.
    """

    name = "paving"

    def __init__(self, holdings: Holdings, effort: Effort) -> None:
        analysis, self._holdings, self._effort = holdings.analysis, holdings, effort
        system = analysis.system
        gains = _GAINS_IN_A_MAP if system.discrete else _GAINS_IN_A_FLOW
        self._is_spent = analysis.states > len(gains) or system.first_atom > MOST_VARIABLES
        self._most_gain = _MOST_GAINS[analysis.states == 2 and not system.discrete]
        self._gain = by_states(gains, analysis.states) * (_IF_SWITCHED if system.switches else 1)

    def quote(self, seconds: float) -> Quote | None:
        holdings, n = self._holdings, self._holdings.analysis.states
        is_slow = n > FEW_STATES and not holdings.analysis.system.discrete
        may_be_spared = holdings.found and (is_slow or not holdings.has_kernel)
        missed = -holdings.score - (_SPARED_IF_SLOW if is_slow else self._effort.spared(n)) * bool(
            may_be_spared
        )
        if (
            self._is_spent
            or holdings.goal
            or missed <= 0
            or seconds < _LEAST_SECONDS
            or not holdings.sample.attracted.any()
        ):
            return None
        cost = min(by_states(_COSTS, n) * seconds + holdings.loading, seconds)
        return Quote(cost, self._gain * min(missed, self._most_gain), seconds)

    def step(self, budget: Budget) -> None:
        from roa_cli.search.paving.whole_region import pave

        self._is_spent, self._holdings.has_kernel, effort = True, True, self._effort
        with self._holdings.watch.stage("following"):
            pave(
                self._holdings,
                budget,
                _HASTE * effort.least_gain / effort.limit(self._holdings.analysis.states),
            )


class RequiredStarts:
    """It tries again whenever the set to arrive in has grown."""

    name = "starts"

    def __init__(self, holdings: Holdings, starts: Starts, share: float = 0.5) -> None:
        """A step may take this `share` of what is left."""
        self._holdings, self._starts, self._share = holdings, starts, share
        self._tried: object = self  # the largest sublevel set at the last step
        self._seconds = _STARTS_COST

    def quote(self, seconds: float) -> Quote | None:
        holdings = self._holdings
        is_new = holdings.largest_level_set() is not self._tried and not self._starts.suspects.size
        if (
            not (is_new and holdings.goal and seconds > _LEAST_SECONDS)
            or holdings.analysis.system.first_atom > MOST_VARIABLES
        ):
            return None
        return Quote(
            min(self._seconds, seconds),
            max(-holdings.score, _STARTS_GAIN) / 2,
            max(3 * self._seconds, self._share * seconds),
        )

    def step(self, budget: Budget) -> None:
        from roa_cli.search.paving.required_starts import follow_starts

        self._tried, self._seconds = self._holdings.largest_level_set(), 2 * self._seconds
        with self._holdings.watch.stage("following"):
            follow_starts(self._holdings, self._starts, budget)
