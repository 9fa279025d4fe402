"""Points that stand for the required starts. They are offsets, as (states, points)."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import cycle, product

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.flow import Flow
from roa_cli.errors import TooCostlyError
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, rounded, to_float
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.rules.dropped import starts_keep_to_the_branch
from roa_cli.trusted.rules.requirements.inclusion import holds_no_start, is_bounded_by, plain_limits

_POINTS, _MOST_CORNERS = 2048, 12  # the latter is the number of states
_WORK_FOR_EMPTINESS = 1.0  # nominal seconds
_ROUNDING = 1e-9  # of the natural sizes
_SPREADS = 2.0 ** np.arange(-20, 21)  # of the natural sizes, where a state has no plain limit
_ROUNDS, _WIDEN = 18, 1.2  # in which the box around the points that were found grows
_ENDLESS = 64  # natural sizes
_WITHIN = 1e-9  # of the set's size: points are kept this far inside, as it may be open


class StartSample:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._system = analysis, analysis.problem.required["starts"]
        self.limits, self._random = plain_limits(self._system), np.random.default_rng(0)
        system = self._system
        others = [
            g for g in system.constraints if not plain_limits(replace(system, constraints=(g,)))
        ]
        self.is_a_box = not others and not system.curved and len(self.limits) == 2 * analysis.states
        # The plain limits are kept by `_ends`, as rounding would lose a state that they fix.
        self._flow = Flow(replace(system, constraints=tuple(others)), analysis.equilibrium.point)
        self._ends = np.array([[-np.inf], [np.inf]]).repeat(analysis.states, axis=1)
        for (i, side), limit in self.limits.items():
            self._ends[int(side > 0), i] = to_float(limit - analysis.equilibrium.point[i])

    def allows(self, points: Array) -> Array:
        low, high = self._ends[:, :, None]
        return self._flow.allows(points, closed=True) & ((low <= points) & (points <= high)).all(
            axis=0
        )

    def _filled(self, low: Array, high: Array) -> Array:
        """Those in the set, among points of a box that crowd towards its faces and corners."""
        low, high = np.clip([low, high], *np.sort(self._ends, axis=0))
        unit = self._random.beta(0.5, 0.5, (len(low), _POINTS))
        unit = np.where(
            self._random.random(unit.shape) < np.linspace(-0.5, 1.2, _POINTS), unit.round(), unit
        )
        points = low[:, None] + (high - low)[:, None] * unit.clip(_WITHIN, 1 - _WITHIN)
        return points[:, self.allows(points)]

    @cached_property
    @np.errstate(all="ignore")
    def points(self) -> Array:
        """Offsets within the set, many of them at its boundary. There may be none."""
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
        """Points moved from the middle outwards, to the boundary."""
        near = found[:, self._random.integers(found.shape[1], size=_POINTS // 2)]
        rays = near - found.mean(axis=1, keepdims=True)
        step = rays / np.maximum(abs(rays / spare[:, None]).max(axis=0), 1e-300)
        for _ in range(24):
            step = step / 2
            near = near + step * self.allows(near + step)
        return near

    def spread(self, count: int) -> Array:
        """About so many distinct points, and all the corners of a box that has not too many."""
        points = self.points[:, :: 1 + self.points.shape[1] // count]
        low, high = self._ends
        if np.isfinite(self._ends).all() and (wide := high > low).sum() <= _MOST_CORNERS:
            shares = np.array(list(product(*[(_WITHIN, 1 - _WITHIN)[: 1 + k] for k in wide]))).T
            corners = low[:, None] + (high - low)[:, None] * shares
            points = np.hstack([corners[:, self.allows(corners)], points])
        return points[:, np.sort(np.unique(points, axis=1, return_index=True)[1])]

    def varied(self, points: Array, random: np.random.Generator) -> Array:
        """Each is moved in a few states, a little or right across the set, and stays within it."""
        low, high = self.points.min(axis=1, keepdims=True), self.points.max(axis=1, keepdims=True)
        steps = random.choice([0.03, 0.2, 3], points.shape[1]) * random.normal(size=points.shape)
        is_moved = random.random(points.shape) < 2 / max(int((high > low).sum()), 2)
        moved = np.clip(points + is_moved * steps * (high - low), low, high)
        return np.where(self.allows(moved), moved, points)

    def box(self, padding: float = 0.05) -> list[Interval]:
        points = self.points if self.points.size else np.zeros((self._analysis.states, 1))
        spare = padding * np.ptp(points, axis=1) + 1e-9 * self._analysis.scales.working
        sides = zip(
            self._analysis.equilibrium.point,
            points.min(axis=1),
            points.max(axis=1),
            spare,
            strict=True,
        )
        return [
            (
                self.limits.get((i, -1), c + rounded(low - s, s, 8)),
                self.limits.get((i, 1), c + rounded(high + s, s, 8)),
            )
            for i, (c, low, high, s) in enumerate(sides)
        ]


def are_starts(problem: Problem, analysis: Analysis, offsets: Array) -> Array:
    """Which rows meet the problem's required starts, to within rounding. Its system is the one
    that was analysed.
    """
    n, relations = analysis.states, problem.reduction.required["starts"]
    slacks = InFloats([g.slack for g in relations if not g.slack.inputs >> n])
    x = (offsets + list(map(to_float, analysis.equilibrium.point))).T
    nudges = _ROUNDING * np.diag(analysis.scales.working)[:, :, None]
    spare = sum(abs(slacks(x + nudge) - slacks(x)) for nudge in nudges)
    return np.asarray((slacks(x) + spare >= 0).all(axis=0))


def require_some_start(analysis: Analysis) -> None:
    """Raises InputError if no state is a required start, as any claim about them all is empty."""
    problem, sample = analysis.problem, StartSample(analysis)
    if sample.points.size or not starts_keep_to_the_branch(problem):  # some may lie on another
        return
    system, box, axes = problem.required["starts"], sample.box(), cycle(range(analysis.states))
    is_empty = bool(system.curved)  # which a proof leaves out, and so could not tell
    with suppress(TooCostlyError), work.limited(_WORK_FOR_EMPTINESS):
        is_empty |= is_bounded_by(system, box, lambda _: next(axes)) and holds_no_start(system, box)
    if is_empty:
        conditions = " and ".join(problem.reduction.conditions)
        raise problem.document.error(
            ("require", "starts"),
            f"no state{f' with {conditions}' * bool(conditions)} was found to meet these "
            "inequalities. Check them"
            + (", and the totals of 'equilibrium'." if conditions else "."),
        )
