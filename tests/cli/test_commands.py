import json
import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from truth import DATA

from roa_cli import InputError, load_problem
from roa_cli.analysis.analysis import examine
from roa_cli.frontends.examples import shipped_problems
from roa_cli.runtime import files

CUBIC, STORED = shipped_problems()["cubic"], DATA / "format-1" / "cubic.result.json"


@pytest.mark.parametrize("name", shipped_problems())
def test_every_shipped_problem_has_a_stable_equilibrium(name):
    analysis = examine(load_problem(shipped_problems()[name]))
    values = analysis.linearisation.eigenvalues
    rates = abs(values) - 1 if analysis.system.discrete else values.real
    assert analysis.problem.is_timed or rates.max() < 1e-9


def test_solve_verify_contains(roa, tmp_path):
    solved = roa("solve", "-", stdin=roa("example", "cubic").stdout)
    assert "cubic: certified" in solved.stdout and "d in [-0.1, 0.1]" in solved.stdout
    assert not solved.stderr and "\x1b" not in solved.stdout
    keys = list(json.loads((tmp_path / "cubic.result.json").read_text()))
    assert keys[:2] == ["format", "status"] and keys[-1] == "certificate"
    assert json.loads(roa("verify", "cubic.result.json", "--json").stdout)["verified"]
    assert (
        roa("contains", "cubic.result.json", "--points", "-", stdin="x\n0\n0.4\n").stdout
        == "true\nfalse\n"
    )
    assert roa("contains", "cubic.result.json", "--at", "x=-1/4").stdout == "true\n"


def test_options_reach_the_result(roa):
    options = (
        "--degree",
        6,
        "--delta",
        "1/2",
        "--set",
        "perturbations.d=[0, 0.1]",
        "--set",
        "method.assume_core=true",
    )
    done = roa("solve", CUBIC, *options, "-o", "-")
    result = json.loads(done.stdout)
    assert (result["status"], result["settings"]["degree"], result["settings"]["delta"]) == (
        "conditional",
        6,
        0.5,
    )
    assert result["problem"]["perturbations"] == {"d": ["0", "0.1"]}
    assert "assumed" in done.stderr and "{x^2 < 0.0001}" in done.stderr.replace("\n", " ")


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("centre", 1, ["+- 0.6i", "assume_core"]),
        ("core-too-large", 1, ["core", "Lower method.alpha"]),
        ("equilibrium-outside", 2, ["0.5 < x < 2"]),
        ("too-large", 3, ["of memory", "highest degree that fits is"]),
        ("undeclared-name", 2, [".yaml:8:", "'mue'", "Did you mean 'mu'?"]),
        ("unstable", 1, ["1.05 +- 0.705i"]),
    ],
)
def test_refusals_teach_and_leave_an_earlier_file(roa, tmp_path, name, code, words):
    (tmp_path / "r.json").write_text("earlier")
    done = roa("solve", DATA / "refused" / f"{name}.yaml", "-o", "r.json", expect=code)
    assert all(word in done.stderr for word in words) and not done.stdout
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_exit_codes(roa, tmp_path):
    assert "mosek" in roa("solve", CUBIC, "--solver", "mosek", expect=3).stderr
    assert "time limit" in roa("solve", CUBIC, "--time-limit", "1e-9", expect=3).stderr
    assert json.loads(roa("solve", "absent.yaml", "--json", expect=2).stdout)["exit_code"] == 2
    (tmp_path / "p.yaml").write_text(CUBIC.read_text())
    assert "replace an input" in roa("solve", "p.yaml", "-o", "p.yaml", expect=2).stderr
    assert (
        "not a whole result" in roa("verify", "-", stdin=STORED.read_text()[:900], expect=2).stderr
    )
    assert "HOST:PORT" in roa("solve", CUBIC, "--scheduler", "nonsense://x", expect=2).stderr
    assert "Did you mean 'cubic'" in roa("example", "cubik", expect=2).stderr
    assert ".png, .svg or .pdf" in roa("plot", STORED, "-o", "a.gif", expect=2).stderr
    assert "is not a state" in roa("volume-error", STORED, "--plane", "x,z", expect=2).stderr


def test_an_example_with_a_network_says_where_that_is(roa):
    note = roa("example", "learned-steering").stderr
    assert str(shipped_problems()["learned-steering"].with_suffix(".onnx")) in note
    assert not roa("example", "cubic").stderr


def test_a_name_stays_inside_the_folder(roa, tmp_path):
    roa("solve", CUBIC, "--set", "name=../../up here")
    assert [path.name for path in tmp_path.iterdir()] == ["up-here.result.json"]


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "r").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        files.write_whole(tmp_path / "r", "later")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_check(roa):
    report = json.loads(roa("check", shipped_problems()["competing-species"], "--json").stdout)
    assert report["equilibrium"] == pytest.approx({"N": 2 / 3, "E": 0.5})
    assert [real for real, _ in report["eigenvalues"]] == pytest.approx([2**0.5 - 2, -2 - 2**0.5])
    assert report["programs"][0]["unknowns"] == 45
    assert "N by -0.000333" in roa("check", shipped_problems()["competing-species"]).stdout


@pytest.mark.parametrize(
    ("arguments", "banned"),
    [
        (["--help"], {"numpy", "flint", "yaml", "tqdm"}),
        (
            ["verify", str(STORED)],
            {"picos", "cvxopt", "scipy", "roa_cli.sdp.solving_programs", "roa_cli.simulation"},
        ),
        (["solve", str(CUBIC), "-o", "OUT"], {"scipy.optimize", "scipy.spatial", "scipy.ndimage"}),
    ],
)
def test_what_is_not_imported(arguments, banned, tmp_path):
    arguments = [str(tmp_path) if each == "OUT" else each for each in arguments]
    command = [sys.executable, "-X", "importtime", "-m", "roa_cli", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "click" in imported and not imported & banned


def test_pictures_and_errors(roa, tmp_path):
    for ending, start in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
        roa("plot", STORED, "-o", f"a.{ending}")
        assert (tmp_path / f"a.{ending}").read_bytes().startswith(start)
    report = json.loads(roa("volume-error", CUBIC, "--json").stdout)
    assert report == json.loads((tmp_path / "cubic.volume-error.json").read_text())
    assert 0.01 < report["relative_error"] < 0.05 and report["violations"] == 0


def test_an_enlarged_region_is_caught_by_simulation_and_by_every_reader(roa, tmp_path):
    data = json.loads(STORED.read_text())
    data["certificate"]["pieces"][0]["level"] = "1.05"
    (tmp_path / "big.json").write_text(json.dumps(data))
    report = json.loads(roa("volume-error", "big.json", "--json", expect=1).stdout)
    assert report["violations"] > 0 and not -0.5 < report["counterexamples"][0]["state"]["x"] < 0.4
    for command in (["verify"], ["contains", "--at", "x=0.45"], ["plot"]):
        assert "does not check" in roa(*command, "big.json", expect=1).stderr


def test_live_progress_and_ctrl_c_on_a_terminal(roa, tmp_path):
    ours, theirs = pty.openpty()
    problem = shipped_problems()["reversed-van-der-pol"]
    process = subprocess.Popen(
        [sys.executable, "-m", "roa_cli", "solve", problem, "--effort", "high", "-o", "r.json"],
        cwd=tmp_path,
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"NO_COLOR": "1", "TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    shown = b""
    while not re.search(rb"proved, about [1-9]", shown):
        shown += os.read(ours, 4096)
    process.send_signal(signal.SIGINT)
    with suppress(OSError):  # Linux's way of saying that the terminal has closed
        while more := os.read(ours, 4096):
            shown += more
    os.close(ours)
    assert process.wait() == 130 and b"Traceback" not in shown and b"\x1b[32m" not in shown
    assert "certified" in roa("verify", "r.json").stdout
