"""Python functions and python-control systems as a problem's dynamics."""

import math

import control
import numpy as np
import pytest
from numpy.linalg import solve

import roa_cli
from roa_cli.model.floating import InFloats
from roa_cli.problem.yaml_text import parse_document

GAIN = np.array([[4.0, 1.5]])


def rates(problem, points):
    return InFloats(problem.typed.dynamics)(np.array(points, float).T).T


def loaded(function, states=("a", "b"), **more):
    return roa_cli.load_problem({"states": list(states), "dynamics": function, **more})


def unpacked(t, x):
    theta, omega = x
    return [omega, 3 * np.sin(theta) - 0.1 * omega + np.clip(-GAIN @ x, -2, 2)[0]]


def friction(v):
    return np.where(v > 0.5, 0.5 + (v - 0.5) / 2, np.maximum(v, -3))


def filled(x):
    dx = np.zeros(2)
    dx[0] = x[1]
    dx[1] = -math.tanh(x[0]) - friction(x[1])
    dx[1] -= min(max(x[0], -1), 1)
    return dx


def mechanism(x):
    mass = np.array([[2 + np.cos(x[1]), 0.3], [0.3, 1]], dtype=float)
    return solve(mass, -x - x**3) + np.linalg.inv(mass) @ np.array([0, -x[1]])


def tabled(x, slope=2.0):
    both = np.where((x[0] > 1) & ~(x[1] < 0), x[0] - 1, 0) * x[1]
    return np.hstack([-np.interp(x[0], [-1, 0, 2], [-3, 0, 1]), -slope * x[1:] - both])


def layers(x):
    random = np.random.default_rng(0)
    first, second = random.standard_normal((8, 2)), random.standard_normal((2, 8)) / 20
    hidden = np.maximum(first.dot(x), 0) + np.tanh(first @ x)
    return second @ hidden - x * (1 + np.sum(x * x) + np.linalg.norm(x + np.array([30, 0])) / 30)


@pytest.mark.parametrize("function", [unpacked, filled, mechanism, tabled, layers])
def test_the_formulas_are_the_function(function):
    points = np.random.default_rng(1).uniform(-3, 3, (50, 2))
    true = [function(0, p) if function is unpacked else function(p) for p in points]
    assert rates(loaded(function), points) == pytest.approx(np.array(true))


def test_a_traced_problem_is_solved_and_its_result_holds_only_formulas(tmp_path):
    result = roa_cli.solve({"states": ["x"], "dynamics": lambda x: x**3 - x}, effort="quick")
    result.save(tmp_path / "r.json")
    assert roa_cli.load_result(tmp_path / "r.json").contains([0.95, 1.01]).tolist() == [True, False]


def test_a_further_argument_is_a_perturbation_or_a_parameter_of_that_name():
    problem = loaded(
        lambda x, d, k: [-k * x[0] + d * x[1], -x[1]],
        perturbations={"d": [0, 1]},
        parameters={"k": 3},
    )
    assert rates(problem, [[1, 2, 0.5]]).tolist() == [[-2, -2]]


def test_a_map_and_a_sampled_plant():
    step = roa_cli.load_problem({"states": ["x"], "next": lambda x: x / 2 + x**2})
    assert step.typed.discrete and rates(step, [[2]]).tolist() == [[3]]
    controller = {"period": 0.1, "outputs": {"u": "-3*a - b"}}
    assert loaded(lambda t, x, u: [x[1], np.sin(x[0]) + u], controller=controller).typed.sampling


def branching(x):
    if x[0] > 0:
        return -x
    return -2 * x


def test_an_if_on_a_state_is_refused_by_its_line():
    line = branching.__code__.co_firstlineno + 1
    with pytest.raises(roa_cli.InputError, match=rf"test_tracing.py:{line}: in `if x.*np\.where"):
        loaded(branching)


def test_a_function_that_differs_from_its_trace_is_refused():
    calls = []

    def remembering(x):
        calls.append(1)
        return -x * len(calls)

    with pytest.raises(roa_cli.InputError, match="traced formula for a gives"):
        loaded(remembering)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, x: -x + np.sin(t), "depends on time"),
        (lambda x: [-x[0]], "1 values for 2 states"),
        (lambda x: -np.floor(x), "np.floor"),
        (lambda x: [-float(x[0]), -x[1]], "plain number"),
        (lambda t, x, u: -x, r"f\(x\) or f\(t, x\)"),
        (lambda x: x[5], "IndexError"),
    ],
)
def test_what_cannot_be_traced_is_named(function, message):
    with pytest.raises(roa_cli.InputError, match=message):
        loaded(function)


def test_a_function_needs_its_states():
    with pytest.raises(roa_cli.InputError, match="names of its states"):
        roa_cli.load_problem({"dynamics": lambda x: -x})


def test_a_closed_loop_of_python_control():
    plant = control.nlsys(
        lambda t, x, u, p: np.array([x[1], p["g"] * np.sin(x[0]) + u[0]]),
        lambda t, x, u, p: x[:1],
        states=["theta", "omega"],
        inputs=1,
        outputs=1,
        params={"g": 2.0},
        name="arm",
    )
    limit = control.nlsys(None, lambda t, x, u, p: np.clip(u, -5, 5), inputs=1, outputs=1)
    loop = control.feedback(plant, limit * control.ss(-10, 1, -180, 22))
    problem = roa_cli.load_problem({"dynamics": loop})
    points = np.random.default_rng(0).uniform(-1, 1, (20, 3))
    assert problem.states[:2] == ("arm_theta", "arm_omega")
    assert rates(problem, points) == pytest.approx(
        np.array([loop.dynamics(0, p, [0]) for p in points])
    )
    with pytest.raises(roa_cli.InputError, match="discrete system as 'next'"):
        roa_cli.load_problem({"next": loop})


@pytest.mark.parametrize(("name", "way"), [("plant.py", "roa_cli.solve"), ("plant.m", "YAML")])
def test_a_program_is_never_run(name, way):
    with pytest.raises(roa_cli.InputError, match=f"never runs a file's code.*{way}"):
        parse_document("def f(x):\n    return -x\n", name)
