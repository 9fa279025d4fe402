"""What a search chose and found, as a result's `settings` hold it."""

from dataclasses import asdict
from typing import Any

import numpy as np

from roa_cli.runtime.effort import FAR_SHORT
from roa_cli.search.methods import Methods
from roa_cli.simulation.extent import window_bounds
from roa_cli.simulation.trajectories import Outcome
from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.statement import Statement

_ENDINGS: dict[Outcome | None, str] = {
    Outcome.BROKE_A_CONSTRAINT: "constraint",
    Outcome.SETTLED_ELSEWHERE: "equilibrium",
    Outcome.DIVERGED: "instability",
    Outcome.UNDECIDED: "instability",
}


def settings_of(methods: Methods, statement: Statement, solver: str) -> dict[str, Any]:
    analysis, cases, problem = methods.analysis, methods.cases, methods.analysis.problem
    records = [own for each in cases.region_searches for own in each.settings()] if cases else []
    first, tight = records[0] if records else {}, problem.method.radius_squared is None
    window = None
    if tight and cases and cases.sample is not None:
        centres = map(to_float, analysis.equilibrium.point)
        used = [each.certified.sample.window for each in cases.region_searches if each.certified]
        window = window_bounds(problem.kept, centres, np.max([cases.sample.window, *used], axis=0))
    return {
        "form": "tight" if tight else "paper",
        "solver": first.get("solver", solver),
        **{key: first.get(key) for key in ("degree", "delta", "pinned", "objective")},
        "alpha": to_float(cases.region_searches[0].core.alpha) if cases else None,
        "equilibrium_moved": {}
        if problem.is_timed
        else dict(zip(problem.kept, analysis.refinement, strict=True)),
        "moved_by": [k for k in analysis.nominal.moved_by if k != problem.typed.time],
        "window": window,
        "share": cases.share if cases and len(statement.region.members) == 1 else None,
        "radius_share": methods.radius_share,
        "limited_by": _limit(methods),
        "not_composed": methods.not_composed,
        "pieces": records,
        "steps": [asdict(step) for each in cases.region_searches for step in each.steps]
        if cases
        else [],
    }


def _limit(methods: Methods) -> str | None:
    """What ends the true region, if the proved one is near it; and else what stopped the search."""
    cases, system = methods.cases, methods.analysis.system
    if cases is None or cases.sample is None:
        return None
    if (cases.share or 0) >= FAR_SHORT:
        return _ENDINGS.get(cases.sample.beyond)
    if any(each.was_growing for each in cases.region_searches):
        return "budget"
    return "enclosure" if system.moving_atoms or not system.is_expanded else "degree"
