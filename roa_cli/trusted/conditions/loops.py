"""A flow, a map or a sampled loop as the tapes that `trusted/taylor/flowpipe.py` follows.

The tapes' states are z, for x = centre + axes z on a frame; and then, in a sampled loop, the
outputs that act first after a sample. Their further inputs are the perturbations, each scaled to
[-1, 1]; the clock, if the formulas read the time; and a sampled loop's leg.

A flow that repeats in time is followed as a sampled loop whose controller does nothing, so that its
period need not be a float.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from flint import arb, fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, to_float
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.taped import (
    Taped,
    has_values,
    perturbations_of,
    states_of,
    weighted,
)
from roa_cli.trusted.model.balls import bounds_of, constant_value, in_balls
from roa_cli.trusted.model.equations import eliminated
from roa_cli.trusted.model.graph import Node, Op
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import Model, Sampling
from roa_cli.trusted.taylor.layouts import Tape
from roa_cli.trusted.taylor.slopes import changes
from roa_cli.trusted.taylor.tape import Recorder, Sum

Ranges = Mapping[str, Interval]  # of perturbations, by name
_PARTS = 16  # of the period of a flow that repeats
_ZERO = Sum(arb(0))

# A controller's output is scaled by how it changes within shares of the frame, each times a factor.
# One that saturates is followed far more closely if its slope at the centre counts too.
_Probes: TypeAlias = Sequence[tuple[fmpq, float]]
_AT_THE_RIM, _ALSO_BY_SLOPE = [(fmpq(1), 1.0)], [(fmpq(1), 0.5), (fmpq(1, 64), 32.0)]


@dataclass(frozen=True)
class Loop:
    flow: Tape  # or a map's only tape
    control: Tape
    states: int
    constants: Mapping[str, int]  # the inputs that are variables of a set's polynomial
    noise: Array  # by input: how far it varies in time
    turns: Array  # this and the rest are as in `IntegrationOptions`
    discrete: bool = False
    legs: int = 0
    clock: int = -1
    cycle: int = 0
    goals: int = 0
    watched: int = 0


@dataclass(frozen=True)
class AtSample:
    """What the controller does at a sample, and what must hold there."""

    steps: list[Sum]  # the change of each state
    outputs: list[Sum]
    kept: list[Sum]  # each must be positive

    @staticmethod
    def recorded(model: Model, recorder: Recorder, inputs: Sequence[Sum]) -> "AtSample":
        sampling = model.sampling
        assert sampling is not None
        slacks = [each.slack for each in model.constraints]
        groups = sampling.steps, sampling.outputs, slacks, model.definitions
        steps, outputs, kept, defined = (recorder.formulas(each, inputs) for each in groups)
        return AtSample(steps, outputs, [*kept, has_values(defined)])


def ranges_of(system: System) -> dict[str, Interval]:
    return dict(zip(system.perturbations, system.box, strict=True))


def box_of(model: Model, ranges: Ranges) -> list[Interval]:
    """Each perturbation's range: as given here, or else as typed."""
    pairs = zip(model.perturbations, model.ranges, strict=True)
    return [ranges.get(k) or (bounds_of(low)[0], bounds_of(high)[1]) for k, (low, high) in pairs]


def as_followed(model: Model) -> Model:
    """With a controller that does nothing, if it is a flow that repeats."""
    if model.period is None or model.discrete:
        return model
    graph, zero = model.graph, model.graph.number(0)
    part = graph.node(Op.TIMES, [graph.number(fmpq(1, _PARTS)), model.period])
    defined, steps = (*model.parts, *model.definitions), (zero,) * len(model.states)
    sampling = Sampling(part, zero, (), steps, (), model.dynamics, model.constraints, defined, ())
    return replace(model, discrete=True, sampling=sampling)


def unit_of_time(model: Model) -> Node:
    """That of the compiled code: a sampled loop's period, and else 1."""
    sampling = as_followed(model).sampling
    return sampling.period if sampling else model.graph.number(1)


def cycle_of(model: Model) -> int:
    """The units of time in which the formulas repeat, which the reader has shown to be whole."""
    if model.period is None:
        return 0
    return round(float(constant_value(model.period)[0] / constant_value(unit_of_time(model))[0]))


def _turns(model: Model, frame: Frame, size: int) -> Array:
    turns, n = np.zeros((len(model.angles), 2, size)), len(model.states)
    for turn, i in zip(turns, model.angles, strict=True):
        turn[0, :n] = [float(a / (2 * arb.pi())) for a in frame.axes[i]]
        turn[1, :n] = [float(row[i] * 2 * arb.pi()) for row in frame.inverse]
    return turns


@functions.precise()
def loop_of_system(system: System, frame: Frame, within: Frame) -> Loop:
    """With the system's own perturbations. A set may lie across an invariant boundary, as long as
    it stays `within` the frame on which that is proved.
    """
    model, n = system.model, len(system.states)
    constants = [k for k in system.perturbations if k in system.uncertain]
    if model.sampling or model.time:
        return loop_of(model, frame, ranges_of(system), constants, probes=_AT_THE_RIM)
    taped = Taped(system, frame)
    kept, motion = taped.kept(), taped.velocity
    if system.boundaries:
        offsets = [x - Sum(arb(c)) for x, c in zip(taped.x, within.centre, strict=True)]
        kept.append(taped.ball([weighted(row, offsets) for row in within.inverse]))
    if system.discrete:
        motion = [z + step for z, step in zip(taped.z, motion, strict=True)]
    tape = taped.recorder.tape([*motion, *kept])
    places = {k: n + system.perturbations.index(k) for k in constants}
    noise = np.array([0.0] * n + [float(k not in places) for k in system.perturbations])
    return Loop(tape, tape, n, places, noise, _turns(model, frame, n), system.discrete)


@functions.precise()
def loop_of(
    model: Model,
    frame: Frame,
    ranges: Ranges,
    constants: Sequence[str],
    goals: Sequence[Node] = (),
    watched: Sequence[Node] = (),
    with_differences: bool = False,
    elimination: int = 0,
    probes: _Probes = _ALSO_BY_SLOPE,
) -> Loop:
    """From the formulas as typed. Any perturbation that is not among the `constants` varies in
    time.

    `with_differences` doubles the states. The second half obeys the equations' linearisation along
    the first, with every slope that a kink may have.
    """
    if elimination:
        model = model.changed(partial(eliminated, model.graph, order=elimination))
    model = as_followed(model)
    sampling, names = model.sampling, model.perturbations
    size = len(model.states) + len(sampling.outputs if sampling else ())
    states = size * (1 + with_differences)
    clocks = bool(model.time) * (2 if sampling else 1)
    recorder = Recorder(states + len(names) + clocks + bool(sampling))
    tapes = _Tapes(model, frame, box_of(model, ranges), recorder, size, states, probes)
    flow, control = (tapes.sampled if sampling else tapes.plain)([*goals, *watched])
    varying = [float(k not in constants and k != model.time) for k in names]
    # The input that names a sampled loop's leg gets an error, as steps are chosen by ratios.
    noise = [0.0] * states + varying + [2.0**-300] * (clocks + bool(sampling))
    return Loop(
        flow,
        control,
        states,
        {k: states + names.index(k) for k in constants},
        np.array(noise),
        _turns(model, frame, states),
        model.discrete and not sampling,
        sampling.legs if sampling else 0,
        states + len(names) if clocks else -1,
        cycle_of(model),
        sum(each.size for each in goals),
        sum(each.size for each in watched),
    )


class _Tapes:
    """Each method returns the flow's tape and the controller's."""

    def __init__(
        self,
        model: Model,
        frame: Frame,
        box: Sequence[Interval],
        recorder: Recorder,
        size: int,
        states: int,
        probes: _Probes,
    ) -> None:
        self._probes = probes
        self._model, self._frame, self._box, self._recorder = model, frame, box, recorder
        n, inputs = len(model.states), recorder.inputs
        self._z, self._first, self._differences = inputs[:n], inputs[n:size], inputs[size:states]
        self._x = states_of(frame, self._z)
        self._d = perturbations_of(box, inputs[states : states + len(box)])
        self._clocks = inputs[states + len(box) :]

    def _inputs(self, time: Sum) -> list[Sum]:
        pairs = zip(self._model.perturbations, self._d, strict=True)
        return [*self._x, *(time if name == self._model.time else d for name, d in pairs)]

    def _tape(self, motion: list[Sum], others: Sequence[Sum]) -> Tape:
        if self._differences:
            moves = [[each] for each in self._differences]
            motion = motion + [row[0] for row in changes(self._recorder, motion, moves)]
        return self._recorder.tape([*motion, *others])

    def plain(self, later: Sequence[Node]) -> tuple[Tape, Tape]:
        model, inputs = self._model, self._inputs(self._clocks[0] if self._clocks else _ZERO)
        slacks = [each.slack for each in model.constraints]
        rates, kept, defined, others = (
            self._recorder.formulas(each, inputs)
            for each in (model.dynamics, slacks, [*model.parts, *model.definitions], later)
        )
        motion = [weighted(row, rates) for row in self._frame.inverse]
        if model.discrete:
            motion = [z + step for z, step in zip(self._z, motion, strict=True)]
        tape = self._tape(motion, [*kept, has_values(defined), *others])
        return tape, tape

    def sampled(self, later: Sequence[Node]) -> tuple[Tape, Tape]:
        """The flow's rates are multiplied by the leg's duration."""
        model, frame, recorder, x = self._model, self._frame, self._recorder, self._x
        sampling, leg = model.sampling, self._clocks[-1]
        assert sampling is not None
        scales = [(Sum(arb(c)), size) for c, size in self._output_scales(sampling)]
        period, delay = (constant_value(each)[0] for each in (sampling.period, sampling.delay))
        time = self._clocks[1].scaled(period) if model.time else _ZERO

        sample = AtSample.recorded(model, recorder, self._inputs(time))
        acting = [x[i] for i in sampling.held] or sample.outputs
        pairs = zip(self._z, frame.inverse, strict=True)
        after = [own + weighted(row, sample.steps) for own, row in pairs]
        after += [(u - c).scaled(1 / size) for u, (c, size) in zip(acting, scales, strict=True)]
        control = self._tape(after, sample.kept)

        acting = [c + s.scaled(size) for s, (c, size) in zip(self._first, scales, strict=True)]
        duration = Sum(period)
        if sampling.legs > 1:  # the controller's map has put the new outputs in the held states
            held = zip(acting, sampling.held, strict=True)
            acting = [u + recorder.times(leg, x[i] - u) for u, i in held]
            duration, time = Sum(delay) + leg.scaled(period - 2 * delay), time + leg.scaled(delay)
        if model.time:
            time += recorder.times(duration, self._clocks[0])
        slacks = [each.slack for each in sampling.constraints]
        rates, kept, defined, others = (
            recorder.formulas(each, [*self._inputs(time), *acting])
            for each in (sampling.rates, slacks, sampling.defined, later)
        )
        rates = [recorder.times(duration, f) for f in rates]
        motion = [*(weighted(row, rates) for row in frame.inverse), *[_ZERO] * len(acting)]
        return self._tape(motion, [*kept, has_values(defined), *others]), control

    def _output_scales(self, sampling: Sampling) -> list[tuple[float, float]]:
        """For each output, a middle and a power of two near its size on the frame. Any would be
        sound.
        """
        frame, middles = self._frame, [arb((low + high) / 2) for low, high in self._box]
        axes = list(zip(*frame.axes, strict=True))
        moves = [(side * k, factor) for k, factor in self._probes for side in (-1, 1)]
        points = [frame.centre] + [
            [c + move * a for c, a in zip(frame.centre, axis, strict=True)]
            for move, _ in moves
            for axis in axes
        ]
        outputs = (in_balls(sampling.outputs, [*map(arb, x), *middles]) for x in points)
        values = np.nan_to_num([[float(u.value) for u in each] for each in outputs])
        factors = np.repeat([factor for _, factor in moves], len(axes))[:, None]
        sizes = abs(factors * (values[1:] - values[0])).max(axis=0)
        if sampling.held:
            sizes = np.maximum(sizes, [to_float(frame.reach()[i]) for i in sampling.held])
        pairs = zip(values[0].tolist(), sizes, strict=True)
        return [(c, 2.0 ** math.frexp(size or 1)[1]) for c, size in pairs]
