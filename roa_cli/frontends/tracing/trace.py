"""A problem whose dynamics are a function, with formulas in that function's place."""

import inspect
import json
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from roa_cli.errors import InputError
from roa_cli.frontends.loading import as_typed
from roa_cli.frontends.tracing import systems
from roa_cli.frontends.tracing.original import Original
from roa_cli.frontends.tracing.replacements import tracing
from roa_cli.frontends.tracing.values import Record, Traced, UntraceableError, text_of, wrapped
from roa_cli.trusted.model.declarations import state_names

_BOUND = ("parameters", "perturbations", "uncertain_parameters")
_LIBRARIES = re.compile(r"[/\\](numpy|scipy|control|roa_cli)[/\\]")


def trace(source: Mapping[str, Any]) -> tuple[dict[str, Any], Original]:
    """A function's further arguments, and a system's inputs and `params`, may be named for
    perturbations, uncertain parameters, numbers under `parameters`, and a sampled controller's
    outputs and states. Raises InputError.
    """
    section = "dynamics" if callable(source.get("dynamics")) else "next"
    function, place = source[section], f"problem: {section}"
    is_system, states = systems.is_a_system(function), source.get("states")
    if states is None and is_system:
        states = systems.as_names(function.state_labels)
    if not isinstance(states, list | tuple) or not states:
        raise InputError(
            f"{place}: a function needs the names of its states, as in 'states': ['x', 'v']."
        )
    states, control = list(map(str, states)), source.get("controller")
    sections = [source.get(each) for each in _BOUND]
    sections += (
        [control.get("outputs"), control.get("next")] if isinstance(control, Mapping) else []
    )
    defined = _names(source.get("definitions"))
    declared = defined.union(*map(_names, sections))
    labels: list[str] = []
    if is_system:
        if function.isdtime(strict=True) != (section == "next"):
            raise InputError(
                f"{place}: give a discrete system as 'next', and a continuous one as 'dynamics'."
            )
        bound = systems.Bound.to(function, states, declared, place)
        plain, run, further = bound.as_given, bound.traced, bound.further
        labels = systems.as_names(function.output_labels)
    else:
        takes_time, further = _arguments(function, declared, place)
        plain = partial(_called, function, takes_time)
        run = partial(_called, tracing(function), takes_time)
    for name in defined.intersection(further):
        raise InputError(
            f"{place}: it takes '{name}', which is under 'definitions', and no definition is "
            "passed to it. Compute that within the function, or give one of them another name."
        )
    record = Record([*states, *declared, *labels])
    require = source.get("require")
    horizon = require.get("until") if isinstance(require, Mapping) else None
    has_time = (horizon is not None or source.get("period") is not None) and "t" not in {
        *states,
        *declared,
    }
    texts = _formulas(run, record, "t" if has_time else record.time, states, further, place)
    if len(texts) != len(states) + len(labels):
        raise InputError(
            f"{place}: the function returns {len(texts) - len(labels)} values for "
            f"{len(states)} states."
        )
    outputs = _outputs(source, section, labels, texts, {*states, *declared})
    named = {name: texts[k] for name, k in outputs.items()}
    formulas = [*texts[: len(states)], *named.values()]
    definitions = record.definitions(formulas) | named
    if record.time in " ".join([*formulas, *definitions.values()]):
        raise InputError(
            f"{place}: the function depends on time. That needs 'until' under 'require', or a "
            "'period', and no other quantity named t. Or make what varies a perturbation."
        )
    problem = {**source, "states": states, section: dict(zip(states, formulas, strict=False))}
    if definitions and isinstance(own := source.get("definitions") or {}, Mapping):
        problem["definitions"] = {**definitions, **own}
    return problem, Original(section, plain, len(states), further, outputs)


def _names(section: Any) -> set[str]:
    """A key may unpack a vector into several."""
    keys = section if isinstance(section, Mapping) else ()
    parts = (part for key in keys for part in (key if isinstance(key, tuple) else [key]))
    return {name for part in parts for name in state_names(str(part))}


def _called(function: Any, takes_time: bool, time: Any, x: Any, /, **named: Any) -> Any:
    return function(time, x, **named) if takes_time else function(x, **named)


def _formulas(
    run: Callable[..., Any],
    record: Record,
    time: str,
    states: Sequence[str],
    further: Sequence[str],
    place: str,
) -> list[str]:
    """It is traced twice, as a function that remembers its last call then gives other formulas."""

    def once() -> list[str]:
        x = wrapped(np.array([Traced(record, name) for name in states], object))
        found = run(Traced(record, time), x, **{k: Traced(record, k) for k in further})
        return [_bare(text_of(each)) for each in np.array(found, object).ravel()]

    try:
        first, second = once(), once()
    except Exception as error:
        raise InputError(f"{place}: {_explained(error)}") from error
    if first != second:
        raise InputError(
            f"{place}: a second call of the function gives other formulas. It must depend on its "
            "arguments alone, with no memory and nothing random. Make what it remembers a state."
        )
    return first


def _outputs(
    source: Mapping[str, Any], section: str, labels: list[str], texts: list[str], taken: set[str]
) -> dict[str, int]:
    """Those of a system that the problem's formulas name, each with its place among the texts."""
    rest = {k: source.get(k) for k in ("definitions", "controller", "constraints", "require")}
    words, found = set(re.findall(r"\w+", json.dumps(as_typed(rest), ensure_ascii=False))), {}
    for k, name in enumerate(labels, len(texts) - len(labels)):
        if name in words and name not in taken:
            found[name] = k
        elif name in words and texts[k] != name:
            raise InputError(
                f"problem: {section}: '{name}' is both an output of the system and another "
                "quantity. Give one of them another name."
            )
    return found


def _bare(text: str) -> str:
    """Without brackets around the whole."""
    depths = np.cumsum([(c == "(") - (c == ")") for c in text])
    return text[1:-1] if len(text) > 1 and (depths[:-1] > 0).all() else text


def _arguments(function: Any, declared: set[str], place: str) -> tuple[bool, tuple[str, ...]]:
    """Whether it takes the time first; and its arguments that the problem declares."""
    try:
        listed = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return False, ()
    further = tuple(each.name for each in listed[1:] if each.name in declared)
    needed = [
        each
        for each in listed
        if each.default is each.empty
        and each.name not in further
        and each.kind < each.VAR_POSITIONAL
    ]
    if len(needed) not in (1, 2):
        raise InputError(
            f"{place}: expected a function f(x) or f(t, x). Any further argument needs a default, "
            "or the name of a parameter or a perturbation."
        )
    return len(needed) == 2, further


def _explained(error: Exception) -> str:
    """With the last line of the user's own code that was running."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, UntraceableError):
        cause = cause.__cause__ or cause.__context__
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if not _LIBRARIES.search(f.filename)
    ]
    where = "".join(
        f"{f.filename}:{f.lineno}: " + f"in `{f.line}`, " * bool(f.line) for f in frames[-1:]
    )
    return f"{where}{cause or f'the function cannot be traced: {type(error).__name__}: {error}'}."
