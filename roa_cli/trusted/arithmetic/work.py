"""An account of exact arithmetic. Each large step is priced first, and refused if it is too dear.

Prices are nominal seconds from a fixed model, so a proof that checks on one machine checks on all.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from roa_cli.errors import TooCostlyError

LEAST = 20.0  # nominal seconds: what any one part of a proof may take
_left: ContextVar[list[float] | None] = ContextVar("left", default=None)
_tick: ContextVar[Callable[[float], None] | None] = ContextVar("tick", default=None)


@contextmanager
def limited(seconds: float) -> Iterator[list[float]]:
    """Open an account of its own. The list that is given holds what is left."""
    token = _left.set(left := [seconds])
    try:
        yield left
    finally:
        _left.reset(token)


@contextmanager
def watched(tick: Callable[[float], None] | None) -> Iterator[None]:
    """Tell `tick` the price of each large step, before it is taken. It may raise to stop it."""
    token = _tick.set(tick)
    try:
        yield
    finally:
        _tick.reset(token)


class CapReached(Exception):
    """A search has spent what it was given.

    Nothing that tries one step after another catches it.
    """


def capped(seconds: float) -> AbstractContextManager[None]:
    """Stop a search at so much work, in whatever accounts it is done."""
    tick, left = _tick.get(), [seconds]

    def pay(price: float) -> None:
        left[0] -= price
        if left[0] < 0:
            raise CapReached
        if tick is not None:
            tick(price)

    return watched(pay)


def unreported() -> AbstractContextManager[None]:
    """For work whose result is remembered, and whose price must not depend on that."""
    tick = _tick.get()
    return watched(tick and (lambda seconds: tick(0.0)))


def is_limited() -> bool:
    return _left.get() is not None


def spend(seconds: float) -> None:
    if (left := _left.get()) is not None:
        left[0] -= seconds
        if left[0] < 0:
            raise TooCostlyError("checking it would go past the limit on work")
    if (tick := _tick.get()) is not None:
        tick(seconds)
