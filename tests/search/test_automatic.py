"""Problems with no method, against regions that are known exactly."""

import numpy as np
import pytest
from truth import DATA, box_points, signals, survives

import roa_cli
from roa_cli.api.result import verified
from roa_cli.frontends.examples import shipped_problems
from roa_cli.search.sos.zubov.prover import Prover


def quick(dynamics, constraints=None, **rest):
    result = roa_cli.solve(
        {"dynamics": dynamics, "constraints": constraints, **rest}, effort="quick"
    )
    assert verified(result.text(), "result").status == "certified"
    return result


def assert_fills(result, exact, low, high, share):
    points = box_points(low, high, 40_000)
    truth, inside = exact(*points.T), result.contains(points)
    assert not (inside & ~truth).any()
    assert inside.sum() >= share * truth.sum()


@pytest.mark.parametrize(
    ("name", "exact", "reach", "share"),
    [
        ("shifted-cubic", lambda x: abs(x - 2) < 1, [4], 0.98),
        ("uncertain-gain", lambda x: x**2 < 2 / 3, [2], 0.98),
        (
            "box-and-disc",
            lambda x, y: (abs(x) < 1) & (abs(y) < 1) & (x**2 + y**2 < 1.44),
            [1.3] * 2,
            0.95,
        ),
        ("competing-species", lambda n, e: (abs(n - 1) < 1) & (abs(e - 1) < 1), [2.2] * 2, 0.95),
        ("disc-perturbation", lambda x, y: x**2 + y**2 < 0.8, [1.2] * 2, 0.95),
        ("hahn", lambda x, y: (x * y < 1) & (abs(x) < 3) & (abs(y) < 3), [3.3] * 2, 0.9),
        ("flat-cubic", lambda x, y: x**2 + y**2 < 4, [2.2] * 2, 0.93),
        ("saturating", lambda x, y: (abs(x) < 1) & (abs(y) < 1), [2, 1.2], 0.93),
        ("star", lambda x, y: 100 * x**4 - 384 * x**2 * y**2 + 400 * y**4 < 1, [0.7, 0.5], 0.3),
    ],
)
def test_shipped_problems_with_exact_regions(solved, name, exact, reach, share):
    assert verified(solved(name).text(), name).status == "certified"
    assert_fills(solved(name), exact, -np.array(reach), reach, share)


def test_swing_under_switching_damping(solved):
    points = box_points([-2, -4], [3, 4])
    inside = points[solved("swing").contains(points)]
    assert len(inside) / len(points) * 40 > 0.8 * 11.7
    for signal in signals(0.2, 0.3):
        assert survives(
            lambda a, w, d: (w, 0.5 - np.sin(a) - d * w),
            lambda a, w: (abs(a - 0.5) < 2.5) & (abs(w) < 4),
            inside,
            signal,
            70,
            step=0.05,
            target=[np.pi / 6, 0],
        ).all()


@pytest.mark.parametrize(
    ("formula", "rest", "low", "high"),
    [
        ("2 - x^2", {"equilibrium": {"x": 1.41}, "constraints": "x < 4"}, -(2**0.5), 4),
        ("-x + x^3", {"constraints": ["x > -0.5", "x > -0.5", "x > -7"]}, -0.5, 1),
        ("-x*log(x)", {"equilibrium": {"x": 1}, "constraints": "x < 3"}, 0, 3),
        ("1 - sqrt(x)", {"equilibrium": {"x": 1}, "constraints": "0 < x < 3"}, 0, 3),
        ("-x/(1 - x)", {"constraints": "x > -2"}, -2, 1),
        ("-sin(x)", {"constraints": "-pi < x < 2*pi"}, -np.pi, np.pi),
        ("-x^5 + x^7", {}, -1, 1),
        ("-sin(x)^3", {"constraints": "-1 < x < 1"}, -1, 1),
        ("(x^3 - x)/m", {"perturbations": {"m": [1, 2]}}, -1, 1),
        ("x^3 - exp(d)*x", {"perturbations": {"d": [0, 1]}}, -1, 1),
        ("x^3 - (1 + d^2)*x", {"perturbations": {"d": [-1, 2]}}, -1, 1),  # the worst d is no corner
    ],
)
def test_intervals(formula, rest, low, high):
    result = quick({"x": formula}, **rest)
    assert_fills(result, lambda x: (low < x) & (x < high), [low - 1], [high + 1], 0.9)


@pytest.mark.parametrize(
    "dynamics",
    [
        {"x": "-x^3", "y": "-y + x^2"},
        {"x": "-x*y", "y": "-y + x^2"},
        {"x": "-y - x^3", "y": "x - y^3"},
        {"x": "y", "y": "-x - y^3"},
    ],
)
def test_equilibria_that_attract_slowly(dynamics):
    result = quick(dynamics, "x^2 + y^2 < 1")
    assert max(result.certificate.cases[0].core.proof.orders) > 1 and result.volume > 0.95 * np.pi


def test_units_shifts_and_order_hardly_move_the_share():
    def volume(scale=1.0, pace=1.0, shift=0.0, swap=False):
        x = f"((x - {shift})/{scale})"
        entries = [("x", f"-y*{scale}*{pace}"), ("y", f"({x} + ({x}^2 - 1)*y)*{pace}")]
        return quick(dict(entries[:: -1 if swap else 1]), equilibrium={"x": shift}).volume / scale

    changes = [
        {"scale": 1e6},
        {"scale": 1e-6},
        {"pace": 1e6},
        {"pace": 1e-6},
        {"shift": 1e6},
        {"swap": True},
    ]
    shares = [volume(**change) / 13.722 for change in [{}, *changes]]
    assert min(shares) > 0.95 and max(shares) - min(shares) < 0.02


@pytest.mark.parametrize("limits", ["-4 < y < 4", "-1e3 < x < 1e3", "x^2 + y^2 < 1e12"])
def test_limits_that_never_bind_cost_little(limits):
    assert quick({"x": "-y", "y": "x + (x^2 - 1)*y"}, limits).volume > 0.96 * 13.722


def test_the_window_follows_a_region_that_is_far_larger_than_its_core():
    """The input can hold the plant only while |x| < 50, whatever the controller's state is."""
    result = roa_cli.solve(DATA / "faults" / "small-window.yaml", effort="quick")
    assert result.volume > 7900 and list(result.settings["window"]) == ["c"]
    assert result.contains([[40, 0], [50.01, -25]]).tolist() == [True, False]


def test_switching_between_stable_systems_gets_no_region():
    with pytest.raises(roa_cli.NotProvedError, match="switching"):
        quick(
            {"x": "y", "y": "-(1 + d)*x - 0.1*y"}, "x^2 + y^2 < 1", perturbations={"d": [-0.5, 0.5]}
        )


def test_switching_with_no_common_quadratic_function():
    result = quick({"x": "y", "y": "-(2 + k)*x - y"}, "x^2 + y^2 < 1", perturbations={"k": [0, 5]})
    assert result.certificate.cases[0].core.proof.orders == (2, 2) and result.volume > 1


@pytest.mark.parametrize("formula", ["-x^2", "0", "x^3"])
def test_a_flat_equilibrium_that_does_not_attract_gets_no_region(formula):
    with pytest.raises(roa_cli.NotProvedError, match="assume_core"):
        quick({"x": formula}, "x^2 < 1")


def test_an_unbounded_region_is_cut_to_a_window_that_is_reported():
    result = quick({"x": "-x - x^3"})
    low, high = result.settings["window"]["x"]
    assert result.volume == pytest.approx(high - low, rel=0.02)


def test_given_settings_are_respected():
    result = quick({"x": "-x + x^3"}, method={"degree": 7, "delta": "1/4", "alpha": "1/9"})
    assert {(p.u.total_degree() <= 7, str(p.delta)) for p in result.certificate.pieces} == {
        (True, "1/4")
    }
    assert (result.settings["degree"], str(result.certificate.cases[0].core.alpha)) == (7, "1/9")


def test_the_same_input_gives_the_same_region(solved):
    again = roa_cli.solve(shipped_problems()["hahn"], effort="quick")
    assert again.certificate == solved("hahn").certificate


def test_a_numerical_breakdown_keeps_what_is_proved(monkeypatch):
    def overflowing(*arguments):
        raise OverflowError("too large")

    monkeypatch.delenv("ROA_DEBUG", raising=False)
    monkeypatch.setattr(Prover, "prove", overflowing)
    result = verified(roa_cli.solve(shipped_problems()["reversed-van-der-pol"]).text(), "result")
    assert "OverflowError: too large" in result.settings["stopped"] and result.volume > 5


@pytest.mark.parametrize("pieces", [0, 1])
def test_an_interruption_keeps_what_is_proved(monkeypatch, pieces):
    prove, calls = Prover.prove, []

    def interrupted(*arguments):
        if len(calls) == pieces:
            raise KeyboardInterrupt
        calls.append(arguments)
        return prove(*arguments)

    monkeypatch.setattr(Prover, "prove", interrupted)
    result = verified(roa_cli.solve(shipped_problems()["reversed-van-der-pol"]).text(), "result")
    assert (result.settings["stopped"], result.piece_count) == ("interrupted", pieces)
    assert result.volume > (12 if pieces else 5)
