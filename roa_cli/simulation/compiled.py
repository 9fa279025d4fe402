"""A flow whose field and Jacobian come from the compiled tape, for the search's own simulations."""

import copy

import numpy as np

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Array, to_float
from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.analysis.flow import Flow
from roa_cli.conditions.taped import Taped
from roa_cli.kernel.points import outputs_at
from roa_cli.model.slopes import jacobian


@functions.precise()
def compiled_flow(analysis: Analysis) -> Flow:
    """For a model with no jump. Raises NotProvedError if it has a long table."""
    n, flow = analysis.states, copy.copy(analysis.flow)
    frame = analysis.frame(Ellipsoid(np.zeros(n), np.diag(analysis.scales.working)))
    taped, sizes = Taped(analysis.system, frame), np.diag(frame.matrix)
    rates = [each + taped.domain() for each in taped.rates]
    slopes = [each for row in jacobian(taped.recorder, taped.rates, n) for each in row]
    field, derivative = taped.recorder.tape(rates), taped.recorder.tape(slopes)
    ends = np.array([[to_float(end) for end in side] for side in analysis.system.box]).reshape(
        -1, 2
    )
    middles, halves = ends.mean(axis=1, keepdims=True), np.diff(ends, axis=1) / 2

    def inputs(offsets: Array, d: Array) -> Array:
        found = np.empty((n + len(ends), offsets.shape[1]))
        found[:n], found[n:] = offsets / sizes[:, None], (d - middles) / halves
        return found

    def velocity(offsets: Array, d: Array) -> Array:
        if np.iscomplexobj(offsets):
            return analysis.flow.velocity(offsets, d)
        return outputs_at(field, inputs(offsets, d))

    def jacobians(offsets: Array, d: Array) -> Array:
        return outputs_at(derivative, inputs(offsets, d)).T.reshape(-1, n, n) / sizes

    vars(flow).update(velocity=velocity, jacobians=jacobians, rough=flow)
    return flow
