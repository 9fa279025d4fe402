"""The system as it was read, for a person to hold against what they meant."""

from collections.abc import Iterator

from roa_cli.reports.limits import input_names
from roa_cli.trusted.model.printing import printed
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.typed import Model, Sampling


def as_read(problem: Problem) -> Iterator[str]:
    """With parameters and definitions written out, and equations solved for the derivatives."""
    model = problem.typed
    names = *model.states, *model.perturbations
    if sampling := model.sampling:
        yield from _sampled(problem, sampling)
    for name, f in zip(model.states, () if sampling else model.dynamics, strict=False):
        if model.discrete:  # whose graph holds the next value less this one
            yield f"next {name} = {printed(f.arguments[0], names)}"
        else:
            yield f"{name}' = {printed(f, names)}"
    for equality in problem.reduction.equalities:
        yield f"{printed(equality, names)} = 0"
    for name, (low, high) in zip(model.perturbations, model.ranges, strict=True):
        kind = "constant" if name in model.uncertain else "varying"
        kind = "the time" if name == model.time else kind
        kind = "the error of a round or a floor" if name in model.roundings else kind
        yield f"{name} in [{printed(low, ())}, {printed(high, ())}], {kind}"
    for each in (*model.perturbation_constraints, *model.constraints):
        yield f"{printed(each.slack, names)} {'>' if each.strict else '>='} 0"
    for node in model.definitions:
        yield f"{printed(node, names)} has a value"
    for i in problem.reduction.model.angles:
        yield f"{problem.kept[i]} is an angle"
    if fault := problem.fault:
        yield from _changed("before the fault", fault.before, problem.reduction.model)
        yield from _changed("during the fault", fault.during, problem.reduction.model)


def _changed(when: str, model: Model | None, own: Model) -> Iterator[str]:
    """In the kept states."""
    names = *own.states, *own.perturbations
    for name, f, usual in zip(
        own.states, model.dynamics if model else (), own.dynamics, strict=False
    ):
        if f is not usual:
            left = f"the step of {name}" if own.discrete else f"{name}'"
            yield f"{when}, {left} = {printed(f, names)}"


def _sampled(problem: Problem, sampling: Sampling) -> Iterator[str]:
    model = problem.typed
    names = input_names(problem)
    outputs = names[model.inputs :]
    for i, (name, f) in enumerate(zip(model.states, sampling.rates, strict=True)):
        if sampling.steps[i].is_number(0):
            yield f"{name}' = {printed(f, names)}"
    timing = f"every {printed(sampling.period, ())}"
    for name, f in zip(outputs, sampling.outputs, strict=True):
        late = f", acting {printed(sampling.delay, ())} later" * bool(sampling.held)
        yield f"{name} = {printed(f, names)}, {timing}{late}"
    for i, (name, step) in enumerate(zip(model.states, sampling.steps, strict=True)):
        if i not in sampling.held and step.arguments:
            yield f"next {name} = {printed(step.arguments[0], names)}, {timing}"
