"""Each edit makes a false claim, or takes a needed witness away. The mathematics must see it."""

import json
from fractions import Fraction

import pytest
from editing import check, edited, times
from truth import DATA

import roa_cli
from roa_cli import InputError, NotProvedError
from roa_cli.api.result import verified

PIECE, LYAPUNOV = "certificate/pieces/0", "certificate/core/lyapunov"
FALSE_CLAIMS = [
    ("problem/dynamics/x", "x*(x - (d + 0.45))*(x + 0.5)"),
    ("problem/dynamics/x", "-x*(x - (d + 0.5))*(x + 0.5)"),
    ("problem/dynamics/x", "x*(x - (d + 0.5))*(x + 0.5) + 1e-30"),
    ("problem/dynamics/x", "x*(x - (d + 0.5))*(x + 0.5) + 1e-30*d"),
    ("problem/constraints", ["x^2 < 0.2"]),
    ("problem/constraints", ["x^2 < 1", "x > -0.45"]),
    ("problem/constraints", ["x^2 < 1", "x < 0.2"]),
    ("problem/perturbations/d", ["-0.12", "0.1"]),
    (f"{PIECE}/u/0", lambda text: str(Fraction(text) - Fraction(1, 20))),
    (f"{PIECE}/u", {}),
    (f"{PIECE}/level", "1.01"),
    (f"{PIECE}/level", "1000001/1000000"),
    (f"{PIECE}/frame/axes/0/0", times("1.1")),
    (f"{PIECE}/frame/axes/0/0", "0"),
    (f"{PIECE}/frame/centre/0", "1/20"),
    (f"{PIECE}/delta", "0"),
    (f"{PIECE}/delta", "-1"),
    (f"{PIECE}/rim", "2"),
    (f"{PIECE}/witnesses", None),
    (f"{PIECE}/witnesses/decrease 1+", None),
    (f"{PIECE}/witnesses/outside wall 1", None),
    (f"{PIECE}/witnesses/core within level", None),
    (f"{PIECE}/witnesses/decrease 1-", {}),
    (f"{PIECE}/witnesses/decrease 1-/ball/0/scale", lambda scale: scale + 3),
    (f"{PIECE}/witnesses/decrease 1-", lambda witness: {"beyond": witness["ball"]}),
    ("certificate/core/alpha", "1/4"),
    ("certificate/core/alpha", "0"),
    ("certificate/core/q", {"2": "1/10000"}),
    ("certificate/equilibrium/0/value", "-1/2"),
    ("equilibrium/x", 0.25),
    ("states", ["y"]),
    ("status", "conditional"),
    (LYAPUNOV, None),
    (f"{LYAPUNOV}/axes/0/0", times("1.2")),
    (f"{LYAPUNOV}/level", "2"),
    (f"{LYAPUNOV}/v", {"2": "-1"}),
    (f"{LYAPUNOV}/margin", "0"),
    (f"{LYAPUNOV}/witnesses/decrease 1-", None),
    (f"{LYAPUNOV}/witnesses/clear of rim", None),
]


@pytest.fixture(scope="module")
def cubic(solved):
    return json.loads(solved("cubic").text()) | {"box": None}  # which would reject some edits too


def test_the_unedited_result_checks_whatever_is_not_part_of_its_claim(cubic):
    assert (
        check(edited(cubic, "problem/description", "No checksum is involved.")).status
        == "certified"
    )
    assert check(edited(cubic, f"{PIECE}/level", "1/2")).level() == 0.5


@pytest.mark.parametrize(("path", "change"), FALSE_CLAIMS)
def test_false_claims_are_rejected(cubic, path, change):
    with pytest.raises(NotProvedError, match="the proof does not check"):
        check(edited(cubic, path, change))


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("format", 6),
        ("format", None),
        ("status", "fine"),
        ("problem", None),
        ("certificate", None),
        ("certificate/pieces", {}),
        (f"{PIECE}/level", "nan"),
        (f"{PIECE}/level", "1/0"),
        (f"{PIECE}/u", {"-1": "1"}),
        (f"{PIECE}/u", {"999999999": "1"}),
        (f"{PIECE}/frame/centre", []),
        (f"{PIECE}/witnesses/decrease 1-/ball/0/monomials/0", "1"),
        (f"{PIECE}/witnesses/decrease 1-/ball/0/scale", 10**12),
    ],
)
def test_malformed_results_are_bad_input(cubic, path, change):
    with pytest.raises(InputError, match=r"r\.json"):
        check(edited(cubic, path, change))


def test_truncated_or_two_faced_files_are_bad_input(cubic):
    text = json.dumps(cubic)
    for broken in (
        text[: len(text) // 2],
        "",
        "[]",
        text.replace('"level"', '"level": "2", "level"'),
    ):
        with pytest.raises(InputError):
            verified(broken, "r.json")


def test_an_assumed_core_cannot_be_passed_off_as_proved(solved):
    data = json.loads(solved("cubic", assume_core=True).text())
    assert check(data).status == "conditional"
    with pytest.raises(NotProvedError):
        check(edited(edited(data, "status", "certified"), "problem/method/assume_core", False))


@pytest.fixture(scope="module")
def pendulum():
    return json.loads((DATA / "format-1" / "nonpolynomial.result.json").read_text())


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (f"{PIECE}/enclosures/0/remainder", times("0.9")),
        (f"{LYAPUNOV}/enclosures/0/remainder", times("0.9")),
        (f"{PIECE}/enclosures/0/coefficients/1", times("1.1")),
        (f"{PIECE}/enclosures/0/coefficients/0", "0"),
        (f"{PIECE}/enclosures", []),
        ("problem/dynamics/w", lambda text: text.replace("(4 + theta)", "(0.5 + theta)")),
        ("problem/dynamics/w", lambda text: text.replace("sin", "tanh")),
        ("certificate/equilibrium/0/radius", "0"),
        ("certificate/equilibrium/0/radius", "1/2"),
    ],
)
def test_enclosures_divisors_and_roots_are_proved_again(pendulum, path, change):
    with pytest.raises(NotProvedError):
        check(edited(pendulum, path, change))


def test_a_fitted_wall_cannot_be_dropped(solved):
    data = json.loads(solved("star").text())
    assert data["certificate"]["pieces"][0]["cuts"]
    with pytest.raises(NotProvedError):
        check(edited(data, f"{PIECE}/cuts", []))


def test_a_wall_that_the_flow_leaves_through_cannot_be_moved():
    problem = {
        "dynamics": {"x": "-x + 4*y", "y": "-y"},
        "constraints": ["-1 < x < 1", "-1 < y < 1"],
    }
    data = json.loads(
        roa_cli.solve(problem | {"method": {"degree": 6, "delta": 1}}, effort="quick").text()
    )
    assert check(data).contains([[0.9, -0.3], [0.9, 0.9]]).tolist() == [True, False]
    with pytest.raises(NotProvedError):
        check(edited(data, "problem/constraints/0", "-0.95 < x < 0.95"))


@pytest.mark.parametrize(
    ("name", "status", "inside", "outside"),
    [
        ("cubic", "certified", [-0.3], [0.41]),
        ("conditional", "conditional", [1.3, 0.5], [2.1, 0.5]),
        ("nonpolynomial", "certified", [0.5, 0.1], [1.04, 0.49]),
        ("flat", "certified", [1.0, -1.0], [2.0, 1.0]),
    ],
)
def test_format_1_results_open_whole(name, status, inside, outside):
    path = DATA / "format-1" / f"{name}.result.json"
    result = roa_cli.load_result(path)
    assert (result.status, result.contains([inside, outside]).tolist()) == (status, [True, False])
    assert json.loads(result.text()) == json.loads(path.read_text())
