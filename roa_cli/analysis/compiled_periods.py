"""A sampled loop's periods through the compiled tape, for simulation."""

from collections.abc import Callable

import numpy as np
from flint import fmpq

from roa_cli.analysis.period_map import Period
from roa_cli.compiled.points import after_periods
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.conditions.frame import Frame, Vector
from roa_cli.trusted.conditions.loops import loop_of_system
from roa_cli.trusted.model.system import System
from roa_cli.trusted.threads import on_every_core

_SHARE = 1024  # points for one thread at a time


def compiled_periods(
    system: System, origin: Vector, period: Period
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """From offsets and perturbations to the offsets a stride later, and which kept the
    constraints.
    """
    sampling, n = system.model.sampling, len(origin)
    assert sampling is not None
    frame = Frame(origin, tuple(tuple(fmpq(int(i == j)) for j in range(n)) for i in range(n)))
    with work.unreported():
        loop = loop_of_system(system, frame, frame)
    ends = np.array([[to_float(end) for end in side] for side in system.box]).reshape(-1, 2)
    middles, halves = ends.mean(axis=1, keepdims=True), np.diff(ends, axis=1) / 2
    size = n + len(sampling.outputs)

    def later(offsets: Array, d: Array) -> tuple[Array, Array]:
        inputs = np.zeros((size + len(ends) + 1, offsets.shape[1]))
        inputs[:n], inputs[size:-1] = offsets, (d - middles) / np.where(halves > 0, halves, 1)

        def run(rows: slice) -> Array:
            counts = size, sampling.legs, period.substeps, period.stride
            return after_periods(
                loop.flow, loop.control, *counts, np.array(inputs[:, rows], order="C")
            )

        found = np.hstack(on_every_core(run, offsets.shape[1], _SHARE))
        return found[:n], found[-1] > 0

    return later
