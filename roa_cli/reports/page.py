"""The page that a reviewer signs. `page.html` lays it out, and escapes all of the users' text."""

import base64
import hashlib
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from roa_cli import __version__
from roa_cli.errors import RoaError
from roa_cli.reports import summary
from roa_cli.reports.canvas import styled
from roa_cli.reports.limits import limit_of, with_unit, worst_values
from roa_cli.reports.plot import drawn
from roa_cli.reports.scene import Scene
from roa_cli.reports.solution import Solution
from roa_cli.reports.typeset import typeset
from roa_cli.runtime import machine
from roa_cli.trusted.certificate import Claim, Status
from roa_cli.trusted.claim import box_in_words
from roa_cli.trusted.model.quantities import limits_of
from roa_cli.trusted.text import shorten

_LONGEST_VALUE = 400  # characters


@dataclass(frozen=True)
class Checked:
    result: Solution
    path: str
    content: bytes


def _text(value: Any) -> str:
    return f"[{', '.join(map(_text, value))}]" if isinstance(value, list) else str(value)


def _listed(value: Any) -> list[str]:
    return (
        list(map(_text, value)) if isinstance(value, list) else [_text(value)] * (value is not None)
    )


def _equations(data: Mapping[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """Each section's title, and its formulas as they were typed."""

    def assigned(section: Any, left: str = "{}") -> list[str]:
        if isinstance(section, Mapping):
            return [f"{left.format(name)} = {_text(formula)}" for name, formula in section.items()]
        return _listed(section)

    control, fault, require = (data.get(key, {}) for key in ("controller", "fault", "require"))
    timing = f"every {control.get('period')}" + f", acting {control.get('delay')} later" * (
        "delay" in control
    )
    yield "Dynamics", assigned(data.get("dynamics"), "{}'") + assigned(data.get("next"), "next({})")
    yield "Definitions", assigned(data.get("definitions"))
    yield (
        f"Controller, sampled {timing}",
        assigned(control.get("outputs")) + assigned(control.get("next"), "next({})"),
    )
    yield "Constraints", _listed(data.get("constraints"))
    yield "Constraints on the perturbations", _listed(data.get("perturbation_constraints"))
    for key, title in (
        ("before", "Before the fault"),
        ("from", "The fault starts from"),
        ("during", "During the fault"),
    ):
        yield title, assigned(fault.get(key))
    scaled = f", scaled by {require['scaled']['by']}" if "scaled" in require else ""
    yield f"Required starts{scaled}", _listed(require.get("starts"))
    yield "It must settle within", _listed(require.get("settles"))
    yield "It must reach", _listed(require.get("reaches"))


def _parameters(result: Solution) -> Iterator[tuple[str, str, str]]:
    """Each one's name, value and kind."""
    kinds = {
        "parameters": "fixed",
        "uncertain_parameters": "constant, anywhere in this range",
        "perturbations": "varying in time, anywhere in this range",
    }
    for section, kind in kinds.items():
        for name, value in result.problem.data.get(section, {}).items():
            yield (
                name,
                with_unit(shorten(_text(value), _LONGEST_VALUE), name, result.problem.units),
                kind,
            )


def _number(source: Any, *keys: str) -> float | None:
    """From a part of a result that no rule holds to a form."""
    for key in keys:
        source = source.get(key) if isinstance(source, Mapping) else None
    return float(source) if type(source) in (int, float) else None


def _figures(result: Solution) -> Iterator[tuple[str, str, str]]:
    """What is asked, what is proved of it, and what the solve's simulation found."""
    problem, settings, units = result.problem, result.settings, result.problem.units
    if margin := result.margin:
        fails = _number(margin, "fails")
        proved = f"{'up to' if margin.get('up_to') else 'at'} {margin['proved']:g}"
        yield (
            summary.margin_title(margin).capitalize(),
            proved,
            "" if fails is None else f"fails at {fails:g}",
        )
    for key, word in result.requirements.items():
        proved, simulated = word, "a counterexample" * (word == "refuted")
        counts = [_number(settings, "starts", each) for each in ("recovered", "simulated")]
        if key == "starts" and None not in counts:
            simulated = f"{counts[0]:g} of {counts[1]:g} trials met it"
        elif key == "settles" and word == "proved" and result.statement.limits:
            proved += f": {box_in_words(result.statement.limits, True)}"
        elif key == "within" and (time := _number(settings, "simulated", key)) is not None:
            simulated = f"settled by {with_unit(f'{time:.3g}', 't', units)}"
        yield summary.requirement_in_words(problem, key), proved, simulated
    worst = {each.limit: each for each in worst_values(result, with_simulated=True)}
    for limit in (limit_of(problem, each) for each in limits_of(problem.typed)):
        proved, simulated = "kept, from the region", ""
        if own := worst.get(limit):
            proved = f"{'at most' if limit.side > 0 else 'at least'} {own.proved:g}"
            simulated = "" if own.simulated is None else f"{own.simulated:.4g}"
        yield limit.in_words(units), proved, simulated


def _caveats(result: Solution) -> Iterator[str]:
    yield (
        "The proof is of the equations on this page. "
        "It says nothing of what they leave out of the real system."
    )
    yield (
        "Nothing is claimed of a start outside the proved region, "
        "or of a value outside the stated ranges."
    )
    yield (
        "The simulated figures, the pictures' paths and any counterexample "
        "are no part of the proof, and were not checked."
    )
    if result.status == Status.CONDITIONAL:
        yield "The result is conditional: that the core is attracted is assumed, and not proved."
    if result.claim == Claim.SAFE:
        yield "Nothing is claimed after the time 'until'."
    if result.claim == Claim.SETTLES:
        yield "Convergence is not claimed: the state may go on moving within the stated box."
    if result.problem.typed.sampling:
        yield "The controller is sampled at exactly its period, and computes in real numbers."
    if "to" in (result.margin or {}):
        yield "The margin is proved at that one value of its parameter, and not on the way to it."
    yield from summary.unmet(result)
    yield from (f"Warning: {each}" for each in result.warnings)


def _picture(result: Solution) -> str | None:
    """None if there is nothing to draw."""
    with suppress(RoaError), styled(), machine.blas_threads(1):
        figure = drawn(Scene([result]), (), None, "")
        return base64.b64encode(figure._repr_png_()).decode()  # type: ignore[attr-defined]
    return None


def page_of(results: Sequence[Checked]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["typeset"] = typeset
    designs = [
        {
            "opening": summary.Opening.of(result := each.result),
            "margin": result.margin and summary.margin_in_words(result.margin),
            "description": result.problem.data.get("description", ""),
            "equations": [
                (title, lines) for title, lines in _equations(result.problem.data) if lines
            ],
            "networks": list(result.problem.data.get("networks", ())),
            "parameters": list(_parameters(result)),
            "figures": list(_figures(result)),
            "facts": [
                fact
                for fact in summary.proved_facts(result)
                if fact[0] in ("Region", "Box", "Proof")
            ],
            "picture": _picture(result),
            "caveats": list(_caveats(result)),
            "file": (name := Path(each.path).name),
            "hash": hashlib.sha256(each.content).hexdigest(),
            "command": shlex.join(["roa", "verify", f"./{name}" if name.startswith("-") else name]),
        }
        for each in results
    ]
    return environment.get_template("page.html").render(designs=designs, version=__version__)
