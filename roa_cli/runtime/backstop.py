"""Bounds on time and memory that hold whatever the code is doing.

Work is priced before it is done, but a price can be missing. So a clock interrupts any Python
code, and for the commands a second process watches over what Python cannot interrupt.
"""

import ctypes
import inspect
import math
import os
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from roa_cli.errors import OutOfTimeError, ResourceError

_AGAIN_SECONDS = 0.25  # in case the interruption is swallowed
_LEAST_BYTES, _BYTES_A_BYTE = 6e8, 80  # for reading and checking a result, beyond what is held
_SECONDS_A_BYTE = 3e-4
_WATCHER = """
import os, select, sys, time, psutil
parent, end = psutil.Process(os.getppid()), time.monotonic() + float(sys.argv[1])
while not select.select([0], [], [], 0.02)[0]:
    if time.monotonic() > end or parent.memory_info().rss > float(sys.argv[2]):
        print(sys.argv[3], file=sys.stderr, flush=True)
        print(sys.argv[4], end="", flush=True)
        parent.send_signal(int(sys.argv[5]))
        break
"""


@contextmanager
def interrupted_after(seconds: float) -> Iterator[None]:
    """Raise OutOfTimeError in this thread after so long."""
    if seconds == math.inf:
        yield
        return
    thread, done, lock = ctypes.c_ulong(threading.get_ident()), threading.Event(), threading.Lock()

    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    owner = next(
        f
        for f in frames
        if not f.f_code.co_flags & inspect.CO_GENERATOR and f.f_globals["__name__"] != "contextlib"
    )

    def is_inside() -> bool:
        """The error may strike as the block is being left, and then `done` is never set."""
        now = sys._current_frames().get(thread.value)
        return now is not None and any(frame is owner for frame, _ in traceback.walk_stack(now))

    def interrupt() -> None:
        wait = max(seconds, 0)
        while not done.wait(wait) and is_inside():
            with lock:
                if not done.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        thread, ctypes.py_object(OutOfTimeError)
                    )
            wait = _AGAIN_SECONDS

    threading.Thread(target=interrupt, name="roa", daemon=True).start()
    try:
        yield
    finally:
        with lock:
            done.set()


@contextmanager
def ended_past_limits(
    size: int, seconds: float, message: str, output: str = "", more_bytes: float = 0.0
) -> Iterator[None]:
    """End the process with exit code 3 if a file of this size takes too much time or memory.

    A call into C cannot be interrupted, and aborts when memory runs out. So a watcher prints the
    message and the output, and sends the signal of that number, whose handler is C's `_exit`.
    """
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        with interrupted_after(seconds + _SECONDS_A_BYTE * size):
            yield
        return
    import psutil

    most = psutil.Process().memory_info().rss + _LEAST_BYTES + _BYTES_A_BYTE * size + more_bytes
    number, library = ResourceError.exit_code, ctypes.CDLL(None)
    arguments = seconds + _SECONDS_A_BYTE * size, most, message, output, number
    before = signal.getsignal(number)
    library.signal(number, ctypes.cast(library._exit, ctypes.c_void_p))
    watcher = subprocess.Popen(
        [sys.executable, "-c", _WATCHER, *map(str, arguments)],
        stdin=subprocess.PIPE,
        start_new_session=True,
    )
    try:
        yield
    finally:
        watcher.kill()
        watcher.communicate()
        with suppress(TypeError):
            signal.signal(number, before)
