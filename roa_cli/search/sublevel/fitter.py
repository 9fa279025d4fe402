"""Fitting u at one degree, and proving it by branch and bound.

The first is the best ellipsoid, which takes seconds. Each later one starts from the largest
sublevel set so far, whichever proposer found that, and leads into it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import fmpq

from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.runtime.budget import SHARE_OF_PRICE, Budget
from roa_cli.search.certified_region import CertifiedRegion
from roa_cli.search.cores.returning_search import eliminations
from roa_cli.search.sos import frames
from roa_cli.search.sublevel.field import SampledField
from roa_cli.search.sublevel.fit import HOPELESS, SampleFit
from roa_cli.search.sublevel.fitted_shape import Shape, sphere
from roa_cli.search.sublevel.subdivision import Subdivided, subdivided
from roa_cli.trusted.arithmetic.polynomial import Array, ring, rounded, terms, to_float
from roa_cli.trusted.checker import Checked
from roa_cli.trusted.rules.pieces.sublevel import BoxTest, Sublevel
from roa_cli.trusted.taylor.layouts import monomials

_FIRST_STEP, _LAST_STEP = 0.12, 0.02  # of the radius, by which the boundary may advance in a round
_STALLED = 0.12  # of the step: a radius that grows by less in each round has stalled
_ROUNDS = 8, 4  # over which that is measured, for an ellipsoid and for any other set
# From so many states on, a whole region's proof costs several fits, and a fit often stalls by
# chance. So it starts again with long steps, if the last run has widened the radius by this factor.
_DEAR, _ANOTHER_RUN = 5, 1.02
_FITTING = 0.45  # of a step's budget
_CHECKING = 0.6  # of a subdivision's cost: what the checker takes to pass its leaves
_SETTLING, _ATTEMPTS = 6, 6  # rounds before a proof is tried; and proofs
_NEARLY_ALL = 0.9  # of the volume: a lower level that keeps this is better than fitting again
_WORTH_A_CHECK = 1.3  # times the proved volume, for a set that will be fitted again
_STALLED_EARLY = 0.5  # a level
_PROBES, _PROBE_RADIUS = 512, 0.03  # boxes on which each way to solve a mass matrix is tried
_ROOM = 1.12  # of the proof's ball, around the set
_MOST_BOXES = 6_000_000


def _cheapest(tests: Sequence[BoxTest], points: Array, axes: int) -> int:
    """The test that costs least for each volume, by the widest box that passes at each point."""
    if len(tests) == 1:
        return 0
    centres, costs = np.pad(points, ((0, axes - len(points)), (0, 0))), []
    for test in tests:
        radii = np.full(centres.shape, _PROBE_RADIUS)
        for factor in 4.0 ** (0.5 ** np.arange(5)):
            radii *= np.where(test(centres, radii, fmpq(1))[0], factor, 1 / factor)
        costs.append(test.price * np.exp(-np.log(radii).sum(axis=0).mean()))
    return int(np.argmin(costs))


class Fitter:
    def __init__(self, certified: CertifiedRegion, density: float) -> None:
        self._certified, self._analysis, self._density = certified, certified.analysis, density
        self._random = np.random.default_rng(0)
        self._cuts = tuple(frames.window_cuts(self._analysis, certified.sample.window))
        self._fit: SampleFit | None = None
        certified.has_kernel = True
        self._own: Checked | None = None  # the piece that `_fit` last gave

    @cached_property
    def _field(self) -> SampledField:
        certified = self._certified
        return SampledField(self._analysis, self._cuts, certified.centre, certified.slowest_rate)

    def _start(self) -> tuple[SampleFit, list[Checked]]:
        """A fit at the largest sublevel set so far, and the pieces that it may lead into."""
        certified, best, n = (
            self._certified,
            self._certified.largest_level_set(),
            self._analysis.states,
        )
        part = best.part if best else certified.core_part
        if self._fit is None or best is not self._own:
            own = Ellipsoid(part.frame.offset(self._analysis.equilibrium.point), part.frame.matrix)
            slack = part.slacks[-1]
            degree = max(int(slack.total_degree()), 2)
            found = dict(terms(slack))
            shape = Shape(
                own,
                degree,
                -np.array([to_float(found.get(e, fmpq(0))) for e in monomials(n, degree)]),
            )
            shape = shape.on(Ellipsoid(certified.centre, own.axes), degree, self._random)
            values = shape.coefficients / -shape.coefficients[0]
            shape = replace(shape, coefficients=np.append(0, values[1:]))
            self._fit = SampleFit(
                self._field,
                shape,
                certified.slowest_rate,
                self._is_odd(own),
                certified.monitor,
                self._density,
            )
        earlier = [best] if best else []
        if best or certified.core.is_moving:
            self._fit.in_hole = certified.union(earlier).holds
        return self._fit, earlier

    def _is_odd(self, shape: Ellipsoid) -> bool:
        """Whether the whole problem is the same with every state's sign changed."""
        return bool(self._analysis.kinds.all()) or self._sampled_odd(shape)

    def _sampled_odd(self, shape: Ellipsoid) -> bool:
        if self._certified.centre.any() or self._field.extremes.size:
            return False
        x = shape.axes @ sphere(len(shape.axes), 256, self._random) * np.geomspace(1, 300, 256)
        there, opposite = self._field(x), self._field(-x)
        same = np.allclose(there.step, -opposite.step, 1e-7, 1e-9 * abs(there.step).max())
        return same and bool((there.within == opposite.within).all())

    def grow(self, degree: int, budget: Budget) -> bool:
        """Returns whether the set was still growing, or could be proved only in part."""
        certified, n = self._certified, self._analysis.states
        fit, earlier = self._start()
        step, volumes, fitting = _FIRST_STEP, list[float](), budget.child(_FITTING * budget.left)
        rounds, before = _ROUNDS[degree > 2], 0.0
        is_dear = degree > 2 and n >= _DEAR and not certified.sample.is_stressed
        with certified.monitor.stage("fit"):
            fit.begin(is_dear)
            if not earlier:
                fit.inflate(lambda: self._holds_the_starts(fit))
            while step > _LAST_STEP and fitting.left and not self._holds_the_starts(fit):
                certified.announce(f"fitting degree {degree} on samples")
                fit.improve(degree, step)
                volumes.append(fit.volume)
                if len(volumes) > rounds and (
                    (volumes[-1] / volumes[-1 - rounds]) ** (1 / n / rounds) < 1 + _STALLED * step
                ):
                    step, volumes = step / 2, []
                    if step <= _LAST_STEP and is_dear and fit.volume > _ANOTHER_RUN**n * before:
                        step, before = _FIRST_STEP, fit.volume
            if fit.is_past_its_best:
                fit.go_back()
        level = 1.0
        for attempt in range(_ATTEMPTS):
            with certified.monitor.stage("fit"):
                for number in range(_SETTLING):
                    fit.improve(degree, _LAST_STEP, 0.2 * 0.4 ** (number + attempt))
                    if number and fit.worst < -0.2:
                        break
            if fit.worst > HOPELESS and fit.go_back():
                continue
            if fit.volume < 1.01 * certified.own_volume or fit.worst > HOPELESS:
                return False
            certified.announce(f"proving degree {degree} by branch and bound")
            is_last = attempt == _ATTEMPTS - 1 or budget.left < budget.seconds / 3
            least = -1.0 if is_last else _NEARLY_ALL ** (degree / n / 1.5)
            with certified.monitor.stage("branch and bound"):
                piece, found = self._subdivided(fit, earlier, budget, least)
            fit.learn(found.false)
            level = to_float(found.level)
            if found.has_stalled and level < _STALLED_EARLY:
                fit.widen_the_margin()
            is_final = level >= least or not (found.false.size or found.has_stalled)
            volume = fit.volume * max(level, 0) ** (2 * n / (degree + 2))  # about
            # One that is worth it is checked at once, as the budget may not last another attempt.
            if volume > certified.own_volume * (0.8 if is_final else _WORTH_A_CHECK) and (
                checked := certified.check(piece, earlier)
            ):
                settings = {"proposer": "sublevel", "degree": degree, "level": level}
                certified.keep(checked, settings | {"boxes": len(piece.tree)})
                self._own = checked
            if is_final:
                break
        return step > _LAST_STEP or level < 0.5

    def _holds_the_starts(self, fit: SampleFit) -> bool:
        """With room to spare, if they are all that is sought."""
        sample = self._certified.sample
        if not sample.is_stressed:
            return False
        return bool(
            fit.shape.radii(fit.shape.frame.locate(sample.points[:, sample.attracted])).min()
            > _ROOM
        )

    def _subdivided(
        self, fit: SampleFit, earlier: Sequence[Checked], budget: Budget, least: float
    ) -> tuple[Sublevel, Subdivided]:
        analysis, certified, n, shape = (
            self._analysis,
            self._certified,
            self._analysis.states,
            fit.shape,
        )
        rim = shape.frame.place(fit.boundary(sphere(n, 4000 * n, self._random)).points)
        axes = np.linalg.cholesky(shape.frame.axes @ shape.frame.axes.T)
        hull = Ellipsoid(shape.frame.centre, axes)
        frame = analysis.frame(hull.scaled(_ROOM * hull.radii(rim).max()))
        ball = Ellipsoid(frame.offset(analysis.equilibrium.point), frame.matrix)
        shape = shape.on(ball, shape.degree, self._random)
        u = ring(n).from_dict(
            {
                e: rounded(c, 1.0, 36)
                for e, c in zip(monomials(n, shape.degree), shape.coefficients, strict=True)
            }
        )
        piece = Sublevel(frame, self._cuts, u, fmpq(1), "")
        proved = certified.union(earlier)
        pieces = [replace(piece, elimination=k) for k in eliminations(analysis)]
        tests = [BoxTest(analysis.system, each, list(proved.parts())[::-1]) for each in pieces]
        best = _cheapest(tests, 0.95 * ball.locate(rim[:, :_PROBES]), analysis.system.first_atom)
        piece, test = pieces[best], tests[best]

        def false_at(centres: Array) -> Array:
            z, points = centres[:n], np.vstack([ball.place(centres[:n]), centres[n:]])
            there = self._field(points)
            step = np.linalg.solve(ball.axes, there.step)
            value, change = shape(z, step)
            change = shape(z + step)[0] - value if self._field.discrete else change
            length = np.linalg.norm(z + step * self._field.discrete, axis=0)
            wrong = (
                there.forbidden
                | (change > -1e-3 * certified.slowest_rate * value)
                | (length > 0.995)
            )
            wrong = (
                (wrong | there.leaving_now) & there.within & (value < 1) & ((z * z).sum(axis=0) < 1)
            )
            wrong[wrong] = ~proved.holds(points[:n, wrong])
            return np.where(wrong, value, np.inf)

        price = SHARE_OF_PRICE * test.price * (1 + _CHECKING)
        most = min(int(0.9 * budget.left / price), _MOST_BOXES)
        found = subdivided(test, analysis.system.first_atom, most, least, false_at)
        false = np.vstack([ball.place(found.false[:n]), found.false[n:]])
        return replace(piece, level=found.level, tree=found.tree), replace(found, false=false)
