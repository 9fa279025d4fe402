"""Points in floats that meet a problem's algebraic equations and equalities."""

from collections.abc import Callable

import numpy as np

from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.statement import Statement
from roa_cli.trusted.surface import Surface

_NEWTON_STEPS, DIFFERENCE = 4, 1e-7
_STAGES = 6  # on the way out from the equilibrium, so that the root stays on its branch


def solved(
    equations: Callable[[Array], Array], x: Array, unknowns: list[int], sizes: Array
) -> Array:
    """Newton's method in some inputs, by the shortest steps. NaN where it does not converge."""
    x, scales = x.copy(), sizes[unknowns][:, None]
    for _ in range(_NEWTON_STEPS):
        values, nudges = equations(x), DIFFERENCE * np.diag(sizes)[:, unknowns]
        moved = (equations(x + nudge[:, None]) for nudge in nudges.T)
        slopes = np.nan_to_num([(each - values) / DIFFERENCE for each in moved]).T
        step = np.einsum("pij,jp->ip", np.linalg.pinv(slopes), values)
        x[unknowns] -= scales * step
        if not (abs(step) > 1e-9).any():
            return x
    return np.where((abs(step) < 1e-4).all(axis=0), x, np.nan)


def in_typed_states(problem: Problem, kept: Array) -> Array:
    """The typed inputs for points in the kept states, with each perturbation at its middle."""
    reduction, count = problem.reduction, kept.shape[1]
    middles = np.repeat(np.reshape(Surface(problem).middles, (-1, 1)), count, axis=1)
    x = np.vstack([np.zeros((len(problem.states), count)), middles])
    x[list(reduction.kept)] = kept
    x[list(reduction.lifted)] = InFloats(list(reduction.lifted.values()))(
        np.vstack([kept, middles])
    )
    return x


class OnTheEquations:
    """From offsets in the `free` states to offsets in all the kept ones."""

    def __init__(self, statement: Statement, sizes: Array) -> None:
        self._problem, self._sizes = statement.problem, sizes
        self.free = [k for k in range(len(sizes)) if k not in self._problem.implicit]
        self._origin = np.array([[to_float(c)] for c in statement.equilibrium.point])
        self._slacks = InFloats([each.slack for each in self._problem.algebraic])

    @np.errstate(all="ignore")
    def __call__(self, offsets: Array) -> Array:
        def equations(kept: Array) -> Array:
            return np.nan_to_num(self._slacks(in_typed_states(self._problem, kept)))

        x = np.repeat(self._origin, offsets.shape[1], axis=1)
        for share in np.linspace(0, 1, _STAGES + 1)[1:]:
            x[self.free] = self._origin[self.free] + share * offsets
            x = solved(equations, x, list(self._problem.implicit), self._sizes)
        return x - self._origin
