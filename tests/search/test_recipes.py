"""The recipes of docs/architecture.md for a piece, a core and a proposer, followed as they are
written.

The rule is one for x' = -x + x^3 alone: every start of |x| < r is attracted if r < 1.
"""

import json
import sys
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from editing import check, edited
from exporting import answers
from flint import fmpq

import roa_cli
from roa_cli.errors import require
from roa_cli.search import region_search
from roa_cli.search.cores import choice
from roa_cli.search.schedule import Quote
from roa_cli.trusted.arithmetic.inequality import ball
from roa_cli.trusted.certificate import Claim, Core, Status, Verdict
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.format import fields
from roa_cli.trusted.parts import part_of
from roa_cli.trusted.rules import cores
from roa_cli.trusted.rules import pieces as rules

PROBLEM = {"dynamics": {"x": "-x + x^3"}}


@dataclass(frozen=True)
class Segment:
    rule: ClassVar[str] = "segment"
    frame: Frame
    leads_to: tuple[int, ...] = ()


class SegmentRule:
    SERVES_SAMPLED_LOOPS = FINDS_ITS_LEVEL = False

    @staticmethod
    def decode(node, states):
        return Segment(fields.frame(node["frame"], 1))

    @staticmethod
    def encode(record, states):
        return {}

    @staticmethod
    def size(record):
        return 0, 0

    @staticmethod
    def part(system, equilibrium, record):
        return part_of(system, equilibrium.point, record.frame, (ball(1),))

    @staticmethod
    def check(record, given):
        reach = abs(record.frame.centre[0]) + abs(record.frame.axes[0][0])
        require(reach < 1, "it reaches another equilibrium")


class Segments:
    """Its first offer is false, and the checker must refuse it."""

    name = "segment"

    def __init__(self, certified, effort):
        self._certified, self._radii = certified, [fmpq(11, 10), fmpq(9999, 10000)]

    def quote(self, seconds):
        return Quote(0.01, 1.0) if self._radii else None

    def step(self, budget):
        if piece := self._certified.check(Segment(Frame((fmpq(0),), ((self._radii.pop(0),),)))):
            self._certified.keep(piece, {"proposer": self.name})


@pytest.fixture
def result(monkeypatch):
    monkeypatch.setitem(sys.modules, "segment_rule", SegmentRule)
    monkeypatch.setitem(rules.MODULES, "segment", "segment_rule")
    monkeypatch.setattr(region_search, "Pavings", Segments)
    return roa_cli.solve(PROBLEM, effort="high")


def test_a_new_rule_and_proposer_need_nothing_else(result, tmp_path):
    assert [each["proposer"] for each in result.settings["pieces"]] == ["segment"]
    assert [each["gain"] > 0 for each in result.settings["steps"]] == [False, True]
    result.save(path := tmp_path / "segment.json")
    again, points = roa_cli.load_result(path), np.array([[-0.9998], [0.9998], [0.99995], [1.05]])
    assert again.contains(points).tolist() == [True, True, False, False]
    assert list(answers(again, points, "py", tmp_path)) == [True, True, False, False]
    assert again.box["x"][1] > 0.99 and again.plot().axes


def test_the_new_rule_rejects_a_false_claim(result):
    data = edited(json.loads(result.text()), "certificate/pieces/0/frame/axes/0/0", "11/10")
    with pytest.raises(roa_cli.NotProvedError, match="another equilibrium"):
        check(data)


@dataclass(frozen=True)
class SegmentCore:
    rule: ClassVar[str] = "segment"
    is_moving: ClassVar[bool] = False
    frame: Frame


class SegmentCoreRule:
    SERVES_SAMPLED_LOOPS = BISECTS = False
    size = staticmethod(SegmentRule.size)

    @staticmethod
    def decode(node, states):
        return SegmentCore(fields.frame(node["frame"], 1))

    @staticmethod
    def encode(proof, states):
        return {"frame": fields.written_frame(proof.frame)}

    @staticmethod
    def level_set(equilibrium, proof):
        return cores.LevelSet.ball_of(proof.frame)

    @staticmethod
    def check(proof, system, equilibrium, core):
        SegmentRule.check(proof, None)
        return Verdict(Status.CERTIFIED, Claim.CONVERGES, None)


def test_a_new_core_needs_nothing_else(monkeypatch):
    def in_order(searches):
        frame = Frame((fmpq(0),), ((fmpq(1, 2),),))
        q = searches._analysis.quadratic(frame.matrix)
        return [lambda: Core(q, fmpq(1, 2), SegmentCore(frame))]

    monkeypatch.setitem(sys.modules, "segment_core", SegmentCoreRule)
    monkeypatch.setitem(cores.MODULES, "segment", "segment_core")
    monkeypatch.setattr(choice._Searches, "in_order", in_order)
    data = json.loads(roa_cli.solve(PROBLEM, effort="quick").text())
    assert check(data).contains([0.9, 1.01]).tolist() == [True, False]
    with pytest.raises(roa_cli.NotProvedError, match="another equilibrium"):
        check(edited(data, "certificate/core/segment/frame/axes/0/0", "11/10"))
