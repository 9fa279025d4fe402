"""Writing a region's tables, and what they claim, into a language's template."""

import hashlib
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from string import Template

import yaml

from roa_cli import __version__
from roa_cli.errors import InputError
from roa_cli.reports.export import prelude
from roa_cli.reports.export.constants import tables_of
from roa_cli.reports.solution import Solution
from roa_cli.trusted.claim import claim_in_words
from roa_cli.trusted.text import printable

_WIDTH = 96
_LONGEST_NAME = 40  # leaving room for endings within the 63 characters that C and MATLAB heed
_LONGEST_STATE = 32
_MATLAB_WORDS = (
    "break case catch classdef continue else elseif end for function global if otherwise parfor "
    "persistent return spmd switch try while"
)


@dataclass(frozen=True)
class _Language:
    comment: str
    separator: str
    syntax: prelude.Syntax
    index: str  # the line that names a state's place in x
    continuation: str = ""


_LANGUAGES = {
    "h": _Language(" *", ",", prelude.C, "#define {name}_INDEX_{state} {zero}"),
    "py": _Language("#", ",", prelude.PYTHON, "INDEX_{state} = {zero}"),
    "m": _Language("%", ";", prelude.MATLAB, "    index.{state} = {one};", " ..."),
}


def language_of(path: Path) -> str:
    if (ending := path.suffix.lower().lstrip(".")) not in _LANGUAGES:
        raise InputError(f"{path}: the name must end in .h for C, .py for Python or .m for MATLAB.")
    return ending


def identifier(name: str) -> str:
    """A name that is one in each of the languages."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    found = re.sub(r"\W+", "_", letters).strip("_")[:_LONGEST_NAME] or "region"
    return found if found[0].isalpha() and found not in _MATLAB_WORDS.split() else f"roa_{found}"


def _index_names(states: Sequence[str]) -> list[str]:
    """An identifier for each state. A letter beyond ASCII is spelt out, as theta is."""
    found: list[str] = []
    for k, state in enumerate(states):
        spelt = (c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower() for c in state)
        name = identifier("".join(spelt))[:_LONGEST_STATE]
        while name in found:
            name += f"_{k}"
        found.append(name)
    return found


def _header(result: Solution) -> Iterator[str]:
    yield f"A test of membership in the region of '{result.problem.name}', by roa {__version__}."
    yield ""
    yield f"The region is {result.status}. {claim_in_words(result.statement)}"
    yield ""
    yield f"x holds the states in this order: {', '.join(result.states)}."
    yield (
        "The answer is never true outside the region, rounding included, and is false of NaN. It "
        "may be false within a few roundings of the boundary."
    )
    if result.problem.reduction.model.angles:
        yield "Each angle is tested on the turn that is nearest the equilibrium."
    yield ""
    yield "The problem:"
    data = dict(result.problem.data)
    if "networks" in data:
        data["networks"] = dict.fromkeys(data["networks"], "(its weights are in the result)")
    text = yaml.safe_dump(data, sort_keys=False, default_flow_style=None, width=80)
    yield from (f"  {line}" for line in text.splitlines())


def _as_comment(line: str, mark: str) -> Iterator[str]:
    """In ASCII, with nothing that ends a comment, opens one, or carries it on to the next line."""
    line = printable(line).encode("ascii", "backslashreplace").decode()
    line = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)
    for part in textwrap.wrap(line, _WIDTH) or [""]:
        yield f"{mark} {part}{' .' * part.endswith(chr(92))}".rstrip()


def _listed(numbers: Sequence[float], language: _Language) -> str:
    words = (
        repr(each if isinstance(each, int) else float(each)) + language.separator
        for each in numbers
    )
    lines = textwrap.wrap(" ".join(words), _WIDTH, break_on_hyphens=False)
    return "\n".join(f"    {line}{language.continuation}" for line in lines)


def exported(result: Solution, path: Path, name: str | None, most_boxes: int | None = None) -> str:
    """MATLAB calls a function by its file's name, so there that is the function's."""
    if not result.region.members:
        raise InputError("this result has no region to test, as no starts are proved.")
    ending, tables = language_of(path), tables_of(result.region, most_boxes)
    if not all(map(math.isfinite, tables.data)):
        raise InputError("the region's numbers do not fit in floats. Rescale the states.")
    language, values = _LANGUAGES[ending], {f.name: getattr(tables, f.name) for f in fields(tables)}
    template = Template(Path(__file__).with_name(f"contains.{ending}.txt").read_text("ascii"))
    lines = prelude.Prelude(
        result.surface,
        language.syntax,
        [result.statement.equilibrium_values[k] for k in result.kept],
    ).lines
    reduction, own = result.problem.reduction, identifier(name or result.problem.name)
    return template.substitute(
        {k: _listed(v, language) if isinstance(v, list) else v for k, v in values.items()},
        header="\n".join(
            c for line in _header(result) for c in _as_comment(line, language.comment)
        ),
        name=own,
        function=identifier(path.stem),
        states=len(result.states),
        indices="\n".join(
            language.index.format(name=own, state=state, zero=k, one=k + 1)
            for k, state in enumerate(_index_names(result.states))
        ),
        kept=len(reduction.kept),
        prelude="\n".join(f"    {line}" for line in lines),
        library="#include <math.h>\n"
        * bool(reduction.lifted or reduction.equalities or reduction.model.angles),
        digest=hashlib.sha256(repr((tables, lines)).encode()).hexdigest()[:12],
        members=len(tables.union_at) - 1,
        whole="unsigned short" if max(tables.code) < 1 << 16 else "long",
    )
