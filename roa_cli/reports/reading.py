"""The system as it was read, for a person to hold against what they meant."""

from collections.abc import Iterator

from roa_cli.model.printing import printed
from roa_cli.model.problem import Problem


def as_read(problem: Problem) -> Iterator[str]:
    """With parameters and definitions written out, and equations solved for the derivatives."""
    model = problem.typed
    names = *model.states, *model.perturbations
    for name, f in zip(model.states, model.dynamics, strict=False):
        if model.discrete:  # whose graph holds the next value less this one
            yield f"next {name} = {printed(f.arguments[0], names)}"
        else:
            yield f"{name}' = {printed(f, names)}"
    for equality in problem.reduction.equalities:
        yield f"{printed(equality, names)} = 0"
    for name, (low, high) in zip(model.perturbations, model.ranges, strict=True):
        kind = "constant" if name in model.uncertain else "varying"
        yield f"{name} in [{printed(low, ())}, {printed(high, ())}], {kind}"
    for each in (*model.perturbation_constraints, *model.constraints):
        yield f"{printed(each.slack, names)} {'>' if each.strict else '>='} 0"
    for node in model.definitions:
        yield f"{printed(node, names)} has a value"
