"""What roa owes the process and the machine that it runs in."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import flint
import pytest
from threadpoolctl import threadpool_info
from truth import ROOT

import roa_cli
from roa_cli.runtime import machine


@pytest.mark.parametrize("solver", ["structured", "cvxopt"])
def test_threads_leave_the_process_as_it_was(solver):
    def state():
        pools = sorted((each["filepath"], each["num_threads"]) for each in threadpool_info())
        return sys.stdout, list(warnings.filters), flint.ctx.prec, flint.ctx.cap, pools

    def solve(k):
        problem = {"dynamics": {"x": f"-sin({k}*x)"}, "method": {"degree": 6}}
        return roa_cli.solve(problem, effort="quick", solver=solver).certificate

    alone, before = [solve(k) for k in (1, 2)], state()
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(solve, (1, 2, 1, 2))) == alone * 2
    assert state() == before


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        (
            "0::/slurm/job/step",
            {"slurm/job/memory.max": "300000000", "slurm/job/step/memory.max": "max"}
            | {"slurm/cpu.max": "50000 100000", "other/memory.max": "1000"},
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {"memory/job/memory.limit_in_bytes": "300000000", "cpu/cpu.cfs_quota_us": "-1"}
            | {f"cpu/job/cpu.cfs_{each}_us": "100000" for each in ("quota", "period")},
        ),
    ],
)
def test_the_limits_of_the_processs_own_control_groups(monkeypatch, tmp_path, own, limits):
    for name, text in (limits | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    assert machine.memory() == 3e8


def test_make_names_an_old_python_and_replaces_its_environment(tmp_path):
    old = tmp_path / "venv" / "bin" / "python"
    old.parent.mkdir(parents=True)
    old.write_text("#!/bin/sh\nexit 1\n")
    old.chmod(0o755)

    def make(python):
        venv = tmp_path / "venv"
        command = ["make", f"PYTHON={python}", f"VENV={venv}", f"{venv}/.python"]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)

    assert "Python 3.11 or later" in make(old).stderr
    assert make(sys.executable).returncode == 0 == subprocess.call([old, "-c", "import pip"])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.parametrize("arguments", ["example cubic", "--help", "example nothing --json"])
def test_a_full_disk_under_standard_output(arguments):
    command = f"'{sys.executable}' -m roa_cli {arguments} > /dev/full"
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    assert "No space left" in done.stderr or "no example" in done.stderr
