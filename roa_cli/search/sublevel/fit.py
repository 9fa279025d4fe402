"""Growing {u < 1} on samples of the true field. Each round solves, with soft constraints:

    minimise  the mean of u on its boundary, weighted by the volume that lowering it gains
    with      u' <= -margin u             within the set, outside what is already proved
              u' <= decay_rate (u - 1)    just beyond the boundary, so that it may advance there
              u >= 1                      a step beyond it, and where the state may not be
              u rises along rays from the centre

for a map, with u at the next state less u here in place of u'. The set may lean on a wall where
the flow comes in. The samples that were worst stay for later rounds.

A round may take the set to where no u of its degree falls, and later rounds cannot mend that. The
fit then goes back to the largest set that seemed sound.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.runtime.effort import by_states
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search.sublevel.field import SampledField
from roa_cli.search.sublevel.fitted_shape import Shape, sphere
from roa_cli.search.sublevel.hinges import minimised
from roa_cli.trusted.arithmetic.polynomial import Array

# Of the slowest decay, which u must keep, by the number of states. A smaller one needs more boxes.
_MARGINS, _MARGIN_IF_DEAR, _WIDEST_MARGIN = (0.1, 0.1, 0.1, 0.1, 0.3, 0.2), 0.6, 0.8
# In the same unit. In the plane, a higher one keeps the set from advancing along a thin arm.
_DECAY_RATES = (3.0, 3.0, 8.0)
_RAMP, _BEYOND = 0.015, 1.003  # that condition sets in so near the boundary; and its value of 1
_PULL = 0.5
_HOLE = 0.85  # of a proved set's radius: within it, u need not fall
_RAYS, _RAYS_A_TERM = (40, 150, 600, 1200), 10  # the first, by the number of states
_CLIMBS = 4
_PATIENCE = 3  # rounds in a row with a sample at which u rises
_PLAINLY_WRONG, HOPELESS = 3.0, 30.0  # margins: at the median of the worst samples, and at one
_RETREAT = 0.95  # a factor on the set to which a fit goes back
_SMALLEST = 1e-4  # of the set's radius: nearer the centre, the field is as good as linear
_RISE = 0.7  # the least slope of log u in the logarithm of the radius
_ABOVE = 1.02  # what stands for 1 where u must not be below it
_HIGH = 4.0  # a value of u far from any island
_WALL_HALVINGS, _MOST_DOUBLINGS = 9, 60
_MONOMIAL_PRICE, _ROUND_PRICE = 6e-9, 12e-3  # nominal seconds


@dataclass(frozen=True)
class _Boundary:
    rays: Array
    radii: Array  # in y, to where u is 1, or to a wall if that is nearer
    is_free: Array  # it ends at a wall on which the set may lean
    stops: Array  # where u must be above 1, a little farther out; NaN if nowhere

    @property
    def points(self) -> Array:
        return self.rays * self.radii


class SampleFit:
    def __init__(
        self,
        field: SampledField,
        shape: Shape,
        rate: float,
        is_even: bool,
        monitor: RunMonitor,
        density: float,
    ) -> None:
        """`rate` is the slowest decay. If the field `is_even` about the centre, so is u.

        `density` is a factor on the number of samples.
        """
        self.field, self.shape, self._rate, self._monitor = field, shape, rate, monitor
        self._is_even, self._random, n = is_even, np.random.default_rng(0), field.states
        self._margin = by_states(_MARGINS, n)
        self._rays = int(density * by_states(_RAYS, n))  # every other count is in proportion
        self._kept, self._climbers = 5 * self._rays // 2, self._rays // 5 + 10
        self.in_hole: Callable[[Array], Array] | None = (
            None  # of offsets; else u falls to the centre
        )
        self.volume, self.worst = 0.0, np.inf  # the latter in margins: at most -1 if all is well
        self._wrong, self._wrong_rounds = 0.0, 0  # the median of the worst samples
        self._hard = np.zeros((n + len(field.extremes), 0))  # offsets, with their perturbations
        self._outside, self._islets, self._leaks = np.zeros((3, n, 0))  # offsets

        self._sound: tuple[float, Shape] | None = None  # the largest such set, after its volume

    def begin(self, is_dear: bool) -> None:
        """At another degree, or around another proved set. If its proof `is_dear`, the budget
        decides how much is proved, and a wide margin lets that reach further.
        """
        self._margin = max(self._margin, _MARGIN_IF_DEAR * is_dear)
        self._sound, self._wrong_rounds = None, 0

    @property
    def is_past_its_best(self) -> bool:
        return self._sound is not None and (self._wrong > 0 or self.volume < 0.8 * self._sound[0])

    def go_back(self) -> bool:
        """Returns whether any set has seemed sound."""
        if self._sound is None:
            return False
        self.volume, self.shape = self._sound[0] * _RETREAT**self.field.states, self._sound[1]
        self.rescale(_RETREAT)
        hard = self.shape.frame.locate(self._hard[: self.field.states])
        self._hard = self._hard[:, self.shape.radii(hard) >= 1]
        self._sound, self._wrong_rounds = (self.volume, self.shape), 0
        return True

    def widen_the_margin(self) -> None:
        """For a u that falls, but so slowly that its proof takes too many boxes."""
        self._margin = min(2 * self._margin, _WIDEST_MARGIN)

    def learn(self, points: Array) -> None:
        """Points, with their perturbations, at which the proof failed."""
        n, shape = self.field.states, self.shape
        y, there = shape.frame.locate(points[:n]), self.field(points)
        is_apart = shape.radii(y) < 0.95
        is_hard = ~is_apart & ~there.leaving & (self._excess(y, points[n:]) > -0.5)
        is_hard |= ~is_apart & self._is_in_hole(y)
        hard, islets, others = (
            points[:, each][:, : self._kept // 3]
            for each in (is_hard, is_apart, ~is_hard & ~is_apart)
        )
        self._hard = np.hstack([hard, self._hard])
        self._islets = np.hstack([islets[:n], self._islets])
        self._outside = np.hstack([others[:n], self._outside])[
            :, : self._kept
        ]  # such as near a pole

    def _with_perturbations(self, y: Array, d: Array | None = None) -> Array:
        extremes = self.field.extremes
        d = (
            extremes[:, self._random.integers(extremes.shape[1], size=y.shape[1])]
            if d is None
            else d
        )
        self._monitor.budget.spend(self.field.price * y.shape[1])
        return np.vstack([self.shape.frame.place(y), d])

    def _is_in_hole(self, y: Array) -> Array:
        if self.in_hole is None:
            return np.zeros(y.shape[1], bool)
        return self.in_hole(self.shape.frame.place(y / _HOLE))

    def _excess(self, y: Array, d: Array) -> Array:
        """u' / u in margins; and far below 0 where that does not matter."""
        there = self.field(self._with_perturbations(y, d))
        step = np.linalg.solve(self.shape.frame.axes, there.step)
        u, change = self.shape(y, step)
        change = self.shape(y + step)[0] - u if self.field.discrete else change
        found = change / (u.clip(self._least_u) * self._margin * self._rate)
        return np.where(there.within & ~there.forbidden & ~self._is_in_hole(y), found, -1e9)

    @property
    def _least_u(self) -> float:
        return _SMALLEST**3 if self.in_hole is None else 0.2

    def boundary(self, rays: Array, step: float = 0.0) -> _Boundary:
        """Along each ray, what ends the set within a step of where u is 1."""
        radii = self.shape.radii(rays)
        stops, is_free = radii * (1 + step), np.zeros(len(radii), bool)
        d = self._with_perturbations(rays)[len(rays) :]

        def is_allowed(y: Array, d: Array) -> Array:
            return self.field.allows(self._with_perturbations(y, d))

        if len(hit := np.flatnonzero(~is_allowed(rays * stops, d))):
            near, far = 0 * stops[hit], stops[hit]
            for _ in range(_WALL_HALVINGS):
                allowed = is_allowed(rays[:, hit] * (middle := (near + far) / 2), d[:, hit])
                near, far = np.where(allowed, middle, near), np.where(allowed, far, middle)
            is_free[hit] = True
            for each in self.field.extremes.T[:, :, None]:
                d = each.repeat(len(hit), axis=1)
                inner, outer = (
                    self.field(self._with_perturbations(rays[:, hit] * k, d)) for k in (near, far)
                )
                is_free[hit] &= ~(
                    inner.leaving | inner.forbidden | (outer.within & outer.forbidden)
                )
            radii[hit], stops[hit] = (
                np.minimum(radii[hit], far),
                np.where(is_free[hit], np.nan, near),
            )
        return _Boundary(rays, radii, is_free, stops)

    def rescale(self, factor: float) -> None:
        frame = self.shape.frame
        self.shape = replace(self.shape, frame=Ellipsoid(frame.centre, frame.axes * factor))

    @np.errstate(all="ignore")
    def inflate(self, is_enough: Callable[[], bool]) -> None:
        """Enlarge the set as it is, for as long as every sample allows."""
        n = self.field.states
        rays = sphere(n, self._rays * n, self._random)
        rim = rays * self.shape.radii(rays)
        d, factor = self._with_perturbations(rim)[n:], 2.0
        for _ in range(_MOST_DOUBLINGS):
            if is_enough():
                return
            self.rescale(factor)
            there = self.field(self._with_perturbations(rim, d))
            if not there.within.all() or there.forbidden.any() or self._excess(rim, d).max() > -0.5:
                self.rescale(1 / factor)
                if (factor := factor**0.5) < 1.1:
                    return

    def _rounded(self, degree: int) -> None:
        """Turn and scale the frame so that the set is round."""
        n, frame = self.field.states, self.shape.frame
        boundary = self.boundary(sphere(n, 2 * self._rays, self._random))
        radii = np.minimum(boundary.radii, 1.5 * np.quantile(boundary.radii, 0.995))
        self.volume, weights = frame.volume * float((radii**n).mean()), radii ** (n / 2)
        spread = n * (boundary.rays * radii**2 * weights) @ boundary.rays.T / weights.sum()
        turned = Ellipsoid(frame.centre, frame.axes @ np.linalg.cholesky(spread))
        shape = self.shape.on(turned, degree, self._random)
        self.shape = replace(shape, coefficients=shape.coefficients * self._is_free_term(shape))

    def _is_free_term(self, shape: Shape) -> Array:
        degrees = shape.degrees
        return (degrees > (self.in_hole is None)) & ((degrees % 2 == 0) | (not self._is_even))

    def _inwards(self, rim: Array) -> Array:
        """Points within the boundary: most of them near it, and some at every scale."""
        count = rim.shape[1]
        shares = self._random.uniform(0.05, 1, count) ** 0.5
        if self.in_hole is None:
            shares[::4] = _SMALLEST ** self._random.random(len(shares[::4]))
        return rim * shares

    def _along_flow(self, y: Array, d: Array) -> Array:
        step = np.linalg.solve(
            self.shape.frame.axes, self.field(self._with_perturbations(y, d)).step
        )
        return step / (np.linalg.norm(step, axis=0) + 1e-300)

    def _grazing(self, y: Array, d: Array) -> Array:
        """The points moved along the flow's direction to where u is least.

        Under a high gain, u can rise only in a thin layer there, which other samples miss.
        """
        way, size = self._along_flow(y, d), np.linalg.norm(y, axis=0)
        for _ in range(3):
            slope, ahead = (self.shape(y + k * size * way, way)[1] for k in (0, 1e-3))
            move = np.nan_to_num(-1e-3 * slope / abs(ahead - slope)).clip(-1, 1)
            y = y + move * size * way
        return y * np.minimum(self.shape.radii(y), 1)

    def _climb(self, count: int) -> None:
        """Keep the samples at which u falls least, after a few random steps uphill."""
        n, random = self.field.states, self._random
        y = self.boundary(sphere(n, count, random)).points
        y = np.where(random.random(count) < 0.3, 0.999 * y, self._inwards(y))
        d = self._with_perturbations(y)[n:]
        y[:, ::3] = self._grazing(y[:, ::3], d[:, ::3])
        excess = self._excess(y, d)
        for number in range(_CLIMBS):
            top = np.argsort(-excess)[: self._climbers]
            y, d, excess = y[:, top], d[:, top], excess[top]
            tried = y.repeat(8, axis=1)
            noise = random.standard_normal(tried.shape) * np.linalg.norm(tried, axis=0)
            noise *= 0.12 / 1.7**number / n**0.5
            along = (self._along_flow(y, d) * np.linalg.norm(y, axis=0)).repeat(4, axis=1)
            sizes = (
                random.choice([-1, 1], along.shape[1]) * 0.2 * 1e-3 ** random.random(along.shape[1])
            )
            noise[:, ::2] = along * sizes
            tried += noise
            tried *= np.minimum(self.shape.radii(tried), 1)
            others = np.where(
                random.random(tried.shape[1]) < 0.3,
                self._with_perturbations(tried)[n:],
                d.repeat(8, axis=1),
            )
            found = self._excess(tried, others).reshape(-1, 8)
            best, is_worse = (
                8 * np.arange(len(found)) + found.argmax(axis=1),
                found.max(axis=1) > excess,
            )
            y, d = np.where(is_worse, tried[:, best], y), np.where(is_worse, others[:, best], d)
            excess = np.maximum(excess, found.max(axis=1))
        self.worst, self._wrong = float(excess.max()), float(np.median(excess))
        self._hard = np.hstack([self._with_perturbations(y, d)[:, excess > -0.9], self._hard])[
            :, : self._kept
        ]

    def _islands(self, count: int, step: float, reach: float) -> Array:
        """Points beyond the boundary, within the ball of the proof, at which u is lowest; and old
        ones.
        """
        n, shape = self.field.states, self.shape
        if shape.degree == 2:  # an ellipsoid has no island
            return shape.frame.locate(self._outside)
        random, old = self._random, shape.frame.locate(self._islets)

        def lowest(y: Array, most: int) -> Array:
            y = y[:, shape.radii(y) < 1 / (1 + 2 * step)]
            y = y[:, self.field(self._with_perturbations(y)).within]
            return y[:, np.argsort(shape(y)[0])[:most]]

        y = sphere(n, count, random) * reach * np.minimum(random.uniform(0.4, 1.2, count), 1)
        y = lowest(np.hstack([y[:, shape(y)[0] < _HIGH], old]), self._climbers)
        for number in range(_CLIMBS):
            tried = y.repeat(8, axis=1)
            tried += 0.2 / 1.6**number * reach / n**0.5 * random.standard_normal(tried.shape)
            tried /= np.maximum(np.linalg.norm(tried, axis=0) / reach, 1)
            y = np.hstack([lowest(tried[:, shape(tried)[0] < _HIGH], self._climbers), y])
        y = y[:, shape(y)[0] < _ABOVE]
        y = np.hstack(
            [y[:, random.permutation(y.shape[1])[: self._climbers]], old[:, shape(old)[0] < _HIGH]]
        )
        y = y[:, (shape.radii(y) < 1 / (1 + step)) & (np.linalg.norm(y, axis=0) < 1.1 * reach)][
            :, : self._kept
        ]
        self._islets = shape.frame.place(y)
        return np.hstack([y, shape.frame.locate(self._outside)])

    def _falling_rows(self, y: Array, d: Array) -> tuple[Array, Array, Array]:
        """The rows and bounds that make u fall at these points; and those that it must leave
        out.
        """
        shape, there = self.shape, self.field(self._with_perturbations(y, d))
        forbidden = y[:, there.forbidden & there.within]
        kept = ~there.forbidden & ~self._is_in_hole(y)
        kept &= there.within | self.field(self._with_perturbations(0.97 * y, d)).within
        y, step = y[:, kept], np.linalg.solve(shape.frame.axes, there.step[:, kept])
        values, rows = shape.monomials(y, step)
        if self.field.discrete:
            rows = shape.monomials(y + step)[0] - values
        u = (values @ shape.coefficients).clip(self._least_u, 1)
        fastest = by_states(_DECAY_RATES, self.field.states)
        decay_rate = fastest * ((1 / shape.radii(y).clip(1e-9) - 1) / _RAMP + 1).clip(0, 1)
        rows /= self._rate
        rows -= decay_rate[:, None] * values
        rows /= u[:, None]
        return rows, -self._margin - _BEYOND * decay_rate / u, forbidden

    @np.errstate(all="ignore")
    def improve(self, degree: int, step: float, pull: float = 1.0) -> None:
        """One round, in which the boundary may advance by the share `step`."""
        self._rounded(degree)
        n, shape, random, free = (
            self.field.states,
            self.shape,
            self._random,
            self._is_free_term(self.shape),
        )
        count = self._rays + _RAYS_A_TERM * int(free.sum())
        self._monitor.budget.spend(_ROUND_PRICE + _MONOMIAL_PRICE * 30 * count * len(free))
        self._climb(4 * count)
        self._wrong_rounds = self._wrong_rounds + 1 if self._wrong > _PLAINLY_WRONG else 0
        if self._wrong < 0 and self.worst < HOPELESS and self.volume > (self._sound or [0.0])[0]:
            self._sound = self.volume, shape
        if self._wrong_rounds > _PATIENCE:  # no u of this degree falls on so large a set
            if self.go_back():
                return
            self.rescale(1 / (1 + step / 2))
            shape = self.shape
        leaks = shape.frame.locate(self._leaks)
        boundary = self.boundary(
            np.hstack([leaks / np.linalg.norm(leaks, axis=0), sphere(n, count, random)]), step
        )
        reach = 1.5 * float(np.quantile(boundary.radii[leaks.shape[1] :], 0.995))
        rim = boundary.rays * np.minimum(boundary.radii, reach)
        inner = self._inwards(rim)
        shell = rim * random.uniform(0.97, 1 + step, rim.shape[1])
        inner[:, ::3] = self._grazing(inner[:, ::3], self._with_perturbations(inner[:, ::3])[n:])
        hard = shape.frame.locate(self._hard[:n])
        is_near = (np.linalg.norm(hard, axis=0) < reach) & (shape.radii(hard) > 0.7)
        y, self._hard = np.hstack([inner, shell]), self._hard[:, is_near]
        d = np.hstack([self._with_perturbations(y)[n:], self._hard[n:]])
        rows, bounds, forbidden = self._falling_rows(np.hstack([y, hard[:, is_near]]), d)

        stops = (boundary.rays * np.minimum(boundary.stops, reach * (1 + step)))[
            :, ~boundary.is_free
        ]
        far = stops[:, ::2] * random.uniform(1, 1.8, stops[:, ::2].shape[1])
        far = far[:, self.field(self._with_perturbations(far)).within]
        above = shape.monomials(
            np.hstack(
                [
                    stops,
                    far,
                    forbidden,
                    self._islands(12 * count, step, 1.2 * np.linalg.norm(rim, axis=0).max()),
                ]
            )
        )[0]
        values = shape.monomials(y[:, ~self._is_in_hole(y)])[0]
        values /= (values @ shape.coefficients).clip(self._least_u)[:, None]
        floor = values[: len(values) // 2]
        above /= np.maximum(1 - above @ shape.coefficients, 1)[:, None]
        a = np.vstack(
            [each[:, free] for each in (rows, -3 * above, -floor, -shape.degrees * values)]
        )
        b = np.concatenate(
            [bounds, -3 * _ABOVE * above[:, 0], np.full(len(floor) + len(values), -_RISE)]
        )
        if self.in_hole is not None:
            b[len(bounds) + len(above) :] /= 2

        on_rim = shape.monomials(rim)[0]
        gains = np.linalg.norm(rim, axis=0) ** n / (
            on_rim @ (shape.degrees * shape.coefficients)
        ).clip(0.5)
        gains = np.minimum(gains, 10 * np.median(gains)) * np.where(
            on_rim @ shape.coefficients > 0.9, 1, 0.1
        )
        gains[: leaks.shape[1]] = 0
        on_rim, floor = on_rim[:, free], floor[:, free]
        near = (on_rim.T @ on_rim + 1e-3 * floor.T @ floor) / count
        slope = _PULL * pull * (gains / gains.sum()) @ on_rim
        found, price = minimised(a, b, slope, shape.coefficients[free], near)
        self._monitor.budget.spend(price)
        self._accept(
            found, free, np.hstack([rim, self.boundary(sphere(n, 2 * count, random)).points])
        )

    def _accept(self, found: Array, free: Array, rim: Array) -> None:
        """Step back until the boundary has moved little everywhere. Where it moved most, it may
        leak.
        """
        old, new = self.shape.coefficients, self.shape.coefficients.copy()
        new[free] = found
        is_boundary = self.shape(rim)[0] > 0.98
        for number in range(5):
            moved = replace(self.shape, coefficients=new).radii(rim)
            beyond = self.field(self._with_perturbations(1.3 * rim)).within
            leaks = np.where(is_boundary & beyond, moved, 1)
            if not number:
                worst = self.shape.frame.place(rim[:, np.argsort(-leaks)[:40]])
                self._leaks = np.hstack([worst, self._leaks])[:, : self._rays // 3]
            if leaks.max() < 1.3 and moved.min() > 0.6:
                self.shape = replace(self.shape, coefficients=new)
                if self._wrong_rounds > _PATIENCE:  # a lower u only hides that it rises
                    self.rescale(1 / max(float(np.median(moved)), 1))
                return
            new = (new + old) / 2
