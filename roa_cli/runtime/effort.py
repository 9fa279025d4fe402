"""What each `--effort` may spend, in the nominal seconds of `budget.py`. It imports nothing
heavy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

_Value = TypeVar("_Value")

MOST_STATES_WHOLE = 7  # with more, groups and an ellipsoid are tried before one program
MOST_STATES_FOR_A_PROGRAM = 16
FAR_SHORT = 0.8  # of the simulated region, or of its radius: with less, the user is told
FEW_STATES = 3  # up to which boxes are quick, and so are programs
# Of the simulated region, in one, two, three and more states: if sums of squares miss no more than
# this, the compiled Taylor models are not loaded.
_SPARED = (0.005, 0.008, 0.03, 0.1)


def by_states(values: Sequence[_Value], states: int) -> _Value:
    """The entry for one state, two, and so on. The last serves for all further numbers."""
    return values[min(states, len(values)) - 1]


@dataclass(frozen=True)
class Effort:
    """The first three fields are read with `by_states`."""

    limits: tuple[float, ...]  # on all the pieces of one case
    plain: tuple[float, ...]  # what sums of squares plan to take of that, for a smooth flow
    harder: tuple[float, ...]  # the same for a map, a kink, or functions of several states
    groups: float  # the limit on all the rounds of a network's groups
    highest_degree: int
    most_terms: int  # of a u that is fitted on samples
    density: float  # a factor on the number of those samples
    samples: int  # simulated to guide and score the search
    enough: float  # the share of the simulated region at which the search stops
    least_gain: float  # in the logarithm of the volume, for which the whole limit would be spent
    lenience: float  # a factor on what sums of squares may miss

    def limit(self, states: int) -> float:
        return by_states(self.limits, states)

    def for_a_question(self, states: int) -> float:
        """Cells use every core, and in many states they cost less than their price."""
        return (3 if states > MOST_STATES_WHOLE else 2) * self.limit(states)

    def for_squares(self, states: int, harder: bool) -> float:
        return by_states(self.harder if harder else self.plain, states)

    def spared(self, states: int) -> float:
        return self.lenience * by_states(_SPARED, states)


EFFORTS = {
    "quick": Effort(
        limits=(6, 6, 8, 12),
        plain=(1.8, 1.8, 2.5, 3),
        harder=(3, 3, 4, 6),
        groups=40,
        highest_degree=16,
        most_terms=130,
        density=0.5,
        samples=2048,
        enough=0.99,
        least_gain=0.05,
        lenience=10,
    ),
    "normal": Effort(
        limits=(36, 36, 80, 105),
        plain=(7.5, 7.5, 22, 36),
        harder=(24, 24, 60, 95),
        groups=600,
        highest_degree=28,
        most_terms=470,
        density=1,
        samples=8192,
        enough=0.998,
        least_gain=0.02,
        lenience=1,
    ),
    "high": Effort(
        limits=(300, 300, 500, 700),
        plain=(120, 120, 250, 350),
        harder=(200, 200, 400, 550),
        groups=6000,
        highest_degree=36,
        most_terms=500,
        density=1,
        samples=32768,
        enough=0.9995,
        least_gain=0.002,
        lenience=0.25,
    ),
}
