"""Tables, SymPy objects and spellings are read as their authors meant, or refused."""

import math
import random

import numpy as np
import pytest
import sympy as sp

from roa_cli import InputError, load_problem
from roa_cli.trusted.model.floating import InFloats


def rates(problem, *state):
    return InFloats(problem.typed.dynamics)(np.array(state, float)[:, None])[:, 0].tolist()


def with_table(folder, table, *dynamics):
    (folder / "t.csv").write_text(table)
    lines = "".join(f'  - "{each}"\n' for each in dynamics)
    (folder / "p.yaml").write_text(f"parameters: {{T: {{file: t.csv}}}}\ndynamics:\n{lines}")
    return load_problem(folder / "p.yaml")


MATRIX, ROW = ["[x', y'] = T @ [x, y] - [9*x, 9*y]"], ["x' = T @ [x, y] - 9*x", "y' = -y"]


@pytest.mark.parametrize(
    ("table", "dynamics", "expected"),
    [
        ("0,25\n", ["x' = -T*x", "y' = -y"], [-0.25, -10]),
        ("0,25\n", ROW, [241, -10]),
        ("1,5\n2,5\n", ROW, [17.5, -10]),
        ("1,0\n0,1\n", MATRIX, [-8, -80]),
        ("0,1\n-2,-3\n", MATRIX, [1, -122]),
        ("0,1\n1.5,2.0\n3.0,4.0\n", MATRIX, [12.5, -47]),
        ("0\n1.5\n2.0\n", ROW, [12.5, -10]),
        ("Gains for 2 states\nkp,kd\n1.5,2\n", ROW, [12.5, -10]),
        ("kp;kd\n1,5;2\n", ROW, [12.5, -10]),
        ("1.500;0.25\n", ROW, [-5, -10]),
    ],
)
def test_tables_are_read_in_the_one_way_that_fits(tmp_path, table, dynamics, expected):
    assert rates(with_table(tmp_path, table, *dynamics), 1, 10) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "dynamics", "words"),
    [
        ("1.500;250\n", ROW, "decimal or thousands"),
        (",0,1\n0,1.5,2\n1,3,4\n", MATRIX, "index=False"),
        (",a,b\n0,1.5,2\n1,3,4\n", MATRIX, "index=False"),
        ("x,1,2\ny,3,4\n", MATRIX, "names or numbers the rows"),
        ("1,,2\n", ROW, "column 2 is empty"),
        ("NaN\n1\n2\n", ROW, "'NaN' is not a number"),
        ("1O,2\n1,2\n3,4\n", MATRIX, "'1O' is not a number"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, table, dynamics, words):
    with pytest.raises(InputError, match=words):
        with_table(tmp_path, table, *dynamics)


def test_a_table_that_fits_in_two_ways_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text("0,25\n")
    (tmp_path / "p.yaml").write_text("parameters: {T: {file: t.csv}}\ndynamics: {x: -(T @ T)*x}")
    with pytest.raises(InputError, match="two numbers, or one with a decimal comma"):
        load_problem(tmp_path / "p.yaml")


t, tau, a = sp.symbols("t tau a")
X, Y, F = map(sp.Function, "xyf")
x, y = X(t), Y(t)


@pytest.mark.parametrize(
    ("dynamics", "expected"),
    [
        ([sp.Eq(x.diff(t), -sp.Derivative(x**4 + x**2, x)), sp.Eq(y.diff(t), -y)], [-36, -3]),
        ([sp.Eq(sp.Derivative(2 * x + y, t), -x), sp.Eq(y.diff(t), -y)], [0.5, -3]),
        (
            sp.Eq(sp.Matrix([x, y]).diff(t), sp.Matrix([[0, 1], [-1, -1]]) * sp.Matrix([x, y])),
            [3, -5],
        ),
        (
            {x: sp.Piecewise((-x, (x < 1) & (y < 9)), (y, (x > 9) | (y > 1)), (7, True)), y: -y},
            [3, -3],
        ),
        ({x: -sp.Float("0.1", 3) * x, y: -y}, [-0.2, -3]),
        ({X(tau): -X(tau), Y(tau): -Y(tau)}, [-2, -3]),
    ],
)
def test_sympy_is_worked_out(dynamics, expected):
    assert rates(load_problem({"dynamics": dynamics}), 2, 3) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "data",
    [
        {"parameters": {"f": 2}, "dynamics": {a: -F(a) * a}},
        {"dynamics": {x: -x + X(tau) / 2}},
        {"dynamics": {x: -X(t - 1)}},
        {"dynamics": [sp.Eq(sp.Derivative(a, t), -a)]},
        {"dynamics": {a: sp.Piecewise((-a, a < 1))}},
    ],
)
def test_sympy_that_means_something_else_is_refused(data):
    with pytest.raises(InputError):
        load_problem(data)


def formula(draw, depth):
    """Its text, how tightly that binds, and its value at x = 0.7, y = -1.3."""

    def part(least):
        text, binding, value = formula(draw, depth - 1)
        return (f"({text})" if binding < least or draw.random() < 0.1 else text), value

    def spaced(*signs):
        return draw.choice(["{}", " {} "]).format(draw.choice(signs))

    kind = draw.choice("+-*/^nfm") if depth else None
    if kind is None:
        leaves = [
            ("x", 0.7),
            ("y", -1.3),
            ("2", 2),
            (".5", 0.5),
            ("25e-1", 2.5),
            ("1.E1", 10),
            ("pi", math.pi),
        ]
        return (leaf := draw.choice(leaves))[0], 4, leaf[1]
    if kind in "+-":
        (p, u), (q, v) = part(0), part(1)
        return p + spaced(*("+" if kind == "+" else "-−")) + q, 0, u + v if kind == "+" else u - v
    if kind in "*/":
        (p, u), (q, v) = part(1), part(3)
        return p + spaced(*("*·×" if kind == "*" else "/")) + q, 1, u * v if kind == "*" else u / v
    p, u = part({"^": 4, "n": 2}.get(kind, 0))
    if kind == "^":
        power, spellings = draw.choice(
            [(2, ["^2", "**2", "²"]), (3, [" ^ 3", "³"]), (-1, ["^-1", "**(-1)", "⁻¹"])]
        )
        return p + draw.choice(spellings), 3, u**power
    if kind == "n":
        return f"-{p}", 1, -u
    if kind == "m":
        q, v = part(0)
        return f"max({p}, {q})", 4, max(u, v)
    name = draw.choice(["sin", "tanh", "atan", "cos"])
    return f"{name}({p})", 4, getattr(math, name)(u)


def test_random_formulas_in_varied_spellings():
    draw, read = random.Random(0), 0
    for _ in range(300):
        try:
            text, _, value = formula(draw, draw.randint(1, 4))
            problem = load_problem({"dynamics": {"x": text, "y": "x^2 - y"}})
        except (ZeroDivisionError, InputError):
            continue
        assert rates(problem, 0.7, -1.3)[0] == pytest.approx(value, rel=1e-7, abs=1e-9), text
        read += 1
    assert read > 250
