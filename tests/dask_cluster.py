"""A real Dask scheduler and workers, as processes on loopback."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager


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
        return subprocess.Popen(command, cwd=folder / home, stdout=quiet, stderr=quiet)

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
