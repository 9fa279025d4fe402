"""Reading a document's model: its dynamics, controller, uncertainties and constraints."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.model import controller, equations
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.declarations import Declarations, Declared, with_article
from roa_cli.trusted.model.document import Document, Key
from roa_cli.trusted.model.entries import EntryReader
from roa_cli.trusted.model.expansion import expanded, is_expandable
from roa_cli.trusted.model.graph import Graph, Node, Op
from roa_cli.trusted.model.limiters import may_lack_a_value
from roa_cli.trusted.model.networks import read_network
from roa_cli.trusted.model.periods import whole_ratio
from roa_cli.trusted.model.roots import coefficients
from roa_cli.trusted.model.roundings import with_rounding_errors
from roa_cli.trusted.model.tokens import FormulaError, plain
from roa_cli.trusted.model.typed import Model, Relation, partial_nodes
from roa_cli.trusted.text import shorten, suggestion

_MOST_WAITING = 48
_ALGEBRAIC = (
    " If an equation with no derivative fixes it, give its value under 'equilibrium', as in "
    "'equilibrium: {{{0}: 0}}'. If it is only a formula, put it under 'definitions'."
)


class ModelReader(EntryReader):
    def __init__(self, document: Document, declared: Declarations, graph: Graph) -> None:
        super().__init__(document, graph)
        self._declared, self._varying = declared, [*declared.perturbations, *declared.uncertain]
        self._varying += filter(None, [declared.time])
        self._copies: list[dict[int, Node]] = []  # each held output's later states, by place
        self._states: list[Declared] = []  # which are known once a controller's delay is
        self._inputs: list[Declared] = []
        self._parts: list[Node] = []
        self._algebraic: list[Relation] = []
        self._equalities: list[Relation] = []
        self._read_by_controller: set[str] = set()  # the outputs that its other formulas read
        self._acting: dict[int, Node] = {}  # what each output of a controller is, at a sample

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
        self._states = declared.ordered(timing[2] if timing else 0)
        self._inputs, count = [*self._states, *self._varying], len(self._states)
        guess = guess or self._equilibrium()
        ranges = [
            (graph.number(0), self._constant(each.key))
            if each is declared.time
            else self._range(each.key)
            for each in self._varying
        ]
        for i, each in enumerate(self._inputs):
            fixed = i >= count and ranges[i - count][0] is ranges[i - count][1]
            names.values[each.plain] = ranges[i - count][0] if fixed else graph.input(i)
        for i, each in enumerate(declared.outputs, len(self._inputs)):
            names.values[each.plain] = graph.input(i)
        names.time = declared.time.plain if declared.time else ""
        names.stepped = {each.plain for each in declared.states if declared.discrete}
        names.withheld = dict.fromkeys(names.withheld, later)
        definitions = [self._define(each) for each in declared.definitions]
        rates = self._equations() if declared.equations else self._rates()
        dynamics = [rates.get(each.plain, graph.number(0)) for each in self._states]
        may_fail = may_lack_a_value if graph.rewrites else lambda node: bool(partial_nodes([node]))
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
                ("perturbation_constraints",),
                range(count, len(self._inputs) - bool(declared.time)),
                "perturbations",
            ),
            () if timing else self._relations(("constraints",), self._observed, "states"),
            tuple(each for each in self._parts if partial_nodes([each])),
            tuple(each for each in definitions if may_fail(each)),
            tuple(i for i, each in enumerate(self._states) if each.plain not in rates),
            named=names.values,
            time=declared.time.name if declared.time else "",
            period=ranges[-1][1] if self._document.get(("period",)) is not None else None,
        )
        model = self._sampled(model, *timing) if timing else model
        settles = self._between_samples(("require", "settles"))
        with self._at(()):
            return with_rounding_errors(replace(model, settles=settles))

    @property
    def _observed(self) -> list[int]:
        """The inputs that a limit may read: the states, and the time."""
        return [*range(len(self._states)), *[len(self._inputs) - 1] * bool(self._declared.time)]

    def _define(self, names: list[Declared]) -> Node:
        value = self._value(names[0].key)
        self._names.values |= self._unpacked(names, value)
        return value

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
                    f"{len(rows)} equation{'s hold' if len(rows) != 1 else ' holds'} "
                    f"{len(unknowns)} derivatives: {names}."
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
        given = self._point(("equilibrium",))
        return [given.get(each.plain, self._graph.number(0)) for each in self._states]

    def _point(self, section: Key) -> dict[str, Node]:
        """A constant for some of the states."""
        names, given = [each.plain for each in self._states], {}
        for typed in self._document.mapping(section):
            key = (*section, typed)
            if plain(typed) not in names:
                hint = suggestion(typed, names)
                raise self._document.error(key, f"'{shorten(typed)}' is not a state.{hint}")
            if plain(typed) in given:
                raise self._document.error(key, f"duplicate key '{typed}'.")
            given[plain(typed)] = self._formula(key)
            if given[plain(typed)].inputs:
                raise self._document.error(key, "expected a constant.")
        return given

    def _timing(self) -> tuple[Node, Node, int] | None:
        """A controller's period; what is left of its delay within the last period; and how many
        periods that delay reaches into.
        """
        document, graph, key = self._document, self._graph, ("controller", "delay")
        if not self._declared.outputs:
            return None
        period = self._constant(("controller", "period"))
        delay = graph.number(0) if document.get(key) is None else self._constant(key, False)
        ratio = constant_value(delay)[0] / constant_value(period)[0]
        if not ratio * len(self._declared.outputs) < _MOST_WAITING:
            raise document.error(
                key,
                f"more than the limit of {_MOST_WAITING} outputs would be on their way, "
                "and each is "
                "a state. Check its unit, or model the delay with a longer period.",
            )
        if (periods := whole_ratio(graph, delay, period)) is not None:
            return period, period if periods else graph.number(0), periods
        if (whole := ratio.floor().unique_fmpz()) is None:
            raise document.error(key, "it is too near a multiple of the period. Write it as one.")
        waited = graph.node(Op.TIMES, [graph.number(int(whole)), period])
        return period, graph.minus(delay, waited) if whole else delay, int(whole) + 1

    def _sampled(self, plant: Model, period: Node, delay: Node, periods: int) -> Model:
        """Within the controller, an output's name stands for the value just computed."""
        declared, graph, places = self._declared, self._graph, [each.plain for each in self._states]
        for name in self._document.mapping(("method",)):
            if self._document.get(("method", name)) is not None:
                raise self._document.error(
                    ("method", name), "a sampled loop is proved with no such setting. Leave it out."
                )
        own = self._by_name([*declared.outputs, *declared.memory]).values()
        self._read_by_controller = {
            each.plain
            for i, each in enumerate(declared.outputs, plant.inputs)
            if any(f.inputs >> i & 1 for f in own)
        }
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
        # Each waiting output moves on one place at a sample. The oldest is then the loop's output.
        self._copies = []
        for place in range(periods, 1, -1):
            waiting = [places.index(declared.waiting(u, place).plain) for u in declared.outputs]
            later |= dict(zip(waiting, outputs, strict=True))
            outputs = list(map(graph.input, waiting))
            self._copies.append(dict(zip(held, outputs, strict=True)))
            for i, j in zip(waiting, held, strict=True):
                guess[i] = guess[i] if places[i] in given else guess[j]
        constraints, settles = map(
            self._between_samples, (("constraints",), ("require", "settles"))
        )
        self._acting = controller.at_a_sample(plant, outputs, held)
        self._relations(("constraints",), self._observed, "states")
        plant = replace(plant, guess=tuple(guess), constraints=constraints)
        return controller.sampled(
            plant, period, delay, outputs, later, held, settles, len(self._copies)
        )

    def _between_samples(self, section: Key) -> tuple[Relation, ...]:
        """Inequalities that may read the outputs which act on the plant."""
        found = []
        for key in self._document.items(section):
            with self._at(key):
                if not (parser := self._parser(key)).is_equation:
                    found += [self._relation(key, *each) for each in parser.chain()]
        return tuple(found)

    def _relations(self, section: Key, inputs: Sequence[int], noun: str) -> tuple[Relation, ...]:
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
                    if section == ("require", "starts") and self._declared.time:
                        zero = {len(self._inputs) - 1: self._graph.number(0)}
                        (slack,) = self._graph.substituted([slack], zero)
                    found.append(self._relation(key, self._only(slack, inputs, noun), strict))
        return tuple(found)

    def _only(self, formula: Node, inputs: Sequence[int], noun: str) -> Node:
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


def _names(declared: Sequence[Declared]) -> str:
    return ", ".join(each.name for each in declared)
