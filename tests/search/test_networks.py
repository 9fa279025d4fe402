import json

import numpy as np
import psutil
import pytest
from dask_cluster import cluster
from truth import DATA, box_points, signals, survives

import roa_cli
from roa_cli.analysis.analysis import examine
from roa_cli.analysis.groups import partition
from roa_cli.api.jobs.group_runner import GroupRunner
from roa_cli.api.result import verified
from roa_cli.frontends.examples import shipped_problems
from roa_cli.reports import summary
from roa_cli.reports.scene import default_planes
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search.composition import composing
from roa_cli.search.composition.gains import Gains
from roa_cli.search.composition.large_ellipsoid import EllipsoidSearch


def ring(count, own, coupling):
    return {
        f"x{i}": f"{own} + {coupling}".replace("X", f"x{i}").replace("N", f"x{(i + 1) % count}")
        for i in range(count)
    }


def quick(**data):
    return verified(roa_cli.solve(data, effort="quick").text(), "result")


@pytest.mark.parametrize(
    ("name", "size"), [("oscillators-20", 2), ("machines-20", 2), ("diffusion-100", 1)]
)
def test_groups_follow_the_structure(name, size):
    analysis = examine(roa_cli.load_problem(shipped_problems()[name]))
    assert partition(analysis).groups == tuple(
        tuple(range(i, i + size)) for i in range(0, analysis.states, size)
    )


def test_a_ring_of_bistable_cells(monkeypatch):
    """Its diagonal is attracted up to sqrt(0.8), and by comparison so is the cube below that."""
    counts, solve = [], GroupRunner.__call__
    monkeypatch.setattr(
        GroupRunner, "__call__", lambda s, p, e: counts.append(len(p)) or solve(s, p, e)
    )
    result = quick(dynamics=ring(16, "X^3 - X", "N/5"))
    assert counts == [1] and result.claim == "converges"
    assert result.contains(np.outer([0.83, -0.83, 0.8945], np.ones(16))).tolist() == [
        True,
        True,
        False,
    ]
    assert 1.66**16 < result.volume < 2.2**16 and result.box["x7"][1] > 0.82
    report = result.volume_error(samples=4096)
    assert report["violations"] == 0 and 0.8 < report["radius_share"] <= 1
    assert len(default_planes(result)) <= 4 and "x15" not in summary.as_text(result)


def test_a_guarantee_is_no_wider_than_its_cell_can_use():
    """The cube |x| < 1 is attracted. Each cell alone would bear 1.22, which pushes harder."""
    result = quick(dynamics=ring(16, "X^3 - X", "(N - X)/2"))
    assert 0.96 < result.box["x7"][1] <= 1


def test_a_shape_that_fails_at_every_size_is_given_up(monkeypatch):
    monkeypatch.setattr(Gains, "falling", lambda self, metric, reshape: (None, metric))
    search = EllipsoidSearch(
        examine(roa_cli.load_problem({"dynamics": ring(5, "X^3 - X", "N/5")})), RunMonitor()
    )
    search.run()
    assert search.claim is None


def test_groups_keep_saturation_perturbations_and_constraints():
    result = quick(
        dynamics={"x": "x - sat(3*x, -1, 1) + sin(y)/10 + d", "y": "-y + x*y/2 + tanh(x)/5"},
        perturbations={"d": [-0.05, 0.05]},
        constraints=["y^2 < 4", "x + y < 2"],
        method={"groups": [["x"], ["y"]]},
    )
    points = box_points([-1.2, -2.2], [1.2, 2.2], 1000)
    inside = points[result.contains(points)]
    assert result.certificate.network and result.claim == "settles" and len(inside) > 300
    assert 0.025 < result.settles["x"][1] < 0.035
    for signal in signals(-0.05, 0.05):
        assert survives(
            lambda x, y, d: (
                x - (3 * x).clip(-1, 1) + np.sin(y) / 10 + d,
                -y + x * y / 2 + np.tanh(x) / 5,
            ),
            lambda x, y: (y * y < 4) & (x + y < 2),
            inside,
            signal,
            20,
            0.02,
            within=0.04,
        ).all()


def test_a_network_of_maps():
    result = quick(next=ring(14, "X/2 + X^3", "N/10"))
    assert result.contains(np.outer([0.55, 0.4**0.5 + 1e-9], np.ones(14))).tolist() == [True, False]


def test_dense_coupling_gets_nearly_its_exact_ellipsoid():
    weights = np.arange(1, 15)
    s = " + ".join(f"{k}*x{k}^2" for k in weights)
    result = quick(definitions={"s": s}, dynamics={f"x{k}": f"x{k}*(s - 1)" for k in weights})
    rays = np.random.default_rng(0).standard_normal((500, 14))
    boundary = rays / np.sqrt(rays**2 @ weights)[:, None]
    assert result.contains(0.9 * boundary).all() and not result.contains(1.000001 * boundary).any()


def test_lightly_damped_masses_get_most_of_their_swing():
    """Seven pendulums, joined by springs that are stiffer than gravity."""
    dynamics = {f"t{i}": f"w{i}" for i in range(7)} | {
        f"w{i}": f"-w{i}/20 - sin(t{i}) + 3*(t{(i + 1) % 7} + t{(i - 1) % 7} - 2*t{i})"
        for i in range(7)
    }
    result = quick(dynamics=dynamics)
    assert result.certificate.ellipsoid.energy
    assert result.contains([[0.6] * 7 + [0] * 7, [np.pi] * 7 + [0] * 7]).tolist() == [True, False]


def test_rounds_are_repeated_while_the_groups_settle_closer(monkeypatch):
    monkeypatch.setattr(composing, "_MOST_SETTLING_ROUNDS", 3)
    result = roa_cli.solve(DATA / "faults" / "loose-settling.yaml", effort="quick")
    widths = [each.box[1][1] - each.box[1][0] for each in result.certificate.network.rounds]
    assert len(widths) == 3 and widths[2] < widths[1]
    assert result.settles["y"][1] - result.settles["y"][0] < float(widths[2])


def test_coupling_that_is_too_strong_is_named():
    result = quick(dynamics=ring(15, "-X + X^3/10", "(-1.01*N)"))
    assert result.certificate.ellipsoid and not result.certificate.network
    assert "too strong to compose" in " ".join(summary.notes(result))


def test_groups_give_the_same_proof_wherever_they_run(roa, tmp_path):
    problem = {
        "dynamics": {"x": "x^3 - x + y/9", "y": "y^3 - 2*y + x/4"},
        "method": {"groups": [["x"], ["y"]]},
    }
    (tmp_path / "p.yaml").write_text(json.dumps(problem))
    roa("solve", "p.yaml", "--effort", "quick", "-o", "local.json")
    with cluster(tmp_path / "dask", 1) as (address, workers):
        roa("solve", "p.yaml", "--effort", "quick", "-o", "out", "--scheduler", address)
        assert psutil.Process(workers[0].pid).children()  # so it ran a group
    here, there = (
        json.loads((tmp_path / p).read_text()) for p in ("local.json", "out/p.result.json")
    )
    assert here["certificate"] == there["certificate"] and "network" in here["certificate"]
