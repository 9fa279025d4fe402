"""The proof that some value of the perturbations meets all their constraints.

Without one, a claim about every signal would be empty. Floats propose, and rationals decide.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np
from flint import arb, fmpq

from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import (
    Array,
    Evaluator,
    evaluate,
    exact,
    ratio,
    substitute,
    to_float,
)
from roa_cli.trusted.model.system import Constraint, System

_CANDIDATES = 4096
_SLACK = 1e-10  # of a constraint's size, for sets with no interior
_DENOMINATORS = tuple(10**k for k in (0, 1, 2, 3, 4, 6, 9))
_NUDGE = fmpq(1, 2**14)  # of a range, to find both signs of a polynomial that must be 0


@np.errstate(all="ignore")
def search(system: System) -> tuple[Array, Callable[[Array], Array]]:
    """Points of the unit box that seem admissible, and a function that is >= 0 at such points."""
    count, n, random = len(system.box), len(system.states), np.random.default_rng(0)
    low, high = np.array([[to_float(end) for end in ends] for ends in system.box]).T[:, :, None]
    polynomials = [system.approximate(each.slack) for each in system.perturbation_constraints]
    limits, price = Evaluator(polynomials), 1e-4 * sum(map(len, polynomials))

    def slacks(unit: Array) -> Array:
        work.spend(price)
        return limits(np.vstack([np.zeros((n, unit.shape[1])), low + (high - low) * unit]))

    points = np.hstack([np.full((count, 1), 0.5), random.random((count, _CANDIDATES))])
    sizes = abs(slacks(points)).max(axis=1, keepdims=True)

    def slack(unit: Array) -> Array:
        return (slacks(unit) / sizes).min(axis=0) + _SLACK

    for spread in 0.5 ** np.arange(1, 60):  # close in on a set that is too small to hit
        if slack(points).max() >= 2 * _SLACK:
            break
        best = points[:, np.argsort(-slack(points))[: _CANDIDATES // 64]]
        moved = np.repeat(best, 64, axis=1) + spread * random.standard_normal((count, _CANDIDATES))
        points = np.hstack([best, moved.clip(0, 1)])
    order = np.argsort(-slack(points), kind="stable")
    return points[:, order[slack(points)[order] >= 0]], slack


@functions.precise()
def is_admissible(system: System) -> bool:
    """Whether a point meets every constraint; or a segment meets all but one equation, g >= 0 with
    -g >= 0, and g changes sign along it, so that it holds a root.
    """
    limits = system.perturbation_constraints
    if not limits:
        return True
    inner = [(system.interval(low)[1], system.interval(high)[0]) for low, high in system.ranges]
    zeros = [fmpq(0)] * len(system.states)

    def value(each: Constraint, point: Sequence[fmpq]) -> arb:
        images = [0 * each.slack + v for v in (*zeros, *point)]
        return system.value(substitute(each.slack, images + list(system.variables[len(images) :])))

    for point in _candidates(system, inner):
        found = [value(each, point) for each in limits]
        if all(
            v > 0 or (v == 0 and not each.strict) for v, each in zip(found, limits, strict=True)
        ):
            return True
        g = limits[int(np.argmin([float(v) for v in found]))]
        others = [each for each in limits if each.strict or not ratio(each.slack, g.slack)]
        for j, (low, high) in enumerate(inner):
            ends = [min(max(point[j] + k * _NUDGE * (high - low), low), high) for k in (-1, 1)]
            signs = [value(g, [*point[:j], end, *point[j + 1 :]]) for end in ends]
            balls = [
                *map(arb, [*zeros, *point[:j]]),
                functions.between(*ends),
                *map(arb, point[j + 1 :]),
            ]
            if signs[0] * signs[1] < 0 and all(
                evaluate(each.slack, system.with_atoms(balls), arb) > 0 for each in others
            ):
                return True
    return False


def _candidates(system: System, inner: Sequence[tuple[fmpq, fmpq]]) -> Iterator[list[fmpq]]:
    """The best point of the search, and simple rationals near it, all within the ranges."""
    for unit in search(system)[0].T[:1] if all(low <= high for low, high in inner) else ():
        point = [low + (high - low) * exact(u) for u, (low, high) in zip(unit, inner, strict=True)]
        yield point
        for most in _DENOMINATORS:
            simple = (Fraction(int(v.p), int(v.q)).limit_denominator(most) for v in point)
            yield [
                min(max(fmpq(*v.as_integer_ratio()), low), high)
                for v, (low, high) in zip(simple, inner, strict=True)
            ]
