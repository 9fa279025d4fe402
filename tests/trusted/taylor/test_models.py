"""Taylor models, and their slopes, against Arb."""

import numpy as np
import pytest
from flint import arb, fmpq

import roa_cli
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.taped import Taped
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.taylor.outputs import output_models
from roa_cli.trusted.taylor.slopes import jacobian

ONE, ZERO = fmpq(1), fmpq(0)
KNOTS = np.linspace(-3, 3, 31).round(1)
HEIGHTS = np.sin(3 * KNOTS).round(3)


def table(x):
    xs, ys = ([arb(str(v)) for v in each] for each in (KNOTS, HEIGHTS))
    steps = zip(xs, xs[1:], ys, ys[1:], strict=False)
    return ys[0] + sum((d - c) / (b - a) * (x.max(a).min(b) - a) for a, b, c, d in steps)


TRUTHS = {
    **{
        f"{name}(x)": lambda x, y, name=name: getattr(x, name)()
        for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "atan", "asin", "acos")
    },
    **{
        f"{name}(x)": lambda x, y, name=name: getattr(x, name)()
        for name in ("sinh", "cosh", "tanh")
    },
    "1/x": lambda x, y: 1 / x,
    "x*y": lambda x, y: x * y,
    "x^5 - 3*x*y^2": lambda x, y: x**5 - 3 * x * y**2,
    "abs(x)*y": lambda x, y: abs(x) * y,
    "max(x, y^2) + min(x, -y)": lambda x, y: x.max(y * y) + x.min(-y),
    "sat(x, -0.3, 2)": lambda x, y: x.min(2).max(arb("-0.3")),
    "sat(x, y - 1, y + 1)": lambda x, y: x.min(y + 1).max(y - 1),
    "(2*x + 1)/(x + 3)*y": lambda x, y: (2 * x + 1) / (x + 3) * y,
    "(2*x - 6*y + 1)/(x/3 - y + 3)": lambda x, y: (2 * x - 6 * y + 1) / (x / 3 - y + 3),
    "(x + 1.001*y)/(x + y + 3)": lambda x, y: (x + arb("1.001") * y) / (x + y + 3),
    "sigmoid(7*x - y)": lambda x, y: (1 + ((7 * x - y) / 2).tanh()) / 2,
    "sin(x*y)*exp(-x^2)/(1 + y^2)": lambda x, y: (x * y).sin() * (-x * x).exp() / (1 + y * y),
    "where(x > y, x^2, cos(y))": lambda x, y: x * x if x > y else y.cos(),
    "interp(x + y, xs, ys)": lambda x, y: table(x + y),
    "[0.3, -2] @ tanh([[1, 5], [-4, 0.1]] @ [x, y])": lambda x, y: (
        arb("0.3") * (x + 5 * y).tanh() - 2 * (y / 10 - 4 * x).tanh()
    ),
}


@functions.precise()
def tape_of(formula, slope=False):
    data = {"parameters": {"xs": KNOTS, "ys": HEIGHTS}, "dynamics": {"x": formula, "y": "-y"}}
    frame = Frame((ZERO, ZERO), ((ONE, ZERO), (ZERO, ONE)))
    taped = Taped(roa_cli.load_problem(data).system, frame)
    outputs = jacobian(taped.recorder, taped.rates[:1], 2)[0] if slope else taped.rates
    return taped.recorder.tape(outputs[:1])


def models(tape, centres, radii, ball=0.0):
    terms = np.zeros((len(centres), 2, 6))
    terms[:, :, 0], terms[:, 0, 1], terms[:, 1, 2] = centres, *radii.T
    balls = np.zeros(len(centres)) + ball
    return output_models(tape, layouts.products(2), terms, np.zeros(2), 2, balls)[:, 0]


def at(model, s, t):
    s, t = arb(s), arb(t)
    return sum(c * k for c, k in zip((1, s, t, s * s, s * t, t * t), model[:6], strict=True))


def boxes(random):
    """Ordinary, wide and tiny ones; subnormal and huge ones; and some that touch 0."""
    scales = np.repeat(
        [[1, 1], [1, 30], [1, 1e-9], [40, 1], [1e-310, 1e-310], [1e150, 1e140], [700, 9]], 24, 0
    )
    centres = random.standard_normal((len(scales), 2)) * scales[:, :1]
    radii = 10 ** random.uniform(-2, 0, centres.shape) * scales[:, 1:]
    radii[::8] = abs(centres[::8])
    return centres, radii


@pytest.mark.parametrize("formula", TRUTHS)
@functions.precise()
def test_a_model_holds_every_value_or_says_that_it_may_have_none(formula):
    random = np.random.default_rng(len(formula))
    centres, radii = boxes(random)
    balls = radii.min(axis=1) * random.choice([0, 0.3], len(radii))
    found = models(tape_of(formula), centres, radii, balls)
    assert np.isfinite(found[:, -1]).sum() > 25
    for model, centre, radius, ball in zip(found, centres, radii, balls, strict=True):
        for s in [(1, 1), (-1, 1), (-1, -1), (1, -1), *random.uniform(-1, 1, (4, 2))]:
            way = random.choice([-1, 1], 2) * random.permutation([0.6, 0.79])
            point = (
                arb(c) + arb(r) * float(k) + arb(ball) * w
                for c, r, k, w in zip(centre, radius, s, way, strict=True)
            )
            if np.isfinite(model[-1]):
                value = TRUTHS[formula](*point)
                assert value.is_finite()
                assert not abs(value - at(model, *map(float, s))) > model[-1], (centre, radius)


@pytest.mark.parametrize(
    ("formula", "sizes", "truth"),
    [
        ("x + 1/3", (1e-9, 1), lambda x, y: x + arb(1) / 3),
        ("x - y/3", (1, 1), lambda x, y: x - y / 3),
        ("x*y", (1, 1), lambda x, y: x * y),
        ("sin(x)", (1e9, 1), lambda x, y: x.sin()),
    ],
)
@functions.precise()
def test_each_kind_of_node_pays_for_its_own_rounding(formula, sizes, truth):
    """At single points, and before the output's own sum, whose allowance would hide a node's."""
    tape, centres = tape_of(formula), np.random.default_rng(0).uniform(1, 2, (32, 2)) * sizes
    if len(inner := np.flatnonzero(tape.ops > layouts.LINEAR)):
        tape = tape._replace(outputs=inner[-1:])
    for model, centre in zip(models(tape, centres, 0 * centres), centres, strict=True):
        assert abs(truth(*map(arb, centre)) - model[0]) <= model[-1]


def test_two_jumps_that_differ_only_on_the_jump_do_not_cancel():
    tape = tape_of("where(x <= 1, 9*y, 0) - where(x < 1, 9*y, 0) - x + 1")
    model = models(tape, np.ones((1, 2)), np.full((1, 2), 1e-3))[0]
    assert abs(9 - model[0]) <= model[-1]


@pytest.mark.parametrize("formula", ["sin(x)*exp(y)", "sqrt(x + y)/y", "atan(x*y) + log(x)"])
def test_the_error_falls_as_the_cube_of_the_radius(formula):
    wide, narrow = models(
        tape_of(formula), np.full((2, 2), 0.7), np.array([[1e-2] * 2, [1e-3] * 2])
    )
    assert 500 < wide[-1] / narrow[-1] < 2000


@pytest.mark.parametrize(
    "formula", ["1/x", "log(x)", "sqrt(x)", "0*(1/x) - x", "tan(x + 1.5)", "exp(1e4*x)"]
)
def test_a_pole_or_an_overflow_in_the_box_is_seen(formula):
    assert models(tape_of(formula), np.full((1, 2), 0.1), np.full((1, 2), 0.2))[0, -1] == np.inf


@pytest.mark.parametrize("formula", [each for each in TRUTHS if "interp" not in each])
@functions.precise()
def test_a_slope_holds_every_difference_quotient(formula):
    """A jump has none, so this also needs a box that meets one to be refused."""
    random = np.random.default_rng(1)
    centres, radii = random.uniform(-1, 1, (80, 2)), 10 ** random.uniform(-3, -0.5, (80, 2))
    found, truth = models(tape_of(formula, slope=True), centres, radii), TRUTHS[formula]
    assert (found[:, -1] < 0.01).sum() > 5
    for model, (x, y), (radius, _) in zip(found, centres, radii, strict=True):
        quotient = (truth(arb(x) + radius, arb(y)) - truth(arb(x) - radius, arb(y))) / radius / 2
        assert not abs(quotient - model[0]) > abs(model[1:]).sum()


@pytest.mark.parametrize("in_time", [0, layouts.IN_TIME])
@pytest.mark.parametrize("variables", range(4))
def test_a_table_names_only_classes_that_it_has(variables, in_time):
    """The compiled code does not check its indices."""
    table = layouts.products(variables, 2, in_time)
    assert set(table.dropped.ravel()) <= set(table.classes)
    assert max([0, *table.left, *table.right]) < len(table.classes) == len(table.runs) - 1
