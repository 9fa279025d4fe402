import math

import numpy as np
import pytest
from flint import fmpq

from roa_cli import load_problem
from roa_cli.analysis.ellipsoid import Ellipsoid, least_ellipsoid
from roa_cli.analysis.extremes import extreme_perturbations
from roa_cli.analysis.flow import Flow
from roa_cli.reports.comparing import comparison_for
from roa_cli.simulation.extent import explore, mean_and_error, sample_around
from roa_cli.simulation.reference import ellipsoid_target, reference_for
from roa_cli.simulation.steppers import explicit_step, implicit_step
from roa_cli.simulation.trajectories import Outcome
from roa_cli.simulation.volume_error import volume_error


def outcomes(dynamics, starts, **rest):
    system, n = load_problem({"dynamics": dynamics, **rest}).system, len(dynamics)
    target = ellipsoid_target(0.05 * np.eye(n))
    reference = reference_for(
        system, Flow(system, (fmpq(0),) * n), extreme_perturbations(system), target
    )
    return [Outcome(each) for each in reference.judge(np.array(starts, float).T).outcomes]


@pytest.mark.parametrize(
    ("name", "volume"), [("cubic", 0.9), ("van-der-pol", 2.067), ("chemical-oscillator", 2.709)]
)
def test_reference_volumes(solved, name, volume):
    report = solved(name).volume_error()
    assert report["reference"]["volume"] == pytest.approx(volume, rel=3e-3)
    assert report["relative_error"] == pytest.approx(1 - solved(name).volume / volume, abs=3e-3)
    assert (report["violations"], report["undecided"]) == (0, 0)


def test_a_grid_agrees_with_sampling_and_a_seed_repeats(solved):
    first, again = (solved("van-der-pol").volume_error(samples=8192, seed=3) for _ in range(2))
    on_grid = volume_error(comparison_for(solved("van-der-pol")), grid=150)
    assert first == again
    assert on_grid["relative_error"] == pytest.approx(first["relative_error"], abs=6e-3)


@pytest.mark.parametrize(("stepper", "order"), [("explicit", 5), ("implicit", 3)])
def test_steppers_have_their_order(stepper, order):
    def error(h):  # x' = -x^3 from 1 gives 1 / sqrt(1 + 2 t)
        x = np.ones((1, 1))
        step = (lambda v: -(v**3), x, -x, np.array([h]))
        end = explicit_step(*step) if stepper == "explicit" else implicit_step(*step, -3 * x[None])
        return abs(end[0].item() - (1 + 2 * h) ** -0.5)

    assert math.log2(error(0.02) / error(0.01)) > order + 0.6


def test_stiff_states_on_both_sides_of_the_boundary():
    found = outcomes({"x": "-x + x*y", "y": "-1e7*(y - x)"}, [[0.999, 0], [1.001, 5]])
    assert found == [Outcome.ATTRACTED, Outcome.DIVERGED]


def test_slowly_damped_states_on_both_sides_of_a_cycle():
    dynamics = {"x": "-y + 0.005*x*(x^2 + y^2 - 1)", "y": "x + 0.005*y*(x^2 + y^2 - 1)"}
    found = outcomes(dynamics, [[0.99, 0], [1.01, 0]], constraints="x^2 + y^2 < 2")
    assert found == [Outcome.ATTRACTED, Outcome.BROKE_A_CONSTRAINT]


def test_other_equilibria_fail_and_cycles_are_counted_apart():
    assert outcomes({"x": "-x*(x - 1)*(x - 2)"}, [[1.5]]) == [Outcome.SETTLED_ELSEWHERE]
    ring = "(1 - x^2 - y^2)*(4 - x^2 - y^2)"
    assert outcomes({"x": f"-y - x*{ring}", "y": f"x - y*{ring}"}, [[1.5, 0]]) == [
        Outcome.UNDECIDED
    ]


def test_switching_defeats_a_state_that_every_constant_spares():
    dynamics, box = {"x": "y", "y": "-(1 + d)*x - 0.1*y"}, {"constraints": "x^2 + y^2 < 1"}
    for d in (-0.5, 0.5):
        assert outcomes(dynamics, [[0.3, 0]], perturbations={"d": [d, d]}, **box) == [
            Outcome.ATTRACTED
        ]
    found = outcomes(dynamics, [[0.3, 0]], perturbations={"d": [-0.5, 0.5]}, **box)
    assert found == [Outcome.BROKE_A_CONSTRAINT]


def test_extremes_lie_on_the_edge_of_a_tiny_admissible_set():
    data = {"dynamics": {"x": "-x + a*b*x"}, "perturbations": {"a": [-1, 1], "b": [-1, 1]}}
    problem = load_problem(data | {"perturbation_constraints": "(a - 0.3)^2 + b^2 <= 1e-5"})
    a, b = extreme_perturbations(problem.system)
    assert np.hypot(a - 0.3, b) == pytest.approx(1e-5**0.5, rel=1e-3) and np.ptp(a) > 6e-3


@pytest.mark.parametrize("n", [1, 2, 5])
def test_volume_of_a_thin_box_far_larger_than_the_start(n):
    half = np.logspace(0, -3, n)[:, None]

    def inside(x):
        return (abs(x - half / 2) < half).all(axis=0)

    hull = explore(inside, Ellipsoid(np.zeros(n), 1e-4 * np.eye(n)), 400 * n).hull
    sample = sample_around(hull, 1 << 15, 0)
    volume, error = mean_and_error(sample.volumes(inside(sample.points)))
    assert volume == pytest.approx(np.prod(2 * half), abs=5 * error) and error < 0.01 * volume


def test_least_ellipse_of_a_square_is_its_circumcircle():
    fitted = least_ellipsoid(np.array([[1, 1, -1, -1, 0.2], [1, -1, 1, -1, 0.5]]) + 3.0)
    assert fitted.volume == pytest.approx(2 * np.pi, rel=0.03) and fitted.centre == pytest.approx(
        [3, 3], abs=0.02
    )
