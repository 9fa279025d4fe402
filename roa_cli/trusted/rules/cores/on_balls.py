"""Ranges of formulas on balls about an equilibrium, for each part of the constants' ranges."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from flint import arb, fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.conditions.taped import Taped, require_few_variables
from roa_cli.trusted.model.system import System
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.taylor.tape import Recorder, Sum

LIFT = 1 + 2.0**-30  # raises a short sum of sizes above its exact value
_PRICE, _STEP_PRICE = 1e-6, 1e-8  # nominal seconds: times the cube of the states; and a product


def constants_of(system: System) -> list[int]:
    """The uncertain parameters, as inputs."""
    return [
        i for i, k in enumerate(system.perturbations, len(system.states)) if k in system.uncertain
    ]


def middles(divisions: int, constants: int) -> Array:
    """Of each part, (parts, constants), with each range scaled to [-1, 1]."""
    steps = (2 * np.arange(divisions) + 1) / divisions - 1
    return np.array(list(product(steps, repeat=constants)))


class OnBalls:
    """The ranges of some groups of formulas, on a ball about each part's point."""

    def __init__(self, system: System, recorder: Recorder, groups: Sequence[Sequence[Sum]]) -> None:
        self._states, self._constants = len(system.states), constants_of(system)
        require_few_variables(self._states, len(self._constants), [])
        self._inputs, self._ends = len(recorder.inputs), np.cumsum(list(map(len, groups)))[:-1]
        self._tape = recorder.tape([each for group in groups for each in group])

    def ranges(self, points: Array, divisions: int, radii: Array) -> list[Array]:
        """For each group: the middles and the radii, as (2, parts, formulas)."""
        from roa_cli.trusted.taylor.outputs import output_models

        n, count = self._states, len(self._constants)
        table, noise = layouts.products(max(count, 1)), np.ones(self._inputs)
        terms = np.zeros((len(points), self._inputs, len(table.classes)))
        terms[:, :n, : 1 + count], noise[:n] = points.transpose(0, 2, 1), 0
        for j, i in enumerate(self._constants):
            terms[:, i, 0], terms[:, i, 1 + j] = middles(divisions, count)[:, j], 1 / divisions
            noise[i] = 0
        work.spend(_STEP_PRICE * Taped.steps(self._tape, table) * (8 + len(points)))
        found = output_models(self._tape, table, terms, noise, n, radii)
        ranges = np.array([found[..., 0], abs(found[..., 1:]).sum(axis=-1) * LIFT])
        return np.split(ranges, self._ends, axis=2)


def require_falling(form: Sequence[Sequence[arb]], rate: fmpq) -> None:
    """Each symmetric matrix within these balls is below -2 rate."""
    work.spend(_PRICE * len(form) ** 3)
    rows = [[-a - 2 * rate * int(i == j) for j, a in enumerate(row)] for i, row in enumerate(form)]
    require(is_positive_definite(rows), "the dynamics are not proved to contract on it")


def is_positive_definite(rows: list[list[arb]]) -> bool:
    """Elimination meets only positive pivots."""
    while rows and rows[0][0] > 0:
        top = rows[0]
        rows = [
            [a - b * row[0] / top[0] for a, b in zip(row[1:], top[1:], strict=True)]
            for row in rows[1:]
        ]
    return not rows
