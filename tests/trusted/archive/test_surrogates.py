"""A network in four states or more: the surrogates of format 3, and its Lyapunov ellipsoid."""

from dataclasses import replace

import numpy as np
import pytest
from editing import check, edited, stored, times
from truth import box_points, survives

import roa_cli
from roa_cli import NotProvedError
from roa_cli.api.result import verified
from roa_cli.trusted.archive.surrogates import check_surrogate, signals
from roa_cli.trusted.model.printing import printed

SURROGATE, ELLIPSOID = "certificate/pieces/1/surrogate", "certificate/core/funnel"
NOT_NEAR = "not proved to be near its surrogate"


# Far narrower than any sample's spacing, and exactly 0 elsewhere.
SPIKED = "-C @ (tanh(W @ [x, y]) - 50*max(0, 1 - 1e9*abs(W @ [x, y] - 0.3)))"


@pytest.mark.parametrize(
    ("words", "path", "change"),
    [
        (NOT_NEAR, f"{SURROGATE}/errors/0", times("1/2")),
        (NOT_NEAR, f"{SURROGATE}/steps/3", lambda fit: fit + " + 1/50"),
        (NOT_NEAR, f"{SURROGATE}/steps/3", lambda fit: fit + " + 0*log(x1)"),
        (NOT_NEAR, f"{SURROGATE}/tree", "."),
        ("leaves a part out", f"{SURROGATE}/tree", lambda tree: tree[:-1]),
        ("up to the stated level", f"{SURROGATE}/errors/0", times(100)),
        ("a formula and an error for each signal", f"{SURROGATE}/errors", []),
        ("cannot be used", f"{SURROGATE}/steps/3", "a4"),
        ("not written as polynomials", SURROGATE, None),
        ("slopes within its inner ball", "problem/constraints/0", "-3 < x < 0.1"),
        ("inner ball is not within it", f"{ELLIPSOID}/rays", []),
    ],
)
def test_false_claims(words, path, change):
    with pytest.raises(NotProvedError, match=words):
        check(edited(stored("surrogate", 3) | {"box": None}, path, change))


@pytest.mark.parametrize(
    ("path", "change"), [("definitions/u", SPIKED), ("constraints/2", "-0.9 < u < 0.7")]
)
def test_it_is_held_against_the_typed_network_and_its_limits(path, change):
    result = check(stored("surrogate", 3))
    piece = result.certificate.cases[0].pieces[1]
    system = roa_cli.load_problem(edited(result.problem.data, path, change)).system
    with pytest.raises(NotProvedError, match=NOT_NEAR):
        check_surrogate(system, piece.surrogate, piece.frame, piece.cuts)


def test_a_surrogate_says_nothing_of_an_edge():
    result = check(stored("surrogate", 3))
    system, piece = result.problem.system, result.certificate.cases[0].pieces[0]
    has_boundary = replace(system, boundaries=system.constraints[:1])
    with pytest.raises(NotProvedError, match="that an invariant boundary holds"):
        check_surrogate(has_boundary, piece.surrogate, piece.frame, piece.cuts)


@pytest.mark.parametrize(
    ("control", "start"),
    [("2*n + x", "[0.1"), ("sat(n - 1, -1, 1) + 1", "sat("), ("3*tanh(sat(n, -9, 9))", "tanh(")],
)
def test_a_signal_is_the_last_function_of_the_network_alone(control, start):
    problem = roa_cli.load_problem(
        {
            "parameters": {"W": [[1, k] for k in range(18)], "C": [0.1] * 18},
            "definitions": {"n": "C @ tanh(W @ [x, y])"},
            "dynamics": {"x": "y", "y": f"-({control})"},
        }
    )
    (signal,) = signals(problem.system.model)
    assert printed(signal, problem.states).startswith(start)


def test_five_states_grow_far_beyond_their_core():
    w = np.random.default_rng(0).normal(0, 0.1, (20, 5)).round(2) + np.array([1, 0.3, 0, 0, 0])
    result = roa_cli.solve(
        {
            "parameters": {"W": w.round(2).tolist(), "C": [0.15] * 20},
            "dynamics": {
                "a": "a + b/2 - C @ tanh(W @ [a, b, c, d, e])",
                **{y: f"{x} - 2*{y}" for x, y in ("ab", "bc", "cd", "de")},
            },
            "constraints": [f"-4 < {x} < 4" for x in "abcde"],
        },
        effort="quick",
    )
    result = verified(result.text(), "result")
    points = box_points([-1] * 5, [1] * 5, 3000) * np.geomspace(0.1, 4, 3000)[:, None]

    def field(*state):
        x = np.array(state[:5])
        return [x[0] + x[1] / 2 - 0.15 * np.tanh(w @ x).sum(axis=0), *(x[:-1] - 2 * x[1:])]

    inside = result.contains(points)
    kept = survives(field, lambda *x: (np.abs(x) < 4).all(axis=0), points, lambda t: 0, 12, 0.05)
    assert kept[inside].all() and not kept.all() and inside.mean() > 0.2
