"""Searching for a Lyapunov ellipsoid: an ellipsoid on which the true dynamics make its own
quadratic fall.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid, least_ellipsoid, root
from roa_cli.analysis.rays import reach, unit_rays
from roa_cli.runtime.budget import checkpoint
from roa_cli.runtime.effort import FEW_STATES
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search.cores.ellipsoid_shape import ROUGHLY, ShapeSearch
from roa_cli.search.cores.sampled_decrease import change_of_norm
from roa_cli.search.cores.tree_growth import halved
from roa_cli.simulation.excursions import excursions
from roa_cli.trusted.arithmetic.polynomial import Array, rounded, to_float
from roa_cli.trusted.certificate import Core
from roa_cli.trusted.rules.cores.lyapunov_ellipsoid import (
    Converging,
    LyapunovEllipsoid,
    Narrowing,
    inner_frame,
)

_SHRINKS = (0.96, 0.8, 0.55, 0.3, 0.1, 0.02, 2e-3, 1e-4)  # of the radius that sampling suggests
_INNER_STEP, _INNER_STEPS = 0.55, 24
_LEAST_INNER = fmpq(1, 128)  # in four states or more, a ring over more scales takes too many boxes
_HOLE = fmpq(3, 4)  # of |z|^2: where the pieces must bring the state
_RAYS_SHARE = 0.1  # of the boxes, for the rays of one face
_RADII = np.geomspace(
    1e-7, 1e4, 330
)  # at which an invariant set's shape is tried, in natural sizes
_CLEAR = 1.05  # of the radius within which the state may move outwards
_SHAPES = 60
_ACROSS = 1e-3  # in natural sizes: a step to either side of a jump


@dataclass(frozen=True)
class EllipsoidSearch:
    analysis: Analysis
    monitor: RunMonitor
    most_boxes: int
    ring_boxes: (
        int  # for the widest ring; with none, the Lyapunov ellipsoid is what its rays alone prove
    )

    @np.errstate(all="ignore")
    def core(self) -> Core | None:
        lyapunov_ellipsoid = self._invariant() if self.analysis.is_moving else self._converging()
        if lyapunov_ellipsoid is None:
            return None
        q = self.analysis.quadratic(
            lyapunov_ellipsoid.frame.matrix, lyapunov_ellipsoid.frame.centre
        )
        return Core(
            q,
            max(_HOLE, rounded(to_float(1 + 3 * lyapunov_ellipsoid.inner**2) / 4))
            if not lyapunov_ellipsoid.rays
            else _HOLE,
            lyapunov_ellipsoid,
        )

    def _changes(self, shape: Ellipsoid, z: Array, values: Array | None = None) -> Array:
        """The change of |z|^2 / 2 for each perturbation; NaN where the state may not be."""
        flow, x, inverse = self.analysis.flow, shape.place(z), np.linalg.inv(shape.axes)
        chosen = [values] if values is not None else self.analysis.extremes.T[:, :, None]
        steps = np.array([inverse @ flow.velocity(x, d) for d in chosen])
        found = np.where(flow.allows(x), change_of_norm(z, steps, flow.discrete), np.nan)
        return np.where(flow.within_boundaries(x), found, -1)

    def _upright(self, axes: Array) -> Array:
        """The same ellipsoid, turned so that the fall's quadratic form has no mixed terms."""
        sizes = self.analysis.scales.working
        jacobian = self.analysis.linearisation.jacobians.mean(axis=0) * sizes[:, None] / sizes
        b = np.linalg.solve(axes, jacobian @ axes)
        return axes @ np.linalg.eigh(b + b.T + self.analysis.system.discrete * b.T @ b)[1]

    def _narrowing(self, shape: Ellipsoid, inner: fmpq, most: int) -> LyapunovEllipsoid | None:
        analysis, system, n = self.analysis, self.analysis.system, self.analysis.states
        frame = analysis.frame(shape)

        def fails(points: Array, radii: Array) -> Array:
            length = (points[:n] ** 2).sum(axis=0)
            change = self._changes(shape, points[:n], analysis.perturbations_at(points[n:]))[0]
            after = length + 2 * np.nan_to_num(change) * system.discrete
            return (
                ~(change < 0)
                & (length < 0.98)
                & (after > to_float(inner) ** 2)
                & (not system.perturbation_constraints)
            )

        test = Narrowing(system, frame, inner)
        tree = halved(test, system.first_atom, most, fails, len(system.box)).tree
        return None if tree is None else LyapunovEllipsoid(frame, inner, tree)

    def _rays(self, shape: Ellipsoid, inner: fmpq) -> tuple[str, ...] | None:
        analysis, system, found = self.analysis, self.analysis.system, []
        frame = inner_frame(LyapunovEllipsoid(analysis.frame(shape), inner, ""))
        for face in range(2 * analysis.states):
            test = Converging(system, analysis.equilibrium, frame, face, inner == 1)
            most = min(int(_RAYS_SHARE * self.most_boxes), 40 * 7**system.first_atom)
            if (tree := halved(test, system.first_atom, most).tree) is None:
                return None
            found.append(tree)
        return tuple(found)

    def _shapes(self) -> Iterator[Array]:
        """In the plane, pieces do as well around any core, so Lyapunov's equation comes first."""
        analysis = self.analysis
        if (axes := analysis.seed_axes()) is None:
            return
        if analysis.states <= 2:
            yield axes
        axes = axes * (self._radius(axes) or 1e-3)
        yield ShapeSearch(analysis, within_branches=False).largest(axes, ROUGHLY)[0]
        if analysis.states > 2:
            yield axes

    def _radius(self, axes: Array) -> float:
        shape, rays = Ellipsoid(np.zeros(len(axes)), axes), unit_rays(len(axes))
        found = float(
            reach(lambda z: self._changes(shape, z).max(axis=0) < 0, rays, 1e-6, 1e7).min()
        )
        natural = float((self.analysis.scales.nonlinear / np.linalg.norm(axes, axis=1)).min())
        return found if np.isfinite(found) else natural

    def _converging(self) -> LyapunovEllipsoid | None:
        """A ball that rays prove, and around it the widest ring on which halving does."""
        seed = None
        for axes in map(self._upright, self._shapes()):
            if not (radius := self._radius(axes)):
                continue
            whole = Ellipsoid(np.zeros(len(axes)), radius * axes)
            sizes = (_INNER_STEP**k for k in range(_INNER_STEPS))
            for size in (k for k in sizes if self._slopes_fall(whole, k)):
                if self._rays(whole, rounded(size)):
                    if self.ring_boxes and (lyapunov_ellipsoid := self._widened(whole, size)):
                        return lyapunov_ellipsoid
                    seed = seed or self._seed(whole.scaled(size))
                    break
            if seed and self.analysis.states > FEW_STATES:
                break
        return seed

    def _seed(self, shape: Ellipsoid) -> LyapunovEllipsoid | None:
        for smaller in map(shape.scaled, (0.97, _INNER_STEP)):
            if rays := self._rays(smaller, fmpq(1)):
                return LyapunovEllipsoid(self.analysis.frame(smaller), fmpq(1), "", rays)
        return None

    def _widened(self, whole: Ellipsoid, size: float) -> LyapunovEllipsoid | None:
        for number, shrink in enumerate(_SHRINKS):
            shape, most = whole.scaled(shrink), max(self.ring_boxes >> number, self.most_boxes)
            inner = rounded(min(size / shrink / _CLEAR, 0.95), bits=8)
            if inner < _LEAST_INNER and self.analysis.states > FEW_STATES:
                continue
            if not (lyapunov_ellipsoid := self._narrowing(shape, inner, most)):
                continue
            for less in (1, fmpq(7, 8), fmpq(1, 2)):
                if (rays := self._rays(shape, inner * less)) and (
                    found := lyapunov_ellipsoid
                    if less == 1
                    else self._narrowing(shape, inner * less, most)
                ):
                    return replace(found, rays=rays)
        return None

    def _slopes_fall(self, shape: Ellipsoid, radius: float) -> bool:
        """Whether sampled Jacobians meet the condition on the inner ball."""
        flow, t = self.analysis.flow, unit_rays(self.analysis.states)[:, :512]
        for d in self.analysis.extremes.T[:, :, None]:
            moved = shape.place(radius * t * (1.05 + 1e-100j))
            along = np.linalg.solve(shape.axes, flow.velocity(moved, d).imag) * 1e100 / radius
            if not (change_of_norm(t, along, flow.discrete) < 0).all():
                return False
        return True

    def _sliding_shapes(self) -> Iterator[Array]:
        """Where the field jumps by b across c.x = 0, x.P x falls on both sides if P b is
        along c.
        """
        flow, sizes, d = (
            self.analysis.flow,
            self.analysis.scales.working,
            self.analysis.extremes[:, :1],
        )
        one, step = np.eye(len(sizes)), _ACROSS * sizes[:, None]
        for c in flow.kinks(step * one, d) - flow.kinks(-step * one, d):
            c = c / np.linalg.norm(c)
            b = (flow.velocity(step * c[:, None], d) - flow.velocity(-step * c[:, None], d))[
                :, 0
            ] / sizes
            if b @ c < 0:
                for weight in np.geomspace(0.02, 50, 7):
                    form = np.outer(c, c) + weight * (one - np.outer(b, b) / (b @ b))
                    yield sizes[:, None] * root(np.linalg.inv(form))

    def _invariant(self) -> LyapunovEllipsoid | None:
        """The shape that leaves the widest ring between where it settles and where it fails."""
        analysis, n, random = self.analysis, self.analysis.states, np.random.default_rng(0)
        sizes = analysis.scales.working
        found = excursions(analysis.flow, analysis.extremes, sizes, 1)
        if found.escaped:
            return None
        centre = np.where(analysis.kinds == 0, found.box.mean(axis=1), 0)
        natural = analysis.linearisation.invariant_axes()
        shapes = [np.diag(sizes)] + ([] if natural is None else [sizes[:, None] * natural])
        if n > 1 and np.ptp(found.points, axis=1).all():
            shapes.append(least_ellipsoid(found.points).axes)
        shapes += self._sliding_shapes() if analysis.nominal.on_jump else []
        rays = unit_rays(n)[:, :160]
        # Simulation smooths a jump, so very near one it shows nothing.
        radii = _RADII[_ACROSS * analysis.nominal.on_jump < _RADII]

        def ring(axes: Array) -> tuple[float, float, float]:
            checkpoint()
            z = (rays[:, None] * radii[:, None]).reshape(n, -1)
            changes = self._changes(Ellipsoid(centre, axes), z).max(axis=0).reshape(len(radii), -1)
            allowed = np.isfinite(changes).all(axis=1).cumprod().astype(bool)
            rise = (changes / radii[:, None] ** 2).max(axis=1)
            if not (good := allowed & (rise < 0)).any():
                return (
                    -1 - 1 / (1 + 1 / np.nanmin(np.where(allowed, rise, np.inf), initial=np.inf)),
                    0,
                    0,
                )
            first = last = int(good.argmax())
            while (
                last + 1 < len(good) and good[last + 1] and radii[last] < max(1, 8 * radii[first])
            ):
                last += 1
            return (
                min(np.log(radii[last] / radii[first]), 1)
                - 0.02 * np.log(radii[first] / radii[-1]),
                radii[first],
                radii[last],
            )

        def normal(axes: Array) -> Array:
            return axes / abs(np.linalg.det(axes / sizes[:, None])) ** (1 / n)

        best, score = max(((a, ring(a)) for a in map(normal, shapes)), key=lambda each: each[1])
        for step in np.geomspace(0.5, 0.05, _SHAPES * (n > 1)):
            if (
                other := ring(
                    axes := normal(best @ (np.eye(n) + step * random.standard_normal((n, n))))
                )
            ) > score:
                best, score = axes, other
        _, first, last = score
        # Along a jump, boxes must shrink as the square of the radius, so the inner ball stays wide.
        wide = [k * last / first for k in (0.004, 0.03, 0.07, 0.2) if k * last > 30 * first]
        for spare in (_CLEAR, 1.15, 1.5, 4, 30, *wide):
            for outer in (last / _CLEAR, np.sqrt(first * last)):
                if 0 < spare * first < 0.9 * outer and (
                    lyapunov_ellipsoid := self._narrowing(
                        Ellipsoid(centre, outer * best),
                        rounded(spare * first / outer, bits=8),
                        self.most_boxes,
                    )
                ):
                    return lyapunov_ellipsoid
        return None
