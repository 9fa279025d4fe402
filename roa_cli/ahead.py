"""Doing work ahead of time on a spare core, in a copy of this process.

A search takes the same steps on any number of cores. It may only have one of them done early, and
what was done in vain is dropped. So the result does not depend on whether there was a spare core.
"""

import os
import pickle
import select
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from flint import fmpq_mpoly

from roa_cli import machine
from roa_cli.algebra.polynomial import Poly, ring, terms

_Found = TypeVar("_Found")

_LEAST_BYTES = 4e9  # so that two searches at once cannot deny each other memory
_TICK_SECONDS = 0.1


def has_spare_core() -> bool:
    """A copy has only the thread that made it, so there must be no other that may hold a lock.

    A progress line's thread and a time limit's hold none that the work needs.
    """
    others = [each for each in threading.enumerate() if each is not threading.current_thread()]
    harmless = all(t.name == "roa" or type(t).__module__.startswith("rich.") for t in others)
    spare = machine.threads() > 1 and machine.memory() > _LEAST_BYTES
    return sys.platform == "linux" and harmless and spare


class Ahead(Generic[_Found]):
    """One task under way. It prints nothing, and all that it changes is lost but its result."""

    def __init__(self, task: Callable[[], _Found]) -> None:
        """Raises OSError if the system allows no further process."""
        reading, writing = os.pipe()
        self._pipe = open(reading, "rb")  # noqa: SIM115  (`close` closes it)
        with open(writing, "wb") as out, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the threads that `has_spare_core` allows
            self._process = os.fork()
            if not self._process:
                try:
                    self._pipe.close()
                    with machine.thread_cap(1):
                        _Pickler(out).dump(task())
                    out.flush()
                finally:
                    os._exit(0)

    def result(self, tick: Callable[[], None]) -> _Found | None:
        """None if the task failed in any way. `tick` is called meanwhile, and may raise."""
        waiting = select.poll()
        waiting.register(self._pipe, select.POLLIN)
        while not waiting.poll(1000 * _TICK_SECONDS):
            tick()
        with suppress(EOFError, pickle.UnpicklingError):
            return pickle.load(self._pipe)
        return None

    def close(self) -> None:
        if not self._pipe.closed:
            self._pipe.close()
            with suppress(OSError):
                os.kill(self._process, signal.SIGKILL)
                os.waitpid(self._process, 0)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, fmpq_mpoly):
            return _polynomial, (value.context().nvars(), dict(terms(value)))
        return NotImplemented


def _polynomial(variables: int, found: dict[Any, Any]) -> Poly:
    return ring(variables).from_dict(found)
