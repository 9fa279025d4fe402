"""A factor on the starts, as format 4 stated it.

It wrote c + (x - c)/k into the starts' text for each state x. That missed a controller's outputs
and states that were written x(k). So the scaled set is derived again on the graph, and wherever
that gives another set, the certificate must prove that one too.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from roa_cli.errors import require
from roa_cli.trusted import checker
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.document import Document
from roa_cli.trusted.model.reader import read_problem
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.rules.requirements.answers_check import check_requirements
from roa_cli.trusted.statement import Statement

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?!\w|\s*\()")


def _scaled(starts: Sequence[str], centre: Mapping[str, float], factor: float) -> list[str]:
    def moved(found: re.Match[str]) -> str:
        if (c := centre.get(x := found[0])) is None:
            return x
        return f"({c!r} + ({x} - ({c!r}))/{factor!r})" if c else f"({x}/{factor!r})"

    return [_NAME.sub(moved, plain(text)) for text in starts]


def check_scaled_text(statement: Statement, margin: Entry) -> None:
    problem, factor = statement.problem, margin["proved"].number()
    starts = [each.text() for each in margin["starts"].items()]
    centre = {plain(k): float(f"{v:.12g}") for k, v in statement.equilibrium_values.items()}
    require(
        factor > 0
        and problem.data["require"].get("starts") == _scaled(starts, centre, factor)
        and margin["up_to"].value is None,
        "its problem is not the one at its margin",
    )
    scaled = {"by": repr(factor), "about": {name: repr(c) for name, c in centre.items()}}
    document = Document(problem.data, problem.document.source).updated(
        {("require", "starts"): starts, ("require", "scaled"): scaled}
    )
    with checker.allowance():
        derived = read_problem(document, problem.name)
    require(derived.kept == problem.kept, "its problem is not the one at its margin")
    old, new = (each.required["starts"] for each in (problem, derived))
    if [g.slack for g in old.constraints] != [g.slack for g in new.constraints]:
        check_requirements(replace(statement, problem=derived), checker.CheckCache())
