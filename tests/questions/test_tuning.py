"""Tuning, against a design whose best margin is known."""

import json

import numpy as np
import pytest

import roa_cli
from roa_cli import InputError, NotProvedError
from roa_cli.questions.simulated_margins import SimulatedMargins

# The region is |x| < sqrt(k (4 - k)), which is largest at k = 2.
PEAKED = {
    "parameters": {"k": 0.2, "c": [1, 2], "idle": 1},
    "dynamics": {"x": "x^3 - k*(4 - k)*x"},
    "require": {"starts": ["-1 < x < 1"]},
}


def tuned(problem=PEAKED, vary=None, *question, **options):
    return roa_cli.tune(problem, vary or {"k": (0.1, 3.9)}, *question, effort="quick", **options)


def test_it_finds_the_best_design_and_repeats():
    first, second = tuned(), tuned()
    assert (
        1.9 < first.margin["proved"] < 2
        and abs(first.settings["tuned"]["parameters"]["k"] - 2) < 0.3
    )
    assert first.problem.data["parameters"]["k"] == repr(first.settings["tuned"]["parameters"]["k"])
    assert first.settings["tuned"] == second.settings["tuned"]


def test_it_is_never_worse_than_the_typed_design():
    best = roa_cli.load_problem(PEAKED, overrides={"parameters.k": 2})
    assert tuned(best).margin["proved"] >= roa_cli.margin(best, effort="quick").margin["proved"]


def test_it_serves_a_fault_under_uncertainty():
    problem = {
        "parameters": {"k": 0.2, "g": 1},
        "uncertain_parameters": {"p": [1, 2]},
        "dynamics": {"x": "g*(x^3 - k*(4 - k)*x) + p*(1 - g)"},
        "fault": {"during": {"g": 0}},
    }
    assert 0.93 < tuned(problem, None, "clearing").margin["proved"] < 1


def test_it_serves_a_parameter_that_cannot_be_an_input():
    """x+ = (1 - 2 h) x is fastest at h = 1/2, where no start of the box fails."""
    problem = {
        "parameters": {"h": 0.95},
        "controller": {"period": "h", "outputs": {"u": "-2*x"}},
        "dynamics": {"x": "u"},
        "require": {"starts": ["-1 < x < 1"], "settles": ["-0.1 < x < 0.1"], "within": 1},
    }
    result = tuned(problem, {"h": (0.3, 0.98)})
    assert result.margin["proved"] > 1 and 0.3 <= result.settings["tuned"]["parameters"]["h"] < 0.7


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"k": (2, 1)}, "is empty"),
        ({"kk": (1, 2)}, "not a parameter"),
        ({"c": (1, 2)}, "one number"),
        ({"idle": (1, 2)}, "nothing to vary"),
        ({"k": 3}, r"as \(low, high\)"),
        ({"k": (0, float("inf"))}, "finite"),
    ],
)
def test_bad_ranges_are_named(vary, message):
    with pytest.raises(InputError, match=message):
        tuned(PEAKED, vary)


def test_ranges_with_no_good_design_are_told():
    with pytest.raises(NotProvedError, match="no design that was tried within these ranges"):
        tuned(PEAKED, {"k": (5, 9)})


def test_the_command(roa, tmp_path):
    (tmp_path / "p.yaml").write_text(json.dumps(PEAKED))
    found = json.loads(
        roa("tune", "p.yaml", "--vary", "k=0.1:3.9", "--effort", "quick", "--json").stdout
    )
    assert found["proved"] > 1.9 and found["parameters"].keys() == {"k"}
    roa("verify", found["result"])
    roa("plot", found["result"], "--signal", "x")
    assert "NAME=LOW:HIGH" in roa("tune", "p.yaml", "--vary", "k=1", expect=2).stderr
    assert "is not a state" in roa("plot", found["result"], "--signal", "k", expect=2).stderr


def test_a_search_from_a_parents_margin_finds_the_same_or_gives_up():
    margins = SimulatedMargins(roa_cli.load_problem(PEAKED), ["k"], np.ones(1), "starts", None)
    designs = np.array([[0.2], [1.0], [2.0], [4.5]])
    shares = margins(designs)
    factors = [margins.value_at(share) for share in shares[:3]]
    assert factors == pytest.approx(np.sqrt([0.76, 3, 4]), rel=0.01)
    assert margins(designs, np.full(4, shares[1])).tolist() == [-1, *shares[1:3], -1]
