"""A report of many cases as Markdown."""

import re
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

from roa_cli.trusted.text import printable


def escaped(text: str) -> str:
    """A user's text, with nothing left that Markdown or HTML would obey."""
    return re.sub(r"([\\`*_\[\]<>|&$~!#])", r"\\\1", printable(text))


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Columns that are empty throughout are left out."""
    kept = [i for i in range(len(headings)) if any(row[i] for row in rows)]
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(line[i] for i in kept) + " |" for line in lines)


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _several(values: Sequence[float | None], form: str) -> str:
    known = any(value is not None for value in values)
    return " / ".join(_number(value, form) or "-" for value in values) if known else ""


def requirements_cell(row: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} {word}" for key, word in row["requirements"].items())


def case_cells(row: Mapping[str, Any]) -> dict[str, str]:
    margin = row.get("margin") or {}  # whose region is grown no further than it needs
    errors, share = ([], None) if margin else (row["errors"], row["radius_share"])
    even = errors[0].get("even_radius_share") if errors else None
    rough = any(each["reference"]["sampling"] == "rays" for each in errors)
    planes = [",".join(each["plane"] or ["all"]) for each in errors]
    return {
        "Case": row["name"],
        "Rank": _number(row.get("rank"), "d"),
        "Status": row["status"],
        "Margin proved": _number(margin.get("proved"), ".5g"),
        "Fails at": _number(margin.get("fails"), ".5g"),
        "Volume": _number(row["volume"]["value"] if row["volume"] and not margin else None, ".5g"),
        "Plane": "" if set(planes) <= {"all"} else " / ".join(planes),
        "Error %": _several([100 * each["relative_error"] for each in errors if not rough], ".2f"),
        "Radius %": _number(share and 100 * share, ".1f"),
        "Even radius %": _number(even and 100 * even, ".1f"),
        "Published %": _several([each["published_percent"] for each in errors], "g"),
        "Threshold %": _several([each["threshold_percent"] for each in errors], "g"),
        "Seconds": _number(row["seconds"], ".2f"),
        "Published seconds": _number(row["published_seconds"], "g"),
        "Required": requirements_cell(row),
        "Verdict": "pass" if row["passed"] else "FAIL",
    }


def timing_cells(row: Mapping[str, Any]) -> dict[str, str]:
    return {
        "Case": row["name"],
        "Solver": row["solver"],
        "Threads": _number(row["threads"], "d"),
        "Solve, seconds": _number(row["solve_seconds"], ".3g"),
        "Ratio": _number(row["ratio"], ".1f"),
        "Peak MB": _number(row["peak_bytes"] and row["peak_bytes"] / 1e6, ".0f"),
        "Objective": _number(row["objective"], ".6g"),
        "Volume": _number(row["volume"], ".5g"),
        "Failure": row["failure"] or "",
    }


def shares_in_words(report: Mapping[str, Any]) -> list[str]:
    return [
        f"Share of the {key}, over {each['cases']} cases: median {each['median']:.1%}, worst "
        f"tenth {each['worst_tenth']:.1%}."
        for key, each in report.get("shares", {}).items()
    ]


def markdown(report: Mapping[str, Any]) -> str:
    def laid_out(cells: list[dict[str, str]]) -> str:
        return table(list(cells[0]), [[escaped(text) for text in row.values()] for row in cells])

    machine = report["machine"]
    cores = "1 core" if machine["cores"] == 1 else f"{machine['cores']} cores"
    parts = [
        f"# {escaped(report['name'])}",
        f"roa {report['roa']} on {escaped(machine['processor'])}, {cores}.",
    ]
    if "timings" in report:
        parts.append(laid_out([timing_cells(row) for row in report["timings"]]))
        ratios = ", ".join(f"{k} {v:.1f}" for k, v in report["mean_ratios"].items())
        parts.append(
            f"Geometric mean of the ratios, over the cases that a solver finished: {ratios}."
        )
    else:
        rows = report["cases"]
        parts.append(laid_out([case_cells(row) for row in rows]))
        parts.append(
            "Error is the share of the simulated region that the proved one misses. Simulation can "
            "only overestimate the robust region."
        )
        parts += [*shares_in_words(report), *map(escaped, report.get("warnings", ()))]
        if misses := [f"- {escaped(r['name'])}: {escaped(m)}" for r in rows for m in r["failures"]]:
            parts.append("\n".join(misses))
        pictures = [*report["pictures"], *(row["picture"] for row in rows if row["picture"])]
        parts += [f"![{escaped(name)}]({quote(name)})" for name in pictures]
    return "\n\n".join(parts) + "\n"
