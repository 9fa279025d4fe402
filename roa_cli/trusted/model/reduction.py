"""Removing the states that an equation, a conserved total or a free direction makes dependent.

Each step replaces one state by a formula of the others, and carries two things with it. Its inverse
says which typed starts the kept states stand for, always in the typed states. Its domain is the
formulas that must keep a value for that inverse to exist: the state's formula, its own rate, and
the reciprocal of the equation's slope in it. While they do, a solution of what is left, with those
formulas, solves the whole system, and no other solution has the same start.

An algebraic state that has no formula gets a rate instead (`implicit.py`). Nothing later knows of
the steps, and the checker repeats them from the formulas, so a result cannot misstate one.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

from flint import arb, fmpq, fmpq_mat

from roa_cli.errors import InputError
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Poly, used_variables
from roa_cli.trusted.model.balls import constant_value, in_balls
from roa_cli.trusted.model.expansion import as_node, expanded, is_expandable
from roa_cli.trusted.model.graph import Node, Op, reachable
from roa_cli.trusted.model.implicit import implicit_rates, is_regular
from roa_cli.trusted.model.jumps import TiedScope, surface
from roa_cli.trusted.model.printing import printed, sum_in_words
from roa_cli.trusted.model.roots import coefficients, root, slopes_at
from roa_cli.trusted.model.scope import Scope
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.model.typed import Model, Relation, jumps, partial_nodes, rewritten
from roa_cli.trusted.text import shorten

Vector = dict[int, fmpq]  # by state
_DERIVATIVES = {"sin": (1, "cos"), "cos": (-1, "sin")}


class Elimination(NamedTuple):
    """An equation that was solved for a state."""

    equation: int  # its place among those of its kind
    state: int
    slope: int  # the sign of the equation's slope in the state, which chooses the root
    bend: int  # the sign of its coefficient of the state's square; 0 if it has none


@dataclass(frozen=True)
class Reduction:
    """Unless it says otherwise, a formula here is in all the typed states."""

    model: Model  # in the kept states
    kept: tuple[int, ...]
    required: Mapping[str, tuple[Relation, ...]]  # in the kept states
    lifted: Mapping[int, Node] = field(default_factory=dict)  # each other state, in the kept ones
    equalities: tuple[Node, ...] = ()  # each 0 at a start
    branches: Mapping[int, Node] = field(default_factory=dict)  # by state; positive at a start
    # A state, and a direction with a 1 there. Starts are moved along it to that state's typed
    # value.
    shifts: tuple[tuple[int, Vector], ...] = ()
    conditions: tuple[str, ...] = ()  # on a start, in words
    domain: tuple[Node, ...] = ()  # in the kept states: what must have a value, beside the model
    drifting: tuple[int, ...] = ()  # the lifted states that change with a shift
    starts: tuple[Relation, ...] = ()  # the required ones, as typed
    has_shifted_total: bool = False  # which format 3 misstated
    steps: tuple[
        tuple[bool, Vector], ...
    ] = ()  # in order: whether each is a shift, or else a total
    eliminations: tuple[Elimination, ...] = ()
    objection: str = ""  # why it may follow another root than the reduction that it repeats

    def objection_to(self, typed: Model, own: Sequence[Node]) -> str:
        """Why the typed point of a model may not be one that the kept states stand for; or "".

        This reduction took its totals from the point `own`.
        """
        graph, point = typed.graph, dict(enumerate(typed.guess))
        count = sum(not is_shift for is_shift, _ in self.steps)
        totals = (
            self.equalities[len(self.equalities) - count :] if typed.guess != tuple(own) else ()
        )
        if any(p for (p,) in expanded(graph.substituted(totals, point), typed.inputs)[1]):
            return (
                "it changes a conserved total, so the system could never return to the "
                "equilibrium. Keep the totals of 'equilibrium' as they are."
            )
        middles = [sum(constant_value(end)[0] for end in ends) / 2 for ends in typed.ranges]
        inputs = [*(constant_value(each)[0] for each in typed.guess), *middles]
        for state, branch in self.branches.items():
            if not in_balls([branch], inputs)[0].value > 0:
                return (
                    f"with these values, 'equilibrium' puts {typed.states[state]} on another root "
                    "of its equation than the one on which the region is proved. Write it so that "
                    "it keeps to one root, or write the model in fewer states."
                )
        return ""

    def in_kept_states(self, point: Sequence[Node], own: Sequence[Node]) -> tuple[Node, ...]:
        """A point in the typed states, moved along each free direction to where `own` lies."""
        graph, moved = self.model.graph, list(point)
        for state, direction in self.shifts:
            length = graph.simplified(Op.ADD, [own[state], graph.node(Op.NEGATE, [moved[state]])])
            for i, k in direction.items():
                step = graph.simplified(Op.TIMES, [graph.number(k), length])
                moved[i] = graph.simplified(Op.ADD, [moved[i], step])
        return tuple(moved[i] for i in self.kept)

    def within_its_domain(self) -> "Reduction":
        """With the domain in the model, so that every rule of the checker shows it."""
        model = replace(self.model, parts=(*self.model.parts, *self.domain))
        return replace(self, model=model, domain=())


class UnsoundReductionError(InputError):
    """The formulas allow a step, but what is left would not describe every solution."""


class _Reducer:
    def __init__(
        self,
        model: Model,
        required: Mapping[str, tuple[Relation, ...]],
        like: Reduction | None,
        through_sines: bool,
    ) -> None:
        self._like, self._through_sines, self.objection = like, through_sines, ""
        self.eliminations: list[Elimination] = []
        self.model, self.required, self._graph = model, dict(required), model.graph
        self.kept = list(range(len(model.states)))
        self.lifted: dict[int, Node] = {}
        self.equalities: list[Node] = []
        self.branches: dict[int, Node] = {}
        self.shifts: list[tuple[int, Vector]] = []
        self.conditions: list[str] = []
        self.domain: list[Node] = []
        self.drifting: set[int] = set()
        self.has_shifted_total = False
        self.steps: list[tuple[bool, Vector]] = []
        self._starts = required.get("starts", ())
        # Each kept state as a sum of the typed ones, apart from a constant.
        self._typed: dict[int, Vector] = {i: {i: fmpq(1)} for i in self.kept}
        middles = (sum(constant_value(end)[0] for end in ends) / 2 for ends in model.ranges)
        self._point: list[arb] = [*(constant_value(each)[0] for each in model.guess), *middles]

    def replace(self, values: Mapping[int, Node]) -> None:
        graph = self._graph
        self.model = self.model.substituted(values)
        self.required = {k: rewritten(graph, each, values) for k, each in self.required.items()}
        earlier = graph.substituted(list(self.lifted.values()), values)
        self.lifted = dict(zip(self.lifted, earlier, strict=True))
        self.domain = graph.substituted(self.domain, values)

    def drop(self, state: int, value: Node) -> None:
        self.domain += [value, self.model.dynamics[state]]
        self.replace({state: value})
        self.lifted[state] = value
        self.kept.remove(state)

    def now(self, formula: Node) -> Node:
        return self._graph.substituted([formula], self.lifted)[0]

    def solve(
        self, equations: Sequence[Relation], unknowns: Iterable[int], algebraic: bool
    ) -> None:
        """Each time, the simplest equation goes, for the unknown that it changes most with."""
        waiting, unknowns, affine = list(equations), list(unknowns), self.model.discrete
        while waiting:
            options, wanted = [], self._next_elimination()
            for k, each in enumerate(waiting):
                slack = self.now(each.slack)
                for i, slope in slopes_at(
                    slack, self._point, [*{*unknowns} & {*self.kept}]
                ).items():
                    found = coefficients(self._graph, slack, i)
                    rank = len(found) + bool(found[-1].inputs) / 2 if found else 9
                    weight = abs(slope * self._point[i]).mid(), abs(slope).mid()
                    options.append(((-rank, *map(functions.middle, weight), i), k, i, slope))
            options = [
                option
                for option in options
                if wanted and (equations.index(waiting[option[1]]), option[2]) == wanted[:2]
            ] or options
            if not options:
                raise _Irregular(waiting[0])
            order, k, i, slope = max(options, key=lambda option: option[0])
            each = waiting.pop(k)
            current = replace(each, slack=self.now(each.slack))
            step = self._elimination(current, equations.index(each), i, 1 if slope > 0 else -1)
            solution = root(self._graph, current, i, step.slope)
            if solution is None and algebraic:
                self._follow([each, *waiting], [j for j in unknowns if j in self.kept])
                return
            if solution is None or (affine and order[0] < -2):
                kind = "linear" if affine else "linear or quadratic"
                raise InputError(
                    f"{each.place}: '{each.text}' must be {kind} in one of its unknowns. Solve it "
                    "for one under definitions, or write the model in fewer states."
                )
            self.eliminations.append(step)
            self.equalities.append(each.slack)
            self.branches |= {i: solution.branch} if solution.branch else {}
            self.conditions.append(
                each.text + " (on the equilibrium's branch)" * bool(solution.branch)
            )
            self.domain.append(solution.regular)
            self.drop(i, solution.value)

    def _next_elimination(self) -> Elimination | None:
        """That of the reduction which this one repeats."""
        later = self._like.eliminations[len(self.eliminations) :] if self._like else ()
        return later[0] if later else None

    def _elimination(self, equation: Relation, place: int, state: int, slope: int) -> Elimination:
        """Under a fault's parameters, the typed point says nothing of which root is meant.

        While parameters move and the equation stays regular, its slope in the state keeps its sign.
        So the root is the one with the sign of the problem's own. That is known only if the same
        equations were solved before it, and if the equation has not simply changed its sign.
        """
        found = coefficients(self._graph, equation.slack, state) or []
        square = in_balls(found[2:], self._point)
        bend = sum((each.value > 0) - (each.value < 0) for each in square)
        if self._like is None or len(found) < 3 or found[2].is_number(0):
            return Elimination(place, state, slope, bend)
        wanted = self._next_elimination()
        order = [each[:2] for each in (*self.eliminations, (place, state))]
        is_alike = order == [each[:2] for each in self._like.eliminations[: len(order)]]
        if wanted is None or not is_alike or bend * wanted.bend < 0:
            self.objection = (
                f"with these values it is not known which root of '{equation.text}' the system "
                f"follows. Solve it for {self.model.states[state]} under definitions."
            )
            return Elimination(place, state, slope, bend)
        return Elimination(place, state, wanted.slope, bend)

    def _follow(self, equations: Sequence[Relation], unknowns: Sequence[int]) -> None:
        """Give the unknowns rates that keep the equations true."""
        model, first = self.model, equations[0]
        current = [replace(each, slack=self.now(each.slack)) for each in equations]
        if not is_regular(current, self._point, unknowns):
            raise _Irregular(first)
        try:
            if any(each.slack.inputs >> len(model.states) for each in current):
                raise FormulaError("it depends on a perturbation or an uncertain parameter")
            moving = dict(enumerate(model.dynamics))
            rates = moving | implicit_rates(self._graph, current, unknowns, moving, self._point)
        except FormulaError as error:
            raise InputError(
                f"{first.place}: '{first.text}' is neither linear nor quadratic in an unknown, so "
                f"it must be differentiated, but {error}. Solve it under definitions."
            ) from None
        self.model = replace(model, dynamics=tuple(rates.values()))
        self.equalities += [each.slack for each in equations]
        self.conditions += [each.text for each in equations]

    def keep_equalities(self, equalities: Sequence[Relation]) -> None:
        """The rate h' of each must be 0 where they all hold. If the rates of the states in h are
        Lipschitz there, then |h'| <= L |h| nearby, so no solution leaves h = 0 (Gronwall). A map
        could jump to another root, so its equalities must be linear.
        """
        if not equalities:
            return
        read: list[Node] = []  # the rates of the states in them
        model, graph, rates = self.model, self._graph, []
        for each in equalities:
            table, ((h,),) = expanded([slack := self.now(each.slack)], model.inputs)
            if table.moving(h):
                raise InputError(f"{each.place}: an equality must be polynomial in the states.")
            for j in (
                j for j in sorted(used_variables(h)) if len(model.states) <= j < model.inputs
            ):
                raise UnsoundReductionError(
                    f"{each.place}: '{each.text}' reads an algebraic state that "
                    f"{model.perturbations[j - len(model.states)]} moves, so no set of starts "
                    "keeps it. Write it in states that have derivatives."
                )
            moving = [i for i in self.kept if i in used_variables(h)]
            read += [model.dynamics[i] for i in moving]
            if model.discrete:
                steps = {i: graph.node(Op.ADD, [graph.input(i), model.dynamics[i]]) for i in moving}
                rates.append(graph.minus(graph.substituted([slack], steps)[0], slack))
            else:
                rates.append(
                    self._sum(
                        (
                            as_node(graph, h.derivative(i), table.atoms, table.inputs),
                            model.dynamics[i],
                        )
                        for i in moving
                    )
                )
        self.solve(equalities, self.kept, algebraic=False)
        self._require_unique(equalities[0], model, read)
        for each, rate in zip(equalities, rates, strict=True):
            table, ((typed,), (within,)) = expanded([rate, self.now(rate)], model.inputs)
            if not (table.is_zero(within) and self._is_zero_on_jumps(self.now(rate))):
                words = printed(
                    as_node(graph, typed, table.atoms, table.inputs),
                    (*model.states, *model.perturbations),
                )
                raise InputError(
                    f"{each.place}: the dynamics do not keep '{each.text}': its left side less its "
                    f"right changes at the rate {shorten(words, 200)}. Check the equations, or "
                    "write it as two inequalities."
                )

    def _is_zero_on_jumps(self, formula: Node) -> bool:
        """For a formula that is 0 wherever it does not jump."""
        if not jumps([formula]):
            return True
        scope = TiedScope([formula], self.model.inputs)
        return all(map(scope.is_zero, scope.formulas))

    def _require_unique(self, equality: Relation, before: Model, read: Sequence[Node]) -> None:
        """Putting the equalities in must hide no branch point of the rates that they read, and no
        jump. What still depends on a state is shown to be smooth by the proof.
        """
        where = f"{equality.place}: where the equalities hold,"
        for node in () if before.discrete else partial_nodes(read):
            if node.op == Op.FUNCTION:
                table, (entries,) = expanded([self.now(node.arguments[0])], before.inputs)
                values = (v for v in map(table.value, entries) if v is not None)
                if not all(functions.is_smooth(node.data, value) for value in values):
                    raise UnsoundReductionError(
                        f"{where} '{node.text}' is not smooth, so a solution may leave them. "
                        "Write the model in the states that are left."
                    )
        if jumps(before.dynamics) and not self._keeps_jumps_apart(before):
            raise UnsoundReductionError(
                f"{where} the state lies on a jump, or two jumps meet, so a solution may leave "
                "them. Write the model in the states that are left."
            )

    def _keeps_jumps_apart(self, before: Model) -> bool:
        """Whether no jump has come to hold everywhere, and no two have become one."""
        try:
            scope = TiedScope(before.dynamics, before.inputs)
            found = {i for p in scope.formulas for i in scope.jumps_in(p)}
            old = list({surface(p): p for i in found for p in [scope.atom(i).argument]}.values())
            if any(map(scope.jumps_in, old)):
                return False
            nodes = [as_node(self._graph, p, scope.atoms, scope.inputs) for p in old]
            table, new = expanded(list(map(self.now, nodes)), before.inputs)
        except FormulaError:
            return False
        moving = [p for (p,) in new if not abs(table.value(p) or 0) > 0]
        return all(moving) and len(set(map(surface, moving))) == len(moving)

    def _sum(self, pairs: Iterable[tuple[Node | fmpq, Node]]) -> Node:
        graph = self._graph
        terms = (
            graph.simplified(Op.TIMES, [k if isinstance(k, Node) else graph.number(k), v])
            for k, v in pairs
        )
        return reduce(lambda a, b: graph.simplified(Op.ADD, [a, b]), terms, graph.number(0))

    def dependencies(self) -> tuple[list[Vector], list[Vector]]:
        """The totals c with c.f = 0, and the directions v along which no formula changes.

        Both are linear relations among exact polynomials. An atom changes only with its argument.
        """
        model, kept = self.model, self.kept
        roots = [*(model.dynamics[i] for i in kept), *model.roots[len(model.dynamics) :]]
        if is_expandable(roots):
            with suppress(FormulaError):
                table, found = expanded(roots, model.inputs)
                formulas = [p for each in found for p in each]
                largest = sorted(kept, key=lambda i: (functions.middle(abs(self._point[i])), i))
                rates = dict(zip(kept, formulas, strict=False))
                totals = filter(self._holds_on_jumps, _relations([rates], largest))
                found_by = (_relations(rows, kept[::-1]) for rows in self._slopes(table, formulas))
                return list(totals), next(filter(None, found_by), [])
        read = reduce(lambda mask, node: mask | node.inputs, roots, 0)
        return [], [{i: fmpq(1)} for i in kept if not read >> i & 1]

    def _slopes(self, table: Scope, formulas: Sequence[Poly]) -> Iterator[list[dict[int, Poly]]]:
        """Lists of slopes by state. No formula changes along a direction in which all the slopes of
        one list vanish.

        In the first list, a function stays as it is because its argument does.
        """
        every = [*formulas, *(atom.argument for atom in table.atoms)]
        yield [{i: p.derivative(i) for i in used_variables(p)} for p in every]
        if self._through_sines and any(atom.function in _DERIVATIVES for atom in table.atoms):
            with suppress(FormulaError):  # they may be too large
                yield _slopes_through_sines(table, formulas)

    def _holds_on_jumps(self, total: Vector) -> bool:
        rate = self._sum((k, self.model.dynamics[i]) for i, k in total.items())
        return self._is_zero_on_jumps(rate)

    def conserve(self, total: Vector) -> None:
        model, graph, (state, *others) = self.model, self._graph, total
        self.steps.append((False, total))
        weights = _combined((k, self._typed[i]) for i, k in total.items())
        self.has_shifted_total |= weights != total
        value = self._sum((k, model.guess[i]) for i, k in weights.items())
        whole = self._sum((k, graph.input(i)) for i, k in weights.items())
        self.equalities.append(graph.minus(whole, value))
        words = sum_in_words({model.states[i]: weights[i] for i in sorted(weights)})
        self.conditions.append(f"{words} = {printed(value, ())} (a total that is conserved)")
        held = self._sum((k, model.guess[i]) for i, k in total.items())
        self.drop(state, graph.minus(held, self._sum((total[i], graph.input(i)) for i in others)))

    def _changes(self, formula: Node, direction: Vector) -> bool:
        """Unless it is plain that the formula stays as it is along the direction."""
        if not any(formula.inputs >> i & 1 for i in direction):
            return False
        if not is_expandable([formula]):
            return True
        table, (entries,) = expanded([formula], self.model.inputs)
        return all(
            any(sum(k * each.get(i, 0) for i, k in direction.items()) for each in slopes)
            for slopes in self._slopes(table, entries)
        )

    def shift(self, direction: Vector) -> None:
        """Each other state x_i becomes x_i - v_i (x_k - its typed value), and x_k that value."""
        model, (state, *others) = self.model, direction
        for each in (each for relations in self.required.values() for each in relations):
            if self._changes(each.slack, direction):
                raise InputError(
                    f"{each.place}: '{each.text}' changes with {model.states[state]}, which "
                    "is free to drift. Require differences of states instead."
                )
        for node in partial_nodes(self.domain):
            if self._changes(node.arguments[-1], direction):
                raise UnsoundReductionError(
                    f"{node.place}: '{node.text}' may lose its value, as {model.states[state]} is "
                    "free to drift. Leave out the equation, or write it in differences of states."
                )
        self.drifting |= {i for i, value in self.lifted.items() if self._changes(value, direction)}
        rates = list(model.dynamics)
        for i in others:
            rates[i] = self._sum([(fmpq(1), rates[i]), (-direction[i], rates[state])])
            self._typed[i] = _combined([(1, self._typed[i]), (-direction[i], self._typed[state])])
        self.model = replace(model, dynamics=tuple(rates), parts=(*model.parts, rates[state]))
        self.shifts.append((state, direction))
        self.steps.append((True, direction))
        self.drop(state, model.guess[state])

    def repeat(self, steps: Sequence[tuple[bool, Vector]]) -> bool:
        """The steps of another reduction. Returns whether each of them holds here too."""
        for is_shift, vector in steps:
            found = self.dependencies()[is_shift]
            spanned = _combined((vector.get(next(iter(each)), 0), each) for each in found)
            if spanned != vector:
                return False
            (self.shift if is_shift else self.conserve)(vector)
        return True

    def finished(self) -> Reduction:
        model, graph, kept = self.model, self._graph, self.kept
        if self.lifted:
            old = [*kept, *range(len(model.states), model.inputs)]
            self.replace({i: graph.input(k) for k, i in enumerate(old)})
        reduced = replace(
            self.model,
            states=tuple(model.states[i] for i in kept),
            dynamics=tuple(self.model.dynamics[i] for i in kept),
            guess=tuple(model.guess[i] for i in kept),
            algebraic=(),
        )
        shown = set(reachable(reduced.roots, lambda node: node.op == Op.WHERE))
        return Reduction(
            reduced,
            tuple(kept),
            self.required,
            self.lifted,
            tuple(self.equalities),
            self.branches,
            tuple(self.shifts),
            tuple(self.conditions),
            tuple(each for each in self.domain if not shown.issuperset(partial_nodes([each]))),
            tuple(sorted(self.drifting)),
            self._starts,
            self.has_shifted_total,
            tuple(self.steps),
            tuple(self.eliminations),
            self.objection,
        )


def _slopes_through_sines(table: Scope, formulas: Sequence[Poly]) -> list[dict[int, Poly]]:
    """A sine or a cosine may change while a formula does not, as in cos(a) cos(b) + sin(a) sin(b).
    So those are differentiated by the chain rule. Every other function must keep its argument.
    """
    of_atoms: dict[int, dict[int, Poly]] = {}

    def slopes(p: Poly) -> dict[int, Poly]:
        found = {i: p.derivative(i) for i in used_variables(p) if i < table.inputs}
        for index in used_variables(p) & of_atoms.keys():
            for i, inner in of_atoms[index].items():
                found[i] = found.get(i, 0) + table.product([p.derivative(index), inner], "")
        return found

    arguments = []
    for index, atom in enumerate(list(table.atoms), table.inputs):
        if atom.function not in _DERIVATIVES:
            arguments.append(slopes(atom.argument))
        elif inner := slopes(atom.argument):
            sign, other = _DERIVATIVES[atom.function]
            outer = sign * table.apply(other, atom.argument)
            of_atoms[index] = {i: outer * k for i, k in inner.items()}
    return [*map(slopes, formulas), *arguments]


def _combined(parts: Iterable[tuple[fmpq | int, Vector]]) -> Vector:
    found: Vector = {}
    for factor, vector in parts:
        for i, k in vector.items():
            found[i] = found.get(i, 0) + factor * k
    return {i: k for i, k in found.items() if k}


class _Irregular(Exception):
    """An equation that fixes none of its unknowns at the typed point."""


def _relations(rows: Iterable[Mapping[int, Poly]], columns: Sequence[int]) -> list[Vector]:
    """The c with sum of c_i row[i] = 0 for each row. Each starts with a 1 in a late column."""
    place, equations = {i: k for k, i in enumerate(columns)}, dict[tuple[int, str], Vector]()
    for number, row in enumerate(rows):
        for i in row.keys() & place.keys():
            for exponent, value in row[i].terms():
                equations.setdefault((number, str(exponent)), {})[place[i]] = value
    matrix = fmpq_mat(len(equations) + 1, len(columns))
    for k, equation in enumerate(equations.values()):
        for j, value in equation.items():
            matrix[k, j] = value
    reduced, rank = matrix.rref()
    pivots = [next(j for j in range(k, len(columns)) if reduced[k, j]) for k in range(rank)]
    return [
        {columns[j]: fmpq(1)}
        | {columns[p]: -reduced[k, j] for k, p in enumerate(pivots) if reduced[k, j]}
        for j in reversed(range(len(columns)))
        if j not in pivots
    ]


def unreduced(model: Model, required: Mapping[str, tuple[Relation, ...]]) -> Reduction:
    return Reduction(model, tuple(range(len(model.states))), required)


@functions.precise()
def reduced(
    model: Model,
    algebraic: Sequence[Relation],
    equalities: Sequence[Relation],
    required: Mapping[str, tuple[Relation, ...]],
    like: Reduction | None = None,
    through_sines: bool = True,
) -> Reduction:
    """The model in as few states as these steps leave; or, by the same steps, in those of `like`.
    Raises InputError. `through_sines` is for the archive.

    A system may have a total and a free direction of which only one can be used. A common shift of
    some states, as of angles, is then what its author means, and any other direction is not.
    """
    reducer = _Reducer(model, required, like, through_sines)
    try:
        reducer.solve(algebraic, model.algebraic, algebraic=True)
        reducer.keep_equalities(equalities)
    except _Irregular as error:
        each = error.args[0]
        why = (
            "does not fix an algebraic state at the equilibrium, so the equations are of a higher "
            "index than 1, or singular there. Reduce the index by hand"
            if each in algebraic
            else "fixes no further state at the equilibrium. Leave it out if the others imply it"
        )
        raise InputError(f"{each.place}: '{each.text}' {why}.") from None
    if like is not None and not (reducer.repeat(like.steps) and tuple(reducer.kept) == like.kept):
        raise FormulaError(
            "it changes a conserved total, a free direction or the unknown of an equation, so it "
            "leaves the states in which the region is proved. Write the model in fewer states."
        )
    while like is None and len(reducer.kept) > 1:
        totals, directions = reducer.dependencies()
        common = [each for each in directions if set(each.values()) == {1}]
        if common or (directions and not totals):
            reducer.shift((common or directions)[0])
        elif totals:
            reducer.conserve(totals[0])
        else:
            break
    if not reducer.kept:
        raise InputError(f"{equalities[0].place}: the equalities leave no state free.")
    return reducer.finished()
