"""The one loop of the search: run the step that promises most for its cost, until none pays.

A gain is a rise in `Progress.score`, which is the logarithm of the proved volume, or of the share
of the required starts. Each proposer quotes its next step. The schedule multiplies that gain by how
much of its earlier quotes the proposer really delivered, the latest counting most.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from roa_cli.runtime.budget import Budget

_MEMORY = 0.5  # the weight of a proposer's record, beside that of its last step
_MOST_TRUST = 3.0
_SURPRISE = 4.0  # what others must gain, beside a proposer's last quote, for it to be trusted anew


@dataclass(frozen=True)
class Quote:
    seconds: float  # nominal: what the step is likely to cost
    gain: float
    most_seconds: float | None = None  # what it may be given; by default twice its cost


class Progress(Protocol):
    @property
    def score(self) -> float: ...

    def is_enough(self) -> bool: ...


class Proposer(Protocol):
    @property
    def name(self) -> str: ...

    def quote(self, seconds: float) -> Quote | None:
        """For a next step that fits in so many nominal seconds; None if it has none."""

    def step(self, budget: Budget) -> None:
        """Offer pieces to the checker. It may be stopped at any time."""


@dataclass(frozen=True)
class Step:
    """What one step cost and gained, for the result's settings."""

    proposer: str
    seconds: float
    gain: float


@dataclass
class _Record:
    trust: float = 1.0
    with_radius_at: tuple[float, float] | None = None  # the score and its quote, when it fell short


def run(
    proposers: Sequence[Proposer],
    progress: Progress,
    budget: Budget,
    least_gain: float,
    most_steps: int = 1000,
) -> tuple[list[Step], bool]:
    """A step is taken only if, at its rate, the whole budget would gain `least_gain`.

    Returns the steps, and whether it was the budget that ended a search which was still gaining.
    """
    records, steps = {each: _Record() for each in proposers}, list[Step]()
    while len(steps) < most_steps and not progress.is_enough():
        offers = []
        for proposer, record in records.items():
            if (quote := proposer.quote(budget.left)) and 0 < quote.seconds <= budget.left:
                if (
                    record.with_radius_at
                    and progress.score
                    > record.with_radius_at[0] + _SURPRISE * record.with_radius_at[1]
                ):
                    record.trust, record.with_radius_at = max(record.trust, _MEMORY), None
                offers.append((record.trust * quote.gain / quote.seconds, proposer, quote))
        if not offers:
            break
        rate, proposer, quote = max(offers, key=lambda offer: offer[0])
        if not rate * budget.seconds > least_gain:
            return steps, False
        used, before, record = budget.used, progress.score, records[proposer]
        child = budget.child(quote.most_seconds or 2 * quote.seconds)
        with child.enforced():
            proposer.step(child)
        steps.append(Step(proposer.name, budget.used - used, gain := progress.score - before))
        delivered = min(gain / quote.gain, _MOST_TRUST)
        record.trust = _MEMORY * record.trust + (1 - _MEMORY) * delivered
        if delivered < 1 / _SURPRISE:
            record.trust, record.with_radius_at = (
                _MEMORY * record.trust,
                (progress.score, quote.gain),
            )
    is_gaining = any(each.gain * budget.seconds > least_gain * each.seconds for each in steps[-2:])
    return steps, is_gaining and not progress.is_enough() and budget.left < budget.seconds / 2
