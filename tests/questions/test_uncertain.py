"""Noise, rounding, unknown constants and long delays, against exact answers."""

import numpy as np
import pytest
from benchmarks.linear_loops import bound_and_truth
from scipy.linalg import expm

import roa_cli
from roa_cli.frontends.examples import shipped_problems
from roa_cli.questions.margins import changed
from roa_cli.simulation.falsifier import Falsifier
from roa_cli.simulation.requirements import examined
from roa_cli.simulation.responses import Responses


def solved(problem, **changes):
    return roa_cli.solve(roa_cli.load_problem(problem, overrides=changes), effort="quick")


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_loop_s_bound_is_never_below_the_sum_of_its_impulse_response(seed):
    bound, truth = bound_and_truth(seed)
    assert truth <= bound < 3 * truth


@pytest.mark.parametrize("seed", range(3))
def test_a_fast_state_of_a_stiff_loop_is_bounded_closely(seed):
    """The response of v to an impulse changes its sign once, when x is at its peak."""
    slow, fast = np.random.default_rng(seed).uniform([0.5, 10], [1, 50]).round(2)
    peak = np.log(fast / slow) / (fast - slow)
    truth = 2 * (np.exp(-slow * peak) - np.exp(-fast * peak)) / (fast - slow)
    problem = {
        "dynamics": {"x": "v", "v": f"-{slow}*{fast}*x - ({slow} + {fast})*v + d"},
        "perturbations": {"d": [-1, 1]},
        "require": {"starts": ["x = 0", "v = 0"]},
    }
    low, high = solved(problem).settles["v"]
    assert truth <= min(-low, high) and max(-low, high) < 1.6 * truth


def test_a_held_loop_under_a_push_settles_near_the_truth():
    low, high = solved(shipped_problems()["pushed-hold"]).settles["x"]
    assert -0.075 < low <= -0.05 and 0.05 <= high < 0.075


@pytest.mark.parametrize("name", ["servo-noise", "servo-encoder"])
def test_an_encoder_s_half_count_is_borne(name):
    result = solved(shipped_problems()[name])
    assert set(result.requirements.values()) == {"proved"} and result.claim == "settles"
    assert 0.00121 < result.settles["th"][1] < 0.00242


def test_a_rounding_is_simulated_as_it_is():
    """It stops at 0.05, though the line that a proof takes for it leads to 0."""
    problem = {
        "dynamics": {"x": "-round(10*x)/10"},
        "require": {"starts": ["x = 1"], "settles": ["x < 0.04"], "within": 8},
    }
    assert solved(problem).requirements["within"] == "refuted"
    assert solved(problem, **{"require.settles": ["x < 0.08"]}).requirements["within"] == "proved"


def test_six_constants_converge():
    ranges = {f"p{k}": [0.9, 1.1] for k in range(6)}
    dynamics = {"x": "p0*y", "y": "p1*(p2 - x) - 2*p3*y + p4*z", "z": "-p5*z"}
    starts = ["-1 < x < 1", "y = 0", "-1 < z < 1"]
    result = solved(
        {
            "uncertain_parameters": ranges,
            "dynamics": dynamics,
            "equilibrium": {"x": 1},
            "require": {"starts": starts},
        }
    )
    assert (result.claim, result.requirements) == ("converges", {"starts": "proved"})
    assert 0.85 < result.settles["x"][0] <= 0.9 and 1.1 <= result.settles["x"][1] < 1.15


def test_a_fault_starts_from_each_constant_s_own_equilibrium():
    """From x = p, the limit of 1 is reached after 1 - p."""
    problem = {
        "parameters": {"g": 1},
        "uncertain_parameters": {"p": [-0.2, 0.2]},
        "dynamics": {"x": "g*(p - x) + (1 - g)"},
        "constraints": ["x < 1"],
        "fault": {"during": {"g": 0}},
    }
    found = roa_cli.margin(problem, "clearing").margin
    assert 0.79 < found["proved"] <= 0.8 <= found["fails"] < 0.803


@pytest.mark.parametrize("lag", [0.004, 0.02, 0.035])
def test_a_delay_is_simulated_as_an_exact_discretisation_gives_it(lag):
    """The output rests at 3, and its size is not that of a state."""
    problem = roa_cli.load_problem(
        {
            "parameters": {"lag": 0.01},
            "controller": {"period": 0.01, "delay": "lag", "outputs": {"u": "3 - 60*x - 9*v"}},
            "dynamics": {"x": "v", "v": "30*x + u - 3"},
            "require": {"starts": ["x = 0.1", "v = 0.5", "u = 3"]},
        }
    )
    step, state, outputs, peak = (
        expm(0.001 * np.array([[0, 1, 0], [30, 0, 1], [0, 0, 0]])),
        np.array([0.1, 0.5, 0]),
        {},
        0,
    )
    for k in range(1000):
        outputs |= {k + round(1000 * lag): -60 * state[0] - 9 * state[1]} if k % 10 == 0 else {}
        state[2] = outputs.get(k, state[2])
        state = step @ state
        peak = max(peak, state[0])
    late = changed(problem, ("parameters", "lag"), str(lag))
    assert Responses(Falsifier(examined(late))).ranges()[1, 0] == pytest.approx(peak, rel=1e-3)
    assert peak <= roa_cli.solve(late, effort="quick").peaks["x"][1] < 1.1 * peak
