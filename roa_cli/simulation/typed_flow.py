"""The equations as they were typed, or the user's own function, as a flow for `follow`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from roa_cli.analysis.flow import ramps_of
from roa_cli.analysis.period_map import Period
from roa_cli.simulation.algebraic import DIFFERENCE, solved
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.roundings import as_rounded
from roa_cli.trusted.model.typed import Model, Relation

SPARE = 1e-6  # of a constraint's size: by so much a simulation may break it


class TypedFlow:
    """Each start has its own perturbations, which stand after its states. Of those, only the time
    changes.
    """

    def __init__(
        self,
        model: Model,
        algebraic: Sequence[Relation],
        original: Any,
        origin: Array,
        sizes: Array,
    ) -> None:
        self.origin, self.clock, model = origin[:, None], model.clock, as_rounded(model)
        self.states, self.discrete = len(origin), model.discrete
        self._count, self._sizes, self._unknowns = len(model.states), sizes, list(model.algebraic)
        probes = self.origin + np.hstack([0 * self.origin, np.eye(len(origin), self._count)])
        ramps = {} if model.discrete else ramps_of(model, probes)
        self._rates: Callable[[Array], Array] = InFloats(
            [*model.dynamics, *model.parts, *model.definitions], ramps
        )
        self.equations = InFloats([each.slack for each in algebraic])
        self.is_constrained = bool(model.constraints)
        self._slacks = InFloats([each.slack for each in model.constraints])
        nearby = self.origin + np.hstack([np.diag(sizes), 0 * self.origin])
        self._spare = SPARE * np.nan_to_num(abs(self._slacks(nearby))).max(axis=1, keepdims=True)
        self.period = Period(model, self.origin) if model.sampling else None
        if original is not None:
            self._rates = partial(original.rates, model)
            if self.period is not None:
                self.period.rates = self._rates

    def next_states(self, offsets: Array, d: Array) -> tuple[Array, Array, int]:
        if self.period is None:
            return (later := offsets + self.velocity(offsets, d)), self.allows(later), 1
        later = offsets.copy()
        change, broke = self.period.increments(self.origin + offsets, self._spare)
        later[: self._count] += change
        if self.clock is not None:
            later[self.clock] += self.period.period
        return later, ~broke, 1

    def wrapped(self, offsets: Array) -> Array:
        return offsets

    def inputs(self, offsets: Array) -> Array:
        """With the algebraic states solved for again, from where they were."""
        x = self.origin + offsets
        return solved(self.equations, x, self._unknowns, self._sizes) if self._unknowns else x

    def velocity(self, offsets: Array, d: Array) -> Array:
        if self.period is not None:
            return self.next_states(offsets, d)[0] - offsets
        x = self.inputs(offsets)
        found = self._rates(x)
        rates = np.zeros_like(offsets)
        rates[: self._count] = found[: self._count] + 0 * found[self._count :].sum(axis=0)
        if self.clock is not None:
            rates[self.clock] = 1
        if self._unknowns:  # they follow their equations, so that Newton's method starts near
            step = DIFFERENCE / (abs(rates / self._sizes[:, None]).max(axis=0) + 1e-300)
            ahead = self.inputs(x - self.origin + step * rates)
            rates[self._unknowns] = np.nan_to_num((ahead - x) / step)[self._unknowns]
        return rates

    def jacobians(self, offsets: Array, d: Array) -> Array:
        n, steps = self.states, DIFFERENCE * self._sizes
        moved = (offsets[:, None] + np.diag(steps)[:, :, None]).reshape(n, -1)
        change = self.velocity(moved, d).reshape(n, n, -1) - self.velocity(offsets, d)[:, None]
        found = change.transpose(2, 0, 1) / steps
        found[:, self._count :, :] = 0
        return found

    def allows(self, offsets: Array) -> Array:
        return ~(self._slacks(self.inputs(offsets)) < -self._spare).any(axis=0)

    def within_boundaries(self, offsets: Array, spare: Array) -> Array:
        return np.ones(offsets.shape[1], bool)

    is_regular = within_boundaries
