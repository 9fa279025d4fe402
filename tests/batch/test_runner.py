import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count
from types import SimpleNamespace

import psutil
import pytest
from dask_cluster import cluster
from truth import DATA

import roa_cli
from roa_cli import load_problem, load_result
from roa_cli.api.jobs import local_pool
from roa_cli.api.jobs.job import Job, Output, digest
from roa_cli.api.jobs.worker import Worker
from roa_cli.batch import runner, serving
from roa_cli.batch.runner import distinct_names
from roa_cli.frontends.examples import shipped_problems
from roa_cli.runtime import machine
from roa_cli.search.sos.zubov.prover import Prover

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
    assert 1e9 < local_pool.expected_bytes(jobs[0]) < 3e9
    monkeypatch.setattr(Worker, "run", run)
    monkeypatch.setattr(Worker, "start", lambda self: None)
    monkeypatch.setattr(machine, "memory", lambda: 1.5 * local_pool.expected_bytes(jobs[0]))
    assert len(list(local_pool.run_locally(jobs, 2))) == 3 and max(most) == 1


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


def test_problems_of_one_name_keep_their_files_when_reordered(roa, tmp_path):
    for name, degree in (("a", 6), ("b", 8)):
        (tmp_path / f"{name}.yaml").write_text(
            f"name: same\ndynamics: {{x: x^3 - x}}\nmethod: {{degree: {degree}, delta: 1}}"
        )

    def results(*order):
        rows = json.loads(roa("solve", *order, "-o", "out", "--json").stdout)["jobs"]
        return {row["problem"]: row["result"] for row in rows}, [row["skipped"] for row in rows]

    first, _ = results("a.yaml", "b.yaml")
    assert results("b.yaml", "a.yaml") == (first, [True, True]) and len(set(first.values())) == 2


def test_a_skipped_job_is_checked_again(roa, tmp_path):
    arguments = ("solve", CUBIC, "-j", 1, "--json")
    roa(*arguments)
    path, record = tmp_path / "cubic.result.json", tmp_path / ".jobs" / "cubic.json"
    result, held = json.loads(path.read_text()), json.loads(record.read_text())
    result["certificate"]["pieces"][0]["level"] = "2"
    path.write_text(json.dumps(result))
    record.write_text(json.dumps(held | {"files": {path.name: digest(path.read_bytes())}}))
    assert not json.loads(roa(*arguments).stdout)["jobs"][0]["skipped"]
    roa("verify", path)


@pytest.mark.parametrize("fault", ["level", "problem", "nothing"])
def test_a_clusters_word_is_not_taken(monkeypatch, tmp_path, solved, fault):
    job, data = Job("cubic", solved("cubic").problem.data), json.loads(solved("cubic").text())
    if fault == "level":
        data["certificate"]["pieces"][0]["level"] = "2"
    text = {"level": json.dumps(data), "problem": solved("shifted-cubic").text()}.get(fault)
    answer = Output(result=text, head=solved("cubic").head(), code=job.code)
    monkeypatch.setattr(runner, "run_on_cluster", lambda jobs, _: ((j, answer) for j in jobs))
    output = runner.Runner(tmp_path, scheduler="mock").run([job])["cubic"].output
    assert (output.exit_code, output.head, list(tmp_path.iterdir())) == (1, None, [])


def test_a_worker_refuses_the_job_of_other_code():
    output = serving.run(Job("cubic", load_problem(CUBIC).data, code="other"))
    assert (output.exit_code, output.result) == (3, None) and "another version" in output.failure


def test_an_interrupted_job_keeps_its_region_and_is_not_finished(monkeypatch, tmp_path):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    job = Job("cubic", load_problem(CUBIC).data)
    monkeypatch.setattr(Prover, "prove", interrupted)
    monkeypatch.setattr(
        runner, "run_locally", lambda jobs, _, salvage: ((j, serving.run(j)) for j in jobs)
    )
    for _ in range(2):
        finished = runner.Runner(tmp_path).run([job])["cubic"]
        assert (finished.output.exit_code, finished.skipped) == (130, False)
    assert load_result(tmp_path / finished.result_file).settings["stopped"] == "interrupted"


def test_a_paused_client_keeps_its_jobs_and_ctrl_c_ends_them(monkeypatch, tmp_path):
    clock = SimpleNamespace(monotonic=count(0, 100).__next__, sleep=time.sleep)
    with cluster(tmp_path / "dask", 1) as (address, workers):
        monkeypatch.setattr("roa_cli.api.jobs.cluster.time", clock)  # a pause at every look
        job = Job("cubic", load_problem(CUBIC).data)
        assert [each.exit_code for _, each in runner.run_on_cluster([job], address)] == [0]

        slow = shipped_problems()["motor-drive"]
        process = subprocess.Popen(
            [sys.executable, "-m", "roa_cli", "solve", slow, "--scheduler", address],
            cwd=tmp_path,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        child = first_child(workers[0].pid)
        idle = child.cpu_times().user
        while child.cpu_times().user < idle + 1:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        assert not psutil.wait_procs([child], timeout=60)[1]


def test_tls_without_certificates_is_refused(roa):
    assert "ca-file" in roa("solve", CUBIC, "--scheduler", "tls://127.0.0.1:1", expect=2).stderr


def test_cells_give_the_same_proof_on_a_cluster_that_loses_a_worker(roa, tmp_path):
    problem = shipped_problems()["coupled-oscillators"]
    alone = json.loads(roa_cli.solve(problem).text())
    with cluster(tmp_path / "cluster", 2) as (address, workers):

        def kill_one(line):
            if "cells" in line:
                workers[0].kill()

        result = roa_cli.solve(problem, scheduler=address, progress=kill_one)
        assert workers[0].poll() is not None
        assert json.loads(result.text())["certificate"] == alone["certificate"]
        result.save(tmp_path / "r.json")
        roa("verify", "r.json", "--scheduler", address)
    assert "tcp://HOST:PORT" in roa("verify", "r.json", "--scheduler", "x y", expect=2).stderr
