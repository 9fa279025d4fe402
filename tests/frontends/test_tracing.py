"""Python functions and python-control systems as a problem's dynamics."""

import math

import control
import numpy as np
import pytest
from numpy.linalg import solve

import roa_cli
from roa_cli.frontends.yaml_text import parse_document
from roa_cli.trusted.model.floating import InFloats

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

    with pytest.raises(roa_cli.InputError, match="a second call"):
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


def clipped(x):
    u = -2.0 * x
    np.clip(u, -100, 100, out=u)
    return x + u


def clipped_by_its_method(x):
    u = -2.0 * x
    u.clip(-100, 100, out=u)
    return x + u


def through_an_alias(x):
    u = np.array([-2 * x[0], -2 * x[1]])
    np.asarray(u)[0] = min(u[0], 100)
    return x + u


def with_a_positional_output(x):
    u = -2.0 * x
    np.tanh(u, u)
    return u - math.log(2 + x[0] ** 2) * x


@pytest.mark.parametrize(
    "function", [clipped, clipped_by_its_method, through_an_alias, with_a_positional_output]
)
def test_what_is_written_in_place_is_traced(function):
    points = np.random.default_rng(1).uniform(-300, 300, (50, 2))
    assert rates(loaded(function), points) == pytest.approx(np.array(list(map(function, points))))


class Limiter:
    last = 0.0

    def rates(self, t, x):
        self.last = np.clip(-x[0], self.last - 1, self.last + 1)
        return [x[1], self.last - x[1]]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: -x - ((x[1] > 1) - (x[1] < -1)), "np.subtract to comparisons"),
        (lambda x: -x - 50 * ((x[0] > 60) + (x[1] > 60)), "np.add to comparisons"),
        (lambda x: -x - ((x[0] > 6) * (x[1] > 6) + (x[0] > 7) * (x[1] > 7)), "to comparisons"),
        (lambda x: -(x * 1000).astype(int), "rounds a state to int64"),
        (lambda x: -np.array(x, np.float32), "rounds a state to float32"),
        (lambda x: -x * math.log(9 + x[0] ** 2, 10), "log of 2 arguments"),
        (lambda x: -np.abs(x, where=x > 5), "with 'where'"),
        (lambda x: -x - np.max(x, initial=1e4), "with 'initial'"),
    ],
)
def test_what_numpy_computes_otherwise_is_refused(function, message):
    with pytest.raises(roa_cli.InputError, match=message):
        loaded(function)


def test_a_method_with_memory_is_refused_and_its_object_is_left_alone():
    with pytest.raises(roa_cli.InputError, match="no memory"):
        loaded((limiter := Limiter()).rates)
    assert limiter.last == 0.0


def test_a_product_with_zero_keeps_its_domain():
    problem = loaded(lambda x: np.array([[-1, 0, 0], [0, -1, 0]]) @ [*x, np.sqrt(x[0] + 1)])
    assert np.isnan(rates(problem, [[-2, 0]])).all()


def test_the_function_is_compared_across_the_constraints():
    def far_out(x):
        return -x if x.dtype == object or abs(x[0]) < 9e5 else x

    assert loaded(far_out)
    with pytest.raises(roa_cli.InputError, match="traced formula"):
        loaded(far_out, constraints=["-1e6 < a < 1e6"])


def test_the_last_look_calls_the_function_itself():
    is_changed = []
    problem = loaded(lambda x: x if is_changed else -x, constraints=["a^2 + b^2 < 1"])
    is_changed.append(True)
    with pytest.raises(roa_cli.InputError, match="traced formula"):
        roa_cli.solve(problem, effort="quick")


def first_order():
    return control.nlsys(
        lambda t, x, u, p: [-p["k"] * x[0] + u[0]],
        lambda t, x, u, p: [3 * x[0]],
        states=["x"],
        inputs=["u"],
        outputs=["y"],
        params={"k": 1.0},
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"uncertain_parameters": {"k": [-1, 1]}},
        {"parameters": {"k": -5}},
        {"controller": {"period": 0.5, "outputs": {"u": "-7*y"}}},
    ],
)
def test_a_system_s_inputs_and_params_are_bound_by_name(changes):
    with pytest.raises(roa_cli.NotProvedError, match="unstable"):
        roa_cli.solve({"dynamics": first_order(), **changes}, effort="quick")


def test_a_system_s_output_may_be_limited():
    result = roa_cli.solve(
        {"dynamics": first_order(), "constraints": ["-3 < y < 3"]}, effort="quick"
    )
    assert result.contains([0.95, 1.01]).tolist() == [True, False]


def test_a_system_s_states_may_be_listed_in_any_order():
    system = control.nlsys(lambda t, x, u, p: [x[0] ** 3, -x[1]], None, states=["a", "b"], inputs=0)
    assert rates(loaded(system, "ba"), [[1, 2]]).tolist() == [[-1, 8]]
    with pytest.raises(roa_cli.InputError, match="'b' has another place"):
        loaded(system, "bc")


def test_an_algebraic_loop_is_refused():
    def law(t, x, u, p):
        return [-2 * u[0] - 3.0 * (u[1] - np.clip(u[1], -1, 1))]

    windup = control.nlsys(None, law, inputs=["y", "u"], outputs=["u"])
    loop = control.interconnect([first_order(), windup], inplist=[], outlist=["y"])
    with pytest.raises(roa_cli.InputError, match="algebraic loop"):
        roa_cli.load_problem({"dynamics": loop})


def test_an_object_of_an_unknown_type_is_not_read_by_its_text():
    class Expression:
        def __str__(self):
            return "-1*x"

    with pytest.raises(roa_cli.InputError, match=r"dynamics\.x: a .*Expression cannot be read"):
        roa_cli.load_problem({"dynamics": {"x": Expression()}})


def test_what_nothing_reads_is_warned_of():
    controller = {"period": 0.1, "outputs": {"v": "-a", "u": "v", "w": "b"}}
    problem = loaded(lambda x, u: u - x, controller=controller, perturbations={"gust": [0, 1]})
    assert [each.split("'")[1] for each in problem.warnings] == ["gust", "w"]
