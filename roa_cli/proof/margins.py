"""The rule for a stated margin: the result's own problem must be the one at that value.

Then all that the checker proves of the problem holds at the margin. A factor k on the required
starts, about the equilibrium c, is written into their text as c + (x - c)/k for each state x.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from roa_cli.errors import require
from roa_cli.model.tokens import plain
from roa_cli.proof.certificate import Answer
from roa_cli.proof.file import Statement
from roa_cli.proof.nodes import Entry

STARTS, CLEARING = "starts", "clearing"
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?!\w|\s*\()")


def names_in(starts: Sequence[str]) -> set[str]:
    return {name for text in starts for name in _NAME.findall(plain(text))}


def centre_of(equilibrium: Mapping[str, float]) -> dict[str, float]:
    """The equilibrium, to twelve digits."""
    return {plain(k): float(f"{v:.12g}") for k, v in equilibrium.items()}


def scaled(starts: Sequence[str], centre: Mapping[str, float], factor: float) -> list[str]:
    def moved(found: re.Match[str]) -> str:
        if (c := centre.get(x := found[0])) is None:
            return x
        return f"({c!r} + ({x} - ({c!r}))/{factor!r})" if c else f"({x}/{factor!r})"

    return [_NAME.sub(moved, plain(text)) for text in starts]


def defined_names(data: Mapping[str, Any]) -> set[str]:
    return names_in(list(data.get("definitions", {})))


def check_margin(statement: Statement, margin: Entry) -> None:
    of, value, data = margin["of"].text(), margin["proved"].number(), statement.problem.data
    require(
        set(statement.requirements.values()) == {Answer.PROVED},
        "it states a margin, and not every requirement is proved",
    )
    is_parameter = margin["to"].value is not None
    if of == CLEARING and not is_parameter:
        agrees = data["require"].get("clears") == repr(value)
    elif of == STARTS and not is_parameter:
        starts = [each.text() for each in margin["starts"].items()]
        agrees = value > 0 and not names_in(starts) & defined_names(data)
        agrees &= data["require"].get(STARTS) == scaled(
            starts, centre_of(statement.equilibrium), value
        )
    else:
        agrees = data.get("parameters", {}).get(of) == repr(value)
    require(agrees, "its problem is not the one at its margin")
