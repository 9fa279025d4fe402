"""What each `--effort` may spend. This module imports nothing heavy.

Budgets are in the nominal seconds of `Watch.spent`, never on the clock, so that the region
does not depend on a machine's speed. They pay for the core, the enclosures and the checks too.
"""

from dataclasses import dataclass

MOST_STATES_WHOLE = 7  # with more, groups and an ellipsoid are tried before one program
MOST_STATES_FOR_A_PROGRAM = 16
FAR_SHORT = 0.8  # of the simulated region, or of its radius: with less, the user is told
MOST_STATES_FOR_HALVING, MOST_STATES_FOR_A_FUNNEL = 3, 8  # a piece, and a core


@dataclass(frozen=True)
class Effort:
    budgets: tuple[float, float, float]  # for up to two states, for three, and for more
    harder: tuple[float, float, float]  # the same for a map, a kink, or functions of several states
    highest_degree: int
    samples: int  # simulated to guide and score the search
    enough: float  # the share of the simulated region at which the search stops
    patience: int  # attempts in a row at the top degree that may add nothing
    lenience: float  # the power of the share at which leaps suffice, and no other way is tried

    def budget(self, states: int, harder: bool) -> float:
        return (self.harder if harder else self.budgets)[min(max(states - 2, 0), 2)]


EFFORTS = {
    "quick": Effort((1.8, 2.5, 3), (3, 4, 6), 16, 2048, 0.99, 1, 5),
    "normal": Effort((7.5, 22, 36), (24, 70, 125), 28, 8192, 0.998, 2, 1),
    "high": Effort((120, 250, 350), (200, 400, 550), 36, 32768, 0.9995, 4, 0.25),
}
