"""Drawing regions."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D

from roa_cli.errors import InputError
from roa_cli.frontends.point_files import state_index
from roa_cli.reports.canvas import COLOURS, Picture, add_legend, caption, rendered, style_of, styled
from roa_cli.reports.comparing import plane_indices
from roa_cli.reports.scene import Line, Scene, Slice, default_planes
from roa_cli.reports.signals import axis_label
from roa_cli.reports.solution import Solution
from roa_cli.reports.summary import margin_in_words
from roa_cli.runtime import arguments, machine
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.certificate import HasLevel

if TYPE_CHECKING:
    from roa_cli.reports.timeline import Timeline

_SIMULATED: dict[str, Any] = {"facecolor": "#DCDCDC", "edgecolor": "#707070", "linewidth": 0.6}
_CONSTRAINT: dict[str, Any] = {"color": "black", "linestyle": (0, (4, 2.5)), "linewidth": 0.9}
_CORE: dict[str, Any] = {"color": "black", "linestyle": (0, (1, 1.6)), "linewidth": 1.0}
_EQUILIBRIUM: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 4, "linestyle": ""}
_STARTS: dict[str, Any] = {"color": COLOURS[2], "linestyle": "solid", "linewidth": 1.4}
_SEEN_STARTS: dict[str, Any] = {"color": COLOURS[2], "marker": ".", "linestyle": ""}  # if thin
_COUNTEREXAMPLE: dict[str, Any] = {
    "color": COLOURS[1],
    "marker": "X",
    "markersize": 8,
    "linestyle": "",
}
_BOXES: dict[str, tuple[str, dict[str, Any]]] = {
    "box": ("proved box", {"color": COLOURS[0], "linestyle": (0, (3, 1.5)), "linewidth": 0.8}),
    "settles": ("settling box", {"color": COLOURS[1], "linestyle": "solid", "linewidth": 1.2}),
}
_FLOW_COLOUR = "#8A8A8A"
_FILL = 0.3
_BESIDE_A_TIMELINE = 3  # slices
_LONGEST_VALUE = 16  # characters, in a legend


def planes_for(
    result: Solution, chosen: Sequence[tuple[int, int]], fixed: Mapping[int, float], place: str
) -> list[tuple[int, int]]:
    pairs = [pair for pair in chosen or default_planes(result) if not fixed.keys() & pair]
    if fixed and (not pairs or len(pairs) < len(chosen)):
        raise InputError(
            f"{place}: it fixes a state that is to be drawn. Give only the other states."
        )
    return pairs


def figure_of(
    result: Solution,
    planes: Sequence[str | Sequence[str]],
    at: Mapping[str, float],
    title: str | None,
    signals: Sequence[str] = (),
) -> Figure:
    """With states by name, as a notebook gives them."""
    states = result.kept
    arguments.kind("planes", planes, Iterable | None, "pairs of states' names")
    arguments.kind("at", at, Mapping, "a mapping from states to values")
    arguments.kind("title", title, str | None, "text")
    arguments.kind("signals", signals, Iterable, "names of states or definitions")
    signals = [signals] if isinstance(signals, str) else list(map(str, signals))
    planes = [planes] if isinstance(planes, str) else list(planes or ())
    if planes and all(isinstance(each, str) and "," not in each for each in planes):
        planes = [planes]  # type: ignore[list-item]
    chosen = [plane_indices(plane, states, "planes") for plane in planes]
    fixed = {
        state_index(str(name), states, "at"): arguments.number("at", value, finite=True)
        for name, value in at.items()
    }
    with machine.blas_threads(1):
        return drawn(
            Scene([result]), planes_for(result, chosen, fixed, "at"), fixed, title, signals
        )


def draw(
    scene: Scene,
    ending: str = "png",
    planes: Sequence[tuple[int, int]] = (),
    at: Mapping[int, float] | None = None,
    title: str | None = None,
    signals: Sequence[str] = (),
) -> bytes:
    with styled():
        return rendered(drawn(scene, planes, at, title, signals), ending)


def drawn(
    scene: Scene,
    planes: Sequence[tuple[int, int]],
    at: Mapping[int, float] | None,
    title: str | None,
    signals: Sequence[str] = (),
) -> Figure:
    first = scene.results[0]
    n, labels = len(first.kept), _labels(scene.results)
    names, timeline = [axis_label(first.problem, name) for name in first.kept], None
    is_a_question = bool({"starts", "clears"} & first.requirements.keys())
    if signals and len(scene.results) > 1:
        raise InputError("signal: signals are drawn for one result at a time.")
    if len(scene.results) == 1 and (signals or is_a_question):
        from roa_cli.reports.timeline import timeline_of

        timeline = timeline_of(first, signals)
        if is_a_question and not first.settings.get("share"):  # or else a region was sought too
            scene.focus_on(timeline.points)
    with styled():
        if n == 1:
            figure = _line_figure(scene.line(), names[0], labels, timeline)
        else:
            planes = planes or default_planes(first)[: _BESIDE_A_TIMELINE if timeline else None]
            slices = [scene.slice(plane, at or {}, len(planes) <= 2) for plane in planes]
            figure = _slices_figure(slices, names, labels, timeline)
        if title is None:
            title = caption(", ".join(dict.fromkeys(each.problem.name for each in scene.results)))
            if timeline and first.margin:
                title += f": {caption(margin_in_words(first.margin), 64)}"
            fixed = [f"{first.kept[i]} = {value:g}" for i, value in (at or {}).items()]
            if n > 2:
                place = "the middle of the starts" if first.problem.until else "the equilibrium"
                place = "the periodic motion's start" if first.problem.typed.period else place
                rest = [f"other states at {place}"] * (len(fixed) < n - 2)
                title += f"\n({caption(', '.join(fixed + rest), 64)})"
        if title:
            figure.suptitle(title, fontsize=11)
        return figure


def _labels(results: Sequence[Solution]) -> list[str]:
    """Each result's status, and whatever tells it from the others."""

    long_ones: dict[str, list[Any]] = {}

    def brief(name: str, value: Any) -> str:
        """An array, or a long formula, is told by its place among the different ones."""
        if not isinstance(value, list) and len(str(value)) <= _LONGEST_VALUE:
            return f"{name} = {value}"
        if value not in (seen := long_ones.setdefault(name, [])):
            seen.append(value)
        return f"{name} no. {seen.index(value) + 1}"

    def traits(result: Solution) -> dict[str, str]:
        degree = max(
            (int(p.u.total_degree()) for p in result.certificate.pieces if isinstance(p, HasLevel)),
            default=0,
        )
        method = result.problem.data.get("method", {})
        return {
            "name": result.problem.name,
            "degree": f"degree {degree}"
            if degree
            else "paving"
            if result.piece_count
            else "core only"
            if result.certificate.cases
            else "no piece",
            **{f".{k}": brief(k, v) for k, v in result.problem.data.get("parameters", {}).items()},
            **{
                k: f"{k} = {method[k]}" for k in ("delta", "alpha", "radius_squared") if k in method
            },
        }

    found = [traits(each) for each in results]
    labels = []
    for result, own in zip(results, found, strict=True):
        apart = [text for key, text in own.items() if any(each.get(key) != text for each in found)]
        labels.append(caption(", ".join([result.status, *apart])))
    return [
        f"{text} ({i + 1})" if labels.count(text) > 1 else text for i, text in enumerate(labels)
    ]


def _canvas(
    width: float, height: float, timeline: "Timeline | None"
) -> tuple[Figure, Any, list[tuple[Any, str]]]:
    """A figure, the part of it that is for the region, and the legend of any timeline below
    that.
    """
    if timeline is None:
        figure = Picture(figsize=(width, height), layout="constrained")
        return figure, figure, []
    from roa_cli.reports.timeline import draw_timeline, panel_rows

    below = 2.4 * panel_rows(timeline)
    figure = Picture(figsize=(max(width, 8.4), height + below), layout="constrained")
    top, bottom = map(figure.add_subfigure, figure.add_gridspec(2, height_ratios=[height, below]))  # type: ignore[call-overload]
    return figure, top, draw_timeline(bottom, timeline)


def _slices_figure(
    slices: Sequence[Slice],
    states: Sequence[str],
    labels: Sequence[str],
    timeline: "Timeline | None",
) -> Figure:
    columns = len(slices) if len(slices) <= 3 else min(math.ceil(math.sqrt(len(slices))), 5)
    rows, side = math.ceil(len(slices) / columns), {1: 5.4, 2: 4.0}.get(columns, 2.8)
    figure, top, later = _canvas(side * columns, 0.9 * side * rows + 0.5, timeline)
    for index, each in enumerate(slices, 1):
        axes = top.add_subplot(rows, columns, index)
        _draw_slice(axes, each, with_flow=len(states) == 2)
        axes.locator_params(nbins=6 if columns == 1 else 4)
        axes.set(xlabel=caption(states[each.plane[0]]), ylabel=caption(states[each.plane[1]]))
        if timeline and "starts" in timeline.problem.required and not _has_boundary(each.starts):
            own = np.array(
                [
                    path.inputs[list(each.plane), 0]
                    for path in timeline.recovering
                    if not path.times[0]
                ]
            )
            axes.plot(*own.reshape(-1, 2).T, **_SEEN_STARTS, zorder=4.5)
        if timeline and timeline.faulted:
            from roa_cli.reports.timeline import FAILING, FAULTED, PATH

            kinds = (
                (timeline.recovering, PATH),
                (timeline.faulted, FAULTED),
                (timeline.failing, FAILING),
            )
            for paths, style in kinds:
                for path in paths:
                    axes.plot(*path.inputs[list(each.plane)], **style, zorder=4.6)

    entries: list[tuple[Any, str]] = []
    for index, label in enumerate(labels):
        style = style_of(index)
        filled = Patch(facecolor=to_rgba(style["color"], _FILL), edgecolor=style["color"])
        entries.append((filled if len(labels) == 1 else Line2D([], [], **style), label))
    if slices[0].simulated is not None:
        entries.append((Patch(**_SIMULATED), "simulated"))
    if any(_has_boundary(each.allowed) for each in slices):
        entries.append((Line2D([], [], **_CONSTRAINT), "constraints"))
    if any(_has_boundary(each.core) for each in slices):
        entries.append((Line2D([], [], **_CORE), "core"))
    if any(each.equilibrium is not None for each in slices):
        entries.append((Line2D([], [], **_EQUILIBRIUM), "equilibrium"))
    entries += _marks(slices)
    if len(states) == 2:
        entries.append((Line2D([], [], color=_FLOW_COLOUR, linewidth=0.6), "flow"))
    add_legend(figure, entries + later)
    return figure


def _marks(views: Sequence[Slice | Line]) -> list[tuple[Any, str]]:
    """The legend of what is required, and of the boxes."""
    found = [_BOXES[key] for key in views[0].boxes]
    if any(each.starts is not None and _has_boundary(each.starts) for each in views):
        found.append(("required starts", _STARTS))
    elif views[0].starts is not None:
        found.append(("required starts", _SEEN_STARTS))
    if views[0].counterexamples.size:
        found.append(("counterexample", _COUNTEREXAMPLE))
    return [(Line2D([], [], **style), label) for label, style in found]


def _has_boundary(mask: Array | None) -> bool:
    return mask is not None and bool(mask.min() < 0.5 < mask.max())


def _draw_slice(axes: Axes, data: Slice, with_flow: bool) -> None:
    def fill(mask: Array, colour: Any, order: float) -> None:
        axes.contourf(data.x, data.y, mask, [0.5, 2], colors=[colour], zorder=order)

    def outline(mask: Array, color: str, linestyle: Any, linewidth: float, order: float) -> None:
        if _has_boundary(mask):
            axes.contour(
                data.x,
                data.y,
                mask,
                [0.5],
                colors=color,
                linestyles=[linestyle],
                linewidths=linewidth,
                zorder=order,
            )

    alone = len(data.certified) == 1
    if data.simulated is not None:
        fill(data.simulated, _SIMULATED["facecolor"], 0.5)
        outline(data.simulated, _SIMULATED["edgecolor"], "solid", _SIMULATED["linewidth"], 2)
    for index, mask in enumerate(data.certified):
        if alone:
            fill(mask, "white", 0.6)
            fill(mask, to_rgba(style_of(0)["color"], _FILL), 0.7)
        outline(mask, **style_of(index), linewidth=1.3, order=3)
    outline(data.allowed, **_CONSTRAINT, order=4)
    outline(data.core, **_CORE, order=4)
    if data.starts is not None:
        outline(data.starts, **_STARTS, order=4.5)
    for key, (xs, ys) in data.boxes.items():
        axes.plot(xs[[0, 1, 1, 0, 0]], ys[[0, 0, 1, 1, 0]], **_BOXES[key][1], zorder=4)
    axes.plot(*data.counterexamples, **_COUNTEREXAMPLE, zorder=6)
    if with_flow:
        x, y, velocity = data.flow
        axes.streamplot(
            x,
            y,
            np.ma.masked_invalid(velocity[0]),
            np.ma.masked_invalid(velocity[1]),
            color=_FLOW_COLOUR,
            linewidth=0.4,
            arrowsize=0.6,
            density=0.8,
            transform=Affine2D().translate(data.x[0], data.y[0]) + axes.transData,
            zorder=1,
        )
    if data.equilibrium is not None:
        axes.plot(*data.equilibrium, **_EQUILIBRIUM, zorder=5)
    axes.set(xlim=(data.x[0], data.x[-1]), ylim=(data.y[0], data.y[-1]))


def _line_figure(
    data: Line, state: str, labels: Sequence[str], timeline: "Timeline | None"
) -> Figure:
    bars = [
        (mask, style_of(i)["color"], label)
        for i, (mask, label) in enumerate(zip(data.certified, labels, strict=True))
    ]
    if data.simulated is not None:
        bars.append((data.simulated, "#A8A8A8", "simulated"))
    figure, upper, later = _canvas(6.2, 3.7 + 0.28 * len(bars), timeline)
    top, bottom = upper.subplots(2, sharex=True, height_ratios=[3, 0.28 * len(bars)])

    entries: list[tuple[Any, str]] = []
    for index, curves in enumerate(data.u):
        for number, (values, level) in enumerate(curves):
            top.plot(data.x, values, **style_of(index), linewidth=0.7 if number else 1.5)
            top.axhline(level, color="#555555", linewidth=0.7, zorder=1)
        if curves:
            name = "u" if len(labels) == 1 else f"u, {labels[index]}"
            entries.append((Line2D([], [], **style_of(index)), name))
    if entries:
        entries.append((Line2D([], [], color="#555555", linewidth=0.7), "level"))
    for mask, style, name in (
        (data.allowed, _CONSTRAINT, "constraints"),
        (data.core, _CORE, "core"),
    ):
        for boundary in (boundaries := data.x[np.flatnonzero(np.diff(mask))]):
            top.axvline(boundary, **style)
        if len(boundaries):
            entries.append((Line2D([], [], **style), name))
    for boundary in () if data.starts is None else data.x[np.flatnonzero(np.diff(data.starts))]:
        top.axvline(boundary, **_STARTS)
    for key, (ends,) in data.boxes.items():
        for boundary in ends:
            top.axvline(boundary, **_BOXES[key][1])
    bottom.plot(data.counterexamples[0], 0 * data.counterexamples[0], **_COUNTEREXAMPLE, zorder=6)
    entries += _marks([data])
    for row, (mask, colour, _) in enumerate(bars):
        bottom.fill_between(data.x, row - 0.32, row + 0.32, where=mask, color=colour, linewidth=0)
        bottom.plot(data.equilibrium, row, **_EQUILIBRIUM)
    entries.append((Line2D([], [], **_EQUILIBRIUM), "equilibrium"))
    top.set(ylabel="u", ylim=(-0.05, 1.3), xlim=(data.x[0], data.x[-1]))
    bottom.set(xlabel=caption(state), ylim=(len(bars) - 0.4, -0.6))
    bottom.set_yticks(range(len(bars)), [label for _, _, label in bars], fontsize=9)
    add_legend(figure, entries + later)
    return figure
