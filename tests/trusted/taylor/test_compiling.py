"""When the compiled code is loaded, and that the cores change nothing."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from truth import DATA, ROOT

import roa_cli
from roa_cli.compiled import points
from roa_cli.runtime import machine
from roa_cli.trusted.conditions import integrator
from roa_cli.trusted.taylor import compiling, flowpipe

STEEP = {
    "dynamics": {"x": "y", "y": "x - tanh(40*(x + y))"},
    "constraints": ["-2 < x < 2", "-2 < y < 2"],
}


def test_the_papers_problems_never_import_numba():
    program = (
        "import sys, roa_cli\n"
        "for path in sys.argv[1:]: roa_cli.solve(path)\n"
        "assert 'picos' in sys.modules or 'cvxopt' in sys.modules\n"
        "assert 'numba' not in sys.modules"
    )
    paths = [ROOT / "problems" / "paper" / f"{name}.yaml" for name in ("cubic", "van-der-pol")]
    paths.append(ROOT / "problems" / "tutorial" / "pendulum.yaml")  # which `make run` solves too
    subprocess.run([sys.executable, "-c", program, *paths], check=True)


def test_the_result_is_the_same_on_any_number_of_cores(monkeypatch):
    monkeypatch.setenv("ROA_WITHOUT", "leap")

    def solved(threads):
        """The nominal seconds too, as they decide where a longer search stops."""
        with machine.thread_cap(threads):
            stored = json.loads(roa_cli.solve(STEEP, effort="quick").text())
        return stored["certificate"], [step["seconds"] for step in stored["settings"]["steps"]]

    alone = solved(1)
    assert alone == solved(2)
    assert {piece["rule"] for piece in alone[0]["pieces"]} == {"sublevel", "paving"}


PROGRAM = """
import sys, numpy as np
from roa_cli.compiled.points import monomials_at
print(monomials_at(np.zeros((2, 2), int), np.full((1, 1), 3.0), np.ones((1, 1)))[0][0, 1])
"""


def started(cache, program=PROGRAM):
    environment = os.environ | {"ROA_CACHE": str(cache)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", program], env=environment, **pipes)


def compiles(cache):
    output, errors = started(cache).communicate()
    assert output == "3.0\n", errors
    return "compiling" in errors, errors


def test_a_damaged_cache_heals_and_one_that_cannot_be_written_is_done_without(tmp_path):
    assert compiles(tmp_path)[0]
    (path,) = tmp_path.glob("*/*")
    content = path.read_bytes()
    for damaged in (b"", content[:-9], content[:999] + bytes(4096) + content[5095:]):
        path.write_bytes(damaged)
        assert compiling.read_checked(path) is None
    assert compiles(tmp_path)[0] and not compiles(tmp_path)[0]
    path.with_name("other").write_bytes(path.read_bytes())
    assert compiling.read_checked(path.with_name("other")) is None
    assert "cannot be kept" in compiles(path / "folder")[1]


def test_a_warm_cache_is_used_without_writing_to_it(monkeypatch):
    monkeypatch.setattr(compiling, "_compiled_elsewhere", lambda *_: pytest.fail("it compiled"))
    compiles(compiling.folder().parent)
    monkeypatch.setattr(os, "access", lambda *_: False)
    monkeypatch.setattr(compiling, "write_checked", lambda *_: pytest.fail("it wrote"))
    fresh = compiling.entry(points.monomials_at.py_func)
    assert fresh(np.zeros((2, 2), int), np.full((1, 1), 3.0), np.ones((1, 1)))[0][0, 1] == 3


def test_another_processor_has_another_folder():
    program = "from roa_cli.trusted.taylor.compiling import folder; print(folder())"
    other = "import os; os.environ['NUMBA_CPU_FEATURES'] = '-avx'; " + program
    assert started("cache", program).communicate()[0] != started("cache", other).communicate()[0]


def test_a_signal_ends_a_compilation(tmp_path):
    path = DATA / "format-4" / "paving.result.json"
    process = started(
        tmp_path,
        "import roa_cli, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        f"roa_cli.load_result({str(path)!r})",
    )
    assert "compiling" in process.stderr.readline()
    while not (children := psutil.Process(process.pid).children()):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    errors = process.communicate()[1]
    assert "KeyboardInterrupt" in errors and "EOFError" not in errors
    with suppress(psutil.NoSuchProcess):  # in a container, nothing may collect an orphan
        while children[0].status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.05)
    assert not list(tmp_path.glob("*/*"))


def test_the_step_that_is_compiled_ahead_is_the_one_that_is_used(monkeypatch):
    asked = []
    monkeypatch.setattr(integrator, "begin_compiling", lambda _, *given: asked.append(given))
    roa_cli.solve(STEEP | {"require": {"starts": ["x^2 + y^2 < 0.01"]}}, effort="quick")
    assert flowpipe.follow.signatures == [tuple(map(flowpipe.follow.typeof_pyval, asked[0]))]


def test_the_command_fills_the_cache_with_every_entry():
    names = {
        name
        for path in (ROOT / "roa_cli").rglob("*.py")
        for name in re.findall(r"@entry\ndef (\w+)", path.read_text())
    }
    program = (
        "from roa_cli.trusted.taylor import compiling; from roa_cli.cli.main import main\n"
        "read = compiling.read_checked\n"
        "compiling.read_checked = lambda path: print(path.name.split('-')[0]) or read(path)\n"
        "import sys; sys.argv[1:] = ['compile']; main()"
    )
    *loaded, folder = started(compiling.folder().parent, program).communicate()[0].split()
    assert sorted(loaded) == sorted(names) and folder == str(compiling.folder())
