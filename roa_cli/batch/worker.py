"""A child process that runs jobs. If it is killed, only the job that it held is lost."""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress

from roa_cli.batch.job import Job, Output
from roa_cli.errors import ResourceError

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class Worker:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> "subprocess.Popen[bytes]":
        if self._process is None or self._process.poll() is not None:
            self.close()
            program = (
                f"import sys; sys.path[:] = {sys.path!r}; import roa_cli.batch.work as w; w.serve()"
            )
            self._process = subprocess.Popen(
                [sys.executable, "-c", program],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(_THREAD_VARIABLES, str(self._threads)),
                start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
            )
        return self._process

    def run(self, job: Job, timeout: float | None = None) -> Output:
        process = self.start()
        assert process.stdin is not None and process.stdout is not None
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            process.kill()

        timer = threading.Timer(timeout or 0, expire)
        if timeout is not None:
            timer.start()
        try:
            pickle.dump((job, self._threads), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            why = (
                f"it was stopped after {timeout:g} s."
                if expired.is_set()
                else f"its worker was killed (exit {process.returncode}); memory may have run out."
            )
            return Output(ResourceError.exit_code, why)
        finally:
            timer.cancel()

    def close(self) -> None:
        if (process := self._process) is not None:
            process.kill()
            process.wait()
            for stream in (process.stdin, process.stdout):
                with suppress(OSError):
                    if stream is not None:
                        stream.close()
