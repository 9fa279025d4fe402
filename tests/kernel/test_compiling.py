"""When the compiled code is loaded, and that the cores change nothing."""

import json
import subprocess
import sys

from truth import ROOT

import roa_cli
from roa_cli import machine
from roa_cli.kernel import compiling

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


def test_a_cache_that_cannot_be_written_is_done_without(monkeypatch, tmp_path):
    (tmp_path / "file").write_text("")
    monkeypatch.setenv("ROA_CACHE", str(tmp_path / "file" / "folder"))
    assert compiling._folder.__wrapped__() is None
    monkeypatch.setenv("ROA_CACHE", str(tmp_path / "folder"))
    assert compiling._folder.__wrapped__().startswith(str(tmp_path / "folder"))
