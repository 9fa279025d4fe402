"""Files that were once read as another system, or refused in words that misled."""

import runpy
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, fmpq
from truth import DATA

import roa_cli
from roa_cli import InputError, NotProvedError, load_problem, solve
from roa_cli.reports.export.source import exported
from roa_cli.trusted.archive.intervals import tables
from roa_cli.trusted.archive.intervals.float_intervals import Intervals
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.interpolation import Table
from roa_cli.trusted.model.floating import InFloats

FOLDER = DATA / "rewritten"
SEGWAY = ["x' = -v", "2*v' + omega' = x", "theta' = omega", "v' + omega' = -theta"]


def with_table(folder, first):
    (folder / "t.csv").write_text(f"{first}\n1\n2\n")
    (folder / "p.yaml").write_text("parameters: {t: {file: t.csv}}\ndynamics: {x: -x*(t @ t)}")
    return load_problem(folder / "p.yaml")


@pytest.mark.parametrize("first", ["-.5", "+.5", "−.5"])
def test_a_first_row_that_is_a_number_is_read(tmp_path, first):
    problem = with_table(tmp_path, first)
    assert len(problem.data["parameters"]["t"]) == 3 and not problem.warnings


@pytest.mark.parametrize(
    "first", ["(0.5)", "-pi/2", "pi/2", "sqrt(2)", "$5", "-a", "=A1", "-", "'1"]
)
def test_a_first_row_that_may_be_a_number_is_never_passed_over(tmp_path, first):
    with pytest.raises(InputError, match=r"t\.csv:1: .* is not a number"):
        with_table(tmp_path, first)


def test_the_lines_that_are_passed_over_are_named(tmp_path):
    (warning,) = with_table(tmp_path, "# measured\ngain").warnings
    assert "lines 1 ('# measured'), 2 ('gain') were passed over" in warning


def test_a_dropped_row_no_longer_hides_an_unstable_side():
    with pytest.raises(NotProvedError, match=r"on one side of it .* eigenvalues 0.8"):
        solve(FOLDER / "dropped-row.yaml", effort="quick")


def test_a_long_table_is_enclosed_in_every_arithmetic():
    random = np.random.default_rng(0)
    xs, ys = np.cumsum(random.integers(1, 9, 200)), random.integers(-50, 50, 200)
    table = Table(tuple(fmpq(int(x), 7) for x in xs), tuple(fmpq(int(y), 3) for y in ys))
    middle = np.append(random.uniform(-5, 140, 300), xs[:50] / 7)
    radius = 10 ** random.uniform(-12, 2, len(middle))
    values, slopes = tables.with_slope(table, Intervals(middle, radius))
    assert table.roughly(middle) == pytest.approx(np.interp(middle, xs / 7, ys / 3))
    for k, (m, r) in enumerate(zip(middle, radius, strict=True)):
        a, b = (fmpq(*(Fraction(m) + Fraction(s * r)).as_integer_ratio()) for s in (-1, 0.37))
        chord = (table.at(b) - table.at(a)) / (b - a)
        assert values.low[k] <= float(table.at(b)) <= values.high[k]
        assert slopes.low[k] <= float(chord) <= slopes.high[k]
        with functions.precise():
            in_balls = table.in_balls(arb(m, r))
            assert in_balls[0].overlaps(arb(table.at(b))) and in_balls[1].overlaps(arb(chord))


def test_a_long_table_is_solved_to_the_edge_of_its_region():
    xs = np.linspace(-4, 4, 2000)
    problem = {"parameters": {"xs": xs, "ys": np.sin(xs)}, "dynamics": {"x": "-interp(x, xs, ys)"}}
    assert solve(problem, effort="quick").contains([3.0, 3.15]).tolist() == [True, False]


def test_states_give_the_order(tmp_path):
    assert "'states: [x, v, theta, omega]'" in load_problem({"dynamics": SEGWAY}).warnings[0]
    order = ["theta", "x", "omega", "v"]
    problem = load_problem({"dynamics": SEGWAY, "states": order})
    assert list(problem.states) == order and not problem.warnings
    assert InFloats(problem.typed.dynamics)(np.array([[1.0], [2], [3], [4]])).ravel().tolist() == [
        3,
        -4,
        -4,
        3,
    ]


def test_exported_code_names_its_indices(tmp_path):
    problem = {
        "dynamics": ["x' = -x", "θ = 2*x"],
        "equilibrium": {"θ": 0},
        "states": ["θ", "x"],
        "constraints": ["-1 < x < 1"],
    }
    result, path = solve(problem, effort="quick"), tmp_path / "r.py"
    path.write_text(exported(result, path, "r"))
    code = runpy.run_path(str(path))
    assert (code["INDEX_theta"], code["INDEX_x"]) == (0, 1) and code["contains"]([1.6, 0.8])
    assert "#define r_INDEX_x 1" in exported(result, tmp_path / "r.h", "r")


def test_a_key_of_dynamics_may_unpack_a_vector():
    problem = {"parameters": {"A": [[0, 1], [-2, -3]]}, "dynamics": {"a, b": "A @ [a, b]"}}
    result = solve(problem, effort="quick")
    assert result.states == ("a", "b") and result.problem.data["dynamics"] == problem["dynamics"]


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ("hint-loop", r"write 'equilibrium: \{a: 0.5, b: 0.5\}'"),
        ("kink-message", "lies on a kink, and on one side of it"),
        ("empty-starts", "require.starts: no state meets these inequalities"),
        ("where-and", "formulas have no 'and'. Write a chain"),
        ("algebraic-unknown", r"as in 'equilibrium: \{z: 0\}'"),
        ({"dynamics": SEGWAY, "states": ["x", "v"]}, "It lacks omega, theta"),
        ({"dynamics": SEGWAY, "states": ["x", "x"]}, "'x' is listed twice"),
        ({"dynamics": SEGWAY, "states": ["thetta"]}, "Did you mean 'theta'"),
    ],
)
def test_a_refusal_names_its_remedy(problem, words):
    with pytest.raises(roa_cli.RoaError, match=words):
        solve(FOLDER / f"{problem}.yaml" if isinstance(problem, str) else problem, effort="quick")


def test_the_stated_window_holds_the_region():
    result = solve(FOLDER / "window-note.yaml", effort="quick")
    assert (
        result.contains(1000.5) and (result.settings["window"] or {"x": [0, 1002]})["x"][1] > 1001
    )


STORED = DATA / "format-3" / "halved.result.json"
LINE = {"dynamics": {"x": "-x"}}


@pytest.mark.parametrize(
    "call",
    [
        lambda: solve(None),
        lambda: solve(LINE, effort=[]),
        lambda: solve(LINE, time_limit="soon"),
        lambda: solve(LINE, scheduler=5),
        lambda: solve(LINE, progress="yes"),
        lambda: load_problem(LINE, overrides=["a=1"]),
        lambda: load_problem(LINE, overrides={1: 2}),
        lambda: roa_cli.load_result(None),
        lambda: roa_cli.load_result(STORED).u("first"),
        lambda: roa_cli.load_result(STORED).save(3),
        lambda: roa_cli.load_result(STORED).plot(planes=3),
        lambda: roa_cli.load_result(STORED).plot(at=[1]),
        lambda: roa_cli.load_result(STORED).volume_error(samples="many"),
        lambda: roa_cli.load_result(STORED).volume_error(seed=-1),
    ],
)
def test_a_bad_argument_is_an_input_error(call):
    with pytest.raises(InputError, match=r"expected"):
        call()
