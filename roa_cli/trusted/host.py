"""Settings that belong to the whole process, borrowed so that threads cannot leave them changed."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


class Borrowed:
    """The first thread in makes a change, and the last one out undoes it."""

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()


@dataclass
class _Hooks:
    """What the rest of the program lets the trusted code ask of it. No answer depends on these."""

    threads: Callable[[], int] = lambda: os.cpu_count() or 1
    announce: Callable[[str], None] = lambda text: print(f"roa: {text}.", file=sys.stderr)


hooks = _Hooks()

# If it is set, it runs a task on each of some shares, on other machines. Those are then trusted as
# this one is.
elsewhere: ContextVar[Callable[[Callable[[Any], Any], Sequence[Any]], Sequence[Any]] | None] = (
    ContextVar("elsewhere", default=None)
)
