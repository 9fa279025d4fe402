"""One polynomial inequality on a set: what the solver is given and what the checker checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from roa_cli.algebra.polynomial import Poly, along, resized, ring, used_variables

ONE = "1"  # the name of the multiplier that stands alone


@dataclass(frozen=True)
class Inequality:
    """constant + weight u + drift . grad u >= 0, where every g in `where` is >= 0.

    The set lies in the unit domain: the unit ball in the first `states` variables, on which u
    depends, and [-1, 1] in the others.
    """

    name: str
    states: int
    constant: Poly
    weight: Poly
    drift: tuple[Poly, ...]
    where: Mapping[str, Poly]

    @property
    def variables(self) -> int:
        return self.constant.context().nvars()

    def left_side(self, u: Poly) -> Poly:
        u = resized(u, self.variables)
        return self.constant + self.weight * u + along(u, self.drift)


def inequality(
    name: str,
    states: int,
    where: Mapping[str, Poly],
    constant: Poly | int = 0,
    weight: Poly | int = 0,
    drift: Sequence[Poly] = (),
    limits: Mapping[str, Poly] | None = None,
) -> Inequality:
    """Build an inequality. The perturbations and their `limits` join it only if it uses one."""
    sides = [ring(states).constant(0) + p if isinstance(p, int) else p for p in (constant, weight)]
    parts = [*sides, *drift, *where.values()]
    perturbed = [p for p in parts if any(i >= states for i in used_variables(p))]
    variables = perturbed[0].context().nvars() if perturbed else states
    where = {key: resized(g, variables) for key, g in where.items()}
    everything = {ONE: ring(variables).constant(1), **where}
    for limit_name, limit in (limits or {}).items() if perturbed else ():
        # With the products, a variable does as well as corners where both apply.
        everything[limit_name] = limit
        everything |= {f"{key} * {limit_name}": g * limit for key, g in where.items()}
    constant, weight = (resized(p, variables) for p in sides)
    moved = tuple(resized(f, variables) for f in drift)
    return Inequality(name, states, constant, weight, moved, everything)
