"""Reading YAML into a document.

No scalar is given a type here, so `on`, `no` and `1e-4` stay as they were typed.
"""

import copy
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from roa_cli.errors import InputError
from roa_cli.runtime import files
from roa_cli.trusted.model.document import DEEPEST_NESTING, Document, Key
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.text import shorten

MOST_BYTES = 1 << 20
MOST_ENTRIES = 50_000  # counted with aliases expanded
_TELLING = {"dynamics", "next", "cases"}  # keys of a problem or a suite
_PROGRAMS = {
    ".py": "In Python, pass the function itself: "
    "roa_cli.solve({'states': ['x', 'v'], 'dynamics': f}). See docs/python.md.",
    ".m": "Copy its equations into a YAML file, under 'dynamics', with a name for each state in "
    "place of x(1). `roa example pendulum` writes one to start from.",
}
_FREE_TEXT = ("name", "description")
_SETTINGS = ("method", "require")
_STANDARD_TAGS = tuple(
    f"tag:yaml.org,2002:{kind}" for kind in ("null", "str", "int", "float", "bool", "seq", "map")
)


# Other tools' models, by how their text starts: what each is, and where its equations are found.
_OTHER_MODELS = (
    (r"<\?xml[^>]*>.*?<sbml\b|<sbml\b", "an SBML model", "each species' rate from its reactions"),
    (r"(<[?!][^>]*>\s*)*<mujoco\b", "a MuJoCo model", "its equations of motion, M(q) v' = f(q, v)"),
    (
        r"(@!.*?\n)?\s*[01] *,? *\d+\.\d* *,? *\d\d *[, ].*END OF \w+( \w+)? DATA"
        r"|[^:{]*?\d+[ ,]+'(GEN|ESST|ESDC|EXST|IEEE|SEXS|TGOV)\w* *'[^/]*/",
        "a PSS/E case",
        "the machines' equations on the reduced network",
    ),
)


def read_document(path: str | Path) -> Document:
    return parse_document(files.read_text(path, MOST_BYTES), files.label(path))


def parse_document(text: str, source: str) -> Document:
    for pattern, kind, equations in _OTHER_MODELS:
        if re.match(pattern, text.lstrip(), re.S | re.I):
            raise InputError(
                f"{source}: this is {kind}, which roa does not read. Write {equations} under "
                "'dynamics' in a YAML file. `roa example pendulum` writes one to start from."
            )
    if not (way := _PROGRAMS.get(Path(source).suffix.lower())):
        return _parsed(text, source)
    with suppress(InputError):  # it may be a problem, whatever its name
        if isinstance((found := _parsed(text, source)).data, dict) and found.data.keys() & _TELLING:
            return found
    raise InputError(f"{source}: this is a program, and roa never runs a file's code. {way}")


def _parsed(text: str, source: str) -> Document:
    # Word processors put in fixed spaces, dashes for list markers and curly quotes.
    text = re.sub("[\u00a0\u2007\u2009\u202f]", " ", text)
    text = re.sub(r"(?m)^( *)[–−•] (?=[^\n]*[<>≤≥])", r"\1- ", text)
    text = re.sub(r'(?m)([:-] +)“([^“”"\n]*)”( *)$', r'\1"\2"\3', text)
    text = re.sub(r"(?m)(?<=\S)\t[\t ]*", " ", text)
    builder = _Builder(text, source)
    try:
        data = builder.document()
        names = {key[-1] for key in builder.lines if len(key) > 1}
        return Document(_with_nulls(data, (), names), source, builder.lines)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, source)) from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{source}:{line}: a control character stands here. Save the file as UTF-8 text."
        ) from error
    except (ValueError, OverflowError) as error:  # PyYAML's word for an escape past Unicode
        raise InputError(f"{source}: not valid YAML: {error}.") from error


class _Null(str):
    """An unquoted `null`. It means no value, unless the file also declares it as a name."""


def _with_nulls(value: Any, key: Key, names: Collection[str | int]) -> Any:
    if isinstance(value, dict):
        return {str(k): _with_nulls(each, (*key, k), names) for k, each in value.items()}
    if isinstance(value, list):
        return [_with_nulls(each, (*key, i), names) for i, each in enumerate(value)]
    if isinstance(value, _Null):
        return str(value) if value in names and len(key) > 1 and key[-2] not in _SETTINGS else None
    return value


def _syntax_message(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    mark = error.problem_mark
    if error.context_mark is not None and "block" not in (error.context or "").split()[-2:-1]:
        mark = error.context_mark
    number = mark.line if mark else 0
    line = text.split("\n")[min(number, text.count("\n"))][:1000]
    if "\t" in line:
        fix = "Indent with spaces, not tabs."
    elif "|" in line:
        fix = "For |x| write abs(x)."
    elif re.search(r"[:-] +\[", line) and not line.partition(" #")[0].rstrip().endswith(("]", ",")):
        fix = "Put a formula that starts with a square bracket in quotes."
    elif re.search(r": +- ", line):
        fix = "Remove the space after the leading minus, or put the formula in quotes."
    else:
        fix = "Check the indentation, brackets and quotes."
    return f"{source}:{number + 1}: not valid YAML: {error.problem}. {fix}"


class _Builder:
    """Builds the data from parser events, so that a limit stops it before the work is done."""

    def __init__(self, text: str, source: str) -> None:
        self.lines: dict[Key, int] = {}
        self._events = yaml.parse(text, yaml.BaseLoader)
        self._source = source
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._entries = 0

    def document(self) -> Any:
        found: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, ())) is not None:
                if found:
                    raise self._error(event, "a second document starts here. Keep one to a file.")
                found.append(value)
        return found[0] if found else None

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._source}:{_line(event)}: {message}")

    def _count(self, event: Any, entries: int) -> None:
        self._entries += entries
        if self._entries > MOST_ENTRIES:
            raise self._error(
                event, f"more than the limit of {MOST_ENTRIES} entries, with aliases expanded."
            )

    def _value(self, event: Any, key: Key, in_flow: bool = False) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias '*{event.anchor}' names nothing before it.")
            value, entries = self._anchors[event.anchor]
            self._count(event, entries)
            if len(key) + _depth(value) > DEEPEST_NESTING:
                raise self._error(event, f"nested deeper than the limit of {DEEPEST_NESTING}.")
            return copy.deepcopy(value)
        if len(key) > DEEPEST_NESTING:
            raise self._error(event, f"nested deeper than the limit of {DEEPEST_NESTING}.")
        if event.tag not in (None, *_STANDARD_TAGS):
            raise self._error(event, f"the tag '{shorten(event.tag)}' is not supported.")
        before = self._entries
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            self._count(event, len(event.value) // 100)
            empty = not event.style and event.value in ("", "~")
            value = None if empty else event.value.encode(errors="replace").decode()
            if not event.style and value in ("null", "Null", "NULL"):
                value = _Null(value)
            if in_flow and not event.style and value and value.count("(") > value.count(")"):
                raise self._error(
                    event,
                    f"'{shorten(value)}' lacks a ')'. Within {{...}} or [...], a comma ends a "
                    "formula, so put one that holds a comma in quotes.",
                )
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                self.lines[(*key, len(value))] = _line(item)
                value.append(self._value(item, (*key, len(value)), bool(event.flow_style)))
        else:
            value = self._mapping(key, bool(event.flow_style))
        if event.anchor:
            self._anchors[event.anchor] = value, self._entries - before
        return value

    def _mapping(self, key: Key, in_flow: bool) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            name = self._value(event, (*key, 0))
            if not isinstance(name, str):
                raise self._error(event, "a key must be a name.")
            name = name.strip() if key else plain(name)
            if name in own:
                first = self.lines[(*key, name)]
                raise self._error(event, f"duplicate key '{shorten(name)}', first on line {first}.")
            self.lines[(*key, name)] = _line(event)
            value = self._value(
                next(self._events), (*key, name), in_flow and name not in _FREE_TEXT
            )
            if name == "<<" and isinstance(value, dict):
                merged = value | merged
            else:
                own[name] = value
        return merged | own


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _depth(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0
