"""Definitions, arrays, equations and maps: each spelling of a system is the same system."""

import json

import jsonschema
import numpy as np
import pytest
import sympy
import yaml

from roa_cli import InputError, load_problem
from roa_cli.analysis.flow import Flow
from roa_cli.frontends.examples import SCHEMA
from roa_cli.trusted.rules.equilibrium import typed_point

POINTS = np.random.default_rng(0).uniform(-1, 1, (2, 50))
PLAIN = "dynamics:\n  x: v\n  v: (sin(x) + max(-1, min(1, -3*x - 2*v)))/(2 + cos(x))\n"


def velocity(problem):
    return Flow(problem.system, typed_point(problem.system)).velocity(POINTS, np.zeros((0, 1)))


def truth(x, v):
    return np.array([v, (np.sin(x) + np.clip(-3 * x - 2 * v, -1, 1)) / (2 + np.cos(x))])


@pytest.fixture
def load(tmp_path):
    def read(text, **options):
        (tmp_path / "p.yaml").write_text(text)
        return load_problem(tmp_path / "p.yaml", **options)

    (tmp_path / "k.csv").write_text("3;2,0\r\n", encoding="utf-16")
    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "definitions:\n  u: clip(-3*x - 2*v, -1, 1)\n"
        "dynamics:\n  x: v\n  v: (sin(x) + u)/(2 + cos(x))",
        "parameters:\n  K: [[1, 2], [2, 0]]\ndefinitions:\n  a, b: -K @ [x, v]\n"
        "dynamics:\n  - x' = v\n  - (2 + cos(x))*v' = sin(x) + sat(a + b, -1, 1)",
        "parameters:\n  K: {file: k.csv}\ndynamics:\n"
        '  - "[[1, 0], [1, 2 + cos(x)]] @ [dx/dt, v\'] = [v, v + sin(x) - sat(K @ [x, v], -1, 1)]"',
    ],
)
def test_spellings_of_one_system(load, text):
    problem = load(text)
    assert problem.states == ("x", "v") and velocity(problem) == pytest.approx(truth(*POINTS))
    assert velocity(load_problem(problem.data)) == pytest.approx(
        truth(*POINTS)
    )  # as a result holds it


def test_sympy_and_numpy_go_straight_in():
    t, gain = sympy.Symbol("t"), np.array([[3.0, 2.0]])
    x, v = (sympy.Function(name)(t) for name in "xv")
    u = sympy.Max(-1, sympy.Min(1, (-gain @ sympy.Matrix([x, v]))[0]))
    for data in (
        {"dynamics": {x: v, v.diff(t): (sympy.sin(x) + u) / (2 + sympy.cos(x))}},
        {
            "dynamics": [
                sympy.Eq(x.diff(t), v),
                sympy.Eq((2 + sympy.cos(x)) * v.diff(t), sympy.sin(x) + u),
            ]
        },
        {
            "parameters": {"K": gain},
            "definitions": {"u": "-K @ [x, v]"},
            "dynamics": {"x": v, "v": "(sin(x) + sat(u, -1, 1))/(2 + cos(x))"},
        },
    ):
        problem = load_problem(
            data | {"constraints": [(x > -1) & (v < sympy.E), abs(v) <= 0.1 + 0.2]}
        )
        assert velocity(problem) == pytest.approx(truth(*POINTS))
        assert len(problem.system.constraints) == 4 and "0.30000000000000004" in str(problem.data)


@pytest.mark.parametrize(
    "text",
    [
        "next: {x: v, v: x/2}",
        "dynamics:\n  x(k+1): v(k)\n  v(k+1): x/2",
        "dynamics:\n  x[k+1]: v\n  v[k + 1]: x[k]/2",
    ],
)
def test_spellings_of_a_map(load, text):
    problem = load(text)
    assert problem.system.discrete and problem.data["next"].keys() == {"x", "v"}
    assert velocity(problem) + POINTS == pytest.approx(POINTS[::-1] * [[1], [0.5]])


def test_a_declared_name_wins_over_a_new_function_or_key(load):
    problem = load(
        "parameters: {sat: 2, next: 1}\ndynamics: {max: -sat*max, abs: -next*abs}",
        overrides={"next": 3},
    )
    assert velocity(problem) == pytest.approx(POINTS * [[-2], [-3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("definitions:\n  a: b\n  b: x\n" + PLAIN, "p.yaml:2: definitions.a: 'b' is defined later"),
        ("definitions:\n  a, b, c: '[x, v]'\n" + PLAIN, "3 names, and a vector of 2"),
        ("definitions: {a: sat(x, -1, 1)}\n" + PLAIN, "put one that holds a comma in quotes"),
        ("parameters:\n  K: {file: none.csv}\n" + PLAIN, "p.yaml:2: parameters.K:"),
        (
            "perturbations: {d: [0, 1]}\ndefinitions: {a: d}\nconstraints: [a < 1]\n" + PLAIN,
            "depends on the perturbation 'd'",
        ),
        ("dynamics:\n  - x'^2 = x", "may only be multiplied"),
        ("dynamics:\n  - x' + v' = x\n  - 2*x' + 2*v' = v", "singular"),
        ("dynamics:\n  - x'' = -x", "add a state"),
        (PLAIN + "next: {x: 0}", "keep one of 'dynamics'"),
        ("dynamics:\n  x(k+1): v\n  v: x", "Write every key as x(k+1)"),
        ("next:\n  x': x", "cannot stand under 'next'"),
        (PLAIN + "method: {groups: [[x], [x, v]]}", "'x' is in two groups"),
        (PLAIN + "method: {groups: [[x]]}", "give every state a group: v"),
        (PLAIN + "require: {start: [x < 1]}", "Did you mean 'starts'"),
    ],
)
def test_errors_name_the_place_and_the_fix(load, text, message):
    with pytest.raises(InputError) as caught:
        load(text)
    assert message in str(caught.value)


def test_the_schema_and_the_reader_take_the_same_files(load):
    validator = jsonschema.Draft202012Validator(json.loads(SCHEMA.read_text()))
    keys = [key for key in validator.schema["properties"] if key != "dynamics"]
    changes = [{key: value} for key in keys for value in (None, {"a": {"b": 1}}, [{"a": 1}])]
    changes += [
        {"method": {key: None}} for key in validator.schema["properties"]["method"]["properties"]
    ]
    changes += [
        {"dynamics": None, "next": {"x": 0}},
        {"next": {"x": 0}},
        {"dynamics": None},
        {"dynamics": ["x' = -x"]},
        {"parameters": {"K": [[1, 2], [3, "pi"]], "W": {"file": "k.csv"}}},
        {"parameters": {"K": []}},
        {"parameters": {"K": None}},
        {"uncertain_parameters": {"m": [1]}},
        {"uncertain_parameters": {"m": [1, 2]}},
        {"require": {"starts": "x < 1", "settles": None}},
        {"require": {"starts": ["x"]}},
        {"method": {"groups": [["x"]]}},
    ]
    for change in changes:
        data = {"dynamics": {"x": "-x"}} | change
        for text in (yaml.safe_dump(data), json.dumps(data)):
            try:
                read = bool(load(text))
            except InputError:
                read = False
            assert read == validator.is_valid(data), data
