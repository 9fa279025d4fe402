"""Threads that share the arithmetic of one program.

The work is cut into the same tasks however many threads there are, and BLAS has one thread in each.
So the answer does not depend on the number of cores, to the last bit.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

T = TypeVar("T")


@dataclass(frozen=True)
class Team:
    size: int = 1
    pool: ThreadPoolExecutor | None = None

    def each(self, task: Callable[[T], object], items: Iterable[T]) -> None:
        """The tasks start in order, so the longest should come first."""
        if self.pool is None:
            for item in items:
                task(item)
        else:
            list(self.pool.map(np.errstate(all="ignore")(task), items))


ALONE = Team()


@contextmanager
def team_of(size: int) -> Iterator[Team]:
    if size == 1:
        yield ALONE
        return
    pool = ThreadPoolExecutor(size)
    try:
        yield Team(size, pool)
    finally:
        pool.shutdown(cancel_futures=True)
