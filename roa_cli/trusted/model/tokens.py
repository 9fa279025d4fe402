"""Splitting a formula into tokens, as it is typed or as it is pasted from a PDF."""

import re
import unicodedata
from dataclasses import dataclass

from flint import fmpq

MOST_DIGITS = 400
LARGEST_DECIMAL_EXPONENT = 100
PRIMES = ("'", "′", "’")

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{NUMBER})|(?P<name>[^\W\d][\w\u0300-\u036f]*)|(?P<sign>\*\*|[<>=!]=|\S))"
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_SUPERSCRIPTS = str.maketrans(_RAISED, "0123456789-+")
_LOOK_ALIKES = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑‒﹣", "-"),
        **dict.fromkeys("×·⋅∙∗•", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("≤⩽≦", "<="),
        **dict.fromkeys("≥⩾≧", ">="),
        **dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad", ""),
        "ˆ": "^",
    }
)


class FormulaError(ValueError):
    """What is wrong in a formula. The reader adds where it stands."""


@dataclass(frozen=True)
class Token:
    kind: str  # number, name, sign or end
    text: str
    start: int


def plain(text: str) -> str:
    """The text with typographic characters replaced by those of a keyboard.

    Normalising would turn x² into x2, and 1½ into 11/2. So raised numbers become powers, and
    fractions get brackets. A raised sign or bracket that belongs to no number is left as it is, for
    the parser to refuse. So is a number in a circle, or with a stop after it.
    """
    if text.isascii():
        return text.strip()
    text = re.sub("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: f"^{m[0].translate(_SUPERSCRIPTS)} ", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda m: f"({unicodedata.normalize('NFKC', m[0])})", text)
    parts = re.split("([⁺-⁾₊-₎⅟↉①-⓿˗])", text)
    parts[::2] = [unicodedata.normalize("NFKC", part) for part in parts[::2]]
    return "".join(parts).translate(_LOOK_ALIKES).strip()


def doubtful_spelling(text: str) -> str | None:
    """A raised or lowered character that would be read as if it stood on the line, if any.

    Within a name that is what it means, as in K₁. After a number or a bracket it is not.
    """
    for i, character in enumerate("" if text.isascii() else text):
        kind = unicodedata.decomposition(character).partition(" ")[0]
        before = re.search(r"[\w.]*$", text[max(i - 80, 0) : i])
        in_name = before is not None and before[0][:1].isidentifier()
        if character in _RAISED:
            if i and text[i - 1] in _RAISED[:10] and character in "⁻⁺":
                return character  # 2³⁻¹ is not 2^3^-1
        elif kind in ("<super>", "<sub>") and not in_name and text[max(i - 1, 0)] not in " (*+-/,[":
            return character
    return None


def is_name(text: str) -> bool:
    found = tokenize(plain(text))
    return len(found) == 2 and found[0].kind == "name"


def tokenize(text: str) -> list[Token]:
    """The tokens of plain text, closed by an end token."""
    found = []
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or ""
        found.append(Token(kind, "^" if match[kind] == "**" else match[kind], match.start(kind)))
    return [*found, Token("end", "", len(text))]


def decimal(text: str) -> fmpq:
    """The exact value of an unsigned decimal number."""
    digits, _, exponent = text.lower().partition("e")
    whole, _, fraction = digits.partition(".")
    if len(text) > MOST_DIGITS:
        raise FormulaError(f"a number has more than the limit of {MOST_DIGITS} digits.")
    if abs(int(exponent or 0)) > LARGEST_DECIMAL_EXPONENT:
        raise FormulaError(
            f"the exponent of {text} is past the limit of {LARGEST_DECIMAL_EXPONENT}."
        )
    return int(whole + fraction) * fmpq(10) ** (int(exponent or 0) - len(fraction))
