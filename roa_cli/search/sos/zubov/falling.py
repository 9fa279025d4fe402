"""The requirements that make an unknown function fall along a local system."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq
from numpy.polynomial import chebyshev

from roa_cli.sdp.program import Requirement
from roa_cli.trusted.arithmetic.inequality import ONE, Inequality
from roa_cli.trusted.arithmetic.polynomial import Array, Evaluator, Poly, degree, norm, to_float
from roa_cli.trusted.conditions import decrease as conditions
from roa_cli.trusted.conditions.local import LocalSystem

_NEGLIGIBLE = fmpq(1, 2**33)  # an error this small beside the field needs no slope of its own
_NEGLIGIBLE_IN_A_MAP = fmpq(1, 2**24)  # whose identities leave a residual in any case
_LONG_STEP = 0.25  # in radii. A shorter one ends near enough the walls to need no more multipliers.
_MULTIPLIED = 1e-4  # a multiplier may be large, so what is left out of its g must be smaller
_LINES = 24  # along which a map's identity is looked at, to see which degrees matter


@dataclass(frozen=True)
class Falling:
    local: LocalSystem
    where: Mapping[str, Poly]  # the set on which the slopes are bounded
    walls: Mapping[str, Poly] | None = None  # that a map's image is known to keep

    @cached_property
    def _sloped(self) -> list[int]:
        cells = self.local.cells
        speed = max(norm(f) for cell in cells for field in cell.fields.values() for f in field)
        least = speed * (_NEGLIGIBLE_IN_A_MAP if self.local.discrete else _NEGLIGIBLE)
        return sorted({i for cell in cells for i, e in enumerate(cell.errors) if norm(e) > least})

    def slope_degrees(self, top: int) -> dict[int, int]:
        return dict.fromkeys(self._sloped, 0 if self.local.discrete else top - top % 2)

    @cached_property
    def _steps(self) -> Array:
        """The lengths of a map's steps from the rim."""
        fields = [field for cell in self.local.cells for field in cell.fields.values()]
        points = _lines(fields[0][0].context().nvars(), self.local.states, np.array([1.0]))[0]
        return np.linalg.norm(np.hstack([Evaluator(field)(points) for field in fields]), axis=0)

    @property
    def typical_step(self) -> float:
        return min(float(np.median(self._steps)), 1.0) or 1.0

    @property
    def _next_walls(self) -> Mapping[str, Poly] | None:
        return self.walls if self.local.discrete and self._steps.max() > _LONG_STEP else None

    def requirements(
        self,
        constant: Poly,
        weight: Poly,
        top: int,
        also: Mapping[str, Poly] | None = None,
        unused: Collection[str] = (),
        exactness: float = 0.0,
    ) -> list[Requirement]:
        """For an unknown of degree `top`, where `also` holds too. `unused` get no multiplier."""
        where = {**self.where, **(also or {})}
        falls = conditions.decrease(
            self.local, where, constant, weight, self._sloped, self._next_walls
        )
        found = [self.required(without(each, unused), top, exactness) for _, each in falls]
        slopes = (
            each for i in self._sloped for each in conditions.slopes(self.local, self.where, i)
        )
        return found + list(map(Requirement, slopes))

    def required(self, each: Inequality, top: int, exactness: float) -> Requirement:
        """A map's identity has the degree of u times that of the map, but its highest terms are
        tiny unless the step is violent. Those below `exactness` of a step are left out.
        """
        if not self.local.discrete:
            return Requirement(each)
        n, count = each.states, each.variables
        each = replace(each, where={k: g for k, g in each.where.items() if "at best" not in k})
        groups = range(n), range(n, count)
        sizes = {}
        for name, g in each.where.items():
            exact = [degree(g, group) for group in groups]
            sizes[name] = (
                _degrees(
                    Evaluator([g]), count, n, exact, exactness * _MULTIPLIED * to_float(norm(g))
                )
                if max(exact) > 2
                else (exact[0], exact[1])
            )
        sizes[ONE] = (top + degree(each.weight, groups[0]), 0)
        if each.image:
            image, ways = Evaluator(each.image), _lines(n, n, np.array([1.0]))[0][:, :4]

            def change(points: Array) -> Array:
                unit = [0] * top + [1]
                return chebyshev.chebval(ways.T @ image(points), unit) - chebyshev.chebval(
                    ways.T @ points[:n], unit
                )

            exact = [top * max(degree(f, group) for f in each.image) for group in groups]
            found = _degrees(change, count, n, exact, exactness * self.typical_step)
            sizes[ONE] = max(found[0], sizes[ONE][0]), found[1]
        return Requirement(each, cut_short=sizes)


def without(each: Inequality, names: Collection[str]) -> Inequality:
    return replace(
        each, where={k: g for k, g in each.where.items() if k.split(" * ")[0] not in names}
    )


def _lines(variables: int, states: int, steps: Array) -> tuple[Array, Array]:
    """Points along diameters of the ball, and along the perturbations from points of its rim."""
    random = np.random.default_rng(0)
    ends = random.standard_normal((states, _LINES))
    ends /= np.linalg.norm(ends, axis=0)
    signs = random.choice([-1.0, 1.0], (variables - states, _LINES))
    still = np.full_like(steps, 0.9)  # within the domain, as some g are 0 all along its boundary
    return tuple(  # type: ignore[return-value]
        np.vstack([np.kron(ends, first), np.kron(signs, second)])
        for first, second in ((steps, still), (still, steps))
    )


@np.errstate(over="ignore")  # a term too large for a float matters like any other
def _degrees(
    function: Callable[[Array], Array],
    variables: int,
    states: int,
    exact: list[int],
    least: float,
) -> tuple[int, int]:
    """The highest that matter, in the states and in the perturbations."""
    found = []
    for which, most in enumerate(exact):
        steps = chebyshev.chebpts1(most + 1)
        values = function(_lines(variables, states, steps)[which]).reshape(-1, most + 1)
        sizes = np.sqrt(np.mean((values @ chebyshev.chebvander(steps, most)) ** 2, axis=0))
        found.append(int(np.flatnonzero(2 * sizes / (most + 1) >= least).max(initial=0)))
    return found[0], found[1]
