"""A child process that runs jobs. If it is killed, only the job that it held is lost."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from roa_cli.api.jobs.job import Job, Output
from roa_cli.errors import ResourceError

_GUARD_SECONDS = 0.2
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class Worker:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> "subprocess.Popen[bytes]":
        if self._process is None or self._process.poll() is not None:
            self.close()
            path = [os.fspath(each) for each in sys.path if isinstance(each, str | os.PathLike)]
            program = (
                f"import sys; sys.path[:] = {path!r}; import roa_cli.batch.serving as w; w.serve()"
            )
            ours = () if os.environ.keys() & set(_THREAD_VARIABLES) else _THREAD_VARIABLES
            self._process = subprocess.Popen(
                [sys.executable, "-c", program],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(ours, str(self._threads)),
                start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
            )
        return self._process

    def run(self, job: Job, stop: Callable[[], str | None] = lambda: None) -> Output:
        """`stop` is asked now and then. A reason from it ends the job."""
        process = self.start()
        assert process.stdin is not None and process.stdout is not None
        ended, reasons = threading.Event(), []

        def guard() -> None:
            while not ended.wait(_GUARD_SECONDS):
                if reason := stop():
                    reasons.append(reason)
                    process.kill()

        threading.Thread(target=guard, daemon=True).start()
        try:
            pickle.dump((job, self._threads), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            killed = f"its worker was killed (exit {process.returncode}); memory may have run out."
            return Output(ResourceError.exit_code, [*reasons, killed][0])
        finally:
            ended.set()

    def interrupt(self) -> None:
        """As by Ctrl-C: the job ends with what it has proved."""
        with suppress(OSError, ValueError):  # the latter on Windows, which has no such signal
            if self._process is not None:
                self._process.send_signal(signal.SIGINT)

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def close(self) -> None:
        if (process := self._process) is not None:
            process.kill()
            process.wait()
            for stream in (process.stdin, process.stdout):
                with suppress(OSError):
                    if stream is not None:
                        stream.close()
