"""The proposer of pavings. `paver.py` does the work, and is loaded only for a step."""

from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import FEW_STATES, Effort, by_states
from roa_cli.search.certified_region import CertifiedRegion
from roa_cli.search.schedule import Quote
from roa_cli.trusted.conditions.taped import MOST_VARIABLES

# By the number of states: the share of what is missed that a paving is likely to gain, and its
# likely cost as a share of what is left. With more states, it has added nothing to sublevel sets.
_GAINS_IN_A_FLOW, _GAINS_IN_A_MAP = (0.9, 0.9, 0.8, 0.12), (0.9, 0.9, 0.8, 0.4, 0.2, 0.2)
_COSTS, _LEAST_SECONDS = (0.01, 0.08, 0.5), 1.0  # the latter in nominal seconds
# A perturbation that switches adds to a box's remainder however small the box is.
_IF_SWITCHED = 0.1  # a factor on the gain
# In the score. In a planar flow, a sublevel set takes the bulk sooner, and leaves only the
# boundary.
_MOST_GAINS = (3.0, 0.15)
_HASTE = 4  # times the schedule's least rate of gain, as a paving's rate falls as it is measured
_SPARED_IF_SLOW = 0.35  # of the score: in many states, a flow's boxes mend only a large miss


class Pavings:
    """Of all the simulated region. It takes one step, which ends itself once it gains too
    little.
    """

    name = "paving"

    def __init__(self, certified: CertifiedRegion, effort: Effort) -> None:
        analysis, self._certified, self._effort = certified.analysis, certified, effort
        system = analysis.system
        gains = _GAINS_IN_A_MAP if system.discrete else _GAINS_IN_A_FLOW
        self._is_spent = analysis.states > len(gains) or system.first_atom > MOST_VARIABLES
        self._most_gain = _MOST_GAINS[analysis.states == 2 and not system.discrete]
        self._gain = by_states(gains, analysis.states) * (_IF_SWITCHED if system.switches else 1)

    def quote(self, seconds: float) -> Quote | None:
        certified, n = self._certified, self._certified.analysis.states
        is_slow = n > FEW_STATES and not certified.analysis.system.discrete
        may_be_spared = certified.found and (is_slow or not certified.has_kernel)
        missed = -certified.score - (_SPARED_IF_SLOW if is_slow else self._effort.spared(n)) * bool(
            may_be_spared
        )
        if (
            self._is_spent
            or certified.goal
            or missed <= 0
            or seconds < _LEAST_SECONDS
            or not certified.sample.attracted.any()
        ):
            return None
        cost = min(by_states(_COSTS, n) * seconds + certified.loading, seconds)
        return Quote(cost, self._gain * min(missed, self._most_gain), seconds)

    def step(self, budget: Budget) -> None:
        from roa_cli.search.paving.whole_region import pave

        self._is_spent, self._certified.has_kernel, effort = True, True, self._effort
        with self._certified.monitor.stage("following"):
            pave(
                self._certified,
                budget,
                _HASTE * effort.least_gain / effort.limit(self._certified.analysis.states),
            )
