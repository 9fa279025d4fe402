import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
from dask_cluster import cluster
from truth import DATA

from roa_cli import load_problem, machine
from roa_cli.batch import local
from roa_cli.batch.job import Job, Output
from roa_cli.batch.runner import distinct_names
from roa_cli.batch.worker import Worker
from roa_cli.problem.examples import shipped_problems

CUBIC = shipped_problems()["cubic"]
SWEEP = (
    "sweep",
    CUBIC,
    "--set",
    "degree=8,10",
    "--set",
    "method.delta=1,2",
    "--no-simulation",
    "--json",
)


def certificates(folder):
    return {p.name: json.loads(p.read_text())["certificate"] for p in folder.glob("*.result.json")}


def first_child(pid):
    deadline = time.monotonic() + 60
    while not (children := psutil.Process(pid).children()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return children[0]


def test_several_problems_and_running_again(roa, tmp_path):
    (tmp_path / "mine.yaml").write_text(CUBIC.read_text())
    arguments = (
        "solve",
        CUBIC,
        "mine.yaml",
        DATA / "refused" / "unstable.yaml",
        "-o",
        "out",
        "-j",
        2,
        "--json",
    )

    def skipped(*more):
        rows = json.loads(roa(*arguments, *more, expect=1).stdout)["jobs"]
        assert [row["status"] for row in rows] == ["certified", "certified", "failed"]
        return [row["skipped"] for row in rows[:2]]

    assert skipped() == [False, False]
    assert skipped() == [True, True]
    (tmp_path / "mine.yaml").write_text(CUBIC.read_text().replace("delta: 1", "delta: 2"))
    assert skipped() == [True, False]
    (tmp_path / "out" / "cubic.result.json").write_text("spoilt")
    assert skipped() == [False, True]
    assert skipped("--fresh") == [False, False]


def test_a_killed_worker_costs_only_its_job(tmp_path):
    slow = shipped_problems()["motor-drive"]
    command = [sys.executable, "-m", "roa_cli", "solve", slow, CUBIC, "--json"]
    process = subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    worker = first_child(process.pid)
    while sum(worker.cpu_times()[:2]) < 1:
        time.sleep(0.05)
    worker.kill()
    killed, spared = json.loads(process.communicate()[0])["jobs"]
    assert (
        process.returncode == 3
        and "killed" in killed["failures"][0]
        and spared["status"] == "certified"
    )


def test_jobs_wait_for_memory(monkeypatch):
    running, most = set(), []

    def run(self, job):
        running.add(job.name)
        time.sleep(0.05)
        most.append(len(running))
        running.remove(job.name)
        return Output()

    problem = load_problem(shipped_problems()["seven-state"], overrides={"degree": 5}).data
    jobs = [Job(name, problem) for name in "abc"]
    assert 1e9 < local.expected_bytes(jobs[0]) < 3e9
    monkeypatch.setattr(Worker, "run", run)
    monkeypatch.setattr(Worker, "start", lambda self: None)
    monkeypatch.setattr(machine, "memory", lambda: 1.5 * local.expected_bytes(jobs[0]))
    assert len(list(local.run_locally(jobs, 2))) == 3 and max(most) == 1


def test_names_differ_even_where_case_does_not_count():
    assert distinct_names(["a", "A", "a/", "errors"], ["errors"]) == ["a", "A-2", "a-3", "errors-2"]


def test_a_sweep_gives_the_same_regions_on_a_cluster_that_loses_a_worker(roa, tmp_path):
    report = json.loads(roa(*SWEEP, "-o", "local", "-j", 2).stdout)
    assert [case["name"] for case in report["cases"]][:2] == [
        "degree=8,delta=1",
        "degree=8,delta=2",
    ]
    assert (tmp_path / "local" / "sweep.png").exists()
    with cluster(tmp_path / "dask", 2) as (address, workers), ThreadPoolExecutor() as thread:
        sweep = thread.submit(roa, *SWEEP, "-o", "remote", "--scheduler", address)
        first_child(workers[0].pid)  # so it holds a job
        workers[0].kill()
        assert json.loads(sweep.result().stdout)["passed"]
    assert len(certificates(tmp_path / "local")) == 4
    assert certificates(tmp_path / "remote") == certificates(tmp_path / "local")
    assert not list((tmp_path / "dask").rglob("*.result.json"))


def test_a_worker_does_not_grow_from_job_to_job():
    problem = load_problem(shipped_problems()["van-der-pol"], overrides={"degree": 4})
    drawn = Job("drawn", problem.data, planes=("x,y",), picture=True)
    with closing(Worker(1)) as worker:
        outputs = [worker.run(drawn) for _ in range(4)]
    assert all(each.picture for each in outputs)
    assert outputs[3].peak_bytes < outputs[1].peak_bytes + 80e6
