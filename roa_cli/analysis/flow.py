"""The true dynamics in floats.

States are offsets from the equilibrium. The shift is made exactly, before anything is rounded, so
a small region far from the origin loses no digits.
"""

import numpy as np

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Array, Evaluator, Poly, about
from roa_cli.conditions.frame import Vector
from roa_cli.problem.system import System

_STEP = 1e-100  # of the complex-step derivative


class Flow:
    """Arrays are (variables, points) throughout."""

    def __init__(self, system: System, origin: Vector) -> None:
        def evaluator(polynomials: list[Poly]) -> Evaluator:
            return Evaluator([about(system.approximate(p), origin) for p in polynomials])

        self.states, self._first_atom = len(system.states), system.first_atom
        self._count = len(system.variables)
        self._atoms = [
            (index, functions.IN_FLOATS[atom.function], evaluator([atom.argument]))
            for index, atom in enumerate(system.atoms, system.first_atom)
            if not system.is_constant(system.variables[index])
        ]
        self._dynamics = evaluator(list(system.dynamics))
        self._slacks = evaluator([each.slack for each in system.constraints])

    def velocity(self, offsets: Array, perturbations: Array) -> Array:
        if self._count == self.states:
            return self._dynamics(offsets)
        values = np.empty((self._count, offsets.shape[1]), offsets.dtype)
        values[: self.states] = offsets
        values[self.states : self._first_atom] = perturbations
        for index, function, argument in self._atoms:
            values[index] = function(argument(values)[0])
        return self._dynamics(values)

    def jacobians(self, offsets: Array, perturbations: Array) -> Array:
        """(points, states, states)."""
        steps = 1j * _STEP * np.eye(self.states)
        columns = [self.velocity(offsets + step[:, None], perturbations).imag for step in steps]
        found = np.transpose(columns, (2, 1, 0)) / _STEP
        return np.where(abs(found) < _STEP**1.3, 0, found)  # a cubic term leaves step^2 for zero

    def allows(self, offsets: Array) -> Array:
        """Which states keep every constraint."""
        return np.all(self._slacks(offsets) > 0, axis=0)
