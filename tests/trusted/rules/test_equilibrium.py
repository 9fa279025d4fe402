import math

import pytest
from flint import fmpq

from roa_cli import InputError, NotProvedError, load_problem
from roa_cli.analysis.analysis import examine
from roa_cli.trusted.arithmetic.polynomial import exact, to_float
from roa_cli.trusted.certificate import Coordinate
from roa_cli.trusted.rules.equilibrium import prove_equilibrium

D = {"d": [-0.1, 0.2]}


@pytest.mark.parametrize(
    ("dynamics", "typed", "truth"),
    [
        ({"x": "2 - 3*x + d*(x - 2/3)"}, ["0.667"], [2 / 3]),
        ({"x": "(2 - x^2)*(1 + d*x)"}, ["1.4"], [2**0.5]),
        ({"x": "2 - x^2 + d*(x*y - 2)", "y": "x - y"}, ["1.41", "1.41"], [2**0.5, 2**0.5]),
        ({"x": "y", "y": "0.4 - sin(x) - (1 + d)*y"}, ["0.41", "0"], [math.asin(0.4), 0]),
        ({"x": "0.5 - sin(x) + d*(x - pi/6)"}, ["pi/6"], [math.pi / 6]),
        ({"x": "(1 + d)*sin(x)"}, ["3.14"], [math.pi]),
        # At y = 0 the inner sine equals a constant that is written after the function around it.
        (
            {"x": "exp(x*sin(y + 1)) - 2", "y": "sin(1) - sin(y + 1) + d*y"},
            ["0.82", "0"],
            [math.log(2) / math.sin(1), 0],
        ),
        ({"x": "-(x - 1/3)^3"}, ["0.33"], [1 / 3]),
        ({"x": "2e-18 - x^2", "y": "3e18 - y^2"}, ["1.4e-9", "1.7e9"], [2e-18**0.5, 3e18**0.5]),
    ],
)
def test_rounded_equilibria_are_refined_and_proved(dynamics, typed, truth):
    data = {
        "dynamics": dynamics,
        "equilibrium": dict(zip(dynamics, typed, strict=True)),
        "perturbations": D,
    }
    equilibrium = examine(load_problem(data)).equilibrium
    assert [to_float(value) for value in equilibrium.point] == pytest.approx(truth, rel=1e-15)
    assert all(
        r <= abs(c) / 10**30 for c, r in zip(equilibrium.point, equilibrium.radius, strict=True)
    )


@pytest.mark.parametrize(
    ("formula", "near"),
    [
        ("2 - x^2 + 1e-60*d", 2**0.5),
        ("2 - x^2 + d*(x - 1.4142135623730951)", 2**0.5),
        ("x^2 + 1e-60", 0),
        ("2 - x^2", 1.3),
    ],
)
def test_a_near_miss_is_no_equilibrium(formula, near):
    system = load_problem({"dynamics": {"x": formula}, "perturbations": D}).system
    with pytest.raises(NotProvedError):
        prove_equilibrium(system, [Coordinate(exact(near), fmpq(1, 10**10))])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"dynamics": {"x": "1 - x"}}, "write 'equilibrium: {x: 1}'"),
        ({"dynamics": {"x": "1 + x^2"}}, "None was found"),
        ({"dynamics": {"x": "-x + 1/x"}}, "'1/x' has a pole at the equilibrium"),
        ({"dynamics": {"x": "-x/d"}, "perturbations": D}, "'1/d' has a pole"),
        ({"dynamics": {"x": "-sqrt(x)"}}, "'sqrt(x)' is not smooth at the equilibrium"),
        ({"dynamics": {"x": "-x"}, "constraints": "x >= 1"}, "does not strictly keep 'x >= 1'"),
        (
            {"dynamics": {"x": "-x - y", "y": "x - y"}, "constraints": "x >= 0"},
            "lies on the boundary of 'x >= 0'",
        ),
        (
            {
                "dynamics": {"x": "-x + d*x"},
                "perturbations": D,
                "perturbation_constraints": "d > 1",
            },
            "no value within the ranges",
        ),
    ],
)
def test_what_is_no_usable_equilibrium_is_bad_input(data, message):
    with pytest.raises(InputError) as caught:
        examine(load_problem(data))
    assert message in str(caught.value)
