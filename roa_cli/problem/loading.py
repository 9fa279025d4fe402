"""Loading a problem from a file or a mapping, with overrides."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from roa_cli import files
from roa_cli.errors import InputError
from roa_cli.problem.document import Document, Key, parse_document, read_document
from roa_cli.problem.model import Problem
from roa_cli.problem.reader import KEYS, METHOD_KEYS, read_problem, state_name
from roa_cli.problem.tokens import plain
from roa_cli.text import suggestion


def load_problem(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    overrides: Mapping[str, Any] | None = None,
    auto: bool = False,
) -> Problem:
    """Read a problem from a YAML file, or from a mapping under the same keys.

    `overrides` maps dotted keys to values, as in `{"parameters.mu": 3}`. `auto` drops the file's
    `method` section first. Raises InputError, naming the place and the cause.
    """
    if isinstance(source, Mapping):
        return problem_from(Document(as_typed(source), "problem"), overrides, auto)
    return problem_from(read_document(os.fspath(source)), overrides, auto)


def problem_from(
    document: Document, overrides: Mapping[str, Any] | None = None, auto: bool = False
) -> Problem:
    piped = document.source == files.label(files.STANDARD_STREAM)
    name = "problem" if piped else Path(document.source).stem
    if not isinstance(document.data, dict):
        return read_problem(document, name)  # which says what is wrong
    if auto:
        document = Document(
            document.updated({("method",): None}).data, document.source, document.lines
        )
    changes = {_key(document, key): as_typed(value) for key, value in (overrides or {}).items()}
    problem = read_problem(document.updated(changes), name)

    # The file's multiplier degrees suit the file's degree, so they follow a change of it.
    degree, multipliers = ("method", "degree"), ("method", "multiplier_degrees")
    before = str(document.get(degree))
    if (
        changes.keys() & {degree, multipliers, ("method",)} == {degree}
        and problem.method.degree is not None
        and problem.method.multiplier_degrees is not None
        and before.isdecimal()
    ):
        old, new = int(before), problem.method.degree
        steps = (new + 1) // 2 - (old + 1) // 2, new // 2 - old // 2  # odd degrees as in the paper
        pairs = zip(problem.method.multiplier_degrees, steps, strict=True)
        changes[multipliers] = [str(max(k + 2 * step, 0)) for k, step in pairs]
        problem = read_problem(document.updated(changes), name)
    return problem


def as_typed(value: Any) -> Any:
    """Python values as a document holds them. A float means its shortest decimal."""
    if isinstance(value, Mapping):
        return {str(key): as_typed(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_typed(each) for each in value]
    return None if value is None else str(value).encode(errors="replace").decode()


def parse_setting(setting: str, *, several: bool = False) -> tuple[str, Any]:
    """Split `KEY=VALUE`, whose value is YAML; or `KEY=A,B,C`, giving a list."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: expected KEY=VALUE, as in parameters.mu=3.")
    return key.strip(), parse_document(f"[{value}]" if several else value, f"--set {key}").data


def _key(document: Document, dotted: str) -> Key:
    """Resolve a dotted key. The bare name of a parameter or of a method key is enough."""
    parts = dotted.split(".")
    parameters = document.mapping(("parameters",))
    if len(parts) == 1 and dotted not in KEYS:
        if dotted in parameters and dotted in METHOD_KEYS:
            raise InputError(f"cannot set '{dotted}': say parameters.{dotted} or method.{dotted}.")
        if dotted in parameters or dotted in METHOD_KEYS:
            parts.insert(0, "parameters" if dotted in parameters else "method")
    if parts[0] not in KEYS:
        hint = suggestion(parts[0], [*KEYS, *METHOD_KEYS, *parameters])
        raise InputError(f"cannot set '{dotted}': unknown key '{parts[0]}'.{hint}")
    if len(parts) == 2 and parts[0] in ("parameters", "dynamics", "perturbations"):
        typed = {plain(state_name(key)): key for key in document.mapping((parts[0],))}
        name = plain(state_name(parts[1]))
        if name not in typed:  # a new name would change nothing, and hide a slip
            raise InputError(
                f"cannot set '{dotted}': {document.source} has no '{name}' in {parts[0]}."
                + suggestion(name, typed)
            )
        parts[1] = typed[name]
    return tuple(parts)
