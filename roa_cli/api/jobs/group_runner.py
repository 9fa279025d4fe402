"""Solving a network's groups as jobs. Each has one thread, so its result is the same anywhere."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from roa_cli.api.jobs.cluster import run_on_cluster, slots_at
from roa_cli.api.jobs.job import Job
from roa_cli.api.jobs.local_pool import run_locally
from roa_cli.errors import NotProvedError, ResourceError, RoaError
from roa_cli.runtime import machine
from roa_cli.runtime.monitor import RunMonitor

_SHARE_OF_TIME = 0.6  # of what is left of a time limit; checking and joining need the rest
_TIME_LIMIT = "the time limit"


@dataclass(frozen=True)
class GroupRunner:
    solver: str
    scheduler: str | None
    monitor: RunMonitor

    def __call__(self, problems: Sequence[Mapping[str, Any]], effort: str) -> list[str | RoaError]:
        monitor, cores = self.monitor, machine.allowed_cores()
        slots = (
            slots_at(self.scheduler)
            if self.scheduler and monitor.budget.time_left < math.inf
            else cores
        )
        limit = max(_SHARE_OF_TIME * monitor.budget.time_left / math.ceil(len(problems) / slots), 1)
        jobs = [
            Job(str(k), dict(data), effort, self.solver, limit if limit < math.inf else None)
            for k, data in enumerate(problems)
        ]
        found: dict[str, str | RoaError] = {}
        monitor.announce(f"solving {len(jobs)} groups")
        if self.scheduler:
            outputs = run_on_cluster(jobs, self.scheduler)
        else:
            outputs = run_locally(jobs, cores, threads=1)
        with closing(outputs):
            for job, output in outputs:
                if output.exit_code == ResourceError.exit_code and _TIME_LIMIT not in str(
                    output.failure
                ):
                    raise ResourceError(f"a group could not be solved: {output.failure}")
                found[job.name] = output.result or NotProvedError(output.failure)
                monitor.announce(f"{len(found)} of {len(jobs)} groups solved")
        return [found[job.name] for job in jobs]
