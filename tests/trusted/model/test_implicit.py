"""Algebraic equations that no formula solves."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import roa_cli
from roa_cli.trusted.arithmetic.functions import ABS, NAMED
from roa_cli.trusted.model.floating import InFloats


def loaded(*equations, **more):
    return roa_cli.load_problem({"dynamics": list(equations), "equilibrium": {"y": 0.2}} | more)


@pytest.mark.parametrize(
    "term",
    [
        *(f"{name}(0.3 + x*y)" for name in NAMED if name != ABS),
        "x/(2 + y)",
        "(x + y)^3",
        "[1, 2] @ sin([x*y, y])",
        "[x, y] @ [[y, 1], [x, y]] @ [y, 2]",
    ],
)
def test_the_rates_make_each_equation_decay_at_one_steady_pace(term):
    problem = loaded("x' = y - x", f"9*y + y^3 + {term} = x")
    points = np.random.default_rng(0).uniform(0.1, 0.5, (2, 20))
    rates = InFloats(problem.reduction.model.dynamics)(points)
    g = InFloats(problem.reduction.equalities)(points + 1e-30j * rates)[0]
    paces = g.imag * 1e30 / g.real
    assert rates[0] == pytest.approx(points[1] - points[0])
    assert paces[0] < 0 and paces == pytest.approx(paces[0])


def test_a_load_bus_follows_a_separate_solution_of_its_equations():
    problem = roa_cli.load_problem(
        {
            "dynamics": [
                "a' = w",
                "w' = 0.9 - w - 3*V*sin(a - b)",
                "3*V*sin(a - b) - 2*V*sin(b) = 0.6",
                "3*V*cos(a - b) + 2*V*cos(b) - 5*V^2 = 0.2",
            ],
            "equilibrium": {"a": 0.5, "b": 0.15, "V": 0.9},
        }
    )

    def bus(a):
        def balances(y):
            b, v = y
            return (
                3 * v * np.sin(a - b) - 2 * v * np.sin(b) - 0.6,
                3 * v * np.cos(a - b) + 2 * v * np.cos(b) - 5 * v**2 - 0.2,
            )

        return fsolve(balances, [0.15, 0.9], xtol=1e-12)

    def swing(t, x):
        b, v = bus(x[0])
        return x[1], 0.9 - x[1] - 3 * v * np.sin(x[0] - b)

    field = InFloats(problem.reduction.model.dynamics)
    true = solve_ivp(swing, (0, 2), [0.9, 0.3], rtol=1e-9).y[:, -1]
    start = [0.9, 0.3, bus(0.9)[0]]
    ours = solve_ivp(lambda t, x: field(x[:, None])[:, 0], (0, 2), start, rtol=1e-9).y[:, -1]
    assert problem.kept == ("a", "w", "b") and "no formula gives b" in problem.warnings[0]
    assert ours == pytest.approx([*true, bus(true[0])[0]], abs=1e-4)


def test_the_region_stops_short_of_a_fold():
    """x = sin(y) folds at y = pi/2, and another branch lies beyond."""
    problem = {
        "dynamics": ["x' = -y", "x = sin(y)"],
        "equilibrium": {"y": 0},
        "constraints": ["-2 < x < 2", "-3 < y < 3"],
    }
    result = roa_cli.solve(problem, effort="quick")
    y = np.linspace(-2.9, 2.9, 117)
    inside = result.contains(np.transpose([np.sin(y), y]))
    assert inside[abs(y) < 0.8].all() and not inside[abs(y) > np.pi / 2].any()
    assert not result.contains([0.3, brentq(lambda y: np.sin(y) - 0.31, 0, 1)])


@pytest.mark.parametrize(
    ("equation", "more", "words"),
    [
        ("y + sat(y^3, -1, 1) = x", {}, "has a kink"),
        ("y + abs(sin(y)) = x", {}, "has a kink"),
        ("y + sin(y) = x + d", {"perturbations": {"d": [0, 1]}}, "depends on a perturbation"),
    ],
)
def test_what_cannot_be_differentiated_is_refused(equation, more, words):
    with pytest.raises(roa_cli.InputError, match=words):
        loaded("x' = -y", equation, **more)


def test_equations_that_are_singular_together_are_of_a_higher_index():
    with pytest.raises(roa_cli.InputError, match="higher index"):
        loaded("x' = -y", "sin(y + z) = x", "tanh(y + z) = 2*x", equilibrium={"y": 0, "z": 0})
