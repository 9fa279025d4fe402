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

from roa_cli.algebra.polynomial import Array
from roa_cli.sos.sampled import Block, Identity, Sampled

_NOISE = 1e-13  # relative; interpolation leaves this much where a coefficient is really zero

_latest: dict[Hashable, "Moments"] = {}


class Moments:
    """The variable, a table T and its inverse for each identity, and an inequality a block."""

    def __init__(self, sampled: Sampled) -> None:
        # One for all identities: PICOS orders several as it likes, and `Hook` must know the order.
        self.variable = picos.RealVariable("v", sampled.slices[-1].stop)
        self.tables = [identity.table() for identity in sampled.identities]
        self.inverses: list[Array] = []
        self.inequalities: list[Any] = []
        # Corners of the perturbations, and walls, give identities that have much in common.
        inverses: dict[Hashable, Array] = {}
        products: dict[Hashable, Any] = {}
        for identity, table, rows in zip(
            sampled.identities, self.tables, sampled.slices, strict=True
        ):
            if identity.space not in inverses:
                inverses[identity.space] = lapack.dgetri(*lapack.dgetrf(table)[:2])[0]
            self.inverses.append(inverse := inverses[identity.space])
            for block in identity.blocks:
                if (key := _key(identity, block)) not in products:
                    products[key] = _products(block, inverse)
                self._add(len(block.members), products[key], rows, sampled.penalty)

    def _add(self, order: int, products: Any, rows: slice, penalty: float) -> None:
        before, after = (
            cvxopt.spmatrix([], [], [], (order**2, columns))
            for columns in (rows.start, self.variable.dim - rows.stop)
        )
        coefficients = {
            self.variable: cvxopt.sparse([[before], [products], [after]]),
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


def without_noise(coefficients: Array) -> Array:
    """The same array, with its noise set to zero."""
    sizes = abs(coefficients)
    coefficients *= sizes > _NOISE * sizes.max(initial=0)
    return coefficients


def _key(identity: Identity, block: Block) -> Hashable:
    return identity.space, block.members, block.g.tobytes()


def _products(block: Block, inverse: Array) -> Any:
    """The coefficients of g p_i p_j in the identity's basis, a row for each pair (i, j)."""
    first, second, position = _pairs(len(block.members))
    basis = np.ascontiguousarray(block.basis)
    distinct = basis[first]
    distinct *= basis[second]
    distinct = without_noise((inverse.T * block.g) @ distinct.T)
    dense = cvxopt.matrix(0.0, (len(position), len(inverse)))
    distinct.take(position, 1, np.asarray(dense).T, "clip")
    return cvxopt.sparse(dense)


@lru_cache(maxsize=32)
def _pairs(order: int) -> tuple[Array, Array, Array]:
    """The pairs i >= j, and for every pair its position among those."""
    first, second = np.tril_indices(order)
    position = np.empty((order, order), int)
    position[first, second] = position[second, first] = np.arange(len(first))
    return first, second, position.ravel()


def _semidefinite(matrix: Any) -> Any:
    """`matrix >> 0`, without the test of symmetry that takes longer than building the matrix."""
    constraint = LMIConstraint.__new__(LMIConstraint)
    with unlocked_cached_properties(matrix), unlocked_cached_properties(constraint):
        matrix.hermitian, constraint.psd = True, matrix
    constraint.__init__(matrix, LMIConstraint.GE, AffineExpression.zero(matrix.shape))
    return constraint
