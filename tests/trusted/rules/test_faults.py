"""Small files that once got a false answer, a crash or no end. Each runs under a cap on memory."""

import json
import resource
import subprocess
import sys
from fractions import Fraction

import pytest
from editing import edited, stored
from truth import DATA

import roa_cli
from roa_cli.trusted.claim import claim_in_words
from roa_cli.trusted.model.printing import printed

FAULTS = DATA / "faults"
WITNESS = "certificate/pieces/0/witnesses/outside wall 1"


def capped(*arguments, cwd):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (120, 120))

    command = [sys.executable, "-m", "roa_cli", *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, preexec_fn=cap)
    assert "Traceback" not in done.stderr and "fault in roa" not in done.stderr, done.stderr
    return done


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("wide-equilibrium", "known only roughly"),
        ("no-perturbation-fits", "no perturbation is proved to meet"),
        ("other-equilibrium", "not the one that its problem gives"),
        ("other-core", "the equilibrium breaks a constraint"),
    ],
)
def test_what_a_reader_would_take_amiss_is_rejected(name, words):
    with pytest.raises(roa_cli.NotProvedError, match=words):
        roa_cli.load_result(FAULTS / f"{name}.json")


def test_underflow_does_not_widen_a_region():
    result = roa_cli.load_result(FAULTS / "subnormal.json")
    assert result.contains([0.5, 1.1]).tolist() == [True, False]


def test_a_range_is_printed_within_what_is_proved():
    result = roa_cli.solve(FAULTS / "long-range.yaml", effort="quick")
    assert "d in [999990, 999999.6]" in claim_in_words(result.statement)


def test_an_irrational_range_is_rounded_inwards():
    problem = {"dynamics": {"x": "-d*x"}, "perturbations": {"d": ["sqrt(2)", "pi"]}}
    text = claim_in_words(
        roa_cli.solve(problem | {"constraints": "x^2 < 1"}, effort="quick").statement
    )
    low, high = map(Fraction, text.partition("[")[2].partition("]")[0].split(", "))
    assert 2 < low**2 < 2.001 and 3.141 < high < Fraction("3.14159265")


def test_a_term_that_cancels_keeps_its_domain():
    result = roa_cli.solve(FAULTS / "zero-times-log.yaml", effort="quick")
    assert result.contains([-2.5, 0.9, 1, 2]).tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("name", "inside", "outside"),
    [
        ("exact-root", [1.2, 0.4], [-1.2, -0.4]),
        ("nulls", [0.9], [1.0]),
        ("narrow-bump", [0.9], [1.0]),
        ("edge-equilibrium", [0.5, 0.0], [0.5, -1e-12]),
    ],
)
def test_ordinary_problems_get_a_region(name, inside, outside):
    result = roa_cli.solve(FAULTS / f"{name}.yaml", effort="quick")
    assert result.contains([inside, outside]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("command", "name", "codes"),
    [
        ("solve", "tiny-constant.yaml", [2]),
        ("verify", "huge-frame.json", [1, 2, 3]),
        ("verify", "nested-sines.json", [1, 2, 3]),
        ("verify", "odd-volume.json", [0]),
    ],
)
def test_costly_files_get_an_answer(tmp_path, command, name, codes):
    assert capped(command, FAULTS / name, cwd=tmp_path).returncode in codes


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (
            WITNESS,
            lambda _: {
                "1": [{"monomials": [str(k) for k in range(33_000)], "scale": 0, "rows": ["1"]}]
            },
        ),
        (WITNESS, lambda _: {"1": [{"monomials": ["0"], "scale": 0, "rows": [""] * 3_000_000}]}),
        (
            "certificate/pieces/0/cells/0/terms/0/fit",
            lambda _: {str(k): "1" for k in range(20_000)},
        ),
        ("problem/dynamics", lambda _: {"x" + " " * 200_000 + "y": "-x"}),
    ],
)
def test_oversized_results_are_refused(tmp_path, path, change):
    data = stored("cells")
    data["certificate"]["pieces"][0]["witnesses"].setdefault("outside wall 1", {})
    (tmp_path / "r.json").write_text(json.dumps(edited(data, path, change)))
    assert capped("verify", "r.json", cwd=tmp_path).returncode == 2


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("edge-branch-point", "edge"),
        ("wrong-point", "equilibrium"),
        ("wrong-key", "equilibrium|states"),
        ("empty-trap", "holds no state"),
    ],
)
def test_edited_results_with_false_words_are_rejected(name, words):
    with pytest.raises(roa_cli.NotProvedError, match=words):
        roa_cli.load_result(DATA / "faults" / f"{name}.json")


def test_an_equation_is_printed_with_no_double_negation():
    problem = roa_cli.load_problem({"dynamics": ["x' = -(x + x^3)", "y' = x - y"]})
    assert [printed(f, problem.states) for f in problem.typed.dynamics] == ["-(x + x^3)", "x - y"]
