"""From a document to a Problem: every key checked, every formula parsed."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from flint import fmpq

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import (
    Poly,
    constant_term,
    resized,
    ring,
    substitute,
    used_variables,
)
from roa_cli.problem.document import Document, Key
from roa_cli.problem.formula import HIGHEST_DEGREE, Parser, Scope
from roa_cli.problem.model import Method, Problem
from roa_cli.problem.system import Constraint, System
from roa_cli.problem.tokens import FormulaError, is_name, plain
from roa_cli.text import shorten, suggestion

KEYS = (
    "name",
    "description",
    "parameters",
    "dynamics",
    "equilibrium",
    "perturbations",
    "perturbation_constraints",
    "constraints",
    "method",
)
METHOD_KEYS = tuple(each.name for each in fields(Method))
MOST_VARIABLES = 64
MOST_CONSTRAINTS = 256


def state_name(key: str) -> str:
    """The state that a key of `dynamics` names: x, x' or dx/dt."""
    match = re.fullmatch(r"d(.+?) */ *dt|(.+?) *['′’´]", key)
    return (match[1] or match[2]) if match else key


def read_problem(document: Document, default_name: str) -> Problem:
    return _Reader(document).problem(default_name)


class _Reader:
    def __init__(self, document: Document) -> None:
        self._document = document
        if not isinstance(document.data, dict):
            raise document.error((), "expected a problem, with at least a 'dynamics' section.")
        document.mapping((), KEYS)
        self._declared: dict[str, str] = {}
        self._parameters = self._declare("parameters", "parameter")
        self._states = self._declare("dynamics", "state", state_name)
        self._perturbations = self._declare("perturbations", "perturbation")
        if not self._states:
            raise document.error(("dynamics",), "give each state's derivative, as in 'x: -x'.")
        inputs = len(self._states) + len(self._perturbations)
        if inputs > MOST_VARIABLES:
            raise document.error(
                ("dynamics",), f"more than the limit of {MOST_VARIABLES} states and perturbations."
            )
        self._scope = Scope(inputs)

    def _declare(self, section: str, kind: str, name_of: Callable[[str], str] = str) -> list[Key]:
        keys: list[Key] = []
        for typed in self._document.mapping((section,)):
            key, name = (section, typed), plain(name_of(typed))
            if not is_name(name):
                raise self._document.error(
                    key,
                    f"'{shorten(typed)}' is not a name. Use letters, digits and '_', starting "
                    "with a letter; for a second derivative, add a state.",
                )
            if name in self._declared:
                raise self._document.error(key, f"'{name}' is already a {self._declared[name]}.")
            self._declared[name] = kind
            keys.append(key)
        return keys

    @staticmethod
    def _name(key: Key) -> str:
        return state_name(str(key[1]))

    def problem(self, default_name: str) -> Problem:
        document, scope = self._document, self._scope
        scope.withheld = {
            name: "is defined later. Move it up."
            if kind == "parameter"
            else f"is a {kind}, and a constant is needed here."
            for name, kind in self._declared.items()
        }
        for key in self._parameters:
            scope.names[plain(self._name(key))] = self._formula(key)
        guess = self._equilibrium()
        ranges = [self._range(key) for key in self._perturbations]
        method = self._method_numbers()

        count = len(self._states)
        states = {plain(self._name(k)): scope.variables[i] for i, k in enumerate(self._states)}
        perturbations = {
            plain(self._name(key)): low if low == high else scope.variables[count + i]
            for i, (key, (low, high)) in enumerate(zip(self._perturbations, ranges, strict=True))
        }
        with self._visible(states | perturbations, ""):
            dynamics = [self._formula(key) for key in self._states]
        with self._visible(perturbations, "is a state; this may hold only perturbations."):
            cuts = self._constraints("perturbation_constraints")
        with self._visible(states, "is a perturbation; this may hold only states."):
            constraints = self._constraints("constraints")
            given = document.get(("method", "q")) is not None
            q = self._polynomial(("method", "q"), self._formula(("method", "q"))) if given else None

        whole = System(
            tuple(map(self._name, self._states)),
            tuple(map(self._name, self._perturbations)),
            tuple(scope.atoms),
            tuple(dynamics),
            tuple(guess),
            tuple(ranges),
            tuple(cuts),
            tuple(constraints),
        )
        system, shrink = _without_unused(whole, scope, [] if q is None else [q])
        if q is not None:
            method = replace(method, q=resized(system.approximate(shrink(q)), count))
        name = document.text(("name",)) if document.get(("name",)) is not None else default_name
        return Problem(name, system, method, self._stored(name, method), document)

    @contextmanager
    def _visible(self, names: dict[str, Poly], otherwise: str) -> Iterator[None]:
        before = self._scope.names
        self._scope.names = before | names
        self._scope.withheld = dict.fromkeys(self._declared, otherwise)
        yield
        self._scope.names = before

    @contextmanager
    def _parsing(self, key: Key) -> Iterator[Parser]:
        try:
            yield Parser(self._document.text(key), self._scope, self._document.place(key))
        except FormulaError as error:
            raise self._document.error(key, str(error)) from error

    def _formula(self, key: Key) -> Poly:
        with self._parsing(key) as parser:
            return parser.formula()

    def _polynomial(self, key: Key, p: Poly) -> Poly:
        scope = self._scope
        for index in sorted(used_variables(p) - scope.constants.keys()):
            if index >= scope.inputs:
                term = scope.atoms[index - scope.inputs].text
                raise self._document.error(key, f"this must be polynomial, and '{term}' is not.")
        return p

    def _equilibrium(self) -> list[Poly]:
        names = [plain(self._name(key)) for key in self._states]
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
        if width is not None and width < 0:
            raise self._document.error(key, "the range is empty. Put its lower end first.")
        return low, high

    def _constraints(self, section: str) -> list[Constraint]:
        found: list[Constraint] = []
        for key in self._document.items((section,)):
            with self._parsing(key) as parser:
                slacks = parser.chain()
            text, place = shorten(self._document.text(key).strip()), self._document.place(key)
            for slack in slacks:
                value = self._scope.value(self._polynomial(key, slack))
                if value is None:
                    found.append(Constraint(slack, text, place))
                elif not (value > 0 or (value == 0 and re.search("[=≤≥]", text))):
                    raise self._document.error(key, f"'{text}' can never hold.")
            if len(found) > MOST_CONSTRAINTS:
                raise self._document.error(key, f"more than the limit of {MOST_CONSTRAINTS}.")
        return found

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
            elif name == "multiplier_degrees":
                values[name] = tuple(self._whole(item, 0) for item in self._pair(key, "[14, 12]"))
            elif name in ("delta", "alpha", "radius_squared"):
                values[name] = self._positive(key)
            else:
                values[name] = self._document.flag(key)
        return Method(**values)

    def _stored(self, name: str, method: Method) -> dict[str, Any]:
        """The problem under the file's keys, as a result holds it."""
        document = self._document
        data: dict[str, Any] = {"name": name}
        for section in KEYS[1:]:
            if document.get((section,)) is None:
                continue
            if section == "description":
                data[section] = document.text((section,))
            elif section.endswith("constraints"):
                data[section] = [document.text(key) for key in document.items((section,))]
            else:
                data[section] = {
                    state_name(key): list(map(str, entry))
                    if isinstance(entry, list)
                    else str(entry)
                    for key, entry in document.mapping((section,)).items()
                    if entry is not None
                }
        for key in data.get("method", {}):
            if isinstance(value := getattr(method, key), int | tuple):
                data["method"][key] = list(value) if isinstance(value, tuple) else value
        return data


def _without_unused(
    whole: System, scope: Scope, extra: list[Poly]
) -> tuple[System, Callable[[Poly], Poly]]:
    """Drop the perturbations and atoms that nothing depends on. Also return the map that does."""
    count = len(whole.states)
    needed = set(range(count))
    for p in [*whole.dynamics, *whole.guess, *(each.slack for each in whole.constraints), *extra]:
        needed |= whole.depends_on(p)
    linked = [whole.depends_on(each.slack) for each in whole.perturbation_constraints]
    for _ in linked:  # a constraint can tie a perturbation in use to another
        for group in linked:
            if any(index < scope.inputs for index in group & needed):
                needed |= group
    kept = [i for i in range(len(whole.perturbations)) if count + i in needed]
    for index in kept:
        needed |= whole.depends_on(whole.ranges[index][0]) | whole.depends_on(
            whole.ranges[index][1]
        )

    target = ring(len(needed))
    images = dict(zip(sorted(needed), target.gens(), strict=True))
    values = [images.get(i, target.constant(0)) for i in range(len(scope.variables))]

    def shrink(p: Poly) -> Poly:
        return substitute(p, values)

    system = System(
        whole.states,
        tuple(whole.perturbations[i] for i in kept),
        tuple(
            replace(atom, argument=shrink(atom.argument))
            for i, atom in enumerate(whole.atoms)
            if scope.inputs + i in needed
        ),
        tuple(map(shrink, whole.dynamics)),
        tuple(map(shrink, whole.guess)),
        tuple((shrink(whole.ranges[i][0]), shrink(whole.ranges[i][1])) for i in kept),
        tuple(
            replace(each, slack=shrink(each.slack))
            for each, group in zip(whole.perturbation_constraints, linked, strict=True)
            if group <= needed
        ),
        tuple(replace(each, slack=shrink(each.slack)) for each in whole.constraints),
    )
    return system, shrink
