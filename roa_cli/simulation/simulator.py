"""A model as the compiled simulator runs it. Points are offsets from the equilibrium, by rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb, fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.analysis.flow import ramps_of
from roa_cli.analysis.linearisation import growth
from roa_cli.compiled import stepping
from roa_cli.compiled.stepping import Accuracy, Jobs, Loop
from roa_cli.simulation.reference import time_constants
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Array, exact, to_float
from roa_cli.trusted.conditions.taped import has_values
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.graph import Node, Op
from roa_cli.trusted.model.typed import Model, Relation, partial_nodes
from roa_cli.trusted.taylor.layouts import Tape
from roa_cli.trusted.taylor.tape import Recorder, Sum
from roa_cli.trusted.threads import on_every_core

_NEAR = 0.003  # of the natural sizes: a trajectory that comes so near its equilibrium has recovered
_STIFF = 400  # the fastest rate over the slowest decay, in a few states
_ROUGH, _CLOSE = 1e-6, 1e-10  # tolerances
_PATIENCE, _STEPS = 30.0, 30_000
_MORE_PATIENCE, _MORE_STEPS = 16, 20  # factors on those, for a close look
_MOST_GREEDY = 16  # extremes
_SHARE = 128  # trajectories for one thread at a time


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

    def path(self, row: int) -> Array:
        """One trace, without the steps that were not taken."""
        trace = self.traces[row][np.isfinite(self.traces[row, :, 0])]
        return trace[np.append(np.diff(trace[:, 0]) > 0, True)]


class Simulator:
    """It has all of the model's perturbations, and times are in the file's units."""

    def __init__(self, analysis: Analysis, model: Model | None = None) -> None:
        """`model` is the problem's own by default; or else that of its fault."""
        problem, self._analysis = analysis.problem, analysis
        self.model = model = model or problem.reduction.model
        self.ranges = np.reshape(
            [float(constant_value(end)[0]) for ends in model.ranges for end in ends], (-1, 2)
        )
        self.origin = np.array([to_float(c) for c in analysis.equilibrium.point])
        self.varies = np.array([k not in model.uncertain for k in model.perturbations], bool)
        sampling, n = model.sampling, analysis.states
        self.period = float(constant_value(sampling.period)[0]) if sampling else 1.0
        self._sizes = np.append(
            analysis.scales.working, np.ones(len(sampling.outputs if sampling else ()))
        )
        relations = model.constraints, problem.reduction.required.get("settles", ())
        self.constraints = [g for g in relations[0] for _ in range(g.slack.size)]
        self._probes = self._inputs(np.vstack([np.zeros(n), np.diag(analysis.scales.working)]))
        if sampling:
            self._sizes[n:] = _spreads(InFloats(sampling.outputs)(self._probes))
        axes = self._small_ellipsoid([g for each in relations for g in each])
        self.slowest = (
            self.period
            * time_constants(
                analysis.flow,
                analysis.perturbations_at(np.zeros((1, 1))),
                Ellipsoid(np.zeros(n), axes),
            )[1]
        )
        modes = analysis.linearisation.eigenvalues - analysis.system.discrete
        fastest = abs(modes[growth(modes, False) < -abs(modes.imag)]).max(initial=0)
        is_stiff = not model.discrete and fastest * self.slowest > _STIFF * (1 + n / 4)
        floor = float((np.linalg.norm(axes, axis=1) / self._sizes[:n]).max())
        steps = _STEPS + int(min(20 * self.slowest / self.period, 1e6)) * model.discrete
        self._accuracy = Accuracy(
            _ROUGH, 10 * floor, self.slowest, _PATIENCE, math.inf, steps, bool(is_stiff)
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
        model, sampling, n = self.model, self.model.sampling, len(self.origin)
        recorder, size = Recorder(len(self._sizes) + len(self.varies)), len(self._sizes)
        z, d = recorder.inputs[:size], recorder.inputs[size:]
        centres = [*map(arb, self._analysis.equilibrium.point), *[arb(0)] * (size - n)]
        x = [Sum(c) + v.scaled(k) for c, v, k in zip(centres, z, self._sizes, strict=True)]
        inputs, slacks = [*x[:n], *d, *x[n:]], [g.slack for g in (*constraints, *settles)]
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
                recorder.formulas(rates, inputs), z if model.discrete else zeros, slacks, parts
            )
            return only, only
        acting = [x[i] for i in sampling.held] or recorder.formulas(sampling.outputs, inputs)
        steps = recorder.formulas(sampling.steps, inputs)
        control = tape(steps + acting, z[:n] + zeros[n:], slacks, parts)
        between = [g.slack for g in (*sampling.constraints, *sampling.settles)]
        motion = recorder.formulas(self._with_ramps(sampling.rates), inputs)
        return tape(motion + zeros[n:], zeros, between, sampling.defined), control

    def _with_ramps(self, rates: Sequence[Node]) -> list[Node]:
        """A trajectory that slides along a jump would chatter, so each becomes a steep line."""
        graph, found = self.model.graph, list(rates)
        probes = np.pad(self._probes, ((0, len(self._sizes) - len(self.origin)), (0, 0)))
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
    ) -> Runs:
        """A greedy signal chooses among the `extremes`. So many steps of each run are `traced`."""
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
        columns = homes, signals.switches, signals.values, signals.greedy, signals.quiet
        columns = (*columns, until + np.zeros(count))  # type: ignore[assignment]
        traces = np.full((count, traced, 1 + size + len(self.varies)), np.nan)

        def followed(rows: Array, accuracy: Accuracy) -> Array:
            def task(part: slice) -> Array:
                own, seen = rows[part], traces[rows[part]] + np.nan
                jobs = Jobs(*(np.array(each[own], float, order="C") for each in (states, *columns)))
                answers = stepping.simulate(loop, accuracy, jobs, seen)
                traces[own] = seen
                return np.hstack([answers, jobs.states])

            return np.vstack([np.zeros((0, 5 + size)), *on_every_core(task, len(rows), _SHARE)])

        found = followed(np.arange(count), accuracy)
        again = np.flatnonzero(found[:, stepping.OUTCOME] == stepping.UNDECIDED)
        if len(again) and loop.has_flow and not accuracy.is_stiff:  # it may be stiff far out
            tolerance = max(accuracy.tolerance, 100 * _CLOSE)
            found[again] = followed(again, accuracy._replace(is_stiff=True, tolerance=tolerance))
        traces[..., 1 : 1 + size] *= self._sizes
        outcomes, times, broken, unsettled, slacks = found[:, :5].T
        ends = (found[:, 5:] * self._sizes)[:, :n]
        traces = np.delete(traces, np.arange(1 + n, 1 + size), axis=2)
        return Runs(
            outcomes.astype(int), times, broken.astype(int), unsettled, slacks, ends, traces
        )


def _spreads(values: Array) -> Array:
    """For each row: how far the other columns are from the first; or 1, if that says nothing."""
    found = np.nan_to_num(abs(values[:, 1:] - values[:, :1]), posinf=0).sum(axis=1)
    return np.where(found > 0, found, 1.0)
