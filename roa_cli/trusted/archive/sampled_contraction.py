"""The conditions of a contraction region (`contraction_region.py`) for a sampled loop, whose map no
formula gives.

At a sample the controller's formulas are applied, and Taylor models bound their slopes on the ball.
Through each leg of the period, suppose that the state x and the acting outputs u stay in a box that
also holds their values x0 and u0 at the stated point p. By the mean value theorem,

    x' = f(x0, u0) + A(t) (x - x0) + B(t) (u - u0),

where A and B lie within the ranges of the plant's slopes on the box. The difference of two
trajectories under one signal obeys the same equation, without its first term. Peano and Baker's
series, summed in ball arithmetic, holds the solution of every such equation. If that keeps x
strictly within the box throughout the leg, no trajectory can be the first to leave it. The box is
shown to keep the constraints, and the solution at the period's end bounds the map and its slopes.

If nothing varies in time, the map's fixed point is an equilibrium of the plant, and no orbit that
returns once a period. For the period's whole change is the integral of the transition matrix times
the rate at its start, and that integral is shown to be regular.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import factorial

import numpy as np
from flint import arb, arb_mat, fmpq

from roa_cli.errors import NotProvedError, require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Array, Interval
from roa_cli.trusted.arithmetic.rational_intervals import hull
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.loops import AtSample
from roa_cli.trusted.conditions.taped import perturbations_of, states_of
from roa_cli.trusted.model.balls import constant_value, in_balls
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.cores.on_balls import (
    LIFT,
    OnBalls,
    constants_of,
    middles,
    require_falling,
)
from roa_cli.trusted.taylor.slopes import jacobian
from roa_cli.trusted.taylor.tape import Recorder

_TERMS, _MOST_DOUBLINGS = 16, 40
_ATTEMPTS, _WIDER = 5, 1.2  # at a box for one leg
_PRICE = 2e-7  # nominal seconds, times the cube of a matrix's order


def _identity(order: int) -> arb_mat:
    return arb_mat([[int(i == j) for j in range(order)] for i in range(order)])


def transition(rates: arb_mat, time: arb, sizes: Sequence[arb]) -> tuple[arb_mat, arb_mat]:
    """Matrices that hold the solution of Y' = A(t) Y from the identity, for any A(t) in `rates`:
    at the end of this time, and at every time until then.

    The series is summed over so short a time that A times it has a norm below 1/4, with each state
    measured in its size. Its tail is then below that of exp(1/4). The time is then doubled.
    """
    order = rates.nrows()
    rows = list(zip(rates.tolist(), sizes, strict=True))
    norm = max(
        (sum(abs(a) * s for a, s in zip(row, sizes, strict=True)) * time / size).upper()
        for row, size in rows
    )
    doublings = next((k for k in range(_MOST_DOUBLINGS) if norm < arb(2) ** (k - 2)), None)
    if doublings is None:
        raise NotProvedError("its plant meets a pole or a jump, or is too stiff")
    work.spend(_PRICE * (order + 2) ** 3 * (_TERMS + doublings))
    short, one = time / 2**doublings, _identity(order)
    most = 2 * (norm / 2**doublings) ** _TERMS / factorial(_TERMS)
    tail = arb_mat([[arb(0, (most * a / b).upper()) for b in sizes] for a in sizes])
    end, throughout = one, one
    for k in range(_TERMS - 1, 0, -1):
        end = one + rates * end * (short / k)
        throughout = one + rates * throughout * (short.union(0) / k)
    end, throughout = end + tail, throughout + tail
    for _ in range(doublings):
        pairs = zip(throughout.entries(), (throughout * end).entries(), strict=True)
        throughout, end = arb_mat(order, order, [a.union(b) for a, b in pairs]), end * end
    return end, throughout


def _length(vector: Sequence[arb]) -> arb:
    """At least its Euclidean length."""
    return sum((abs(a).upper() ** 2 for a in vector), arb(2.0**-800)).sqrt()


def _reaches(solution: arb_mat, radius: arb) -> list[arb]:
    """The most of each row's value, at (v, 1) for |v| <= radius."""
    return [(_length(row) * radius + abs(last)).upper() for *row, last in solution.tolist()]


@dataclass(frozen=True)
class _Period:
    """Of one part of the constants' ranges. Each solution is x - x0, as a matrix times
    (z - p, 1).
    """

    centre: list[arb]  # x0
    end: arb_mat
    throughout: list[arb_mat]  # by leg
    slopes: list[arb_mat]  # A, by leg


class SampledApproaching:
    """As `contraction_region.Approaching`."""

    @functions.precise()
    def __init__(self, system: System, frame: Frame) -> None:
        sampling = system.model.sampling
        assert sampling is not None
        self._system, self._frame, self._sampling = system, frame, sampling
        n, count = len(system.states), len(system.perturbations)
        self._sizes = list(map(arb, frame.reach()))

        # What varies in time has other values between samples than at them, and so other inputs.
        recorder = Recorder(n + 2 * count)
        x, own, others = states_of(frame, recorder.inputs[:n]), recorder.inputs[n:], []
        for j, name in enumerate(system.perturbations):
            others.append(own[j if name in system.uncertain else count + j])
        inputs = [*x, *perturbations_of(system.box, own[:count])]
        sample = AtSample.recorded(system.model, recorder, inputs)
        steps, outputs = sample.steps, sample.outputs
        period, delay = (constant_value(each)[0] for each in (sampling.period, sampling.delay))
        held = [x[i] for i in sampling.held]
        legs = [(held, delay)] * bool(held)
        legs += [(outputs, period - delay)] * (sampling.delay is not sampling.period)
        self._times = [time for _, time in legs]
        at_point, on_ball = [x, steps], [sample.kept, steps]
        on_ball.append([a for row in jacobian(recorder, steps, n) for a in row])
        for acting, _ in legs:
            later = [*x, *perturbations_of(system.box, others), *acting]
            at_point.append(recorder.formulas(sampling.rates, later))
            on_ball += [acting, [a for row in jacobian(recorder, acting, n) for a in row]]
        self._at_point, self._on_ball = (
            OnBalls(system, recorder, each) for each in (at_point, on_ball)
        )

    def _periods(self, points: Array, divisions: int, radii: Array) -> Iterator[_Period]:
        system, n = self._system, len(self._sizes)
        at_point = self._at_point.ranges(points, divisions, 0 * radii)
        kept, *on_ball = self._on_ball.ranges(points, divisions, radii)
        is_finite = all(np.isfinite(each).all() for each in (*at_point, *on_ball))
        require(is_finite, "its controller meets a pole or a jump")
        require(bool((kept[0] > kept[1]).all()), "it is not proved to keep the constraints")
        constants = constants_of(system)
        for part, centres in enumerate(middles(divisions, len(constants))):
            (centre, moved, *rates), (_, step_slopes, *acting) = (
                [list(map(arb, *each[:, part].tolist())) for each in group]
                for group in (at_point, on_ball)
            )
            d = [functions.between(*side) for side in system.box]
            for i, middle in zip(constants, centres.tolist(), strict=True):
                low, high = system.box[i - n]
                d[i - n] = (low + high + (high - low) * arb(middle, 1 / divisions)) / 2
            rows = (arb_mat(self._frame.axes) + arb_mat(n, n, step_slopes)).tolist()
            end = arb_mat([[*row, step] for row, step in zip(rows, moved, strict=True)])
            throughout, slopes = [], []
            for leg, time in enumerate(self._times):
                u, gains = acting[2 * leg : 2 * leg + 2]
                start = [*end.tolist(), *([*gains[k : k + n], 0] for k in range(0, len(gains), n))]
                end, swept, slope = self._leg(
                    arb_mat([*start, [0] * n + [1]]),
                    centre,
                    [*d, *u],
                    rates[leg],
                    time,
                    arb(radii[part]),
                )
                throughout.append(swept)
                slopes.append(slope)
            yield _Period(centre, end, throughout, slopes)

    def _leg(
        self,
        start: arb_mat,
        centre: list[arb],
        others: list[arb],
        rates: list[arb],
        time: arb,
        radius: arb,
    ) -> tuple[arb_mat, arb_mat, arb_mat]:
        """`start` gives (x - x0, u - u0, 1), and `others` hold the perturbations and u. Returns the
        solution at the end and throughout, and A.
        """
        sampling, n, order = self._sampling, len(centre), start.nrows()
        columns = [*range(n), *range(self._system.first_atom, n + len(others))]
        reaches = _reaches(start, radius)
        sizes = [*self._sizes, *(each + 2.0**-200 for each in _reaches(start, arb(1))[n:])]
        for _ in range(_ATTEMPTS):
            half = [
                (_WIDER * r + s * radius / 2**20).upper()
                for r, s in zip(reaches, self._sizes, strict=False)
            ]
            box = [*(c + arb(0, r) for c, r in zip(centre, half, strict=True)), *others]
            found = in_balls(sampling.rates, box, columns)
            rows = [[f.slopes.get(j, arb(0)) for j in columns] for f in found]
            matrix = [[*row, rate] for row, rate in zip(rows, rates, strict=True)]
            require(
                all(a.is_finite() for row in matrix for a in row),
                "its plant meets a pole or a jump",
            )
            end, throughout = (
                arb_mat((each * start).tolist()[:n])
                for each in transition(arb_mat(matrix + [[0] * order] * (order - n)), time, sizes)
            )
            reaches = _reaches(throughout, radius)
            if all(r < allowed for r, allowed in zip(reaches, half, strict=True)):
                slacks = in_balls([each.slack for each in sampling.constraints], box)
                require(
                    all(
                        each.value.is_finite()
                        for each in [*found, *in_balls(sampling.defined, box)]
                    )
                    and all(each.value > 0 for each in slacks),
                    "it is not proved to keep the constraints between samples",
                )
                return end, throughout, arb_mat([row[:n] for row in rows])
        raise NotProvedError("its trajectories are not bounded between samples")

    def _in_z(self, period: _Period) -> tuple[arb_mat, list[arb]]:
        """The slopes of the map's increment, and that increment at p."""
        rows = (arb_mat(self._frame.inverse) * period.end).tolist()
        return arb_mat([row[:-1] for row in rows]) - _identity(len(rows)), [row[-1] for row in rows]

    @functions.precise()
    def require(self, points: Array, divisions: int, rate: fmpq, size: float = 1.0) -> Array:
        radii = (size + np.linalg.norm(points, axis=2).sum(axis=1)) * LIFT
        for period in self._periods(points, divisions, radii):
            slopes = self._in_z(period)[0]
            require_falling(
                (slopes + slopes.transpose() + slopes.transpose() * slopes).tolist(), rate
            )
        return radii

    def _settled(self, period: _Period, rate: fmpq) -> arb:
        return (_length(self._in_z(period)[1]) / rate).upper()

    @functions.precise()
    def settled(self, points: Array, divisions: int, rate: fmpq) -> Array:
        """A guide to each part's r."""
        try:
            periods = list(self._periods(points, divisions, np.full(len(points), 2.0**-30)))
        except NotProvedError:
            return np.full(len(points), np.inf)
        return np.array([float(self._settled(each, rate)) for each in periods])

    @functions.precise()
    def limits(self, points: Array, divisions: int, rate: fmpq, outer: Array) -> list[Interval]:
        """A box that holds every limit point, between samples too."""
        boxes = []
        for period, most in zip(self._periods(points, divisions, outer), outer, strict=True):
            require(
                (radius := self._settled(period, rate)) < most,
                "its points are too far from the equilibria",
            )
            if not self._system.switches:
                require(self._comes_to_rest(period), "it may go on moving between samples")
            for swept in period.throughout:
                pairs = zip(period.centre, _reaches(swept, radius), strict=True)
                boxes.append([functions.ends(c + arb(0, r)) for c, r in pairs])
        return list(map(hull, zip(*boxes, strict=True)))

    def _comes_to_rest(self, period: _Period) -> bool:
        n, time = len(self._sizes), sum(self._times)
        pairs = zip(
            period.slopes[0].tolist(),
            period.slopes[-1].tolist(),
            _identity(n).tolist(),
            strict=True,
        )
        rows = [[*map(arb.union, a, b), *(k / time for k in one)] for a, b, one in pairs]
        end = transition(arb_mat(rows + [[0] * 2 * n] * n), time, self._sizes * 2)[0]
        return bool(abs(arb_mat([row[n:] for row in end.tolist()[:n]]).det()) > 0)
