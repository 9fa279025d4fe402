"""The rule for a stated margin: the result's own problem must be the one at that value.

Then all that the checker proves of the problem holds at the margin. A factor on the required starts
is the problem's `require.scaled`, whose centre must be the equilibrium, if there is one. The margin
may be said to hold "up to" that factor only if the scaled set holds the set of each smaller one.
"""

from typing import Any

from roa_cli.errors import require
from roa_cli.trusted import checker
from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.certificate import Answer
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.graph import Node
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.statement import Statement

STARTS, CLEARING = "starts", "clearing"
_SAME_POINT, _OF_THE_LARGEST = 1e-14, 1e-30


def typed_starts(problem: Problem) -> list[str]:
    starts = problem.data.get("require", {}).get(STARTS, [])
    return starts if isinstance(starts, list) else [starts]


def is_at_equilibrium(centre: Node, name: str, equilibrium: dict[str, float]) -> bool:
    """As far as floats can tell."""
    value, largest = equilibrium[name], max(map(abs, equilibrium.values()))
    gap = abs(float(constant_value(centre)[0]) - value)
    return gap <= _SAME_POINT * abs(value) + _OF_THE_LARGEST * largest


def holds_up_to(problem: Problem) -> bool:
    with checker.allowance():
        scaling = problem.scaling
        return scaling is not None and scaling.holds_smaller_sets(problem.typed.inputs)


def check_margin(statement: Statement, margin: Entry) -> None:
    """It rests on the requirements, which `Statement.verify` checks."""
    of, value, problem = margin["of"].text(), margin["proved"].number(), statement.problem
    require(
        set(statement.requirements.values()) == {Answer.PROVED},
        "it states a margin, and not every requirement is proved",
    )
    is_parameter = margin["to"].value is not None
    if of == CLEARING and not is_parameter:
        agrees = problem.data["require"].get("clears") == repr(value)
    elif of == STARTS and not is_parameter:
        agrees = statement.format.check_scaled_starts(statement, margin) or _is_scaled_by(
            statement, value, margin["starts"].value
        )
    else:
        agrees = problem.data.get("parameters", {}).get(of) == repr(value)
    require(agrees, "its problem is not the one at its margin")
    if margin["up_to"].optional(Entry.flag):
        holds = not is_parameter and (of == CLEARING or holds_up_to(problem))
        require(holds, "its margin is not proved to hold for every smaller value")


def _is_scaled_by(statement: Statement, factor: float, starts: Any) -> bool:
    problem, scaling = statement.problem, statement.problem.scaling
    return (
        scaling is not None
        and to_float(scaling.factor) == factor
        and starts == typed_starts(problem)
        and all(
            problem.is_timed or is_at_equilibrium(centre, name, statement.equilibrium_values)
            for centre, name in zip(scaling.centre, problem.states, strict=True)
        )
    )
