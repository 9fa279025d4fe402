"""Saturation, kinks, curved constraints, disturbances, unknown constants and maps."""

import json

import numpy as np
import pytest
from truth import box_points, signals, survives

import roa_cli
from roa_cli.api.result import verified
from roa_cli.frontends.examples import shipped_problems
from roa_cli.trusted.claim import claim_in_words
from roa_cli.trusted.rules.pieces import paving


def quick(**data):
    return verified(roa_cli.solve(data, effort="quick").text(), "result")


def assert_interval(result, low, high, share=0.93):
    x = np.linspace(low - 1, high + 1, 20_001)
    inside, truth = result.contains(x), (low < x) & (x < high)
    assert not (inside & ~truth).any() and inside.sum() >= share * truth.sum()


@pytest.mark.parametrize(
    ("formula", "rest", "low", "high"),
    [
        ("x - sat(2*x, -1, 1/2)", {}, -1, 1 / 2),
        ("-x + x*abs(x)", {}, -1, 1),
        ("-2*x + max(x, 0)^2 + min(x, 0)", {"constraints": "x > -2"}, -2, 2),
        ("sin(x) - x", {"constraints": "-2 < x < 2"}, -2, 2),
        ("-x*abs(x) - x", {"constraints": "-1 < tan(x) < 1"}, -np.pi / 4, np.pi / 4),
        ("-asin(x)", {"constraints": "-0.9 < x < 0.9"}, -0.9, 0.9),
        ("-x", {"definitions": {"u": "2*sinh(x)"}, "constraints": "abs(u) < 2"}, -0.88138, 0.88138),
    ],
)
def test_exact_intervals(formula, rest, low, high):
    assert_interval(quick(dynamics={"x": formula}, **rest), low, high)


def test_spellings_get_nearly_one_region():
    limits = ["-3 < x < 3", "-3 < v < 3"]
    volumes = [
        quick(**spelling, constraints=limits).volume
        for spelling in (
            {"dynamics": {"x": "v", "v": "(sin(x) + max(-1/2, min(1/2, -3*x - 2*v)))/2"}},
            {
                "definitions": {"u": "sat(-[3, 2] @ [x, v], -1/2, 1/2)"},
                "dynamics": ["x' = v", "2*v' = sin(x) + u"],
            },
        )
    ]
    assert volumes[0] == pytest.approx(volumes[1], rel=0.05) and min(volumes) > 1.9


def test_a_torque_limited_pendulum_against_a_separate_integrator(solved):
    def field(theta, omega, d):
        weight, u = 0.676 * 9.81 * 0.45, -6.131496 * (theta - np.pi) - 1.53972 * omega
        return omega, (u.clip(-weight / 2, weight / 2) - 0.1 * omega - weight * np.sin(theta)) / (
            0.676 * 0.45**2
        )

    points = box_points([0, -10], [2 * np.pi, 10])
    inside = points[solved("torque-limited-pendulum").contains(points)]
    assert len(inside) / len(points) * 40 * np.pi > 0.6 * 29.45
    assert survives(
        field,
        lambda a, w: (abs(a - np.pi) < np.pi) & (abs(w) < 10),
        inside,
        signals(0, 0)[0],
        8,
        target=[np.pi, 0],
    ).all()


def test_a_disturbance_gets_the_exact_region_and_box(solved):
    result = solved("pushed-cubic")
    assert_interval(result, -0.837566, 0.837566, 0.97)
    low, high = result.settles["x"]
    assert (
        result.claim == "settles"
        and 0.269594 < min(-low, high) <= max(-low, high) < 1.02 * 0.269594
    )
    assert "not convergence" in claim_in_words(result.statement)
    report = result.volume_error(samples=2048)
    assert report["violations"] == 0
    assert report["settles"]["simulated"]["x"] == pytest.approx([-0.269594, 0.269594], abs=1e-3)


def test_a_disturbance_with_saturation():
    result = quick(dynamics={"x": "x - sat(3*x, -1, 1) + d"}, perturbations={"d": [-0.2, 0.2]})
    assert_interval(result, -0.8, 0.8)
    assert (
        result.settles["x"] == pytest.approx([-0.1, 0.1], rel=0.05)
        and result.settles["x"][1] >= 0.1
    )


def test_a_sampled_relay_is_paved_from_its_sliding_line_outwards():
    result = quick(
        next={"p": "p + v/10", "v": "v - tanh(10*(p + v))/10"},
        constraints=["-6 < p < 6", "-6 < v < 6"],
    )
    p, v = starts = np.random.default_rng(0).uniform(-6, 6, (2, 4000))
    kept = np.ones(len(p), bool)
    for _ in range(2000):
        p, v = p + v / 10, v - np.tanh(10 * (p + v)) / 10
        kept &= (abs(p) < 6) & (abs(v) < 6)
    attracted, proved = kept & (np.hypot(p, v) < 1e-6), result.contains(starts.T)
    assert attracted[proved].all() and proved.sum() > 0.9 * attracted.sum()


def test_every_box_that_the_search_proved_passes_the_checker_without_being_halved(monkeypatch):
    """One that fails loses the whole paving. In four states, many arrive beside unproved boxes."""
    monkeypatch.setenv("ROA_WITHOUT", "leap,sublevel")
    monkeypatch.setattr(paving, "_MOST_HALVINGS", 0)
    result = roa_cli.solve(shipped_problems()["reactions-stepped"], effort="quick")
    assert [piece.rule for piece in result.certificate.pieces] == ["paving"]
    assert 320 < result.volume < 680  # a separate simulation gives 640, to within 5 %


def test_a_bound_of_low_degree_finds_its_best_rate():
    """The map y/2 + d settles in exactly |y| <= 2 max |d|."""
    result = quick(
        next={"y": "y/2 - 0.45*x + d"},
        perturbations={"d": [-0.01, 0.01], "x": [-0.2, 0.2]},
        constraints="-1 < y < 1",
    )
    low, high = result.settles["y"]
    assert 0.2 <= min(-low, high) <= max(-low, high) < 0.203


def test_too_strong_a_disturbance_gets_the_share_that_can_be_borne():
    """x^3 - x + d has three roots only for |d| < 0.3849."""
    with pytest.raises(
        roa_cli.NotProvedError, match=r"by gust .* too strong.* with 3[0-8]% of the range"
    ):
        quick(dynamics={"x": "-x + x^3 + gust"}, perturbations={"gust": [-1, 1]})


def test_a_constant_is_proved_where_switching_resonates():
    data = {"dynamics": {"x": "v", "v": "-k*x - v/5"}, "constraints": "x^2 + v^2 < 1"}
    with pytest.raises(roa_cli.NotProvedError, match="uncertain_parameters"):
        quick(**data, perturbations={"k": [0.6, 1.4]})
    result = quick(**data, uncertain_parameters={"k": [0.6, 1.4]})
    points = box_points([-1, -1], [1, 1], 1000)
    inside = points[result.contains(points)]
    assert result.claim == "converges" and len(inside) > 550
    for k in np.linspace(0.6, 1.4, 5):
        assert survives(
            lambda x, v, d: (v, -d * x - v / 5),
            lambda x, v: x * x + v * v < 1,
            inside,
            signals(k, k)[0],
            50,
            0.05,
        ).all()


def test_each_constant_has_its_own_equilibrium():
    result = quick(
        dynamics={"x": "p - x^2"},
        uncertain_parameters={"p": [1, 1.44]},
        equilibrium={"x": 1.1},
        constraints="x < 3",
    )
    assert_interval(result, -1, 3, 0.9)
    low, high = result.settles["x"]
    assert result.claim == "converges" and 0.99 < low <= 1 and 1.2 <= high < 1.21


@pytest.mark.parametrize(
    ("formula", "rest", "low", "high"),
    [
        ("x^2", {}, -1, 1),  # a zero Jacobian, and no inverse
        ("x/2 + x^2", {}, -1, 1 / 2),
        ("x + 1e-4*(x^3 - x)", {}, -1, 1),
        ("2*x - sat(3*x/2, -1, 1)", {}, -1, 1),
        ("x*(x^2 + 1)/(x^2/2 + 2)", {}, -(2**0.5), 2**0.5),
        (
            "(1/2 - d^2/4)*x + x^3",
            {"perturbations": {"d": [-1, 1]}},
            -(0.5**0.5),
            0.5**0.5,
        ),  # worst at d = 0
    ],
)
def test_maps_with_exact_intervals(formula, rest, low, high):
    assert_interval(quick(next={"x": formula}, **rest), low, high, 0.9)


def test_a_map_jumps_over_an_obstacle_and_into_it():
    """Halving misses the obstacle [0.9, 1.1] unless it starts in that, or in [1.8, 2.2]."""
    result = roa_cli.solve(
        {"next": {"x": "x/2"}, "constraints": ["(x - 1)^2 > 0.01", "-1 < x < 3"]}
    )
    x = np.linspace(-1.5, 3.5, 5001)
    truth = (abs(x - 1) > 0.1) & (abs(x - 2) > 0.2) & (abs(x - 1) < 2)
    assert not (result.contains(x) & ~truth).any()
    assert result.contains([0.5, 1.4, 2.7]).all()


def test_short_steps_tend_to_the_flow():
    def area(h):
        return quick(next={"x": f"x - {h}*y", "y": f"y + {h}*(x + (x^2 - 1)*y)"}).volume

    assert 0.9 * 13.72 < area(0.001) < 13.73


@pytest.mark.parametrize(
    ("data", "words"),
    [({"dynamics": {"x": "x/2"}}, "under 'next'"), ({"next": {"x": "-2*x"}}, "under 'dynamics'")],
)
def test_the_other_kind_of_time_is_suggested(data, words):
    with pytest.raises(roa_cli.NotProvedError, match=words):
        quick(**data)


def test_check_holds_a_map_against_the_unit_circle(roa):
    report = json.loads(roa("check", "-", "--json", stdin="next: {x: -1.5*x}").stdout)
    assert report["eigenvalues"] == [[-1.5, 0]] and "unit circle" in report["warnings"][0]
