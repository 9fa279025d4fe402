"""What a flow and a map differ in: how a function changes, and how a wall is crossed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from roa_cli.trusted.arithmetic.ball_bounds import ball_range, majorant, root_above
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    along,
    resized,
    short_above,
    squared_length,
    substitute,
)
from roa_cli.trusted.conditions.frame import Vector
from roa_cli.trusted.conditions.local import Field, LocalCell, LocalSystem

BEYOND, LEAVING, NEARING = "beyond", "leaving", "nearing"


def slope(p: Poly, direction: Vector) -> Poly:
    return along(p, [p.context().constant(a) for a in direction])


@dataclass(frozen=True)
class Continuous:
    local: LocalSystem

    def fall(self, field: Field, weight: Poly) -> dict[str, Any]:
        """weight u - u', as arguments of `inequality`."""
        return {"weight": weight, "drift": [-f for f in field]}

    def leaving(self, wall: Poly, cell: LocalCell, field: Field) -> Poly:
        """Not negative wherever the state may be about to break the wall g > 0.

        When a trajectory first meets g = 0, g' <= 0 there for some perturbation and some cell.
        """
        g = resized(wall, field[0].context().nvars())
        return self._radius(wall, cell, fmpq(1)) - along(g, field)

    def exit(self, wall: Poly, leaving: Poly) -> dict[str, Poly]:
        return {LEAVING: leaving}

    def beyond(self, name: str, walls: Mapping[str, Poly]) -> dict[str, Poly]:
        """Where a state is when it first breaks a wall. A flow still keeps the others."""
        return {BEYOND: -walls[name], **{key: g for key, g in walls.items() if key != name}}

    def before_leaving(self, name: str, walls: Mapping[str, Poly]) -> dict[str, Poly]:
        """Where it is as it leaves: on the wall, for which beyond it will do."""
        return self.beyond(name, walls)

    def staying(self, walls: Mapping[str, Poly], cell: LocalCell, field: Field) -> dict[str, Poly]:
        """What else is known of a state that does not leave."""
        return {}

    def within_ball(self, field: Field, radius: fmpq) -> list[Poly]:
        """Positive only if the state stays in the unit ball, to the last. A flow cannot jump."""
        return []

    def _radius(self, wall: Poly, cell: LocalCell, radius: fmpq) -> Poly:
        """How far the errors may move g, or g', where |z| <= radius."""
        pairs = zip(cell.errors, self.local.directions, strict=True)
        return sum(
            (e * majorant(slope(wall, way), self.local.states)(radius) for e, way in pairs if e),
            0 * cell.errors[0],
        )


@dataclass(frozen=True)
class Map(Continuous):
    """The field is the increment, so the next state is z + field, to within the errors."""

    def image(self, field: Field) -> list[Poly]:
        return [z + f for z, f in zip(field[0].context().gens(), field, strict=False)]

    def fall(self, field: Field, weight: Poly) -> dict[str, Any]:
        return {"weight": weight + 1, "image": self.image(field)}

    def leaving(self, wall: Poly, cell: LocalCell, field: Field) -> Poly:
        value, radius = self._next(wall, cell, field)
        return radius - value

    def exit(self, wall: Poly, leaving: Poly) -> dict[str, Poly]:
        """With the two's sum, which for a short step is a flow's condition, at its own scale."""
        return {LEAVING: leaving, NEARING: leaving + resized(wall, leaving.context().nvars())}

    def beyond(self, name: str, walls: Mapping[str, Poly]) -> dict[str, Poly]:
        """One step may break several walls."""
        return {BEYOND: -walls[name]}

    def before_leaving(self, name: str, walls: Mapping[str, Poly]) -> dict[str, Poly]:
        """A state jumps over a wall from anywhere within."""
        return dict(walls)

    def staying(self, walls: Mapping[str, Poly], cell: LocalCell, field: Field) -> dict[str, Poly]:
        """The next state keeps each wall; and so it would with the kindest perturbation."""
        n, found = self.local.states, {}
        for name, wall in walls.items():
            value, radius = self._next(wall, cell, field)
            found[f"next {name}"] = g = value + radius
            if (middle := g.subs(dict.fromkeys(range(n, g.context().nvars()), 0))) != g:
                found[f"next {name} at best"] = middle + short_above(ball_range(g - middle, n)[1])
        return found

    def within_ball(self, field: Field, radius: fmpq) -> list[Poly]:
        return [1 - 2 * radius - squared_length(self.image(field))]

    def _next(self, wall: Poly, cell: LocalCell, field: Field) -> tuple[Poly, Poly]:
        """g at the polynomial image, and how far g at the true image may be from that."""
        image, n = self.image(field), self.local.states
        radius = root_above(sum(majorant(p, n)(1) ** 2 for p in image))
        radius += sum(abs(ball_range(e, n)[1]) for e in cell.errors)
        return substitute(wall, image), self._radius(wall, cell, short_above(radius))


def time_of(local: LocalSystem) -> Continuous:
    return (Map if local.discrete else Continuous)(local)
