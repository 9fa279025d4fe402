"""A sampled loop on a frame, as formulas for tapes. Use it within `functions.precise()`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb

from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.taped import has_values, perturbations_of, states_of, weighted
from roa_cli.trusted.model.balls import constant_value, in_balls
from roa_cli.trusted.model.system import System
from roa_cli.trusted.taylor.layouts import Tape
from roa_cli.trusted.taylor.tape import Recorder, Sum


@dataclass(frozen=True)
class AtSample:
    """What the controller does at a sample, and what must hold there."""

    steps: list[Sum]  # the change of each state
    outputs: list[Sum]
    kept: list[Sum]  # each must be positive

    @staticmethod
    def recorded(system: System, recorder: Recorder, inputs: Sequence[Sum]) -> "AtSample":
        model, sampling = system.model, system.model.sampling
        assert sampling is not None
        slacks = [each.slack for each in model.constraints]
        groups = sampling.steps, sampling.outputs, slacks, model.definitions
        steps, outputs, kept, defined = (recorder.formulas(each, inputs) for each in groups)
        return AtSample(steps, outputs, [*kept, has_values(defined)])


def _output_scales(system: System, frame: Frame) -> list[tuple[float, float]]:
    """For each output, a middle and a power of two near its size on the frame. Any would be
    sound.
    """
    sampling = system.model.sampling
    assert sampling is not None
    points = [frame.centre] + [
        [c + side * row[j] for c, row in zip(frame.centre, frame.axes, strict=True)]
        for j in range(len(frame.centre))
        for side in (-1, 1)
    ]
    values = np.nan_to_num(
        [
            [float(u.value) for u in in_balls(sampling.outputs, system.at_middles([*map(arb, x)]))]
            for x in points
        ]
    )
    sizes = abs(values - values[0]).max(axis=0)
    if sampling.held:
        sizes = np.maximum(sizes, [to_float(frame.reach()[i]) for i in sampling.held])
    return [
        (c, 2.0 ** math.frexp(size or 1)[1])
        for c, size in zip(values[0].tolist(), sizes, strict=True)
    ]


def period_tapes(system: System, frame: Frame) -> tuple[Tape, Tape]:
    """The plant's flow, and the controller's map, as `trusted/taylor/flowpipe.py` reads them.

    The inputs of both are z, the outputs that act first after a sample, the perturbations, and the
    leg. The flow's rates are multiplied by the leg's duration.
    """
    sampling = system.model.sampling
    assert sampling is not None
    n, m = len(system.states), len(sampling.outputs)
    recorder = Recorder(system.first_atom + m + 1)
    z, first, leg = recorder.inputs[:n], recorder.inputs[n : n + m], recorder.inputs[-1]
    x, d = states_of(frame, z), perturbations_of(system, recorder.inputs[n + m : -1])
    scales = [(Sum(arb(c)), size) for c, size in _output_scales(system, frame)]

    sample = AtSample.recorded(system, recorder, [*x, *d])
    acting = [x[i] for i in sampling.held] or sample.outputs
    control = recorder.tape(
        [
            *(own + weighted(row, sample.steps) for own, row in zip(z, frame.inverse, strict=True)),
            *((u - c).scaled(1 / size) for u, (c, size) in zip(acting, scales, strict=True)),
            *sample.kept,
        ]
    )

    acting = [c + s.scaled(size) for s, (c, size) in zip(first, scales, strict=True)]
    period, delay = (constant_value(each)[0] for each in (sampling.period, sampling.delay))
    duration = Sum(period)
    if sampling.legs > 1:  # the controller's map has put the new outputs in the held states
        acting = [
            u + recorder.times(leg, x[i] - u) for u, i in zip(acting, sampling.held, strict=True)
        ]
        duration = Sum(delay) + leg.scaled(period - 2 * delay)
    rates, slacks, defined = (
        recorder.formulas(each, [*x, *d, *acting])
        for each in (
            sampling.rates,
            [each.slack for each in sampling.constraints],
            sampling.defined,
        )
    )
    rates = [recorder.times(duration, f) for f in rates]
    motion = [*(weighted(row, rates) for row in frame.inverse), *[Sum(arb(0))] * m]
    return recorder.tape([*motion, *slacks, has_values(defined)]), control
