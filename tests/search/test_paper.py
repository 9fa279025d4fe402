"""The five problems of Xue et al., against truths that share no code with the product."""

import numpy as np
import pytest
from truth import box_points, signals, survives

from roa_cli.api.result import verified


def seven(x1, x2, x3, x4, x5, x6, x7, d):
    chain = [-x1 + 0.5 * x2, -x2 + 0.4 * x3, -x3 + 0.5 * x4, -x4 + 0.7 * x5, -x5 + 0.5 * x6]
    return [*chain, -x6 + 0.8 * x7, -x7 + 10 * x1**2 + d * x2**2 - x3**2 - x4**2 + x5**2]


SYSTEMS = {
    "van-der-pol": (lambda x, y, d: (-2 * y, 0.8 * x + 10 * (x**2 - 0.21) * y), 1.21, (0, 0)),
    "chemical-oscillator": (
        lambda x, y, d: (0.5 - (x + 1) + (x + 1) ** 2 * (y / 2 + 0.5), 1 - (x + 1) ** 2 * (y + 1)),
        1,
        (0, 0),
    ),
    "perturbed-planar": (
        lambda x, y, d: (y - x, -x / 10 - 2 * y - x**2 + (d + 0.1) * x**3),
        1,
        (4.9, 5.1),
    ),
    "seven-state": (seven, 1, (-0.5, 0.5)),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_certified_states_are_attracted(solved, name):
    (field, limit, ends), result = SYSTEMS[name], solved(name)
    assert verified(result.text(), name).status == "certified"
    n = len(result.states)
    points = box_points([-1.1] * n, [1.1] * n, 1500 if n == 2 else 60_000)
    inside = points[result.contains(points)]
    assert len(inside) / len(points) * 2.2**n == pytest.approx(result.volume, rel=0.08)
    for signal in signals(*ends):
        assert survives(field, lambda *x: sum(v * v for v in x) < limit, inside, signal, 25).all()


@pytest.mark.parametrize("degree", [7, 8, 16, 24])
def test_cubic_has_no_false_island(solved, degree):
    x = np.linspace(-1.2, 1.2, 200_001)
    inside = x[solved("cubic", degree=degree).contains(x)]
    assert -0.5 < inside.min() < -0.38 and 0.38 < inside.max() < 0.4


def test_an_optimum_that_collapses_is_solved_again_pinned(solved):
    result = solved("chemical-oscillator", degree=4, delta=3)
    assert result.settings["pinned"] and float(result.u().subs({"x1": 0, "x2": 0})) < 0.501
    assert not solved("chemical-oscillator", degree=4).settings["pinned"]


def test_a_core_that_no_quadratic_level_set_holds_gets_a_higher_degree(solved):
    result = solved("van-der-pol", degree=8, alpha=0.1)
    assert (
        result.status == "certified" and result.certificate.cases[0].core.proof.v.total_degree() > 2
    )
