import json

import jsonschema
import pytest
import yaml
from flint import fmpq
from truth import DATA

from roa_cli import InputError, load_problem
from roa_cli.frontends.examples import SCHEMA, shipped_problems
from roa_cli.trusted.model.reader import KEYS, METHOD_KEYS

CLEAN = """\
name: café
parameters:
  mu: 0.5
dynamics:
  x: -y
  y: x - mu*(1 - x^2)*y
constraints:
  - x^2 + y^2 <= 9
"""


@pytest.fixture
def load(tmp_path):
    def read(content, **options):
        path = tmp_path / "p.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_problem(path, **options)

    return read


def meaning(problem):
    system = problem.system
    return problem.name, system.states, system.dynamics, [c.slack for c in system.constraints]


@pytest.mark.parametrize(
    "saved",
    [
        *(
            CLEAN.encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("^2", "²").encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("-y", "−y").replace("x - ", "x – ").replace("<=", "≤"),
        CLEAN.replace("  x:", "  x':").replace("  y:", "  dy/dt:"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace("  - ", "  – "),
        "---\n" + CLEAN + "...\n",
    ],
)
def test_files_as_people_save_them(load, saved):
    assert meaning(load(saved)) == meaning(load(CLEAN))


def test_any_identifier_is_a_name(load):
    names = ["lambda", "gamma", "S", "I", "E", "N", "on", "no", "θ", "null", "pi"]
    problem = load("dynamics:\n" + "".join(f"  {name}: -{name}\n" for name in names))
    assert problem.states == tuple(names)
    assert problem.system.dynamics == tuple(-v for v in problem.system.variables)


BOMB = "a: &a [x, x, x, x, x, x, x, x]\n" + "".join(
    f"{b}: &{b} [{', '.join([f'*{a}'] * 8)}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            CLEAN.replace("mu*", "mue*"),
            "p.yaml:6: dynamics.y: unknown name 'mue'. Did you mean 'mu'?",
        ),
        (
            CLEAN + "constraint: []\n",
            "p.yaml:9: constraint: unknown key 'constraint'. Did you mean",
        ),
        (CLEAN + "name: again\n", "p.yaml:9: duplicate key 'name', first on line 1."),
        (CLEAN.replace("  y:", "  x':"), "p.yaml:6: dynamics.x': 'x' is already a state."),
        (CLEAN + "perturbations:\n  d: [0,5, 1,5]\n", "p.yaml:10: perturbations.d: expected two"),
        (CLEAN + "perturbations:\n  d: [1, 0]\n", "the range is empty"),
        (CLEAN + "equilibrium: {x: 0,5}\n", "p.yaml:9: equilibrium.5: a comma splits a number"),
        (CLEAN + "equilibrium: {z: 0}\n", "'z' is not a state"),
        (CLEAN + "method: {q: sin(x)}\n", "p.yaml:9: method.q: this must be polynomial"),
        (CLEAN + "  - x = 1\n", "do not keep 'x = 1'"),
        (CLEAN + "  - 2 < 1\n", "can never hold"),
        (CLEAN + "  - |x| < 1\n", "p.yaml:9: not valid YAML"),
        (CLEAN + "method: {degree: 2.5}\n", "method.degree: expected a whole number"),
        (CLEAN + "method: {delta: 0}\n", "method.delta: expected a number above zero"),
        (CLEAN + "method: {assume_core: perhaps}\n", "expected true or false"),
        (CLEAN.replace("0.5", "x"), "'x' is a state, and a constant is needed"),
        (CLEAN.replace("  x:", "\tx:"), "p.yaml:5: not valid YAML"),
        (CLEAN.replace("-y", "- y"), "Remove the space after the leading minus"),
        ("dynamics: !!python/object/apply:os.getcwd []", "is not supported"),
        ("", "expected a problem"),
        ("dynamics: " + "[" * 5000, "nested deeper than the limit"),
        ("dynamics: &a {x: *a}", "names nothing before it"),
        (BOMB, "with aliases expanded"),
        pytest.param("#" * (2 << 20), "larger than the limit", id="large"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\0", "not a text file"),
    ],
)
def test_errors_name_the_place_and_the_cause(load, text, message):
    with pytest.raises(InputError) as caught:
        load(text)
    assert message in str(caught.value)


def test_fixed_and_unused_perturbations_leave_the_system(load):
    problem = load("dynamics: {x: -a*x - c*x}\nperturbations: {a: [2, 2], b: [0, 1], c: [1, 3]}")
    x, c = problem.system.variables
    assert (problem.system.perturbations, problem.system.dynamics) == (("c",), (-2 * x - c * x,))


def test_overrides(load):
    problem = load(CLEAN, overrides={"parameters.mu": 0.1, "degree": 5})
    assert (problem.data["parameters"], problem.method.degree) == ({"mu": "0.1"}, 5)
    assert problem.system.dynamics[1][(0, 1)] == fmpq(-1, 10)
    with pytest.raises(InputError, match="Did you mean 'mu'"):
        load(CLEAN, overrides={"parameters.mue": 1})
    assert load_problem(shipped_problems()["cubic"], auto=True).method.degree is None


@pytest.mark.parametrize(
    ("name", "degree", "expected"),
    [("van-der-pol", 8, (10, 8)), ("seven-state", 3, (4, 2)), ("seven-state", 5, (6, 4))],
)
def test_multiplier_degrees_follow_the_degree_as_in_the_paper(name, degree, expected):
    problem = load_problem(shipped_problems()[name], overrides={"method.degree": degree})
    assert problem.method.multiplier_degrees == expected


def test_format_1_problem_opens_whole():
    problem = load_problem(DATA / "format-1" / "problem.yaml")
    typed = yaml.safe_load((DATA / "format-1" / "problem.yaml").read_text())
    assert (list(problem.data), tuple(problem.data["method"])) == (list(typed), METHOD_KEYS[:9])
    assert (problem.states, problem.method.alpha) == (("x", "y"), fmpq(1, 100))


def test_format_2_problem_opens_whole():
    problem = load_problem(DATA / "format-2" / "problem.yaml")
    assert (problem.states, problem.system.uncertain) == (("theta", "omega"), {"m"})
    assert problem.data["parameters"]["W"] == ["0.1", "0.2"] and problem.method.groups == ((0, 1),)
    assert [len(each.constraints) for each in problem.required.values()] == [4, 2]


def test_schema_agrees_with_the_parser():
    schema = json.loads(SCHEMA.read_text())
    validator = jsonschema.Draft202012Validator(schema)
    validator.check_schema(schema)
    assert tuple(schema["properties"]) == KEYS
    assert tuple(schema["properties"]["method"]["properties"]) == METHOD_KEYS
    for path in [*shipped_problems().values(), DATA / "format-1" / "problem.yaml"]:
        validator.validate(yaml.safe_load(path.read_text()))
        validator.validate(load_problem(path).data)
    for change in (
        {"dynamics": {}},
        {"dynamics": ["x"]},
        {"other": 1},
        {"constraints": ["x"]},
        {"perturbations": {"d": [0, 1, 2]}},
        {"method": {"degree": 0}},
        {"method": {"delta": -1}},
        {"method": {"symmetry": 3}},
    ):
        data = {"dynamics": {"x": "-x"}} | change
        assert not validator.is_valid(data)
        with pytest.raises(InputError):
            load_problem(data)
