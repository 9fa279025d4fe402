"""The proof that a set holds the required starts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.start_sample import StartSample
from roa_cli.search.halving import halvings
from roa_cli.trusted.arithmetic.box_unions import CUBE
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, substitute, to_float
from roa_cli.trusted.certificate import Inclusion
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.parts import Combination
from roa_cli.trusted.rules.requirements.inclusion import (
    Chooser,
    holds_no_start,
    is_bounded_by,
    lies_within,
)

_PADDINGS = (0.05, 0.5)
_SECONDS = 15.0  # nominal, for one proof


class Starts(StartSample):
    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.seem_to_recover = True  # until a simulated one is lost
        self.suspects = np.zeros((analysis.states, 0))  # offsets that failed in a rough simulation

    def suspect(self, cube: Frame, wide: int, centres: Array) -> None:
        """Note points of a paving's cube that have failed."""
        offsets = to_float(CUBE) * cube.matrix[:, :wide] @ centres[:wide]
        self.suspects = np.hstack(
            [self.suspects, offsets + cube.offset(self._analysis.equilibrium.point)[:, None]]
        )

    def proof(self, members: Sequence[Combination], scale: fmpq | None = None) -> Inclusion | None:
        """That one member holds the starts, or those scaled about the equilibrium."""
        system, origin, k = self._system, self._analysis.equilibrium.point, scale or fmpq(1)
        if scale is not None:
            values = list(system.variables)
            values[: len(origin)] = [c + (v - c) / k for v, c in zip(values, origin, strict=False)]
            moved = (
                replace(each, slack=substitute(each.slack, values)) for each in system.constraints
            )
            system = replace(system, constraints=tuple(moved))
        for number, member in enumerate(members):
            if not member.holds(self.points * to_float(k)).all():
                continue
            for padding in _PADDINGS[: 1 + (len(self.limits) < 2 * len(origin))]:
                box = [
                    (c + k * (a - c), c + k * (b - c))
                    for c, (a, b) in zip(origin, self.box(padding), strict=True)
                ]

                def holds(
                    choose: Chooser, box: list[Interval] = box, member: Combination = member
                ) -> bool:
                    return is_bounded_by(system, box, choose) and lies_within(
                        box, member, choose, system
                    )

                if (
                    all(a <= b for a, b in box)
                    and (splits := halvings(holds, _SECONDS)) is not None
                ):
                    is_empty = not self.points.size and holds_no_start(system, box)
                    return None if is_empty else Inclusion(number, splits, tuple(box))
        return None
