"""Stages: their steps, and a region that they alone grow."""

import pytest
from truth import box_points, survives

import roa_cli
from roa_cli.api.result import verified
from roa_cli.search.sos.annular.plans import Plan


def test_stalled_stages_shorten_their_step_and_give_up_a_degree_that_gains_nothing():
    plan, tried = Plan(0.04).at((4, 6, 8)), []
    while plan.degrees:
        tried.append((plan.degrees[0], plan.step))
        plan = plan.after(0)
    assert [degree for degree, _ in tried] == [4, 4, 4, 6, 6, 6] and tried[-1][1] < 0.04
    assert Plan(0.04).at((6, 8)).after(0.1).after(0).after(0).after(0).degrees == (8,)


def test_an_eased_stage_that_proves_nothing_is_tried_without_easing():
    plan = Plan(0.04).at((4,)).after(0.01)
    assert (
        plan.warm_start > 0
        and plan.after(0).warm_start == 0
        and plan.after(0).after(0).warm_start > 0
    )


def test_a_slow_steady_gain_keeps_its_step():
    plan = Plan(0.04).at((4,))
    for _ in range(20):
        plan = plan.after(plan.step / 5)
    assert plan.degrees == (4,) and plan.step == pytest.approx(0.1)


def test_stages_grow_a_polynomial_flow_and_their_result_checks(monkeypatch):
    monkeypatch.setenv("ROA_WITHOUT", "leap,sublevel,paving,groups,ellipsoid")
    rates = {"x": "-x + 8*y - y*z", "y": "-2*y + 8*z + x*z", "z": "-3*z + x^2/4"}
    problem = {"dynamics": rates | {"a": "x - a", "b": "a - b"}}
    result = verified(roa_cli.solve(problem, effort="quick").text(), "result")

    def field(x, y, z, a, b, _):
        return -x + 8 * y - y * z, -2 * y + 8 * z + x * z, -3 * z + x**2 / 4, x - a, a - b

    points = box_points([-3, -1, -1, -1, -1], [3, 1, 1, 1, 1], 20_000)
    inside = points[result.contains(points)]
    assert "stage" in {piece.rule for piece in result.certificate.pieces} and len(inside) > 20
    assert survives(field, lambda *x: True, inside[:500], lambda t: 0, 20).all()
