"""A model as the compiled simulator runs it. Points are offsets from the equilibrium, by rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from flint import arb, fmpq

from roa_cli.analysis.analysis import Analysis, TimedAnalysis
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.analysis.flow import ramps_of
from roa_cli.analysis.linearisation import growth
from roa_cli.compiled import stepping
from roa_cli.compiled.stepping import Accuracy, Jobs, Loop
from roa_cli.simulation.reference import time_constants
from roa_cli.trusted import host
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Array, exact, to_float
from roa_cli.trusted.conditions.loops import as_followed
from roa_cli.trusted.conditions.taped import has_values
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.controller import at_a_sample
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.graph import Node, Op
from roa_cli.trusted.model.roundings import as_rounded
from roa_cli.trusted.model.typed import Model, Relation, partial_nodes, rewritten
from roa_cli.trusted.taylor.layouts import Tape
from roa_cli.trusted.taylor.tape import Recorder, Sum
from roa_cli.trusted.threads import on_every_core

_NEAR = 0.003  # of the natural sizes: a trajectory that comes so near its equilibrium has recovered
_STIFF = 400  # the fastest rate over the slowest decay, in a few states
_ROUGH, _CLOSE = 1e-6, 1e-10  # tolerances
_PATIENCE, _STEPS = 30.0, 30_000
_MORE_PATIENCE, _MORE_STEPS = 16, 20  # factors on those, for a close look
# After this part of the steps, a state so many times larger than it started has run away.
_HASTE, _GONE = 10, (10.0, 100.0)  # the latter roughly, and closely
_CLOCK = 4096.0  # of the slowest time constants
_MOST_GREEDY = 16  # extremes
_SHARE, _FAR_SHARE = 128, 1024  # trajectories for one thread, and for another machine, at a time


@dataclass(frozen=True)
class Signals:
    """One a trajectory. Each holds values[k] until switches[k], or else pushes outwards."""

    switches: Array  # (trajectories, segments)
    values: Array  # (trajectories, segments, perturbations)
    greedy: Array  # until when
    quiet: Array  # from when the equilibrium stays still
    homes: Array  # where it then is

    @staticmethod
    def constant(values: Array, states: int) -> "Signals":
        """For a run that lasts a stated time, wherever it goes."""
        never = np.full(len(values), np.inf)
        homes = np.zeros((len(values), states))
        return Signals(never[:, None], values[:, None], np.zeros(len(values)), never, homes)


@dataclass(frozen=True)
class Runs:
    """Each has an entry, or a row, a trajectory."""

    outcomes: Array
    times: Array
    constraints: Array  # which one it broke
    unsettled: Array  # the last time at which it was outside `settles`; -1 if it never was
    settling_slacks: Array  # the least slack of `settles` on its way
    ends: Array
    traces: Array  # if asked for: by steps, the time, the offsets and the perturbations
    acting: Array  # and a controller's outputs, during the step before each of those

    def path(self, row: int, with_outputs: bool = False) -> Array:
        """One trace, without the steps that were not taken."""
        trace = (
            np.hstack([self.traces[row], self.acting[row]]) if with_outputs else self.traces[row]
        )
        trace = trace[np.isfinite(trace[:, 0])]
        return trace[np.append(np.diff(trace[:, 0]) > 0, True)]


class Simulator:
    """It has all of the model's perturbations, and times are in the file's units."""

    def __init__(
        self,
        analysis: Analysis,
        model: Model | None = None,
        settles: Sequence[Relation] | None = None,
    ) -> None:
        """`model` is the problem's own by default; or else that of its fault. `settles` takes the
        place of that requirement.
        """
        problem, self._analysis = analysis.problem, analysis
        self.is_hasty = False  # if it is set, a slow trajectory is left undecided
        self.model = model or problem.reduction.model
        model = self.model if settles is None else replace(self.model, settles=tuple(settles))
        self._followed = model = as_followed(as_rounded(model))
        self.ranges = np.reshape(
            [float(constant_value(end)[0]) for ends in model.ranges for end in ends], (-1, 2)
        )
        self.origin = np.array([to_float(c) for c in analysis.equilibrium.point])
        # The time, and the error of a rounding, are not for a signal to choose.
        self.is_free = np.array(
            [k not in (model.time, *model.roundings) for k in model.perturbations], bool
        )
        self.varies = self.is_free & ~np.isin(model.perturbations, list(model.uncertain))
        sampling, n = model.sampling, analysis.states
        self.period = float(constant_value(sampling.period)[0]) if sampling else 1.0
        # A clock is one more state. Its size is so long a time that its motion counts for nothing.
        clock = [_CLOCK * analysis.slowest] if isinstance(analysis, TimedAnalysis) else []
        self._first_output, outputs = n + len(clock), len(sampling.outputs if sampling else ())
        self._sizes = np.concatenate([analysis.scales.working, clock, np.ones(outputs)])
        self.constraints = [g for g in model.constraints for _ in range(g.slack.size)]
        self._probes = self._inputs(np.vstack([np.zeros(n), np.diag(analysis.scales.working)]))
        at_sample = at_a_sample(model, sampling.outputs, sampling.held) if sampling else {}
        relations = model.constraints, rewritten(model.graph, model.settles, at_sample)
        self._centres = [*analysis.equilibrium.point, *[fmpq(0)] * (len(self._sizes) - n)]
        if sampling and sampling.held:  # the compiled code copies a held state to the acting output
            self._sizes[-outputs:] = self._sizes[list(sampling.held)]
            self._centres[-outputs:] = [self._centres[i] for i in sampling.held]
        elif outputs and sampling:
            self._sizes[-outputs:] = _spreads(InFloats(sampling.outputs)(self._probes))
        axes = self._small_ellipsoid([g for each in relations for g in each])
        self.slowest, is_stiff = self._time_constant(axes)
        floor = float((np.linalg.norm(axes, axis=1) / self._sizes[:n]).max())
        steps = _STEPS + int(min(20 * self.slowest / self.period, 1e6)) * model.discrete
        self._accuracy = Accuracy(
            _ROUGH, 10 * floor, self.slowest, _PATIENCE, math.inf, steps, is_stiff
        )
        with functions.precise(), work.unreported():
            flow, control = self._tapes(*relations)
        self._loop = Loop(
            flow,
            control,
            len(self.constraints),
            bool(sampling) or not model.discrete,
            self.period if model.discrete else math.inf,
            float(constant_value(sampling.delay)[0])
            if sampling and sampling.legs > 1
            else math.inf,
            np.array(sampling.held if sampling else (), np.int64),
            math.tau / self._sizes * np.isin(np.arange(len(self._sizes)), model.angles),
            np.linalg.inv(axes) @ np.eye(n, len(self._sizes)) * self._sizes,
            np.zeros((0, len(self.varies))),
            self.varies,
        )

    def _time_constant(self, axes: Array) -> tuple[float, bool]:
        """The slowest; and whether the model is stiff."""
        analysis, n = self._analysis, len(self.origin)
        if isinstance(analysis, TimedAnalysis):
            return analysis.slowest, False
        middles, near = analysis.perturbations_at(np.zeros((1, 1))), Ellipsoid(np.zeros(n), axes)
        slowest = self.period * time_constants(analysis.flow, middles, near)[1]
        modes = analysis.linearisation.eigenvalues - analysis.system.discrete
        fastest = abs(modes[growth(modes, False) < -abs(modes.imag)]).max(initial=0)
        return slowest, bool(not self.model.discrete and fastest * slowest > _STIFF * (1 + n / 4))

    def _inputs(self, offsets: Array) -> Array:
        """For the graph, with the perturbations at the middle of their ranges."""
        middles = np.tile(self.ranges.mean(axis=1), (len(offsets), 1))
        return np.hstack([self.origin + offsets, middles]).T

    def _small_ellipsoid(self, relations: Sequence[Relation]) -> Array:
        """One that the linearisation keeps, well within the limits that the equilibrium keeps."""
        analysis, slacks = self._analysis, InFloats([g.slack for g in relations])
        axes = analysis.seed_axes()
        axes = _NEAR * (np.diag(analysis.scales.working) if axes is None else axes)
        values = slacks(self._inputs(np.vstack([0 * self.origin, axes.T]))) + np.zeros(
            len(axes) + 1
        )
        room, used = values[:, 0], np.linalg.norm(values[:, 1:] - values[:, :1], axis=1)
        kept = room > 1e-9 * used
        return axes / max(np.nan_to_num(4 * used[kept] / room[kept]).max(initial=1), 1)

    def _tapes(
        self, constraints: Sequence[Relation], settles: Sequence[Relation]
    ) -> tuple[Tape, Tape]:
        """The flow's and the controller's. A flow or a map has one, which stands for both."""
        model, sampling, n = self._followed, self._followed.sampling, len(self.origin)
        size, first = len(self._sizes), self._first_output
        recorder = Recorder(size + len(self.varies), only_at_points=True)
        z, d = recorder.inputs[:size], recorder.inputs[size:]
        centres = [Sum(arb(c)) for c in self._centres]
        x = [c + v.scaled(k) for c, v, k in zip(centres, z, self._sizes, strict=True)]
        inputs, slacks = [*x[:n], *d, *x[first:]], [g.slack for g in (*constraints, *settles)]
        ticking, still = [Sum(arb(1))] * (first - n), [Sum(arb(0))] * (first - n)
        if model.clock is not None:
            inputs[model.clock] = x[n]
        probed = InFloats(slacks)(self._probes) + np.zeros(n + 1)
        scales = np.fmin(_spreads(probed), np.where(probed[:, 0] > 0, probed[:, 0], np.inf))

        def tape(
            changes: list[Sum], base: list[Sum], limits: list[Node], parts: Sequence[Node]
        ) -> Tape:
            defined = has_values(recorder.formulas(parts, inputs)).scaled(0)
            rows = zip(changes, base, self._sizes, strict=True)
            pairs = zip(recorder.formulas(limits, inputs), scales, strict=True)
            return recorder.tape(
                [a + f.scaled(1 / k) + defined for f, a, k in rows]
                + [g.scaled(1 / k) for g, k in pairs]
            )

        zeros, parts = [Sum(arb(0))] * size, [*model.parts, *model.definitions]
        if sampling is None:
            rates = model.dynamics if model.discrete else self._with_ramps(model.dynamics)
            only = tape(
                recorder.formulas(rates, inputs) + ticking,
                z if model.discrete else zeros,
                slacks,
                parts,
            )
            return only, only
        acting = [x[i] for i in sampling.held] or recorder.formulas(sampling.outputs, inputs)
        acting = [u - c for u, c in zip(acting, centres[first:], strict=True)]
        steps = recorder.formulas(sampling.steps, inputs)
        control = tape(steps + still + acting, z[:first] + zeros[first:], slacks, parts)
        between = [g.slack for g in (*sampling.constraints, *model.settles)]
        motion = recorder.formulas(self._with_ramps(sampling.rates), inputs)
        return tape(motion + ticking + zeros[first:], zeros, between, sampling.defined), control

    def _with_ramps(self, rates: Sequence[Node]) -> list[Node]:
        """A trajectory that slides along a jump would chatter, so each becomes a steep line."""
        graph, found = self.model.graph, list(rates)
        probes = np.pad(self._probes, ((0, len(self._sizes) - self._first_output), (0, 0)))
        widths = ramps_of(replace(self.model, dynamics=tuple(rates)), probes)
        for jump in reversed(
            widths
        ):  # an outer one first, as those within it then stay as they are
            side, first, second = jump.arguments
            if not partial_nodes([first, second]):
                slope = graph.number(exact(0.5 / float(widths[jump].max())))
                line = graph.node(
                    Op.ADD, [graph.node(Op.TIMES, [slope, side]), graph.number(fmpq(1, 2))]
                )
                share = graph.node(Op.SAT, [line, graph.number(0), graph.number(1)])
                mixed = graph.node(Op.TIMES, [share, graph.minus(first, second)])
                found = graph.substituted(found, {jump: graph.node(Op.ADD, [second, mixed])})
        return found

    def run(
        self,
        starts: Array,
        signals: Signals,
        until: Array | float = math.inf,
        *,
        extremes: Array | None = None,
        closely: bool = False,
        traced: int = 0,
        longest_step: float = math.inf,
        clocks: Array | float = 0.0,
    ) -> Runs:
        """A greedy signal chooses among the `extremes`. So many steps of each run are `traced`.
        `clocks` has the value of t at each start.
        """
        (count, n), size, accuracy = starts.shape, len(self._sizes), self._accuracy
        accuracy = accuracy._replace(longest_step=float(longest_step))
        if closely:
            accuracy = accuracy._replace(
                tolerance=_CLOSE * (100 if accuracy.is_stiff else 1),
                patience=_MORE_PATIENCE * _PATIENCE,
                most_steps=_MORE_STEPS * accuracy.most_steps,
            )
        loop = (
            self._loop
            if extremes is None
            else self._loop._replace(extremes=extremes[:_MOST_GREEDY].copy())
        )
        padded = (each @ np.eye(n, size) / self._sizes for each in (starts, signals.homes))
        states, homes = padded
        states[:, n : self._first_output] = (
            np.reshape(clocks, (-1, 1)) / self._sizes[n : self._first_output]
        )
        columns = homes, signals.switches, signals.values, signals.greedy, signals.quiet
        columns = (*columns, until + np.zeros(count))  # type: ignore[assignment]
        traces = np.full((count, traced, 1 + size + len(self.varies)), np.nan)

        def followed(rows: Array, accuracy: Accuracy) -> Array:
            def share(part: slice) -> Jobs:
                return Jobs(*(each[rows[part]] for each in (states, *columns)))

            task, most = partial(_simulate_share, loop, accuracy, traced), _FAR_SHARE
            if (elsewhere := host.elsewhere.get()) and len(rows) > most:
                done = elsewhere(
                    task, [share(slice(k, k + most)) for k in range(0, len(rows), most)]
                )
            else:
                done = on_every_core(lambda part: task(share(part)), len(rows), _SHARE)
            traces[rows] = np.concatenate([traces[:0], *(seen for _, seen in done)])
            return np.vstack([np.zeros((0, 5 + size)), *(answers for answers, _ in done)])

        # A mechanism that spins ever faster would take all of the steps, and never get far enough.
        fewer = accuracy.most_steps // _HASTE if loop.has_flow else accuracy.most_steps
        found = followed(np.arange(count), accuracy._replace(most_steps=fewer))
        undecided = found[:, stepping.OUTCOME] == stepping.UNDECIDED
        far = _GONE[closely] * (1 + abs(states[:, :n]).max(axis=1))
        is_gone = undecided & (abs(found[:, 5 : 5 + n]).max(axis=1) > far)
        found[is_gone, stepping.OUTCOME] = stepping.RAN_AWAY
        tolerance = max(accuracy.tolerance, 100 * _CLOSE)
        stiff = [accuracy._replace(is_stiff=True, tolerance=tolerance)]  # as it may be far out
        for own in [accuracy, *stiff * (not accuracy.is_stiff)] * (
            loop.has_flow and not self.is_hasty
        ):
            if len(again := np.flatnonzero(found[:, stepping.OUTCOME] == stepping.UNDECIDED)):
                found[again] = followed(again, own)
        traces[..., 1 : 1 + size] *= self._sizes
        outcomes, times, broken, unsettled, slacks = found[:, :5].T
        ends = (found[:, 5:] * self._sizes)[:, :n]
        acting = traces[..., 1 + self._first_output : 1 + size]
        acting = acting + [to_float(c) for c in self._centres[self._first_output :]]
        traces = np.delete(traces, np.arange(1 + n, 1 + size), axis=2)
        return Runs(
            outcomes.astype(int), times, broken.astype(int), unsettled, slacks, ends, traces, acting
        )


def _simulate_share(loop: Loop, accuracy: Accuracy, traced: int, jobs: Jobs) -> tuple[Array, Array]:
    """The answers with where each trajectory ends; and the traces."""
    jobs = Jobs(*(np.array(each, float, order="C") for each in jobs))
    count, size = jobs.states.shape
    traces = np.full((count, traced, 1 + size + len(loop.varies)), np.nan)
    return np.hstack([stepping.simulate(loop, accuracy, jobs, traces), jobs.states]), traces


def _spreads(values: Array) -> Array:
    """For each row: how far the other columns are from the first; or 1, if that says nothing."""
    found = np.nan_to_num(abs(values[:, 1:] - values[:, :1]), posinf=0).sum(axis=1)
    return np.where(found > 0, found, 1.0)
