"""The result file: reading what it states, and writing it."""

import json
import math
import sys
from collections.abc import Mapping
from typing import Any

from flint import fmpq

from roa_cli.errors import InputError, NotProvedError, require
from roa_cli.trusted import checker
from roa_cli.trusted.certificate import Answer, Certificate, Claim, Status
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.format.certificate_json import encode
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.format.versions import FORMAT, Format
from roa_cli.trusted.model.document import Document, as_text
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.quantities import SLACK, limits_of
from roa_cli.trusted.model.reader import read_problem
from roa_cli.trusted.model.reduction import UnsoundReductionError
from roa_cli.trusted.rules.equilibrium import prove_stated_equilibrium
from roa_cli.trusted.statement import Box, Statement, rejecting

MOST_BYTES = 1 << 30
_MOST_PROBLEM_BYTES = 16 << 20


def parsed(text: str, source: str) -> Entry:
    """Raises InputError unless it is JSON."""
    try:
        return Entry(json.loads(text, object_pairs_hook=_without_duplicates), source)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}:{error.lineno}: not a whole result file: {error.msg.removesuffix(' at')}. "
            "It may be cut short; `roa solve` writes one."
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not a result file: {error}.") from error


def read(file: Entry) -> Statement:
    """What a parsed file states. Only its equilibrium is proved here."""
    source, own = file.source, _format_numbered(file["format"].whole(1, sys.maxsize), file.source)
    root = own.in_current_layout(file)
    status = root["status"].choice(Status)
    stored = as_text(root["problem"].value, f"{source}: problem")
    if len(json.dumps(stored)) > _MOST_PROBLEM_BYTES:
        raise root["problem"].error(f"no more than the limit of {_MOST_PROBLEM_BYTES >> 20} MiB")
    try:
        problem = read_problem(Document(stored, f"{source}: problem"), "problem", own)
    except UnsoundReductionError as error:
        raise NotProvedError(f"the proof does not check: {error}") from error
    certificate = own.certificate(root["certificate"], problem.kept)
    stated = {name: each.number() for name, each in root["equilibrium"].entries().items()}
    claim = root["claim"].choice(Claim)
    moving = [k for k in problem.states if k in root["settles"].entries().keys() - problem.kept]
    limits, box = _box(root["settles"], (*problem.kept, *moving)), _box(root["box"], problem.kept)
    settles = limits and {name: limits[name] for name in problem.kept}
    dropped = {name: limits[name] for name in moving} if limits else {}
    answers = {key: each.choice(Answer) for key, each in root["requirements"].entries().items()}
    peaks = _peaks(root)
    with rejecting(source), checker.allowance():
        states = [each.value for each in root["states"].items()]
        require(states == list(problem.states), "its states are not those of its problem, in order")
        equilibrium = _equilibrium(problem, certificate)
        statement = Statement(
            problem,
            certificate,
            equilibrium,
            status,
            claim,
            settles,
            own,
            box,
            answers,
            dropped,
            peaks,
        )
        require(
            stated == ({} if problem.is_timed else statement.equilibrium_values),
            "its stated equilibrium is not the one it proves",
        )
    return statement


def _equilibrium(problem: Problem, certificate: Certificate) -> EquilibriumEnclosure:
    """A claim in time has only a point from which offsets are taken."""
    if not problem.is_timed:
        return prove_stated_equilibrium(
            problem.system, certificate.equilibrium, certificate.is_moving
        )
    point = tuple(each.value or fmpq(0) for each in certificate.equilibrium)
    return EquilibriumEnclosure(point, (fmpq(0),) * len(point))


def _peaks(root: Entry) -> Box | None:
    names = tuple(root["peaks"].entries())
    if any(name.startswith(SLACK) for name in names):
        raise root["peaks"].error("names of the problem")
    found = dict(_box(root["peaks"], names) or {})
    for k, each in enumerate(root["slacks"].optional_items()):
        found |= {} if each.value is None else {f"{SLACK}{k}": (each.number(), math.inf)}
    return found or None


def written_peaks(statement: Statement) -> dict[str, Any]:
    """`slacks` has the least slack of each constraint, in the order of the problem."""
    if not (found := statement.peaks):
        return {"peaks": None, "slacks": None}
    slacks = (found.get(f"{SLACK}{k}") for k in range(len(limits_of(statement.problem.typed))))
    return {
        "peaks": listed_box({k: ends for k, ends in found.items() if not k.startswith(SLACK)}),
        "slacks": [ends and ends[0] for ends in slacks],
    }


def _box(node: Entry, states: tuple[str, ...]) -> Box | None:
    if node.value is None:
        return None
    if node.entries().keys() != set(states):
        raise node.error("a range for each state")
    sides = {name: node[name].items(2) for name in states}
    return {name: (low.number(), high.number()) for name, (low, high) in sides.items()}


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A repeated key would let a reader see one claim while another is checked."""
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("an object has a duplicate key")
    return found


def _format_numbered(number: int, source: str) -> Format:
    if number > FORMAT.number:
        raise InputError(
            f"{source}: format {number} is newer than this roa reads ({FORMAT.number}). "
            "Upgrade roa."
        )
    if number == FORMAT.number:
        return FORMAT
    from roa_cli.trusted.archive.formats import EarlierFormat

    return EarlierFormat(number)


def head_of(statement: Statement, found: Mapping[str, Any]) -> dict[str, Any]:
    """All of the file but the certificate. `found` has the keys that no proof rests on."""
    volume = {
        **found["volume"],
        "states": list(statement.format.measured_states(statement.problem)),
    }
    head = {
        "format": statement.format.number,
        "status": str(statement.status),
        "claim": str(statement.claim),
        "settles": listed_box(statement.limits),
        "box": listed_box(statement.box),
        "requirements": {key: str(word) for key, word in statement.requirements.items()},
        **written_peaks(statement),
        "counterexamples": found["counterexamples"],
        **({"margin": found["margin"]} if found["margin"] else {}),
        "warnings": found["warnings"],
        "volume": volume,
        "states": list(statement.problem.states),
        "equilibrium": None if statement.problem.is_timed else statement.equilibrium_values,
        "problem": statement.problem.data,
        **{key: found[key] for key in ("settings", "timings", "versions")},
    }
    return statement.format.in_own_layout(head)


def text_of(statement: Statement, head: Mapping[str, Any], stored: Any = None) -> str:
    """The head laid out for reading, and then the certificate on one line: as it was `stored`, if
    it was read from a file.
    """
    opening = json.dumps(head, indent=2, ensure_ascii=False).removesuffix("\n}")
    certificate = stored or encode(statement.certificate, statement.problem.kept)
    return f'{opening},\n  "certificate": {json.dumps(certificate)}\n}}\n'


def listed_box(box: Box | None) -> dict[str, list[float]] | None:
    return None if box is None else {name: list(ends) for name, ends in box.items()}
