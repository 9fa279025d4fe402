"""Faults, deadlines and angles, against exact answers; and false claims about each."""

import json
import math

import numpy as np
import pytest
from editing import check, edited, stored, times
from exporting import answers
from truth import DATA, box_points, survives

import roa_cli
from roa_cli import InputError, NotProvedError

FAULT, DEADLINE = stored("fault", 4)["problem"], stored("deadline", 4)["problem"]
NOT_ARRIVING = "not proved to reach a proved set"


def solved(problem, **changes):
    return roa_cli.solve(roa_cli.load_problem(problem, overrides=changes), effort="quick")


@pytest.mark.parametrize("name", ["fault", "deadline", "turning", "margin"])
def test_results_open_whole(name):
    result = roa_cli.load_result(DATA / "format-4" / f"{name}.result.json")
    assert json.loads(result.text()) == stored(name, 4)
    assert set(result.requirements.values()) <= {"proved"}


# The fault moves x from 1/4 at a rate of 1, and the region ends at 1.
def test_the_clearing_time_is_proved_below_the_truth_and_fails_above_it():
    found = roa_cli.margin(FAULT, "clearing").margin
    assert 0.749 < found["proved"] < 0.75 <= found["fails"] < 0.751
    assert found["counterexample"]["outcome"] == "settled elsewhere, at x = 1"
    result = solved(FAULT, **{"require.clears": 0.76})
    assert result.requirements == {"clears": "refuted"}
    assert 0.75 <= result.counterexamples["clears"]["duration"] <= 0.76


def test_a_longer_fault_is_rejected_whatever_else_is_edited():
    data = edited(stored("fault", 4), "problem/require/clears", "0.76")
    with pytest.raises(NotProvedError, match="for a shorter fault"):
        check(data)
    with pytest.raises(NotProvedError, match=NOT_ARRIVING):
        check(edited(data, "certificate/clearing/span", times("1.1")))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("problem/fault/during/g", "-1", NOT_ARRIVING),
        ("problem/fault/before/c", "0.4", "equilibrium"),
        ("certificate/clearing/start/0/value", "0", "equilibrium"),
        ("certificate/clearing/journeys", [], "a proof for each case"),
        ("certificate/clearing/journeys/0/tree", "a.", "leaves a part out"),
        ("certificate/clearing", None, "no proof"),
    ],
)
def test_another_fault_is_rejected(path, value, message):
    with pytest.raises(NotProvedError, match=message):
        check(edited(stored("fault", 4), path, value))


def test_a_constraint_that_only_the_fault_breaks_is_seen():
    data = edited(stored("fault", 4), "problem/constraints", ["x < 0.6 + 5*g"])
    with pytest.raises(NotProvedError, match=NOT_ARRIVING):
        check(data)


def test_a_clearing_time_that_is_edited_is_rejected():
    with pytest.raises(NotProvedError, match="not the one at its margin"):
        check(edited(stored("margin", 4), "margin/proved", 0.76))


def test_every_shorter_fault_counts():
    """This one swings out to x = 2, and is back at rest after 2 pi."""
    swing = {
        "parameters": {"g": 1},
        "dynamics": {"x": "g*(x^3 - x) + (1 - g)*v", "v": "-g*v + (1 - g)*(1 - x)"},
        "fault": {"during": {"g": 0}},
        "require": {"clears": "2*pi"},
    }
    result = solved(swing)
    assert result.requirements == {"clears": "refuted"}
    assert result.counterexamples["clears"]["duration"] == pytest.approx(math.pi / 2, rel=0.01)


def test_a_fault_in_a_map_lasts_whole_steps():
    steps = {
        "parameters": {"g": 1},
        "next": {"x": "g*x^2 + (1 - g)*(x + 0.3)"},
        "fault": {"during": {"g": 0}},
    }
    words = [solved(steps, **{"require.clears": k}).requirements["clears"] for k in (3, 4)]
    assert words == ["proved", "refuted"]


def test_a_fault_holds_for_every_value_of_a_constant():
    uncertain = {**FAULT, "uncertain_parameters": {"push": [1, 1.5]}}
    uncertain["dynamics"] = {"x": "g*((x - c)^3 - (x - c)) + push*(1 - g)"}
    assert 0.49 < roa_cli.margin(uncertain, "clearing").margin["proved"] < 0.5


def test_a_fault_is_followed_in_the_kept_states():
    """Only the difference of the two matters, and the fault raises it at a rate of 2."""
    pair = {
        "parameters": {"g": 1},
        "definitions": {"e": "a - b"},
        "dynamics": {"a": "g*(e^3 - e) + 3*(1 - g)", "b": "1 - g"},
        "fault": {"during": {"g": 0}},
    }
    assert 0.49 < roa_cli.margin(pair, "clearing").margin["proved"] < 0.5
    pair["dynamics"] = {"a": "g*(e^3 - e) + a*(1 - g)", "b": "1 - g"}
    with pytest.raises(InputError, match="leaves the states in which the region is proved"):
        roa_cli.load_problem(pair)


# From x = 1, the state is below 0.1 after log(10) = 2.3026.
def test_a_deadline_is_proved_after_the_truth_and_refuted_before_it():
    late, early = (solved(DEADLINE, **{"require.within": t}) for t in (2.32, 2.28))
    assert (late.requirements["within"], early.requirements["within"]) == ("proved", "refuted")
    assert late.settings["simulated"]["within"] == pytest.approx(math.log(10), rel=0.01)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("problem/require/within", "2.3", NOT_ARRIVING),
        ("problem/require/settles", "-0.1 < x < 0.08", "keep the constraints"),
        ("certificate/deadline/cases", [], "leave out"),
        ("requirements/starts", "open", "no proof"),
    ],
)
def test_an_earlier_deadline_is_rejected(path, value, message):
    with pytest.raises(NotProvedError, match=message):
        check(edited(stored("deadline", 4), path, value))


def test_a_state_that_passes_through_its_band_has_not_settled():
    """x = exp(-t/5) cos(t) is 0 at t = pi/2, and last leaves the band near t = 10."""
    spiral = {
        "dynamics": {"x": "v - x/5", "v": "-x - v/5"},
        "constraints": ["x^2 + v^2 < 4"],
        "require": {"starts": ["x = 1", "v = 0"], "settles": "-0.1 < x < 0.1", "within": 10.3},
    }
    data = json.loads(solved(spiral).text())
    assert data["requirements"]["within"] == "proved"
    with pytest.raises(NotProvedError, match="one of its cells is not proved"):
        check(edited(data, "problem/require/within", "pi/2"))


@pytest.mark.parametrize(
    ("problem", "changes", "message"),
    [
        (FAULT, {"fault.during": {"g": 1}}, "changes nothing"),
        (FAULT, {"fault.during": {"gg": 0}}, "'gg' is not a parameter"),
        (FAULT, {"fault": None}, "no fault to clear"),
        (FAULT, {"require.clears": "x"}, "expected a constant"),
        (DEADLINE, {"require.settles": None}, "Add 'settles'"),
        (DEADLINE, {"require.within": -1}, "not negative"),
        (DEADLINE, {"angles": ["x"]}, "x does not wrap.*the rate of x"),
        (DEADLINE, {"angles": ["y"]}, "'y' is not a state"),
    ],
)
def test_bad_input_is_named(problem, changes, message):
    with pytest.raises(InputError, match=message):
        roa_cli.load_problem(problem, overrides=changes)


@pytest.mark.parametrize(
    ("rate", "wraps"),
    [
        ("-sin(2*a + 1)*cos(3*(a - b))", True),
        ("-tan(a/2) - sin(a/2)^2 - abs(cos(a/2))", True),
        ("-sin(a/2)*cos(a/2)", True),
        ("-[1, 1] @ sin([[1, 2], [-3, 0]] @ [a, b])", True),
        ("-sin(a/2)", False),
        ("-sin(a/2)^3", False),
        ("-sin(a/2) - 1", False),
        ("-sin(1.000001*a)", False),
        ("-sin(a*b)", False),
        ("-sin(a^2)", False),
        ("-sin(pi*a)", False),
        ("-tan(a/4)", False),
        ("-sin(sat(a, -9, 9))", False),
        ("-max(sin(a/2), 0)", False),
    ],
)
def test_an_angle_wraps_only_if_a_turn_changes_nothing(rate, wraps):
    problem = {"angles": ["a"], "dynamics": {"a": rate, "b": "-b"}}
    if wraps:
        assert roa_cli.load_problem(problem).typed.states == ("a", "b")
    else:
        with pytest.raises(InputError, match="does not wrap"):
            roa_cli.load_problem(problem)


@pytest.mark.parametrize("ending", ["h", "py", "m"])
def test_a_region_on_a_circle_holds_each_turn_alike(ending, tmp_path):
    result = roa_cli.load_result(DATA / "format-4" / "turning.result.json")
    assert 0.98 * math.tau < result.volume < 1.01 * math.tau
    points = np.array([0.5, -2.0, 2.0, 3.0, 5 * math.pi / 6]) + math.tau * np.array(
        [[0], [-3], [1000]]
    )
    expected = [True, True, True, True, False] * 3
    assert result.contains(points.ravel()).tolist() == expected
    assert answers(result, points.reshape(-1, 1), ending, tmp_path).tolist() == expected


def test_a_pendulum_that_goes_over_the_top_needs_its_angle():
    pendulum = {
        "angles": ["a"],
        "dynamics": {"a": "w", "w": "-0.8*w - sin(a)"},
        "constraints": ["-5 < w < 5"],
    }
    result, points = solved(pendulum), box_points([-20, -5], [20, 5], 300)
    ends = [
        survives(
            lambda a, w, _: (w, -0.8 * w - np.sin(a)),
            lambda a, w: abs(w) < 5,
            points,
            float,
            40,
            target=[k * math.tau, 0],
        )
        for k in range(-5, 6)
    ]
    inside = result.contains(points)
    assert inside.mean() > 0.8 and np.any(ends, axis=0)[inside].all()
    with pytest.raises(NotProvedError, match=NOT_ARRIVING):
        check(edited(json.loads(result.text()), "problem/angles", None))


def test_a_deadline_s_core_must_allow_for_an_equilibrium_that_moves():
    """x' = p - x rests at p. A core around 0 does not hold it, though it contracts."""
    moving = {
        "uncertain_parameters": {"p": [-0.01, 0.01]},
        "dynamics": {"x": "p - x"},
        "constraints": ["-2 < x < 2"],
        "require": {"starts": ["x = 1"], "settles": "-0.1 < x < 0.1", "within": 4},
    }
    data = json.loads(solved(moving).text())
    assert data["requirements"]["within"] == "proved"
    with pytest.raises(NotProvedError, match="equilibrium"):
        check(edited(data, "certificate/core/returning/moving", False))
