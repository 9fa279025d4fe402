"""Running jobs on a Dask cluster. Each task slot keeps one worker process with one BLAS thread."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import psutil

from roa_cli.api.jobs.job import OTHER_CODE, Job, Output, code_digest
from roa_cli.api.jobs.worker import Worker
from roa_cli.errors import InputError, ResourceError, RoaError, SolverError
from roa_cli.runtime import machine
from roa_cli.runtime.budget import checkpoint
from roa_cli.trusted import host

_CONNECT_SECONDS = 10
_POLL_SECONDS, _COUNT_SECONDS = 0.02, 3
_WORKERLESS_SECONDS = 60  # long enough for a killed worker to be restarted

_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})/?")

_MOST_BACKLOG, _NEVER = 1000, {"roa-backlog": 1}  # a resource that no worker has

_slot = threading.local()


def run_in_slot(job: Job) -> Output:
    """Runs on the cluster. A job that dies takes down only the child process, not Dask's worker."""
    import distributed

    if not hasattr(_slot, "worker"):
        _slot.worker = Worker(1)
    own = distributed.get_worker()
    task = own.state.tasks[own.get_current_task()]
    worker, limit = _slot.worker, own.memory_manager.memory_limit

    def reason_to_stop() -> str | None:
        # Dask only marks a running task when its client leaves, so the job has to be ended here.
        if task.state == "cancelled":
            return "it was cancelled."
        if limit and _is_largest_past(limit, worker.pid):
            return f"it went past its Dask worker's memory limit of {machine.in_words(limit)}."
        return None

    return worker.run(job, reason_to_stop)


def _is_largest_past(limit: int, pid: int | None) -> bool:
    """Whether this process and its children hold too much, and that child most.

    Dask counts none.
    """
    with suppress(psutil.Error):
        held = {each.pid: each.memory_info().rss for each in psutil.Process().children()}
        total = sum(held.values()) + psutil.Process().memory_info().rss
        return total > limit and pid == max(held, key=held.__getitem__, default=None)
    return False


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise SolverError(
            '--scheduler needs Dask. Install it with: pip install ".[dask]".'
        ) from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # failures are reported by job
    match = _ADDRESS.fullmatch(address)
    if match is None or int(match["port"]) > 65535:
        raise InputError(f"--scheduler {address}: expected tcp://HOST:PORT.")
    try:
        context = distributed.Security().get_connection_args("client")["ssl_context"]
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler: Dask's TLS settings cannot be used: {error}.") from error
    if address.startswith("tls:") and context is None:
        raise InputError(
            f"--scheduler {address}: tls:// needs certificates. Set ca-file, client.cert and "
            "client.key under distributed.comm.tls in Dask's configuration."
        )
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # each transport has its own failures
        raise ResourceError(
            f"--scheduler {address}: no scheduler answered within {_CONNECT_SECONDS} s ({error})."
        ) from error


def slots_at(address: str) -> int:
    with _connect(address) as client:
        return max(sum(client.nthreads().values()), 1)


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, Output], None, None]:
    """Yield each job's output as it finishes. Dask moves a lost machine's jobs to another."""
    client = _connect(address)
    with client:
        # No more jobs are out than there are slots, so that none waits behind a long one.
        waiting, slots = list(jobs), 0
        pending: dict[Any, Job] = {}
        # An adaptive cluster sees the other jobs as tasks that no worker can take.
        backlog: list[Any] = []
        # Looks that found no worker are counted, as the clock runs on while this one is paused.
        empty_looks, counted = 0, -math.inf
        finished: list[tuple[Job, Output]] = []
        while waiting or pending or finished:
            if time.monotonic() - counted > _COUNT_SECONDS:
                counted, empty_looks = time.monotonic(), empty_looks + 1
                with suppress(Exception):  # a lost scheduler, which the futures show too
                    slots = sum(client.nthreads().values())
                    empty_looks = 0 if slots else empty_looks
            try:
                while waiting and len(pending) < max(slots, 1):
                    pending[client.submit(run_in_slot, waiting[0], pure=False)] = waiting[0]
                    waiting.pop(0)
                del backlog[len(waiting) :]
                while len(backlog) < min(len(waiting), _MOST_BACKLOG):
                    backlog.append(client.submit(run_in_slot, None, pure=False, resources=_NEVER))
            except Exception as error:
                yield waiting.pop(0), _failure(error)
            yield from finished  # only now, so that no slot is idle while they are stored
            finished.clear()
            checkpoint()
            time.sleep(_POLL_SECONDS)
            deserted = empty_looks * _COUNT_SECONDS > _WORKERLESS_SECONDS
            for future in [each for each in pending if deserted or each.done()]:
                try:
                    if not future.done():
                        raise TimeoutError(f"it has had no worker for {_WORKERLESS_SECONDS} s")
                    output = future.result(timeout=_WORKERLESS_SECONDS)
                    if not output.exit_code and output.code != pending[future].code:
                        output = Output(SolverError.exit_code, OTHER_CODE)
                except Exception as error:  # such as a killed worker, or roa missing there
                    output = _failure(error)
                finished.append((pending.pop(future), output))


def _run_share(code: str, task: Callable[[Any], Any], share: Any) -> Any:
    """Runs on the cluster, in one of a worker's own threads."""
    if code != code_digest():
        raise SolverError(OTHER_CODE)
    return task(share)


@contextmanager
def cells_on_cluster(address: str | None) -> Iterator[None]:
    """Inside, large batches of cells and of simulated trials are shared among its workers. No
    answer depends on which worker gives it, and Dask moves a lost one's shares to another.
    """
    if address is None:
        yield
        return
    with ExitStack() as stack:
        client = stack.enter_context(_connect(address))

        def run(task: Callable[[Any], Any], shares: Sequence[Any]) -> list[Any]:
            import distributed

            empty_looks = 0
            try:
                futures = [
                    client.submit(_run_share, code_digest(), task, each, pure=False)
                    for each in shares
                ]
                while not all(each.done() for each in futures):
                    with suppress(TimeoutError), client.as_current():
                        distributed.wait(futures, _COUNT_SECONDS)
                        break
                    checkpoint()
                    empty_looks = 0 if client.nthreads() else empty_looks + 1
                    if empty_looks * _COUNT_SECONDS > _WORKERLESS_SECONDS:
                        raise TimeoutError(f"it has had no worker for {_WORKERLESS_SECONDS} s")
                return list(client.gather(futures))
            except RoaError:
                raise
            except Exception as error:  # such as a lost scheduler, or roa missing there
                raise ResourceError(f"--scheduler {address}: {_failure(error).failure}") from error

        stack.callback(host.elsewhere.reset, host.elsewhere.set(run))
        yield


def _failure(error: Exception) -> Output:
    why = f"the cluster failed to run it ({type(error).__name__}: {error})."
    why += " The scheduler and every worker need this same roa installed."
    return Output(ResourceError.exit_code, why)
