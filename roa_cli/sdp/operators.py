"""The moment form handed to CVXOPT as operators, so that no constraint matrix is ever stored."""

from typing import Any

import cvxopt
import numpy as np
from scipy.linalg import blas

from roa_cli.sdp.cone import flat
from roa_cli.sdp.conelp import conelp
from roa_cli.sdp.discretised import Iterate, Sampled
from roa_cli.sdp.newton import Hook, NewtonSolver
from roa_cli.sdp.tolerances import Tolerances


def solve_with_operators(
    sampled: Sampled, newton: NewtonSolver, tolerances: Tolerances
) -> Iterate | None:
    """None if CVXOPT finds that the program has no solution."""
    pairs, orders = list(zip(sampled.identities, sampled.slices, strict=True)), sampled.orders
    parts = list(zip(newton.forms, sampled.slices, sampled.block_slices, strict=True))

    def cone(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        weights, squares = (x, y) if trans == "N" else (y, x)
        weights, squares = flat(weights), newton.cone.views(squares)[1]

        def one(i: int) -> None:
            forms, rows, owned = parts[i]
            if trans == "N":
                forms.subtract_moments(squares[owned], alpha * weights[rows], keep=beta)
            else:
                weights[rows] = beta * weights[rows] - alpha * forms.values(squares[owned])

        newton.for_each_identity(one)

    def equalities(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        source, target = flat(x), flat(y)
        target *= beta
        for identity, rows in pairs:
            if trans == "N":
                target += blas.dgemv(alpha, identity.linear, source[rows], trans=1)
            else:
                target[rows] += blas.dgemv(alpha, identity.linear, source)

    cost = np.concatenate([identity.constant for identity in sampled.identities])
    penalties = np.concatenate([sampled.penalty * np.eye(k).ravel() for k in orders])
    c, h, b = map(cvxopt.matrix, (cost, penalties, sampled.objective))
    return conelp(c, cone, h, orders, equalities, b, Hook(newton), tolerances)
