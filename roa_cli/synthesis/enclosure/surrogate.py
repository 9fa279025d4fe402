"""Fitting a surrogate to the neural networks on a frame, and bounding its error by halving boxes.

Each signal is fitted by a polynomial of low degree. A controller mostly saturates along one
direction, so the fit may also hold a saturated ramp along it, which makes three cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from flint import fmpq

from roa_cli.algebra.ball import exponents
from roa_cli.algebra.inequality import ball
from roa_cli.algebra.polynomial import Array, Evaluator, Poly, rounded, to_float
from roa_cli.algebra.trees import BATCH, FIRST_AXIS, LEAF, halves
from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball
from roa_cli.analysis.flow import STEP
from roa_cli.conditions.frame import Frame
from roa_cli.conditions.local import slacks_on
from roa_cli.errors import NotProvedError
from roa_cli.model.expansion import is_plain
from roa_cli.model.neurons import signals
from roa_cli.proof.certificate import Surrogate
from roa_cli.proof.surrogates import Gaps, replaced
from roa_cli.synthesis.enclosure.cuts import fitted_cuts
from roa_cli.synthesis.halving.trees import SPARE
from roa_cli.watch import Watch

MOST_SIGNALS = 4
_SAMPLES, _RAMP_SAMPLES = 1000, 150  # times the states
# What a fit must gain, in the logarithm of its error: for its degree, and for a ramp.
_DEGREE_PRICES, _RAMP_PRICE = {1: 0.0, 3: 0.15}, 0.15
# Of a signal's spread: a smaller error gains nothing. It is less where the slowest and the fastest
# rates lie further apart than `_STIFF`.
_NEGLIGIBLE, _STIFF = 0.012, 10.0
_COARSEST = 0.04  # of the same: a larger error is always worth lowering
_RAMP_GAINS = (1.5, 5.0)  # from which its search starts
_REWEIGHTINGS = 20
_CLOSE = 1.15  # times the sampled error: a bound that needs no more boxes
_HALVED_SHARE, _LEAST_HALVED = 0.25, 200  # of the open boxes, in one round
_LIMIT_SPARE = 0.05  # of a limit on a network, which its cut gives up
_FIT_PRICE = 0.15  # nominal seconds


def has_surrogates(analysis: Analysis) -> bool:
    system = analysis.system
    count = 0 if system.is_expanded else sum(each.size for each in signals(system.model))
    return 0 < count <= MOST_SIGNALS and not system.edges


def turned(analysis: Analysis, hull: Ellipsoid) -> Ellipsoid:
    """The same ellipsoid, with axes along which the signals change most. Boxes follow its axes."""
    n, values = analysis.states, analysis.flow.entries(signals(analysis.system.model))
    z = even_ball(n, _RAMP_SAMPLES * n, np.random.default_rng(0))
    slopes = np.array([values(hull.place(z + 1j * STEP * e[:, None])).imag for e in np.eye(n)])
    slopes = np.nan_to_num(slopes / abs(slopes).max(axis=(0, 2), keepdims=True).clip(min=1e-300))
    turn = np.linalg.svd(slopes.reshape(n, -1), full_matrices=False)[0]
    return Ellipsoid(hull.centre, hull.axes @ turn)


@dataclass(frozen=True)
class _Fit:
    powers: list[tuple[int, ...]]  # of z, and last of the ramp
    ramp: Array  # sat(ramp.z + its last entry, -1, 1)
    coefficients: Array
    error: float  # the largest on the samples
    spread: float  # of the signal

    def steps(self, first: int) -> tuple[str, str]:
        """The ramp, which is step `first`, and the fit. The first steps are z."""
        names = [*(f"a{i}" for i in range(1, len(self.ramp))), f"a{first}"]
        slopes = zip(self.ramp, [*names[:-1], "1"], strict=True)
        line = " + ".join(f"({rounded(k, 1.0)})*{name}" for k, name in slopes)
        size = abs(self.coefficients).max()
        terms = (
            f"({rounded(c, size, 24)})"
            + "".join(f"*{name}^{k}" for name, k in zip(names, power, strict=True) if k)
            for c, power in zip(self.coefficients, self.powers, strict=True)
        )
        return f"sat({line}, -1, 1)", " + ".join(terms)


def _table(z: Array, powers: list[tuple[int, ...]], ramp: Array) -> Array:
    factors = [*z, (ramp[:-1] @ z + ramp[-1]).clip(-1, 1)]
    one = np.ones(z.shape[1])
    return np.array(
        [
            prod((f for f, k in zip(factors, e, strict=True) for _ in range(k)), start=one)
            for e in powers
        ]
    ).T


def _evened(z: Array, values: Array, powers: list[tuple[int, ...]], ramp: Array) -> _Fit:
    """With nearly the least largest error, by Lawson's reweighting."""
    table, weights, fits = _table(z, powers, ramp), np.ones(len(values)), []
    for _ in range(_REWEIGHTINGS):
        normal = table.T * weights
        matrix = normal @ table
        c = np.linalg.solve(matrix + 1e-9 * matrix[0, 0] * np.eye(len(powers)), normal @ values)
        misses = abs(table @ c - values)
        fits.append(_Fit(powers, ramp, c, float(misses.max()), float(np.ptp(values)) or 1.0))
        weights = weights * (misses / (misses.max() or 1) + 1e-3) ** 0.5
    return min(fits, key=lambda each: each.error)


def _fitted(z: Array, values: Array, negligible: float) -> _Fit:
    n, spread, few = len(z), float(np.ptp(values)), slice(_RAMP_SAMPLES * len(z))
    level = float(values.mean())
    values, floor = values - level, negligible * spread + 1e-12 * abs(level) + 1e-100
    plain = {k: [(*e, 0) for e in exponents(n, k)] for k in _DEGREE_PRICES}
    found = [(_DEGREE_PRICES[k], _evened(z, values, plain[k], np.zeros(n + 1))) for k in plain]
    if found[0][1].error > floor:
        from scipy.optimize import least_squares  # slow to import, and small problems never need it

        curved = [(*[0] * n, k) for k in (1, 2, 3)]

        def misses(ramp: Array) -> Array:
            table = _table(z[:, few], plain[1] + curved, ramp)
            return (table @ np.linalg.lstsq(table, values[few], 1e-6)[0] - values[few]) / spread

        way = np.append(np.linalg.lstsq(z.T, values, None)[0], 0)
        starts = (gain * way / (np.linalg.norm(way) or 1) for gain in _RAMP_GAINS)
        ramps = (least_squares(misses, start, max_nfev=15) for start in starts)
        ramp = min(ramps, key=lambda each: each.cost).x
        beside = [(*e[:-1], 1) for e in plain[1][1:]]
        for k, powers in ((1, plain[1] + curved[:1]), (3, plain[3] + curved + beside)):
            found.append((_DEGREE_PRICES[k] + _RAMP_PRICE, _evened(z, values, powers, ramp)))
    best = min(found, key=lambda each: each[0] + np.log(each[1].error + floor))[1]
    best.coefficients[0] += level
    return replace(best, error=max(best.error, floor / 4, 2.0**-20 * abs(level)))


def _coordinates(frame: Frame) -> list[str]:
    """Nearly z, with short numbers."""
    inverse = np.linalg.inv(frame.matrix)
    sizes, reach = np.linalg.norm(inverse, axis=0), np.linalg.norm(frame.matrix, axis=1)
    centre = [rounded(to_float(c), r) for c, r in zip(frame.centre, reach, strict=True)]
    return [
        " + ".join(
            f"({rounded(a, size, 26)})*(x{i} - ({c}))"
            for i, (a, size, c) in enumerate(zip(row, sizes, centre, strict=True), 1)
        )
        for row in inverse
    ]


@np.errstate(all="ignore")
def _bounded(gaps: Gaps, sampled: Array, axes: int, watch: Watch, end: float) -> tuple[Array, str]:
    """A bound on each gap, and its tree. The boxes with the worst bounds are halved first."""
    count = len(sampled)

    def judged(centres: Array, radii: Array) -> Array:
        """For each box: its gaps over the sampled ones, or infinity; and the axis to halve."""
        found = np.zeros((count + 1, centres.shape[1]))
        if len(rows := gaps.counted(centres, radii)):
            values = gaps.values(centres[:, rows], reach := radii[:, rows])
            assert values.slopes is not None
            bounds, slopes = values.bounds(reach), values.slopes
            shares = bounds[:count].size / sampled[:, None]
            good = np.isfinite(shares).all(axis=0) & (bounds[count:].low > 0).all(axis=0)
            doubts = (slopes.radius + abs(slopes.middle) / 2) * reach
            blame = doubts[shares.argmax(axis=0), :, np.arange(len(rows))].T
            found[:count, rows] = np.where(good, shares, np.inf)
            found[count, rows] = np.where(good, blame, reach).argmax(axis=0)
        return found

    centres, radii = np.zeros((axes, 1)), np.ones((axes, 1))
    verdicts, children = judged(centres, SPARE * radii), np.zeros((2, 1), int)
    while watch.spent < end:
        worst = np.where(children[0] > 0, 0, verdicts[:count].max(axis=0))
        if not (left := int((worst > _CLOSE).sum())):
            break
        some = min(max(int(_HALVED_SHARE * left), _LEAST_HALVED), left, 8 * BATCH)
        chosen = np.argsort(-worst, kind="stable")[:some]
        new = halves(centres[:, chosen], radii[:, chosen], verdicts[count, chosen].astype(int))
        children[:, chosen] = len(worst) + np.arange(2 * some).reshape(2, -1)
        batches = (slice(k, k + BATCH) for k in range(0, 2 * some, BATCH))
        verdicts = np.hstack(
            [verdicts, *(judged(new[0][:, b], SPARE * new[1][:, b]) for b in batches)]
        )
        centres, radii = np.hstack([centres, new[0]]), np.hstack([radii, new[1]])
        children = np.hstack([children, np.zeros((2, 2 * some), int)])
    level, marks = np.zeros(1, int), []
    while len(level):
        split = children[0, level] > 0
        marks.append(np.where(split, FIRST_AXIS + verdicts[count, level], LEAF).astype(np.uint8))
        level = children[:, level[split]].ravel()
    bounds = verdicts[:count, children[0] == 0].max(axis=1) * sampled
    return bounds, np.concatenate(marks).tobytes().decode()


class Surrogates:
    """For one stage after another. No fit is made much closer than the last could be proved."""

    def __init__(self, analysis: Analysis, watch: Watch) -> None:
        self._analysis, self._watch, self._last_error = analysis, watch, 0.0

    def _limited(self, frame: Frame) -> Iterator[Poly]:
        analysis = self._analysis
        for limit in (each.slack for each in analysis.system.model.constraints):
            if not is_plain(limit):
                yield from fitted_cuts(
                    analysis, frame, analysis.flow.least_entry(limit), _LIMIT_SPARE, degree=2
                )

    def _fits(self, frame: Frame, slacks: list[Poly], coarseness: float) -> list[_Fit]:
        analysis, n = self._analysis, self._analysis.states
        z = even_ball(n, 3 * _SAMPLES * n, np.random.default_rng(0))
        z = z[:, (Evaluator([ball(n), *slacks])(z) > 0).all(axis=0)][:, : _SAMPLES * n]
        offsets = frame.offset(analysis.anchor.point)[:, None] + frame.matrix @ z
        values = analysis.flow.entries(signals(analysis.system.model))(offsets)
        if z.shape[1] < _RAMP_SAMPLES or not np.isfinite(values).all():
            raise NotProvedError("a network cannot be fitted on the frame")
        self._watch.spent += _FIT_PRICE * len(values)
        least = _NEGLIGIBLE * min(_STIFF / analysis.linearisation.spread, 1)
        return [_fitted(z, each, coarseness * max(least, self._last_error)) for each in values]

    def on(
        self, frame: Frame, cuts: list[Poly], accuracy: float, seconds: float
    ) -> tuple[Surrogate, Analysis, list[Poly]]:
        """One whose boxes take about so long; the system with it; and the cuts, after any that keep
        the limits on a network. Raises NotProvedError.
        """
        system, watch, cuts = self._analysis.system, self._watch, [*self._limited(frame), *cuts]
        slacks = slacks_on(system, frame, cuts)
        fits = self._fits(frame, slacks, max(1 / accuracy, 1))
        first = len(frame.centre) + 1
        ramps, formulas = zip(*(fit.steps(k) for k, fit in enumerate(fits, first)), strict=True)
        found = Surrogate((*_coordinates(frame), *ramps, *formulas), (fmpq(1),) * len(fits), "")
        gaps, sampled = Gaps(system, found, frame, slacks), np.array([each.error for each in fits])
        bounds, tree = _bounded(gaps, sampled, system.first_atom, watch, watch.spent + seconds)
        if not np.isfinite(bounds).all():
            raise NotProvedError("a limit on a network is not proved on the frame")
        self._last_error = min(float(min(bounds / [each.spread for each in fits])), _COARSEST)
        errors = tuple(rounded(1.01 * each, bits=10) for each in np.maximum(bounds, sampled / 16))
        found = replace(found, errors=errors, tree=tree)
        return found, self._analysis.in_place(replaced(system, found)), cuts
