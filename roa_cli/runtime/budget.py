"""The one account of a run: what its search may spend, and when it must end.

Amounts are nominal seconds from a fixed model. Those are the same on every machine, so the region
does not depend on a machine's speed. Only the deadline is on the clock. The checker's own limit on
work (`trusted/arithmetic/work.py`) is part of the format, and stays apart.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, field

from roa_cli.errors import OutOfTimeError
from roa_cli.trusted.arithmetic import work

SHARE_OF_PRICE = (
    0.4  # what a step of the checker is likely to cost: its price is for the worst case
)


class _Spent(Exception):
    """Only the budget that it names catches it."""


@dataclass
class _Account:
    """What a budget and all of its children share."""

    time_limit: float
    report: Callable[[str], None]
    start: float = field(default_factory=time.perf_counter)
    spent: float = 0.0
    spent_on_checks: float = 0.0
    enforced: list["Budget"] = field(default_factory=list)  # the innermost last


class Budget:
    """Each step is priced before it is taken, and one that would pass a limit is not."""

    def __init__(
        self,
        seconds: float = math.inf,
        time_limit: float | None = None,
        report: Callable[[str], None] = lambda detail: None,
    ) -> None:
        """`report` is called at each checkpoint."""
        self.seconds, self._counts_checks_alone = seconds, False
        self._account = _Account(math.inf if time_limit is None else time_limit, report)
        self._start, self._paused_at = 0.0, math.nan

    def child(self, seconds: float, overdraft: float = 0.0) -> "Budget":
        """So much of what is left; or all of that, and the share `overdraft` more."""
        child = copy(self)
        child.seconds, child._counts_checks_alone = min(seconds, self.left * (1 + overdraft)), False
        child._start = child._total
        return child

    def child_for_checks(self, prices: float) -> "Budget":
        """One that counts only exact arithmetic, by the checker's prices."""
        child = copy(self)
        child.seconds, child._counts_checks_alone = SHARE_OF_PRICE * prices, True
        child._start = child._total
        return child

    @property
    def _total(self) -> float:
        return self._account.spent_on_checks if self._counts_checks_alone else self._account.spent

    @property
    def used(self) -> float:
        return self._total - self._start

    @property
    def left(self) -> float:
        return max(self.seconds - self.used, 0.0)

    def pause(self) -> None:
        """Until `resume`, what others spend is no part of this budget."""
        self._paused_at = self._total

    def resume(self) -> None:
        if not math.isnan(self._paused_at):
            self._start, self._paused_at = self._start + self._total - self._paused_at, math.nan

    @property
    def elapsed(self) -> float:
        """On the clock, since the account was opened."""
        return time.perf_counter() - self._account.start

    @property
    def time_left(self) -> float:
        return self._account.time_limit - self.elapsed

    def checkpoint(self, detail: str = "") -> None:
        """Mark a point where long work may be stopped. Raises OutOfTimeError past the deadline."""
        if self.time_left < 0:
            raise OutOfTimeError(
                f"the time limit of {self._account.time_limit:g} s passed before any region was "
                "proved. Raise --time-limit."
            )
        self._account.report(detail)

    def spend(self, seconds: float, is_a_check: bool = False) -> None:
        """Count a step that is about to be taken, or end the enforced budget that cannot pay."""
        account = self._account
        for budget in reversed(account.enforced):
            if (
                is_a_check or not budget._counts_checks_alone
            ) and budget.used + seconds > budget.seconds:
                raise _Spent(budget)
        account.spent += seconds
        account.spent_on_checks += seconds * is_a_check
        if self.time_left < 0:
            self.checkpoint()

    @contextmanager
    def active(self) -> Iterator[None]:
        """Inside, the checker's work is counted, and `checkpoint` looks at this deadline."""
        token = _active.set(self)
        try:
            with work.watched(lambda price: self.spend(SHARE_OF_PRICE * price, is_a_check=True)):
                yield
        finally:
            _active.reset(token)

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """The work inside ends, without an error, at the first step that it cannot pay for."""
        self._account.enforced.append(self)
        try:
            with self.active():
                yield
        except _Spent as spent:
            if spent.args[0] is not self:
                raise
        finally:
            self._account.enforced.pop()


_active: ContextVar[Budget | None] = ContextVar("budget", default=None)


def active_budget() -> Budget:
    """Outside a search, one with no limit."""
    return _active.get() or Budget()


def checkpoint(detail: str = "") -> None:
    if budget := _active.get():
        budget.checkpoint(detail)
