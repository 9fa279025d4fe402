"""From a document to a Problem: every key checked, every formula parsed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from flint import fmpq

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Poly, constant_term, resized
from roa_cli.problem import equations
from roa_cli.problem.arrays import Value, stacked
from roa_cli.problem.atoms import TableFullError
from roa_cli.problem.declarations import (
    Declarations,
    Declared,
    read_groups,
    state_name,
    with_article,
)
from roa_cli.problem.document import Document, Key
from roa_cli.problem.formula import Parser
from roa_cli.problem.model import Method, Problem
from roa_cli.problem.pruning import without_unused
from roa_cli.problem.scope import FEW_ATOMS, HIGHEST_DEGREE, MOST_ATOMS, Scope
from roa_cli.problem.system import Constraint, System
from roa_cli.problem.tokens import FormulaError, plain
from roa_cli.text import shorten, suggestion

KEYS = (
    "name",
    "description",
    "parameters",
    "uncertain_parameters",
    "definitions",
    "dynamics",
    "next",
    "equilibrium",
    "perturbations",
    "perturbation_constraints",
    "constraints",
    "require",
    "method",
)
REQUIRE_KEYS = ("starts", "settles")
METHOD_KEYS = tuple(each.name for each in fields(Method))
MOST_CONSTRAINTS = 2048


def read_problem(document: Document, default_name: str) -> Problem:
    if not isinstance(document.data, dict):
        raise document.error((), "expected a problem, with at least a 'dynamics' section.")
    document.mapping((), KEYS)
    declared, capacity = Declarations(document), FEW_ATOMS
    while True:  # a small table of atoms is much faster, and nearly always enough
        try:
            return _Reader(document, declared, capacity).problem(default_name)
        except TableFullError:
            capacity *= 4


class _Reader:
    def __init__(self, document: Document, declared: Declarations, capacity: int) -> None:
        self._document, self._declared, self._capacity = document, declared, capacity
        self._varying = [*declared.perturbations, *declared.uncertain]
        self._count = len(declared.states)
        first = self._count + len(self._varying)
        self._derivatives = range(first, first + self._count * declared.equations)
        self._scope = Scope(self._derivatives.stop, capacity)

    def problem(self, default_name: str) -> Problem:
        document, declared, scope = self._document, self._declared, self._scope
        scope.withheld = {
            name: "is defined later. Move it up."
            if kind == "parameter"
            else f"is {with_article(kind)}, and a constant is needed here."
            for name, kind in declared.kinds.items()
        }
        for each in declared.parameters:
            scope.names[each.plain] = self._value(each.key)
        guess = self._equilibrium()
        ranges = [self._range(each.key) for each in self._varying]
        method = self._method_numbers()

        fixed = [low if low == high else None for low, high in ranges]
        inputs = zip([*declared.states, *self._varying], [None] * self._count + fixed, strict=True)
        for i, (each, value) in enumerate(inputs):
            scope.names[each.plain] = Value.of(scope.variables[i] if value is None else value)
        scope.stepped = {each.plain for each in declared.states if declared.discrete}
        scope.withheld = dict.fromkeys(declared.kinds, "is defined later. Move it up.")
        for names in declared.definitions:
            self._define(names)
        scope.partial = set()
        dynamics = self._dynamics()
        with self._only(range(self._count, self._derivatives.start), "perturbations"):
            limits = self._constraints(("perturbation_constraints",), polynomial=True)
        with self._only(range(self._count), "states"):
            constraints = self._constraints(("constraints",))
            given = document.get(("method", "q")) is not None
            q = self._polynomial(("method", "q"), self._formula(("method", "q"))) if given else None

        whole = System(
            tuple(each.name for each in declared.states),
            tuple(each.name for each in self._varying),
            tuple(scope.atoms),
            tuple(dynamics),
            tuple(guess),
            tuple(ranges),
            tuple(limits),
            tuple(constraints),
            declared.discrete,
        )
        system, shrink = without_unused(whole, scope, [] if q is None else [q])
        uncertain = frozenset(each.name for each in declared.uncertain) & set(system.perturbations)
        if q is not None:
            method = replace(method, q=resized(system.approximate(shrink(q)), self._count))
        name = document.text(("name",)) if document.get(("name",)) is not None else default_name
        system, required = replace(system, uncertain=uncertain), self._required(whole)
        return Problem(name, system, method, self._stored(name, method), document, required)

    def _required(self, whole: System) -> dict[str, System]:
        """Each has its own atoms, so that a function in a requirement is no part of the model."""
        scope, found = self._scope, {}
        zeros = (scope.ring.constant(0),) * self._count
        for name in self._document.mapping(("require",), REQUIRE_KEYS):
            if self._document.items(key := ("require", name)):
                scope.partial = set()
                with self._only(range(self._count), "states"):
                    constraints = tuple(self._constraints(key))
                bare = replace(whole, atoms=tuple(scope.atoms), dynamics=zeros, guess=zeros)
                bare = replace(bare, perturbation_constraints=(), constraints=constraints)
                found[name] = without_unused(bare, scope, [])[0]
        return found

    @contextmanager
    def _only(self, inputs: range, noun: str) -> Iterator[None]:
        """Hide the names that depend on other inputs than these."""
        scope, kinds = self._scope, self._declared.kinds
        before, scope.names, scope.withheld = scope.names, {}, {}
        for name, value in before.items():
            used = set() if kinds[name] == "parameter" else self._inputs_of(value)
            if all(index in inputs for index in used):
                scope.names[name] = value
                continue
            what = f"is {with_article(kinds[name])}"
            if kinds[name] == "definition":
                other = [*self._declared.states, *self._varying][min(used - set(inputs))]
                what = f"depends on the {kinds[other.plain]} {other.name}"
            scope.withheld[name] = f"{what}; this may hold only {noun}."
        yield
        scope.names = before

    def _inputs_of(self, value: Value) -> set[int]:
        used = set().union(*map(self._scope.depends_on, value.entries))
        return {index for index in used if index < self._scope.inputs}

    @contextmanager
    def _at(self, key: Key) -> Iterator[None]:
        try:
            yield
        except FormulaError as error:
            if isinstance(error, TableFullError) and self._capacity < MOST_ATOMS:
                raise
            raise self._document.error(key, str(error)) from error

    def _parser(self, key: Key) -> Parser:
        return Parser(self._document.text(key), self._scope, self._document.place(key))

    def _formula(self, key: Key) -> Poly:
        with self._at(key):
            return self._parser(key).formula()

    def _value(self, key: Key) -> Value:
        """A formula, or a YAML list of them."""
        with self._at(key):
            if isinstance(self._document.get(key), list):
                return stacked([self._value(item) for item in self._document.items(key)])
            return self._parser(key).value()

    def _define(self, names: list[Declared]) -> None:
        scope, key = self._scope, names[0].key
        scope.partial = set()
        value = self._value(key)
        if len(names) > 1 and (value.is_matrix or len(value.entries) != len(names)):
            raise self._document.error(
                key, f"the shapes do not match: {len(names)} names, and {value}."
            )
        parts = [value] if len(names) == 1 else map(Value.of, value.entries)
        for each, part in zip(names, parts, strict=True):
            scope.names[each.plain], scope.behind[each.plain] = part, scope.partial

    def _dynamics(self) -> list[Poly]:
        declared, scope = self._declared, self._scope
        if not declared.equations:
            found = [self._formula(each.key) for each in declared.states]
            return [f - scope.variables[i] * declared.discrete for i, f in enumerate(found)]
        pairs = zip(declared.states, self._derivatives, strict=True)
        scope.derivatives = {each.plain: scope.variables[j] for each, j in pairs}
        rows = []
        for key in self._document.items(("dynamics",)):
            with self._at(key):
                for p in self._parser(key).equation():
                    rows.append(equations.affine_row(p, self._derivatives, scope))
                if any(
                    self._inputs_of(Value.of(scope.variables[i])) & set(self._derivatives)
                    for i in scope.partial
                ):
                    raise FormulaError("a derivative cannot stand within a function or divisor.")
        scope.derivatives = {}
        with self._at(("dynamics",)):
            if len(rows) != self._count:
                names = shorten(", ".join(each.name for each in declared.states))
                raise FormulaError(
                    f"{len(rows)} equations hold {self._count} derivatives: {names}."
                )
            solved = equations.solved(rows, scope, self._document.place(("dynamics",)))
        return [solved[j] for j in self._derivatives]

    def _polynomial(self, key: Key, p: Poly) -> Poly:
        for index in self._scope.moving(p):
            term = self._scope.atom(index).text
            raise self._document.error(key, f"this must be polynomial, and '{term}' is not.")
        return p

    def _equilibrium(self) -> list[Poly]:
        names = [each.plain for each in self._declared.states]
        given = {}
        for typed in self._document.mapping(("equilibrium",)):
            key = ("equilibrium", typed)
            if plain(typed) not in names:
                hint = suggestion(typed, names)
                raise self._document.error(key, f"'{shorten(typed)}' is not a state.{hint}")
            if plain(typed) in given:
                raise self._document.error(key, f"duplicate key '{typed}'.")
            given[plain(typed)] = self._formula(key)
        return [given.get(name, self._scope.ring.constant(0)) for name in names]

    def _pair(self, key: Key, example: str) -> list[Key]:
        items = self._document.get(key)
        if not isinstance(items, list) or len(items) != 2:
            split = isinstance(items, list) and len(items) > 2
            hint = " Write decimals with a point, not a comma." if split else ""
            raise self._document.error(key, f"expected two values, as in {example}.{hint}")
        return self._document.items(key)

    def _range(self, key: Key) -> tuple[Poly, Poly]:
        low, high = map(self._formula, self._pair(key, "[-0.5, 1.5]"))
        width = self._scope.value(high - low)
        if low != high and width is not None and not width > 0:
            raise self._document.error(key, "the range is empty. Put its lower end first.")
        return low, high

    def _constraints(self, section: Key, polynomial: bool = False) -> list[Constraint]:
        found: list[Constraint] = []
        for key in self._document.items(section):
            text, place = shorten(self._document.text(key).strip()), self._document.place(key)
            with self._at(key):
                waiting = self._parser(key).chain()[::-1]
            while waiting:
                slack, strict = waiting.pop()
                if (sides := self._either_side(slack)) is not None:
                    waiting += [(side, strict) for side in sides]
                elif (value := self._scope.value(slack)) is None:
                    checked = self._polynomial(key, slack) if polynomial else slack
                    found.append(Constraint(checked, text, place, strict))
                elif not (value > 0 or (value == 0 and not strict)):
                    raise self._document.error(key, f"'{text}' can never hold.")
                if len(found) > MOST_CONSTRAINTS:
                    raise self._document.error(key, f"more than the limit of {MOST_CONSTRAINTS}.")
                with self._at(key):
                    self._scope.spend(100 + len(slack))
        return found

    def _either_side(self, slack: Poly) -> tuple[Poly, Poly] | None:
        """a - k |s| > 0, for a number k > 0, is the two constraints a + k s > 0 and a - k s > 0."""
        for index in reversed(self._scope.moving(slack)):
            atom, k = self._scope.atom(index), -slack.derivative(index)
            if atom.function == functions.ABS and k.is_constant() and constant_term(k) > 0:
                rest = slack + k * self._scope.variables[index]
                return rest - k * atom.argument, rest + k * atom.argument
        return None

    def _positive(self, key: Key) -> fmpq:
        p = self._formula(key)
        value = self._scope.value(p)
        if value is None or not value > 0:
            raise self._document.error(key, "expected a number above zero.")
        return constant_term(p) if p.is_constant() else functions.middle(value)

    def _whole(self, key: Key, least: int) -> int:
        p = self._formula(key)
        value = constant_term(p)
        if not p.is_constant() or value.q != 1 or not least <= value <= HIGHEST_DEGREE:
            raise self._document.error(
                key, f"expected a whole number from {least} to {HIGHEST_DEGREE}."
            )
        return int(value.p)

    def _method_numbers(self) -> Method:
        values: dict[str, Any] = {}
        for name, entry in self._document.mapping(("method",), METHOD_KEYS).items():
            key = ("method", name)
            if entry is None or name == "q":
                continue
            if name == "degree":
                values[name] = self._whole(key, 1)
            elif name == "groups":
                values[name] = read_groups(self._document, self._declared)
            elif name == "multiplier_degrees":
                values[name] = tuple(self._whole(item, 0) for item in self._pair(key, "[14, 12]"))
            elif name in ("delta", "alpha", "radius_squared"):
                values[name] = self._positive(key)
            else:
                values[name] = self._document.flag(key)
        return Method(**values)

    def _stored(self, name: str, method: Method) -> dict[str, Any]:
        """The problem under the file's keys, as a result holds it."""
        document, declared = self._document, self._declared
        data: dict[str, Any] = {"name": name}
        for section in KEYS[1:]:
            if (entry := document.get((section,))) is None:
                continue
            if section == "description":
                data[section] = document.text((section,))
            elif section.endswith("constraints"):
                data[section] = [document.text(key) for key in document.items((section,))]
            elif section == declared.section and not declared.equations:
                formulas = {state_name(key): formula for key, formula in entry.items()}
                data["next" if declared.discrete else section] = formulas
            else:
                data[section] = _without_nulls(entry)
        for key in data.get("method", {}):
            if isinstance(value := getattr(method, key), int | tuple) and key != "groups":
                data["method"][key] = list(value) if isinstance(value, tuple) else value
        return data


def _without_nulls(entry: Any) -> Any:
    if isinstance(entry, Mapping):
        return {key: _without_nulls(each) for key, each in entry.items() if each is not None}
    return list(map(_without_nulls, entry)) if isinstance(entry, list) else entry
