"""Putting a result beside simulation, with the planes named as users name them."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from roa_cli.errors import InputError
from roa_cli.frontends.point_files import state_index
from roa_cli.reports.solution import Solution
from roa_cli.runtime import arguments, machine
from roa_cli.simulation.comparison import Comparison
from roa_cli.simulation.volume_error import DEFAULT_SAMPLES, volume_error
from roa_cli.trusted.format.json_entries import Entry

if TYPE_CHECKING:
    from roa_cli.simulation.timed_comparison import TimedComparison

_FEWEST_SAMPLES = 64
AnyComparison: TypeAlias = "Comparison | TimedComparison"


def plane_indices(
    plane: str | Sequence[str], states: Sequence[str], place: str = "--plane"
) -> tuple[int, int]:
    arguments.kind(place, plane, Iterable, "the names of two states")
    names = plane.split(",") if isinstance(plane, str) else plane
    found = [state_index(str(name), states, place) for name in names]
    if len(found) != 2 or found[0] == found[1]:
        raise InputError(f"{place}: expected two different states, with a comma between them.")
    return found[0], found[1]


def comparison_for(result: Solution, seed: int = 0, trusted: bool = True) -> AnyComparison:
    if result.problem.is_timed:
        from roa_cli.simulation.timed_comparison import TimedComparison

        return TimedComparison(result.statement, seed)
    stored = Entry(result.settings.get("window"), result.problem.name, "settings.window").entries()
    window = {name: [end.number() for end in ends.items(2)] for name, ends in stored.items()}
    return Comparison(result.statement, window, seed, trusted)


def report_of(
    result: Solution, plane: str | Sequence[str] | None, samples: int | None, seed: int
) -> dict[str, Any]:
    indices = None if plane is None else plane_indices(plane, result.kept, "plane")
    if (
        samples is not None
        and not _FEWEST_SAMPLES <= arguments.number("samples", samples) < math.inf
    ):
        raise InputError(f"samples: expected at least {_FEWEST_SAMPLES}, not {samples!r}.")
    if arguments.whole("seed", seed) < 0:
        raise InputError(f"seed: expected a whole number that is not negative, not {seed!r}.")
    with machine.blas_threads(1):
        report = volume_error(
            comparison_for(result, seed), indices, int(samples or DEFAULT_SAMPLES)
        )
    return {"name": result.problem.name, "status": str(result.status), **report}
