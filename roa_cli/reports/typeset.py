"""Formulas as they were typed, in MathML. Only their look changes: no term moves."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress

from markupsafe import Markup

from roa_cli.trusted.model.tokens import PRIMES, plain, tokenize

_LONGEST, _DEEPEST = 4000, 40  # characters and brackets; past those, a formula stays plain text
_SIGNS = {"*": "⋅", "@": "⋅", "-": "−", "<=": "≤", ">=": "≥"}
_CLOSING = {"(": ")", "[": "]"}


def _tag(name: str, *parts: str) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(name, Markup().join(parts))


def _letter(name: str) -> str:
    case = "SMALL" if name.islower() else "CAPITAL"
    with suppress(KeyError):
        return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")
    return name


def _name(text: str) -> Markup:
    """What follows an underscore, or any last digits, is lowered."""
    stem, _, index = text.partition("_")
    if not (stem and index):
        stem = text.rstrip("0123456789")
        index = text[len(stem) :]
    found = _tag("mi", _letter(stem))
    return _tag("msub", found, _tag("mn" if index.isdigit() else "mi", index)) if index else found


class _Typesetter:
    def __init__(self, text: str) -> None:
        self._tokens, self._depth = tokenize(plain(text))[::-1], 0

    def row(self, closing: str = "") -> list[Markup]:
        found = []
        while self._tokens[-1].kind != "end" and self._tokens[-1].text != closing:
            found.append(self._factor())
        return found

    def _factor(self) -> Markup:
        token, self._depth = self._tokens.pop(), self._depth + 1
        if self._depth > _DEEPEST:
            raise RecursionError
        if token.text in _CLOSING:
            inner = self.row(closing := _CLOSING[token.text])
            self._tokens = self._tokens[:-1] or self._tokens
            found = _tag("mrow", _tag("mo", token.text), *inner, _tag("mo", closing))
        elif token.kind == "name":
            found = _name(token.text)
        else:
            found = _tag(
                "mn" if token.kind == "number" else "mo", _SIGNS.get(token.text, token.text)
            )
        if self._tokens[-1].text in PRIMES:
            self._tokens.pop()
            found = Markup('<mover accent="true">{}<mo>˙</mo></mover>').format(found)
        if self._tokens[-1].text == "^" and len(self._tokens) > 2:
            self._tokens.pop()
            sign = (
                [self._factor()] if self._tokens[-1].text in "+-" and len(self._tokens) > 2 else []
            )
            found = _tag("msup", found, _tag("mrow", *sign, self._factor()))
        self._depth -= 1
        return found


def _terms(parts: Iterable[Markup]) -> Iterable[list[Markup]]:
    """A browser breaks no line within one `math`, so each term of a sum has its own."""
    term: list[Markup] = []
    for part in parts:
        if (
            len(term) > 1
            and part in (_tag("mo", "+"), _tag("mo", "−"))
            and not term[-1].startswith("<mo>")
        ):
            yield term
            term = [_tag("mrow")]
        term.append(part)
    yield term


def typeset(text: str) -> Markup:
    with suppress(RecursionError):
        if len(text) <= _LONGEST:
            return Markup("<wbr>").join(
                _tag("math", *each) for each in _terms(_Typesetter(text).row())
            )
    return _tag("code", text)
