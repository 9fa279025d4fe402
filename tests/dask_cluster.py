"""A real Dask scheduler and workers, as processes on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

# Dask's own profilers and monitors would share the cores with the jobs.
LEAN = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "5s",
}


@contextmanager
def cluster(folder, workers):
    """Yield the scheduler's address and the workers, each in a folder of its own."""
    import distributed

    def start(home, *arguments):
        (folder / home).mkdir(parents=True)
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0"]
        quiet = subprocess.DEVNULL
        return subprocess.Popen(
            command, cwd=folder / home, env=os.environ | LEAN, stdout=quiet, stderr=quiet
        )

    card = folder / "scheduler" / "address.json"
    processes = [start("scheduler", "scheduler", "--port", "0", "--scheduler-file", str(card))]
    try:
        deadline = time.monotonic() + 60
        while not (card.exists() and card.read_text().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        address = json.loads(card.read_text())["address"]
        for i in range(workers):
            processes.append(
                start(f"worker-{i}", "worker", address, "--nthreads", "1", "--no-nanny")
            )
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
