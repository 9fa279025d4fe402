"""Models as a textbook prints them, against a separate integrator."""

import numpy as np
import pytest
from truth import box_points, survives

import roa_cli


def test_an_enzyme_keeps_its_two_totals():
    result = roa_cli.solve(
        {
            "dynamics": {
                "S": "-2*E*S + C + 0.4*P",
                "E": "-2*E*S + 1.5*C",
                "C": "2*E*S - 1.5*C",
                "P": "C/2 - 0.4*P",
            },
            "equilibrium": {"S": 0.75, "E": 0.5, "C": 0.5, "P": 0.625},
            "constraints": ["S > 0", "E > 0", "C > 0", "P > 0"],
        },
        effort="quick",
    )
    s, c = box_points([0, 0], [1.875, 1]).T
    points = np.transpose([s, 1 - c, c, 1.875 - s - c])
    inside, positive = result.contains(points), (points > 0).all(axis=1)
    assert not inside[~positive].any() and inside[positive].mean() > 0.95
    assert not result.contains(points * 1.001).any()


def test_a_relay_loop_settles_by_sliding():
    problem = {
        "dynamics": {"x": "v", "v": "-v - sign(x + v/2)"},
        "constraints": ["-2 < x < 2", "-2 < v < 2"],
    }
    result = roa_cli.solve(problem, effort="quick")
    points = box_points([-2, -2], [2, 2], 500)
    kept = survives(
        lambda x, v, d: (v, -v - np.sign(x + v / 2)),
        lambda x, v: (abs(x) < 2) & (abs(v) < 2),
        points,
        lambda t: 0,
        12,
    )
    inside = result.contains(points)
    assert result.claim == "settles" and result.settles["x"][1] < 0.01
    assert kept[inside].all() and inside[kept].mean() > 0.9


def test_sliding_mode_control_holds_an_unstable_plant_against_a_push():
    problem = {
        "dynamics": {"x": "v", "v": "x + d - 2*sign(x + v)"},
        "perturbations": {"d": [-0.5, 0.5]},
        "constraints": ["-2 < x < 2", "-3 < v < 3"],
        "require": {"starts": ["x^2 + v^2 < 0.01"], "settles": ["x^2 + v^2 < 1e-4"]},
    }
    assert set(roa_cli.solve(problem, effort="quick").requirements.values()) == {"proved"}


@pytest.mark.parametrize("require", [{}, {"require": {"starts": ["x^2 + v^2 < 0.01"]}}])
def test_dry_friction_may_stick_anywhere_within_its_own_force(require):
    problem = {
        "dynamics": {"x": "v", "v": "-x - v - 0.1*sign(v)"},
        "constraints": ["x^2 + v^2 < 4"],
    }
    result = roa_cli.solve(problem | require, effort="quick")
    assert 0.1 <= result.settles["x"][1] < 0.11 and result.contains([[0.05, 0.05]])[0]


def test_a_jump_that_pushes_outwards_is_named():
    problem = {"dynamics": {"x": "v", "v": "-x - v - 2*sign(v - x)"}, "constraints": ["x^2 < 4"]}
    with pytest.raises(roa_cli.NotProvedError, match=r"lies on a jump|is unstable"):
        roa_cli.solve(problem, effort="quick")


def test_an_equality_that_is_not_kept_is_refused():
    with pytest.raises(roa_cli.InputError, match="do not keep"):
        roa_cli.load_problem(
            {
                "dynamics": {"c": "1 - c", "s": "-s"},
                "equilibrium": {"c": 1},
                "constraints": ["c^2 + s^2 = 1"],
            }
        )


def test_the_speed_of_a_common_drift_may_be_left_out():
    """The torques sum to 4 and the dampings to 2, so both rotors turn at a speed of 2."""
    dynamics = {
        "a": "v",
        "b": "w",
        "v": "2.5 - v - sin(a - b)",
        "w": "1.5 - w - sin(b - a)",
    }
    result = roa_cli.solve({"dynamics": dynamics, "equilibrium": {"a": 0.52}}, effort="quick")
    point = result.equilibrium
    assert [point["a"] - point["b"], point["v"], point["w"]] == pytest.approx([np.pi / 6, 2, 2])
    with pytest.raises(roa_cli.InputError, match="is not an equilibrium"):
        roa_cli.solve({"dynamics": dynamics, "equilibrium": {"a": 0.52, "v": -1}})
