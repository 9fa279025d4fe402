"""Charts of many cases: errors beside published ones, and volume against a swept value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from roa_cli.frontends.point_files import constant
from roa_cli.reports.canvas import COLOURS, add_legend, caption, rendered, style_of, styled
from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.model.tokens import FormulaError

Row = Mapping[str, Any]  # a case of report.json

_LOG_AXIS_RATIO = 30
_LONGEST_VALUE = 16  # characters


def error_chart(title: str, rows: Sequence[Row]) -> bytes | None:
    found = [
        (row, each)
        for row in rows
        for each in row["errors"]
        if each["reference"]["sampling"] != "rays" and not row.get("margin")
    ]
    if not found:
        return None
    with styled():
        figure = Figure(figsize=(6.4, 1.3 + 0.26 * len(found)), layout="constrained")
        axes, places = figure.add_subplot(), np.arange(len(found))
        bars = axes.barh(
            places, [100 * each["relative_error"] for _, each in found], 0.6, color=COLOURS[0]
        )
        entries: list[tuple[Any, str]] = [(bars, "measured")]
        for key, marker, colour in (("published", "D", COLOURS[1]), ("threshold", "|", "black")):
            values = np.array([each[f"{key}_percent"] for _, each in found], float)
            if np.isfinite(values).any():
                size = 5 if key == "published" else 11
                entries.append(
                    (axes.plot(values, places, marker, color=colour, markersize=size)[0], key)
                )
        names = [
            row["name"] + (f" ({','.join(e['plane'])})" if e["plane"] else "") for row, e in found
        ]
        axes.set_yticks(places, map(caption, names), fontsize=9)
        axes.set(
            xlabel="relative volume error (%)", ylim=(len(found) - 0.4, -0.6), title=caption(title)
        )
        axes.set_xlim(left=0)
        add_legend(figure, entries)
        return rendered(figure, "png")


def _brief(rows: Sequence[Row], key: str, value: Any) -> str:
    """A long array is told by its place among the key's values."""
    if not isinstance(value, list):
        return str(value)
    if len(text := str(value).replace("'", "")) <= _LONGEST_VALUE:
        return text
    values = list(dict.fromkeys(str(row["overrides"][key]) for row in rows))
    return f"no. {values.index(str(value)) + 1}"


def sweep_chart(
    title: str, rows: Sequence[Row], keys: Sequence[str], margin: str | None = None
) -> bytes:
    """Volume, or that margin, against the first swept key, with a line for each value of the
    others.
    """
    values = list(dict.fromkeys(str(row["overrides"][keys[0]]) for row in rows))
    try:
        places, numeric = {text: to_float(constant(text)) for text in values}, True
    except FormulaError:
        places, numeric = {text: float(i) for i, text in enumerate(values)}, False
    lines: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: places[str(row["overrides"][keys[0]])]):
        label = ", ".join(f"{k} = {_brief(rows, k, row['overrides'][k])}" for k in keys[1:])
        lines.setdefault(label, []).append(row)

    with styled():
        figure = Figure(figsize=(6.0, 4.0), layout="constrained")
        axes, entries = figure.add_subplot(), {}
        for index, (label, members) in enumerate(lines.items()):
            x = np.array([places[str(row["overrides"][keys[0]])] for row in members])
            volume = np.array([row["volume"] and row["volume"]["value"] for row in members], float)
            simulated: Any = [
                row["errors"][0]["reference"]["volume"] if row["errors"] else np.nan
                for row in members
            ]
            if margin:
                volume, simulated = (
                    np.array([row["margin"] and row["margin"][key] for row in members], float)
                    for key in ("proved", "fails")
                )
            if np.isfinite(simulated).any():
                style: dict[str, Any] = style_of(index) | {
                    "markersize": 4,
                    "linewidth": 0.7,
                    "fillstyle": "none",
                }
                name = ", ".join(filter(None, [caption(label), "simulated"]))
                entries[name] = axes.plot(x, simulated, marker="s", alpha=0.6, **style)[0]
            entries[caption(label) or "proved"] = axes.plot(
                x, volume, marker="o", markersize=4, **style_of(index)
            )[0]
            unmet = [any(k != "proved" for k in row["requirements"].values()) for row in members]
            if any(unmet):
                entries["requirement not proved"] = axes.plot(
                    x[unmet], volume[unmet], "o", markersize=9, color="black", fillstyle="none"
                )[0]
            if (failed := np.isnan(volume)).any():
                entries["no margin" if margin else "no region"] = axes.plot(
                    x[failed], 0 * x[failed], "x", color="black"
                )[0]
        if not numeric:
            names = {
                str(v): _brief(rows, keys[0], v)
                for row in rows
                for v in [row["overrides"][keys[0]]]
            }
            axes.set_xticks(
                list(places.values()), [caption(names[k]) for k in places], rotation=20, ha="right"
            )
        elif 0 < _LOG_AXIS_RATIO * min(places.values()) <= max(places.values()):
            axes.set_xscale("log")
            axes.set_xticks(list(places.values()), map(caption, places))
            axes.minorticks_off()
        axes.set(
            xlabel=caption(keys[0]),
            ylabel=caption(f"margin of {margin}") if margin else "volume",
            title=caption(title),
        )
        add_legend(figure, [(handle, label) for label, handle in entries.items()])
        return rendered(figure, "png")
