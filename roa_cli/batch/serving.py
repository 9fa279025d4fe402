"""What a worker process does with each job."""

import gc
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import psutil

from roa_cli.api.jobs.job import OTHER_CODE, WHOLE_SPACE, Job, Output, code_digest
from roa_cli.api.solving import margin, solve, tune
from roa_cli.errors import INTERRUPTED_CODE, SolverError, explained
from roa_cli.frontends.loading import as_typed
from roa_cli.reports.comparing import comparison_for, plane_indices
from roa_cli.reports.summary import notes
from roa_cli.runtime import machine
from roa_cli.runtime.monitor import INTERRUPTED
from roa_cli.simulation.volume_error import DEFAULT_SAMPLES, volume_error
from roa_cli.trusted.model.document import Document
from roa_cli.trusted.model.reader import read_problem

_WARM_UP = {"dynamics": {"x": "x^3 - x"}, "method": {"degree": 4, "delta": 1, "radius_squared": 2}}


def serve() -> None:
    """Answer pickled jobs from the parent, on standard input and output, until it hangs up."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not reach the answers
    signal.signal(signal.SIGINT, signal.default_int_handler)  # even if the parent ignores it
    threading.Thread(target=_die_with, args=[os.getppid()], daemon=True).start()
    while True:
        try:
            job, threads = pickle.load(sys.stdin.buffer)
            with machine.thread_cap(threads):
                pickle.dump(run(job), answers)
            answers.flush()
            gc.collect()  # a figure refers to itself, and holds about 100 MB
            machine.forget_peak_memory()
        except (EOFError, BrokenPipeError, KeyboardInterrupt):
            return


def _die_with(parent: int) -> None:
    """A parent that is killed cannot end its workers, so they watch for that themselves."""
    with suppress(psutil.Error):  # Windows goes on naming a parent that is gone
        process = psutil.Process(parent)
        while os.getppid() == parent and process.is_running():
            time.sleep(0.5)
    os._exit(1)


def run(job: Job) -> Output:
    output = Output(code=code_digest())
    try:
        if job.code != output.code:
            raise SolverError(OTHER_CODE)
        if job.warm_up:
            solve(_WARM_UP, solver=job.solver)
        problem = read_problem(Document(as_typed(job.problem), job.name), job.name)
        options: dict[str, Any] = {
            "effort": job.effort,
            "solver": job.solver,
            "time_limit": job.time_limit,
            "scheduler": job.scheduler,
        }
        if job.margin and job.vary:
            result = tune(problem, job.vary, *job.margin, **options)
        elif job.margin:
            result = margin(problem, *job.margin, **options)
        else:
            result = solve(problem, **options)
        output = replace(
            output,
            result=result.text(),
            head=result.head(),
            notes=[] if job.margin else notes(result),
            peak_bytes=machine.peak_memory(),
        )
        if result.settings["stopped"] == INTERRUPTED:
            raise KeyboardInterrupt
        planes = [None if p == WHOLE_SPACE else plane_indices(p, result.kept) for p in job.planes]
        with machine.blas_threads(1):
            comparison = comparison_for(result) if planes and result.region.members else None
            if comparison is not None:
                samples = job.samples or DEFAULT_SAMPLES
                errors = [volume_error(comparison, each, samples) for each in planes]
                output = replace(output, errors=errors)
            if job.picture:
                from roa_cli.reports.plot import draw
                from roa_cli.reports.scene import Scene

                picture = draw(
                    Scene([result], comparison), planes=[each for each in planes if each]
                )
                output = replace(output, picture=picture)
    except KeyboardInterrupt:  # what was proved is kept, but the job is not finished
        return replace(output, exit_code=INTERRUPTED_CODE, failure="it was interrupted.")
    except Exception as error:  # one job's failure must not end the others
        failure = explained(error)
        return replace(output, exit_code=failure.exit_code, failure=str(failure))
    return output
