"""Whether two problems say the same, however they are written."""

import hashlib
from collections.abc import Iterable

from roa_cli.trusted.arithmetic.interpolation import Table
from roa_cli.trusted.model.graph import Evaluation, Node
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.typed import Model


def system_digest(problem: Problem) -> str:
    """Of its equations, uncertainties, constraints and controller."""
    return _digest([*_formulas(problem.typed), *problem.reduction.equalities])


def question_digest(problem: Problem) -> str:
    """Of its requirements and its fault."""
    stages = problem.fault.typed.values() if problem.fault else ()
    relations = [g for each in problem.typed_required.values() for g in each]
    relations += [g for _, equations in stages for g in equations]
    formulas = [f for model, _ in stages for f in _formulas(model)]
    times = [*problem.times.values(), *((problem.fault and problem.fault.start) or ())]
    return _digest([*formulas, *(g.slack for g in relations), *times])


def _formulas(model: Model) -> list[Node]:
    relations = *model.constraints, *model.perturbation_constraints
    found = [*model.dynamics, *model.guess, *(g.slack for g in relations)]
    found += [end for ends in model.ranges for end in ends]
    found += model.roundings.values()
    return found + ([model.sampling.period, model.sampling.delay] if model.sampling else [])


def _digest(roots: Iterable[Node]) -> str:
    def digest(*parts: object) -> str:
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def of_node(node: Node, *arguments: str) -> str:
        data = (node.data.xs, node.data.ys) if isinstance(node.data, Table) else node.data
        return digest(node.op, node.shape, data, arguments)

    return digest(Evaluation(list(roots)).evaluate(of_node))
