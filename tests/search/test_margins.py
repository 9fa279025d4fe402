"""Margins, against exact ones."""

import json

import pytest
from editing import check, edited

import roa_cli
from roa_cli import InputError, NotProvedError

# The region is |x - 2| < sqrt(a), so the starts may grow by 4, and a may fall to 1/16.
CUBIC = {
    "parameters": {"a": 1},
    "definitions": {"e": "x - 2"},
    "dynamics": {"x": "e^3 - a*e"},
    "equilibrium": {"x": 2},
    "require": {"starts": "1.9 <= x <= 2.25"},
}


@pytest.fixture(scope="module")
def of_starts():
    return roa_cli.margin(CUBIC)


def test_the_factor_on_the_starts_is_proved_below_the_truth_and_fails_above_it(of_starts):
    found = of_starts.margin
    assert 3.9 < found["proved"] < 4 <= found["fails"] < 4.05
    assert found["counterexample"]["state"]["x"] > 3 and of_starts.contains([2.975]).all()
    assert check(json.loads(of_starts.text())).margin == found


@pytest.mark.parametrize(
    ("path", "value"),
    [("margin/proved", 4.5), ("margin/starts", ["1 <= x <= 3"]), ("margin/of", "a")],
)
def test_a_margin_that_is_edited_past_the_truth_is_rejected(of_starts, path, value):
    with pytest.raises(NotProvedError, match="not the one at its margin"):
        check(edited(json.loads(of_starts.text()), path, value))


def test_the_command_finds_how_far_a_parameter_may_move(roa, tmp_path):
    (tmp_path / "p.yaml").write_text(json.dumps(CUBIC))
    found = json.loads(roa("margin", "p.yaml", "--of", "a", "--to", 0.02, "--json").stdout)
    assert 0.04 < found["fails"] < 1 / 16 < found["proved"] < 0.08
    assert f"a = {found['proved']:g}" in roa("verify", "p.result.json").stdout
    assert (
        "no value of a"
        in roa("margin", "p.yaml", "--set", "a=0.01", "--of", "a", "--to", 0.001, expect=1).stderr
    )


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, ("b", 2), "not 'starts', 'clearing' or a parameter"),
        ({}, ("a",), "give the value to move towards"),
        ({"require": None}, (), "a margin is of a requirement"),
        ({"require": {"starts": "-0.1 < e < 0.1"}}, (), "written in the states, not in 'e'"),
        ({"parameters": {"a": 1, "b": [1, 2]}}, ("b", 2), "one number"),
        ({}, ("clearing",), "no fault to clear"),
    ],
)
def test_a_question_that_has_no_margin_is_refused(changes, arguments, message):
    with pytest.raises(InputError, match=message):
        roa_cli.margin(CUBIC | changes, *arguments)
