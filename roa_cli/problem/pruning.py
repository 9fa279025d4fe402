"""Systems with fewer variables: without those that are unused, or that are given values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from roa_cli.algebra.polynomial import Poly, resized, ring
from roa_cli.problem.atoms import Atoms, Translation
from roa_cli.problem.scope import Scope
from roa_cli.problem.system import System


def without_unused(
    whole: System, scope: Scope, extra: Sequence[Poly]
) -> tuple[System, Callable[[Poly], Poly]]:
    """The system over the variables that it needs, and the map of formulas to those.

    Every perturbation constraint stays, with its perturbations, as some value must meet them all.
    """
    count = len(whole.states)
    needed = set(range(count))
    slacks = [each.slack for each in (*whole.constraints, *whole.perturbation_constraints)]
    partial = [scope.variables[index] for index in scope.partial]
    for p in [*whole.dynamics, *whole.guess, *slacks, *partial, *extra]:
        needed |= scope.depends_on(p)
    kept = [i for i in range(len(whole.perturbations)) if count + i in needed]
    needed = needed.union(*(scope.depends_on(end) for i in kept for end in whole.ranges[i]))
    target, positions = ring(len(needed)), {old: new for new, old in enumerate(sorted(needed))}

    def shrink(p: Poly) -> Poly:
        return p.project_to_context(target, positions)

    return replace(
        whole,
        perturbations=tuple(whole.perturbations[i] for i in kept),
        atoms=tuple(
            replace(atom, argument=shrink(atom.argument))
            for i, atom in enumerate(whole.atoms, scope.inputs)
            if i in needed
        ),
        dynamics=tuple(map(shrink, whole.dynamics)),
        guess=tuple(map(shrink, whole.guess)),
        ranges=tuple((shrink(whole.ranges[i][0]), shrink(whole.ranges[i][1])) for i in kept),
        perturbation_constraints=tuple(
            replace(each, slack=shrink(each.slack)) for each in whole.perturbation_constraints
        ),
        constraints=tuple(replace(each, slack=shrink(each.slack)) for each in whole.constraints),
    ), shrink


def substituted(system: System, values: Mapping[int, Poly], beside: bool = False) -> System:
    """The system with constants in place of some inputs in its dynamics, and nothing else kept.

    Atoms that become equal or rational are merged. With `beside`, the dynamics as they were follow
    the new ones. Raises FormulaError if a formula then has no value.
    """
    table = Atoms(system.first_atom, 2 * len(system.atoms))
    inputs = table.variables[: table.inputs]
    same = Translation(table, system.atoms, inputs)
    images = [same(values[i]) if i in values else v for i, v in enumerate(inputs)]
    moved = Translation(table, system.atoms, images)
    for variable in system.variables[table.inputs :]:
        moved(variable)
    dynamics = [*map(moved, system.dynamics), *map(same, system.dynamics if beside else ())]
    count = table.inputs + len(table.atoms)
    zero = ring(count).constant(0)
    return replace(
        system,
        atoms=tuple(replace(each, argument=resized(each.argument, count)) for each in table.atoms),
        dynamics=tuple(zero if table.is_zero(f) else resized(f, count) for f in dynamics),
        guess=(),
        ranges=tuple((zero + low, zero + high) for low, high in system.box),
        perturbation_constraints=(),
        constraints=(),
        edges=(),
    )
