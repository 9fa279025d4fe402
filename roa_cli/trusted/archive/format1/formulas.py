"""A stored problem as format 1 read it. Today's reader has passed it, so it is well formed."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from roa_cli.errors import NotProvedError
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Poly, constant_term, ring, substitute, times
from roa_cli.trusted.model.atoms import Atom
from roa_cli.trusted.model.declarations import state_name
from roa_cli.trusted.model.system import Constraint, System
from roa_cli.trusted.model.tokens import Token, decimal, plain, tokenize

_MOST_ATOMS = 64
_FUNCTIONS = ("sin", "cos", "exp", "tanh", "sqrt", "log")
_NUMBERS = ("degree", "delta", "alpha", "radius_squared", "multiplier_degrees")
_KEYS = {"name", "description", "parameters", "dynamics", "equilibrium", "perturbations"}
_KEYS |= {"perturbation_constraints", "constraints", "method"}
_NOT_FORMAT_1 = "its problem is not one that format 1 can state"


class _Parser:
    def __init__(self, inputs: int) -> None:
        self.ring = ring(inputs + _MOST_ATOMS)
        self.atoms: list[Atom] = []
        self.names: dict[str, Poly] = {}
        self._variables = self.ring.gens()[inputs:]
        self._tokens: list[Token] = []  # those still to come, last first

    def formula(self, text: Any) -> Poly:
        return self.sides(text)[0][0]

    def sides(self, text: Any) -> list[tuple[Poly, str]]:
        """The sums in a chain of comparisons, each with the sign after it."""
        self._tokens, found = tokenize(plain(str(text)))[::-1], []
        while self._tokens:
            found.append((self._sum(), self._tokens.pop().text))
            if found[-1][1] not in ("", "<", "<=", ">", ">="):
                raise NotProvedError(_NOT_FORMAT_1)
        return found

    def _took(self, *texts: str) -> str:
        return self._tokens.pop().text if self._tokens[-1].text in texts else ""

    def _sum(self) -> Poly:
        total = self._product()
        while self._tokens[-1].text in ("+", "-"):
            total = total + self._product()
        return total

    def _product(self) -> Poly:
        total = self._signed()
        while sign := self._took("*", "/"):
            factor = self._signed()
            total = times(
                total, self._atom(functions.RECIPROCAL, factor) if sign == "/" else factor
            )
        return total

    def _signed(self) -> Poly:
        sign = 1
        while taken := self._took("+", "-"):
            sign *= -1 if taken == "-" else 1
        base = self._primary()
        if not self._took("^"):
            return sign * base
        exponent = self._signed()
        power = constant_term(exponent)
        if not exponent.is_constant() or power.q > 2:
            return sign * self._atom("exp", times(exponent, self._atom("log", base)))
        base = self._atom("sqrt", base) if power.q == 2 else base
        base = self._atom(functions.RECIPROCAL, base) if power < 0 else base
        total = self.ring.constant(sign)
        for _ in range(abs(int(power.p))):
            total = times(total, base)
        return total

    def _primary(self) -> Poly:
        token = self._tokens.pop()
        if token.kind == "number":
            return self.ring.constant(decimal(token.text))
        if token.text in _FUNCTIONS and self._tokens[-1].text == "(":
            return self._atom(token.text, self._primary())
        if token.text in self.names:
            return self.names[token.text]
        if token.text in ("pi", "π"):
            return self._atom(functions.PI, self.ring.constant(0))
        if token.text == "(":
            value = self._sum()
            if self._took(")"):
                return value
        raise NotProvedError(_NOT_FORMAT_1)

    def _atom(self, function: str, argument: Poly) -> Poly:
        known = None
        if argument.is_constant():
            known = functions.rational_value(function, constant_term(argument))
        for atom, variable in zip(self.atoms, self._variables, strict=False):
            if atom.function == function and atom.argument == argument:
                return variable
            if atom.function == function and atom.argument == -argument:
                if function == "cos":
                    return variable
                if function in ("sin", "tanh", functions.RECIPROCAL):
                    return -variable
            if atom.function == functions.PI and argument.monoms() == variable.monoms():
                known = functions.value_at_multiple_of_pi(function, argument.coeffs()[0])
        if known is not None:
            return self.ring.constant(known)
        if len(self.atoms) == _MOST_ATOMS:
            raise NotProvedError(_NOT_FORMAT_1)
        self.atoms.append(Atom(function, argument, f"{function}(...)", ""))
        return self._variables[len(self.atoms) - 1]


def read_systems(data: Mapping[str, Any]) -> tuple[System, System]:
    """The system as typed, and the same without the variables that format 1 dropped."""
    if not (data.keys() <= _KEYS and isinstance(data["dynamics"], dict)):
        raise NotProvedError(_NOT_FORMAT_1)
    states = [state_name(key) for key in data["dynamics"]]
    perturbations, method, n = data.get("perturbations", {}), data.get("method", {}), len(states)
    parser = _Parser(n + len(perturbations))
    variables = parser.ring.gens()
    for name, text in data.get("parameters", {}).items():
        parser.names[plain(name)] = parser.formula(text)
    typed = {plain(k): parser.formula(text) for k, text in data.get("equilibrium", {}).items()}
    ranges = [(parser.formula(low), parser.formula(high)) for low, high in perturbations.values()]
    for key, entry in method.items():
        for text in (entry if isinstance(entry, list) else [entry]) if key in _NUMBERS else ():
            parser.formula(text)  # for the atoms that it numbers
    parser.names |= {plain(name): variables[i] for i, name in enumerate(states)}
    for name, (low, high), d in zip(perturbations, ranges, variables[n:], strict=False):
        parser.names[plain(name)] = low if low == high else d
    dynamics = tuple(map(parser.formula, data["dynamics"].values()))

    def constraints(key: str) -> tuple[Constraint, ...]:
        found = []
        for text in data.get(key, ()):
            sides = parser.sides(text)
            for (left, sign), (right, _) in pairwise(sides):
                found.append(Constraint(right - left if sign[0] == "<" else left - right, text, ""))
        return tuple(found)

    limits, walls = constraints("perturbation_constraints"), constraints("constraints")
    extra = [parser.formula(method["q"])] if "q" in method else []
    guess = tuple(typed.get(plain(name), parser.ring.constant(0)) for name in states)
    whole = System(
        tuple(states),
        tuple(perturbations),
        tuple(parser.atoms),
        dynamics,
        guess,
        tuple(ranges),
        (),
        (),
    )
    limits, walls = (
        tuple(each for each in group if not whole.is_constant(each.slack))
        for group in (limits, walls)
    )
    whole = replace(whole, perturbation_constraints=limits, constraints=walls)
    if not all(whole.is_polynomial(each.slack) for each in (*limits, *walls)):
        raise NotProvedError(_NOT_FORMAT_1)
    return _over(whole, set(range(len(whole.variables)))), _over(whole, _needed(whole, extra))


def _needed(whole: System, extra: list[Poly]) -> set[int]:
    count = len(whole.states)
    needed = set(range(count))
    for p in [*whole.dynamics, *whole.guess, *(each.slack for each in whole.constraints), *extra]:
        needed |= whole.depends_on(p)
    linked = [whole.depends_on(each.slack) for each in whole.perturbation_constraints]
    for _ in linked:  # a constraint can tie a perturbation in use to another
        for group in linked:
            if any(index < whole.first_atom for index in group & needed):
                needed |= group
    for index, ends in enumerate(whole.ranges, count):
        if index in needed:
            needed = needed.union(*map(whole.depends_on, ends))
    return needed


def _over(whole: System, needed: set[int]) -> System:
    target, count = ring(len(needed)), len(whole.states)
    images = dict(zip(sorted(needed), target.gens(), strict=True))
    values = [images.get(i, target.constant(0)) for i in range(whole.first_atom + _MOST_ATOMS)]
    kept = [i for i in range(len(whole.perturbations)) if count + i in needed]

    def shrink(p: Poly) -> Poly:
        return substitute(p, values)

    return System(
        whole.states,
        tuple(whole.perturbations[i] for i in kept),
        tuple(
            replace(atom, argument=shrink(atom.argument))
            for i, atom in enumerate(whole.atoms, whole.first_atom)
            if i in needed
        ),
        tuple(map(shrink, whole.dynamics)),
        tuple(map(shrink, whole.guess)),
        tuple((shrink(whole.ranges[i][0]), shrink(whole.ranges[i][1])) for i in kept),
        tuple(
            replace(each, slack=shrink(each.slack))
            for each in whole.perturbation_constraints
            if whole.depends_on(each.slack) <= needed
        ),
        tuple(replace(each, slack=shrink(each.slack)) for each in whole.constraints),
    )
