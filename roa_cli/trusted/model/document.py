"""A problem as plain text, lists and mappings, with the line of each entry."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from roa_cli.errors import InputError
from roa_cli.trusted.text import shorten, suggestion

Key: TypeAlias = tuple[str | int, ...]

DEEPEST_NESTING = 16


@dataclass(frozen=True)
class Document:
    data: Any
    source: str
    lines: Mapping[Key, int] = field(default_factory=dict)
    overridden: frozenset[Key] = frozenset()

    def place(self, key: Key) -> str:
        """`file:line: dotted.key`, the start of a message."""
        name = ".".join(shorten(part) for part in key if isinstance(part, str))
        prefixes = [key[:length] for length in range(len(key), 0, -1)]
        if self.overridden.intersection(prefixes):
            return f"{self.source}: {name} (overridden)"
        line = next((f":{self.lines[each]}" for each in prefixes if each in self.lines), "")
        return f"{self.source}{line}: {name}" if name else f"{self.source}{line}"

    def error(self, key: Key, message: str) -> InputError:
        return InputError(f"{self.place(key)}: {message}")

    def get(self, key: Key) -> Any:
        value = self.data
        for part in key:
            if isinstance(value, list) and isinstance(part, int):
                value = value[part]
            else:
                value = value.get(part) if isinstance(value, dict) else None
        return value

    def mapping(self, key: Key, allowed: Collection[str] | None = None) -> dict[str, Any]:
        """The mapping at a key; empty if there is none."""
        value = self.get(key)
        if value is None:
            return {}
        if not isinstance(value, dict):
            raise self.error(key, "expected 'name: value' entries, with a space after each colon.")
        for name, entry in value.items():
            if entry is None and name[:1].isdigit():
                raise self.error((*key, name), "a comma splits a number. Use a decimal point.")
            if allowed is not None and name not in allowed:
                hint = suggestion(name, allowed) or f" Expected one of: {', '.join(allowed)}."
                raise self.error((*key, name), f"unknown key '{shorten(name)}'.{hint}")
        return value

    def items(self, key: Key) -> list[Key]:
        """The keys of a list's items. One scalar counts as a list of one."""
        value = self.get(key)
        if isinstance(value, dict):
            raise self.error(key, "expected a list, with '- ' before each item.")
        if isinstance(value, list):
            return [(*key, index) for index in range(len(value))]
        return [] if value is None else [key]

    def text(self, key: Key) -> str:
        value = self.get(key)
        if value is None:
            raise self.error(key, "a value is missing.")
        if isinstance(value, dict | list):
            raise self.error(key, "expected one value, not a list or a mapping.")
        return str(value)

    def flag(self, key: Key) -> bool:
        word = self.text(key).strip().lower()
        if word not in ("true", "false", "yes", "no", "on", "off"):
            raise self.error(key, f"expected true or false, not '{shorten(word)}'.")
        return word in ("true", "yes", "on")

    def choice(self, key: Key, choices: Collection[str]) -> str:
        word = self.text(key)
        if word not in choices:
            raise self.error(key, f"expected one of {', '.join(choices)}, not '{shorten(word)}'.")
        return word

    def updated(self, changes: Mapping[Key, Any]) -> "Document":
        """A copy with values set, or removed where the new value is None."""
        data = copy.deepcopy(self.data)
        for key, value in changes.items():
            parent = data
            for length, part in enumerate(key[:-1], 1):
                if parent.get(part) is None:
                    parent[part] = {}
                parent = parent[part]
                if not isinstance(parent, dict):
                    raise self.error(key[:length], "it has no keys to set. Set it as a whole.")
            if value is None:
                parent.pop(key[-1], None)
            else:
                parent[key[-1]] = value
        return Document(data, self.source, self.lines, self.overridden | changes.keys())


def as_text(value: Any, source: str, depth: int = 0) -> Any:
    """A problem that was stored as JSON, as a document holds it."""
    if depth > DEEPEST_NESTING:
        raise InputError(f"{source}: nested deeper than the limit of {DEEPEST_NESTING}.")
    if isinstance(value, dict):
        return {as_text(k, source): as_text(each, source, depth + 1) for k, each in value.items()}
    if isinstance(value, list):
        return [as_text(each, source, depth + 1) for each in value]
    return None if value is None else str(value).encode(errors="replace").decode()
