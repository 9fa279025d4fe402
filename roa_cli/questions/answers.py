"""Answering requirements: by a proof, by a counterexample, or with how much is proved."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.search.starts import Starts
from roa_cli.simulation.radii import proved_radii
from roa_cli.simulation.requirements import Simulated
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.certificate import Answer, Inclusion
from roa_cli.trusted.checker import CheckCache
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.rules.dropped import starts_keep_to_the_branch
from roa_cli.trusted.rules.requirements.answers_check import settles_as_required
from roa_cli.trusted.rules.requirements.inclusion import holds_in_the_end
from roa_cli.trusted.statement import Statement

_RETREATS = (0.995, 0.97, 0.85, 0.5)  # from the scale that sampled starts allow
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

    def unproved(self, key: str, counterexample: dict[str, Any] | None, scale: fmpq | None) -> None:
        self.words[key] = Answer.REFUTED if counterexample else Answer.OPEN
        self.scales[key] = None if scale is None else to_float(scale)
        self.counterexamples |= {key: counterexample} if counterexample else {}


def answered(
    statement: Statement,
    proved: Collection[str],
    starts: Starts | None,
    simulated: Simulated,
    cache: CheckCache,
    hurried: bool,
) -> Answers:
    """Cells have `proved` some. If `hurried`, nothing more is simulated, and no smaller set is
    proved.
    """
    problem, refuted = statement.problem, simulated.counterexamples
    answers = Answers(dict.fromkeys(problem.questions, Answer.PROVED), statement.certificate.starts)
    for key in {*problem.questions} - {*proved, "starts", "settles"}:
        answers.unproved(key, refuted.get(key), None)
    if starts is not None and "starts" not in proved:
        members, found = statement.region.members, refuted.get("starts")
        if not starts_keep_to_the_branch(problem):
            answers.unproved("starts", found, None)
        elif found or not (proof := starts.proof(members)):
            doubtful = starts.points[:, ~statement.region.holds(starts.points)]
            answers.starts = _left_open(statement, starts, doubtful)
            if not (found or hurried) and simulated.falsifier:
                found = simulated.falsifier.of_points(doubtful)
            answers.unproved("starts", found, None if hurried else _scale(statement, starts))
        else:
            answers.proof = proof
    if (verdict := simulated.starts) and verdict.simulated:
        counts = {"simulated": verdict.simulated, "recovered": verdict.recovered}
        answers.starts = counts | (answers.starts or {})
        if verdict.settled_by is not None and answers.words["starts"] != Answer.REFUTED:
            answers.simulated["within"] = verdict.settled_by
    if problem.until is not None:
        if "settles" in problem.required and "within" not in proved:
            answers.unproved("settles", refuted.get("settles"), None)
    elif "settles" in problem.required and not settles_as_required(statement, cache):
        answers.unproved("settles", refuted.get("settles"), _widening(statement))
    return answers


def _is_in_kept_states(problem: Problem, key: str) -> bool:
    """Whether the requirement is a set of the kept states, which can be scaled in those."""
    read = [g.slack.inputs for g in problem.typed_required[key]]
    if key == "settles" and (sampling := problem.typed.sampling):
        read += [g.slack.inputs for g in sampling.settles]
    kept = sum(1 << i for i in problem.reduction.kept)
    return not any(inputs & ~kept for inputs in read)


def _widening(statement: Statement) -> fmpq | None:
    """A factor on the set of `settles` with which it holds every limit point."""
    if statement.problem.is_timed or not (
        statement.settles and _is_in_kept_states(statement.problem, "settles")
    ):
        return None
    sides = list(zip(statement.equilibrium.point, statement.settled, strict=True))
    for k in _WIDENINGS[:: 1 + len(sides) // 8]:
        shrunk = [(c + (a - c) / k, c + (b - c) / k) for c, (a, b) in sides]
        if holds_in_the_end(statement.problem.required["settles"], shrunk):
            return k
    return None


def _left_open(statement: Statement, starts: Starts, doubtful: Array) -> dict[str, Any]:
    """The share of the sampled starts that is proved, and a box around the others."""
    if not doubtful.size:
        return {}
    points = doubtful + np.array([[to_float(c)] for c in statement.equilibrium.point])
    sides = np.column_stack([points.min(axis=1), points.max(axis=1)]).tolist()
    return {
        "proved_share": 1 - doubtful.shape[1] / starts.points.shape[1],
        "open_within": dict(zip(statement.problem.kept, sides, strict=True)),
    }


def _scale(statement: Statement, starts: Starts) -> fmpq | None:
    if statement.problem.is_timed or not (
        starts.points.size and _is_in_kept_states(statement.problem, "starts")
    ):
        return None
    rays, members = starts.points[:, np.any(starts.points, axis=0)], statement.region.members
    most = min(max(proved_radii([member], rays).min(initial=1) for member in members), 1)
    for retreat in _RETREATS if most > 0 else ():
        digits = 10 ** (2 - int(np.log10(most * retreat)))
        if starts.proof(members, scale := fmpq(int(most * retreat * digits), digits)):
            return scale
    return None
