"""A stored result for each rule of format 3, and false claims that each rule must reject."""

import json

import numpy as np
import pytest
from editing import check, edited, plus, scaled_rows, stored, times
from exporting import answers
from truth import DATA

import roa_cli
from roa_cli import InputError, NotProvedError, RoaError

PIECE, BY_INTERVALS = "certificate/pieces/0", "certificate/core/funnel"
ELLIPSOID = "certificate/ellipsoid"
NOT_FALLING, NOT_ARRIVING = "u is not proved to fall", "not proved to reach a proved set"
NOT_INWARDS = "not proved to move inwards"

# The points outside are truly not attracted, or are no starts of the system.
POINTS = {
    "stages": ([0.3, 0.5], [2.5, 2.5]),
    "eased": ([0.3, 0.5], [2.5, 2.5]),
    "stepped": ([0.5, 0.5], [2.5, 2.5]),
    "halved": ([0.95], [0.97]),
    "paving": ([1.8], [1.5]),
    "layers": ([0.9], [1.0]),
    "relay": ([0.98], [1.0]),
    "jump": ([0.49], [0.5]),
    "total": ([0.5, 1.5], [0.5, 1.6]),
    "free": ([100.0, 101.0], [100.0, 102.5]),
    "algebraic": ([1.25, 1.5], [1.25, -1.5]),
    "implicit": ([0.5 + np.sin(0.5), 0.5], [1.5 + np.sin(1.5), 1.5]),
    "circle": ([0.6, 0.8], [0.6, 0.7]),
    "drag": ([1.9], [2.0]),
    "neural": ([1.0], [1.1]),
    "surrogate": ([0.5, -0.2], [1.0, 1.0]),
    "energy": ([0.0, 1.2], [0.0, 2.3]),
}


def opened(name):
    return roa_cli.load_result(DATA / "format-3" / f"{name}.result.json")


@pytest.mark.parametrize("name", POINTS)
def test_results_open_whole(name):
    result = opened(name)
    assert result.claim == ("settles" if name == "relay" else "converges")
    assert result.contains(POINTS[name]).tolist() == [True, False]
    assert json.loads(result.text()) == stored(name, 3)


def test_the_problem_opens():
    problem = roa_cli.load_problem(DATA / "format-3" / "problem.yaml")
    assert list(problem.states) == ["offset", "heading", "rate"]


@pytest.mark.parametrize("ending", ["h", "py", "m"])
@pytest.mark.parametrize(
    "name", ["stages", "paving", "total", "free", "algebraic", "implicit", "circle"]
)
def test_exported_code_agrees_in_the_typed_states(name, ending, tmp_path):
    s = np.random.default_rng(0).uniform(-2.4, 2.4, (2, 150))
    on_surface = {
        "paving": [s[0]],
        "total": [s[0], 2 - s[0]],
        "free": [50 * s[0], 50 * s[0] + s[1]],
        "algebraic": [s[0] ** 2 - 1, s[0]],
        "implicit": [s[0] + np.sin(s[0]), s[0]],
        "circle": [np.cos(s[0]), np.sin(s[0])],
    }
    points = np.transpose(on_surface.get(name, s))
    points = np.vstack([points, points * 1.001, POINTS[name], np.nan * points[:1]])
    result = opened(name)
    expected = result.contains(points)
    assert 10 < expected.sum() < len(points) - 10
    assert answers(result, points, ending, tmp_path).tolist() == expected.tolist()


def restated(old, new):
    return lambda problem: {new if key == old else key: each for key, each in problem.items()}


def stepped(problem):
    """Euler's method, with a step of 1."""
    return restated("dynamics", "next")(problem) | {
        "next": {x: f"{x} + {f}" for x, f in problem["dynamics"].items()}
    }


def below_one(witness):
    return witness | {"below 1": []}


def notch(at, height):
    """Far narrower than any sample's spacing, and exactly 0 elsewhere."""
    return plus(f"{height}*max(0, 1 - 1e9*abs(x - {at}))")


FALSE_CLAIMS = {
    "stages": [
        ("leads to no earlier piece", {f"{PIECE}/leads_to": [2]}),
        ("leads to no earlier piece", {"certificate/pieces/1/leads_to": [1]}),
        ("leads to no earlier piece", {"certificate/pieces": lambda p: [p[1], p[0], p[2]]}),
        ("needs an earlier sublevel set", {"certificate/pieces/2/leads_to": []}),
        ("hole within", {"certificate/pieces/2/leads_to": [0]}),
        ("hole within", {"certificate/pieces/2/hole/alpha": times(2)}),
        ("hole within", {"certificate/pieces/1/level": "1/2"}),
        ("hole's alpha is not positive", {"certificate/pieces/2/hole/alpha": "-1"}),
        ("up to the stated level", {"certificate/pieces/2/level": "3/2"}),
    ],
    "eased": [
        ("up to the stated level", {"certificate/pieces/1/witnesses/decrease 1/below 1": None}),
        ("up to the stated level", {"certificate/pieces/1/level": "3/2"}),
        ("may not assume 'below 1'", {"certificate/pieces/1/witnesses/hole within 2": below_one}),
    ],
    "stepped": [
        ("its rim needs exits", {f"{PIECE}/whole_walls": ["wall 3", "rim"]}),
        ("may not assume 'next wall 3'", {f"{PIECE}/witnesses/decrease 1/next wall 3": []}),
        ("may not assume 'rim'", {f"{PIECE}/witnesses/outside wall 3/rim": []}),
        ("up to the stated level", {"certificate/pieces/1/level": "3/2"}),
    ],
    "halved": [
        (NOT_FALLING, {"problem/dynamics/x": notch(0.9, 5)}),
        (NOT_FALLING, {f"{PIECE}/level": "3"}),
        (NOT_FALLING, {f"{PIECE}/tree": lambda tree: tree[-1]}),
        (NOT_FALLING, {"problem/perturbations/d": ["0", "0.2"]}),
        (NOT_FALLING, {"problem/dynamics/x": plus("0*log(0.9 - x)")}),
        (NOT_FALLING, {"problem/constraints": ["-0.8 < x < 2", "exp(x) < 2.5"]}),
        (NOT_INWARDS, {"problem/dynamics/x": notch(0.5, 5)}),
        (NOT_INWARDS, {"problem/constraints": ["-0.3 < x < 2"]}),
        ("slopes within its inner ball", {"problem/dynamics/x": plus("sat(30*x, -1e-6, 1e-6)")}),
        ("slopes within its inner ball", {f"{BY_INTERVALS}/rays/1": None}),
        ("inner ball is not within it", {f"{BY_INTERVALS}/inner": "2"}),
        ("not centred on the equilibrium", {f"{BY_INTERVALS}/frame/centre/0": "1/100000"}),
        ("not proved to hold the state", {"problem/constraints": ["x*(1 - 2*x) >= 0"]}),
    ],
    "paving": [
        (NOT_ARRIVING, {"problem/next/x": notch(1.9, 5)}),
        (NOT_ARRIVING, {f"{PIECE}/layers/0/boxes": "0 1 2 3 4 5 6 7"}),
        (NOT_ARRIVING, {"problem/constraints/1": "abs(x - 1.5) > 0.15"}),
    ],
    "layers": [(NOT_ARRIVING, {f"{PIECE}/layers": lambda layers: layers[::-1]})],
    "relay": [
        ("does not show that it converges", {"claim": "converges"}),
        ("may settle outside its box", {"settles/x": [-1e-9, 1e-9]}),
        (NOT_INWARDS, {"problem/dynamics/x": "x - where(x > 0, 1, 0)"}),
    ],
    "jump": [("is not proved|no formula", {"problem/dynamics/x": "where(x < 0.45, -x, 1 - x)"})],
    "total": [
        ("stated equilibrium", {"equilibrium/b": 2.0}),
        ("equilibrium", {"problem/equilibrium/b": "1.5"}),
    ],
    "algebraic": [("equilibrium", {"problem/equilibrium/y": "-1"})],
    "implicit": [
        ("not proved|no formula", {"problem/dynamics/1": "x = y + sin(y) - y^3"}),
        ("not proved|no formula", {"problem/dynamics/1": "x = -y - sin(y)"}),
    ],
    "drag": [
        ("is not proved", {"problem/dynamics/x": "x*abs(x)"}),
        ("is not proved", {"problem/dynamics/x": "-x^2 + 0*abs(x)"}),
    ],
    "energy": [
        ("energy is not proved to fall", {"problem/dynamics/y": plus("0.11*y")}),
        (
            "keep it within the outer ellipsoid",  # the same energy, up to nine times the level
            {
                f"{ELLIPSOID}/metric": scaled_rows("1/3"),
                f"{ELLIPSOID}/multipliers/0": times(9),
            },
        ),
        (
            "more than its own signal",  # the same range of gains, switched in time with the swing
            {"problem/dynamics/y": "-d*x - 0.1*y", "problem/perturbations": {"d": ["0.46", "1"]}},
        ),
        ("a map has no energy", {"problem": stepped}),
    ],
    "neural": [
        (
            "not proved|equilibrium",
            {"problem/networks/k/weights/w3/0": lambda row: "0.5" + row[row.index(" ") :]},
        ),
    ],
}


@pytest.mark.parametrize(
    ("name", "words", "changes"),
    [(name, *each) for name, claims in FALSE_CLAIMS.items() for each in claims],
)
def test_false_claims_are_rejected_by_their_rule(name, words, changes):
    data = stored(name, 3) | {"box": None}
    for path, change in changes.items():
        data = edited(data, path, change)
    with pytest.raises(NotProvedError, match=words):
        check(data)


@pytest.mark.parametrize(
    ("name", "path", "change"),
    [
        ("total", "problem/dynamics/b", plus("b/1000 - 1/1000")),
        ("free", "problem/dynamics/q", plus("q/1000")),
        ("circle", "problem/dynamics/s", plus("s^3/1000")),
    ],
)
def test_a_reduction_is_repeated_from_the_formulas(name, path, change):
    with pytest.raises(RoaError):
        check(edited(stored(name, 3), path, change))


@pytest.mark.parametrize(
    ("name", "other", "words"),
    [("paving", "halved", "this is a map"), ("halved", "paving", "this is a flow")],
)
def test_pieces_of_flows_and_of_maps_do_not_mix(name, other, words):
    data = edited(stored(name, 3), "certificate/pieces", stored(other, 3)["certificate"]["pieces"])
    with pytest.raises(NotProvedError, match=words):
        check(data | {"box": None})


@pytest.mark.parametrize("name", ["halved", "paving", "stages"])
def test_format_2_has_none_of_these_rules(name):
    with pytest.raises((InputError, NotProvedError)):
        check(stored(name, 3) | {"format": 2})
