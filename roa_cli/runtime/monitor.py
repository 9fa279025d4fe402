"""One run as it is watched: its budget, the time of each stage, and who is told of its progress."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from roa_cli.runtime.backstop import interrupted_after
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.interrupts import stoppable

INTERRUPTED, OUT_OF_TIME = "interrupted", "time limit"  # why a search stopped early
_GRACE = 0.2  # seconds past a time limit, for a search to stop by itself


class RunMonitor:
    def __init__(
        self, time_limit: float | None = None, listener: Callable[[str], None] | None = None
    ) -> None:
        """`listener` gets each line of progress."""
        self.timings: dict[str, float] = {}
        self.budget = Budget(time_limit=time_limit, report=self._report)
        self._listener, self._activity, self._nested = listener, "", False
        self.heading: Callable[[], list[str]] | None = None  # what each line starts with

    def _report(self, detail: str) -> None:
        if self._listener is not None:
            line = "; ".join([*(self.heading() if self.heading else ()), self._activity])
            self._listener(f"{line}: {detail}" if detail else line)

    def announce(self, activity: str) -> None:
        self._activity = activity
        self.budget.checkpoint()

    @contextmanager
    def searching(self, grace: float = _GRACE) -> Iterator[None]:
        """For work that is paid for from the budget, and that a signal or the deadline may end."""
        with self.budget.active(), stoppable(), interrupted_after(self.budget.time_left + grace):
            yield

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


def why_stopped(stop: BaseException) -> str:
    return INTERRUPTED if isinstance(stop, KeyboardInterrupt) else OUT_OF_TIME
