"""The rule that an equilibrium lies near a stated point, which moves with the uncertain parameters.

Let g be the dynamics, c(s) the point for the parameters s, and K any matrix. Taylor models bound
|K g(c(s))| by b, and |I - K J| by M for every slope J of g near c(s), entry by entry and for every
s. If M v + b < v for some v > 0, then x - K g(x) maps the box c(s) +- v into itself, and contracts
there (Krawczyk). So K is regular, and the box holds just one zero of g, which moves continuously
with s.
"""

from collections.abc import Sequence

import numpy as np

from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.loops import Ranges, box_of
from roa_cli.trusted.conditions.taped import Taped, perturbations_of, states_of, weighted
from roa_cli.trusted.model.typed import Model
from roa_cli.trusted.taylor import layouts
from roa_cli.trusted.taylor.outputs import output_models
from roa_cli.trusted.taylor.slopes import jacobian
from roa_cli.trusted.taylor.tape import Recorder

_ROUNDING, _LIFT, _LEAST = 2.0**-44, 1 + 2.0**-30, 2.0**-40
_ROOMS = (2.0, 8.0, 64.0)  # times |b|: the balls on which the slopes are bounded, in turn
_STEP_PRICE = 1e-8  # nominal seconds


class MovingEquilibrium:
    """Points are polynomials, as (cells, inputs, terms): z on the frame, and then the
    perturbations. Those that are not among the `constants` may have any value.
    """

    @functions.precise()
    def __init__(
        self, model: Model, frame: Frame, ranges: Ranges, constants: Sequence[str]
    ) -> None:
        self._states, recorder = (n := len(model.states)), Recorder(model.inputs)
        x = states_of(frame, recorder.inputs[:n])
        d = perturbations_of(box_of(model, ranges), recorder.inputs[n:])
        rates = recorder.formulas(model.dynamics, [*x, *d])
        field = [weighted(row, rates) for row in frame.inverse]
        self._tape = recorder.tape(
            [*field, *(a for row in jacobian(recorder, field, n) for a in row)]
        )
        self._noise = np.array([0.0] * n + [float(k not in constants) for k in model.perturbations])
        self.table = layouts.products(len(constants))

    def models(self, points: Array, radii: Array) -> tuple[Array, Array]:
        """Of g and of its slopes, within balls about the points. The last entry is a remainder."""
        n, count = self._states, len(points)
        work.spend(_STEP_PRICE * Taped.steps(self._tape, self.table) * (8 + count))
        found = output_models(self._tape, self.table, points.copy(), self._noise, n, radii)
        return found[:, :n], found[:, n:].reshape(count, n, n, -1)

    @np.errstate(all="ignore")
    def distances(self, points: Array) -> Array:
        """Each cell's v, as (cells, states). It is NaN where none is proved."""
        one, (field, slopes) = np.eye(self._states), self.models(points, np.zeros(len(points)))
        gain = np.linalg.pinv(np.nan_to_num(slopes[..., 0]))

        def bound(models: Array, less: Array | float) -> Array:
            moved = np.einsum("pij,pj...->pi...", gain, models[..., :-1])
            moved[..., 0] -= less
            errors = models[..., -1] + _ROUNDING * abs(models).sum(axis=-1)
            return (
                abs(moved).sum(axis=-1) + np.einsum("pij,pj...->pi...", abs(gain), errors)
            ) * _LIFT

        b, found = bound(field, 0.0) + _LEAST, np.full(field.shape[:2], np.nan)
        for room in _ROOMS:
            radii = np.nan_to_num(room * np.linalg.norm(b, axis=1), posinf=0)
            m = bound(self.models(points, radii)[1], one)
            v = 1.1 * np.einsum(
                "pij,pj->pi", np.linalg.pinv(np.nan_to_num(one - m, posinf=0, neginf=0)), b
            )
            holds = ((np.einsum("pij,pj->pi", m, v) + b) * _LIFT < v).all(axis=1) & (v > 0).all(
                axis=1
            )
            holds &= np.linalg.norm(v, axis=1) * _LIFT < radii
            found = np.where(np.isnan(found) & holds[:, None], v, found)
        return found
