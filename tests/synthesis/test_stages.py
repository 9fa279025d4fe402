"""Stages: their steps, their easing, and the work that is put off or done on a spare core."""

import json
import os
import sys
import threading

import psutil
import pytest
from truth import box_points, survives

import roa_cli
from roa_cli import ahead, machine
from roa_cli.result import verified
from roa_cli.sos.shape import measure
from roa_cli.synthesis.enclosure import fitting
from roa_cli.synthesis.pieces import plans, prover, stages
from roa_cli.synthesis.pieces.plans import Plan
from roa_cli.synthesis.proposals import Proposals

NON_NORMAL = {"x": "-x + 8*y - y*z", "y": "-2*y + 8*z + x*z", "z": "-3*z + x^2/4"}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only there is a process copied")


def quick(**data):
    return verified(roa_cli.solve(data, effort="quick").text(), "result")


def only_stages(monkeypatch, seconds, degrees=(2,)):
    monkeypatch.setattr(Proposals, "run", lambda self, hint: self._stage(seconds, degrees))


def test_stages_take_their_delta_from_the_equilibrium(monkeypatch):
    """The middle of this region is saturated, and there the slope is 0."""
    rates = []
    monkeypatch.setattr(Proposals, "run", lambda self, hint: rates.append(self._stages._rate))
    quick(dynamics={"x": "-sat(50*x, -1, 1)"}, constraints="-1 < x < 9")
    assert rates == [pytest.approx(50)]


def test_eased_stages_grow_where_plain_ones_stall(monkeypatch):
    only_stages(monkeypatch, 10)
    eased = quick(dynamics=NON_NORMAL)
    monkeypatch.setattr(plans, "_EASE", 0)
    assert eased.volume > 1.5 * quick(dynamics=NON_NORMAL).volume

    def field(x, y, z, _):
        return -x + 8 * y - y * z, -2 * y + 8 * z + x * z, -3 * z + x**2 / 4

    points = box_points([-3, -1, -1], [3, 1, 1], 20_000)
    inside = points[eased.contains(points)]
    assert len(inside) > 100
    assert survives(field, lambda *x: True, inside, lambda t: 0, 20).all()


def test_a_stage_is_eased_in_the_cells_that_the_last_did_not_have(monkeypatch):
    counts, carried = [], stages.carried

    def counted(last, program, _):
        found = carried(last, program, 0.3)
        cells = [sum(not c.empty for c in each) for each in (last.evidence.cells, program.cells)]
        counts.append((*cells, len(found)))
        return found

    only_stages(monkeypatch, 10)
    monkeypatch.setattr(stages, "carried", counted)
    quick(dynamics=NON_NORMAL | {"x": "-x + 8*y - y*z - sat(x, -1.5, 1.5)/100"})
    assert any(before < now == eased for before, now, eased in counts)


def test_stalled_stages_shorten_their_step_and_give_up_a_degree_that_gains_nothing():
    plan, tried = Plan(0.04).at((4, 6, 8)), []
    while plan.degrees:
        tried.append((plan.degrees[0], plan.step))
        plan = plan.after(0)
    assert [degree for degree, _ in tried] == [4, 4, 4, 6, 6, 6] and tried[-1][1] < 0.04
    assert Plan(0.04).at((6, 8)).after(0.1).after(0).after(0).after(0).degrees == (8,)


def test_a_slow_steady_gain_keeps_its_step():
    plan = Plan(0.04).at((4,))
    for _ in range(20):
        plan = plan.after(plan.step / 5)
    assert plan.degrees == (4,) and plan.step == pytest.approx(0.1)


@on_linux
def test_a_spare_core_changes_nothing_in_the_result(monkeypatch):
    def certificate(spare):
        monkeypatch.setattr(stages, "has_spare_core", lambda: spare)
        return json.loads(quick(dynamics=NON_NORMAL).text())["certificate"]

    taken, result = [], ahead.Ahead.result
    monkeypatch.setattr(ahead.Ahead, "result", lambda *a: taken.append(result(*a)) or taken[-1])
    only_stages(monkeypatch, 10, (2, 4))
    children = psutil.Process().children()
    assert certificate(True) == certificate(False)
    assert any(done and done[0] for done in taken), "a piece came from the spare core"
    assert set(psutil.Process().children()) <= set(children)


@on_linux
@pytest.mark.parametrize("task", [lambda: 1 / 0, lambda: os._exit(1), lambda: lambda: "unsent"])
def test_work_that_fails_on_the_spare_core_gives_nothing(task):
    early = ahead.Ahead(task)
    assert early.result(lambda: None) is None
    early.close()


def test_no_core_is_spare_for_a_batchs_worker_or_beside_a_hosts_thread():
    with machine.thread_cap(1):
        assert not ahead.has_spare_core()
    done = threading.Event()
    threading.Thread(target=done.wait).start()
    assert not ahead.has_spare_core()
    done.set()


def test_a_sampled_remainder_that_is_false_is_found_again_and_proved(monkeypatch):
    data = {
        "dynamics": {"x": "-x + y*z", "y": "-2*y + sin(x)*sin(z)", "z": "-z + x^2"},
        "method": {"q": "x^2 + y^2 + z^2"},
    }
    hopes, attempt = [], stages.Stages._on_its_frame
    monkeypatch.setattr(
        stages.Stages,
        "_on_its_frame",
        lambda *given, hopeful: hopes.append(hopeful) or attempt(*given, hopeful),
    )
    monkeypatch.setitem(fitting._SPARE, 2, 0.5)
    only_stages(monkeypatch, 3)
    assert quick(**data).piece_count and False in hopes


def test_an_identity_has_a_high_degree_only_in_the_state_that_needs_it(monkeypatch):
    """It proves as much with fewer equations."""
    data = {
        "dynamics": {"p": "v", "v": "-p - 2*v + a/2", "a": "w", "w": "-2*a + a^5/20 - 2*w"},
        "constraints": ["-2 < p < 2", "-2 < v < 2", "-2.5 < a < 2.5", "-3 < w < 3"],
        "method": {"degree": 4, "delta": 0.05},
    }
    sizes, solve = [], prover.solve
    monkeypatch.setattr(prover, "solve", lambda p, *a: sizes.append(measure(p)) or solve(p, *a))
    slim, equations = quick(**data), sizes[0].identities[0][0]
    sizes.clear()
    monkeypatch.setattr("roa_cli.analysis.analysis.Analysis.leading", [])
    assert slim.volume > 0.97 * quick(**data).volume
    assert equations < 0.85 * sizes[0].identities[0][0]
