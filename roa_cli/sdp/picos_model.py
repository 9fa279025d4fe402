"""The moment form as a PICOS model: one matrix inequality a block, one equality a coefficient."""

import threading
from typing import Any

import cvxopt
import numpy as np
import picos
from picos.expressions import AffineExpression

from roa_cli.errors import SolverError
from roa_cli.sdp.adapter import StructuredCVXOPT
from roa_cli.sdp.discretised import Iterate, Sampled
from roa_cli.sdp.moments import moments_for, without_noise
from roa_cli.sdp.newton import Hook, NewtonSolver
from roa_cli.sdp.tolerances import Tolerances
from roa_cli.trusted.arithmetic.polynomial import Array

_lock = threading.RLock()  # PICOS keeps CVXOPT's options in a global


def require_solver(name: str) -> None:
    if name not in picos.solvers.available_solvers():
        remedy = 'Install it with: pip install ".[qics]".' if name == "qics" else "Install it."
        raise SolverError(f"the solver '{name}' is not available. {remedy} Or leave out --solver.")


def solve_with_picos(
    sampled: Sampled, solver: str, newton: NewtonSolver | None, tolerances: Tolerances
) -> Iterate | None:
    """None if the solver finds that the program has no solution. `newton` is for CVXOPT."""
    moments, model = moments_for(sampled), picos.Problem()
    pairs = list(zip(sampled.identities, moments.inverses, strict=True))

    def affine(linear: Array, constant: Array) -> Any:
        coefficients = {moments.variable: cvxopt.matrix(linear), (): cvxopt.matrix(constant)}
        return AffineExpression("f(v)", len(linear), coefficients)

    cost = np.concatenate([identity.constant @ inverse for identity, inverse in pairs])
    model.set_objective("min", affine(cost[None], np.zeros(1)))
    coupling = np.hstack([identity.linear.T @ inverse for identity, inverse in pairs])
    equality = model.add_constraint(affine(without_noise(coupling), -sampled.objective) == 0)
    inequalities = [model.add_constraint(each) for each in moments.inequalities]

    hook = None if newton is None else Hook(newton, moments.tables)
    with _lock:
        found = model.solve(
            solver=solver,
            ad_hoc_solver=None if hook is None else StructuredCVXOPT,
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
    # PICOS's objects refer to each other, and would hold their matrices until a full collection.
    for each in model.strategy.nodes:
        vars(each).clear()
    if found.problemStatus in ("infeasible", "unbounded"):
        return None
    duals = [found.duals.get(constraint) for constraint in [equality, *inequalities]]
    if any(dual is None for dual in duals):
        raise ArithmeticError("it returned no solution")
    grams = [np.array(cvxopt.matrix(dual)) for dual in duals[1:]]
    iterations = (found.info or {}).get("cvxopt_sol", {}).get("iterations")
    return Iterate(-np.array(cvxopt.matrix(duals[0])).ravel(), grams, iterations)
