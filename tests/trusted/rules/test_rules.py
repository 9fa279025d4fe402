"""Each rule of format 2 against a false claim. The message shows which rule rejected it."""

import json
from fractions import Fraction

import numpy as np
import pytest
from editing import check, edited, scaled_rows, stored, times
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st
from truth import DATA

import roa_cli
from roa_cli import NotProvedError
from roa_cli.analysis.analysis import examine
from roa_cli.search.halving import halvings
from roa_cli.trusted.arithmetic.bernstein import on_box
from roa_cli.trusted.arithmetic.polynomial import ring
from roa_cli.trusted.certificate import Quadratic
from roa_cli.trusted.conditions.sectors import Sectors
from roa_cli.trusted.conditions.spans import Origin, Spans
from roa_cli.trusted.rules.composition.quadratic import check_falling
from roa_cli.trusted.rules.requirements.inclusion import is_bounded_by

PIECE, INVARIANT = "certificate/pieces/0", "certificate/core/trap"
NETWORK, ELLIPSOID = "certificate/network", "certificate/ellipsoid"
ROUND = f"{NETWORK}/rounds/0"
NO_LEVEL = "up to the stated level"


@pytest.mark.parametrize(
    ("name", "claim", "inside", "outside"),
    [
        ("cells", "converges", [0.5], [0.53]),
        ("edge", "converges", [0.0], [-1e-300]),
        ("settles", "settles", [0.83], [0.84]),
        ("cases", "converges", [0.5, 0.5], [0.0, 0.95]),
        ("contraction", "converges", [0.9], [0.95]),
        ("map", "converges", [0.45], [0.5]),
        ("network", "converges", [0.8, 0.8], [0.9, 0.9]),
        ("ellipsoid", "converges", [0.25] * 13, [0.27] * 13),
        ("starts", "converges", [0.89, 0.0], [1.0, 0.0]),
        ("refuted", "converges", [0.9], [1.0]),
    ],
)
def test_format_2_results_open_whole(name, claim, inside, outside):
    result = roa_cli.load_result(DATA / "format-2" / f"{name}.result.json")
    assert (result.claim, result.contains([inside, outside]).tolist()) == (claim, [True, False])
    assert json.loads(result.text()) == stored(name)


def replaced(old, new):
    return lambda text: text.replace(old, new)


def restated(old, new):
    return lambda problem: {new if key == old else key: each for key, each in problem.items()}


def lowered(by):
    return lambda text: str(Fraction(text) - Fraction(by))


FALSE_CLAIMS = {
    "cells": [
        ("leave a part of the frame out", {f"{PIECE}/cells/2": None}),
        ("leave a part of the frame out", {f"{PIECE}/cells/0/sides/0/formula": "3*_x - 3/5"}),
        ("remainder of t1 is not proved", {f"{PIECE}/cells/0/terms/0/remainder/0": times("0.8")}),
        ("remainder of t1 is not proved", {f"{PIECE}/cells/0/terms/0/fit/1": times("0.99")}),
        ("not proved to stay in its box", {f"{PIECE}/cells/0/terms/0/box/0/1": times("0.9")}),
        (
            "no formula in its terms equals",
            {"problem/dynamics/x": lambda f: f + " + max(x, 0.4) - 0.4"},
        ),
        ("no formula in its terms equals", {"problem/dynamics/x": replaced("sin", "sinh")}),
        ("is not proved smooth", {"problem/dynamics/x": lambda f: f + " + 0*log(0.3 - x)"}),
        ("time rescaling is not proved positive", {f"{PIECE}/cells/0/pace": ["-1"]}),
        ("'empty 1' is missing", {f"{PIECE}/cells/0/empty": True}),
        ("needs an order", {"certificate/core/lyapunov/cells/0/terms/0/order": 0}),
        (
            "order must be 0",
            {f"{PIECE}/cells/0/terms/0/order": 1, f"{PIECE}/cells/0/terms/0/remainder/0": "1"},
        ),
        (NO_LEVEL, {f"{PIECE}/slopes/x": {"0": "0"}}),
        (
            "'constraint 1 in 1' is missing",
            {
                "problem/constraints": ["-1 < x < 1", "sin(x) < 0.1"],
                "certificate/core/lyapunov/cells/0/formulas": lambda known: [*known, "1/10 - t1"],
            },
        ),
    ],
    "edge": [
        ("is not proved to hold the state", {"problem/constraints": ["x*(1 - 4*x) >= 0"]}),
    ],
    "settles": [
        ("may settle outside its box", {"settles/x/1": 0.269}),
        (
            "may settle outside its box",
            {"settles/x/1": 0.269, f"{INVARIANT}/bounds/1/limit": lowered("0.1")},
        ),
        ("does not show that it converges", {"claim": "converges"}),
        ("'settles' is not proved", {"settles": None}),
        ("V may rise past its level", {"problem/perturbations/d": ["-0.4", "0.4"]}),
        (NO_LEVEL, {"problem/perturbations/d": ["-0.252", "0.252"]}),
        ("'clear of rim' is not proved", {f"{INVARIANT}/level": "3"}),
        ("rate is out of range", {f"{INVARIANT}/v/rate": "-1"}),
        ("settle where that is required", {"problem/require/settles": ["-0.26 < x < 0.3"]}),
        ("must answer each requirement", {"requirements": {}}),
    ],
    "cases": [
        ("leave out values", {"certificate/cases/1": None}),
        ("leave out values", {"certificate/cases/0/ranges/k/1": times("0.99")}),
        ("leave out values", {"problem/uncertain_parameters/k/0": "-0.1"}),
        (
            "may narrow only uncertain",
            {"problem": restated("uncertain_parameters", "perturbations")},
        ),
    ],
    "contraction": [
        (
            "may move the equilibrium",
            {"problem": restated("uncertain_parameters", "perturbations")},
        ),
        ("not proved to contract", {f"{INVARIANT}/contraction/rate": "2"}),
        ("not proved to contract", {f"{INVARIANT}/contraction/box/0/1": "1"}),
        ("may settle outside it", {f"{INVARIANT}/contraction/box/0/1": "1/20"}),
        ("it lacks a point", {f"{INVARIANT}/contraction/points/255": None}),
        ("may settle outside its box", {"settles/x/1": 0.1}),
        ("does not show that it converges", {f"{INVARIANT}/contraction": None}),
    ],
    "map": [
        ("slopes must be constants", {f"{PIECE}/slopes": {"x": {"1": "1"}}}),
        ("is not proved", {"problem": restated("next", "dynamics")}),
        ("can jump over a wall", {f"{PIECE}/exits_only": False}),
        ("can jump over a wall", {f"{PIECE}/whole_walls": ["rim"]}),
        # The same at both ends of the range, and unstable between them.
        ("is not proved", {"problem/next/x": lambda f: f + " + (1 - d^2)*x"}),
        (NO_LEVEL, {f"{PIECE}/level": "1.1"}),
    ],
    "network": [
        ("its box is empty", {f"{ROUND}/box/x": ["1", "-1"]}),
        ("the group of", {f"{ROUND}/box/x": ["-2", "2"]}),
        ("the group of", {"problem/dynamics/x": replaced("y/5", "y/3")}),
        ("the group of", {"problem/dynamics/x": lambda f: f + " + y^3/4"}),
        ("y has no guarantee", {f"{ROUND}/box/y": None}),
        ("do not hold each state once", {f"{NETWORK}/groups/1": None, f"{ROUND}/chosen": [0]}),
        ("a constraint across groups may break", {"problem/constraints": ["x + y < 1.5"]}),
        ("nothing shows that its groups converge", {f"{NETWORK}/closure": None}),
        (
            "its closure: its quadratic function is not",
            {f"{NETWORK}/closure/multipliers/0": "1/1000000"},
        ),
        (
            "round 2: trajectories may settle outside",
            {
                f"{NETWORK}/rounds": lambda rounds: [
                    rounds[0],
                    rounds[0] | {"box": {"x": ["-1/9", "1/9"], "y": ["-1/9", "1/9"]}},
                ]
            },
        ),
    ],
    "ellipsoid": [
        ("not proved to fall", {f"{ELLIPSOID}/metric": scaled_rows("0.9")}),
        ("not proved to fall", {"problem/dynamics/x1": replaced("/10", "*3")}),
        ("not proved to keep 'x3 < 0.5'", {"problem/constraints": ["x3 < 0.5"]}),
        ("is not proved smooth", {"problem/dynamics/x1": lambda f: f + " + 0*log(0.5 - x1)"}),
        ("a positive multiplier", {f"{ELLIPSOID}/multipliers/0": "-1"}),
        ("metric is singular", {f"{ELLIPSOID}/metric/0": {}}),
        ("is not proved to hold the state", {"problem/constraints": ["x3 >= 0"]}),
        ("it holds no region", {ELLIPSOID: None}),
    ],
    "starts": [
        ("its box: it is not proved", {"box": {"x": [-0.72, 0.72], "y": [-0.72, 0.72]}}),
        ("its required starts", {"problem/require/starts": ["x^2 + 4*y^2 <= 1.1"]}),
        (
            "its required starts",
            {
                "problem/require/starts": ["-1.1 <= x <= 1.1", "0 <= y <= 0.1"],
                "certificate/starts/box/0": ["-11/10", "11/10"],
            },
        ),
        (
            "its required starts",
            {"problem/require/starts": ["(x^2 + 4*y^2 - 0.8)*(x^2 + y^2 - 100) >= 0"]},
        ),
    ],
    "refuted": [("its required starts: it has no proof", {"requirements/starts": "proved"})],
}


@pytest.mark.parametrize(
    ("name", "words", "changes"),
    [(name, *each) for name, claims in FALSE_CLAIMS.items() for each in claims],
)
def test_false_claims_are_rejected_by_their_rule(name, words, changes):
    data = stored(name) | {"box": None}
    if name == "network":
        del data["certificate"]["ellipsoid"]
    check(data)
    for path, change in changes.items():
        data = (
            data | {path: None}
            if change is None and "/" not in path
            else edited(data, path, change)
        )
    with pytest.raises(NotProvedError, match=words):
        check(data)


def test_a_flows_certificate_is_no_maps():
    with pytest.raises(NotProvedError):
        check(edited(stored("starts"), "problem", restated("dynamics", "next")))


@pytest.mark.parametrize(("key", "own"), [("dynamics", "-"), ("next", "0*")])
def test_a_loop_of_stable_groups_closes_only_below_a_gain_of_one(key, own):
    def close(gain):
        formulas = {a: f"{own}{a} + {gain}*tanh({b})" for a, b in ("xy", "yx")}
        analysis = examine(roa_cli.load_problem({key: formulas}))
        origin, one, zero = Origin(analysis.system, analysis.equilibrium), fmpq(1), fmpq(0)
        spans = Spans(origin, dict.fromkeys(range(2), (-one, one)))
        check_falling(Sectors(origin), spans, Quadratic(((one, zero), (zero, one)), (one, one)))

    close(0.98)
    with pytest.raises(NotProvedError, match="not proved to fall"):
        close(1.01)


@pytest.mark.parametrize(
    ("starts", "bounded"),
    [
        (["x^2 + y^2 <= 0.9"], True),
        (["x^2 + y^2 <= 1.1"], False),
        (["(x^2 + y^2 - 0.9)*(x^2 + y^2 - 100) >= 0"], False),  # which holds again far away
        (["-1 <= x <= 1"], False),
    ],
)
def test_starts_lie_in_their_box_only_if_none_is_outside(starts, bounded):
    problem = roa_cli.load_problem(
        {"dynamics": {"x": "-x", "y": "-y"}, "require": {"starts": starts}}
    )
    box = [(fmpq(-1), fmpq(1))] * 2
    splits = halvings(lambda choose: is_bounded_by(problem.required["starts"], box, choose), 5)
    assert (splits is not None) == bounded


@given(
    st.dictionaries(
        st.tuples(*[st.integers(0, 3)] * 2), st.integers(-9, 9), min_size=1, max_size=6
    ),
    st.lists(st.tuples(st.integers(0, 1), st.booleans()), max_size=4),
)
def test_a_sign_that_is_proved_on_a_halved_box_holds_on_it(coefficients, splits):
    p, box = ring(2).from_dict(coefficients), {0: (fmpq(-1), fmpq(2)), 1: (fmpq(1, 3), fmpq(1))}
    form = on_box(p, box)
    for variable, upper in splits:
        if variable in form.variables:
            low, high = box[variable]
            box[variable] = ((low + high) / 2, high) if upper else (low, (low + high) / 2)
            form = form.halved(variable, upper)
    sides = [[low + (high - low) * k / 6 for k in range(7)] for low, high in box.values()]
    assert form.ends[0] <= 0 or min(p(x, y) for x in sides[0] for y in sides[1]) > 0


@pytest.mark.parametrize(
    "formula",
    [
        "x*y^2 - sin(x - y)*y",
        "tanh(x + y^2)*exp(y) - sat(3*x, -1/2, 1)",
        "(1 + d)*x^3/(2 + y) + cos(x)*y",
    ],
)
def test_the_gains_hold_the_true_field(formula):
    data = {"dynamics": {"x": formula, "y": "-y"}, "perturbations": {"d": [-1, 1]}}
    analysis = examine(roa_cli.load_problem(data))
    origin, random = Origin(analysis.system, analysis.equilibrium), np.random.default_rng(0)
    sectors, points = Sectors(origin), random.uniform(-1, 1, (2, 2000))
    low = high = sum(float(a) * points[j] for (i, j), a in sectors.linear.items() if i == 0)
    spans = Spans(origin, dict.fromkeys(range(2), (fmpq(-1), fmpq(1))))
    for b, c, *ends, _ in sectors.gains(spans):
        read = float(dict(b).get(0, 0)) * sum(float(a) * points[j] for j, a in c)
        both = np.outer(list(map(float, ends)), read)
        low, high = low + both.min(axis=0), high + both.max(axis=0)
    true = analysis.flow.velocity(points, random.uniform(-1, 1, (len(analysis.extremes), 2000)))[0]
    assert (low - 1e-12 <= true).all() and (true <= high + 1e-12).all()


@pytest.mark.parametrize(
    ("spring", "static"),
    [
        ("sin(x)", True),
        ("x + sqrt(2)*x^3", True),
        ("tanh(x + sin(x))*cos(x)", True),
        ("sin(x + 2*y + pi/4) - sin(pi/4)", True),
        ("(2 + d)*sin(x)", False),
        ("sin(x + d) - sin(d)", False),
        ("sin(x)*exp(d)", False),
        ("x*cos(y)", False),
        ("sin(x + y^2)", False),
        ("sin(x + y)*cos(x)", False),
    ],
)
def test_a_gain_is_static_only_if_it_reads_one_signal(spring, static):
    data = {"dynamics": {"x": "y", "y": f"-y - ({spring})"}, "perturbations": {"d": [-1, 1]}}
    analysis = examine(roa_cli.load_problem(data))
    origin = Origin(analysis.system, analysis.equilibrium)
    spans = Spans(origin, dict.fromkeys(range(2), (fmpq(-1), fmpq(1))))
    assert all(each.is_static for each in Sectors(origin).gains(spans)) == static


def test_a_map_may_land_on_an_edge_so_it_cannot_be_strict():
    assert examine(
        roa_cli.load_problem({"next": {"x": "x^2"}, "constraints": "x >= 0"})
    ).system.boundaries
    with pytest.raises(roa_cli.InputError, match="write it with <="):
        examine(roa_cli.load_problem({"next": {"x": "x^2"}, "constraints": "x > 0"}))
