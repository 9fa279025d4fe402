"""Analysis a result beside simulation, with the planes named as users name them."""

from collections.abc import Sequence

from roa_cli.errors import InputError
from roa_cli.problem.points import state_index
from roa_cli.proof.nodes import Node
from roa_cli.result import Result
from roa_cli.simulation.comparison import Comparison


def plane_indices(plane: str, states: Sequence[str], place: str = "--plane") -> tuple[int, int]:
    found = [state_index(name, states, place) for name in plane.split(",")]
    if len(found) != 2 or found[0] == found[1]:
        raise InputError(f"{place}: expected two different states, with a comma between them.")
    return found[0], found[1]


def comparison_for(result: Result, seed: int = 0, trusted: bool = True) -> Comparison:
    stored = Node(result.settings.get("window"), result.problem.name, "settings.window").entries()
    window = {name: [end.number() for end in ends.items(2)] for name, ends in stored.items()}
    return Comparison(result.region, result.settles, window, seed, trusted)
