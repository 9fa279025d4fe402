"""CVXOPT's `conelp`, with faster arithmetic for cones of matrices, and steadier steps.

`conelp` leaves all work on its cones to its module `misc`, which solves four eigenvalue problems
and one singular value problem a block and iteration, and goes through matrices column by column.
The same iterates need one eigenvalue problem, and otherwise Cholesky factors and whole products.
CVXOPT has no hook for this, so a private copy of `conelp` is given `_Kernels` when it imports
`misc`. A test holds the iterates against those of CVXOPT's own, with its start and step rule.
"""

import builtins
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import cvxopt
import numpy as np
from cvxopt import coneprog, misc
from scipy.linalg import lapack
from scipy.sparse import csc_array

from roa_cli.algebra.polynomial import Array
from roa_cli.sos.cone import Cone, flat, multiply

# Squaring a matrix for its singular values halves their digits. Near the central path they are
# all alike, so that is safe until their ratio passes this.
_MOST_SPREAD = 1e3

# `conelp` always goes 0.99 of the way to the cone's edge, and a short step that ends so near it
# spoils the next one. Here the share falls with the step, down to the second figure.
_FULL_SHARE, _LEAST_SHARE = 0.99, 0.8

# Both matrices of each block start at this multiple of I, about their size in the answer.
# `conelp`'s own start takes a factorisation to find, and is further off.
_START = 0.1


def conelp(c: Any, g: Any, h: Any, dims: dict[str, Any], a: Any, b: Any, **keywords: Any) -> Any:
    """Every block, of `g` and `h` and to and from the `kktsolver`, is stored in full.

    There is no iterative refinement: the polish does its work.
    """
    cone = Cone(dims["s"])
    start = cvxopt.matrix(0.0, h.size)
    flat(start)[cone.diagonal] = _START
    keywords |= {"primalstart": {"x": 0 * c, "s": start}, "dualstart": {"z": start}}
    stand_in = SimpleNamespace(
        **vars(cvxopt)
        | {
            "misc": _Kernels(cone),
            "blas": SimpleNamespace(**vars(cvxopt.blas) | {"scal": _scale_to_the_end}),
        }
    )

    def load(name: str, *arguments: Any) -> Any:
        return stand_in if name == "cvxopt" else builtins.__import__(name, *arguments)

    original = coneprog.conelp
    names = vars(coneprog) | {"__builtins__": vars(builtins) | {"__import__": load}}
    copy = FunctionType(original.__code__, names, argdefs=original.__defaults__)
    options = keywords.pop("options", cvxopt.solvers.options) | {"refinement": 0}
    return copy(c, g if callable(g) else _operator(g), h, dims, a, b, options=options, **keywords)


def _operator(matrix: Any) -> Callable[..., None]:
    """The products of a sparse matrix of CVXOPT's, by SciPy, which takes half the time."""
    starts, rows, values = map(flat, matrix.CCS)
    plain = csc_array((values, rows.astype(np.int32), starts.astype(np.int32)), matrix.size)
    both = {"N": plain, "T": plain.T}

    def product(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        flat(y)[:] = beta * flat(y) + both[trans] @ (alpha * flat(x))

    return product


def _scale_to_the_end(alpha: float, x: Any, n: int | None = None, offset: int = 0) -> None:
    """`conelp` gives a length only to turn directions into factors, which are not needed here."""
    if n is None:
        cvxopt.blas.scal(alpha, x, -1, 1, offset)


class _Kernels:
    """The routines of `cvxopt.misc` that `conelp` calls. `lmbda` is the scaled point's diagonal."""

    symm, ssqr = staticmethod(misc.symm), staticmethod(misc.ssqr)

    def __init__(self, cone: Cone) -> None:
        self._cone = cone
        self._spare = np.empty(cone.size)
        self._spares = cone.squares(self._spare)
        self._scalings: dict[str, list[Array]] = {}
        self._geometric = self._arithmetic = np.empty(0)  # means of lambda_i and lambda_j
        self._sigma: Any = None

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
        """The least eigenvalue. A Cholesky factor clears the blocks that do not hold it."""
        cone = self._cone
        vector, squares = cone.views(x)
        least = np.inf
        likely = np.minimum.reduceat(vector[cone.diagonal], cone.first_rows).argsort()
        for block in likely.tolist():
            if least == np.inf or lapack.dpotrf(self._spares[block], 1, 0, 1)[1]:
                least = min(least, _least_eigenvalue(squares[block]))
                self._spare[:] = vector
                self._spare[cone.diagonal] -= least
        return least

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
