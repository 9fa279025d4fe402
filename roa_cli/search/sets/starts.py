"""Required starts: points that stand for them, and the proof that a set holds them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import fmpq

from roa_cli.algebra.cells import CUBE
from roa_cli.algebra.polynomial import Array, Interval, rounded, substitute, to_float
from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.flow import Flow
from roa_cli.conditions.frame import Frame
from roa_cli.proof.certificate import Inclusion
from roa_cli.proof.inclusion import (
    Chooser,
    is_bounded_by,
    lies_within,
    plain_limits,
)
from roa_cli.proof.parts import Combination
from roa_cli.search.sets.halving import halvings
from roa_cli.simulation.reference import Reference

_POINTS, _SIMULATED = 2048, 1024
_SPREADS = 2.0 ** np.arange(-20, 21)  # of the natural sizes, where a state has no plain limit
_ROUNDS, _WIDEN = 18, 1.2  # in which the box around the points that were found grows
_ENDLESS = 64  # natural sizes
_PADDINGS = (0.05, 0.5)
_SECONDS = 15.0  # nominal, for one proof
_WITHIN = 1e-9  # of the set's size: points are kept this far inside, as it may be open


class Starts:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._system = analysis, analysis.problem.required["starts"]
        self._limits, self._random = plain_limits(self._system), np.random.default_rng(0)
        system = self._system
        others = [
            g for g in system.constraints if not plain_limits(replace(system, constraints=(g,)))
        ]
        self.is_a_box = (
            not others and not system.curved and len(self._limits) == 2 * analysis.states
        )
        # The plain limits are kept by `_ends`, as rounding would lose a state that they fix.
        self._flow = Flow(replace(system, constraints=tuple(others)), analysis.anchor.point)
        self.simulated = (0, 0)  # how many starts were, and how many of those recovered
        self.suspects = np.zeros((analysis.states, 0))  # offsets that failed in some simulation
        self._ends = np.array([[-np.inf], [np.inf]]).repeat(analysis.states, axis=1)
        for (i, side), limit in self._limits.items():
            self._ends[int(side > 0), i] = to_float(limit - analysis.anchor.point[i])

    def _allows(self, points: Array) -> Array:
        low, high = self._ends[:, :, None]
        return self._flow.allows(points, closed=True) & ((low <= points) & (points <= high)).all(
            axis=0
        )

    def simulate(self, reference: Reference) -> int:
        """Returns how many of its points recover."""
        points = self.points[:, :: 1 + self.points.shape[1] // _SIMULATED]
        verdicts = reference.judge(points)
        self.simulated, self.suspects = (
            (points.shape[1], int((~verdicts.failed).sum())),
            points[:, verdicts.failed],
        )
        return self.simulated[1]

    def suspect(self, cube: Frame, wide: int, centres: Array) -> None:
        """Note points of a paving's cube that have failed."""
        offsets = to_float(CUBE) * cube.matrix[:, :wide] @ centres[:wide]
        self.suspects = np.hstack(
            [self.suspects, offsets + cube.offset(self._analysis.anchor.point)[:, None]]
        )

    def _filled(self, low: Array, high: Array) -> Array:
        """Those in the set, among points of a box that crowd towards its faces and corners."""
        low, high = np.clip([low, high], *np.sort(self._ends, axis=0))
        unit = self._random.beta(0.5, 0.5, (len(low), _POINTS))
        unit = np.where(
            self._random.random(unit.shape) < np.linspace(-0.5, 1.2, _POINTS), unit.round(), unit
        )
        points = low[:, None] + (high - low)[:, None] * unit.clip(_WITHIN, 1 - _WITHIN)
        return points[:, self._allows(points)]

    @cached_property
    @np.errstate(all="ignore")
    def points(self) -> Array:
        """Offsets within the set, many of them at its edge. There may be none."""
        sizes, middle = self._analysis.scales.working, np.clip(0, *np.sort(self._ends, axis=0))
        if np.isfinite(self._ends).all():
            found = self._filled(*self._ends)
        else:
            tried = (self._filled(middle - k * sizes, middle + k * sizes) for k in _SPREADS)
            found = next((each for each in tried if each.size), np.zeros((len(sizes), 0)))
        for _ in range(_ROUNDS if found.size else 0):
            low, high = found.min(axis=1), found.max(axis=1)
            spare = np.maximum(_WIDEN * (high - low), 1e-6 * sizes)
            far = np.where(np.isfinite(self._ends), np.inf, _ENDLESS * sizes + abs(middle))
            wider = self._filled(np.maximum(low - spare, -far[0]), np.minimum(high + spare, far[1]))
            found = np.hstack(
                [found[:, :: 1 + found.shape[1] // _POINTS], wider, self._pushed(found, spare)]
            )
            if (np.ptp(found, axis=1) <= 1.01 * (high - low)).all():
                break
        return found[:, :: 1 + found.shape[1] // (2 * _POINTS)]

    def _pushed(self, found: Array, spare: Array) -> Array:
        """Points moved from the middle outwards, to the edge."""
        near = found[:, self._random.integers(found.shape[1], size=_POINTS // 2)]
        rays = near - found.mean(axis=1, keepdims=True)
        step = rays / np.maximum(abs(rays / spare[:, None]).max(axis=0), 1e-300)
        for _ in range(24):
            step = step / 2
            near = near + step * self._allows(near + step)
        return near

    def proof(self, members: Sequence[Combination], scale: fmpq | None = None) -> Inclusion | None:
        """That one member holds the starts, or those scaled about the equilibrium."""
        system, origin, k = self._system, self._analysis.anchor.point, scale or fmpq(1)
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
            for padding in _PADDINGS[: 1 + (len(self._limits) < 2 * len(origin))]:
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
                    return Inclusion(number, splits, tuple(box))
        return None

    def box(self, padding: float = _PADDINGS[0]) -> list[Interval]:
        points = self.points if self.points.size else np.zeros((self._analysis.states, 1))
        spare = padding * np.ptp(points, axis=1) + 1e-9 * self._analysis.scales.working
        sides = zip(
            self._analysis.anchor.point, points.min(axis=1), points.max(axis=1), spare, strict=True
        )
        return [
            (
                self._limits.get((i, -1), c + rounded(low - s, s, 8)),
                self._limits.get((i, 1), c + rounded(high + s, s, 8)),
            )
            for i, (c, low, high, s) in enumerate(sides)
        ]
