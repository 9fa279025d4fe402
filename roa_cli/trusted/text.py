"""Users' text in messages. This module imports nothing heavy."""

import difflib
from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """On one line, without the characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def shorten(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A closing question that names the nearest choice, or nothing."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word[:80].lower(), by_lower, 1)
    return f" Did you mean '{by_lower[close[0]]}'?" if close else ""


def listed(items: Sequence[str], noun: str, most: int = 12) -> str:
    """The first items, and a count of the rest."""
    if len(items) <= most:
        return ", ".join(items)
    return f"{', '.join(items[: most // 2])} and {len(items) - most // 2} more {noun}"
