import mpmath
import numpy as np
import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from roa_cli.synthesis.approximation import fit_function, localised
from scipy.optimize import linprog

from roa_cli import load_problem
from roa_cli.algebra.polynomial import Evaluator, ring, to_float
from roa_cli.analysis.analysis import examine
from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball
from roa_cli.conditions.enclosure import Approximation, remainder_bounds
from roa_cli.conditions.local import Corner, NotSmoothError
from roa_cli.conditions.walls import merged_walls

TRUE = {name: getattr(mpmath, name) for name in ("sin", "cos", "exp", "tanh", "sqrt", "log")}
TRUE["reciprocal"] = lambda s: 1 / s


def big(value):
    return mpmath.mpf(int(value.p)) / int(value.q)


@settings(max_examples=40)
@given(
    st.sampled_from(list(TRUE)),
    st.integers(1, 40),
    st.integers(1, 60),
    st.integers(0, 10),
    st.integers(1, 12),
)
def test_each_enclosure_holds_against_high_precision(function, start, width, tenths, degree):
    low = fmpq(start, 10) - (0 if function in ("sqrt", "log", "reciprocal") else 4)
    high = low + fmpq(width, 10)
    anchor = low + (high - low) * tenths / 10
    claim = fit_function(function, (low, high), (anchor, anchor), degree)
    with mpmath.workdps(70):

        def error(s):
            return TRUE[function](s) - claim.at(s, big)

        assert abs(error(big(anchor))) < 1e-50
        for s in mpmath.linspace(big(low), big(high), 301):
            assert abs(error(s)) <= big(claim.remainder) * abs(s - big(anchor)) + 1e-50


def test_the_bound_is_close_to_the_truth_and_none_is_given_across_a_pole():
    line, zero = Approximation(fmpq(0), (fmpq(0), fmpq(1)), fmpq(0)), (fmpq(0), fmpq(0))
    truth = 1 - np.sin(1)
    assert (
        truth
        <= to_float(remainder_bounds("sin", line, (fmpq(-1), fmpq(1)), zero)[1])
        < 1.03 * truth
    )
    for function in ("reciprocal", "sqrt", "log"):
        assert remainder_bounds(function, line, (fmpq(-1), fmpq(2)), (fmpq(1), fmpq(1))) is None


def in_hull(point, vertices, slack):
    """Whether a positive multiple of the point is within `slack` of the vertices' convex hull."""
    count, rows = len(vertices), np.column_stack([np.transpose(vertices), -point])
    found = linprog(
        np.zeros(count + 1),
        np.vstack([rows, -rows]),
        np.tile(slack, 2),
        [[1] * count + [0]],
        [1],
        [(0, None)] * count + [(1e-3, None)],
    )
    return found.status == 0


@pytest.mark.parametrize("about_equilibrium", [False, True])
def test_the_local_system_holds_the_true_field(about_equilibrium):
    dynamics = {
        "x": "sin(x + pi/3)*cos(y) - sin(pi/3) + d*tanh(y)",
        "y": "-y/(2 + x) + sqrt(2)*log(2 + x*y) - sqrt(2)*log(2) + (exp(x) - 1)*d",
    }
    analysis = examine(load_problem({"dynamics": dynamics, "perturbations": {"d": [1, 2]}}))
    centre = np.zeros(2) if about_equilibrium else np.array([0.2, -0.1])
    frame = analysis.frame(Ellipsoid(centre, np.array([[1.0, 0.3], [0.0, 0.9]])))
    local = localised(analysis, frame, about_equilibrium=about_equilibrium).local
    z = even_ball(2, 40, np.random.default_rng(0))
    (x, y), d = (
        frame.offset(analysis.anchor.point)[:, None] + frame.matrix @ z,
        np.linspace(1, 2, 40),
    )
    true = [
        np.sin(x + np.pi / 3) * np.cos(y) - np.sin(np.pi / 3) + d * np.tanh(y),
        -y / (2 + x) + np.sqrt(2) * np.log(1 + x * y / 2) + (np.exp(x) - 1) * d,
    ]
    vertices = np.array([Evaluator(field)(z) for field in local.vertices()])
    slack = np.array([to_float(each) for each in local.error]) + 1e-9
    velocity = np.linalg.solve(frame.matrix, true)
    assert all(in_hull(velocity[:, i], vertices[:, :, i], slack) for i in range(40))
    assert not all(in_hull(-velocity[:, i], vertices[:, :, i], slack) for i in range(40))


def test_remainders_cost_one_vertex_each_and_their_simplex_holds_the_cube():
    one, zero = ring(1).constant(1), ring(1).constant(0)
    axes = tuple(tuple(one if i == j else zero for j in range(4)) for i in range(4))
    vertices = [[float(p[(0,)]) for p in each] for each in Corner((zero,) * 4, axes).vertices()]
    assert len(vertices) == 5
    for corner in np.array(np.meshgrid(*[[-1, 1]] * 4)).reshape(4, -1).T:
        assert (
            np.linalg.solve(np.vstack([np.transpose(vertices), np.ones(5)]), [*corner, 1]).min()
            > -1e-12
        )


def test_a_frame_across_a_pole_is_refused():
    analysis = examine(load_problem({"dynamics": {"x": "-x/(1 - x)"}}))
    with pytest.raises(NotSmoothError):
        localised(analysis, analysis.frame(Ellipsoid(np.zeros(1), np.array([[1.5]]))))


@given(st.lists(st.tuples(st.integers(-2, 2), st.integers(-1, 1), st.integers(-3, 3)), max_size=6))
def test_merged_walls_describe_the_same_set(planes):
    x, y = ring(2).gens()
    slacks, z = (
        [a * x + b * y + fmpq(c, 4) for a, b, c in planes],
        even_ball(2, 300, np.random.default_rng(0)),
    )
    merged = list(merged_walls(slacks).values())
    assert len(merged) <= len(slacks)
    assert np.array_equal(
        (Evaluator(merged)(z) > 0).all(axis=0), (Evaluator(slacks)(z) > 0).all(axis=0)
    )
