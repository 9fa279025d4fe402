"""An account of exact arithmetic. Each large step is priced first, and refused if it is too dear.

Prices are nominal seconds from a fixed model, so a proof that checks on one machine checks on all.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from roa_cli.errors import TooCostlyError

LEAST = 20.0  # nominal seconds: what any one part of a proof may take
_left: ContextVar[list[float] | None] = ContextVar("left", default=None)
_watcher: ContextVar[Callable[[float], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def limited(seconds: float) -> Iterator[list[float]]:
    """Open an account of its own. The list that is given holds what is left."""
    token = _left.set(left := [seconds])
    try:
        yield left
    finally:
        _left.reset(token)


@contextmanager
def watched(watcher: Callable[[float], None] | None) -> Iterator[None]:
    """Tell `watcher` the price of each large step, before it is taken. It may raise to stop it."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def unreported() -> AbstractContextManager[None]:
    """For work whose result is remembered, and whose price must not depend on that."""
    watcher = _watcher.get()
    return watched(watcher and (lambda seconds: watcher(0.0)))


def is_limited() -> bool:
    return _left.get() is not None


def affordable(price: float) -> float:
    """How many steps of this price the account can still pay for."""
    return math.inf if (left := _left.get()) is None else left[0] / price


def spend(seconds: float) -> None:
    if (left := _left.get()) is not None:
        left[0] -= seconds
        if left[0] < 0:
            raise TooCostlyError("checking it would go past the limit on work")
    if (watcher := _watcher.get()) is not None:
        watcher(seconds)
