"""Horizons, references and periodic forcing, against closed forms."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from exporting import answers
from truth import DATA

import roa_cli
from roa_cli import InputError, NotProvedError
from roa_cli.frontends.examples import shipped_problems

GROWING = {
    "dynamics": {"x": "x*t"},
    "constraints": ["x < 8"],
    "require": {"starts": ["0.5 <= x <= 1"], "until": 2},
}
FORCED = {"period": "2*pi", "dynamics": {"x": "-x + sin(t)"}, "require": {"starts": ["-2 < x < 2"]}}


def solved(problem, **changes):
    return roa_cli.solve(roa_cli.load_problem(problem, overrides=changes), effort="quick")


def test_a_horizon_is_proved_before_the_failure_and_refuted_after_it():
    """exp(t^2/2) is 8 at t = 2.0393."""
    early, late = (solved(GROWING, **{"require.until": t}) for t in (2.038, 2.041))
    assert (early.claim, early.equilibrium, early.requirements) == (
        "safe",
        None,
        {"starts": "proved"},
    )
    assert late.requirements == {"starts": "refuted"}
    assert late.counterexamples["starts"]["time"] == pytest.approx(2.0393, abs=2e-3)
    assert early.contains([0.49, 0.75, 1.01]).tolist() == [False, True, False]
    assert early.contains([0.2, 1.01], follow=True).tolist() == [True, False]


@pytest.mark.parametrize(("until", "word"), [(10, "proved"), (1.9, "proved"), (1.8, "refuted")])
def test_a_set_must_be_reached_in_time(until, word):
    assert (
        solved(shipped_problems()["crossing"], **{"require.until": until}).requirements["reaches"]
        == word
    )


@pytest.mark.parametrize(("until", "word"), [(1.5, "proved"), (1, "refuted")])
def test_a_sampled_loop_with_limits_must_reach_a_set_in_time(until, word):
    """x halves in each period, so from 1 it is 0.25 at t = 1 and 0.125 at t = 1.5."""
    loop = {
        "controller": {"period": 0.5, "outputs": {"u": "-x"}},
        "dynamics": {"x": "u"},
        "constraints": ["-2 < x < 2"],
        "require": {"starts": ["0.9 < x < 1"], "reaches": ["x < 0.2"], "until": until},
    }
    assert solved(loop).requirements["reaches"] == word


@pytest.mark.parametrize(("until", "word"), [(3, "proved"), (3.9, "proved"), (4, "refuted")])
def test_a_map_s_time_is_its_step_and_its_last_step_counts(until, word):
    """It runs through 0, 0, 1, 3 and 6."""
    steps = {
        "next": {"x": "x + t"},
        "constraints": ["x < 5"],
        "require": {"starts": ["x = 0"], "until": until},
    }
    assert solved(steps).requirements["starts"] == word


def test_a_sampled_loop_follows_a_table():
    """Each sample takes x to where the reference was, so x lags the ramp by 0.25 at most."""
    loop = {
        "definitions": {"r": "interp(t, [0, 2, 3], [0, 2, 2])", "e": "r - x"},
        "controller": {"period": 0.25, "outputs": {"u": "4*e"}},
        "dynamics": {"x": "u"},
        "constraints": ["e < 0.27"],
        "require": {"starts": ["x = 0"], "until": 3},
    }
    assert 0.25 <= solved(loop).peaks["e"][1] < 0.27
    assert solved(loop, constraints=["e < 0.24"]).requirements["starts"] == "refuted"


def test_a_python_function_may_read_the_time():
    problem = {**GROWING, "states": ["x"], "dynamics": lambda t, x: [x[0] * t]}
    assert math.exp(2) <= roa_cli.solve(problem, effort="quick").peaks["x"][1] < 7.6


def test_a_forced_state_settles_within_its_amplitude():
    result = solved(FORCED)
    assert result.claim == "settles" and result.requirements == {"starts": "proved"}
    assert 0.5**0.5 <= result.settles["x"][1] < 0.715


def test_a_periodic_region_is_the_one_at_the_time_0():
    """With y = x - sin(t)/2, it is y' = y^3 - y, whose region is |y| < 1."""
    result = solved(
        {
            "period": "2*pi",
            "definitions": {"y": "x - sin(t)/2"},
            "dynamics": {"x": "y^3 - y + cos(t)/2"},
        }
    )
    assert 1.9 < result.volume < 2.01 and not result.contains([-1.0, 1.0]).any()
    assert result.volume_error()["violations"] == 0


def test_an_undamped_machine_is_cleared_by_equal_areas():
    rest = math.asin(0.8 / 1.8)
    angle = math.acos((math.pi - 2 * rest) * math.sin(rest) - math.cos(rest))
    truth = math.sqrt(2 * 0.0265 * (angle - rest) / 0.8)
    found = roa_cli.margin(
        shipped_problems()["undamped-machine"], "clearing", effort="quick"
    ).margin
    assert 0.95 * truth < found["proved"] < truth <= found["fails"] < 1.002 * truth


def test_a_margin_with_a_horizon_scales_the_starts_about_their_middle():
    truth = (8 / math.exp(2) - 0.75) / 0.25
    found = roa_cli.margin(GROWING).margin
    assert 0.98 * truth < found["proved"] < truth <= found["fails"] < 1.01 * truth


@pytest.mark.parametrize("ending", ["h", "py", "m"])
@pytest.mark.parametrize("name", ["horizon", "periodic", "slabs"])
def test_exported_code_agrees(name, ending, tmp_path):
    result = roa_cli.load_result(DATA / "format-5" / f"{name}.result.json")
    points = np.random.default_rng(0).uniform(-0.6, 1.1, (200, len(result.states)))
    inside = result.contains(points)
    assert inside.any() and answers(result, points, ending, tmp_path).tolist() == inside.tolist()


def test_every_command_takes_a_result_in_time(roa, tmp_path):
    (tmp_path / "p.yaml").write_text(json.dumps({**GROWING, "units": {"x": "m", "t": "s"}}))
    assert "the time" in roa("check", "p.yaml").stdout
    words = " ".join(roa("solve", "p.yaml").stdout.split())
    assert "Nothing is claimed after that time" in words and "x < 8 m: it is at most 7." in words
    assert json.loads(roa("verify", "p.result.json", "--json").stdout)["kind"] == "safe"
    roa("plot", "p.result.json")
    assert json.loads(roa("volume-error", "p.result.json", "--json").stdout)["violations"] == 0
    roa("solve", "p.yaml", "--set", "constraints=[x < 0.1]", "-o", "none.json", expect=1)
    roa("verify", "none.json", expect=1)
    roa("report", "p.result.json", "none.json")


@pytest.mark.parametrize(
    ("problem", "changes", "message"),
    [
        (GROWING, {"require.until": None}, "until.*period"),
        (GROWING, {"require.until": 0}, "above zero"),
        (GROWING, {"require.settles": ["x > 0"], "require.within": 3}, "later than 'until'"),
        (GROWING, {"require.settles": ["x > 0"]}, "add 'within'"),
        (FORCED, {"period": 6.28}, "not shown to repeat"),
        (FORCED, {"require.reaches": ["x > 0"]}, "add 'until'"),
        (FORCED, {"controller": {"period": 0.1, "outputs": {"u": "-x"}}}, "whole multiple"),
        (FORCED, {"units": {"y": "m"}}, "'y' is not declared"),
    ],
)
def test_bad_input_is_named(problem, changes, message):
    with pytest.raises(InputError, match=message):
        roa_cli.load_problem(problem, overrides=changes)


@pytest.mark.parametrize("rate", ["x", "1 + x^2"])
def test_a_model_with_no_stable_equilibrium_is_told_of_these_keys(rate):
    with pytest.raises((InputError, NotProvedError), match="'until'"):
        roa_cli.solve({"dynamics": {"x": rate}})


def test_a_declared_t_stays_usable():
    result = solved(
        {
            "dynamics": {"t": "-t"},
            "constraints": ["t < 2"],
            "require": {"starts": ["t = 1"], "until": 5},
        }
    )
    assert result.requirements == {"starts": "proved"} and result.peaks["t"][1] < 1.1


def test_a_result_with_an_angle_and_no_proved_start_holds_no_point():
    result = solved(
        {
            "angles": ["phi"],
            "dynamics": {"x": "1", "phi": "-sin(phi)"},
            "constraints": ["x < 1"],
            "require": {"starts": ["0 < x < 0.1", "-0.1 < phi < 0.1"], "until": 2},
        }
    )
    assert result.requirements == {"starts": "refuted"}
    empty = replace(result.statement, certificate=replace(result.statement.certificate, covers=()))
    assert not empty.region.holds(np.zeros((2, 1))).any()
    assert not result.contains([[0.05, 0.0]]).any()
