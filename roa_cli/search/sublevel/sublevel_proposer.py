"""The proposer of sublevel sets. `fitter.py` does the work, and is loaded only for a step."""

from math import comb
from typing import TYPE_CHECKING

from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import FEW_STATES, Effort
from roa_cli.search.certified_region import CertifiedRegion
from roa_cli.search.schedule import Quote
from roa_cli.trusted.conditions.taped import MOST_VARIABLES

if TYPE_CHECKING:
    from roa_cli.search.sublevel.fitter import Fitter

MOST_STATES = 9
_DEGREES = (2, 4, 6, 8, 12)
# Of the radius: after such a gain the same degree is fitted again; and so is the highest one.
_REPEATED, _LAST_REPEATED = 0.04, 0.002
_GAINS = (0.9, 0.4)  # of what is missed: by the first ellipsoid, and by each later step
_LEAST_SECONDS, _SECONDS_A_TERM, _BOXES_GROWTH = 1.5, 0.012, 2.5  # the last, with each state
_MANY_STATES, _BESIDE_OTHERS = 6, 0.05  # with more states, annular steps reach further than boxes


class Sublevels:
    name = "sublevel"

    def __init__(
        self, certified: CertifiedRegion, effort: Effort, degrees: tuple[int, ...] = _DEGREES
    ) -> None:
        self._certified, self._effort, n = certified, effort, certified.analysis.states
        fits = n <= MOST_STATES and certified.analysis.system.first_atom <= MOST_VARIABLES
        fits &= not certified.analysis.system.model.sampling
        self._degrees = [k for k in degrees if fits and comb(n + k, k) <= effort.most_terms]
        self._fitter: Fitter | None = None
        self._last = 0.0  # what the last step cost

    def _degree(self) -> int | None:
        """One below that of the largest set so far could not follow it."""
        best = self._certified.largest_level_set()
        least = int(best.part.slacks[-1].total_degree()) if best else 2
        return next((k for k in self._degrees if k >= least), None)

    def quote(self, seconds: float) -> Quote | None:
        certified, n = self._certified, self._certified.analysis.states
        if (degree := self._degree()) is None:
            return None
        missed = -certified.score - self._effort.spared(n) * (
            self._fitter is None and bool(certified.found)
        )
        cost = _LEAST_SECONDS + _SECONDS_A_TERM * comb(n + degree, n) * _BOXES_GROWTH ** max(
            n - 3, 0
        )
        cost = min(max(cost, self._last) + certified.loading, seconds)
        system = certified.analysis.system
        if n > _MANY_STATES and system.is_expanded and not (system.moving_atoms or system.discrete):
            missed *= _BESIDE_OTHERS
        most = max(4 * cost * (n > FEW_STATES), seconds / 2)  # in a few states, a paving may follow
        if system.discrete and n == _MANY_STATES:  # where a paving gains far more for its boxes
            missed *= _BESIDE_OTHERS
        elif degree == 2 and n >= _MANY_STATES:  # the ellipsoid takes most of the budget's boxes
            most = seconds
        return (
            Quote(cost, _GAINS[degree > 2] * missed, most)
            if missed > 0 and seconds > _LEAST_SECONDS
            else None
        )

    def step(self, budget: Budget) -> None:
        from roa_cli.search.sublevel.fitter import Fitter

        certified, degree, before = self._certified, self._degree(), self._certified.score
        assert degree is not None
        degrees, self._degrees = self._degrees, [k for k in self._degrees if k > degree]
        self._fitter = self._fitter or Fitter(certified, self._effort.density)
        was_cut_short = self._fitter.grow(degree, budget)
        self._last = budget.seconds - budget.left
        gain = (certified.score - before) / certified.analysis.states
        if gain > (_REPEATED if self._degrees else _LAST_REPEATED) and (
            degree > 2 or was_cut_short
        ):
            self._degrees = degrees
