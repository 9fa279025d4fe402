"""A system's polynomials, with values for some of its inputs."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from flint import arb, fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.ball_bounds import box_range
from roa_cli.trusted.arithmetic.polynomial import Poly, evaluate, resized, ring
from roa_cli.trusted.model.atoms import Atoms, Translation
from roa_cli.trusted.model.system import System


def _sign_for_every_perturbation(system: System, table: Atoms, p: Poly) -> int:
    """Of a formula of the perturbations alone, such as an uncertain limit; 0 if it is in doubt."""
    n = len(system.states)
    if min(used := table.depends_on(p)) < n:
        return 0
    if max(used) < table.inputs:
        low, high = box_range(resized(p, table.inputs), [(fmpq(0), fmpq(1))] * n + [*system.box])
        return 1 if low >= 0 else -1 if high <= 0 else 0
    with functions.precise():
        values = [*[arb(0)] * n, *(functions.between(*side) for side in system.box)]
        for atom in table.atoms:
            values.append(functions.in_balls(atom.function, evaluate(atom.argument, values, arb)))
        return ((value := evaluate(p, values, arb)) > 0) - (value < 0)


def substituted(system: System, values: Mapping[int, Poly], beside: bool = False) -> System:
    """The system with constants in place of some inputs in its dynamics, and nothing else kept.

    Atoms that become equal or rational are merged. With `beside`, the dynamics as they were follow
    the new ones. Raises FormulaError if a formula then has no value.
    """
    table = Atoms(system.first_atom, 2 * len(system.atoms))
    table.sign = partial(_sign_for_every_perturbation, system, table)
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
        boundaries=(),
    )
