"""Loading a problem from a file or a mapping, with overrides."""

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from roa_cli.errors import InputError
from roa_cli.frontends.network_files import with_networks
from roa_cli.frontends.table_files import read_with_tables
from roa_cli.frontends.yaml_text import parse_document, read_document
from roa_cli.runtime import arguments, files
from roa_cli.trusted.model.declarations import state_name
from roa_cli.trusted.model.document import DEEPEST_NESTING, Document, Key
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.reader import KEYS, METHOD_KEYS, read_problem
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.text import shorten, suggestion

# What `str` writes in full.
_PLAIN_TYPES = (bool, int, float, Fraction, Decimal)
_PLAIN_KINDS = (str, np.integer, np.floating, np.bool_, PurePath)


def load_problem(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    overrides: Mapping[str, Any] | None = None,
    auto: bool = False,
) -> Problem:
    """Read a problem from a YAML file, or from a mapping under the same keys.

    A mapping's values may be SymPy expressions and NumPy arrays, and its dynamics may be a function
    or a python-control system. `overrides` maps dotted keys to
    values, as in `{"parameters.mu": 3}`. `auto` drops the file's `method` section first. Raises
    InputError, naming the place and the cause.
    """
    arguments.kind("overrides", overrides, Mapping | None, "a mapping from keys to values")
    for key in overrides or ():
        arguments.kind("overrides", key, str, "keys that are text, such as 'parameters.mu'")
    if isinstance(source, Mapping):
        if callable(source.get("dynamics")) or callable(source.get("next")):
            from roa_cli.frontends.tracing.trace import trace

            traced, original = trace(source)
            problem = problem_from(Document(as_typed(traced), "problem"), overrides, auto)
            original.require_agreement(problem)
            return replace(problem, original=original)
        return problem_from(Document(as_typed(source), "problem"), overrides, auto)
    return problem_from(
        read_document(arguments.path("problem", source, " or a mapping")), overrides, auto
    )


def _read(document: Document, name: str) -> Problem:
    """With the files that it names, and with the polynomials that may refuse a constraint."""
    folder = Path(document.source).parent

    def read(filled: Document) -> Problem:
        problem = read_problem(filled, name)
        _ = problem.system
        return problem

    document, remarks = with_networks(document, folder)
    problem, more = read_with_tables(document, folder, read)
    for refusal in problem.refusals:
        raise InputError(refusal)
    if not (remarks := remarks + more):
        return problem
    found = replace(problem, warnings=(*problem.warnings, *remarks))
    vars(found)["system"] = problem.system
    return found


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
    problem = _read(document.updated(changes), name)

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
        problem = _read(document.updated(changes), name)
    return problem


def as_typed(value: Any, source: str = "problem") -> Any:
    """Python values as a document holds them. A float means its shortest decimal."""
    values, keys = list[Any](), list[Any]()

    def note(each: Any, is_key: bool) -> str:
        values.append(each)
        keys.extend([each] * is_key)
        return ""

    found = _typed(value, source, note)
    if not values:
        return found
    from roa_cli.frontends.symbolic import time_of, written

    times = time_of(values, keys)
    return _typed(value, source, lambda each, _: written(each, times))


def _typed(
    value: Any, source: str, symbolic: Callable[[Any, bool], Any], depth: int = 0, key: bool = False
) -> Any:
    """`symbolic` writes a SymPy object, and is told whether it is a key."""
    if depth > DEEPEST_NESTING:
        raise InputError(f"{source}: nested deeper than the limit of {DEEPEST_NESTING}.")

    def inner(each: Any, key: bool = False) -> Any:
        return _typed(each, source, symbolic, depth + 1, key)

    def key_text(names: Any) -> str:
        """A tuple of names unpacks a vector."""
        return ", ".join(
            str(inner(k, True)) for k in (names if isinstance(names, tuple) else [names])
        )

    if isinstance(value, Mapping):
        return {
            key_text(k): _typed(each, f"{source}{'.' if depth else ': '}{k}", symbolic, depth + 1)
            for k, each in value.items()
        }
    if hasattr(value, "tolist") and not isinstance(value, np.generic):  # an array or a matrix
        value = value.tolist()
    if isinstance(value, list | tuple):
        found: list[Any] = []
        for each in value:  # inequalities joined by `&` become items of their own, as do rows
            typed = inner(each)
            several = type(each).__name__ in ("And", "Equality") and isinstance(typed, list)
            found += typed if several else [typed]
        return found
    if (sympy := sys.modules.get("sympy")) and isinstance(value, sympy.Basic):
        return symbolic(value, key)
    if value is None:
        return None
    if type(value) not in _PLAIN_TYPES and not isinstance(value, _PLAIN_KINDS):
        kind = type(value)
        raise InputError(
            f"{shorten(source, 200)}: a {kind.__module__.partition('.')[0]}.{kind.__name__} cannot "
            "be read, as its text may not be its exact value. Give text, numbers, NumPy arrays or "
            "SymPy expressions, or write the dynamics as a function with NumPy."
        )
    return str(value).encode(errors="replace").decode()


def parse_setting(setting: str, *, several: bool = False) -> tuple[str, Any]:
    """Split `KEY=VALUE`, whose value is YAML; or `KEY=A,B,C`, giving a list."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: expected KEY=VALUE, as in parameters.mu=3.")
    return key.strip(), parse_document(f"[{value}]" if several else value, f"--set {key}").data


# A declared name is ambiguous beside these keys, and wins over any other.
_OLD_KEYS = (
    *("name", "description", "parameters", "dynamics", "equilibrium", "perturbations"),
    *("perturbation_constraints", "constraints", "method"),
)
_OLD_METHOD_KEYS = METHOD_KEYS[:9]
_NAMED = ("parameters", "uncertain_parameters", "definitions", "dynamics", "next", "perturbations")


def _key(document: Document, dotted: str) -> Key:
    """Resolve a dotted key. The bare name of a parameter, definition or method key is enough."""
    parts = dotted.split(".")
    bare = {name: each for each in _NAMED[:3] for name in document.mapping((each,))}
    if len(parts) == 1 and (dotted not in KEYS or (bare.get(dotted) and dotted not in _OLD_KEYS)):
        if dotted in bare and dotted in _OLD_METHOD_KEYS:
            raise InputError(
                f"cannot set '{dotted}': say {bare[dotted]}.{dotted} or method.{dotted}."
            )
        if dotted in bare or dotted in METHOD_KEYS:
            parts.insert(0, bare.get(dotted, "method"))
    if parts[0] not in KEYS:
        hint = suggestion(parts[0], [*KEYS, *METHOD_KEYS, *bare])
        raise InputError(f"cannot set '{dotted}': unknown key '{parts[0]}'.{hint}")
    if len(parts) == 2 and parts[0] in _NAMED:
        if isinstance(document.get((parts[0],)), list):
            raise InputError(f"cannot set '{dotted}': {parts[0]} is a list. Set it as a whole.")
        typed = {_bare(key): key for key in document.mapping((parts[0],))}
        if (name := _bare(parts[1])) not in typed:  # a new name would change nothing
            raise InputError(
                f"cannot set '{dotted}': {document.source} has no '{name}' in {parts[0]}."
                + suggestion(name, typed)
            )
        parts[1] = typed[name]
    return tuple(parts)


def _bare(key: str) -> str:
    return plain(state_name(key)).replace(" ", "")
