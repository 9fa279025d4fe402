"""Faster arithmetic on cones of matrices for CVXOPT's `conelp`, and steadier steps.

`conelp` leaves all work on its cones to its module `misc`, which solves four eigenvalue problems
and one singular value problem a block and iteration, and goes through matrices column by column.
The same iterates need one eigenvalue problem, and otherwise Cholesky factors and whole products.
"""

from typing import Any

import cvxopt
import numpy as np
from cvxopt import misc
from scipy.linalg import lapack

from roa_cli.sdp.cone import Cone, flat, multiply
from roa_cli.trusted.arithmetic.polynomial import Array

# Squaring a matrix for its singular values halves their digits. Near the central path they are
# all alike, so that is safe until their ratio passes this.
_MOST_SPREAD = 1e3

# `conelp` always goes 0.99 of the way to the cone's boundary, and a short step that ends so near it
# spoils the next one. Here the share falls with the step, down to the second figure.
_FULL_SHARE, _LEAST_SHARE = 0.99, 0.8


class Kernels:
    """The routines of `cvxopt.misc` that `conelp` calls. `lmbda` is the scaled point's diagonal."""

    symm, ssqr = staticmethod(misc.symm), staticmethod(misc.ssqr)

    def __init__(self, cone: Cone) -> None:
        self._cone = cone
        self._spare = np.empty(cone.size)
        self._spares = cone.squares(self._spare)
        self._scalings: dict[str, list[Array]] = {}
        self._geometric = self._arithmetic = np.empty(0)  # means of lambda_i and lambda_j
        self._sigma: Any = None
        self._lowest = np.inf

    @staticmethod
    def sdot(x: Any, y: Any, dims: Any) -> float:
        return cvxopt.blas.dot(x, y)

    @staticmethod
    def snrm2(x: Any, dims: Any) -> float:
        return cvxopt.blas.dot(x, x) ** 0.5

    def scale(self, x: Any, scaling: Any, trans: str = "N", inverse: str = "N") -> None:
        """X becomes r' X r, or r X r' with `trans`; or rti X rti', or rti' X rti, if `inverse`."""
        matrices = self._scalings["r" if inverse == "N" else "rti"]
        first = int((trans == "N") == (inverse == "N"))
        for square, r, half in zip(self._cone.views(x)[1], matrices, self._spares, strict=True):
            multiply(r, multiply(square, r, half, 0, 1 - first), square, first)

    def scale2(self, lmbda: Any, x: Any, dims: Any, inverse: str = "N") -> None:
        """Scale a direction so that the point is I. `update_scaling` takes it in that form."""
        if inverse == "N":
            self._cone.views(x)[0][:] /= self._geometric
            self._lowest = -_FULL_SHARE  # which allows a whole step

    def sinv(self, x: Any, lmbda: Any, dims: Any) -> None:
        """X becomes the Y with (lambda Y + Y lambda) / 2 = X."""
        self._cone.views(x)[0][:] /= self._arithmetic

    def sprod(self, x: Any, y: Any, dims: Any) -> None:
        """X becomes (X Y + Y X) / 2."""
        (vector, left), (_, right) = self._cone.views(x), self._cone.views(y)
        for operands in zip(left, right, self._spares, strict=True):
            multiply(*operands)
        vector[:] = self._spare
        self._cone.symmetrise(vector)

    def max_step(self, x: Any, dims: Any, sigma: Any = None) -> float:
        """The inverse of the longest step from I along X.

        `sigma` marks the step that is taken, and asks for all the eigenvalues. It gets ones, and
        what `conelp` makes of them tells `update_scaling` the step that it chose.
        """
        most = -self._least(x)
        if sigma is None:
            return most
        self._sigma, flat(sigma)[:] = sigma, 1
        return most * _FULL_SHARE / (_LEAST_SHARE + (_FULL_SHARE - _LEAST_SHARE) / max(most, 1))

    def _least(self, x: Any) -> float:
        """The least eigenvalue since `scale2`, as one step serves both directions.

        A Cholesky factor clears the blocks that do not hold it.
        """
        cone = self._cone
        vector, squares = cone.views(x)
        diagonal = vector[cone.diagonal]
        self._lowest = min(self._lowest, diagonal.min())
        self._spare[:] = vector
        self._spare[cone.diagonal] = diagonal - self._lowest
        for block in np.minimum.reduceat(diagonal, cone.first_rows).argsort().tolist():
            if lapack.dpotrf(self._spares[block], 1, 0, 1)[1]:
                self._lowest = min(self._lowest, _least_eigenvalue(squares[block]))
                self._spare[cone.diagonal] = diagonal - self._lowest
        return self._lowest

    def compute_scaling(self, s: Any, z: Any, lmbda: Any, dims: Any, mnl: int) -> dict[str, Any]:
        self._scalings = {
            name: [np.eye(k, order="F") for k in self._cone.orders] for name in ("r", "rti")
        }
        self._rescale(lmbda, self._cone.views(s)[1], self._cone.views(z)[1])
        return self._scalings

    def update_scaling(self, scaling: Any, lmbda: Any, ds: Any, dz: Any) -> None:
        step = self._sigma[0] * lmbda[0] - 1
        moved = []
        for vector, squares in map(self._cone.views, (ds, dz)):
            vector *= step
            vector[self._cone.diagonal] += 1
            vector *= self._geometric
            self._cone.symmetrise(vector)
            moved.append(squares)
        self._rescale(lmbda, *moved)

    def _rescale(self, lmbda: Any, primal: list[Array], dual: list[Array]) -> None:
        """The Nesterov-Todd update, from the new point (S, Z) in the old scaling.

        With S = L L' and L' Z L = V lambda^2 V', r gains the factor L V lambda^(-1/2), and rti
        the factor Z L V lambda^(-3/2).
        """
        lambdas = flat(lmbda)[:-1]  # the last entry is of the embedding
        r, rti = self._scalings["r"], self._scalings["rti"]
        for i, (first, s, z) in enumerate(zip(self._cone.first_rows, primal, dual, strict=True)):
            root = _root(s)
            weighted = multiply(z, root)
            squares, vectors, info = lapack.dsyevd(multiply(root, weighted, None, 1), 1, 1)
            if not info and squares[0] * _MOST_SPREAD**2 > squares[-1]:
                values = np.sqrt(squares)
                vectors /= np.sqrt(values)
                inverse = multiply(weighted, vectors) / values
            else:
                other = _root(z)
                left, values, right = np.linalg.svd(multiply(other, root, None, 1))
                vectors = right.T / np.sqrt(values)
                inverse = multiply(other, left) / np.sqrt(values)
            r[i], rti[i] = multiply(r[i], multiply(root, vectors)), multiply(rti[i], inverse)
            lambdas[first : first + len(values)] = values
        self._geometric = self._cone.per_entry(np.multiply, np.sqrt(lambdas))
        self._arithmetic = self._cone.per_entry(np.add, lambdas / 2)


def _least_eigenvalue(matrix: Array) -> float:
    values, *_, info = lapack.dsyevr(matrix, compute_v=0, range="I", lower=1, il=1, iu=1)
    if info:
        raise ArithmeticError("an eigenvalue problem did not converge")
    return float(values[0])


def _root(matrix: Array) -> Array:
    root, info = lapack.dpotrf(matrix, 1)
    if info:
        raise ArithmeticError("a step left the cone")
    return root
