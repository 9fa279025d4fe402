"""The variable and matrix inequalities of the PICOS model, which a search over delta reuses.

The variable holds the moments v = T w of each identity's own basis T. In those, products of basis
members have few terms, so the constants are sparse.
"""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import cvxopt
import numpy as np
import picos
from picos.caching import unlocked_cached_properties
from picos.constraints import LMIConstraint
from picos.expressions import AffineExpression
from scipy.linalg import lapack

from roa_cli.sdp.cone import multiply
from roa_cli.sdp.discretised import Block, Identity, Sampled
from roa_cli.trusted.arithmetic.polynomial import Array

_NOISE = 1e-13  # relative; interpolation leaves this much where a coefficient is really zero
_BAND_ENTRIES = 50_000  # of a dense matrix that stays in cache

_latest: dict[Hashable, "Moments"] = {}


class Moments:
    """The variable, a table T and its inverse for each identity, and an inequality a block."""

    def __init__(self, sampled: Sampled) -> None:
        # One for all identities: PICOS orders several as it likes, and `Hook` must know the order.
        self.variable = picos.RealVariable("v", sampled.slices[-1].stop)
        self.tables: list[Array] = []
        self.inverses: list[Array] = []
        self.inequalities: list[Any] = []
        # Corners of the perturbations, and walls, give identities that have much in common.
        tables: dict[Hashable, tuple[Array, Array]] = {}
        products: dict[Hashable, list[Any]] = {}
        for identity, rows in zip(sampled.identities, sampled.slices, strict=True):
            if identity.space not in tables:
                table = np.asfortranarray(identity.table())
                tables[identity.space] = table, lapack.dgesv(table, np.eye(len(table)))[2]
            table, inverse = tables[identity.space]
            self.tables.append(table)
            self.inverses.append(inverse)
            for block in identity.blocks:
                if (key := _key(identity, block)) not in products:
                    products[key] = _products(block, inverse)
                self._add(len(block.members), products[key], rows, sampled.penalty)

    def _add(self, order: int, products: list[Any], rows: slice, penalty: float) -> None:
        before, after = (
            cvxopt.spmatrix([], [], [], (order**2, columns))
            for columns in (rows.start, self.variable.dim - rows.stop)
        )
        coefficients = {
            self.variable: cvxopt.sparse([[each] for each in (before, *products, after)]),
            (): cvxopt.matrix(penalty * np.eye(order).ravel()),
        }
        self.inequalities.append(
            _semidefinite(AffineExpression("M(v)", (order, order), coefficients))
        )


def moments_for(sampled: Sampled) -> Moments:
    """Those of the last program, if only its left sides or its objective differed."""
    keys = (tuple(_key(each, block) for block in each.blocks) for each in sampled.identities)
    key = sampled.penalty, *keys
    if (found := _latest.get(key)) is None:
        _latest.clear()
        found = _latest[key] = Moments(sampled)
    return found


def without_noise(coefficients: Array, size: float | None = None) -> Array:
    """The same array, with its noise set to zero. `size` is that of the whole, if it is a part."""
    coefficients *= abs(coefficients) > _NOISE * (size or _largest(coefficients))
    return coefficients


def _largest(values: Array) -> float:
    return max(values.max(), -values.min())


def _key(identity: Identity, block: Block) -> Hashable:
    return identity.space, block.members, block.g.tobytes()


def _products(block: Block, inverse: Array) -> list[Any]:
    """The coefficients of g p_i p_j in the identity's basis, a row for each pair (i, j).

    They come as bands of columns, each small enough to stay in cache while it is made sparse.
    """
    basis, position = np.ascontiguousarray(block.basis), _positions(len(block.members))
    values = np.empty((position[-1] + 1, len(inverse)))
    for i, row in enumerate(basis):
        np.multiply(basis[: i + 1], row, values[i * (i + 1) // 2 :][: i + 1])
    distinct = multiply(values.T, inverse * block.g[:, None], None, 1).T
    size, width = _largest(distinct), max(_BAND_ENTRIES // len(position), 1)
    bands = []
    for left in range(0, len(distinct), width):
        band = without_noise(distinct[left : left + width], size)
        dense = cvxopt.matrix(0.0, (len(position), len(band)))
        band.take(position, 1, np.asarray(dense).T, "clip")
        bands.append(cvxopt.sparse(dense))
    return bands


@lru_cache(maxsize=32)
def _positions(order: int) -> Array:
    """For every pair (i, j), its position among the pairs with i >= j."""
    first, second = np.tril_indices(order)
    position = np.empty((order, order), int)
    position[first, second] = position[second, first] = np.arange(len(first))
    return position.ravel()


def _semidefinite(matrix: Any) -> Any:
    """`matrix >> 0`, without the test of symmetry that takes longer than building the matrix."""
    constraint = LMIConstraint.__new__(LMIConstraint)
    with unlocked_cached_properties(matrix), unlocked_cached_properties(constraint):
        matrix.hermitian, constraint.psd = True, matrix
    constraint.__init__(matrix, LMIConstraint.GE, AffineExpression.zero(matrix.shape))
    return constraint
