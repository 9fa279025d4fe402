"""A polynomial on many boxes of the cube [-1, 1]^n at once, in outward-rounded floats.

It is written exactly in products of Chebyshev polynomials, where floats do not cancel. One matrix
product then gives all its Taylor coefficients t at each box's centre. On a box of radii r, the
polynomial and each derivative differ from their values at the centre by at most the sum of their
other terms' sizes.
"""

from functools import cache
from math import comb

import numpy as np
from flint import fmpq
from numpy.polynomial.chebyshev import chebvander

from roa_cli.trusted.archive.intervals.float_intervals import Intervals, joined
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.orthonormal import exponents
from roa_cli.trusted.arithmetic.polynomial import Array, Poly, terms

_ENTRY_PRICE, _FLOP_PRICE, _EXACT_PRICE = 2e-8, 2e-10, 5e-7  # nominal seconds


@cache
def _from_powers(degree: int) -> Array:
    """x^k is the sum over j of C(k, j) T_|k - 2 j| / 2^k."""
    found = np.zeros((degree + 1,) * 2, object)
    for k in range(degree + 1):
        for j in range(k + 1):
            found[abs(k - 2 * j), k] += fmpq(comb(k, j), 2**k)
    return found


class OnCube:
    def __init__(self, p: Poly) -> None:
        n, top = p.context().nvars(), max(int(p.total_degree()), 2)
        count = comb(n + top, n)
        work.spend((top + 1) ** (n + 1) * (_EXACT_PRICE * n + _ENTRY_PRICE * count))
        members = exponents(n, top)
        self._powers, self._top = np.array(members).T, top
        self._price = count * (_ENTRY_PRICE * (4 + n) + _FLOP_PRICE * count)
        tensor = np.full((top + 1,) * n, fmpq(0), object)
        for exponent, value in terms(p):
            tensor[exponent] = value
        for axis in range(n):
            tensor = np.moveaxis(np.tensordot(_from_powers(top), tensor, (1, axis)), 0, axis)
        # T_k' is the sum of 2 k T_j over j < k with k - j odd, and T_0 counts half.
        j, k = np.indices((top + 1, top + 1))
        slope = Intervals.exactly(np.where((j < k) & ((k - j) % 2 == 1), k * (2 - (j == 0)), 0))
        known = {members[0]: Intervals.of(tensor.ravel(), tensor.shape)}
        for e in members[1:]:
            axis = next(i for i, power in enumerate(e) if power)
            before = known[(*e[:axis], e[axis] - 1, *e[axis + 1 :])].mapped(
                lambda a, axis=axis: np.moveaxis(a, axis, -1)[..., None]
            )
            known[e] = ((slope @ before) * Intervals.of([fmpq(1, e[axis])], ())).mapped(
                lambda a, axis=axis: np.moveaxis(a[..., 0], -1, axis)
            )
        self._taylor = joined([known[e][tuple(self._powers)][None] for e in members])
        unit, places = np.eye(n, dtype=int), {e: i for i, e in enumerate(members)}
        # The value, the gradient and the Hessian, each as its orders of differentiation.
        self._orders = np.vstack([0 * unit[:1], unit, (unit[:, None] + unit).reshape(-1, n)])
        self._own = [places[tuple(order)] for order in self._orders.tolist()]
        steps = self._powers[None, :, :, None] - np.arange(2)
        self._weights = (
            np.where(np.arange(2) < self._orders[:, :, None, None], steps, 1)
            .prod((1, 3))
            .clip(min=0)
        )

    def roughly(self, points: Array) -> Array:
        """The values in plain floats. They prove nothing, but show cheaply what is worth trying."""
        work.spend(_ENTRY_PRICE * self._powers.shape[1] * points.shape[1])
        waves = np.moveaxis(chebvander(points, self._top), 2, 0)
        table = np.prod(waves[self._powers, np.arange(len(points))[:, None]], axis=0)
        return self._taylor.middle[0] @ table

    def __call__(self, centres: Array, radii: Array, order: int = 0) -> tuple[Intervals, Intervals]:
        """The value and, at `order` 2, the gradient and the Hessian's rows, one after another:
        at the centres, and on the boxes. NaN for a box whose centre is outside the cube.

        On [-1, 1] each step of the recurrence errs by at most 4 u, and an error grows by at most
        the number of steps since. So T_k errs by at most 2 k^2 u.
        """
        n, top, count = len(centres), self._top, 1 if not order else len(self._orders)
        work.spend(self._price * centres.shape[1])
        centres, radii = np.where(abs(centres) <= 1, centres, np.nan), np.maximum(radii, 2.0**-60)
        waves, scales = [1 + 0 * centres, centres], [np.ones_like(radii), radii]
        for _ in range(top - 1):
            waves.append(2 * centres * waves[-1] - waves[-2])
            scales.append(np.maximum(scales[-1] * radii, 2.0**-130))
        table, sizes = (
            np.prod(np.array(each)[self._powers, np.arange(n)[:, None]], axis=0)
            for each in (waves, scales)
        )
        rounding_error = n * (top + 1) ** 2 * 2.0**-50
        taylor = self._taylor @ Intervals(
            table, np.full((len(table), 1), rounding_error) + 0 * table
        )
        weights = self._weights[:count].astype(float)
        own = np.arange(count), self._own[:count]
        at_centres, weights[own] = taylor[own[1]] * weights[own][:, None], 0
        spread = weights @ (taylor.size * sizes) / sizes[own[1]]
        return at_centres, at_centres.widened(spread * (1 + rounding_error + len(table) * 2.0**-50))
