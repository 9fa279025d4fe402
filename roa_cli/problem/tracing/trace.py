"""A problem whose dynamics are a function: traced once, and then held against that function."""

import inspect
import re
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from roa_cli.errors import InputError
from roa_cli.model.balls import constant_value
from roa_cli.model.floating import InFloats
from roa_cli.model.problem import Problem
from roa_cli.problem.tracing import systems
from roa_cli.problem.tracing.functions import tracing
from roa_cli.problem.tracing.values import Record, Traced, UntraceableError, text_of, wrapped

_POINTS, _SPREADS = 96, (1e-3, 10.0)  # the latter beside each state's value, or 1
_TOLERANCE = 1e-7
_SECTIONS = ("parameters", "perturbations", "uncertain_parameters", "definitions")
_LIBRARIES = re.compile(r"[/\\](numpy|scipy|control|roa_cli)[/\\]")


@dataclass(frozen=True)
class Trace:
    problem: dict[str, Any]  # with formulas in the function's place
    section: str
    plain: Callable[..., Any]  # of the states, and of the further arguments by name
    further: tuple[str, ...]


def trace(source: Mapping[str, Any]) -> Trace:
    """A function's further arguments may be named for perturbations, uncertain parameters, numbers
    under `parameters`, and a sampled controller's outputs.
    """
    section = "dynamics" if callable(source.get("dynamics")) else "next"
    function, place = source[section], f"problem: {section}"
    is_system = systems.is_a_system(function)
    states = source.get("states")
    if states is None and is_system:
        states = systems.state_names(function)
    if not isinstance(states, list | tuple) or not states:
        raise InputError(
            f"{place}: a function needs the names of its states, as in 'states': ['x', 'v']."
        )
    states = list(map(str, states))
    control = source.get("controller")
    sections = [source.get(each) for each in _SECTIONS]
    sections += [control.get("outputs")] if isinstance(control, Mapping) else []
    declared = {str(name) for each in sections if isinstance(each, Mapping) for name in each}
    record = Record([*states, *declared])
    time = Traced(record, record.time)
    further: tuple[str, ...]
    if is_system:
        if function.isdtime(strict=True) != (section == "next"):
            raise InputError(
                f"{place}: give a discrete system as 'next', and a continuous one as 'dynamics'."
            )
        plain, run, further = systems.as_given(function), systems.traced(function, time), ()
    else:
        takes_time, further = _arguments(
            function, declared - {*map(str, source.get("definitions") or ())}, place
        )
        plain, run = (
            (lambda x, f=f, t=t, **named: f(t, x, **named)) if takes_time else f
            for f, t in ((function, 0.0), (tracing(function), time))
        )
    try:
        x = wrapped(np.array([Traced(record, name) for name in states], object))
        found = run(x, **{name: Traced(record, name) for name in further})
        formulas = [_bare(text_of(each)) for each in np.array(found, object).ravel()]
    except Exception as error:
        raise InputError(f"{place}: {_explained(error)}") from error
    definitions = record.definitions(formulas)
    if len(formulas) != len(states):
        raise InputError(
            f"{place}: the function returns {len(formulas)} values for {len(states)} states."
        )
    if record.time in " ".join([*formulas, *definitions.values()]):
        raise InputError(f"{place}: the function depends on time. Make what varies a perturbation.")
    problem = {**source, "states": states, section: dict(zip(states, formulas, strict=True))}
    if definitions:
        problem["definitions"] = {**(source.get("definitions") or {}), **definitions}
    return Trace(problem, section, plain, further)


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


@np.errstate(all="ignore")
def require_agreement(found: Trace, problem: Problem) -> None:
    """At random points near the equilibrium and far from it. Raises InputError."""
    model, random, place = problem.typed, np.random.default_rng(0), f"problem: {found.section}"
    guess = np.array([[float(constant_value(each)[0])] for each in model.guess])
    ends = np.reshape(
        [float(constant_value(end)[0]) for pair in model.ranges for end in pair], (-1, 2, 1)
    )
    outputs = list(problem.data["controller"]["outputs"]) if model.sampling else []
    spread = np.where(guess, abs(guess), 1) * np.geomspace(*_SPREADS, _POINTS)
    inputs = np.vstack(
        [
            guess + spread * random.standard_normal(spread.shape),
            ends[:, 0] + (ends[:, 1] - ends[:, 0]) * random.random((len(ends), _POINTS)),
            random.standard_normal((len(model.sampling.outputs) if model.sampling else 0, _POINTS)),
        ]
    )
    names, count = [*model.states, *model.perturbations, *outputs], len(found.problem["states"])
    formulas = InFloats(model.sampling.rates if model.sampling else model.dynamics)(inputs)[:count]
    formulas = formulas + inputs[:count] * (found.section == "next")
    compared = 0
    for point, expected in zip(
        inputs.T, np.broadcast_to(formulas, (count, _POINTS)).T, strict=True
    ):
        values = {**problem.data.get("parameters", {}), **dict(zip(names, point, strict=False))}
        try:
            named = {name: float(values[name]) for name in found.further}
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{place}: a parameter that the function takes must be one number."
            ) from error
        try:
            true = np.array(found.plain(point[:count].copy(), **named), float).ravel()
        except (ArithmeticError, ValueError, RuntimeError):
            continue
        if not np.isfinite(true).all():
            continue
        compared += 1
        sizes = abs(true) + 1e-4 * abs(true).max() + 1e-6 * abs(point[:count])
        for i in np.flatnonzero(~(abs(true - expected) <= _TOLERANCE * sizes)):
            at = ", ".join(f"{k} = {v:.6g}" for k, v in zip(model.states, point, strict=False))
            raise InputError(
                f"{place}: the traced formula for {model.states[i]} gives {expected[i]:.9g} at "
                f"{at}, and the function gives {true[i]:.9g}. It must depend on its arguments "
                "alone, with no memory and nothing random."
            )
    if not compared:
        raise InputError(f"{place}: the function has no value at any point that was tried.")
