"""The steps that rewrite a problem before its proof, held against the equations as typed."""

import json

import numpy as np
import pytest
import rewriting
from editing import check, edited
from exporting import answers
from truth import DATA

from roa_cli import InputError, NotProvedError, SolverError, load_problem, load_result, solve
from roa_cli.trusted.claim import claim_in_words
from roa_cli.trusted.model.reduction import Reduction

FOLDER = DATA / "rewritten"


def solved(name):
    return solve(FOLDER / f"{name}.yaml", effort="quick")


@pytest.mark.parametrize(
    ("name", "failing", "attracted"),
    [
        ("shift-then-total", [5, 0, 0.1], [5, 5, 0.1]),
        ("integral-control", [0.4, 0, 0, 0], [0.4, 0.2, 0, 0.2]),
        ("lifted-pole", [2, -1], [0.5, 2]),
        ("algebraic-impasse", [0.75, 1.5, 0.5], [0.75, -0.5, 0.5]),
        ("dropped-rate-pole", [2.5, 2.5], [1.5, 1.5]),
        ("singular-sheet", [0, 1], [0.5, 0]),
        ("touching-jump-map", [1], [0.9]),
        ("two-wheres-map", [1], [0.9]),
        ("algebraic-wall", [0.6, 0.6], [0.45, 0.45]),
    ],
)
def test_a_start_that_fails_is_left_out(name, failing, attracted):
    assert solved(name).contains([failing, attracted]).tolist() == [False, True]


@pytest.mark.parametrize("path", sorted((FOLDER / "false").iterdir()), ids=lambda path: path.name)
def test_a_stored_false_claim_fails(path):
    with pytest.raises(NotProvedError, match=r"does not check"):
        load_result(path)


@pytest.mark.parametrize("path", sorted((FOLDER / "true").iterdir()), ids=lambda path: path.name)
def test_a_stored_true_claim_passes_without_its_premise(path):
    assert load_result(path).status == "certified"


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 7, 8, 10, 12, 16, 18, 20, 23, 37])
def test_random_models_against_their_typed_text(seed):
    assert not rewriting.faults(seed)


def test_an_algebraic_state_that_a_perturbation_moves_only_settles():
    result = solved("algebraic-moves")
    assert result.claim == "settles"
    assert result.settles["y"] == pytest.approx([-0.5, 0.5], abs=1e-4)
    data = json.loads(result.text())
    for path, change in (("settles/y", [-0.4, 0.4]), ("settles/y", None), ("claim", "converges")):
        with pytest.raises(NotProvedError):
            check(edited(data, path, change))


@pytest.mark.parametrize(
    ("equation", "claim", "moves"),
    [
        ("y = x + p", "converges", True),
        ("y = x*d", "converges", False),
        ("y = sign(x) + x", "settles", True),
    ],
)
def test_where_an_algebraic_state_ends(equation, claim, moves):
    problem = {
        "dynamics": ["x' = -x", equation],
        "equilibrium": {"y": 0},
        "perturbations": {"d": [-1, 1]},
        "uncertain_parameters": {"p": [-1, 1]},
        "constraints": ["-1 < x < 1"],
    }
    result = solve(problem, effort="quick")
    assert (result.claim, result.settles is not None) == (claim, moves)


def test_a_state_that_drifts_with_a_shift_is_not_said_to_converge():
    words = claim_in_words(solved("lifted-drifts").statement)
    assert "y = 0" not in words and "take y with it" in words


@pytest.mark.parametrize(
    ("starts", "constraints", "answer"),
    [
        (["c < 0"], [], "open"),
        ([], [], "open"),
        (["c > 0"], [], "proved"),
        (["abs(c - 1) < 0.5"], [], "proved"),
        ([], ["c > 0.1"], "proved"),
        (["c < 0"], ["c > 0.1"], "open"),
    ],
)
def test_starts_are_proved_only_on_the_branch(starts, constraints, answer):
    problem = load_problem(
        FOLDER / "starts-other-branch.yaml",
        overrides={
            "require.starts": ["-0.5 < s < 0.5", *starts],
            "constraints": ["c^2 + s^2 = 1", *constraints],
        },
    )
    assert solve(problem, effort="quick").requirements == {"starts": answer}


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (FOLDER / "not-unique.yaml", "'sqrt.y.' is not smooth"),
        ({"dynamics": {"x": "-x", "y": "sign(y)"}, "constraints": ["y = 0"]}, "lies on a jump"),
        (
            {
                "dynamics": {"x": "-x", "y": "-y + sign(y - 1) - sign(x - 1)"},
                "constraints": ["y = x"],
            },
            "two jumps meet",
        ),
        (
            {
                "dynamics": ["x' = -x", "w' = -x", "0 = y - x - d"],
                "equilibrium": {"y": 0},
                "perturbations": {"d": [-1, 1]},
                "constraints": ["w = y"],
            },
            "algebraic state that d moves",
        ),
        (
            {"dynamics": ["a' = 1 + w", "w' = -w", "y*(2 - a) = 1"], "equilibrium": {"y": 0.5}},
            "may lose its value, as a is free to drift",
        ),
    ],
)
def test_a_reduction_that_would_lose_solutions_is_refused(problem, words):
    with pytest.raises(InputError, match=words):
        load_problem(problem)


def test_the_value_on_a_jump_of_a_constant_counts():
    with pytest.raises(NotProvedError, match=r"unstable for p = 0"):
        solved("two-wheres-flow")


@pytest.mark.parametrize(
    ("key", "formula", "by_squares"),
    [
        ("dynamics", "-x*(2 + sign(x - 1))", True),
        ("dynamics", "-x*sign(x - 1)^2", False),
        ("dynamics", "-where(abs(x) < 1, x, 2*x)", True),
        ("dynamics", "-where(x < 0, x, 0) - where(x > 0, 2*x, 0)", True),
        ("next", "where(x < 1, x/2, 0) + where(x >= 1, x/3, 0)", True),
        ("next", "where(x < 1, x/2, 0) + where(2*x > 2, x/3, 0)", False),
        ("next", "x*(2 + sign(x - 1))/4", False),
        ("next", "where(max(x - 1, 0) > 0, x/2, x/3)", False),
    ],
)
def test_sums_of_squares_take_only_the_jumps_that_their_cells_cover(key, formula, by_squares):
    assert load_problem({key: {"x": formula}}).system.is_expanded == by_squares


@pytest.mark.parametrize("ending", ["py", "h", "m"])
def test_exported_code_is_false_of_nan_in_a_state_that_is_not_kept(tmp_path, ending):
    result = load_result(FOLDER / "true" / "export-nan.result.json")
    points = np.array([[np.nan, 0], [np.inf, 0], [7, 0]])
    assert answers(result, points, ending, tmp_path).tolist() == [False, False, True]


def test_an_equality_does_not_pass_by_overflow():
    problem = {
        "dynamics": ["x' = -x", "y*(1 + x^2) = x"],
        "equilibrium": {"y": 0},
        "constraints": ["-1 < x < 1"],
    }
    inside = solve(problem, effort="quick").contains([[0.5, 1.7e308], [0.5, 0.4]])
    assert inside.tolist() == [False, True]


@pytest.mark.parametrize("name", ["lifted-pole", "algebraic-impasse"])
def test_the_safety_net_catches_a_reduction_that_loses_its_domain(monkeypatch, name):
    monkeypatch.setattr(Reduction, "within_its_domain", lambda reduction: reduction)
    with pytest.raises(SolverError, match=r"equations as typed.*nothing was written"):
        solved(name)


@pytest.mark.parametrize("controller", ["sat(-3*x, -L, L)", "sat(-3*interp(x, xs, xs), -L, L)"])
def test_a_limit_may_be_uncertain(controller):
    problem = {
        "parameters": {"xs": np.linspace(-5, 5, 40)},
        "uncertain_parameters": {"L": [0.9, 1.1]},
        "dynamics": {"x": f"x + {controller}"},
    }
    assert solve(problem, effort="quick").contains([0.8, 0.9]).tolist() == [True, False]
