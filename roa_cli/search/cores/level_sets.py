"""Searching for a proved Lyapunov level set: the largest, or one that holds a given core."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid, least_ellipsoid, root
from roa_cli.analysis.linearisation import growth
from roa_cli.analysis.rays import boundary_of_core, reach, unit_rays
from roa_cli.analysis.scales import series
from roa_cli.errors import NotProvedError
from roa_cli.search.cores.ellipsoid_shape import ShapeSearch
from roa_cli.search.cores.lyapunov_programs import find_function, kernel, prove_level_set
from roa_cli.search.cores.sampled_decrease import change_of_norm
from roa_cli.search.sos.enclosure.localising import FalseHope, Localised, localised
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.trusted.arithmetic.polynomial import (
    Array,
    Evaluator,
    Poly,
    ring,
    rounded,
    squared_length,
    substitute,
    to_float,
)
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.rules.cores.lyapunov import Lyapunov

_LEVEL = fmpq(63, 64)  # of V = |z|^2
_COMMON = 0.2  # of the best decay: a quadratic that keeps this for all is common, and not by a hair
_WORTH_RESHAPING = 0.05  # in the logarithm of the mean radius
_AT_A_KINK = 1e-9
_SHRINK = (0.99, 0.92, 0.75, 0.5, 0.25, 0.06, 0.01)  # of the radius that sampling suggests


def boundary_of_level_set(lyapunov: Lyapunov) -> Array:
    """Points in z on the boundary of a level set."""
    v, rays = Evaluator([lyapunov.v]), unit_rays(len(lyapunov.orders))
    return rays * reach(lambda z: v(z)[0] < to_float(lyapunov.level), rays, 1e-3, 1).clip(max=1)


def bounded_boundary(analysis: Analysis, q: Poly, alpha: fmpq) -> Array:
    boundary = boundary_of_core(analysis.equilibrium.point, q, alpha, analysis.scales.working)
    if boundary is None:
        raise analysis.problem.document.error(
            ("method", "q"), "the core {q < alpha} must be bounded, so q must rise in every state."
        )
    return boundary


@dataclass(frozen=True)
class LevelSetSearch:
    analysis: Analysis
    solver: MarginSolver

    def largest(self) -> Lyapunov | None:
        axes = self._quadratic()
        return (None if axes is None else self._ellipsoid(axes)) or self._higher_order()

    def around(self, natural: Lyapunov, q: Poly, alpha: fmpq) -> Lyapunov:
        """A level set that holds the user's core, which the `natural` one may."""
        boundary = bounded_boundary(self.analysis, q, alpha)
        frame = Frame(self.analysis.equilibrium.point, natural.axes)
        z = np.linalg.solve(frame.matrix, boundary)
        spare = 0.97 if self.analysis.states <= 3 else 0.8  # rays are sparse in many dimensions
        if (z * z).sum(axis=0).max() < spare and Evaluator([natural.v])(z).max() < spare * to_float(
            natural.level
        ):
            return natural

        own = least_ellipsoid(
            np.hstack([boundary, -boundary]), np.where(self.analysis.kinds, self.analysis.kinds, -1)
        )
        shapes = [frame.matrix * np.linalg.norm(z, axis=0).max(), own.axes]
        lowest = max(2, int(natural.v.total_degree()))
        for degree in (
            range(lowest, lowest + 6, 2) if self.analysis.flow.allows(boundary).all() else ()
        ):
            for axes in (shape * factor for factor in (1.15, 1.4, 2.0) for shape in shapes):
                frame, found = self._on(axes)
                if found is None:
                    continue
                hole = alpha - substitute(q, frame.states())
                v = find_function(found.local, natural.orders, degree, hole, self.solver)
                if v is not None and (
                    proved := self._prove(frame, found, v, fmpq(1), natural.orders)
                ):
                    return proved
        home = Frame(self.analysis.equilibrium.point, natural.axes)
        fits = Evaluator([substitute(q, home.states())])(boundary_of_level_set(natural)).min()
        raise NotProvedError(
            f"the core {{q < {to_float(alpha):g}}} could not be proved: no Lyapunov level set "
            f"that holds it was found. Lower method.alpha to {0.7 * fits:.2g} or leave it out; or, "
            "if you know that this core is attracted, set method.assume_core: true."
        )

    def _on(self, axes: Array, hopeful: bool = False) -> tuple[Frame, Localised | None]:
        frame = self.analysis.frame(Ellipsoid(np.zeros(len(axes)), axes))
        return frame, self._localised(frame, 1, hopeful)

    def _localised(self, frame: Frame, order: int, hopeful: bool = False) -> Localised | None:
        try:
            return localised(self.analysis, frame, order=order, hopeful=hopeful)
        except NotProvedError:
            return None

    def _prove(
        self,
        frame: Frame,
        found: Localised,
        v: Poly,
        level: fmpq,
        orders: tuple[int, ...],
        linear_only: bool = False,
    ) -> Lyapunov | None:
        return prove_level_set(
            self.analysis, frame, found, v, level, orders, self.solver, linear_only
        )

    def _quadratic(self) -> Array | None:
        """Axes of an ellipsoid that every extreme linearisation maps into itself."""
        analysis, n, linear = self.analysis, self.analysis.states, self.analysis.linearisation
        if (axes := analysis.seed_axes()) is None:
            return None
        rises = linear.rises()
        if rises.max() < _COMMON * rises.min():
            return axes
        for factor in (0.1, 1e-4):
            _, found = self._on(factor * axes)
            v = found and find_function(found.local, (1,) * n, 2, None, self.solver)
            if v:
                hessian = [
                    [to_float(v.derivative(i).derivative(j)[(0,) * n]) for j in range(n)]
                    for i in range(n)
                ]
                return axes @ root(np.linalg.inv(hessian))
        return axes if rises.max() < 0 else None

    def _radius(self, axes: Array, good: Callable[[Array], Array]) -> float:
        """The radius at which a test first fails; the natural size if it never does."""
        radius = float(reach(good, unit_rays(len(axes)), 1e-7, 1e7).min())
        natural = float((self.analysis.scales.nonlinear / np.linalg.norm(axes, axis=1)).min())
        return natural if math.isinf(radius) else radius or 1e-9

    def _ellipsoid(self, axes: Array) -> Lyapunov | None:
        """The largest proved level set of the quadratic function with these axes."""
        analysis, inverse = self.analysis, np.linalg.inv(axes)

        def falls(z: Array) -> Array:
            """And the state keeps to the branches that hold at the equilibrium."""
            x, flow = axes @ z, analysis.flow
            good = flow.allows(x)
            for value in analysis.extremes.T[:, :, None]:
                change, start = inverse @ flow.velocity(x, value), flow.kinks(0 * x[:, :1], value)
                good &= change_of_norm(z, change, flow.discrete) < 0
                kinks = flow.kinks(x, value)
                good &= ((kinks * start >= 0) | (abs(start) < _AT_A_KINK * abs(kinks))).all(axis=0)
            return good | ~flow.within_boundaries(x)

        axes, orders = axes * self._radius(axes, falls), (1,) * analysis.states
        v = squared_length(ring(analysis.states).gens())
        attempts = [(axes * factor, False) for factor in _SHRINK]
        if (better := self._better_shape(axes)) is not None:
            attempts += [(better * factor, False) for factor in _SHRINK[:-1]]
        attempts.sort(key=lambda each: -np.linalg.slogdet(each[0])[1])
        for shape, linear_only in attempts + [(axes * 0.3**k, True) for k in range(1, 16)]:
            for hopeful in (True, False):
                frame, found = self._on(shape, hopeful)
                with suppress(FalseHope):
                    if proved := found and self._prove(
                        frame, found, v, _LEVEL, orders, linear_only
                    ):
                        return proved
                    break
        return None

    def _better_shape(self, axes: Array) -> Array | None:
        """In the plane, pieces do as well around any core; and a given core has its own shape."""
        analysis = self.analysis
        if analysis.states <= 2 or analysis.problem.method.alpha is not None:
            return None
        search = ShapeSearch(analysis)
        better, rays = search.largest(axes)
        better *= min(search.radius(better, np.hstack([rays, unit_rays(len(axes))])), 1.5)
        gain = np.linalg.slogdet(better)[1] - np.linalg.slogdet(axes)[1]
        return better if gain > _WORTH_RESHAPING * len(axes) else None

    def _higher_order(self) -> Lyapunov | None:
        """For an equilibrium that is flat, or that has no common quadratic function."""
        analysis = self.analysis
        axes, flat = self._split_axes()
        matrix = np.array([[to_float(a) for a in row] for row in axes])
        radius = self._radius(matrix, lambda z: analysis.flow.allows(matrix @ z))
        natural = float((analysis.scales.nonlinear / np.linalg.norm(matrix, axis=1)).min())
        factors = [0.98 * radius] + [min(radius, 2 * natural) * k for k in (0.6, 0.3, 0.1, 0.02)]
        for orders, degree in self._margins(flat):
            for factor in factors:
                size = rounded(factor, bits=10)
                frame = Frame(
                    analysis.equilibrium.point, tuple(tuple(size * a for a in row) for row in axes)
                )
                found = self._localised(frame, 2 * max(orders) - 1 if any(flat) else 1)
                v = found and find_function(found.local, orders, degree, None, self.solver)
                if found and not v and degree == 2 and analysis.linearisation.kinked:
                    v = squared_length(ring(analysis.states).gens())  # which may fall by |z|^3
                if found is None or not v:
                    continue
                rim = float(Evaluator([v])(unit_rays(analysis.states)).min())
                for share in (0.97, 0.7, 0.3):
                    if proved := self._prove(
                        frame, found, v, rounded(share * rim, bits=12), orders
                    ):
                        return proved
        return None

    @staticmethod
    def _margins(flat: list[bool]) -> Iterator[tuple[tuple[int, ...], int]]:
        """Orders of the margin and degrees of V, simplest first."""
        if not any(flat):  # V is then homogeneous near the equilibrium, of the margin's degree
            yield from (((k,) * len(flat), 2 * k) for k in (2, 3, 4))
            return
        for k, degree in ((2, 2), (2, 4), (3, 2), (3, 4), (3, 6), (4, 2), (4, 6)):
            yield tuple(k if each else 1 for each in flat), degree

    def _split_axes(self) -> tuple[list[list[fmpq]], list[bool]]:
        """Exact axes along the stable and the flat subspaces, and which of them are flat."""
        analysis, n = self.analysis, self.analysis.states
        sizes = [rounded(size, bits=4) for size in analysis.scales.working]
        field = series(
            analysis.system, analysis.equilibrium.point, analysis.extremes[:, 0]
        ).dynamics
        jacobian = fmpq_mat(
            [
                [f.derivative(j)[(0,) * n] * sizes[j] / sizes[i] for j in range(n)]
                for i, f in enumerate(field)
            ]
        )
        parts = {False: fmpq_poly([1]), True: fmpq_poly([1])}
        for factor, power in jacobian.charpoly().factor()[1]:
            top = max(map(abs, factor.coeffs()))
            roots = np.roots([to_float(c / top) for c in reversed(factor.coeffs())])
            rates = growth(roots, analysis.system.discrete)
            parts[bool((rates >= -analysis.linearisation.noise).any())] *= factor**power
        columns, flat = [], []
        identity = fmpq_mat([[int(i == j) for j in range(n)] for i in range(n)])
        for is_flat, part in parts.items():
            value = identity * 0
            for c in reversed(part.coeffs()):
                value = value * jacobian + identity * c
            vectors = kernel(value)
            columns += vectors
            flat += [is_flat] * len(vectors)
        return [[sizes[i] * column[i] for column in columns] for i in range(n)], flat
