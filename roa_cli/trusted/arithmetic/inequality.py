"""One polynomial inequality on a set: what the solver is given and what the checker checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    along,
    resized,
    ring,
    squared_length,
    substitute,
    times,
    used_variables,
)

ONE = "1"  # the name of the multiplier that stands alone


@dataclass(frozen=True)
class Inequality:
    """constant + weight u + drift . grad u - u(image) + sum of others[k] t_k >= 0,

    where every g in `where` is >= 0. The set lies in the unit domain: the unit ball in the first
    `states` variables, on which u and the t_k depend, and [-1, 1] in the others.
    """

    name: str
    states: int
    constant: Poly
    weight: Poly
    drift: tuple[Poly, ...]
    where: Mapping[str, Poly]
    image: tuple[Poly, ...] = ()
    others: Mapping[int, Poly] = field(default_factory=dict)

    @property
    def variables(self) -> int:
        return self.constant.context().nvars()

    def left_side(self, u: Poly, others: Mapping[int, Poly] | None = None) -> Poly:
        wide = resized(u, self.variables)
        total = self.constant + times(self.weight, wide) + along(wide, self.drift)
        if self.image:
            total -= substitute(u, self.image)
        for key, weight in self.others.items():
            total += times(weight, resized((others or {})[key], self.variables))
        return total


def ball(states: int) -> Poly:
    return 1 - squared_length(ring(states).gens())


def inequality(
    name: str,
    states: int,
    where: Mapping[str, Poly],
    constant: Poly | int = 0,
    weight: Poly | int = 0,
    drift: Sequence[Poly] = (),
    limits: Mapping[str, Poly] | None = None,
    image: Sequence[Poly] = (),
    others: Mapping[int, Poly] | None = None,
) -> Inequality:
    """Build an inequality. The perturbations and their `limits` join it only if it uses one.

    Every result format depends on the names and variables that this gives.
    """
    sides = [ring(states).constant(0) + p if isinstance(p, int) else p for p in (constant, weight)]
    parts = [*sides, *drift, *image, *(others or {}).values(), *where.values()]
    perturbed = [p for p in parts if any(i >= states for i in used_variables(p))]
    variables = perturbed[0].context().nvars() if perturbed else states
    where = {key: resized(g, variables) for key, g in where.items()}
    everything = {ONE: ring(variables).constant(1), **where}
    for limit_name, limit in (limits or {}).items() if perturbed else ():
        # With the products, a variable does as well as corners where both apply.
        everything[limit_name] = limit
        everything |= {f"{key} * {limit_name}": times(g, limit) for key, g in where.items()}
    return Inequality(
        name,
        states,
        resized(sides[0], variables),
        resized(sides[1], variables),
        tuple(resized(f, variables) for f in drift),
        everything,
        tuple(resized(f, variables) for f in image),
        {key: resized(p, variables) for key, p in (others or {}).items()},
    )
