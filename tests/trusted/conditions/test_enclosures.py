import mpmath
import numpy as np
import pytest
from flint import fmpq
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from roa_cli import NotProvedError, load_problem
from roa_cli.analysis.analysis import examine
from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball
from roa_cli.search.sos.enclosure.localising import localised
from roa_cli.trusted.arithmetic.polynomial import Evaluator, exact, ring
from roa_cli.trusted.conditions.cells import Term, covers, is_proved
from roa_cli.trusted.conditions.walls import merged

TRUE = {
    name: getattr(mpmath, name)
    for name in ("sin", "cos", "exp", "tanh", "atan", "sinh", "sqrt", "log", "tan")
}
TRUE |= {"sat": lambda s, low, high: max(low, min(high, s))}
WRAPS = [
    *(f"{name}({{}})" for name in ("sin", "cos", "tanh", "atan", "abs")),
    *("exp(({})/4)", "sqrt(2 + ({})**2)", "log(2 + ({})**2)", "1/(2 + ({})**2)", "tan(tanh({}))"),
    *("sat({}, -1/2, 1/4)", "max({}, 1/8)"),
]


def combine(parts):
    joined = st.builds("({} {} {})".format, parts, st.sampled_from("+-*"), parts)
    return joined | st.builds(str.format, st.sampled_from(WRAPS), parts)


def big(value):
    return mpmath.mpf(int(value.p)) / int(value.q)


@settings(max_examples=25)
@given(st.recursive(st.sampled_from(["x", "y", "(x - y/2)", "sin(x)"]), combine, max_leaves=4))
def test_enclosures_of_random_formulas_hold_against_high_precision(formula):
    """In some cell that holds the point, the true step is within the errors of its field."""
    analysis = examine(load_problem({"next": {"x": f"x/2 + y*({formula})", "y": "y/2"}}))
    frame = analysis.frame(Ellipsoid(np.array([0.1, -0.2]), np.array([[1.0, 0.3], [0.0, 0.9]])))
    try:
        local = localised(analysis, frame, accuracy=1e-2).local
    except NotProvedError:
        assume(False)
    with mpmath.workdps(60):
        for point in even_ball(2, 30, np.random.default_rng(0)).T:
            z = list(map(exact, point))
            x, y = (big(p(*z)) for p in frame.states())
            step = [-x / 2 + y * eval(formula, TRUE | {"x": x, "y": y}), -y / 2]

            def holds(cell, z=z, step=step):
                for i, row in enumerate(frame.axes):
                    found = sum(a * f(*z) for a, f in zip(row, cell.fields[""], strict=True))
                    unit = sum(a * v for a, v in zip(row, local.directions[i], strict=True))
                    if abs(step[i] - big(found)) > big(cell.errors[i](*z) * unit) + 1e-50:
                        return False
                return all(g(*z) >= 0 for g in cell.sides.values())

            assert any(map(holds, local.cells))


def term(steps, fit, remainder, box=(-1, 1)):
    (v,) = ring(1).gens()
    return Term(("_x",), steps, (tuple(map(fmpq, box)),), fit(v), 0, 0 * v + exact(remainder))


def test_a_remainder_is_proved_just_above_the_truth_and_not_below():
    truth = 1 - np.sin(1)
    assert is_proved(term(("sin(s1)",), lambda v: v, 1.02 * truth))
    assert not is_proved(term(("sin(s1)",), lambda v: v, 0.999 * truth))


@pytest.mark.parametrize("width", ["1e4", "1e12", "1e20"])
def test_a_narrow_spike_is_never_missed(width):
    steps = (f"exp(-{width}*(s1 - 0.3137)^2)",)
    assert not is_proved(term(steps, lambda v: 0 * v, 0.9))


@pytest.mark.parametrize("formula", ["1/s1", "sqrt(s1)", "0*log(s1)", "tan(2*s1)", "asin(2*s1)"])
def test_no_remainder_is_proved_across_a_pole_or_a_branch_point(formula):
    assert not is_proved(term((formula,), lambda v: 0 * v, 1e30))


def test_cells_cover_only_as_the_leaves_of_a_whole_tree():
    cells = [[("a", -1)], [("a", 1), ("b", -1)], [("a", 1), ("b", 1)]]
    assert covers(cells) and not covers([])
    assert not any(covers(cells[:k] + cells[k + 1 :]) for k in range(3))
    assert not covers([[("a", -1)], [("b", 1)]])


@given(st.lists(st.tuples(st.integers(-2, 2), st.integers(-1, 1), st.integers(-3, 3)), max_size=6))
def test_merged_walls_describe_the_same_set(planes):
    x, y = ring(2).gens()
    slacks, z = (
        [a * x + b * y + fmpq(c, 4) for a, b, c in planes],
        even_ball(2, 300, np.random.default_rng(0)),
    )
    walls = list(merged("wall", slacks, 2).values())
    assert len(walls) <= len(slacks)
    assert np.array_equal(
        (Evaluator(walls)(z) > 0).all(axis=0), (Evaluator(slacks)(z) > 0).all(axis=0)
    )
