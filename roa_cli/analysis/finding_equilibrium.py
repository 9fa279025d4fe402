"""Finding the exact equilibrium near the one that was typed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np
from flint import arb, fmpq

from roa_cli.analysis.leaks import leaks
from roa_cli.analysis.linearisation import IN_TIME
from roa_cli.analysis.scales import natural_scales
from roa_cli.errors import InputError, NotProvedError
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array, constant_term, evaluate, exact, to_float
from roa_cli.trusted.certificate import Coordinate
from roa_cli.trusted.claim import point_in_words
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Vector
from roa_cli.trusted.model.balls import constant_value, in_balls
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.model.typed import partial_nodes
from roa_cli.trusted.rules.equilibrium import (
    is_on_jump,
    newton,
    point_of_all_states,
    prove_equilibrium,
    relaxed,
    typed_point,
)

_ROUNDED = 0.1  # of a state's natural size: any farther is another point, not a rounding
_ROUNDED_OF_LARGEST = fmpq(1, 10)
_RADIUS = fmpq(1, 2**120)
_SAME = (fmpq(1, 10**40), fmpq(1, 10**9))  # for a simple root, and for a multiple one


@dataclass(frozen=True)
class Equilibrium:
    coordinates: tuple[Coordinate, ...]
    enclosure: EquilibriumEnclosure
    # The perturbations that move it. If there are any, it is that of their middles.
    moved_by: tuple[str, ...] = ()
    on_jump: bool = False  # then it is only the point about which trajectories settle


@functions.precise()
def find_equilibrium(problem: Problem, extremes: Array) -> Equilibrium:
    """Refine and prove the equilibrium. Raises InputError if the file's is not one."""
    system, typed = problem.system, typed_point(problem.system)
    as_typed = _as_typed(system)
    _require_smooth(system, typed, extremes)
    if (found := _first_proved(system, [as_typed])) is not None:
        return Equilibrium(*found)
    if is_on_jump(system, EquilibriumEnclosure(typed, (fmpq(0),) * len(typed))) and (
        found := _first_proved(system, [as_typed], True)
    ):
        return Equilibrium(*found, on_jump=True)
    root = _nearest_root(system, typed)
    moved_by = _movers(system, root or typed, extremes)
    _require_near(problem, typed, root, extremes, bool(moved_by))
    assert root is not None
    _require_smooth(system, root, extremes)
    candidates = [as_typed, *_candidates(root, typed, as_typed)]
    if (found := _first_proved(system, candidates, bool(moved_by))) is None:
        raise NotProvedError(
            "the equilibrium could not be proved: it seems right, but is irrational and either not "
            "isolated or shared by the perturbations in a way that is not visible in the formulas. "
            "Type it exactly, or write the model about it."
        )
    return Equilibrium(*found, moved_by)


@functions.precise()
def equilibrium_near_guess(
    system: System, at_middles: bool = False
) -> tuple[tuple[Coordinate, ...], EquilibriumEnclosure]:
    """However far Newton's method goes to it. Raises NotProvedError."""
    typed, candidates = typed_point(system), [_as_typed(system)]
    if (root := _nearest_root(system, typed)) is not None:
        candidates += _candidates(root, typed, candidates[0])
    if (found := _first_proved(system, candidates, at_middles)) is None:
        raise NotProvedError("no equilibrium was proved for these values")
    return found


def _nearest_root(system: System, typed: Vector) -> Vector | None:
    """By Newton's method; or, if that goes far, by whichever method stays much nearer."""

    def distance(root: Vector | None) -> float:
        if root is None:
            return math.inf
        largest = max(map(abs, typed)) or 1
        pairs = zip(root, typed, strict=True)
        return max(
            to_float(abs(a - b) / (abs(b) + _ROUNDED_OF_LARGEST * largest)) for a, b in pairs
        )

    if distance(root := newton(system, typed)) <= 1:
        return root
    other = relaxed(system, typed)
    return other if 2 * distance(other) < distance(root) else root


def _as_typed(system: System) -> list[Coordinate]:
    return [
        Coordinate(constant_term(p) if p.is_constant() else None, fmpq(0)) for p in system.guess
    ]


def in_words(system: System, point: Sequence[fmpq]) -> str:
    return point_in_words(dict(zip(system.states, map(to_float, point), strict=True)))


def _first_proved(
    system: System, candidates: list[list[Coordinate]], at_middles: bool = False
) -> tuple[tuple[Coordinate, ...], EquilibriumEnclosure] | None:
    for coordinates in candidates:
        try:
            return tuple(coordinates), prove_equilibrium(system, coordinates, at_middles)
        except NotProvedError:
            continue
    return None


def _values(system: System, point: Sequence[fmpq | arb], perturbation: Array) -> list[arb]:
    return system.with_atoms([*map(arb, point), *(arb(exact(value)) for value in perturbation)])


def _rates(system: System, point: Sequence[fmpq | arb], perturbation: Array) -> list[arb]:
    inputs = [*map(arb, point), *(arb(exact(value)) for value in perturbation)]
    return [each.value for each in in_balls(system.model.dynamics, inputs)]


def _require_smooth(system: System, point: Vector, extremes: Array) -> None:
    if not system.is_expanded:
        inputs = system.at_middles(list(map(arb, point)))
        if not all(each.value.is_finite() for each in in_balls(system.model.roots, inputs)):
            for node in partial_nodes(system.model.roots):
                if not all(each.value.is_finite() for each in in_balls([node], inputs)):
                    raise InputError(
                        f"{node.place}: '{node.text}' has no value at the equilibrium "
                        f"({in_words(system, point)}). The dynamics must be smooth there."
                    )
    values = [_values(system, point, d) for d in [*extremes.T, extremes.mean(axis=1)]]
    for atom in (a for a in system.moving_atoms.values() if a.function != functions.SIGN):
        arguments = [evaluate(atom.argument, each, arb) for each in values]
        crosses = any(each < 0 for each in arguments) and any(each > 0 for each in arguments)
        divisor = atom.function in (functions.RECIPROCAL, "tan")
        if (atom.function == functions.RECIPROCAL and crosses) or not all(
            functions.is_smooth(atom.function, s) for s in arguments
        ):
            raise InputError(
                f"{atom.place}: '{atom.text}' {'has a pole' if divisor else 'is not smooth'} at "
                f"the equilibrium ({in_words(system, point)}). The dynamics must be smooth there"
                + (", for every perturbation." if system.perturbations else ".")
            )


def _movers(system: System, point: Vector, extremes: Array) -> tuple[str, ...]:
    """The perturbations whose terms do not vanish at the point."""
    base = np.array([to_float((low + high) / 2) for low, high in system.box])
    nudged = [value * (1 + fmpq(1, 2**60)) + fmpq(1, 2**150) for value in point]
    around = [functions.between(2 * a - b, b) for a, b in zip(point, nudged, strict=True)]

    def moves(j: int, start: Array, share: fmpq) -> bool:
        low, high = system.box[j]
        moved = np.where(np.arange(len(base)) == j, to_float(low + share * (high - low)), start)
        before, after = (_rates(system, around, d) for d in (start, moved))
        return any(abs(b - a) > 0 for a, b in zip(before, after, strict=True))

    # The second start shows a product of two perturbations.
    trials = list(product((base, extremes[:, 0]), (fmpq(0), fmpq(1), fmpq(2, 7))))
    return tuple(
        name for j, name in enumerate(system.perturbations) if any(moves(j, *t) for t in trials)
    )


def _require_near(
    problem: Problem, typed: Vector, root: Vector | None, extremes: Array, moving: bool
) -> None:
    system = problem.system
    if root is not None:
        sizes = natural_scales(system, root, extremes).working
        if moving:  # any perturbation's equilibrium may have been typed
            for d in extremes.T:
                fixed = {k: (exact(v),) * 2 for k, v in zip(system.perturbations, d, strict=True)}
                other = newton(system.within(fixed), root) or root
                shifts = [abs(to_float(a - b)) for a, b in zip(other, root, strict=True)]
                sizes = np.maximum(sizes, 2 * np.array(shifts) / _ROUNDED)
        if problem.reduction.shifts:  # a steady drift is rarely known, and so is left out
            named = set(map(plain, problem.document.mapping(("equilibrium",))))
            sizes = np.where([plain(name) in named for name in system.states], sizes, np.inf)
        if all(
            abs(to_float(a - b)) <= _ROUNDED * max(size, abs(to_float(a)))
            for a, b, size in zip(typed, root, sizes, strict=True)
        ):
            return
        found = point_of_all_states(problem, root)
        entries = (f"{k}: {v:.8g}" for k, v in found.items())
        fix = (
            f"If you mean the one found from there, write 'equilibrium: {{{', '.join(entries)}}}'."
        )
    else:
        fix = "None was found from there. Give one under 'equilibrium'." + IN_TIME
    rates = list(map(float, _rates(system, typed, extremes.mean(axis=1))))
    worst = int(np.argmax(np.abs(rates)))
    as_typed = (float(constant_value(each)[0]) for each in problem.typed.guess)
    raise problem.document.error(
        ("equilibrium",),
        f"{point_in_words(dict(zip(problem.states, as_typed, strict=True)))} "
        "is not an equilibrium: the "
        f"{'step' if system.discrete else 'derivative'} of "
        f"{system.states[worst]} is {rates[worst]:.4g} there. {fix}{leaks(problem)}",
    )


def _candidates(
    root: Vector, typed: Vector, as_typed: list[Coordinate]
) -> Iterator[list[Coordinate]]:
    """Descriptions of the root, from the most exact to the least."""
    least = max(map(abs, root)) / 10**6 or fmpq(1, 2**40)
    enclosed = []
    for value in root:
        size = abs(value) if abs(value) > least * _SAME[0] else min(least, fmpq(2**60))  # for zero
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
