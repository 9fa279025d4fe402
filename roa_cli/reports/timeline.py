"""Drawing a requirement against time: the required starts, or a fault, and what comes of them."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from roa_cli.analysis.analysis import Analysis, examine
from roa_cli.errors import InputError, NotProvedError, TooCostlyError
from roa_cli.reports.canvas import COLOURS, caption
from roa_cli.reports.solution import Solution
from roa_cli.simulation.falsifier import Falsifier
from roa_cli.simulation.faults import FaultSimulation
from roa_cli.simulation.simulator import Runs, Signals, Simulator
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.certificate import Answer
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.rules.requirements.inclusion import plain_limits

_MOST_PANELS, _COLUMNS, _MOST_PATHS = 6, 3, 24
_DECAYS, _MOST_TURNS = 8, 30  # of the slowest mode: how long the picture lasts
_FEWEST_STEPS, _MOST_STEPS = 600, 20_000  # of a path
_INSTANTS = 48  # at which the band is proved
_SPARE = 0.1  # of a panel's height, above and below what it shows
PATH: dict[str, Any] = {"color": COLOURS[0], "linewidth": 0.7}
FAULTED: dict[str, Any] = {"color": COLOURS[4], "linewidth": 2.0}
FAILING: dict[str, Any] = {"color": COLOURS[1], "linewidth": 1.2}
_BAND: dict[str, Any] = {"facecolor": COLOURS[5], "alpha": 0.35, "linewidth": 0}
_LIMIT: dict[str, Any] = {"color": "black", "linestyle": (0, (4, 2.5)), "linewidth": 0.9}
_SETTLES: dict[str, Any] = {"color": COLOURS[2], "linestyle": (0, (1, 1.2)), "linewidth": 1.2}

Curve = tuple[Array, Array]  # times, and the states in the file's units


@dataclass
class Timeline:
    states: Sequence[str]
    recovering: list[Curve] = field(default_factory=list)
    faulted: list[Curve] = field(default_factory=list)
    failing: list[Curve] = field(default_factory=list)
    band: tuple[Array, Array, Array] | None = None  # times, and each state's least and most
    limits: Mapping[tuple[int, int], Any] = field(default_factory=dict)  # by state and side
    settles: Mapping[tuple[int, int], Any] = field(default_factory=dict)
    deadline: float | None = None


def has_timeline(result: Solution) -> bool:
    return bool(result.margin or result.problem.times)


def timeline_of(result: Solution) -> Timeline:
    problem, analysis = result.problem, examine(result.problem)
    found, falsifier = (
        Timeline(result.kept, limits=plain_limits(problem.system)),
        Falsifier(analysis),
    )
    simulator, uncertainty, n = falsifier.simulator, falsifier.uncertainty, analysis.states
    modes = analysis.linearisation.eigenvalues.astype(complex)
    rates = np.log(modes + 1e-9) / simulator.period if analysis.system.discrete else modes
    until = min(_DECAYS / max(-rates.real.max(), 1e-12), _MOST_TURNS / abs(rates).min())
    if "within" in problem.times:
        found.deadline = to_float(bounds_of(problem.times["within"])[1])
        until = max(until, 1.3 * found.deadline)
    if "settles" in problem.required:
        found.settles = plain_limits(problem.required["settles"])

    def curves_of(runs: Runs, delay: float = 0.0) -> list[Curve]:
        paths = [
            np.vstack([runs.path(k)[:, : 1 + n], [runs.times[k], *runs.ends[k]]])
            for k in range(len(runs.times))
        ]
        return [(delay + path[:, 0], (simulator.origin + path[:, 1:]).T) for path in paths]

    def curves(starts: Array, signals: Signals, delay: float = 0.0) -> list[Curve]:
        signals = replace(signals, quiet=signals.quiet + np.inf, homes=np.nan_to_num(signals.homes))
        options: dict[str, Any] = {"traced": _MOST_STEPS, "longest_step": until / _FEWEST_STEPS}
        return curves_of(
            simulator.run(starts, signals, until, extremes=uncertainty.extremes, **options), delay
        )

    if "starts" in problem.required and (points := falsifier.sample.points).size:
        outermost = np.unique([*points.argmin(axis=1), *points.argmax(axis=1)])
        points = np.hstack([points[:, outermost], points[:, :: 1 + points.shape[1] // _MOST_PATHS]])
        starts = np.tile(points.T, (min(uncertainty.variety, 4), 1))
        found.recovering += curves(starts, uncertainty.signals(uncertainty.drawn(starts)))
        if result.requirements["starts"] == Answer.PROVED:
            found.band = _band(result, analysis, points, until / simulator.period)
    if "clears" in problem.times:
        with suppress(InputError):
            simulation, length = (
                FaultSimulation(falsifier),
                to_float(bounds_of(problem.times["clears"])[1]),
            )
            run = simulation.faulted(np.zeros(1, int), np.array([length]), traced=_MOST_STEPS)
            found.faulted += curves_of(run)
            found.recovering += curves(
                run.ends, uncertainty.signals(simulation.scenarios[:1]), length
            )
    stored = [*result.counterexamples.values(), (result.margin or {}).get("counterexample")]
    if "to" not in (result.margin or {}):  # or else the counterexample is of another system
        for each in (Entry(each, problem.name, "counterexample") for each in stored if each):
            start = np.array([[each["state"][name].number() for name in result.kept]])
            delay = each["duration"].optional(Entry.number) or 0.0
            found.failing += curves(start - simulator.origin, _signal_of(each, simulator), delay)
    return found


def _signal_of(counterexample: Entry, simulator: Simulator) -> Signals:
    """With each perturbation at its middle, if the steps were not stored."""
    names, middles = simulator.model.perturbations, simulator.ranges.mean(axis=1)
    steps = counterexample["perturbations"].optional_items(_MOST_STEPS)
    values = [[step["values"][k].optional(Entry.number) for k in names] for step in steps] or [
        middles.tolist()
    ]
    known = np.where(np.isnan(np.array(values, float)), middles, np.array(values, float))
    switches = np.array([[*(step["from"].number() for step in steps[1:]), np.inf]])
    held = Signals.constant(middles[None], len(simulator.origin))
    return replace(held, switches=switches, values=known[None])


def _band(
    result: Solution, analysis: Analysis, points: Array, until: float
) -> tuple[Array, Array, Array] | None:
    from roa_cli.questions.bands import proved_band

    with suppress(NotProvedError, TooCostlyError):
        return proved_band(result.statement, analysis, points, until, _INSTANTS)
    return None


def panel_rows(timeline: Timeline) -> int:
    return math.ceil(min(len(timeline.states), _MOST_PANELS) / _COLUMNS)


def draw_timeline(figure: SubFigure, timeline: Timeline) -> list[tuple[Any, str]]:
    """The states that have limits come first. Returns the entries of the legend."""
    limited = {i for i, _ in (*timeline.limits, *timeline.settles)}
    shown = sorted(
        sorted(range(len(timeline.states)), key=lambda i: i not in limited)[:_MOST_PANELS]
    )
    kinds = (
        (timeline.recovering, PATH, "simulated path"),
        (timeline.faulted, FAULTED, "during the fault"),
        (timeline.failing, FAILING, "counterexample's path"),
    )
    end = max((times[-1] for times, _ in timeline.recovering + timeline.faulted), default=1.0)
    for place, i in enumerate(shown, 1):
        axes = figure.add_subplot(panel_rows(timeline), min(len(shown), _COLUMNS), place)
        if timeline.band is not None:
            axes.fill_between(timeline.band[0], timeline.band[1][i], timeline.band[2][i], **_BAND)
        for curves, style, _ in kinds:
            for times, values in curves:
                axes.plot(times, values[i], **style, scaley=style is not FAILING)
            if style is FAULTED:  # a counterexample may run off the picture, as may a far limit
                low, high = axes.get_ylim()
        shown_levels = [low - _SPARE * (high - low), high + _SPARE * (high - low)]
        for ends, style in ((timeline.limits, _LIMIT), (timeline.settles, _SETTLES)):
            for level in (to_float(value) for (j, _), value in ends.items() if j == i):
                axes.axhline(level, **style)
                if 2 * low - high < level < 2 * high - low:
                    shown_levels += [level + side * _SPARE * (high - low) for side in (-1, 1)]
        if timeline.deadline is not None:
            axes.axvline(timeline.deadline, **_SETTLES)
        axes.set_ylim(min(shown_levels), max(shown_levels))
        axes.set(xlabel="time", ylabel=caption(timeline.states[i]), xlim=(0, end or 1.0))
    entries: list[tuple[Any, str]] = [
        (Line2D([], [], **style), name) for curves, style, name in kinds if curves
    ]
    entries += [(Patch(**_BAND), "proved band")] * (timeline.band is not None)
    return entries + [(Line2D([], [], **_SETTLES), "settles")] * bool(timeline.settles)
