"""Answering requirements: by a proof, by a counterexample, or with how much is proved."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.algebra.polynomial import Array, to_float
from roa_cli.proof.certificate import Answer, Clearing, Deadline, Inclusion
from roa_cli.proof.dropped import starts_keep_to_the_branch
from roa_cli.proof.file import Statement
from roa_cli.proof.inclusion import holds_in_the_end
from roa_cli.search.sets.starts import Starts
from roa_cli.simulation.comparison import Comparison
from roa_cli.simulation.counterexamples import failing_start, straying_signal
from roa_cli.simulation.radii import proved_radii

_RETREATS = (0.995, 0.97, 0.85, 0.5)  # from the scale that sampled starts allow
_MOST_SUSPECTS = 256
_WIDENINGS = [fmpq(int(100 * 1.01**k), 100) for k in range(1, 700)]


@dataclass
class Answers:
    words: dict[str, Answer] = field(default_factory=dict)
    proof: Inclusion | None = None  # of the starts
    counterexamples: dict[str, Any] = field(default_factory=dict)
    # For a set that is not proved: a factor on it, about the equilibrium, with which it was.
    scales: dict[str, float | None] = field(default_factory=dict)
    starts: dict[str, Any] | None = None  # what simulation found of them, and what is left open
    simulated: dict[str, float] = field(default_factory=dict)  # the time of recovery, as `within`
    reasons: dict[str, str] = field(default_factory=dict)  # why no proof could be sought
    clearing: Clearing | None = None
    deadline: Deadline | None = None

    def proved(self, key: str) -> None:
        self.words[key] = Answer.PROVED
        del self.scales[key]

    def unproved(self, key: str, counterexample: dict[str, Any] | None, scale: fmpq | None) -> None:
        self.words[key] = Answer.REFUTED if counterexample else Answer.OPEN
        self.scales[key] = None if scale is None else to_float(scale)
        self.counterexamples |= {key: counterexample} if counterexample else {}


def answered(statement: Statement, starts: Starts | None, hurried: bool) -> Answers:
    """If `hurried`, nothing is simulated."""
    answers = Answers(dict.fromkeys(statement.problem.required, Answer.PROVED))
    region, settled = statement.region, statement.settled
    for key in statement.problem.times:  # which `times.py` answers
        answers.unproved(key, None, None)
    if starts is not None and not starts_keep_to_the_branch(statement.problem):
        answers.unproved("starts", None, None)
    elif starts is not None and not (proof := starts.proof(region.members)):
        doubtful = starts.points[:, ~region.holds(starts.points)]
        answers.starts = _left_open(statement, starts, doubtful)
        doubtful = np.hstack(
            [
                starts.suspects[:, :_MOST_SUSPECTS],
                doubtful[:, :: 1 + 8 * bool(starts.suspects.size)],
            ]
        )
        found = None if hurried else failing_start(Comparison(statement), doubtful)
        answers.unproved("starts", found, None if hurried else _scale(statement, starts))
    elif starts is not None:
        answers.proof = proof
    if starts is not None and starts.simulated[0]:
        counts = dict(zip(("simulated", "recovered"), starts.simulated, strict=True))
        answers.starts = counts | (answers.starts or {})
    required = statement.problem.required.get("settles")
    if required is not None and not statement.settles_as_required():
        sides = list(zip(statement.anchor.point, settled, strict=True))
        widened = (
            k
            for k in _WIDENINGS[:: 1 + len(settled) // 8]
            if holds_in_the_end(
                required, [(c + (a - c) / k, c + (b - c) / k) for c, (a, b) in sides]
            )
        )
        found = None if hurried else straying_signal(Comparison(statement), required)
        answers.unproved("settles", found, next(widened, None) if statement.settles else None)
    return answers


def _left_open(statement: Statement, starts: Starts, doubtful: Array) -> dict[str, Any]:
    """The share of the sampled starts that is proved, and a box around the others."""
    if not doubtful.size:
        return {}
    points = doubtful + np.array([[to_float(c)] for c in statement.anchor.point])
    sides = np.column_stack([points.min(axis=1), points.max(axis=1)]).tolist()
    return {
        "proved_share": 1 - doubtful.shape[1] / starts.points.shape[1],
        "open_within": dict(zip(statement.problem.kept, sides, strict=True)),
    }


def _scale(statement: Statement, starts: Starts) -> fmpq | None:
    rays, members = starts.points[:, np.any(starts.points, axis=0)], statement.region.members
    most = min(max(proved_radii([member], rays).min(initial=1) for member in members), 1)
    for retreat in _RETREATS if most > 0 else ():
        digits = 10 ** (2 - int(np.log10(most * retreat)))
        if starts.proof(members, scale := fmpq(int(most * retreat * digits), digits)):
            return scale
    return None
