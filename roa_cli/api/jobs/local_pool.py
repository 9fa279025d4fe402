"""Running jobs on this machine, without oversubscribing its cores or its memory."""

from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from roa_cli.api.jobs.job import Job, Output
from roa_cli.api.jobs.worker import Worker
from roa_cli.errors import RoaError
from roa_cli.runtime import machine
from roa_cli.runtime.budget import checkpoint

# What a budget can spend in one program, with the interpreter around it.
_AUTOMATIC_BYTES = {"quick": 5e8, "normal": 1e9, "high": 3e9}
_PLANAR_BYTES = 6e8
_TICK_SECONDS, _SALVAGE_SECONDS = 0.2, 15


def run_locally(
    jobs: Sequence[Job],
    processes: int,
    threads: int | None = None,
    salvage: bool = False,
) -> Generator[tuple[Job, Output], None, None]:
    """Yield each job's output as it finishes. The active budget's deadline may end the wait.

    With `salvage`, Ctrl-C first yields what the running jobs have proved.
    """
    count = min(processes, len(jobs), machine.cores())
    workers = [Worker(threads or max(1, machine.cores() // count)) for _ in range(count)]
    idle, waiting, free = list(workers), list(jobs), machine.memory()
    running: dict[Future[Output], tuple[Job, Worker]] = {}
    with ThreadPoolExecutor(count) as pool:
        try:
            for worker in workers:
                worker.start()
            needs = {job.name: expected_bytes(job) if count > 1 else 0.0 for job in jobs}
            while waiting or running:
                for job in list(waiting):
                    held = sum(needs[other.name] for other, _ in running.values())
                    if idle and (not running or held + needs[job.name] <= free):
                        waiting.remove(job)
                        worker = idle.pop()
                        running[pool.submit(worker.run, job)] = job, worker
                checkpoint()
                for future in wait(running, _TICK_SECONDS, FIRST_COMPLETED).done:
                    job, worker = running.pop(future)
                    idle.append(worker)
                    yield job, future.result()
        except KeyboardInterrupt:
            if salvage:
                for _, worker in running.values():
                    worker.interrupt()
                for future in wait(running, _SALVAGE_SECONDS).done:
                    if future.result().result:
                        yield running[future][0], future.result()
            raise
        finally:
            for worker in workers:
                worker.close()


def expected_bytes(job: Job) -> float:
    """The job's peak memory, as far as it can be told beforehand."""
    from roa_cli.frontends.loading import load_problem
    from roa_cli.sdp.solvers import STRUCTURED

    degree = job.problem.get("method", {}).get("degree")
    if job.states <= 2 and job.solver == STRUCTURED and (degree or 0) <= 32:
        return _PLANAR_BYTES
    if degree is None:
        return _AUTOMATIC_BYTES[job.effort]

    from roa_cli.analysis.analysis import examine
    from roa_cli.sdp.solving_programs import memory_needed
    from roa_cli.search.sos.zubov.preflight import Preflight

    try:
        return memory_needed(Preflight(examine(load_problem(job.problem))).size(degree), job.solver)
    except RoaError:  # which the job will report itself
        return 0.0
