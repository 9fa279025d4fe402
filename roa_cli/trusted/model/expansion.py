"""From the graph to exact polynomials in atoms, which is what sums of squares work on."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from roa_cli.errors import InputError
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Poly, constant_term, ring, terms, used_variables
from roa_cli.trusted.model.atoms import Atom, TableFullError
from roa_cli.trusted.model.graph import Graph, Node, Op, reachable
from roa_cli.trusted.model.jumps import cells_cover_jumps
from roa_cli.trusted.model.neurons import hidden_layers
from roa_cli.trusted.model.scope import FEW_ATOMS, MOST_ATOMS, Scope
from roa_cli.trusted.model.system import Constraint, System
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.model.typed import Model, Relation, jumps, partial_nodes

MOST_CONSTRAINTS = 2048
_MOST_AT_ENDS = 4  # perturbations in one constraint, each of which doubles it
_MOST_NEURONS = 16  # a network with more is not expanded, as no cells or fits could follow it


def expanded(roots: Sequence[Node], inputs: int) -> tuple[Scope, list[list[Poly]]]:
    """Each root's entries, over a new table. Raises FormulaError if they are too large."""
    capacity = FEW_ATOMS
    while True:  # a small table of atoms is much faster, and nearly always enough
        try:
            scope = Scope(inputs, capacity)
            return scope, scope.expand(roots, scope.variables)
        except TableFullError:
            if (capacity := 4 * capacity) > MOST_ATOMS:
                raise


def as_node(graph: Graph, p: Poly, atoms: Sequence[Atom], inputs: int) -> Node:
    """A polynomial in the inputs and atoms, back in the graph."""
    total = graph.number(0)
    for exponent, value in terms(p):
        term = graph.number(value)
        for i, power in ((i, k) for i, k in enumerate(exponent) if k):
            if i < inputs:
                factor = graph.input(i)
            else:
                atom = atoms[i - inputs]
                factor = graph.function(atom.function, as_node(graph, atom.argument, atoms, inputs))
            raised = factor if power == 1 else graph.node(Op.POWER, [factor], (), power)
            term = graph.simplified(Op.TIMES, [term, raised])
        total = graph.simplified(Op.ADD, [total, term])
    return total


def is_expandable(roots: Sequence[Node]) -> bool:
    """False for a neural network of any size, a long table, and where only a branch's polynomial
    would fail.
    """
    if any(node.op == Op.TABLE for node in reachable(roots)):
        return False
    branches = [branch for jump in jumps(roots) for branch in jump.arguments[1:]]
    return sum(each.size for each in hidden_layers(roots)) <= _MOST_NEURONS and not partial_nodes(
        branches
    )


def system_of(
    model: Model,
    every_perturbation: bool = False,
    covers_jumps: Callable[[Sequence[Node], int, bool], bool] = cells_cover_jumps,
) -> System:
    """With polynomials for all of its formulas if they can be had, and else for the plain ones."""

    def cover(roots: Sequence[Node]) -> bool:
        return covers_jumps(roots, model.inputs, model.discrete)

    if not (model.sampling or model.time) and is_expandable(model.roots) and cover(model.roots):
        with suppress(FormulaError):
            return expanded_system(model, model.parts + model.definitions, every_perturbation)
    return plain_system(model, cover)


def plain_system(model: Model, cover: Callable[[Sequence[Node]], bool]) -> System:
    """With no dynamics, and only the constraints that are plainly polynomials in atoms."""
    clock = 0 if model.clock is None else 1 << model.clock
    plain = [
        each
        for each in model.constraints
        if is_plain(each.slack) and cover([each.slack]) and not each.slack.inputs & clock
    ]
    bare = replace(model, dynamics=(), constraints=tuple(plain))
    try:
        found = expanded_system(bare, (), every_perturbation=True)
    except FormulaError as error:
        raise InputError(f"the constraints cannot be used: {error}") from error
    others = tuple(each for each in model.constraints if each not in plain)
    return replace(found, model=model, curved=found.curved + others)


def is_plain(slack: Node) -> bool:
    """Whether a constraint is written as polynomials even where the dynamics are not."""
    return is_expandable([slack]) and not partial_nodes([slack]) and len(reachable([slack])) < 1000


def expanded_system(
    model: Model, defined: Sequence[Node], every_perturbation: bool = False
) -> System:
    relations = *model.perturbation_constraints, *model.constraints
    groups = model.dynamics, model.guess, *model.ranges, [each.slack for each in relations]
    scope, found = expanded([*(node for group in groups for node in group), *defined], model.inputs)
    entries = iter(found)
    dynamics, guess, *ranges = (tuple(next(entries)[0] for _ in group) for group in groups[:-1])
    limits, constraints = (
        [(each, _constraints(each, next(entries), scope)) for each in group]
        for group in (model.perturbation_constraints, model.constraints)
    )
    by_input = dict(enumerate(ranges, len(model.states)))
    constraints = [
        (each, [robust for part in parts for robust in _robust(part, by_input, scope)])
        for each, parts in constraints
    ]
    for each in (part for _, parts in limits for part in parts):
        for index in scope.moving(each.slack):
            raise InputError(
                f"{each.place}: this must be polynomial, and '{scope.atom(index).text}' is not."
            )
    whole = System(
        model.states,
        model.perturbations,
        tuple(scope.atoms),
        dynamics,
        guess,
        tuple((low, high) for low, high in ranges),
        tuple(part for _, parts in limits for part in parts),
        tuple(part for _, parts in constraints for part in parts),
        model.discrete,
        model.uncertain,
        model=model,
        curved=tuple(
            each for each, parts in constraints if any(scope.moving(c.slack) for c in parts)
        ),
    )
    if len(whole.constraints) > MOST_CONSTRAINTS:
        raise InputError(
            f"{whole.constraints[-1].place}: more than the limit of {MOST_CONSTRAINTS}."
        )
    return _without_unused(whole, scope, every_perturbation)


def _constraints(
    relation: Relation | Constraint, slacks: Sequence[Poly], scope: Scope
) -> list[Constraint]:
    """One an entry. For a number k > 0, a - k |s| > 0 is the two constraints a +- k s > 0."""
    found, waiting = [], list(reversed(slacks))
    while waiting:
        scope.spend(100 + len(slack := waiting.pop()))
        for index in reversed(scope.moving(slack)):
            atom, k = scope.atom(index), -slack.derivative(index)
            if atom.function == functions.ABS and k.is_constant() and constant_term(k) > 0:
                rest = slack + k * scope.variables[index]
                waiting += [rest - k * atom.argument, rest + k * atom.argument]
                break
        else:
            if (value := scope.value(slack)) is None:
                found.append(Constraint(slack, relation.text, relation.place, relation.strict))
            elif not (value > 0 or (value == 0 and not relation.strict)):
                raise InputError(f"{relation.place}: '{relation.text}' can never hold.")
    return found


def without_abs(table: Scope, slack: Poly) -> list[Poly]:
    """a - |s| >= 0 gives a - s >= 0 and a + s >= 0."""
    for index in table.moving(slack):
        k, atom = slack.derivative(index), table.atom(index)
        if atom.function == functions.ABS and k.is_constant() and constant_term(k) < 0:
            return [slack - k * (table.variables[index] - side * atom.argument) for side in (1, -1)]
    return [slack]


def _robust(
    constraint: Constraint, ranges: Mapping[int, Sequence[Poly]], scope: Scope
) -> list[Constraint]:
    """A constraint on an algebraic state may read perturbations, which no wall can.

    If it is affine in each, it holds for all their values just if it holds at the ends of their
    ranges. Otherwise it is held as one function, and proved as the curved constraints are.
    """
    slacks, read = [constraint.slack], sorted(used_variables(constraint.slack) & ranges.keys())
    if not read or scope.moving(slacks[0]):
        return [constraint]
    if len(read) > _MOST_AT_ENDS or any(slacks[0].degrees()[j] > 1 for j in read):
        held = scope.apply(functions.HELD, slacks[0], constraint.text, constraint.place)
        return [replace(constraint, slack=held)]
    for j in read:
        slacks = [
            g + g.derivative(j) * (end - scope.variables[j]) for g in slacks for end in ranges[j]
        ]
    return _constraints(constraint, slacks, scope)


def _without_unused(whole: System, scope: Scope, every_perturbation: bool) -> System:
    """The system over the variables that it needs.

    An atom that is not defined everywhere stays, even if it cancels. So does every constraint on
    the perturbations, as some value must meet them all.
    """
    count, model = len(whole.states), whole.model
    needed = set(range(scope.inputs if every_perturbation else count))
    slacks = [each.slack for each in (*whole.constraints, *whole.perturbation_constraints)]
    for p in [
        *whole.dynamics,
        *whole.guess,
        *slacks,
        *map(scope.variables.__getitem__, scope.partial),
    ]:
        needed |= scope.depends_on(p)
    kept = [i for i in range(len(whole.perturbations)) if count + i in needed]
    needed = needed.union(*(scope.depends_on(end) for i in kept for end in whole.ranges[i]))
    target, positions = ring(len(needed)), {old: new for new, old in enumerate(sorted(needed))}

    def shrink(p: Poly) -> Poly:
        return p.project_to_context(target, positions)

    def shrunk(constraints: Sequence[Constraint]) -> tuple[Constraint, ...]:
        return tuple(replace(each, slack=shrink(each.slack)) for each in constraints)

    names, curved = tuple(whole.perturbations[i] for i in kept), whole.curved
    if len(kept) < len(model.perturbations):  # no formula changes with the others
        values = {
            i: model.graph.input(positions[i]) if i in needed else low
            for i, (low, _) in enumerate(model.ranges, count)
        }
        places = [model.constraints.index(each) for each in curved]
        model = replace(
            model.substituted(values),
            perturbations=names,
            uncertain=model.uncertain & set(names),
            ranges=tuple(model.ranges[i] for i in kept),
        )
        curved = tuple(model.constraints[k] for k in places)
    atoms = enumerate(whole.atoms, scope.inputs)
    return replace(
        whole,
        perturbations=names,
        atoms=tuple(replace(a, argument=shrink(a.argument)) for i, a in atoms if i in needed),
        dynamics=tuple(map(shrink, whole.dynamics)),
        guess=tuple(map(shrink, whole.guess)),
        ranges=tuple((shrink(whole.ranges[i][0]), shrink(whole.ranges[i][1])) for i in kept),
        perturbation_constraints=shrunk(whole.perturbation_constraints),
        constraints=shrunk(whole.constraints),
        uncertain=model.uncertain,
        model=model,
        curved=curved,
    )
