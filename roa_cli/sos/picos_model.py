"""The moment form as a PICOS model: one matrix inequality a block, one equality a coefficient.

Its variables are the moments v = T w of each identity's own basis T. In those, products of basis
members have few terms, so the constants are sparse.
"""

from typing import Any

import cvxopt
import numpy as np
import picos
from scipy.linalg import lu_factor, lu_solve

from roa_cli.algebra.polynomial import Array
from roa_cli.errors import SolverError
from roa_cli.sos.newton import Hook, NewtonSolver
from roa_cli.sos.sampled import Block, Iterate, Sampled
from roa_cli.sos.tolerances import Tolerances

_NOISE = 1e-13  # relative; interpolation leaves this much where a coefficient is really zero


def require_solver(name: str) -> None:
    if name not in picos.solvers.available_solvers():
        remedy = 'Install it with: pip install ".[qics]".' if name == "qics" else "Install it."
        raise SolverError(f"the solver '{name}' is not available. {remedy} Or leave out --solver.")


def solve_with_picos(
    sampled: Sampled, solver: str, newton: NewtonSolver | None, tolerances: Tolerances
) -> Iterate | None:
    """None if the solver finds that the program has no solution. `newton` is for CVXOPT."""
    tables = [identity.table() for identity in sampled.identities]
    inverses = [lu_solve(lu_factor(table), np.eye(len(table))) for table in tables]
    parts = list(zip(sampled.identities, sampled.slices, inverses, strict=True))
    moments = picos.RealVariable("v", sampled.slices[-1].stop)

    def affine(shape: tuple[int, int], linear: Any, constant: Array) -> Any:
        coefficients = {moments: linear, (): cvxopt.matrix(constant)}
        return picos.expressions.AffineExpression("f(v)", shape, coefficients)

    model = picos.Problem()
    cost = np.concatenate([identity.constant @ inverse for identity, _, inverse in parts])
    model.set_objective("min", affine((1, 1), cvxopt.matrix(cost[None]), np.zeros(1)))
    coupling = np.hstack([identity.linear.T @ inverse for identity, _, inverse in parts])
    left = affine((len(coupling), 1), _sparse(coupling, 0, moments.dim), -sampled.objective)
    equality = model.add_constraint(left == 0)
    inequalities = []
    for identity, rows, inverse in parts:
        for block in identity.blocks:
            order = len(block.members)
            linear = _sparse(_products(block, inverse), rows.start, moments.dim)
            matrix = affine((order, order), linear, sampled.penalty * np.eye(order).ravel())
            inequalities.append(model.add_constraint(matrix >> 0))

    hook = None if newton is None else Hook(newton, tables)
    found = model.solve(
        solver=solver,
        primals=None,
        duals=None,
        apply_solution=False,
        verbosity=-1,
        max_iterations=tolerances.iterations,
        rel_prim_fsb_tol=tolerances.feasibility,
        rel_dual_fsb_tol=tolerances.feasibility,
        abs_ipm_opt_tol=tolerances.gap,
        rel_ipm_opt_tol=tolerances.gap,
        # PICOS accepts only a plain function here.
        cvxopt_kktsolver=None if hook is None else lambda scaling: hook(scaling),
    )
    if found.problemStatus in ("infeasible", "unbounded"):
        return None
    duals = [found.duals.get(constraint) for constraint in [equality, *inequalities]]
    if any(dual is None for dual in duals):
        raise ArithmeticError("it returned no solution")
    grams = [np.array(cvxopt.matrix(dual)) for dual in duals[1:]]
    iterations = (found.info or {}).get("cvxopt_sol", {}).get("iterations")
    return Iterate(-np.array(cvxopt.matrix(duals[0])).ravel(), grams, iterations)


def _products(block: Block, inverse: Array) -> Array:
    """The coefficients of g p_i p_j in the identity's basis, a row for each pair (i, j)."""
    order = len(block.members)
    first, second = np.tril_indices(order)
    distinct = (block.basis[first] * block.basis[second] * block.g) @ inverse
    position = np.empty((order, order), int)
    position[first, second] = position[second, first] = np.arange(len(first))
    return distinct[position.ravel()]


def _sparse(dense: Array, offset: int, columns: int) -> Any:
    """The matrix as a band of columns in a wider one."""
    sizes = abs(dense.T)
    column, row = np.nonzero(sizes > _NOISE * sizes.max())
    entries = map(cvxopt.matrix, (dense[row, column], row, column + offset))
    return cvxopt.spmatrix(*entries, (len(dense), columns))
