"""Climbing towards a limit by attempts at a proof, each of which costs more than the last."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from roa_cli.runtime.budget import Budget

_AT_THE_TOP = 0.03  # of the budget: for a first attempt at the highest share
_FALLING = ((0.5, 0.04), (0.15, 0.08), (0.04, 0.16), (0.01, 0.3), (0.001, 0.6), (1e-5, 1.0))
_GROWTH, _LONGEST_STRIDE = 5.0, 1.6  # of the cost from one attempt to the next; and in the logit
_FIRST_SLOPE, _SLOPES = 1.5, (0.3, 12.0)  # of the cost's logarithm, against the share's logit
# Of what is left: what a last attempt plans to take, and by how much it may pass that rest.
_LAST, _OVERDRAFT = 0.85, 0.3
_OVERRUN = 4.0  # times its planned cost, after which an attempt is given up
_WORTH = 0.1  # the gain, as a share of what is proved, for which a whole budget is well spent
_LEAST_COST = 0.05  # nominal seconds

# For a share of the way, and a budget: whether that is proved.
Attempt = Callable[[float, Budget], bool]


def _logit(share: float) -> float:
    return math.log(share / (1 - share))


@dataclass
class Climb:
    top: float  # the highest share that is tried, which is below 1
    least_gain: float  # as a share of what is proved
    costs: list[tuple[float, float]] = field(default_factory=list)  # of each share that is proved

    @property
    def proved(self) -> float:
        return self.costs[-1][0] if self.costs else 0.0

    def tried(self, attempt: Attempt, share: float, budget: Budget) -> bool:
        if is_proved := attempt(share, budget):
            self.costs.append((share, max(budget.used, _LEAST_COST)))
        return is_proved

    def start(self, attempt: Attempt, budget: Budget) -> None:
        """Most questions are easy, so the top comes first. A small enough share always passes."""
        for share, part in ((self.top, _AT_THE_TOP), *_FALLING):
            if self.tried(attempt, share, budget.child(part * budget.seconds)):
                return

    def go_on(self, attempt: Attempt, budget: Budget) -> None:
        """The growth of the cost so far says how far the next attempt can go. The cost may leap at
        some share, and then that is tried again with more, for as long as the budget allows.
        """
        unproved, least, wasted = 1.0, 0.0, 0.0  # the last is 0 unless it failed for lack of budget
        while self.costs and self.proved < self.top:
            share, cost = self.costs[-1]
            planned = max(_GROWTH * cost, least)
            planned = planned if 3 * planned < budget.left else _LAST * budget.left
            stride = min(math.log(max(planned, 1e-9) / cost) / self._slope, _LONGEST_STRIDE)
            if unproved < 1:
                gap = _logit(unproved) - _logit(share)
                is_affordable = 0 < wasted < planned and stride >= gap
                if is_affordable and unproved > share * (1 + _WORTH / 5):
                    stride, unproved = gap, 1.0
                else:
                    stride = min(stride, gap / 2)
            higher = min(1 / (1 + math.exp(-_logit(share) - stride)), self.top)
            if higher < min(share * (1 + self.least_gain), self.top):
                if unproved == 1 or not least < wasted < budget.left / 2:
                    return
                unproved, least = 1.0, wasted
            elif higher < share * (1 + _WORTH * cost / max(budget.seconds, cost)):
                return
            elif not self.tried(
                attempt, higher, own := budget.child(_OVERRUN * planned, _OVERDRAFT)
            ):
                unproved, wasted = higher, own.used * (own.used > own.seconds / 2)

    @property
    def _slope(self) -> float:
        (share, cost), slope = self.costs[-1], _FIRST_SLOPE
        for earlier, before in self.costs[-2:-1]:
            if earlier < share:
                slope = math.log(cost / before) / (_logit(share) - _logit(earlier))
        return min(max(slope, _SLOPES[0]), _SLOPES[1])
