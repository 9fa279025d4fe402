"""The structured Newton solver that CVXOPT calls at each iteration.

With Q = P rti, for CVXOPT's scaling rti of a block, the Schur complement of an identity is

    H = sum over its blocks of (g g') * (Q Q')^2,    entry by entry,

which takes m^2 L operations a block where a general solver takes m^2 L^2. Identities couple only
through the coefficients of u, so there is one Cholesky factor each, and one more for u.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from roa_cli.runtime.budget import checkpoint
from roa_cli.sdp import dense
from roa_cli.sdp.cone import Cone, flat
from roa_cli.sdp.discretised import Sampled
from roa_cli.sdp.forms import forms_of
from roa_cli.sdp.schur import bands, cholesky, form_schur, triangular_root
from roa_cli.sdp.team import ALONE, Team
from roa_cli.trusted.arithmetic.polynomial import Array

_LEAST_SHARED, _COLUMNS = 1000**3, 128  # equations cubed; and unknowns in one task
_NEAR_THE_END = 1e-5  # of the first residual


class NewtonSolver:
    """Solves CVXOPT's KKT systems in the weights at the nodes."""

    def __init__(self, sampled: Sampled, team: Team = ALONE) -> None:
        self._identities, self._team = sampled.identities, team
        self.cone, self.slices = Cone(sampled.orders), sampled.slices
        self._owned = sampled.block_slices
        self.forms, self._scaled = (forms_of(sampled, team.size == 1) for _ in range(2))
        self._work = [len(each.constant) ** 3 for each in sampled.identities]
        self._order = sorted(range(len(self._work)), key=lambda i: -self._work[i])
        self._factors = [
            np.zeros((len(each.constant),) * 2, order="F") for each in sampled.identities
        ]
        # Each identity holds only some of the unknowns, and is coupled to those alone.
        self._unknowns = len(sampled.objective)
        self._columns = [np.flatnonzero(each.linear.any(axis=0)) for each in sampled.identities]
        self._couplings = [np.empty((0, 0))] * len(self._factors)
        self._jitters = [0.0] * len(self._factors)  # the last needed: the systems only get worse
        self._scalings: list[Array] = []
        self._reduced = np.empty((0, 0))
        self.factorisations = 0
        self.schur_seconds = 0.0

    def factor(self, scalings: list[Array]) -> None:
        """Factor for each block's rti. Raises ArithmeticError if the system is singular."""
        checkpoint(f"iteration {self.factorisations}")
        self.factorisations += 1
        self._scalings = scalings
        start, left, small = time.perf_counter(), sum(self._work), list(self._order)
        # An identity that is more than one thread's share is factored by them all.
        while small and self._work[small[0]] * self._team.size > max(left, _LEAST_SHARED):
            left -= self._work[small[0]]
            self._factor(small.pop(0), self._team)
        self._team.each(self._factor, small)
        self.schur_seconds += time.perf_counter() - start
        self._reduced = triangular_root(self._couplings, self._columns, self._unknowns, self._team)

    def _factor(self, i: int, team: Team = ALONE) -> None:
        scaled, factor = self._scaled[i], self._factors[i]
        scaled.rescale(self.forms[i], self._scalings[self._owned[i]])
        fill = partial(form_schur, forms=scaled, team=team)
        self._jitters[i] = cholesky(factor, fill, self._jitters[i], team)
        self._couplings[i] = linear = np.asfortranarray(
            self._identities[i].linear[:, self._columns[i]]
        )
        if linear.size:
            parts = bands(linear.shape[1], _COLUMNS)
            team.each(lambda columns: dense.divide(factor, linear[:, columns]), parts)

    def for_each_identity(self, task: Callable[[int], object]) -> None:
        self._team.each(task, self._order)

    def solve(self, x: Array, y: Array, z: list[Array]) -> None:
        """Overwrite the right-hand sides with the solution, as CVXOPT defines it."""

        def forwards(i: int) -> None:
            own, squares = x[self.slices[i]], z[self._owned[i]]
            for square, rti in zip(squares, self._scalings[self._owned[i]], strict=True):
                np.matmul(rti.T @ square.T, rti, out=square.T)
            own -= self._scaled[i].values(squares)
            dense.divide(self._factors[i], own)

        def backwards(i: int) -> None:
            own = x[self.slices[i]]
            own -= self._couplings[i] @ y[self._columns[i]]
            dense.divide(self._factors[i], own, transposed=True)
            self._scaled[i].subtract_moments(z[self._owned[i]], own, keep=-1.0)

        self.for_each_identity(forwards)
        y *= -1
        for coupling, columns, rows in zip(
            self._couplings, self._columns, self.slices, strict=True
        ):
            y[columns] += x[rows] @ coupling
        y[:] = lapack.dpotrs(self._reduced, y, lower=1)[0]
        self.for_each_identity(backwards)

    def effect(self, y: Array, z: list[Array]) -> Array:
        """Right sides less left sides, for a change y of u and scaled changes z of the squares."""
        parts = zip(self._identities, self._scaled, self._owned, strict=True)
        return np.concatenate(
            [
                forms.values(z[owned]) - blas.dgemv(1.0, each.linear, y)
                for each, forms, owned in parts
            ]
        )


class Hook:
    """The `kktsolver` that CVXOPT is given. It also ends a solve that has stopped improving.

    In exact arithmetic the residual of the identities falls at every iteration. Once rounding
    makes it rise, further iterations only spoil the iterate. CVXOPT does not show its residual,
    but that is the right-hand side of the second solve after each factorisation.
    """

    def __init__(self, newton: NewtonSolver, tables: Sequence[Array] = ()) -> None:
        """With `tables`, CVXOPT's variables are table @ weights for each identity."""
        self._newton, self._tables = newton, list(zip(tables, newton.slices, strict=False))
        self._residuals: list[float] = []
        self._solves = 0

    def __call__(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        residuals = self._residuals
        if len(residuals) > 1 and residuals[-1] > residuals[-2] < _NEAR_THE_END * residuals[0]:
            raise ArithmeticError("stalled")  # which makes CVXOPT return its current iterate
        self._newton.factor([np.asarray(rti) for rti in scaling["rti"]])
        self._solves = 0
        return self._solve

    def _solve(self, x: Any, y: Any, z: Any) -> None:
        vector = flat(x)
        self._solves += 1
        if self._solves == 2:
            self._residuals.append(float(np.linalg.norm(vector)))
        for table, rows in self._tables:
            vector[rows] = blas.dgemv(1.0, table, vector[rows], trans=1)
        self._newton.solve(vector, flat(y), self._newton.cone.views(z)[1])
        for table, rows in self._tables:
            vector[rows] = blas.dgemv(1.0, table, vector[rows])
