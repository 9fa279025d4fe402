"""Requirements, on a system whose region is the unit disc, and on intervals."""

import json

import numpy as np
import pytest
import yaml
from truth import DATA, survives

import roa_cli
from roa_cli.api.result import verified

DISC = {"x": "x*(x^2 + y^2 - 1) - y", "y": "y*(x^2 + y^2 - 1) + x"}
PUSHED = {"dynamics": {"x": "-x + x^3 + d"}, "perturbations": {"d": [-0.25, 0.25]}}


def square(half):
    return {
        "dynamics": DISC,
        "require": {"starts": [f"-{half} < {name} < {half}" for name in "xy"]},
    }


def quick(data):
    return verified(roa_cli.solve(data, effort="quick").text(), "result")


def test_the_box_is_nearly_the_best():
    (a, b), (c, d) = quick({"dynamics": DISC}).box.values()
    assert (b - a) * (d - c) > 0.92 * 2 and max(a * a, b * b) + max(c * c, d * d) < 1


def test_a_gate_in_ci(roa, tmp_path):
    for half, code, word in ((0.68, 0, "proved"), (0.72, 1, "refuted")):
        (tmp_path / "p.yaml").write_text(yaml.safe_dump(square(half)))
        done = roa("solve", "p.yaml", "--effort", "quick", expect=code)
        assert f"starts: {word}" in done.stdout and ("starts that are 0.9" in done.stderr) == bool(
            code
        )
        assert json.loads(roa("verify", "p.result.json", "--json", expect=code).stdout)[
            "requirements"
        ] == {"starts": word}
    start = json.loads((tmp_path / "p.result.json").read_text())["counterexamples"]["starts"][
        "state"
    ]
    assert start["x"] ** 2 + start["y"] ** 2 > 1 and max(map(abs, start.values())) < 0.72
    roa("plot", "p.result.json", "-o", "p.svg")
    assert all(
        label in (tmp_path / "p.svg").read_text() for label in ("required starts", "counterexample")
    )


@pytest.mark.parametrize(
    ("starts", "word"),
    [
        (["(x - 0.5)^2 + y^2 <= 0.2"], "proved"),
        (["abs(x) + abs(y) <= 0.95"], "proved"),
        (["-0.9 <= x <= 0.9", "0 <= y <= 0"], "proved"),
        (["-0.1 < x < 0.1"], "refuted"),  # y is free
        (["x^2 + y^2 < 0.99999999"], "open"),
    ],
)
def test_sets_of_other_shapes(starts, word):
    assert quick({"dynamics": DISC, "require": {"starts": starts}}).requirements == {"starts": word}


def test_an_open_requirement_says_how_much_is_proved():
    result = quick({"dynamics": {"x": "x^3 - x"}, "require": {"starts": "-1 < x < 1"}})
    assert (
        result.requirements == {"starts": "open"} and 0.95 < result.settings["scales"]["starts"] < 1
    )


def test_the_stored_signal_defeats_the_stored_start():
    result = quick(PUSHED | {"require": {"starts": "-0.5 < x < 0.86"}})
    found = result.counterexamples["starts"]

    def signal(t):
        return [each["values"]["d"] for each in found["perturbations"] if each["from"] <= t][-1]

    def kept(signal):
        return survives(
            lambda x, d: (-x + x**3 + d,),
            np.isfinite,
            [[found["state"]["x"]]],
            signal,
            20,
            within=0.5,
        )[0]

    assert kept(lambda t: 0) and not kept(signal)


@pytest.mark.parametrize(
    ("limit", "word"), [(0.28, "proved"), (0.26, "refuted"), (0.2695945, "open")]
)
def test_where_it_settles(limit, word):
    """The state settles within 0.2695944 and no less."""
    result = quick(PUSHED | {"require": {"settles": f"-{limit} < x < {limit}"}})
    assert result.requirements == {"settles": word}
    if word == "refuted":
        assert abs(result.counterexamples["settles"]["reaches"]["x"]) > limit
        assert 0.2695944 < result.settings["scales"]["settles"] * limit < 0.28


def test_sweeps_and_suites_report_requirements(roa, tmp_path):
    problem = {
        "parameters": {"a": 1},
        "dynamics": {"x": "x^3 - a*x"},
        "require": {"starts": "-1.5 < x < 1.5"},
    }
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(problem))
    done = roa("sweep", "p.yaml", "--set", "a=1,4", "--no-simulation", "--json", expect=1)
    assert [case["requirements"]["starts"] for case in json.loads(done.stdout)["cases"]] == [
        "refuted",
        "proved",
    ]
    suite = json.loads(roa("benchmark", DATA / "format-2" / "suite.yaml", "--json").stdout)
    assert (
        suite["cases"][0]["requirements"] == {"starts": "refuted"}
        and suite["cases"][0]["radius_share"] > 0.9
    )
