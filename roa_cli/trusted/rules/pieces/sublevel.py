"""The rule for a sublevel set that is proved on the true formulas, by branch and bound.

The set is {u(z) < level} within its walls: the frame's ball, the cuts and the polynomial
constraints. A tree covers the cube of z and of the perturbations with boxes. Taylor models show of
each box that it misses the set, or that it lies in a set that is already proved, or else that

    every formula has a value on it, and wherever u <= level:
    each constraint that is not polynomial holds;
    u' < 0, unless the state is in a proved set;          in a map, u is lower at the next state;
    each wall g has g > 0, or else each has g' > 0;       in a map, g > 0 at the next state.

Until a trajectory from the set enters a proved set, it is in boxes of the last kind. There u falls,
so it stays below its level. It could reach a wall only from above, where g = 0 and g' <= 0. So it
stays in the set. The boxes are closed and finitely many, so u falls at a steady rate, and as u is
bounded, that cannot go on for ever. Across a jump a Taylor model holds all values between the two
branches, so this covers the typed value and every Filippov solution.

A condition q < 0 "wherever s >= 0" is shown as q + w s < 0 on the whole box, for a number w >= 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.box_trees import MOST_BOXES, holds_after_halving
from roa_cli.trusted.arithmetic.polynomial import Array, Poly, to_float
from roa_cli.trusted.conditions.branch import require_boundaries_invariant
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.conditions.local import walls_on
from roa_cli.trusted.conditions.taped import Taped, proved_slacks, require_few_variables
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part, part_of
from roa_cli.trusted.rules.pieces import Premises
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.threads import on_every_core

SERVES_SAMPLED_LOOPS, FINDS_ITS_LEVEL = False, False

_SHARE = 2048  # boxes for one thread at a time
_BOX_PRICE, _STEP_PRICE = 1e-5, 5.5e-10  # nominal seconds: for a box, and each product in its test


@dataclass(frozen=True)
class Sublevel:
    rule: ClassVar[str] = "sublevel"
    frame: Frame
    cuts: tuple[Poly, ...]  # in x
    u: Poly
    level: fmpq
    tree: str
    leads_to: tuple[int, ...] = ()
    elimination: int = 0  # as `Taped` has it


def decode(node: Entry, states: Sequence[str]) -> Sublevel:
    n = len(states)
    return Sublevel(
        fields.frame(node["frame"], n),
        fields.cuts(node["cuts"], n),
        node["u"].polynomial(n),
        node["level"].rational(),
        node["tree"].text(MOST_BOXES),
        elimination=node["elimination"].optional(lambda each: each.whole(-1, 1)) or 0,
    )


def encode(piece: Sublevel, states: Sequence[str]) -> dict[str, Any]:
    return {
        "cuts": list(map(fields.written_polynomial, piece.cuts)),
        "u": fields.written_polynomial(piece.u),
        "level": str(piece.level),
        **({"elimination": piece.elimination} if piece.elimination else {}),
        "tree": piece.tree,
    }


def size(piece: Sublevel) -> tuple[int, int]:
    return 0, len(piece.tree)


def part(system: System, equilibrium: EquilibriumEnclosure, piece: Sublevel) -> Part:
    walls = walls_on(system, piece.frame, piece.cuts).values()
    return part_of(system, equilibrium.point, piece.frame, (*walls, piece.level - piece.u))


class BoxTest:
    """The test of boxes, for any level."""

    @functions.precise()
    def __init__(self, system: System, piece: Sublevel, proved: Sequence[Part]) -> None:
        from roa_cli.trusted.taylor.decrease_test import Layout

        n, m = len(system.states), system.first_atom
        slacks, self._sets = proved_slacks(proved, piece.frame)
        require_few_variables(n, m, [piece.u, *slacks])
        self._polynomials = layouts.polynomials([-piece.u, *slacks], n, m)
        self._sets, self._at_centre = self._sets + 1, piece.u(*[fmpq(0)] * n)
        self.taped = taped = Taped(system, piece.frame, piece.elimination)
        record, z, step = taped.recorder, taped.z, taped.velocity
        walls = [taped.ball(z), *taped.walls(piece.cuts, taped.x)]
        if system.discrete:
            step = [a + b for a, b in zip(z, step, strict=True)]
            after = [a + b for a, b in zip(taped.x, taped.rates, strict=True)]
            changes = [taped.ball(step), *taped.walls(piece.cuts, after)]
        else:
            changes = [record.dot(z, step).scaled(-2), *taped.wall_rates(piece.cuts)]
        limits, curved = taped.limits(), taped.curved()
        self.tape = record.tape([*step, *walls, *changes, *limits, *curved, taped.domain()])
        self.layout = Layout(n, len(walls), len(limits), len(curved), system.discrete)
        self._products = layouts.products(m), layouts.products(m, 3)
        self.price = _BOX_PRICE + _STEP_PRICE * (
            taped.steps(self.tape, self._products[0])
            + n * len(self._products[1].left)
            + (3 + system.discrete) * (len(self._polynomials.steps) + m**3)
            + n * (len(self.tape.sources) + m * len(self.tape.ops))
        )

    def __call__(self, centres: Array, radii: Array, level: fmpq) -> tuple[Array, Array, Array]:
        """Which boxes pass; a bound on level - u for each; and the axis along which to halve it."""
        from roa_cli.trusted.taylor.decrease_test import judge

        work.spend(self.price * centres.shape[1])
        coefficients = self._polynomials.coefficients.copy()
        coefficients[0, 0] = to_float(level - self._at_centre)
        polynomials = self._polynomials._replace(coefficients=coefficients)

        def judged(rows: slice) -> Array:
            boxes = (np.array(each[:, rows], order="C") for each in (centres, radii))
            return judge(self.tape, *self._products, polynomials, self._sets, self.layout, *boxes)

        passed, depths, axes = np.hstack(on_every_core(judged, centres.shape[1], _SHARE))
        return passed > 0, depths, axes.astype(int)


def check(piece: Sublevel, given: Premises) -> None:
    system = given.system
    require_boundaries_invariant(system, piece.frame, piece.cuts)
    test = BoxTest(system, piece, given.proved)
    require(
        holds_after_halving(
            lambda c, r: test(c, r, piece.level)[::2], piece.tree, system.first_atom
        ),
        "u is not proved to fall, or a wall to hold, on one of its boxes",
    )
