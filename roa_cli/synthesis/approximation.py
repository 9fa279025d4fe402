"""Choosing the polynomial that stands for each function on a frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb, fmpq
from numpy.polynomial import Chebyshev, Polynomial

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Poly, degree, exact, rounded, to_float
from roa_cli.analysis.analysis import Analysis
from roa_cli.conditions.enclosure import Approximation, remainder_bounds
from roa_cli.conditions.frame import Frame
from roa_cli.conditions.local import Interval, LocalSystem, NotSmoothError, localise

_TOLERANCE = 5e-4  # on the remainder, beside the function's own slope
_FIT_POINTS = 64
_SPARE = fmpq(65, 64)  # on a proved bound, so that another build of Arb proves it too


@dataclass(frozen=True)
class Localised:
    local: LocalSystem
    approximations: dict[int, Approximation]


def localised(
    analysis: Analysis, frame: Frame, *, about_equilibrium: bool = False, cuts: Sequence[Poly] = ()
) -> Localised:
    """The system on a frame, as closely enclosed as its number of states can afford."""
    system, n = analysis.problem.system, analysis.states
    affordable = {1: 21, 2: 13, 3: 7, 4: 5}.get(n, 3)
    affordable = max(affordable, *(degree(f, range(n)) + 2 for f in system.dynamics))
    divisors = [
        index
        for index, atom in enumerate(system.atoms)
        if atom.function == functions.RECIPROCAL
        and all(other.argument.degrees()[system.first_atom + index] <= 0 for other in system.atoms)
    ]
    cleared = sum(degree(system.atoms[index].argument, range(n)) for index in divisors)

    # Products and compositions add and multiply degrees, so start from what they leave room for.
    highest = affordable
    while highest > 2 and _field_degree(analysis, highest, divisors) > affordable:
        highest -= 1
    chosen: dict[int, Approximation] = {}

    def approximate(index: int, span: Interval, anchor: Interval) -> Approximation | None:
        if index in divisors and cleared < affordable:
            return None
        if (fitted := fit_function(system.atoms[index].function, span, anchor, highest)) is None:
            raise NotSmoothError(system, index)
        chosen[index] = fitted
        return fitted

    local = localise(
        system,
        frame,
        analysis.anchor,
        approximate,
        about_equilibrium=about_equilibrium,
        cuts=cuts,
        as_variables=analysis.problem.method.perturbations_as_variables,
    )
    return Localised(local, chosen)


def _field_degree(analysis: Analysis, highest: int, divisors: list[int]) -> int:
    """The degree of the dynamics if each function is given this degree."""
    system = analysis.problem.system
    degrees = [1] * analysis.states + [0] * len(system.perturbations)

    def of(p: Poly) -> int:
        return max(
            (sum(int(k) * d for k, d in zip(e, degrees, strict=False)) for e in p.monoms()),
            default=0,
        )

    for index, atom in enumerate(system.atoms):
        degrees.append(of(atom.argument) * (1 if index in divisors else highest))
    return max(map(of, system.dynamics))


@functions.precise()
def fit_function(
    function: str, span: Interval, anchor: Interval, highest: int
) -> Approximation | None:
    """g(s0) + (s - s0) r(s), where r is a Chebyshev fit of the lowest degree that is close."""
    centre = sum(anchor) / 2
    value = functions.rational_value(function, centre)
    if value is None:
        value = functions.middle(functions.in_balls(function, arb(centre)))
    low, high = (to_float(end - centre) for end in span)
    unit = to_float(rounded(max(-low, high, 1e-30), bits=1))  # a power of two
    t = (
        low + (high - low) * (1 - np.cos(np.pi * (np.arange(_FIT_POINTS) + 0.5) / _FIT_POINTS)) / 2
    ) / unit
    steps = [exact(each * unit) or fmpq(1, 2**150) for each in t]
    quotients = np.array(
        [float((functions.in_balls(function, arb(centre + s)) - value) / s) for s in steps]
    )
    if not np.isfinite(quotients).all():
        return None
    size = float(abs(quotients).max())
    # A function of the perturbations leaves an error that does not vanish, so it is fitted tightly.
    tolerance, most = (
        (_TOLERANCE, highest) if anchor[1] - anchor[0] < (span[1] - span[0]) / 2 else (1e-7, 6)
    )
    fitted = Chebyshev([quotients[0]])
    for order in range(most if np.ptp(t) > 0 else 0):
        fitted = Chebyshev.fit(t, quotients, order)
        if abs(fitted(t) - quotients).max() <= tolerance * size:
            break
    slopes = [
        rounded(c.real, size, 30) / exact(unit) ** k
        for k, c in enumerate(fitted.convert(kind=Polynomial).coef.tolist())
    ]
    bounds = remainder_bounds(
        function, Approximation(centre, (value, *slopes), fmpq(0)), span, anchor
    )
    if bounds is None:
        return None
    return Approximation(centre, (value, *slopes), rounded(to_float(bounds[1] * _SPARE)))
