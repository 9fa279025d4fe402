"""The proof that a point is an equilibrium for every value of the perturbations.

The exact coordinates are put in first. What multiplies each term in the perturbations must then
vanish. If some coordinates are irrational, Krawczyk's test shows that as many of those equations
have a root in the given box, and each other equation must be a combination of these.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import arb, arb_mat, arb_series, fmpq, fmpz_mpoly_ctx, fmpz_mpoly_vec

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Poly, collect, evaluate, substitute, terms, to_float
from roa_cli.conditions.frame import Anchor
from roa_cli.errors import NotProvedError
from roa_cli.problem.system import System, known_atom
from roa_cli.proof.certificate import Coordinate

_IDEAL_LIMITS = (64, 2000, 20_000)  # basis length, terms and bits, past which the proof fails


@functions.precise()
def prove_equilibrium(system: System, coordinates: Sequence[Coordinate]) -> Anchor:
    """Return a box that holds an equilibrium, or raise NotProvedError."""
    point, radius, exact = [], [], {}
    for i, (each, typed) in enumerate(zip(coordinates, system.guess, strict=True)):
        if each.value is None:
            low, high = system.interval(typed)
            exact[i] = typed
        else:
            low, high = each.value - abs(each.radius), each.value + abs(each.radius)
            if low == high:
                exact[i] = 0 * typed + low
        point.append((low + high) / 2)
        radius.append((high - low) / 2)
    anchor = Anchor(tuple(point), tuple(radius))

    rest = _with_states_fixed(system, exact)
    n, first = len(system.states), system.first_atom
    perturbed = [
        j for j, v in enumerate(rest.variables) if any(n <= i < first for i in rest.depends_on(v))
    ]
    equations = [part for f in rest.dynamics for part in collect(f, perturbed).values()]
    unknown = [i for i in range(n) if i not in exact]
    if (equations or unknown) and not _have_root(rest, equations, unknown, anchor):
        raise NotProvedError("the point is not proved to be an equilibrium for every perturbation")
    return anchor


def _with_states_fixed(system: System, exact: dict[int, Poly]) -> System:
    """Put in constants for some states, and merge the atoms that become equal or rational."""
    variables, first = system.variables, system.first_atom
    values = [exact.get(i, v) for i, v in enumerate(variables)]
    atoms = list(system.atoms)
    kept: list[int] = []
    for i, atom in enumerate(atoms):  # in order, so that an atom still depends only on earlier ones
        atoms[i] = replace(atom, argument=substitute(atom.argument, values))
        earlier = [atoms[j] for j in kept], [variables[first + j] for j in kept]
        if (known := known_atom(atom.function, atoms[i].argument, *earlier)) is None:
            kept.append(i)
        else:
            values[first + i] = known
    dynamics = tuple(substitute(f, values) for f in system.dynamics)
    return replace(system, atoms=tuple(atoms), dynamics=dynamics)


def _have_root(system: System, equations: list[Poly], unknown: list[int], anchor: Anchor) -> bool:
    if not unknown:
        return False
    centre = [arb(value) for value in anchor.point]
    box = [
        functions.between(c - r, c + r) for c, r in zip(anchor.point, anchor.radius, strict=True)
    ]
    on_box = _balls(system, box)
    equations = [_vanishing_part(p, on_box) for p in equations]

    slopes = jacobian(system, equations, box, unknown)
    if not all(entry.is_finite() for row in slopes for entry in row):
        return False
    chosen = _independent(slopes, [anchor.radius[i] for i in unknown])
    if len(chosen) < len(unknown):
        return False

    # Krawczyk: x - Y g(x) maps the box into itself, so it has a fixed point, which is a root of g.
    slope = arb_mat([slopes[i] for i in chosen])
    inverse = slope.mid().inv(nonstop=True).mid()
    at_centre = _balls(system, centre)
    value = arb_mat([[evaluate(equations[i], at_centre, arb)] for i in chosen])
    spread = arb_mat([[functions.between(-anchor.radius[i], anchor.radius[i])] for i in unknown])
    image = (
        spread.mid() - inverse * value + (inverse * slope * -1 + _identity(len(unknown))) * spread
    )
    if not all(abs(image[k, 0]) < anchor.radius[i] for k, i in enumerate(unknown)):
        return False
    return _in_ideal(equations, [equations[i] for i in chosen])


def _identity(size: int) -> arb_mat:
    return arb_mat([[int(i == j) for j in range(size)] for i in range(size)])


def _balls(system: System, states: Sequence[arb]) -> list[arb]:
    """All variables at some states. The perturbations are at the middle of their ranges."""
    inputs = [*states, *(arb((low + high) / 2) for low, high in system.box)]
    return system.with_atoms(inputs)


def jacobian(
    system: System, equations: Sequence[Poly], states: Sequence[arb], columns: Sequence[int]
) -> list[list[arb]]:
    """Balls for the derivatives of the equations in some states, over balls of states."""

    def number(value: fmpq | arb) -> arb_series:
        return arb_series([value], prec=2)

    found = []
    for j in columns:
        inputs = [arb_series([x, int(i == j)], prec=2) for i, x in enumerate(states)]
        inputs += [number((low + high) / 2) for low, high in system.box]
        values = system.with_atoms(inputs, number)
        found.append([functions.coefficient(evaluate(p, values, number), 1) for p in equations])
    return [list(row) for row in zip(*found, strict=True)]


def _vanishing_part(p: Poly, on_box: Sequence[arb]) -> Poly:
    """A divisor of p, without the repeated factors and those that have no root in the box."""
    kept = p.context().constant(1)
    for factor, _ in p.factor()[1]:
        if not abs(evaluate(factor, on_box, arb)) > 0:
            kept *= factor
    return kept


def _independent(slopes: list[list[arb]], scales: Sequence[fmpq]) -> list[int]:
    """Rows that look independent, by Gram-Schmidt. A poor choice can only fail the proof."""
    rows = np.array([[float(entry) for entry in row] for row in slopes]).reshape(-1, len(scales))
    rows = rows * [to_float(scale / max(scales)) for scale in scales]
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
    chosen: list[int] = []
    for _ in range(min(len(scales), len(rows))):
        lengths = np.linalg.norm(rows, axis=1)
        lengths[chosen] = 0
        if not lengths.max() > 0:
            break
        chosen.append(int(lengths.argmax()))
        direction = rows[chosen[-1]] / lengths.max()
        rows = rows - np.outer(rows @ direction, direction)
    return chosen


def _in_ideal(equations: Sequence[Poly], generators: Sequence[Poly]) -> bool:
    others = [p for p in equations if p not in generators]
    if not others:
        return True
    context = fmpz_mpoly_ctx.get(("v", others[0].context().nvars()), "degrevlex")

    def whole(p: Poly) -> Poly:
        scale = fmpq(1)
        for value in p.coeffs():
            scale *= (value * scale).q
        return context.from_dict({exponent: (value * scale).p for exponent, value in terms(p)})

    basis, complete = fmpz_mpoly_vec(list(map(whole, generators)), context).buchberger_naive(
        _IDEAL_LIMITS
    )
    return bool(complete) and all(whole(p).reduction_primitive_part(basis) == 0 for p in others)
