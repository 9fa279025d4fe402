"""Single starts beyond a stored region, each followed into it by validated steps.

The argument is that of `trusted/rules/pieces/paving.py`, for a box that is one point. A start must
arrive in every case, and for every part of that case's uncertain parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from roa_cli.errors import InputError
from roa_cli.trusted.arithmetic.box_trees import halves
from roa_cli.trusted.arithmetic.polynomial import Array, exact, rounded, to_float
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.integrator import ValidatedIntegrator
from roa_cli.trusted.conditions.taped import MOST_STATES, MOST_VARIABLES
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules.requirements.flowpipe_covers import targets_of
from roa_cli.trusted.statement import Statement
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.taylor.flowpipe import ARRIVED
from roa_cli.trusted.taylor.outputs import output_models

# A factor on the decay rate, and the steps allowed: first in long steps, and then in accurate ones.
_ATTEMPTS = ((30, 6000), (1, 20_000))
_HALVINGS, _AT_ONCE = 6, 256
_NUDGE = 1e-6
_SAMPLED_RATE, _SAMPLED_STEPS = 0.02, 200_000  # the first is the decay in a period


def _decay_rate(integrator: ValidatedIntegrator, inputs: int, discrete: bool) -> float:
    """About the slowest decay at the metric's centre. It only guides the steps."""
    if discrete:
        return 1.0
    n = integrator.states
    table = layouts.products(1)
    nudges = np.zeros((2, n, inputs, len(table.classes)))
    nudges[..., 0] = _NUDGE * np.array([np.eye(n, inputs), -np.eye(n, inputs)])
    above, below = (
        output_models(integrator.tape, table, each, np.zeros(inputs), 0, np.zeros(n))[:, :n, 0]
        for each in nudges
    )
    change = (above - below).T
    modes = np.linalg.eigvals(np.nan_to_num(change) / (2 * _NUDGE))
    return float(max(abs(modes.real).min(), 1e-6 * abs(modes).max(), 1e-9))


def _arrive(system: System, parts: Sequence[Part], points: Sequence[Sequence[fmpq]]) -> Array:
    parts = [each for each in parts if each.grid is None]
    if not parts:
        return np.zeros(len(points), bool)
    round_ones = [each for each in parts if each.slacks and each.slacks[-1].total_degree() == 2]
    shape = (round_ones or parts)[-1].frame.as_frame()
    distances = [np.linalg.norm(list(map(to_float, shape.locate(x)))) for x in points]
    scale = rounded(float(np.clip(np.median(distances), 1, 1e30)), bits=4)
    metric = Frame(shape.centre, tuple(tuple(scale * a for a in row) for row in shape.axes))
    integrator = ValidatedIntegrator(system, metric, metric, 0, parts)
    if system.model.sampling:
        legs = [integrator.options(_SAMPLED_RATE, _SAMPLED_STEPS)]
    else:
        decay_rate = _decay_rate(integrator, system.first_atom, system.discrete)
        legs = [integrator.options(k * decay_rate, steps) for k, steps in _ATTEMPTS]
    z, n = np.array([list(map(to_float, metric.locate(x))) for x in points]), integrator.states
    rows, centres = np.arange(len(points)), np.zeros((integrator.variables, len(points)))
    radii = centres + 1
    for options in legs[:-1] + legs[-1:] * (1 + _HALVINGS * bool(integrator.variables)):
        terms = integrator.sets(centres, radii)[0]
        terms[:, : z.shape[1], 0] = z[rows]
        squares = 2.0**-100 * (z[rows] ** 2).sum(axis=1) + 2.0**-200  # of the rounding of z
        found = integrator.follow(
            (terms, squares[:, None, None] * np.eye(n)), options, integrator.target()
        )
        failed = found.outcomes != ARRIVED
        rows, centres, radii = rows[failed], centres[:, failed], radii[:, failed]
        if not len(rows):
            break
        if not integrator.variables:
            continue
        axes = np.nan_to_num(found.scores[failed]).argmax(axis=1)
        centres, radii = halves(centres, radii, axes)
        rows = np.tile(rows, 2)
    return ~np.isin(np.arange(len(points)), rows)


@dataclass(frozen=True)
class Reached:
    """The region of a checked statement, and the starts that can be followed into it."""

    statement: Statement

    def __post_init__(self) -> None:
        system = self.statement.region.system
        if not self.statement.format.knows_domains:
            raise InputError(
                "follow: this result is of an earlier format. Solve its problem again."
            )
        if len(system.states) > MOST_STATES or len(system.uncertain) > MOST_VARIABLES:
            raise InputError(
                f"follow: a start can be followed in up to {MOST_STATES} states, with up to "
                f"{MOST_VARIABLES} uncertain parameters."
            )
        if system.boundaries:
            raise InputError(
                "follow: the equilibrium lies on the boundary of a constraint, which is "
                "proved to hold "
                "only within the stored region."
            )

    def contains(
        self,
        points: Array,
        exactly: Callable[[int], Sequence[fmpq]] | None = None,
        radius: Array | float = 0.0,
    ) -> Array:
        """As `Region.contains`."""
        region = self.statement.region
        inside = region.contains(points, exactly, radius)
        left = np.flatnonzero(~inside & (abs(points) < 1e100).all(axis=1))
        for start in range(0, len(left), _AT_ONCE):
            rows = left[start : start + _AT_ONCE]
            given = [exactly(int(k)) if exactly else list(map(exact, points[k])) for k in rows]
            arrived = np.ones(len(rows), bool)
            for ranges, parts in targets_of(self.statement):
                arrived &= _arrive(region.system.within(ranges), parts, given)
            inside[rows] = arrived
        return inside
