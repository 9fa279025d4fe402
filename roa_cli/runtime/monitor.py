"""The clock of one run: its stages, its deadline, and who is told of its progress."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from roa_cli.errors import OutOfTimeError

INTERRUPTED, OUT_OF_TIME = "interrupted", "time limit"  # why a search stopped early
_SHARE_OF_PRICE = 0.4


class BudgetSpent(Exception):
    """Only `search.budget.Budget` catches it."""


class Watch:
    """Times stages, reports progress and enforces a time limit."""

    def __init__(
        self, time_limit: float | None = None, listener: Callable[[str], None] | None = None
    ) -> None:
        self.timings: dict[str, float] = {}
        self.spent = 0.0  # in nominal seconds, which are the same on every machine
        self.most = math.inf  # which `search.budget.Budget` sets
        self._start = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self._listener = listener
        self._activity = ""
        self._nested = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return self._limit - self.elapsed

    def announce(self, activity: str) -> None:
        self._activity = activity
        self.tick()

    def tick(self, detail: str = "") -> None:
        """Mark a point where long work may be stopped."""
        if self.remaining < 0:
            raise OutOfTimeError(
                f"the time limit of {self._limit:g} s passed before any region was proved. "
                "Raise --time-limit."
            )
        if self._listener is not None:
            self._listener(f"{self._activity}: {detail}" if detail else self._activity)

    def spend(self, seconds: float) -> None:
        """Count a step that is about to be taken. Raises BudgetSpent if it cannot be paid for."""
        if self.spent + seconds > self.most:
            raise BudgetSpent
        self.spent += seconds
        if self.remaining < 0:
            self.tick()

    @staticmethod
    def share_of(price: float) -> float:
        """What a step of the checker is likely to cost. Its price is set for the worst case."""
        return _SHARE_OF_PRICE * price

    def pay(self, price: float) -> None:
        self.spend(self.share_of(price))

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the time spent inside to `timings[name]`. An inner stage counts to the outer."""
        if self._nested:
            yield
            return
        self._nested = True
        start = time.perf_counter()
        try:
            yield
        finally:
            self._nested = False
            self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - start


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """A listener that rewrites one line of standard error, in a terminal or a notebook."""
    start, shown = time.perf_counter(), [""]

    def show(text: str) -> None:
        line = text and f"{time.perf_counter() - start:.0f} s: {text.partition(': ')[0]}"
        if line != shown[0]:
            print(
                f"\r{line:{len(shown[0]) or 1}}",
                end="" if line else "\r",
                file=sys.stderr,
                flush=True,
            )
            shown[0] = line

    try:
        yield show
    finally:
        show("")
