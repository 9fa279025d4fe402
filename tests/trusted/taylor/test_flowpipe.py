"""The validated step, against closed forms and a precise integrator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import roa_cli
from roa_cli.trusted.arithmetic.box_unions import CUBE
from roa_cli.trusted.arithmetic.polynomial import exact
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.integrator import ValidatedIntegrator
from roa_cli.trusted.conditions.loops import loop_of_system
from roa_cli.trusted.taylor.flowpipe import LOST, ON_TIME, UNSAFE
from roa_cli.trusted.taylor.layouts import monomials

WAY = {"is_sharp": False}


@pytest.fixture(autouse=True, params=[False, True], ids=["plain", "sharp"])
def each_way(request, monkeypatch):
    monkeypatch.setitem(WAY, "is_sharp", request.param)


def diagonal(centre, sizes):
    n = len(centre)
    rows = (tuple(exact(float(sizes[i])) * (i == j) for j in range(n)) for i in range(n))
    return Frame(tuple(exact(float(c)) for c in centre), tuple(rows))


def followed(data, centre, radii, until, steps=4000, remainder=0.0):
    """Where the box is at that time. Remainders are measured in the states themselves."""
    system, n = roa_cli.load_problem(data).system, len(centre)
    cube = diagonal(centre, np.array(radii) / float(CUBE))
    metric = diagonal([0] * n, [1] * n)
    integrator = ValidatedIntegrator(loop_of_system(system, metric, cube), metric, cube, n)
    box = np.zeros((integrator.variables, 1))
    options = integrator.options(1.0, steps, until)._replace(is_sharp=WAY["is_sharp"])
    sets = integrator.sets(box, box + 1)
    sets.shapes[0] += remainder
    return integrator.follow(sets, options, integrator.target())


def distance(found, s, x):
    """Of x from the set's polynomial at s, as a share of the remainder."""
    powers = np.array([np.prod(np.power(s, e)) for e in monomials(len(s), 2)])
    gap = x - found.sets.terms[0, : len(x)] @ powers
    return float(np.sqrt(gap @ np.linalg.solve(found.sets.shapes[0], gap)))


def width(found):
    return float(np.sqrt(np.trace(found.sets.shapes[0])))


@pytest.mark.parametrize(
    ("rate", "solution"),
    [
        ("-x", lambda x, t: x * np.exp(-t)),
        ("-x^3", lambda x, t: x / np.sqrt(1 + 2 * t * x * x)),
        ("-x + x^2", lambda x, t: 1 / (1 + (1 / x - 1) * np.exp(t))),
        ("-sin(x)", lambda x, t: 2 * np.arctan(np.tan(x / 2) * np.exp(-t))),
        ("1 - exp(x)", lambda x, t: -np.log(1 + (np.exp(-x) - 1) * np.exp(-t))),
        ("-tanh(x)", lambda x, t: np.arcsinh(np.sinh(x) * np.exp(-t))),
        ("-sat(x, -0.25, 0.25)", lambda x, t: 0.25 * np.exp(-(t - (x - 0.25) / 0.25))),
    ],
)
def test_it_holds_a_closed_form_closely(rate, solution):
    found = followed({"dynamics": {"x": rate}}, [0.5], [0.02], 2.0)
    assert found.outcomes[0] == ON_TIME and found.times[0] == 2 and width(found) < 5e-3
    for s in np.linspace(-1, 1, 21):
        assert distance(found, [s], solution(np.array([0.5 + 0.02 * s]), 2.0)) <= 1


@pytest.mark.parametrize("seed", range(12))
def test_it_holds_a_precise_integrators_solutions_under_a_switching_perturbation(seed):
    random = np.random.default_rng(seed)
    a = (random.standard_normal((3, 3)) - 1.5 * np.eye(3)).round(2)
    b, names = random.uniform(-1, 1, 3).round(2), ["x", "y", "z"]
    kinds = ["sin({})*y", "tanh(2*{})*z", "abs({})*x", "atan({})^2", "{}*y/(1 + z^2)"]
    extra = [random.choice(kinds).format(name) for name in names]
    rates = [
        " + ".join([*(f"({k})*{v}" for k, v in zip(row, names, strict=True)), f"({c})*{e}"])
        for row, c, e in zip(a, b, extra, strict=True)
    ]
    rates[0] += " + d*y + k*z"
    data = {
        "dynamics": dict(zip(names, rates, strict=True)),
        "perturbations": {"d": [-0.01, 0.01]},
        "uncertain_parameters": {"k": [-0.05, 0.05]},
    }
    centre, codes = random.uniform(-0.5, 0.5, 3), [r.replace("^", "**") for r in rates]
    found = followed(data, centre, [0.02] * 3, 1.0)
    assert found.outcomes[0] == ON_TIME and width(found) < 0.05
    known = {"sin": np.sin, "tanh": np.tanh, "atan": np.arctan}

    for _ in range(4):
        s = random.choice([-1.0, 1.0, 0.3], 4)
        x = centre + 0.02 * s[:3]
        for d in random.choice([-0.01, 0.01], 3):

            def field(_, v, d=d, k=0.05 * s[3]):
                values = known | dict(zip(names, v, strict=True)) | {"d": d, "k": k}
                return [eval(code, values) for code in codes]

            x = solve_ivp(field, (0, 1 / 3), x, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        assert distance(found, s, x) <= 1


def test_it_holds_a_maps_orbits():
    data = {"next": {"x": "0.5*x + 0.3*sin(y)", "y": "0.6*y - x^2"}}
    found = followed(data, [0.5, 0.4], [0.05, 0.05], 6)
    assert found.outcomes[0] == ON_TIME and width(found) < 1e-3
    for s in np.random.default_rng(0).choice([-1, 0, 1], (20, 2)):
        x, y = np.array([0.5, 0.4]) + 0.05 * s
        for _ in range(6):
            x, y = 0.5 * x + 0.3 * np.sin(y), 0.6 * y - x * x
        assert distance(found, s, np.array([x, y])) <= 1


def test_a_stiff_model_takes_steps_on_its_slow_scale():
    data = {"dynamics": {"x": "-x + y^2/4", "y": "1e4*(x - y)"}}
    found = followed(data, [0.5, 0.4], [0.01, 0.01], 3.0)
    assert found.outcomes[0] == ON_TIME and found.steps[0] < 300


@pytest.mark.parametrize(("gap", "outcome"), [(1e-6, UNSAFE), (-0.05, ON_TIME)])
def test_a_constraint_that_is_broken_only_for_an_instant(gap, outcome):
    """The orbit is the unit circle, which is beyond the limit for 0.003 s."""
    data = {"dynamics": {"x": "y", "y": "-x"}, "constraints": [f"x < {1 - gap}"]}
    found = followed(data, [0.0, 1.0], [1e-9, 1e-9], 3.0)
    assert found.outcomes[0] == outcome


def test_it_holds_one_solution_where_only_the_guess_errs():
    found = followed({"dynamics": {"x": "-x"}}, [0.5], [1e-12], 2.0)
    assert distance(found, [0.0], np.array([0.5 * np.exp(-2)])) <= 1


@pytest.mark.parametrize(("limit", "is_kept"), [(0.00999, False), (0.1, True)])
def test_a_constraint_that_only_a_perturbation_breaks_in_the_last_step(limit, is_kept):
    data = {"dynamics": {"x": "d"}, "perturbations": {"d": [-0.01, 0.01]}}
    found = followed(data | {"constraints": [f"x < {limit}"]}, [0.0], [1e-9], 1.0)
    assert (found.outcomes[0] == ON_TIME) == is_kept


@pytest.mark.parametrize(("limit", "is_kept"), [(0.00999, False), (0.1, True)])
def test_a_constraint_that_only_the_remainder_breaks_as_it_turns(limit, is_kept):
    """The remainder is a segment along y. Its end moves as x = 0.01 sin(t)."""
    data = {"dynamics": {"x": "y", "y": "-x"}, "constraints": [f"x < {limit}"]}
    found = followed(data, [0.0, 0.0], [1e-9, 1e-9], 3.0, remainder=np.diag([0, 1e-4]))
    assert (found.outcomes[0] == ON_TIME) == is_kept


def test_a_finite_escape_is_not_passed():
    """From 2, x' = x^2 - x is infinite at the time log 2."""
    found = followed({"dynamics": {"x": "x^2 - x"}}, [2.0], [1e-9], 1.0)
    assert found.outcomes[0] in (LOST, UNSAFE) and found.times[0] < np.log(2)


def test_a_formula_that_loses_its_value_on_the_way_is_not_passed():
    found = followed({"dynamics": {"x": "-x + 0*log(abs(x - 0.3))"}}, [0.5], [1e-6], 1.0)
    assert found.outcomes[0] != ON_TIME and found.times[0] < np.log(0.5 / 0.3)


def test_it_holds_a_solution_that_slides_on_a_jump():
    found = followed({"dynamics": {"x": "-sign(x) - x"}}, [0.1], [0.01], 0.25)
    assert found.outcomes[0] != ON_TIME or distance(found, [0.0], np.zeros(1)) <= 1
    assert found.times[0] > 0.05
