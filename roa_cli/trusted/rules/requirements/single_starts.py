"""Single starts beyond a stored region, each followed as a cell of its own (`rules/reach.py`).

A start must pass in every case, and for every part of that case's uncertain parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from roa_cli.errors import InputError
from roa_cli.trusted.arithmetic.polynomial import Array, exact, rounded, to_float
from roa_cli.trusted.certificate import FlowpipeCover, Stepping
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.integrator import Sets
from roa_cli.trusted.conditions.loops import as_followed
from roa_cli.trusted.conditions.taped import MOST_STATES, MOST_VARIABLES
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules.reach import Leg, Reach
from roa_cli.trusted.rules.requirements.followed_starts import horizon
from roa_cli.trusted.rules.requirements.targets import constant_ranges, targets_of
from roa_cli.trusted.statement import Statement
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.taylor.outputs import output_models

# A factor on the decay rate, and the steps allowed: first in long steps, and then in accurate ones.
_ATTEMPTS = ((30, 6000), (1, 20_000))
_HALVINGS, _MOST_CELLS, _AT_ONCE = 6, 4096, 256  # the second, for one start
_NUDGE = 1e-6
_SAMPLED_RATE, _SAMPLED_STEPS = 0.02, 200_000  # the first is the decay in a period


def _decay_rate(reach: Reach, leg: Leg) -> float:
    """About the slowest decay at the metric's centre. It only guides the steps."""
    loop, table = reach.integrator(leg).loop, layouts.products(1)
    if loop.discrete:
        return 1.0
    n, inputs = loop.states, len(loop.noise)
    nudges = np.zeros((2, n, inputs, len(table.classes)))
    nudges[..., 0] = _NUDGE * np.array([np.eye(n, inputs), -np.eye(n, inputs)])
    above, below = (
        output_models(loop.flow, table, each, np.zeros(inputs), 0, np.zeros(n))[:, :n, 0]
        for each in nudges
    )
    modes = np.linalg.eigvals(np.nan_to_num((above - below).T) / (2 * _NUDGE))
    return float(max(abs(modes.real).min(), 1e-6 * abs(modes).max(), 1e-9))


def _metric(parts: Sequence[Part], points: Sequence[Sequence[fmpq]]) -> Frame:
    """The shape of a target, about as large as the starts are far."""
    round_ones = [each for each in parts if each.slacks and each.slacks[-1].total_degree() == 2]
    shape = (round_ones or parts)[-1].frame.as_frame()
    distances = [np.linalg.norm(list(map(to_float, shape.locate(x)))) for x in points]
    scale = rounded(float(np.clip(np.median(distances), 1, 1e30)), bits=4)
    return Frame(shape.centre, tuple(tuple(scale * a for a in row) for row in shape.axes))


def _pass(reach: Reach, points: Sequence[Sequence[fmpq]], halvings: int) -> Array:
    """With the constants halved so many times, and further if the targets' cells are smaller."""
    metric, cube, count = reach.cover.stepping.metric, reach.cube, len(points)
    z = np.array([list(map(to_float, metric.locate(x))) for x in points]).reshape(count, -1)
    rows, cells = np.arange(count), cube.whole()[np.zeros(count, int)]
    depths, is_lost = np.zeros(count, int), np.zeros(count, bool)
    while len(rows):
        terms, shapes = reach.sets(cells)
        terms[:, : z.shape[1], 0] = z[rows]
        squares = 2.0**-100 * (z[rows] ** 2).sum(axis=1) + 2.0**-200  # of the rounding of z
        found = reach.follow_sets(Sets(terms, squares[:, None, None] * np.eye(shapes.shape[1])))
        depths += reach.across(cells) < 0
        is_lost[rows[~found.passed & ((depths > halvings) | (not cube.axes))]] = True
        is_lost |= np.bincount(rows, minlength=count) > _MOST_CELLS
        if not (left := ~found.passed & ~is_lost[rows]).any():
            break
        cells = cube.halves(cells[left], found.scores[left].argmax(axis=1))
        rows, depths = np.tile(rows[left], 2), np.tile(depths[left], 2)
    return ~is_lost


@dataclass(frozen=True)
class Reached:
    """The region of a checked statement, and the starts that can be followed into it. With `until`,
    those are the starts that keep the constraints until then.
    """

    statement: Statement

    def __post_init__(self) -> None:
        system = self.statement.region.system
        if not self.statement.format.knows_domains:
            raise InputError(
                "follow: this result is of an earlier format. Solve its problem again."
            )
        if len(system.states) > MOST_STATES or len(system.uncertain) > MOST_VARIABLES:
            raise InputError(
                f"follow: a start can be followed in up to {MOST_STATES} states, with up to "
                f"{MOST_VARIABLES} uncertain parameters."
            )
        if system.boundaries:
            raise InputError(
                "follow: the equilibrium lies on the boundary of a constraint, which is proved to "
                "hold only within the stored region."
            )

    def _followed(
        self, system: System, parts: Sequence[Part], points: Sequence[Sequence[fmpq]]
    ) -> Array:
        model, until, certificate = (
            system.model,
            self.statement.problem.until,
            self.statement.certificate,
        )
        leg = Leg(model, may_arrive=True) if until is None else Leg(model, horizon(model, until))
        parts = [each for each in parts if each.grid is None]

        def reach(stepping: Stepping) -> Reach:
            cover = FlowpipeCover(stepping.metric, 0, (), ".", stepping)
            return Reach(cover, leg, constant_ranges(system), parts)

        stored = [
            *certificate.covers,
            *(certificate.clearing.covers if certificate.clearing else ()),
        ]
        attempts = [each.stepping for each in stored[:1]]
        if parts and as_followed(model).sampling:
            attempts.append(Stepping(_metric(parts, points), _SAMPLED_RATE, _SAMPLED_STEPS))
        elif parts:
            rate = _decay_rate(reach(Stepping(metric := _metric(parts, points), 1.0, 1)), leg)
            attempts += [Stepping(metric, k * rate, steps) for k, steps in _ATTEMPTS]
        passed = np.zeros(len(points), bool)
        for stepping in attempts:
            if len(rows := np.flatnonzero(~passed)):
                halvings = _HALVINGS * (stepping is attempts[-1])
                passed[rows] = _pass(reach(stepping), [points[k] for k in rows.tolist()], halvings)
        return passed

    def contains(
        self,
        points: Array,
        exactly: Callable[[int], Sequence[fmpq]] | None = None,
        radius: Array | float = 0.0,
    ) -> Array:
        """As `Region.contains`."""
        region = self.statement.region
        inside = region.contains(points, exactly, radius)
        left = np.flatnonzero(~inside & (abs(points) < 1e100).all(axis=1))
        for start in range(0, len(left), _AT_ONCE):
            rows = left[start : start + _AT_ONCE]
            given = [exactly(int(k)) if exactly else list(map(exact, points[k])) for k in rows]
            passed = np.ones(len(rows), bool)
            for ranges, parts in targets_of(self.statement):
                passed &= self._followed(region.system.within(ranges), parts, given)
            inside[rows] = passed
        return inside
