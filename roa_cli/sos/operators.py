"""The moment form handed to CVXOPT as operators, so that no constraint matrix is ever stored."""

from typing import Any

import cvxopt
import cvxopt.solvers
import numpy as np
from scipy.linalg import blas

from roa_cli.sos.newton import Hook, NewtonSolver, diagonal_of_form, flat, squares_in, weighted_gram
from roa_cli.sos.sampled import Iterate, Sampled
from roa_cli.sos.tolerances import Tolerances


def solve_with_operators(
    sampled: Sampled, newton: NewtonSolver, tolerances: Tolerances
) -> Iterate | None:
    """None if CVXOPT finds that the program has no solution."""
    blocks, pairs = sampled.blocks, list(zip(sampled.identities, sampled.slices, strict=True))
    orders = sampled.orders
    owners = [rows for identity, rows in pairs for _ in identity.blocks]

    def cone(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        source, target = flat(x), flat(y)
        target *= beta
        squares = squares_in(target if trans == "N" else source, orders)
        for square, block, rows in zip(squares, blocks, owners, strict=True):
            if trans == "N":
                square -= weighted_gram(block.basis, alpha * block.g * source[rows])
            else:
                target[rows] -= alpha * block.g * diagonal_of_form(block.basis, square)

    def equalities(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        source, target = flat(x), flat(y)
        target *= beta
        for identity, rows in pairs:
            if trans == "N":
                target += blas.dgemv(alpha, identity.linear, source[rows], trans=1)
            else:
                target[rows] += blas.dgemv(alpha, identity.linear, source)

    found = cvxopt.solvers.conelp(
        cvxopt.matrix(np.concatenate([identity.constant for identity in sampled.identities])),
        cone,
        cvxopt.matrix(np.concatenate([sampled.penalty * np.eye(k).ravel() for k in orders])),
        {"l": 0, "q": [], "s": orders},
        equalities,
        cvxopt.matrix(sampled.objective),
        kktsolver=Hook(newton),
        options={
            "show_progress": False,
            "maxiters": tolerances.iterations,
            "feastol": tolerances.feasibility,
            "abstol": tolerances.gap,
            "reltol": tolerances.gap,
        },
    )
    if found["x"] is None or found["y"] is None:
        return None
    grams = list(squares_in(flat(found["z"]), orders))
    return Iterate(flat(found["y"]), grams, found["iterations"])
