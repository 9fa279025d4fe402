"""The PICOS solver class that hands a model of matrix inequalities to the tuned `conelp`."""

from typing import Any

import cvxopt
from picos.modeling.solution import PS_INFEASIBLE, PS_UNKNOWN, SS_UNKNOWN
from picos.solvers import CVXOPTSolver
from scipy.sparse import csc_array

from roa_cli.sdp.cone import flat, runs
from roa_cli.sdp.conelp import conelp
from roa_cli.sdp.tolerances import Tolerances


class StructuredCVXOPT(CVXOPTSolver):
    """For one variable, one equality, and then inequalities `matrix >> 0`.

    PICOS's own class copies each matrix several times, and all earlier ones again to stack it.
    Here they stay apart, and are multiplied by SciPy, which takes half of CVXOPT's time.
    """

    def _import_lmi_constraint(self, constraint: Any) -> None:
        (linear,) = constraint.psd._linear_coefs.values()
        starts, rows, values = map(flat, linear.CCS)
        self.int["Gs"].append(csc_array((values, rows, starts), linear.size))
        self.int["hs"].append(cvxopt.matrix(constraint.psd._constant_coef))

    def _solve(self) -> Any:
        data, options = self.int, self.ext.options
        equality, *inequalities = self.ext.constraints.values()
        orders = [each.size[0] for each in inequalities]
        blocks = [
            (g, g.T, rows) for g, rows in zip(data["Gs"], runs(k * k for k in orders), strict=True)
        ]

        def cone(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
            source, target = alpha * flat(x), flat(y)
            target *= beta
            for plain, transposed, rows in blocks:
                if trans == "N":
                    target[rows] -= plain @ source
                else:
                    target -= transposed @ source[rows]

        tolerances = Tolerances(
            options.rel_prim_fsb_tol, options.rel_ipm_opt_tol, options.max_iterations
        )
        with self._stopwatch():
            found = conelp(
                data["c"],
                cone,
                cvxopt.matrix(data["hs"]),
                orders,
                data["A"],
                data["b"],
                options.cvxopt_kktsolver,
                tolerances,
            )
        duals, status = {}, PS_INFEASIBLE
        if found is not None:
            duals = dict(zip(inequalities, map(cvxopt.matrix, found.grams), strict=True))
            duals[equality], status = cvxopt.matrix(-found.coefficients), PS_UNKNOWN
        info = {"cvxopt_sol": {"iterations": found and found.iterations}}
        return self._make_solution(None, {}, duals, SS_UNKNOWN, SS_UNKNOWN, status, info)
