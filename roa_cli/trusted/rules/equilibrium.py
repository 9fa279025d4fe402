"""The proof that a point is an equilibrium for every value of the perturbations.

The exact coordinates are put in first. What multiplies each term in the perturbations must then
vanish. If some coordinates are irrational, Krawczyk's test shows that as many of those equations
have a root in the given box, and each other equation must be a combination of these.
"""

from collections.abc import Callable, Sequence

import numpy as np
from flint import arb, arb_mat, arb_series, fmpq, fmpz_mpoly_ctx, fmpz_mpoly_vec

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    bits,
    collect,
    evaluate,
    pay,
    terms,
    to_float,
    used_variables,
)
from roa_cli.trusted.certificate import Coordinate
from roa_cli.trusted.conditions.branch import as_evidence
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Vector
from roa_cli.trusted.model.balls import constant_value, in_balls
from roa_cli.trusted.model.graph import Node, Op, reachable
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.substitution import substituted
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import jumps

_IDEAL_LIMITS = (64, 2000, 20_000)  # basis length, terms and bits, past which the proof fails
_NEWTON_STEPS = 200  # a flat equilibrium is approached only linearly
_RELAXING_STEPS, _LENGTHENING = 100, 1.2
_NARROW = fmpq(1, 2**64)  # of a coordinate: no printed digit is in doubt
_NEARLY_ZERO = fmpq(1, 2**100)  # the radius of one that may be 0, beside the point's size and 2^60
_SAME_ROOT = fmpq(1, 10**6)
_SOLVE_PRICE = 2e-7  # nominal seconds, times the cube of the states


@functions.precise()
def prove_stated_equilibrium(
    system: System, coordinates: Sequence[Coordinate], at_middles: bool
) -> EquilibriumEnclosure:
    """A certificate's equilibrium, which must be the problem's and be known to many digits.

    The problem's is the typed point, or else a root that `newton` or `relaxed` finds from there.
    """
    equilibrium = prove_equilibrium(system, coordinates, at_middles)
    size = max(*map(abs, equilibrium.point), fmpq(1, 2**40))
    least = _NEARLY_ZERO * min(size, 2**60)
    require(
        all(
            r <= _NARROW * abs(c) or abs(c) + r <= least or r * 2**36 <= least
            for c, r in zip(equilibrium.point, equilibrium.radius, strict=True)
        ),
        "its equilibrium is known only roughly",
    )
    if (typed := typed_point(system)) != equilibrium.point:

        def is_stated(root: Vector) -> bool:
            return all(
                abs(found - c) <= _SAME_ROOT * (abs(start - c) + abs(c) + _SAME_ROOT * size)
                for found, c, start in zip(root, equilibrium.point, typed, strict=True)
            )

        require(
            any(is_stated(method(system, typed) or typed) for method in (newton, relaxed)),
            "its equilibrium is not the one that its problem gives",
        )
    return equilibrium


@functions.precise()
def point_of_all_states(problem: Problem, point: Vector) -> dict[str, float]:
    """For a point in the kept states, with the perturbations at the middle of their ranges."""
    reduction = problem.reduction
    found = dict(zip(reduction.kept, point, strict=True))
    middles = (sum(constant_value(end)[0] for end in ends) / 2 for ends in reduction.model.ranges)
    others = in_balls(list(reduction.lifted.values()), [*map(arb, point), *middles])
    for i, each in zip(reduction.lifted, others, strict=True):
        found[i] = fmpq(0) if each.value.contains(0) else functions.middle(each.value)
    return {name: to_float(found[i]) for i, name in enumerate(problem.states)}


def typed_point(system: System) -> Vector:
    return tuple(sum(system.interval(p)) / 2 for p in system.guess)


@as_evidence()
@functions.precise()
def prove_equilibrium(
    system: System, coordinates: Sequence[Coordinate], at_middles: bool = False
) -> EquilibriumEnclosure:
    """Return a box that holds an equilibrium, or raise NotProvedError.

    With `at_middles`, it need be one only with each perturbation at the middle of its range.
    """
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
    equilibrium = EquilibriumEnclosure(tuple(point), tuple(radius), exact)

    if at_middles and is_on_jump(system, equilibrium):
        return equilibrium
    if not system.is_expanded:
        require(
            _has_root_on_graph(system, coordinates, equilibrium, at_middles),
            "the point is not proved to be an equilibrium of the formulas for every perturbation",
        )
        return equilibrium
    n, first, zero = len(system.states), system.first_atom, 0 * system.variables[0]
    middles = {n + j: zero + sum(ends) / 2 for j, ends in enumerate(system.box) if at_middles}
    rest = substituted(system, exact | middles)
    perturbed = [
        j for j, v in enumerate(rest.variables) if any(n <= i < first for i in rest.depends_on(v))
    ]
    equations = [part for f in rest.dynamics for part in collect(f, perturbed).values()]
    unknown = [i for i in range(n) if i not in exact]
    require(
        not (equations or unknown) or _have_root(rest, equations, unknown, equilibrium),
        "the point is not proved to be an equilibrium for every perturbation",
    )
    return equilibrium


def is_on_jump(system: System, equilibrium: EquilibriumEnclosure) -> bool:
    """Whether the point lies on a jump, where each state's rate may be 0 between its sides.

    It is then only the origin of a claim that trajectories settle, and nothing rests on it.
    """
    if not system.jumps:
        return False
    inputs = system.at_middles([functions.between(*side) for side in equilibrium.box])
    sides = in_balls([each.arguments[0] for each in jumps(system.model.dynamics)], inputs)
    rates = [each.value for each in in_balls(system.model.dynamics, inputs)]
    return any(s.value.contains(0) for s in sides) and all(
        f.is_finite() and f.contains(0) for f in rates
    )


def _has_root_on_graph(
    system: System,
    coordinates: Sequence[Coordinate],
    equilibrium: EquilibriumEnclosure,
    at_middles: bool,
) -> bool:
    """The equations that do not cancel must hold no perturbation, and be one an unknown."""
    model, graph, n = system.model, system.model.graph, len(coordinates)
    values = {n + j: graph.number(sum(ends) / 2) for j, ends in enumerate(system.box) if at_middles}
    for i in equilibrium.exact:
        values[i] = (
            model.guess[i] if coordinates[i].value is None else graph.number(equilibrium.point[i])
        )

    def without_factors(f: Node) -> Node:
        """A product is 0 where any one factor is."""
        while f.op in (Op.TIMES, Op.SOLVED, Op.NEGATE) and f.inputs >> n:
            factors = f.arguments if f.op == Op.TIMES else f.arguments[:1]
            f = max(factors, key=lambda each: each.inputs % (1 << n))
        return f

    box = [functions.between(*side) for side in (*equilibrium.box, *system.box)]
    rest = graph.substituted(model.dynamics, values, simplify=True)
    while branches := _certain_branches(rest, box, n):
        rest = graph.substituted(rest, branches, simplify=True)
    equations = [without_factors(f) for f in rest if not f.is_number(0)]
    unknown = [i for i in range(n) if i not in equilibrium.exact]
    if len(equations) != len(unknown) or any(f.inputs >> n for f in equations):
        return False
    return not unknown or _krawczyk(
        lambda x: _with_slopes(equations, x, unknown), unknown, equilibrium
    )


def _certain_branches(roots: Sequence[Node], box: Sequence[arb], states: int) -> dict[Node, Node]:
    """The argument that a limit takes throughout the box, for those that read a perturbation."""
    found = {}
    for node in reachable(roots):
        if node.op in (Op.MAX, Op.MIN, Op.SAT) and node.size == 1 and node.inputs >> states:
            a, b, *c = (each.value for each in in_balls(node.arguments, box))
            if node.op == Op.SAT and b < a < c[0]:
                found[node] = node.arguments[0]
            elif node.op != Op.SAT and (a > b or a < b):
                found[node] = node.arguments[(a > b) != (node.op == Op.MAX)]
    return found


def _with_slopes(
    equations: Sequence[Node], inputs: Sequence[arb], columns: Sequence[int]
) -> tuple[arb_mat, arb_mat]:
    found = in_balls(equations, inputs, columns)
    slopes = [[each.slopes.get(j, 0) for j in columns] for each in found]
    return arb_mat([[each.value] for each in found]), arb_mat(slopes)


def _krawczyk(
    g: Callable[[list[arb]], tuple[arb_mat, arb_mat]],
    unknown: list[int],
    equilibrium: EquilibriumEnclosure,
) -> bool:
    """x - Y g(x) maps the box into itself, so it has a fixed point, which is a root of g."""
    value, slope = (
        g(list(map(arb, equilibrium.point)))[0],
        g([functions.between(*side) for side in equilibrium.box])[1],
    )
    inverse = slope.mid().inv(nonstop=True).mid()
    spread = arb_mat(
        [[functions.between(-equilibrium.radius[i], equilibrium.radius[i])] for i in unknown]
    )
    image = (
        spread.mid() - inverse * value + (inverse * slope * -1 + _identity(len(unknown))) * spread
    )
    return all(abs(image[k, 0]) < equilibrium.radius[i] for k, i in enumerate(unknown))


@functions.precise()
def newton(system: System, start: Vector) -> Vector | None:
    """A root with the perturbations at the middle of their ranges. No proof rests on it."""
    x, n = [arb(value) for value in start], len(start)
    first = last = None
    for _ in range(_NEWTON_STEPS):
        work.spend(_SOLVE_PRICE * n**3)
        residual, slope = _with_slopes(system.model.dynamics, system.at_middles(x), range(n))
        if all(entry.is_finite() and entry.contains(0) for entry in residual.entries()):
            return tuple(map(functions.middle, x))
        slope = slope.mid()
        for i in range(n):  # an equation that is flat, and already met, leaves its state alone
            if residual[i, 0].contains(0) and all(slope[i, j] == 0 for j in range(n)):
                slope[i, i] = 1
        step = slope.solve(residual.mid(), nonstop=True).entries()
        if not all(abs(entry) < 1e300 for entry in step):
            return None
        x = [(value - change).mid() for value, change in zip(x, step, strict=True)]
        last = max(abs(float(change)) for change in step)
        first = first or last
        if last <= 1e-50 * max(first, *(abs(float(value)) for value in x)):
            return tuple(map(functions.middle, x))
    converged = first is not None and last is not None and last < 1e-15 * first
    return tuple(map(functions.middle, x)) if converged else None


@functions.precise()
def relaxed(system: System, start: Vector) -> Vector | None:
    """The same, for a start from which Newton's method overshoots, as it does past a limiter.

    Newton's method starts once implicit Euler steps have let the fast states settle. Those steps
    start at the fastest time constant, and each is a little longer than the last.
    """
    x, n, rate = [arb(value) for value in start], len(start), None
    for _ in range(_RELAXING_STEPS):
        work.spend(_SOLVE_PRICE * n**3)
        residual, slope = _with_slopes(system.model.dynamics, system.at_middles(x), range(n))
        fastest = max(abs(float(entry)) for entry in slope.entries())
        rate = rate / _LENGTHENING if rate else 4 * fastest
        step = (_identity(n) * rate - slope.mid()).solve(residual.mid(), nonstop=True).entries()
        if not all(abs(entry) < 1e300 for entry in step):
            return None
        x = [(value + change).mid() for value, change in zip(x, step, strict=True)]
    return newton(system, tuple(map(functions.middle, x)))


def _have_root(
    system: System, equations: list[Poly], unknown: list[int], equilibrium: EquilibriumEnclosure
) -> bool:
    if not unknown:
        return False
    box = [functions.between(*side) for side in equilibrium.box]
    on_box = _balls(system, box)
    equations = [_vanishing_part(p, on_box) for p in equations]

    slopes = jacobian(system, equations, on_box[: system.first_atom], unknown)
    if not all(entry.is_finite() for row in slopes for entry in row):
        return False
    chosen = _independent(slopes, [equilibrium.radius[i] for i in unknown])
    if len(chosen) < len(unknown):
        return False

    def g(x: list[arb]) -> tuple[arb_mat, arb_mat]:
        values = _balls(system, x)
        found = [[evaluate(equations[i], values, arb)] for i in chosen]
        return arb_mat(found), arb_mat([slopes[i] for i in chosen])

    return _krawczyk(g, unknown, equilibrium) and in_ideal(
        equations, [equations[i] for i in chosen]
    )


def _identity(size: int) -> arb_mat:
    return arb_mat([[int(i == j) for j in range(size)] for i in range(size)])


def _balls(system: System, states: Sequence[arb]) -> list[arb]:
    """All variables at some states. The perturbations are at the middle of their ranges."""
    return system.with_atoms(system.at_middles(states))


def jacobian(
    system: System, equations: Sequence[Poly], inputs: Sequence[arb], columns: Sequence[int]
) -> list[list[arb]]:
    """Balls for the equations' slopes in some states, over balls of states and perturbations."""
    values = list(inputs)
    slopes = [{j: arb(1)} if j in columns else {} for j in range(len(inputs))]

    def gradient(p: Poly) -> dict[int, arb]:
        found: dict[int, arb] = {}
        for index in used_variables(p):
            factor = evaluate(p.derivative(index), values, arb) if slopes[index] else None
            for j, slope in slopes[index].items():
                found[j] = found.get(j, 0) + factor * slope
        return found

    for atom in system.atoms:
        argument, inner = evaluate(atom.argument, values, arb), gradient(atom.argument)
        outer = functions.in_balls(atom.function, arb_series([argument, 1], prec=2))
        values.append(functions.in_balls(atom.function, argument))
        slopes.append({j: functions.coefficient(outer, 1) * slope for j, slope in inner.items()})
    return [[row.get(j, arb(0)) for j in columns] for row in map(gradient, equations)]


def _vanishing_part(p: Poly, on_box: Sequence[arb]) -> Poly:
    """A divisor of p, without the repeated factors and those that have no root in the box."""
    kept, top = p.context().constant(1), int(p.total_degree())
    pay(len(p) ** 2 * top**2, len(p) * top, len(used_variables(p)), top, bits(p))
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


def in_ideal(equations: Sequence[Poly], generators: Sequence[Poly]) -> bool:
    """Whether each equation is a combination of the generators, and so 0 where they all are."""
    others, generators = (
        [p for p in equations if p and p not in generators],
        [g for g in generators if g],
    )
    if not (others and generators):
        return not others
    context = fmpz_mpoly_ctx.get(("v", others[0].context().nvars()), "degrevlex")

    def whole(p: Poly) -> Poly:
        scale = fmpq(1)
        for value in p.coeffs():
            scale *= (value * scale).q
        return context.from_dict({exponent: (value * scale).p for exponent, value in terms(p)})

    basis, _ = fmpz_mpoly_vec(list(map(whole, generators)), context).buchberger_naive(_IDEAL_LIMITS)
    return all(whole(p).reduction_primitive_part(basis) == 0 for p in others)
