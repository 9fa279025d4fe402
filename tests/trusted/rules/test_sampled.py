"""Sampled controllers, against exact discretisations; and false claims about them."""

import json
import math
import os

import numpy as np
import pytest
from editing import check, edited, stored
from exporting import answers
from flint import arb, arb_mat, fmpq
from scipy.linalg import expm
from truth import DATA, box_points

import roa_cli
from roa_cli import InputError, NotProvedError
from roa_cli.analysis.analysis import examine
from roa_cli.trusted.archive.sampled_contraction import SampledApproaching, transition
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.conditions.frame import Frame

LOOP = stored("sampled", 4)["problem"]  # x' = x + u, with u = sat(-3 x, -2, 2)


def loop(**changes):
    return roa_cli.load_problem(LOOP, overrides=changes)


def exactly(x, u, period, delay):
    """The largest |x| in 200 periods of LOOP, and the last."""
    most = abs(x)
    for _ in range(200):
        new = np.clip(-3 * x, -2, 2)
        for held, time in ((u, delay), (new, period - delay)):
            x = np.clip((x + held) * math.exp(time) - held, -9, 9)
            most = np.maximum(most, abs(x))
        u = new
    return most, abs(x)


@pytest.mark.parametrize("ending", ["h", "py"])
def test_a_stored_result_opens_whole_and_is_exported(ending, tmp_path):
    result = roa_cli.load_result(DATA / "format-4" / "sampled.result.json")
    assert json.loads(result.text()) == stored("sampled", 4) and result.states == ("x", "u")
    points = [[1.49, 0], [-1.0, 0], [1.9, 0]]
    assert result.contains(points).tolist() == [True, True, False]
    assert answers(result, np.array(points), ending, tmp_path).tolist() == [True, True, False]
    assert result.contains([[1.7, 0.5], [1.85, 0]], follow=True).tolist() == [True, False]


def test_the_region_with_a_delay_is_nearly_the_exact_one():
    problem = loop(require=None)
    result, points = roa_cli.solve(problem, effort="quick"), box_points([-3, -2], [3, 2])
    most, last = exactly(*points.T, 0.25, 0.1)
    attracted, inside = (most < 3) & (last < 1e-6), result.contains(points)
    assert attracted[inside].all() and inside[attracted].mean() > 0.95
    assert result.volume_error(samples=2000)["violations"] == 0


@pytest.mark.parametrize("delay", [0, 0.1, 0.25])
def test_the_poles_are_those_of_the_exact_discretisation(delay):
    early, late = math.exp(delay), math.exp(0.25 - delay)
    matrix = [[early * late - 3 * (late - 1), late * (early - 1)], [-3, 0]]
    true = np.linalg.eigvals(matrix) if delay else [matrix[0][0]]
    found = examine(loop(late=delay, require=None)).linearisation.eigenvalues
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(true), abs=1e-5)


@pytest.mark.parametrize(
    ("delay", "limit", "cause"),
    [(0, math.log(2), "Shorten the period"), ("h", math.log(4 / 3), "Without its delay")],
)
def test_the_verdict_changes_at_the_exact_limit_of_stability(delay, limit, cause):
    small = {"late": delay, "require.starts": ["-0.1 < x < 0.1", *["u = 0"] * bool(delay)]}
    result = roa_cli.solve(loop(h=0.99 * limit, **small), effort="quick")
    assert result.requirements == {"starts": "proved"}
    with pytest.raises(NotProvedError, match=f"the sampled loop is unstable.*{cause}"):
        roa_cli.solve(loop(h=1.01 * limit, **small), effort="quick")
    with pytest.raises(NotProvedError, match="not proved to return"):
        check(edited(json.loads(result.text()), "problem/parameters/h", repr(1.01 * limit)))


def test_a_longer_delay_is_rejected():
    data = edited(stored("sampled", 4), "problem/parameters/h", "0.3")
    with pytest.raises(NotProvedError, match="not proved to contract"):
        check(edited(data, "problem/parameters/late", "0.3"))


def test_no_rule_for_maps_is_believed_of_a_sampled_loop():
    """Euler's steps, which the model keeps, would be stable here, and the true loop is not."""
    steps = {"next": {"x": "x + 0.9*(x - 3*x)"}, "constraints": ["-1 < x < 1"]}
    data = json.loads(roa_cli.solve(steps, effort="quick").text())
    del data["problem"]["next"]
    data["problem"] |= {
        "dynamics": {"x": "x + u"},
        "controller": {"period": "0.9", "outputs": {"u": "-3*x"}},
    }
    with pytest.raises(NotProvedError, match="not one for a sampled loop"):
        check(data)


def test_constraints_hold_between_samples(solved):
    result = solved("between-samples")
    assert result.contains([[0, 2.5], [0, 5]]).tolist() == [True, False]
    assert not result.contains([[0, 5]], follow=True).any()
    data = json.loads(result.text())
    # This holds at each sample, and not once x has swung by 0.8.
    data["problem"]["constraints"].append("(u + 0.1*x)^2 < 0.08^2")
    with pytest.raises(NotProvedError, match="not proved to reach a proved set"):
        check(data)


def test_a_core_keeps_its_constraints_between_samples():
    """The held output differs from -3 x only between samples."""
    result = roa_cli.solve(loop(late=0, **{"require.starts": ["x = 0"]}), effort="quick")
    data = json.loads(result.text())
    data["problem"]["constraints"].append("(u + 3*x)^2 < 1e-4")
    with pytest.raises(NotProvedError, match=r"the core.*not proved to return"):
        check(data)


def test_an_integrator_finds_the_equilibrium_of_each_unknown_load():
    problem = {
        "uncertain_parameters": {"load": [-0.2, 0.2]},
        "controller": {
            "period": 0.1,
            "outputs": {"u": "-3*x - total"},
            "next": {"total": "total + 0.1*x"},
        },
        "dynamics": {"x": "sin(x) + u + load"},
        "constraints": ["-2 < x < 2", "-3 < total < 3"],
        "require": {
            "starts": ["-1 < x < 1", "total = 0"],
            "settles": "-0.05 < x < 0.05",
            "within": 6,
        },
    }
    result = roa_cli.solve(problem)
    assert result.claim == "converges" and set(result.requirements.values()) == {"proved"}
    low, high = result.settles["total"]
    assert -0.25 < low <= -0.2 and 0.2 <= high < 0.25


def test_a_perturbation_that_the_controller_cancels_at_each_sample_still_moves_the_state():
    problem = {
        "perturbations": {"d": [-0.001, 0.001]},
        "controller": {"period": 0.1, "outputs": {"u": "-2*x - d"}},
        "dynamics": {"x": "u + d"},
        "constraints": ["-1 < x < 1"],
    }
    result = roa_cli.solve(problem, effort="quick")
    assert result.claim == "settles" and result.settles["x"][1] >= 0.001


def test_what_settles_at_each_sample_may_not_between_samples():
    """u + 2 x is 0 at each sample, and d moves x by up to 1e-4 before the next."""
    problem = {
        "perturbations": {"d": [-0.001, 0.001]},
        "controller": {"period": 0.1, "outputs": {"u": "-2*x"}},
        "dynamics": {"x": "u + d"},
        "constraints": ["-1 < x < 1"],
        "require": {"settles": "u + 2*x < 1e-5"},
    }
    data = json.loads(roa_cli.solve(problem, effort="quick").text())
    assert data["requirements"]["settles"] != "proved"
    with pytest.raises(NotProvedError, match="not proved to settle"):
        check(edited(data, "requirements/settles", "proved"))


@pytest.mark.parametrize("seed", range(int(os.environ.get("ROA_SAMPLED_LOOPS", "2"))))
def test_a_random_loop_is_held_against_a_separate_integration(seed):
    random = np.random.default_rng(seed)
    pull, gain, most, memory = random.uniform([0.5, 3, 1, 0.1], [2, 6, 3, 0.5]).round(2).tolist()
    period, late = round(random.uniform(0.05, 0.15), 2), [0, 2, 5][seed % 3]  # fifths of the period
    problem = {
        "controller": {
            "period": period,
            "delay": f"{period}*{late}/5",
            "outputs": {"u": f"sat(-{gain}*c - 2*v, -{most}, {most})"},
            "next": {"c": f"{memory}*c + (1 - {memory})*x"},
        },
        "dynamics": {"x": "v", "v": f"{pull}*sin(x) + u*(1 - x^2/9)"},
        "constraints": ["-1.5 < x < 1.5", "-2 < u + v/2 < 2"],
        "require": {"starts": ["x = 0", "v = 0", "c = 0", *["u = 0"] * bool(late)]},
    }
    result = roa_cli.solve(problem, effort="quick")
    points = random.uniform(-1.5, 1.5, (300, len(result.states)))
    (x, v, c), held, kept = points.T[:3], points.T[-1], np.ones(len(points), bool)
    for _ in range(int(60 / period)):
        new, c = np.clip(-gain * c - 2 * v, -most, most), memory * c + (1 - memory) * x
        for k, h in enumerate([period / 20] * 20):
            u = held if k < 4 * late else new
            kept &= (abs(x) < 1.5 + 1e-4) & (abs(u + v / 2) < 2 + 1e-4)
            middle = (x + h / 2 * v).clip(-9, 9)
            push = pull * np.sin(middle) + u * (1 - middle**2 / 9)
            x, v = x + h * v + h**2 / 2 * push, v + h * push
        held = new
    attracted, proved = kept & (abs(x) < 1e-2), result.contains(points, follow=True)
    assert attracted[proved].all() and proved[attracted].mean() > 0.9


@pytest.mark.parametrize("seed", range(6))
@functions.precise()
def test_the_transition_matrix_holds_every_switching_solution(seed):
    random = np.random.default_rng(seed)
    sizes = 10.0 ** random.integers(-3, 4, 3)
    scale = sizes[:, None] / sizes
    middle, radius = (
        3 * random.standard_normal((3, 3)) * scale,
        0.02 * random.random((3, 3)) * scale,
    )
    balls = arb_mat(3, 3, list(map(arb, middle.ravel().tolist(), radius.ravel().tolist())))
    end, throughout = transition(balls, arb(1), list(map(arb, sizes.tolist())))
    found = np.eye(3)
    for _ in range(16):
        found = expm((middle + radius * random.choice([-0.999, 0.999], (3, 3))) / 16) @ found
        assert throughout.contains(arb_mat(found.tolist()))
    assert end.contains(arb_mat(found.tolist()))
    assert not end.contains(arb_mat(expm(1.5 * middle).tolist()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"late": -0.1}, "not negative"),
        ({"h": 0}, "above zero"),
        ({"controller.outputs": {"u": "u - x"}}, "computed from itself"),
        ({"controller.outputs": None}, "give its outputs"),
        ({"dynamics": None, "next": {"x": "u"}}, "continuous time"),
        ({"method.degree": 4}, "no such setting"),
        ({"fault": {"during": {"h": 1}}}, "may not change a controller's period"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        loop(**changes)


@pytest.mark.parametrize(
    "problem", [{"dynamics": {"x": "-x"}, "sample_time": 0.1}, {"dynamics": {"x": "-x(t - 1)"}}]
)
def test_a_sample_time_or_a_delay_points_to_the_key(problem):
    with pytest.raises(InputError, match="'controller'"):
        roa_cli.load_problem(problem)


def test_a_core_around_a_fixed_equilibrium_needs_a_controller_that_reads_no_perturbation():
    """With u = -2 x - d, the rate is 0 at each sample, but d may change before the next."""
    problem = {
        "perturbations": {"d": [-0.001, 0.001]},
        "controller": {"period": 0.1, "outputs": {"u": "-2*x"}},
        "dynamics": {"x": "u + d*x"},
        "constraints": ["-1 < x < 1"],
    }
    data = json.loads(roa_cli.solve(problem, effort="quick").text())
    assert data["claim"] == "converges"
    data = edited(data, "problem/controller/outputs/u", "-2*x - d")
    with pytest.raises(NotProvedError, match="not proved to converge to the equilibrium"):
        check(edited(data, "problem/dynamics/x", "u + d"))


@pytest.mark.parametrize(("period", "rests"), [("2*pi", False), ("pi", True)])
def test_a_plant_that_swings_once_a_period_is_not_said_to_rest(period, rests):
    """Each state of x'' = -x is a fixed point of the map over 2 pi, and only 0 is at rest."""
    problem = {
        "controller": {"period": period, "outputs": {"u": "-x/10"}},
        "dynamics": {"x": "v", "v": "u - x"},
    }
    frame = Frame((fmpq(0), fmpq(0)), ((fmpq(1), fmpq(0)), (fmpq(0), fmpq(1))))
    test = SampledApproaching(roa_cli.load_problem(problem).system, frame)
    with functions.precise():
        (found,) = test._periods(np.zeros((1, 1, 2)), 1, np.array([0.1]))
        assert test._comes_to_rest(found) == rests
