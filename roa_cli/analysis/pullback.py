"""Gradients of weighted sums of formulas, at a cost that does not grow with the states."""

from collections.abc import Sequence

import numpy as np

from roa_cli.analysis.flow import STEP, Flow
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array, Poly, used_variables


class _Slopes:
    """The derivatives of some polynomials in the variables that move."""

    def __init__(self, flow: Flow, polynomials: Sequence[Poly]) -> None:
        from scipy.sparse import csr_array  # slow to import, and small problems never need it

        system = flow.system
        moving = {*range(flow.states), *system.moving_atoms}
        pairs = [(i, j) for i, p in enumerate(polynomials) for j in used_variables(p) & moving]
        self._rows, columns = np.array(pairs, int).reshape(-1, 2).T
        self._slopes = flow.evaluator([polynomials[i].derivative(j) for i, j in pairs])
        places = columns, np.arange(len(pairs))
        self._sum = csr_array((np.ones(len(pairs)), places), (len(system.variables), len(pairs)))

    def __call__(self, values: Array, weights: Array) -> Array:
        return self._sum @ (self._slopes(values) * weights[self._rows])


class Pullback:
    """Some formulas in floats, differentiated in reverse mode. Arrays are (variables, points)."""

    def __init__(self, flow: Flow, formulas: Sequence[Poly]) -> None:
        self._flow, self._formulas, self._last = (
            flow,
            flow.evaluator(formulas),
            _Slopes(flow, formulas),
        )
        atoms = flow.system.moving_atoms
        self._layers = [
            (indices, arguments, _Slopes(flow, [atoms[i].argument for i in indices]))
            for indices, arguments in reversed(flow.layers)
        ]

    def values(self, offsets: Array, perturbations: Array) -> Array:
        return self._formulas(self._flow.values(offsets, perturbations))

    def gradient(self, offsets: Array, perturbations: Array, weights: Array) -> Array:
        """Of the sum of the formulas times their weights, in the states."""
        values, atoms = self._flow.values(offsets, perturbations), self._flow.system.moving_atoms
        found = self._last(values, weights)
        for indices, arguments, slopes in self._layers:
            pairs = zip(indices, arguments(values) + 1j * STEP, strict=True)
            outer = np.array([functions.IN_FLOATS[atoms[i].function](s).imag for i, s in pairs])
            found += slopes(values, found[indices] * outer / STEP)
        return found[: self._flow.states]


class Probed:
    """The same for dynamics that are evaluated on the graph, by one complex step a state."""

    def __init__(self, flow: Flow) -> None:
        self._flow, self.values = flow, flow.velocity

    def gradient(self, offsets: Array, perturbations: Array, weights: Array) -> Array:
        return np.einsum("pij,ip->jp", self._flow.jacobians(offsets, perturbations), weights)
