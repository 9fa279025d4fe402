"""What a search may spend, in nominal seconds. Those are the same on every machine, so the region
does not depend on a machine's speed.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from roa_cli.runtime.monitor import BudgetSpent, Watch


class Budget:
    """A limit: each step is priced before it is taken, and one that would pass the limit is not."""

    def __init__(self, watch: Watch, seconds: float) -> None:
        self._watch, self.seconds = watch, seconds
        self._start, self._end = watch.spent, watch.spent + seconds

    @property
    def left(self) -> float:
        return max(self._end - self._watch.spent, 0.0)

    @property
    def used(self) -> float:
        return self._watch.spent - self._start

    def child(self, seconds: float) -> "Budget":
        """So much of what is left, or all of that."""
        return Budget(self._watch, min(seconds, self.left))

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """The work inside ends, without an error, at the first step that it cannot pay for."""
        before, self._watch.most = self._watch.most, min(self._watch.most, self._end)
        try:
            with suppress(BudgetSpent):
                yield
        finally:
            self._watch.most = before
