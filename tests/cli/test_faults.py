"""Problems and results that were once misread, misjudged or too costly, through the real
commands.
"""

import json
import subprocess
import sys

import numpy as np
import pytest
from editing import check, stored
from exporting import C_MAIN, tool
from truth import DATA

import roa_cli
from roa_cli.reports.export.source import exported
from roa_cli.reports.summary import as_text

FAULTS = DATA / "faults"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("declared-dx-dt", "derivative or a quotient"),
        ("superscript", "superscript"),
        ("delay", "delay"),
    ],
)
def test_what_would_be_misread_is_refused(name, words):
    with pytest.raises(roa_cli.InputError, match=words):
        roa_cli.load_problem(FAULTS / f"{name}.yaml")


def test_dividing_by_a_square_matrix_is_refused(roa):
    assert "write inv(" in roa("check", FAULTS / "matrix-reciprocal.yaml", expect=2).stderr


@pytest.mark.parametrize(("name", "words"), [("spaced-row", "2 -1")])
def test_a_doubtful_reading_is_warned_of_by_every_command(roa, tmp_path, name, words):
    path = FAULTS / f"{name}.yaml"
    for command in (
        ["check", path],
        ["solve", path, "--effort", "quick", "-o", "r.json"],
        ["verify", "r.json"],
    ):
        done = roa(*command)
        assert "Warning" in done.stdout + done.stderr and words in done.stdout + done.stderr
    assert words in json.loads((tmp_path / "r.json").read_text())["warnings"][0]


@pytest.mark.parametrize(
    ("name", "inside", "outside"),
    [
        ("unused-definition", [-2.9, 0.95], [1.0, 2.0]),
        ("singular-mass", [-0.95, 0.95], [-1.0, 1.5]),
        ("irrational-kink", [0.02, 2.98], [0.0, 3.0]),
        ("slow-starts", [-9.8, 9.8], [10.0]),
    ],
)
def test_regions_on_a_line(name, inside, outside):
    result = roa_cli.solve(FAULTS / f"{name}.yaml", effort="quick")
    assert result.contains([[x] for x in inside]).all()
    assert not result.contains([[x] for x in outside]).any()
    assert 0 <= result.volume_error(samples=2048)["relative_error_range"][1] < 0.04


def test_each_set_point_is_reached():
    result = roa_cli.solve(FAULTS / "setpoint.yaml", effort="quick")
    assert result.claim == "converges"
    assert result.contains([[-0.35], [0.35], [0.4]]).tolist() == [True, True, False]


def test_the_claim_keeps_the_equilibriums_digits():
    assert "9192631770.4" in as_text(roa_cli.solve(FAULTS / "eight-digits.yaml", effort="quick"))


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("big-core-words", {0, 3}),
        ("big-cover", {3}),
        ("big-q-at-point", {1}),
        ("big-expansion", {3}),
        ("scale-overflow", {0}),
    ],
)
def test_costly_results_end_with_an_answer(tmp_path, name, codes):
    command = [sys.executable, "-m", "roa_cli", "export", FAULTS / f"{name}.json", "-o", "r.h"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode in codes, done.stderr
    assert "Traceback" not in done.stderr and "fault in roa" not in done.stderr


def test_verify_repeats_no_unchecked_scale(roa):
    done = roa("verify", FAULTS / "scale-words.json", expect=1)
    assert "require.starts" in done.stdout + done.stderr
    assert "the solve proved" not in done.stdout + done.stderr


def test_verify_shows_the_system(roa):
    shown = roa("verify", DATA / "format-3" / "relay.result.json", "--show-system").stdout
    assert "x' = x - sign(x)" in shown and "interval" in shown


def compiles(folder, *flags):
    return not subprocess.run(
        [tool("cc"), *flags, "main.c", "-o", "main"], cwd=folder, capture_output=True
    ).returncode


@pytest.mark.parametrize(
    "flags",
    [
        "-fsingle-precision-constant",
        "-Ofast",
        "-O2 -funsafe-math-optimizations",
        "-O2 -ffp-contract=fast -march=native",
    ],
)
def test_exported_c_is_right_or_does_not_compile(tmp_path, flags):
    result = roa_cli.solve(FAULTS / "eight-digits.yaml", effort="quick")
    (tmp_path / "region.h").write_text(exported(result, tmp_path / "region.h", "r"))
    (tmp_path / "main.c").write_text(C_MAIN)
    assert compiles(tmp_path)
    if compiles(tmp_path, *flags.split()):
        points = 9192631770.4 + np.array([-1.5, -1, 0, 1.5, 1.7, 100])
        done = subprocess.run([tmp_path / "main"], input=points.tobytes(), capture_output=True)
        assert done.stdout == b"011100"


@pytest.mark.parametrize(
    ("names", "together"),
    [(("arm", "Arm"), True), (("arm", "arm_code"), True), (("my-arm", "my arm"), False)],
)
def test_a_header_never_stands_in_for_another(tmp_path, names, together):
    for k, (name, source) in enumerate(zip(names, ["halved", "paving"], strict=True)):
        (tmp_path / f"{k}.h").write_text(exported(check(stored(source, 3)), tmp_path / "r.h", name))
    (tmp_path / "main.c").write_text(
        '#include "0.h"\n#include "1.h"\n#include "0.h"\nint main(void) { return 0; }\n'
    )
    assert compiles(tmp_path) == together
