"""Format 1's conditions. The argument is in `trusted/rules/pieces/squares.py` and
`trusted/rules/cores/lyapunov.py`.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.archive.format1.enclosure import Enclosure, approximations
from roa_cli.trusted.archive.format1.formulas import read_systems
from roa_cli.trusted.archive.format1.local import LocalSystem, localise, walls_on
from roa_cli.trusted.archive.format1.walls import closes_within_ball
from roa_cli.trusted.arithmetic.ball_bounds import largest_size
from roa_cli.trusted.arithmetic.inequality import Inequality, ball, inequality
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    along,
    evaluate,
    norm,
    resized,
    ring,
    squared_length,
    substitute,
    terms,
)
from roa_cli.trusted.certificate import Core, Evidence, Piece
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.document import as_text
from roa_cli.trusted.rules.cores.lyapunov import Lyapunov
from roa_cli.trusted.rules.witness import require_positive, residual, shortfall


@dataclass(frozen=True)
class _Evidence(Evidence):
    enclosures: Mapping[int, Any] = dataclasses.field(default_factory=dict)  # in place of cells


def with_enclosures(evidence: Evidence, node: Entry) -> Evidence:
    enclosures = approximations(node["enclosures"])
    return _Evidence(evidence.as_variables, (), evidence.witnesses, enclosures=enclosures)


class Format1:
    def __init__(self, problem: Mapping[str, Any], equilibrium: EquilibriumEnclosure) -> None:
        (typed, self._system), self._equilibrium = (
            read_systems(as_text(problem, "problem")),
            equilibrium,
        )
        self.drops_terms = len(typed.moving_atoms) > len(self._system.moving_atoms)

    def walls(self, piece: Piece) -> dict[str, Poly]:
        walls = walls_on(self._system, piece.frame, piece.cuts)
        if not any(map(closes_within_ball, walls.values())):
            walls["rim"] = ball(len(self._system.states)) - 1 + piece.rim
        return walls

    def check_lyapunov(self, lyapunov: Lyapunov) -> None:
        frame, v, orders = (
            Frame(self._equilibrium.point, lyapunov.axes),
            lyapunov.v,
            lyapunov.orders,
        )
        n, witnesses = len(orders), lyapunov.evidence.witnesses
        local = self._local(lyapunov, frame, about_equilibrium=True)
        where = {"ball": ball(n), "level": lyapunov.level - v}
        for name, wall in {"rim": ball(n), **local.walls}.items():
            require_positive(inequality(f"clear of {name}", n, where, wall), witnesses)

        # The field's error adds at most error_i |dV/dz_i| |z_j| to V', summed over i and j.
        z = v.context().gens()
        extras = [e * v.derivative(i) * each for i, e in enumerate(local.error) if e for each in z]
        margin = lyapunov.margin * squared_length([a**k for a, k in zip(z, orders, strict=True)])
        for i, field in enumerate(local.vertices(), 1):
            each = inequality(f"decrease {i}", n, where, 0, 0, [-f for f in field], local.limits)
            rest = [residual(each, witnesses, v) - resized(margin, each.variables), *extras]
            weights = (
                sum(fmpq(power, 2 * k) for power, k in zip(e, orders, strict=False))
                for p in rest
                for e, _ in terms(p)
            )
            require(
                all(weight >= 1 for weight in weights) and sum(map(norm, rest)) < lyapunov.margin,
                f"'{each.name}' is not proved: V may not fall on its level set",
            )

    def highest_level(self, core: Core, piece: Piece) -> fmpq:
        require(0 < piece.rim < 1, "its rim is not within its frame")
        require(piece.delta > 0, "delta is not positive")
        frame, n, witnesses = piece.frame, len(self._equilibrium.point), piece.evidence.witnesses
        require(
            sum(z * z for z in frame.locate(self._equilibrium.point)) < 1,
            "its frame does not hold the equilibrium",
        )
        q = substitute(core.q, frame.states())
        if isinstance(core.proof, Lyapunov):
            where = {"ball": ball(n), "core": core.alpha - q}
            for name, slack in self._membership(core.proof, frame).items():
                require_positive(inequality(f"core within {name}", n, where, slack), witnesses)

        local, walls, rate = (
            self._local(piece, frame, cuts=piece.cuts),
            self.walls(piece),
            piece.delta * q,
        )
        where = {"ball": ball(n), **walls, "core": q - core.alpha}
        falling = [
            inequality(f"decrease {i}", n, where, -rate, rate, [-f for f in field], local.limits)
            for i, field in enumerate(local.vertices(), 1)
        ]
        e1 = shortfall(falling, witnesses, piece.u)
        e1 += sum(
            e * largest_size(piece.u.derivative(i), n) for i, e in enumerate(local.error) if e
        )
        e2 = shortfall(_outside(local, walls, piece.exits_only), witnesses, piece.u)
        return 1 - max(e1 / (piece.delta * core.alpha), e2)

    def _local(self, part: Lyapunov | Piece, frame: Frame, **options: Any) -> LocalSystem:
        evidence = part.evidence
        assert isinstance(evidence, _Evidence)
        return localise(
            self._system,
            frame,
            self._equilibrium,
            lambda atom, *_: evidence.enclosures.get(atom),
            as_variables=evidence.as_variables,
            **options,
        )

    def _membership(self, lyapunov: Lyapunov, frame: Frame) -> dict[str, Poly]:
        home, context = Frame(self._equilibrium.point, lyapunov.axes), ring(len(lyapunov.axes))
        z = [
            Enclosure(
                p, sum(abs(a) * r for a, r in zip(row, self._equilibrium.radius, strict=True))
            )
            for p, row in zip(home.locate(frame.states()), home.inverse, strict=True)
        ]
        slacks = {
            name: evaluate(slack, z, lambda value: Enclosure(context.constant(value)))
            for name, slack in {"ball": ball(len(z)), "level": lyapunov.level - lyapunov.v}.items()
        }
        return {name: slack.poly - slack.error for name, slack in slacks.items()}


def _outside(local: LocalSystem, walls: Mapping[str, Poly], exits_only: bool) -> list[Inequality]:
    n, found = local.states, []
    for name, wall in walls.items():
        where = {"ball": ball(n), "beyond": -wall, **{k: g for k, g in walls.items() if k != name}}
        if not exits_only:
            found.append(inequality(f"outside {name}", n, where, -1, 1))
            continue
        seen: list[Poly] = []
        for i, corner in enumerate(local.corners, 1):
            g = resized(wall, corner.nominal[0].context().nvars())
            slack = sum(norm(along(g, field)) for field in corner.remainders)
            slack += sum(norm(g.derivative(j)) * error for j, error in enumerate(local.error))
            leaving = slack - along(g, corner.nominal)
            if leaving not in seen:
                seen.append(leaving)
                there = where | {"leaving": leaving}
                found.append(inequality(f"outside {name} {i}", n, there, -1, 1, (), local.limits))
    return found
