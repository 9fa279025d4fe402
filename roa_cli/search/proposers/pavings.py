"""The proposers of pavings. `followed/` does the work, and is loaded only for a step."""

from roa_cli.conditions.taped import MOST_VARIABLES
from roa_cli.search.budget import Budget
from roa_cli.search.effort import FEW_STATES, Effort
from roa_cli.search.holdings import Holdings
from roa_cli.search.schedule import Quote
from roa_cli.search.sets.starts import Starts

# By the number of states: the share of what is missed that a paving is likely to gain.
_GAINS = (0.9, 0.9, 0.8, 0.4, 0.2, 0.2)
_IN_A_FLOW = 0.3  # a factor on that in more than a few states, as each box takes many steps
_MOST_STATES_OF_A_FLOW = 4  # in more, no paving has been seen to add to the sublevel sets
_COST, _LEAST_SECONDS = 0.5, 1.0  # of what is left; and nominal seconds
_STARTS_COST, _STARTS_GAIN = 4.0, 1.0  # nominal seconds; and in the score, at least


class Pavings:
    """Of all the simulated region. It takes one step, which ends itself once it gains too
    little.
    """

    name = "paving"

    def __init__(self, holdings: Holdings, effort: Effort) -> None:
        analysis, self._holdings, self._effort = holdings.analysis, holdings, effort
        is_map = analysis.system.discrete
        self._is_spent = (
            analysis.states > (len(_GAINS) if is_map else _MOST_STATES_OF_A_FLOW)
            or analysis.system.first_atom > MOST_VARIABLES
        )

    def quote(self, seconds: float) -> Quote | None:
        holdings, n = self._holdings, self._holdings.analysis.states
        missed = -holdings.score - self._effort.spared(n) * bool(holdings.found) * (
            not holdings.has_kernel
        )
        if (
            self._is_spent
            or holdings.goal
            or missed <= 0
            or seconds < _LEAST_SECONDS
            or not holdings.sample.attracted.any()
        ):
            return None
        is_slow = n > FEW_STATES and not holdings.analysis.system.discrete
        gain = _GAINS[n - 1] * min(missed, 3) * (_IN_A_FLOW if is_slow else 1)
        return Quote(max(_COST * seconds, _LEAST_SECONDS), gain, seconds)

    def step(self, budget: Budget) -> None:
        from roa_cli.search.proposers.followed.region import pave

        self._is_spent, effort = True, self._effort
        with self._holdings.watch.stage("following"):
            pave(
                self._holdings,
                budget,
                effort.least_gain / 2 / effort.limit(self._holdings.analysis.states),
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
        from roa_cli.search.proposers.followed.starts import follow_starts

        self._tried, self._seconds = self._holdings.largest_level_set(), 2 * self._seconds
        with self._holdings.watch.stage("following"):
            follow_starts(self._holdings, self._starts, budget)
