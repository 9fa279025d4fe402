"""From a document to a Problem: every key checked, every formula parsed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from itertools import groupby
from operator import attrgetter
from typing import Any

from flint import fmpq

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Poly, resized, substitute
from roa_cli.model import controller, equations
from roa_cli.model.angles import first_changed
from roa_cli.model.arrays import described, is_matrix, stacked
from roa_cli.model.balls import constant_value
from roa_cli.model.declarations import (
    Declarations,
    Declared,
    read_groups,
    state_names,
    with_article,
)
from roa_cli.model.document import Document, Key
from roa_cli.model.expansion import expanded, is_expandable, system_of
from roa_cli.model.formula import Names, Parser
from roa_cli.model.graph import Graph, Node, Op
from roa_cli.model.hidden import may_lack_a_value
from roa_cli.model.networks import read_network
from roa_cli.model.problem import Fault, Method, Problem
from roa_cli.model.reduction import Reduction, reduced, unreduced
from roa_cli.model.roots import coefficients
from roa_cli.model.scope import HIGHEST_DEGREE
from roa_cli.model.system import System
from roa_cli.model.tokens import FormulaError, plain
from roa_cli.model.typed import FORMAT, Model, Relation, partial_nodes
from roa_cli.text import shorten, suggestion

KEYS = (
    "name",
    "description",
    "states",
    "angles",
    "parameters",
    "networks",
    "uncertain_parameters",
    "definitions",
    "dynamics",
    "next",
    "controller",
    "equilibrium",
    "perturbations",
    "perturbation_constraints",
    "constraints",
    "fault",
    "require",
    "method",
)
_SETS, _TIMES = ("starts", "settles"), ("within", "clears")
REQUIRE_KEYS = (*_SETS, *_TIMES)
_SINCE_FORMAT_4 = (("angles",), ("controller",), ("fault",), *(("require", key) for key in _TIMES))
_SAMPLING_WORDS = ("sample_time", "sampling_time", "period", "delay", "dt", "Ts")
METHOD_KEYS = tuple(each.name for each in fields(Method))
_ALGEBRAIC = (
    " If an equation with no derivative fixes it, give its value under 'equilibrium', as in "
    "'equilibrium: {{{0}: 0}}'. If it is only a formula, put it under 'definitions'."
)
_SPACED_SIGN = re.compile(r"[\w.)] +[+-][\w.(]")


def read_problem(document: Document, default_name: str, version: int = FORMAT) -> Problem:
    """`version` is that of the result that holds it. Before format 3, nothing was reduced."""
    if not isinstance(document.data, dict):
        raise document.error((), "expected a problem, with at least a 'dynamics' section.")
    for name in _SAMPLING_WORDS:
        if name in document.data:
            raise document.error(
                (name,),
                f"unknown key '{name}'. For a digital controller, give its 'period', any 'delay' "
                "and its 'outputs' under 'controller'. For a map, give next values under 'next'.",
            )
    document.mapping((), KEYS)
    for key in _SINCE_FORMAT_4 if version < 4 else ():
        if document.get(key) is not None:
            raise document.error(key, "this needs a result of format 4.")
    with functions.precise():
        reader = _Reader(document, Declarations(document), Graph(is_current=version > 3), version)
        return reader.problem(default_name)


class _Reader:
    def __init__(
        self, document: Document, declared: Declarations, graph: Graph, version: int
    ) -> None:
        self._document, self._declared, self._version = document, declared, version
        self._varying = [*declared.perturbations, *declared.uncertain]
        self._states: list[Declared] = []  # which are known once a controller's delay is
        self._inputs: list[Declared] = []
        self._names, self._graph = Names(graph), graph
        self._parts: list[Node] = []
        self._algebraic: list[Relation] = []
        self._equalities: list[Relation] = []
        self._acting: dict[int, Node] = {}  # what each output of a controller is, at a sample

    def problem(self, default_name: str) -> Problem:
        document, model = self._document, self._model()
        of_states = range(len(self._states)), "states"
        required = {
            name: self._relations(key, *of_states)
            for name in document.mapping(("require",), REQUIRE_KEYS)
            if name in _SETS and document.items(key := ("require", name))
        }
        with self._at(("constraints",)):
            if self._version > 2 and not model.sampling:
                reduction = reduced(model, self._algebraic, self._equalities, required)
                if self._version > 3:
                    reduction = reduction.within_its_domain()
            elif self._algebraic or self._equalities:
                raise FormulaError(
                    "an equality cannot be used with a sampled controller. Solve it for one state."
                    if model.sampling
                    else "an equality needs a result of format 3."
                )
            else:
                reduction = unreduced(model, required)
        reduction = self._with_angles(model, reduction)
        if implicit := [model.states[i] for i in reduction.kept if i in model.algebraic]:
            self._names.warnings.append(
                f"no formula gives {shorten(', '.join(implicit))}, which the proof keeps among its "
                "states. So the volume, the box and the pictures also hold points that miss the "
                "algebraic equations, and the claim is about those that meet them."
            )
        method = self._method(reduction)
        name = document.text(("name",)) if document.get(("name",)) is not None else default_name
        return Problem(
            name,
            model,
            reduction,
            method,
            self._stored(name, method),
            document,
            {k: _requirement(reduction.model, k, each) for k, each in reduction.required.items()},
            tuple(dict.fromkeys(self._names.warnings)),
            self._version,
            tuple(self._algebraic),
            self._fault(model, reduction),
            self._times(required),
        )

    def _constant(self, key: Key, positive: bool = True) -> Node:
        """A time. Unless it must be `positive`, it may be 0."""
        found = self._formula(key)
        if found.inputs or not (
            constant_value(found)[0] > 0 or (found.is_number(0) and not positive)
        ):
            least = "above zero" if positive else "that is not negative"
            raise self._document.error(key, f"expected a constant {least}.")
        return found

    def _times(self, required: Mapping[str, object]) -> dict[str, Node]:
        document = self._document
        keys = {k: ("require", k) for k in _TIMES if document.get(("require", k)) is not None}
        for needed in _SETS if "within" in keys else ():
            if needed not in required:
                raise document.error(
                    keys["within"],
                    "a deadline says by when each of 'starts' keeps to 'settles'. Add "
                    f"'{needed}' under 'require'.",
                )
        if "clears" in keys and document.get(("fault",)) is None:
            raise document.error(
                keys["clears"],
                "there is no fault to clear. Add one, as in 'fault: {during: {V: 0}}'.",
            )
        return {k: self._constant(key, positive=False) for k, key in keys.items()}

    def _with_angles(self, typed: Model, reduction: Reduction) -> Reduction:
        """Those that are kept wrap, provided that no dropped state changes with a turn."""
        document, model, names = self._document, reduction.model, list(map(plain, typed.states))
        formulas = [*typed.roots, *(each.slack for each in self._algebraic + self._equalities)]
        formulas += typed.sampling.roots if typed.sampling else []
        words = [f"the rate of {name}" for name in typed.states]
        words += [f"'{each.text}'" for each in typed.constraints]
        angles: set[int] = set()
        for key in document.items(("angles",)):
            if (name := plain(document.text(key))) not in names:
                raise document.error(
                    key, f"'{shorten(name)}' is not a state.{suggestion(name, names)}"
                )
            changed = first_changed(formulas, state := names.index(name))
            if changed is None and state in reduction.kept:
                angles.add(kept := reduction.kept.index(state))
                if first_changed([*model.roots, *reduction.lifted.values()], kept) is not None:
                    changed = len(words)
            if changed is not None:
                raise document.error(
                    key,
                    f"{name} does not wrap: a whole turn of it may change "
                    f"{words[changed] if changed < len(words) else 'another formula'}. Write it "
                    f"only within sin, cos and tan, as in 'cos({name}) > 0.5', or leave it out of "
                    "'angles'.",
                )
        return replace(reduction, model=replace(model, angles=tuple(sorted(angles))))

    def _fault(self, own: Model, reduction: Reduction) -> Fault | None:
        document = self._document
        if document.get(("fault",)) is None:
            return None
        document.mapping(("fault",), ("before", "during"))
        if own.sampling:
            raise document.error(
                ("fault",),
                "a fault cannot be used with a sampled controller. Give the states that it may "
                "lead to under require.starts.",
            )
        during, is_same = self._changed("during", own, reduction)
        if is_same:
            raise document.error(
                ("fault", "during"),
                "this fault changes nothing. Give another value to a parameter that the dynamics "
                "use, as in 'during: {V: 0}'.",
            )
        before, is_same = self._changed("before", own, reduction)
        return Fault(during, None if is_same else before)

    def _changed(self, stage: str, own: Model, like: Reduction) -> tuple[Model, bool]:
        """The model with the parameters of one stage of the fault, and whether it is the same."""
        document, declared, key = self._document, self._declared, ("fault", stage)
        known = [each.plain for each in declared.parameters]
        changes = {plain(name): (*key, name) for name in document.mapping(key)}
        for name in sorted(changes.keys() - set(known)):
            raise document.error(
                changes[name], f"'{shorten(name)}' is not a parameter.{suggestion(name, known)}"
            )
        if not changes:
            return like.model, True
        other = _Reader(document, declared, self._graph, self._version)
        model = other._model(changes, own.guess if stage == "during" else None)
        equations = [[each.slack for each in r._algebraic] for r in (self, other)]
        constants = [i for i, name in enumerate(own.perturbations) if name in own.uncertain]
        with self._at(key):
            if (
                [each.slack for each in self._equalities]
                != [each.slack for each in other._equalities]
                or any(model.ranges[i] != own.ranges[i] for i in constants)
                or (equations[0] != equations[1] and {*own.algebraic} & {*like.kept})
            ):
                raise FormulaError(
                    "it may not change an equality, an uncertain parameter's range, or an "
                    "algebraic equation that no formula solves."
                )
            found = reduced(
                replace(model, guess=own.guess), other._algebraic, other._equalities, {}, like
            )
        found = other._with_angles(model, found.within_its_domain())
        is_same = (model.dynamics, model.ranges, equations[1]) == (
            own.dynamics,
            own.ranges,
            equations[0],
        )
        return replace(found.model, guess=tuple(model.guess[i] for i in like.kept)), is_same

    def _timing(self) -> tuple[Node, Node] | None:
        """A controller's period and delay."""
        document, key = self._document, ("controller", "delay")
        if not self._declared.outputs:
            return None
        period = self._constant(("controller", "period"))
        delay = self._graph.number(0) if document.get(key) is None else self._constant(key, False)
        if delay is not period and not constant_value(self._graph.minus(period, delay))[0] > 0:
            raise document.error(
                key,
                "expected at most the period. For more, add states under 'next' that pass it on.",
            )
        return period, delay

    def _sampled(self, plant: Model, period: Node, delay: Node) -> Model:
        """Within the controller, an output's name stands for the value just computed."""
        declared, graph, places = self._declared, self._graph, [each.plain for each in self._states]
        for name in self._document.mapping(("method",)):
            if self._document.get(("method", name)) is not None:
                raise self._document.error(
                    ("method", name), "a sampled loop is proved with no such setting. Leave it out."
                )
        computed: dict[int, Node] = {}
        for each, f in zip(declared.outputs, self._by_name(declared.outputs).values(), strict=True):
            if (f := graph.substituted([f], computed)[0]).inputs >> plant.inputs:
                raise self._document.error(
                    each.key,
                    f"{each.name} is computed from itself, or from a later output. For its last "
                    f"value, add a state under 'next', as in 'last: {each.name}'.",
                )
            computed[plant.inputs + len(computed)] = f
        later = {
            places.index(name): graph.substituted([f], computed)[0]
            for name, f in self._by_name(declared.memory).items()
        }
        held = [places.index(each.plain) for each in declared.outputs if each.plain in places]
        outputs, guess = list(computed.values()), list(plant.guess)
        rest = dict(enumerate([*guess, *(low for low, _ in plant.ranges)]))
        given = set(map(plain, self._document.mapping(("equilibrium",))))
        for i, value in zip(held, graph.substituted(outputs, rest), strict=False):
            if places[i] not in given and (ball := constant_value(value)[0]).is_finite():
                guess[i] = value if value.op == Op.NUMBER else graph.number(functions.middle(ball))
        constraints, settles = map(
            self._between_samples, (("constraints",), ("require", "settles"))
        )
        self._acting = controller.at_a_sample(plant, outputs, held)
        self._relations(("constraints",), range(len(places)), "states")
        plant = replace(plant, guess=tuple(guess), constraints=constraints)
        return controller.sampled(plant, period, delay, outputs, later, held, settles)

    def _between_samples(self, section: Key) -> tuple[Relation, ...]:
        """Inequalities that may read the outputs which act on the plant."""
        found = []
        for key in self._document.items(section):
            with self._at(key):
                if not (parser := self._parser(key)).is_equation:
                    found += [self._relation(key, *each) for each in parser.chain()]
        return tuple(found)

    def _model(
        self, changes: Mapping[str, Key] | None = None, guess: Sequence[Node] | None = None
    ) -> Model:
        """`changes` has the places of other values for some parameters."""
        declared, names, graph = self._declared, self._names, self._graph
        later = "is defined later. Move it up."
        names.withheld = {
            name: later
            if kind == "parameter"
            else f"is {with_article(kind)}, and a constant is needed here."
            for name, kind in declared.kinds.items()
            if kind != "network"
        }
        for each in declared.networks:
            names.functions[each.plain] = read_network(self._document, each.key, graph)
        for each in declared.parameters:
            names.values[each.plain] = self._value(each.key)
            if changes and each.plain in changes:
                names.values[each.plain] = self._value(changes[each.plain])
        timing = self._timing()
        self._states = declared.ordered(timing is not None and not timing[1].is_number(0))
        self._inputs, count = [*self._states, *self._varying], len(self._states)
        guess = guess or self._equilibrium()
        ranges = [self._range(each.key) for each in self._varying]
        for i, each in enumerate(self._inputs):
            fixed = i >= count and ranges[i - count][0] is ranges[i - count][1]
            names.values[each.plain] = ranges[i - count][0] if fixed else graph.input(i)
        for i, each in enumerate(declared.outputs, len(self._inputs)):
            names.values[each.plain] = graph.input(i)
        names.stepped = {each.plain for each in declared.states if declared.discrete}
        names.withheld = dict.fromkeys(names.withheld, later)
        definitions = [self._define(each) for each in declared.definitions]
        rates = self._equations() if declared.equations else self._rates()
        dynamics = [rates.get(each.plain, graph.number(0)) for each in self._states]
        may_fail = (
            may_lack_a_value if graph.is_current else lambda node: bool(partial_nodes([node]))
        )
        model = Model(
            graph,
            tuple(each.name for each in self._states),
            tuple(each.name for each in self._varying),
            frozenset(each.name for each in declared.uncertain),
            declared.discrete,
            tuple(dynamics),
            tuple(guess),
            tuple(ranges),
            self._relations(
                ("perturbation_constraints",), range(count, len(self._inputs)), "perturbations"
            ),
            () if timing else self._relations(("constraints",), range(count), "states"),
            tuple(each for each in self._parts if partial_nodes([each])),
            tuple(each for each in definitions if may_fail(each)),
            tuple(i for i, each in enumerate(self._states) if each.plain not in rates),
        )
        return self._sampled(model, *timing) if timing else model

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

    def _define(self, names: list[Declared]) -> Node:
        value = self._value(names[0].key)
        self._names.values |= self._unpacked(names, value)
        return value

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

    def _rates(self) -> dict[str, Node]:
        found = self._by_name(self._declared.states)
        if self._declared.discrete:
            return {k: self._graph.minus(f, self._names.values[k]) for k, f in found.items()}
        return found

    def _equations(self) -> dict[str, Node]:
        declared, graph, rows = self._declared, self._graph, []
        first = len(self._inputs) + len(declared.outputs)
        unknowns = range(first, first + len(declared.states))
        pairs = zip(declared.states, unknowns, strict=True)
        self._names.derivatives = {each.plain: graph.input(j) for each, j in pairs}
        self._names.if_unknown = _ALGEBRAIC * declared.has_algebraic_equations
        for key in self._document.items(("dynamics",)):
            with self._at(key):
                equation = self._parser(key).equation()
                for row in equations.affine_rows(graph, equation, unknowns):
                    if row.keys() - {equations.REST}:
                        rows.append(row)
                    else:
                        self._algebraic.append(
                            self._relation(key, row.get(equations.REST, graph.number(0)))
                        )
                self._parts += graph.substituted(
                    [equation], dict.fromkeys(unknowns, graph.number(0))
                )
        self._names.derivatives, self._names.if_unknown = {}, ""
        with self._at(("dynamics",)):
            if len(rows) != len(unknowns):
                names = shorten(_names(declared.states))
                raise FormulaError(
                    f"{len(rows)} equations hold {len(unknowns)} derivatives: {names}."
                )
            if len(self._algebraic) != len(declared.algebraic):
                raise FormulaError(
                    f"{len(self._algebraic)} equations hold no derivative, and 'equilibrium' names "
                    f"{len(declared.algebraic)} algebraic states. Give each a value there, and "
                    "put a formula under definitions, or an invariant under constraints."
                )
            place = self._document.place(("dynamics",))
            solved = equations.solved(graph, rows, "the mass matrix's inverse", place)
        by_rows = [declared.states[j - unknowns.start] for j in equations.own_unknowns(rows)]
        if by_rows != declared.states and self._document.get(("states",)) is None:
            self._names.warnings.append(
                f"the states are in the order {shorten(_names(declared.states), 200)}, in which "
                "their derivatives first appear, and not in that of the equations. Points and "
                "exported code follow it. To choose, add "
                f"'states: [{shorten(_names(by_rows), 200)}]'."
            )
        return {each.plain: solved[j] for each, j in zip(declared.states, unknowns, strict=True)}

    def _equilibrium(self) -> list[Node]:
        names, given = [each.plain for each in self._states], {}
        for typed in self._document.mapping(("equilibrium",)):
            key = ("equilibrium", typed)
            if plain(typed) not in names:
                hint = suggestion(typed, names)
                raise self._document.error(key, f"'{shorten(typed)}' is not a state.{hint}")
            if plain(typed) in given:
                raise self._document.error(key, f"duplicate key '{typed}'.")
            given[plain(typed)] = self._formula(key)
        return [given.get(name, self._graph.number(0)) for name in names]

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

    def _relations(self, section: Key, inputs: range, noun: str) -> tuple[Relation, ...]:
        found = []
        for key in self._document.items(section):
            with self._at(key):
                parser = self._parser(key)
                if parser.is_equation and section == ("constraints",):
                    slacks = self._graph.entries(self._only(parser.equation(), inputs, noun))
                    self._equalities += [self._relation(key, each) for each in slacks]
                    continue
                if parser.is_equation and section == ("require", "starts"):
                    for each in self._graph.entries(self._only(parser.equation(), inputs, noun)):
                        if (
                            each.inputs.bit_count() != 1
                            or len(
                                coefficients(self._graph, each, each.inputs.bit_length() - 1) or ()
                            )
                            != 2
                        ):
                            raise FormulaError(
                                "an equality here must fix one state, as in 'x = 0'."
                                + " An output is a state only if it has a delay."
                                * bool(self._acting)
                            )
                        found += [
                            self._relation(key, g)
                            for g in (each, self._graph.node(Op.NEGATE, [each]))
                        ]
                    continue
                for slack, strict in parser.chain():
                    found.append(self._relation(key, self._only(slack, inputs, noun), strict))
        return tuple(found)

    def _only(self, formula: Node, inputs: range, noun: str) -> Node:
        """The formula, which may change with these inputs alone."""
        if self._acting:
            (formula,) = self._graph.substituted([formula], self._acting)
        elif formula.inputs >> len(self._inputs):
            raise FormulaError(f"it depends on a controller's output; this may hold only {noun}.")
        others = {i for i in range(formula.inputs.bit_length()) if formula.inputs >> i & 1} - {
            *inputs
        }
        if others and is_expandable([formula]):  # one entry of an array may not hold them all
            with suppress(FormulaError):
                table, (entries,) = expanded([formula], len(self._inputs))
                others &= set().union(*map(table.depends_on, entries))
        for i in sorted(others):
            kind = self._declared.kinds[self._inputs[i].plain]
            raise FormulaError(
                f"it depends on the {kind} '{self._inputs[i].name}'; this may hold only {noun}."
            )
        return formula

    def _number(self, key: Key) -> fmpq | None:
        """Exactly if it is rational, and else nearly. None unless it is a constant."""
        if (formula := self._formula(key)).op == Op.NUMBER:
            return formula.data[0]
        return None if formula.inputs else functions.middle(constant_value(formula)[0])

    def _whole(self, key: Key, least: int) -> int:
        value = self._number(key)
        if value is None or value.q != 1 or not least <= value <= HIGHEST_DEGREE:
            raise self._document.error(
                key, f"expected a whole number from {least} to {HIGHEST_DEGREE}."
            )
        return int(value.p)

    def _core_measure(self, key: Key, reduction: Reduction) -> Poly:
        """q in the kept states, with rationals for its irrational constants."""
        with self._at(key):
            q = self._only(self._formula(key), range(len(self._states)), "states")
            values = {i: self._graph.input(k) for k, i in enumerate(reduction.kept)}
            moved = self._graph.substituted([q], {**values, **reduction.lifted})
            table, ((p,),) = expanded(moved, len(self._inputs))
            for index in table.moving(p):
                raise FormulaError(
                    f"this must be polynomial, and '{table.atom(index).text}' is not."
                )
        images = list(table.variables)
        for index, ball in table.constants.items():
            images[index] = table.ring.constant(functions.middle(ball))
        return resized(substitute(p, images), len(reduction.kept))

    def _method(self, reduction: Reduction) -> Method:
        values: dict[str, Any] = {}
        for name, entry in self._document.mapping(("method",), METHOD_KEYS).items():
            key = ("method", name)
            if entry is None:
                continue
            if name == "q":
                values[name] = self._core_measure(key, reduction)
            elif name == "degree":
                values[name] = self._whole(key, 1)
            elif name == "groups":
                values[name] = read_groups(self._document, reduction.model.states)
            elif name == "multiplier_degrees":
                values[name] = tuple(self._whole(item, 0) for item in self._pair(key, "[14, 12]"))
            elif name in ("delta", "alpha", "radius_squared"):
                values[name] = self._number(key)
                if not (values[name] or 0) > 0:
                    raise self._document.error(key, "expected a number above zero.")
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
                formulas = {", ".join(state_names(key)): formula for key, formula in entry.items()}
                data["next" if declared.discrete else section] = formulas
            else:
                data[section] = _without_nulls(entry)
        for key in data.get("method", {}):
            if isinstance(value := getattr(method, key), int | tuple) and key != "groups":
                data["method"][key] = list(value) if isinstance(value, tuple) else value
        return data


def _names(declared: Sequence[Declared]) -> str:
    return ", ".join(each.name for each in declared)


def _requirement(model: Model, key: str, inequalities: Sequence[Relation]) -> System:
    """It has its own atoms, so that a function in a requirement is no part of the model.

    A limit on the start of an algebraic state may read perturbations. Leaving it out adds starts.
    """
    if key == "starts":
        inequalities = [g for g in inequalities if not g.slack.inputs >> len(model.states)]
    zeros = (model.graph.number(0),) * len(model.states)
    bare = replace(model, dynamics=zeros, guess=zeros, parts=(), definitions=(), sampling=None)
    return system_of(replace(bare, perturbation_constraints=(), constraints=tuple(inequalities)))


def _without_nulls(entry: Any) -> Any:
    if isinstance(entry, Mapping):
        return {key: _without_nulls(each) for key, each in entry.items() if each is not None}
    return list(map(_without_nulls, entry)) if isinstance(entry, list) else entry
