"""The formulas, arrays and ranges that stand under a document's keys."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from operator import attrgetter

from flint import fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.model.arrays import described, is_matrix, stacked
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.declarations import Declared
from roa_cli.trusted.model.document import Document, Key
from roa_cli.trusted.model.expansion import expanded
from roa_cli.trusted.model.formula import Names, Parser
from roa_cli.trusted.model.graph import Graph, Node, Op
from roa_cli.trusted.model.tokens import FormulaError, plain
from roa_cli.trusted.model.typed import Relation
from roa_cli.trusted.text import shorten

_SPACED_SIGN = re.compile(r"[\w.)] +[+-][\w.(]")


class EntryReader:
    def __init__(self, document: Document, graph: Graph) -> None:
        self._document, self._names, self._graph = document, Names(graph), graph

    @contextmanager
    def _at(self, key: Key) -> Iterator[None]:
        try:
            yield
        except FormulaError as error:
            raise self._document.error(key, str(error)) from error

    def _parser(self, key: Key) -> Parser:
        return Parser(self._document.text(key), self._names, self._document.place(key))

    def _formula(self, key: Key) -> Node:
        with self._at(key):
            return self._parser(key).formula()

    def _relation(self, key: Key, slack: Node, strict: bool = False) -> Relation:
        text = " ".join(self._document.text(key).split())
        return Relation(slack, shorten(text), self._document.place(key), strict)

    def _value(self, key: Key) -> Node:
        """A formula, or a YAML list of them."""
        with self._at(key):
            if not isinstance(items := self._document.get(key), list):
                return self._parser(key).value()
            if (
                len(items) == 1
                and isinstance(row := items[0], str)
                and _SPACED_SIGN.search(plain(row))
            ):
                self._names.warnings.append(
                    f"{key[0]}.{key[1]}: [{shorten(row)}] is one entry, a sum. For several, put "
                    "commas between them."
                )
            return stacked(self._graph, [self._value(item) for item in self._document.items(key)])

    def _constant(self, key: Key, positive: bool = True) -> Node:
        """A time. Unless it must be `positive`, it may be 0."""
        found = self._formula(key)
        if found.inputs or not (
            constant_value(found)[0] > 0 or (found.is_number(0) and not positive)
        ):
            least = "above zero" if positive else "that is not negative"
            raise self._document.error(key, f"expected a constant {least}.")
        return found

    def _number(self, key: Key) -> fmpq | None:
        """Exactly if it is rational, and else nearly. None unless it is a constant."""
        if (formula := self._formula(key)).op == Op.NUMBER:
            return formula.data[0]
        return None if formula.inputs else functions.middle(constant_value(formula)[0])

    def _unpacked(self, names: list[Declared], value: Node) -> dict[str, Node]:
        if len(names) > 1 and (is_matrix(value) or value.size != len(names)):
            raise self._document.error(
                names[0].key,
                f"the shapes do not match: {len(names)} names, and {described(value)}.",
            )
        parts = [value] if len(names) == 1 else self._graph.entries(value)
        return dict(zip((each.plain for each in names), parts, strict=True))

    def _by_name(self, declared: Sequence[Declared]) -> dict[str, Node]:
        """The formula under each one's key. A key of several names unpacks a vector."""
        found: dict[str, Node] = {}
        for key, group in groupby(declared, attrgetter("key")):
            names = list(group)
            if len(names) == 1:
                found[names[0].plain] = self._formula(key)
            else:
                found |= self._unpacked(names, self._value(key))
        return found

    def _pair(self, key: Key, example: str) -> list[Key]:
        items = self._document.get(key)
        if not isinstance(items, list) or len(items) != 2:
            split = isinstance(items, list) and len(items) > 2
            hint = " Write decimals with a point, not a comma." if split else ""
            raise self._document.error(key, f"expected two values, as in {example}.{hint}")
        return self._document.items(key)

    def _range(self, key: Key) -> tuple[Node, Node]:
        """The ends are one node if they are equal."""
        low, high = map(self._formula, self._pair(key, "[-0.5, 1.5]"))
        with self._at(key):
            if constant_value(width := self._graph.minus(high, low))[0] > 0:
                return low, high
            if low is high or not expanded([width], 1)[1][0][0]:
                return low, low
            raise FormulaError("the range is empty. Put its lower end first.")
