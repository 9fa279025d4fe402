"""Finding the exact equilibrium near the one that was typed."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from flint import arb, arb_mat, fmpq

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Array, constant_term, evaluate, exact, to_float
from roa_cli.analysis.scales import natural_scales
from roa_cli.conditions.frame import Anchor, Vector
from roa_cli.errors import InputError, NotProvedError
from roa_cli.problem.model import Problem
from roa_cli.problem.system import System
from roa_cli.proof.certificate import Coordinate
from roa_cli.proof.equilibrium import jacobian, prove_equilibrium

_NEWTON_STEPS = 200  # a flat equilibrium is approached only linearly
_ROUNDED = 0.1  # of a state's natural size: any farther is another point, not a rounding
_RADIUS = fmpq(1, 2**120)
_SAME = (fmpq(1, 10**40), fmpq(1, 10**9))  # for a simple root, and for a multiple one


def typed_point(system: System) -> Vector:
    return tuple(sum(system.interval(p)) / 2 for p in system.guess)


@functions.precise()
def find_equilibrium(problem: Problem, extremes: Array) -> tuple[tuple[Coordinate, ...], Anchor]:
    """Refine and prove the equilibrium. Raises InputError if the file's is not one."""
    system, typed = problem.system, typed_point(problem.system)
    _require_smooth(system, typed, extremes)
    as_typed = [
        Coordinate(constant_term(p) if p.is_constant() else None, fmpq(0)) for p in system.guess
    ]
    if (found := _first_proved(system, [as_typed])) is None:
        root = _newton(system, typed)
        _require_fixed(problem, root or typed, extremes)
        _require_near(problem, typed, root, extremes)
        assert root is not None
        _require_smooth(system, root, extremes)
        found = _first_proved(system, list(_candidates(root, typed, as_typed)))
    if found is None:
        raise NotProvedError(
            "the equilibrium could not be proved: it seems right, but is irrational and either not "
            "isolated or shared by the perturbations in a way that is not visible in the formulas. "
            "Type it exactly, or write the model about it."
        )
    box = [
        functions.between(c - r, c + r)
        for c, r in zip(found[1].point, found[1].radius, strict=True)
    ]
    for each in system.constraints:
        if not evaluate(each.slack, _values(system, box, extremes[:, 0]), arb) > 0:
            raise InputError(
                f"{each.place}: the equilibrium ({in_words(system, found[1].point)}) does not "
                f"strictly keep '{each.text}'. Widen the constraint, or give another equilibrium."
            )
    return found


def in_words(system: System, point: Sequence[fmpq]) -> str:
    return ", ".join(f"{k} = {to_float(v):.10g}" for k, v in zip(system.states, point, strict=True))


def _first_proved(
    system: System, candidates: list[list[Coordinate]]
) -> tuple[tuple[Coordinate, ...], Anchor] | None:
    for coordinates in candidates:
        try:
            return tuple(coordinates), prove_equilibrium(system, coordinates)
        except NotProvedError:
            continue
    return None


def _values(system: System, point: Sequence[fmpq | arb], perturbation: Array) -> list[arb]:
    return system.with_atoms([*map(arb, point), *(arb(exact(value)) for value in perturbation)])


def _require_smooth(system: System, point: Vector, extremes: Array) -> None:
    values = [_values(system, point, d) for d in [*extremes.T, extremes.mean(axis=1)]]
    for atom in system.atoms:
        arguments = [evaluate(atom.argument, each, arb) for each in values]
        crosses = any(each < 0 for each in arguments) and any(each > 0 for each in arguments)
        divisor = atom.function == functions.RECIPROCAL
        if (divisor and crosses) or not all(
            functions.is_smooth(atom.function, s) for s in arguments
        ):
            raise InputError(
                f"{atom.place}: '{atom.text}' {'has a pole' if divisor else 'is not smooth'} at "
                f"the equilibrium ({in_words(system, point)}). The dynamics must be smooth there"
                + (", for every perturbation." if system.perturbations else ".")
            )


def _newton(system: System, start: Vector) -> Vector | None:
    """A root with the perturbations at the middle of their ranges."""
    x, n = [arb(value) for value in start], len(start)
    middle = [arb((low + high) / 2) for low, high in system.box]
    first = last = None
    for _ in range(_NEWTON_STEPS):
        values = system.with_atoms([*x, *middle])
        residual = arb_mat([[evaluate(f, values, arb)] for f in system.dynamics])
        if all(entry.is_finite() and entry.contains(0) for entry in residual.entries()):
            return tuple(map(functions.middle, x))
        slope = arb_mat(jacobian(system, system.dynamics, x, range(n))).mid()
        for i in range(n):  # an equation that is flat, and already met, leaves its state alone
            if residual[i, 0].contains(0) and all(slope[i, j] == 0 for j in range(n)):
                slope[i, i] = 1
        step = slope.solve(residual.mid(), nonstop=True).entries()
        if not all(entry.is_finite() for entry in step):
            return None
        x = [(value - change).mid() for value, change in zip(x, step, strict=True)]
        last = max(abs(float(change)) for change in step)
        first = first or last
        if last < 1e-50 * first:
            break
    converged = first is not None and last is not None and last < 1e-15 * first
    return tuple(map(functions.middle, x)) if converged else None


def _require_fixed(problem: Problem, point: Vector, extremes: Array) -> None:
    system = problem.system
    base = np.array([to_float((low + high) / 2) for low, high in system.box])
    nudged = [value * (1 + fmpq(1, 2**60)) + fmpq(1, 2**150) for value in point]
    around = [functions.between(2 * a - b, b) for a, b in zip(point, nudged, strict=True)]
    for start in (base, extremes[:, 0]):  # the second shows a product of two perturbations
        before = _values(system, around, start)
        for j, name in enumerate(system.perturbations):
            for end in system.box[j]:
                after = _values(
                    system, around, np.where(np.arange(len(base)) == j, to_float(end), start)
                )
                for state, f in zip(system.states, system.dynamics, strict=True):
                    if abs(evaluate(f, after, arb) - evaluate(f, before, arb)) > 0:
                        raise problem.document.error(
                            ("perturbations", name),
                            f"{name} moves the equilibrium: in the equation of {state}, its term "
                            f"does not vanish at {in_words(system, point)}. One point must be an "
                            f"equilibrium for every {name}. Write the model in deviations from "
                            f"it, or fix {name} as a parameter.",
                        )


def _require_near(problem: Problem, typed: Vector, root: Vector | None, extremes: Array) -> None:
    system = problem.system
    if root is not None:
        sizes = natural_scales(system, root, extremes).working
        if all(
            abs(to_float(a - b)) <= _ROUNDED * max(size, abs(to_float(a)))
            for a, b, size in zip(typed, root, sizes, strict=True)
        ):
            return
        entries = (f"{k}: {to_float(v):.8g}" for k, v in zip(system.states, root, strict=True))
        fix = (
            f"If you mean the one found from there, write 'equilibrium: {{{', '.join(entries)}}}'."
        )
    else:
        fix = "None was found from there. Give one under 'equilibrium'."
    values = _values(system, typed, extremes.mean(axis=1))
    rates = [float(evaluate(f, values, arb)) for f in system.dynamics]
    worst = int(np.argmax(np.abs(rates)))
    raise problem.document.error(
        ("equilibrium",),
        f"{in_words(system, typed)} is not an equilibrium: the derivative of "
        f"{system.states[worst]} is {rates[worst]:.4g} there. {fix}",
    )


def _candidates(
    root: Vector, typed: Vector, as_typed: list[Coordinate]
) -> Iterator[list[Coordinate]]:
    """Descriptions of the root, from the most exact to the least."""
    least = max(map(abs, root)) / 10**6 or fmpq(1, 2**40)
    enclosed = []
    for value in root:
        size = abs(value) if abs(value) > least * _SAME[0] else least  # which stands for zero
        unit = fmpq(2) ** (size.p.bit_length() - size.q.bit_length())
        enclosed.append(Coordinate((value / unit * 2**160).round() * unit / 2**160, unit * _RADIUS))
    for same, largest in zip(_SAME, (10**15, 10**4), strict=True):
        found = list(enclosed)
        for i, value in enumerate(root):
            simple = Fraction(int(value.p), int(value.q)).limit_denominator(largest)
            if abs(value - typed[i]) <= same * max(abs(value), least):
                found[i] = as_typed[i]
            elif abs(value - fmpq(*simple.as_integer_ratio())) <= same * max(abs(value), 1):
                found[i] = Coordinate(fmpq(*simple.as_integer_ratio()), fmpq(0))
        yield found
    yield enclosed
