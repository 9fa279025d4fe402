"""Writing a result under its default name, without losing a better one that is there."""

import json
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from roa_cli.cli.output import deliver, say
from roa_cli.errors import InputError, RoaError

if TYPE_CHECKING:
    from roa_cli.api.result import Result

_ENDING = ".result.json"
_ALIKE = 1.01  # volumes that differ by a smaller factor may differ by sampling alone


def deliver_result(path: Path | None, result: "Result", is_named: bool) -> None:
    """A file that `is_named` by the user is simply replaced."""
    if path is not None and not is_named:
        keep_if_better(path, result.head())
    deliver(path, result.text())


def keep_if_better(path: Path, new: Mapping[str, Any]) -> None:
    """Copy the file aside if it proves more of the same system than the new result does."""
    why = None
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RoaError):
        old = json.loads(path.read_bytes())
        why = _advantage(old, new) if _is_the_same_system(old, new) else None
    if why is None:
        return
    names = (
        path.with_name(f"{path.name.removesuffix(_ENDING)}.kept-{k}{_ENDING}") for k in count(1)
    )
    kept = next(each for each in names if not each.exists())
    try:
        kept.write_bytes(path.read_bytes())
    except OSError as error:
        raise InputError(f"{kept}: cannot write it: {error.strerror}.") from error
    say(f"{path} held {why} for this system, so it is kept as {kept}.")


def _advantage(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    before, after = old.get("margin"), new.get("margin")
    if before and after and (before["of"], before.get("to")) == (after["of"], after.get("to")):
        towards = before.get("to", float("inf")) - after["proved"]
        if (before["proved"] - after["proved"]) * towards > 0:
            return "a better margin"
    elif before:
        return "a margin"
    if old["volume"]["value"] > _ALIKE * new["volume"]["value"]:
        return "a larger region"
    is_same_question = old["problem"].get("require") == new["problem"].get("require")
    for key, word in old.get("requirements", {}).items():
        if is_same_question and word == "proved" != new["requirements"][key]:
            return f"a proof of require.{key}"
    return None


def _is_the_same_system(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Apart from any parameter that a margin has varied."""
    from roa_cli.frontends.identity import system_digest
    from roa_cli.trusted.model.document import Document, Key, as_text
    from roa_cli.trusted.model.reader import read_problem

    varied = [
        each["of"] for each in (old.get("margin"), new.get("margin")) if each and "to" in each
    ]
    changes: dict[Key, Any] = {("parameters", k): new["problem"]["parameters"][k] for k in varied}
    documents = (Document(as_text(each["problem"], ""), "").updated(changes) for each in (old, new))
    return len({system_digest(read_problem(each, "")) for each in documents}) == 1
