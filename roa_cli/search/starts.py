"""The proof that a set holds the required starts."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.start_sample import StartSample
from roa_cli.search.halving import halvings
from roa_cli.trusted.arithmetic.polynomial import Interval, rounded, substitute, to_float
from roa_cli.trusted.certificate import Inclusion
from roa_cli.trusted.model.system import System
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
        self._is_scaled = False

    def scaled(self, factor: float) -> "Starts":
        """For a box of starts: that box, scaled about the equilibrium. It is a part of no proof
        that the required starts are held.
        """
        other, origin = copy(self), self._analysis.equilibrium.point
        k = rounded(factor, bits=12)
        other.limits = {
            (i, s): origin[i] + k * (v - origin[i]) for (i, s), v in self.limits.items()
        }
        other._is_scaled = True
        return other

    def bounded(self, known: Combination) -> Inclusion | None:
        """A box around the starts, and the proof that they lie within it and within `known`."""
        if self._is_scaled:
            return Inclusion(0, (), tuple(self.box()))
        boxes = (self.box(padding) for padding in self._paddings)
        return next(
            filter(None, (self._within(self._system, box, known, 0) for box in boxes)), None
        )

    @property
    def _paddings(self) -> Sequence[float]:
        return _PADDINGS[: 1 + (len(self.limits) < 2 * self._analysis.states)]

    def _within(
        self, system: System, box: Sequence[Interval], member: Combination, number: int
    ) -> Inclusion | None:
        def holds(choose: Chooser) -> bool:
            return is_bounded_by(system, box, choose) and lies_within(box, member, choose, system)

        if any(a > b for a, b in box) or (splits := halvings(holds, _SECONDS)) is None:
            return None
        is_empty = not self.points.size and holds_no_start(system, box)
        return None if is_empty else Inclusion(number, splits, tuple(box))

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
            for padding in self._paddings:
                box = [
                    (c + k * (a - c), c + k * (b - c))
                    for c, (a, b) in zip(origin, self.box(padding), strict=True)
                ]
                if found := self._within(system, box, member, number):
                    return found
        return None
