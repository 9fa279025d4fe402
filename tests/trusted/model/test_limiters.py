"""A pole that a limit hides is rewritten away, and the formula keeps its typed values."""

import numpy as np
import pytest

import roa_cli
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.limiters import is_never_negative

NAMES = {"min": np.minimum, "max": np.maximum, "sat": np.clip, "sqrt": np.sqrt, "cos": np.cos}


def rate(formula):
    return roa_cli.load_problem({"dynamics": {"x": formula, "y": "-y"}}).typed.dynamics[0]


@pytest.mark.parametrize(
    "formula",
    [
        "min(1, 1.2/(sqrt(x^2 + y^2)/0.5))",
        "min(3/abs(x - y), 2)",
        "sat(2/sqrt(x^2 + 4*y^2), 0.9, 1.5)",
        "1/max(1, 3*sqrt((y + 1)^2 + 1 - 2*(y + 1)*cos(x)))",
        "sat(sqrt(x^2 + y^2), 0.5, 2)",
        "min(1, 1/sqrt(x + y))",
        "max(1, sqrt(x^2 - y^2))",
        "min(1, 1/x)",
        "min(1, -1/abs(x))",
        "max(1, 1/abs(x))",
    ],
)
@np.errstate(all="ignore")
def test_it_has_the_typed_value_and_no_value_where_that_has_none(formula):
    x, y = points = np.random.default_rng(0).uniform(-3, 3, (2, 2000))
    typed = eval(formula.replace("^", "**"), NAMES | {"x": x, "y": y})
    assert np.allclose(InFloats([rate(formula)])(points)[0], typed, 1e-12, equal_nan=True)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x^2 + sin(y)^4", True),
        ("x^2 + y^2 - 2*x*y*cos(x - y)", True),
        ("x^2 + y^2 - 2.001*x*y*cos(x - y)", False),
        ("x^2 - 2*x + 0.999", False),
        ("x^2 + y", False),
        ("1 - cos(x)^2 - 0.5*sin(y)^2", False),
        ("cos(x)^2 - 0.5", False),
        ("x*y", False),
    ],
)
def test_only_what_is_never_negative_loses_its_root(formula, expected):
    assert is_never_negative(rate(formula)) == expected


def test_a_limiter_whose_current_is_zero_at_the_equilibrium_is_no_obstacle():
    problem = {
        "definitions": {"current": "sqrt(x^2 + y^2)", "k": "min(1, 1/current)"},
        "dynamics": {"x": "x/2 - k*x", "y": "y/2 - k*y"},
    }
    inside = roa_cli.solve(problem, effort="quick").contains([[0, 0], [1.3, 1.3], [0, 2.0]])
    assert inside.tolist() == [True, True, False]
