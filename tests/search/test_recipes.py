"""The recipes of docs/architecture.md for a rule and a proposer, followed as they are written.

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
from roa_cli.search.schedule import Quote
from roa_cli.trusted.arithmetic.inequality import ball
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.format import fields
from roa_cli.trusted.parts import part_of
from roa_cli.trusted.rules import pieces as rules

PROBLEM = {"dynamics": {"x": "-x + x^3"}}


@dataclass(frozen=True)
class Segment:
    rule: ClassVar[str] = "segment"
    frame: Frame
    leads_to: tuple[int, ...] = ()


class SegmentRule:
    @staticmethod
    def decode(node, states, version):
        return Segment(fields.frame(node["frame"], 1))

    @staticmethod
    def encode(record, states):
        return {}

    @staticmethod
    def size(record):
        return 0, 0

    @staticmethod
    def part(system, anchor, record):
        return part_of(system, anchor.point, record.frame, (ball(1),))

    @staticmethod
    def check(record, given):
        reach = abs(record.frame.centre[0]) + abs(record.frame.axes[0][0])
        require(reach < 1, "it reaches another equilibrium")


class Segments:
    """Its first offer is false, and the checker must refuse it."""

    name = "segment"

    def __init__(self, holdings, effort):
        self._holdings, self._radii = holdings, [fmpq(11, 10), fmpq(9999, 10000)]

    def quote(self, seconds):
        return Quote(0.01, 1.0) if self._radii else None

    def step(self, budget):
        if piece := self._holdings.check(Segment(Frame((fmpq(0),), ((self._radii.pop(0),),)))):
            self._holdings.keep(piece, {"proposer": self.name})


@pytest.fixture
def result(monkeypatch):
    monkeypatch.setitem(sys.modules, "segment_rule", SegmentRule)
    monkeypatch.setitem(rules.MODULES, "segment", "segment_rule")
    monkeypatch.setattr(growth, "Pavings", Segments)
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
