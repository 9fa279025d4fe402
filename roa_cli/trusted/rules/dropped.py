"""The rules for the states that a reduction dropped: where they end, and where they start."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from flint import arb

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Interval, Poly, constant_term, evaluate, ratio
from roa_cli.trusted.certificate import Claim, Verdict
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.model.balls import constant_value, in_balls
from roa_cli.trusted.model.expansion import as_node, expanded, is_expandable, without_abs
from roa_cli.trusted.model.graph import Node
from roa_cli.trusted.model.jumps import TiedScope
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.scope import Scope
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.model.typed import jumps


@functions.precise()
def with_dropped(
    problem: Problem, equilibrium: EquilibriumEnclosure, verdict: Verdict
) -> tuple[Verdict, dict[str, Interval]]:
    """What holds of all the states, given what holds of the kept ones; and a range for the limit
    points of each dropped state that does not tend to its value at the equilibrium.

    A dropped state is a formula y(x, d, p) of the kept ones. If x converges, so does y, unless at
    the limit the formula may jump or changes with a perturbation d. Then the claim is only that y
    settles, within the formula's range. If it changes with a constant p, each p has its own limit.
    """
    reduction, model = problem.reduction, problem.reduction.model
    n, claim, found = len(model.states), verdict.claim, dict[str, Interval]()
    if claim != Claim.CONVERGES:  # which says nothing of the states that its box leaves out
        return verdict, found
    box = [functions.between(*side) for side in verdict.settles or equilibrium.box]
    box += [constant_value(low)[0].union(constant_value(high)[0]) for low, high in model.ranges]
    for state, formula in reduction.lifted.items():
        if state in reduction.drifting or not (formula.inputs >> n or jumps([formula])):
            continue
        at_limit = formula if verdict.settles else _at_equilibrium(problem, equilibrium, formula)
        movers = {model.perturbations[i - n] for i in _inputs(at_limit, model.inputs) if i >= n}
        if movers - model.uncertain or _may_jump(formula, model.inputs, box):
            claim = Claim.SETTLES
        elif not movers:
            continue
        value = in_balls([formula], box)[0].value
        require(value.is_finite(), f"no range is proved for {problem.states[state]}")
        found[problem.states[state]] = functions.ends(value)
    settles = verdict.settles or (tuple(equilibrium.box) if found else None)
    return replace(verdict, claim=claim, settles=settles), found


def _at_equilibrium(problem: Problem, equilibrium: EquilibriumEnclosure, formula: Node) -> Node:
    system, graph = problem.system, problem.typed.graph
    exact = {
        i: as_node(graph, p, system.atoms, system.first_atom) for i, p in equilibrium.exact.items()
    }
    return graph.substituted([formula], exact, simplify=True)[0]


def _inputs(formula: Node, count: int) -> set[int]:
    """Those that it may change with."""
    if is_expandable([formula]) and not jumps([formula]):
        with suppress(FormulaError):
            table, ((p,),) = expanded([formula], count)
            return {i for i in table.depends_on(p) if i < count}
    return {i for i in range(count) if formula.inputs >> i & 1}


def _may_jump(formula: Node, count: int, box: Sequence[arb]) -> bool:
    with suppress(FormulaError):
        scope = TiedScope([formula], count)
        if not scope.jumps_in(scope.formulas[0]):
            return False
    arguments = in_balls([each.arguments[0] for each in jumps([formula])], box)
    return not all(abs(each.value) > 0 for each in arguments)


@functions.precise()
def starts_keep_to_the_branch(problem: Problem) -> bool:
    """Whether each required start that meets a quadratic equation lies on the root that was kept.

    That is the root on which some formula g is not negative. It is so if g - k s >= 0, for an
    inequality s >= 0 of the starts and a number k > 0, wherever the states keep their plain limits.
    An algebraic state that the starts say nothing of takes the branch that defines the system.
    Where they say nothing of any other dropped state, the constraints may choose its branch.
    """
    typed, reduction = problem.typed, problem.reduction
    read = {i for each in reduction.starts for i in _inputs(each.slack, typed.inputs)}
    branches = [
        (state, g)
        for state, g in reduction.branches.items()
        if state not in typed.algebraic or read & {*typed.algebraic}
    ]
    for state, branch in branches:
        known = [*reduction.starts, *(() if state in read else typed.constraints)]
        try:
            table, ((g,), *slacks) = expanded(
                [branch, *(each.slack for each in known if not jumps([each.slack]))], typed.inputs
            )
        except FormulaError:
            return False
        facts = [part for each in slacks for s in each for part in without_abs(table, s)]
        weights = ((s, ratio(g.derivative(state), s.derivative(state))) for s in facts)
        if not any(k and k > 0 and _is_not_negative(table, g - k * s, facts) for s, k in weights):
            return False
    return True


def _is_not_negative(table: Scope, p: Poly, facts: Sequence[Poly]) -> bool:
    values: list[arb] = []
    for x in table.variables[: table.inputs]:
        ends: dict[bool, arb] = {}
        for s in facts:
            k = s.derivative(len(values))
            if k and k.is_constant() and (rest := table.value(s - k * x)) is not None:
                ends[constant_term(k) > 0] = -rest / constant_term(k)
        values.append(ends[True].union(ends[False]) if len(ends) == 2 else arb.nan())
    for atom in table.atoms:
        values.append(functions.in_balls(atom.function, evaluate(atom.argument, values, arb)))
    return bool(evaluate(p, values, arb) >= 0)
