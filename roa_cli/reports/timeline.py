"""Drawing a requirement against time: the required starts, or a fault, and what comes of them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from roa_cli.errors import InputError, NotProvedError, TooCostlyError
from roa_cli.questions.bands import proved_band
from roa_cli.questions.margins import changed
from roa_cli.reports.canvas import COLOURS, caption
from roa_cli.reports.signals import Signal, axis_label, signals_of
from roa_cli.reports.solution import Solution
from roa_cli.simulation.falsifier import Falsifier
from roa_cli.simulation.requirements import examined
from roa_cli.simulation.responses import Response, Responses
from roa_cli.simulation.simulator import Signals, Simulator
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.certificate import Answer
from roa_cli.trusted.conditions.loops import unit_of_time
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.problem import Problem

_COLUMNS, _PATHS, _FAULTS = 3, 24, 4
_MOST_SWITCHES = 20_000
_WINDOWS = 120  # in which the band is proved
_SPARE = 0.1  # of a panel's height, above and below what it shows
_BEFORE: dict[str, Any] = {"color": "#A0A0A0", "linewidth": 0.6}
PATH: dict[str, Any] = {"color": COLOURS[0], "linewidth": 0.7}
FAULTED: dict[str, Any] = {"color": COLOURS[4], "linewidth": 2.0}
FAILING: dict[str, Any] = {"color": COLOURS[1], "linewidth": 1.2}
_BAND: dict[str, Any] = {"facecolor": COLOURS[5], "alpha": 0.35, "linewidth": 0}
_LIMIT: dict[str, Any] = {"color": "black", "linestyle": (0, (4, 2.5)), "linewidth": 0.9}
_SETTLES: dict[str, Any] = {"color": COLOURS[2], "linestyle": (0, (1, 1.2)), "linewidth": 1.2}


@dataclass
class Timeline:
    problem: Problem
    signals: Sequence[Signal]
    recovering: list[Response] = field(default_factory=list)
    faulted: list[Response] = field(default_factory=list)
    failing: list[Response] = field(default_factory=list)
    band: tuple[Array, Array] | None = None  # as `proved_band` gives it, in the file's time
    before: "Timeline | None" = None  # of the design as it was typed, if this one is tuned

    @property
    def points(self) -> Array:
        """The kept states along the paths that do not fail."""
        paths = (each.inputs[: len(self.problem.kept)] for each in self.recovering + self.faulted)
        return np.hstack([np.zeros((len(self.problem.kept), 0)), *paths])


def timeline_of(result: Solution, chosen: Sequence[str] = ()) -> Timeline:
    """Of the `chosen` signals. With no required starts, the paths start within the region."""
    problem = result.problem
    found, responses = _simulated(problem, chosen)
    simulator = responses.falsifier.simulator
    if not (found.recovering or found.faulted):
        found.recovering = responses.from_region(result.region, _PATHS)
    if result.requirements.get("starts") == Answer.PROVED:
        model = problem.reduction.model
        unit, nodes = (
            to_float(bounds_of(unit_of_time(model))[0]),
            [s.formula(model) for s in found.signals],
        )
        with suppress(NotProvedError, TooCostlyError):
            band = proved_band(
                result.statement, [*filter(None, nodes)], responses.length / unit, _WINDOWS
            )
            found.band = band and (unit * band[0], band[1])
    stored = [*result.counterexamples.values(), (result.margin or {}).get("counterexample")]
    if "to" not in (result.margin or {}):  # or else the counterexample is of another system
        for each in (Entry(each, problem.name, "counterexample") for each in stored if each):
            start = np.array([[each["state"][name].number() for name in result.kept]])
            delay = each["duration"].optional(Entry.number) or 0.0
            found.failing += responses.from_points(
                start - simulator.origin, _signal_of(each, simulator), delay
            )
    if typed := Entry(result.settings.get("tuned") or {}, problem.name, "settings.tuned")[
        "from"
    ].entries():
        with suppress(InputError, NotProvedError):  # it may have been unstable
            for name, value in typed.items():
                problem = changed(problem, ("parameters", name), repr(value.number()))
            found.before = _simulated(problem, chosen)[0]
    return found


def _simulated(problem: Problem, chosen: Sequence[str]) -> tuple[Timeline, Responses]:
    found = Timeline(problem, signals_of(problem, chosen))
    responses = Responses(Falsifier(examined(problem)))
    if "starts" in problem.required:
        found.recovering += responses.from_starts(_PATHS)
    if "clears" in problem.times:
        with suppress(InputError):
            found.faulted, after = responses.through_fault(_FAULTS)
            found.recovering += after
    return found, responses


def _signal_of(counterexample: Entry, simulator: Simulator) -> Signals:
    """With each perturbation at its middle, if the steps were not stored."""
    names, middles = simulator.model.perturbations, simulator.ranges.mean(axis=1)
    steps = counterexample["perturbations"].optional_items(_MOST_SWITCHES)
    values = [[step["values"][k].optional(Entry.number) for k in names] for step in steps] or [
        middles.tolist()
    ]
    known = np.where(np.isnan(np.array(values, float)), middles, np.array(values, float))
    switches = np.array([[*(step["from"].number() for step in steps[1:]), np.inf]])
    held = Signals.constant(middles[None], len(simulator.origin))
    return replace(held, switches=switches, values=known[None])


def panel_rows(timeline: Timeline) -> int:
    return math.ceil(len(timeline.signals) / _COLUMNS)


def _plot(axes: Axes, signal: Signal, responses: Sequence[Response], **style: Any) -> None:
    for each in responses:
        if (formula := signal.formula(each.simulator.model)) is not None:
            axes.plot(each.times, each.of([formula])[0], **style)


def draw_timeline(figure: SubFigure, timeline: Timeline) -> list[tuple[Any, str]]:
    """Returns the entries of the legend."""
    problem, signals, before = timeline.problem, timeline.signals, timeline.before
    end = max((each.times[-1] for each in timeline.recovering + timeline.faulted), default=1.0)
    for k, signal in enumerate(signals):
        axes = figure.add_subplot(panel_rows(timeline), min(len(signals), _COLUMNS), k + 1)
        if timeline.band is not None:
            times, ranges = timeline.band
            axes.stairs(ranges[:, 1, k], times, baseline=ranges[:, 0, k], fill=True, **_BAND)
        _plot(axes, signal, timeline.recovering, **PATH)
        _plot(axes, signal, timeline.faulted, **FAULTED)
        low, high = axes.dataLim.intervaly if axes.has_data() else (0.0, 0.0)
        # A path that fails may run off the picture, and a far limit lies off it.
        _plot(axes, signal, timeline.failing, **FAILING)
        if before and len(before.signals) == len(signals):
            _plot(axes, before.signals[k], before.recovering + before.faulted, **_BEFORE, zorder=1)
        height = high - low or abs(high) or 1.0
        shown = [low, high]
        for levels, style in ((signal.limits, _LIMIT), (signal.settles, _SETTLES)):
            for level in levels:
                axes.axhline(level, **style)
                shown += [level] * bool(low - height < level < high + height)
        if "within" in problem.times:
            axes.axvline(to_float(bounds_of(problem.times["within"])[1]), **_SETTLES)
        axes.set_ylim(min(shown) - _SPARE * height, max(shown) + _SPARE * height)
        axes.set(
            xlabel=caption(axis_label(problem, "t")),
            ylabel=caption(axis_label(problem, signal.name), 30),
            xlim=(0, end or 1.0),
        )
        axes.locator_params(nbins=5)
    kinds = (
        (timeline.recovering, PATH, "simulated path"),
        (timeline.faulted, FAULTED, "during the fault"),
        (timeline.failing, FAILING, "counterexample's path"),
        (before, _BEFORE, "before tuning"),
        (any(each.settles for each in signals), _SETTLES, "settles"),
    )
    entries: list[tuple[Any, str]] = [
        (Line2D([], [], **style), name) for has, style, name in kinds if has
    ]
    return entries + [(Patch(**_BAND), "proved band")] * (timeline.band is not None)
