"""Filling the cache of compiled code, by solving a few tiny problems that need all of it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from roa_cli.api.solving import solve
from roa_cli.errors import ResourceError
from roa_cli.trusted.taylor.compiling import folder

_PROBLEMS: tuple[dict[str, Any], ...] = (
    {
        "controller": {"period": 0.1, "outputs": {"u": "-2*x"}},
        "dynamics": {"x": "x^2 + u"},
        "require": {"starts": ["x^2 < 1"]},
    },
    {"controller": {"period": 0.1, "outputs": {"u": "-2*x"}}, "dynamics": {"x": "x^3 + u"}},
    {  # no polynomial can stand for this jump, so boxes prove it
        "dynamics": {"x": "v", "v": "x^3 - v - x*sign(x - 3)^2"},
        "constraints": ["x^2 + v^2 < 4"],
    },
)


def fill_cache(show: Callable[[str], None]) -> Path:
    """Returns its folder."""
    for number, problem in enumerate(_PROBLEMS, 1):
        show(f"compiling, part {number} of {len(_PROBLEMS)}")
        solve(problem, effort="quick")
    if (kept := folder()) is None or not kept.is_dir():
        raise ResourceError(
            "the compiled code could not be kept. Set ROA_CACHE to a folder that can be written."
        )
    return kept
