"""A flow whose field and Jacobian come from the compiled tape."""

import copy
from contextlib import suppress

import numpy as np
from flint import fmpq

from roa_cli.analysis.flow import Flow
from roa_cli.errors import NotProvedError
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array, rounded, to_float
from roa_cli.trusted.conditions.frame import Frame, Vector
from roa_cli.trusted.model.typed import jumps

# With fewer states NumPy is quick enough, and with more no piece needs the compiled code.
_FEW_STATES, _MOST_STATES = 3, 12


def quickest(flow: Flow, origin: Vector, sizes: Array) -> Flow:
    """Compiled, for a model whose pieces need that code in any case. `sizes` are the states'."""
    system = flow.system
    is_heavy = (
        _FEW_STATES < flow.states <= _MOST_STATES and system.moving_atoms
    ) or not system.is_expanded
    if is_heavy and not (jumps(system.model.roots) or system.model.sampling):
        with suppress(NotProvedError):
            return compiled_flow(flow, origin, sizes)
    return flow


@functions.precise()
def compiled_flow(plain: Flow, origin: Vector, scales: Array) -> Flow:
    """For a model with no jump. Raises NotProvedError if it has a long table."""
    from roa_cli.compiled.points import outputs_at
    from roa_cli.trusted.conditions.taped import Taped
    from roa_cli.trusted.taylor.slopes import jacobian

    n, flow, system = plain.states, copy.copy(plain), plain.system
    axes = (
        tuple(rounded(s, s, 26) if i == j else fmpq(0) for j in range(n))
        for i, s in enumerate(scales)
    )
    frame = Frame(origin, tuple(axes))
    taped, sizes = Taped(system, frame), np.diag(frame.matrix)
    rates = [each + taped.domain() for each in taped.rates]
    slopes = [each for row in jacobian(taped.recorder, taped.rates, n) for each in row]
    field, derivative = taped.recorder.tape(rates), taped.recorder.tape(slopes)
    ends = np.array([[to_float(end) for end in side] for side in system.box]).reshape(-1, 2)
    middles, halves = ends.mean(axis=1, keepdims=True), np.diff(ends, axis=1) / 2

    def inputs(offsets: Array, d: Array) -> Array:
        found = np.empty((n + len(ends), offsets.shape[1]))
        found[:n], found[n:] = (
            offsets / sizes[:, None],
            (d - middles) / np.where(halves > 0, halves, 1),
        )
        return found

    def velocity(offsets: Array, d: Array) -> Array:
        if np.iscomplexobj(offsets):
            return plain.velocity(offsets, d)
        return outputs_at(field, inputs(offsets, d))

    def jacobians(offsets: Array, d: Array) -> Array:
        return outputs_at(derivative, inputs(offsets, d)).T.reshape(-1, n, n) / sizes

    vars(flow).update(velocity=velocity, jacobians=jacobians, rough=flow)
    return flow
