"""Signals that ask a run to end. What is proved by then is still checked and written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

_INSISTING = 3  # signals, at the last of which even the final check is given up


@dataclass
class _State:
    first: int = signal.SIGINT  # of the signals that have come
    count: int = 0  # since the outermost `deferred` began
    deferring: bool | None = None  # None outside it


_state = _State()


def _handle(number: int, _: FrameType | None) -> None:
    _state.first, _state.count = _state.first if _state.count else number, _state.count + 1
    if not _state.deferring or _state.count >= _INSISTING:
        raise KeyboardInterrupt


def treat_as_interrupts() -> None:
    """For the commands: SIGTERM and SIGHUP act as Ctrl-C does, unless they are being ignored."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _handle)


def exit_code() -> int:
    """As a shell reports the signal that came first."""
    return 128 + _state.first


def is_pending() -> bool:
    return _state.count > 0 and _is_main_thread()


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def deferred() -> Iterator[None]:
    """Inside, a signal is only noted. A program that has its own handler keeps it."""
    before = signal.getsignal(signal.SIGINT)
    if not _is_main_thread() or _state.deferring is not None:
        yield
        return
    is_default = before is signal.default_int_handler
    _state.count, _state.deferring = 0, True
    try:
        if is_default:
            signal.signal(signal.SIGINT, _handle)
        yield
    finally:
        _state.deferring = None
        if is_default:
            signal.signal(signal.SIGINT, before)


@contextmanager
def stoppable() -> Iterator[None]:
    """For work within `deferred` that may be cut short: a signal raises KeyboardInterrupt."""
    if not _is_main_thread() or not _state.deferring:
        yield
        return
    try:
        _state.deferring = False
        if _state.count:
            raise KeyboardInterrupt
        yield
    finally:
        _state.deferring = True
