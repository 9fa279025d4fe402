"""Dense linear programs with many more inequalities than unknowns, by CVXOPT."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from roa_cli.algebra.polynomial import Array
from roa_cli.watch import Watch

_OPTIONS = {
    "show_progress": False,
    "abstol": 2e-2,
    "reltol": 1e-9,
    "feastol": 1e-7,
    "maxiters": 60,
    "refinement": 0,
}
_FEASIBLE = 1e-5  # the solver may stop short of an answer
_FLOP_PRICE, _ENTRY_PRICE = 4e-11, 8e-9  # nominal seconds, in one iteration


def minimised(
    objective: Array, blocks: Sequence[tuple[Array, Any]], largest: float, watch: Watch
) -> Array | None:
    """The x with each block's rows times x at most its bounds, and no entry above `largest` in
    size.

    The solver is given the rows as an operator, and one matrix product solves its Newton equations.
    None if there is no such x.
    """
    from cvxopt import matrix, solvers

    one = np.eye(len(objective))
    blocks = [*blocks, (one, largest), (-one, largest)]
    rows = np.vstack([each for each, _ in blocks])
    bounds = np.concatenate([np.broadcast_to(bound, len(each)) for each, bound in blocks])
    sizes = np.linalg.norm(rows, axis=1)
    usable = np.isfinite(sizes) & (sizes > 0)
    rows, bounds = rows[usable] / sizes[usable, None], bounds[usable] / sizes[usable]

    def view(vector: Any) -> Array:
        return np.asarray(vector)[:, 0]

    def times(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        view(y)[:] = alpha * ((rows if trans == "N" else rows.T) @ view(x)) + beta * view(y)

    def newton(scaling: dict[str, Any]) -> Callable[..., None]:
        watch.spent += rows.size * (_FLOP_PRICE * len(one) + _ENTRY_PRICE)
        watch.tick()
        weights = view(scaling["di"]).copy()
        scaled = rows * weights[:, None]
        form = scaled.T @ scaled
        factor = cho_factor(form + 1e-14 * np.trace(form) / len(one) * one, check_finite=False)

        def solve(x: Any, y: Any, z: Any) -> None:
            view(x)[:] = cho_solve(
                factor, view(x) + scaled.T @ (weights * view(z)), check_finite=False
            )
            view(z)[:] = scaled @ view(x) - weights * view(z)

        return solve

    try:
        cone = {"l": len(rows), "q": [], "s": []}
        found = solvers.conelp(
            matrix(objective), times, matrix(bounds), cone, kktsolver=newton, options=_OPTIONS
        )
    except (ArithmeticError, ValueError, np.linalg.LinAlgError):
        return None
    if found["x"] is None or "infeasible" in found["status"]:
        return None
    x = view(found["x"]).copy()
    return x if (rows @ x - bounds).max() < _FEASIBLE else None
