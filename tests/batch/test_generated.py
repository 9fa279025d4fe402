"""The generated suite, and what a batch does about its machine."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

from roa_cli import load_result
from roa_cli.api.jobs.job import Job
from roa_cli.api.jobs.worker import Worker
from roa_cli.batch.generated import generated_suite
from roa_cli.frontends.examples import shipped_problems
from roa_cli.runtime import machine


def test_a_seed_fixes_the_models(roa, tmp_path):
    suite = generated_suite(5)
    assert len(suite.cases) >= 40
    assert {len(case.problem.states) for case in suite.cases} >= {2, 3, 4, 6}
    name = min(
        (c for c in suite.cases if {"2-states", "coupled", "flow"} <= set(c.tags)),
        key=lambda c: len(str(c.problem.data)),
    )
    done = roa(
        "benchmark",
        "generated",
        "--seed",
        5,
        "--case",
        name.name,
        "--effort",
        "quick",
        "--json",
        "--samples",
        2048,
    )
    report = json.loads(done.stdout)
    assert report["cases"][0]["violations"] == 0
    assert report["cases"][0]["errors"][0]["samples"] == 2048
    assert (
        load_result(tmp_path / "roa-benchmark" / f"{name.name}.result.json").problem.data
        == name.problem.data
    )
    assert report["shares"]["radius"]["median"] > 0.5


def test_a_worker_takes_a_path_object_and_the_users_threads(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [*sys.path, Path(tmp_path)])
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    worker = Worker(2)
    try:
        output = worker.run(Job("a", {"dynamics": {"x": "x^3 - x"}}, "quick"))
        assert psutil.Process(worker.pid).environ()["OPENBLAS_NUM_THREADS"] == "1"
    finally:
        worker.close()
    assert output.exit_code == 0 and output.head["status"] == "certified"


def test_other_users_of_a_control_group_count(monkeypatch, tmp_path):
    (tmp_path / "memory.max").write_text("9000000000")
    (tmp_path / "memory.stat").write_text("anon 8900000000\nfile 5\n")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    assert machine.memory() < 2e8 + psutil.Process().memory_info().rss


def test_ctrl_c_in_a_batch_keeps_what_is_proved(tmp_path):
    problem = shipped_problems()["reversed-van-der-pol"]
    process = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "roa_cli",
            "solve",
            problem,
            "--jobs",
            "1",
            "--effort",
            "high",
            "-o",
            "out",
        ],
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    parent = psutil.Process(process.pid)
    while sum(each.cpu_times().user for each in parent.children()) < 4:
        assert process.poll() is None
        time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert load_result(tmp_path / "out" / "reversed-van-der-pol.result.json").volume > 1
