"""What each `--effort` may spend, in the nominal seconds of `budget.py`. It imports nothing
heavy.
"""

from dataclasses import dataclass

MOST_STATES_WHOLE = 7  # with more, groups and an ellipsoid are tried before one program
MOST_STATES_FOR_A_PROGRAM = 16
FAR_SHORT = 0.8  # of the simulated region, or of its radius: with less, the user is told
FEW_STATES = 3  # up to which the intervals of a funnel are quick, and so are programs
# Of the simulated region, in one, two, three and more states: if sums of squares miss no more than
# this, the compiled Taylor models are not loaded.
_SPARED = (0.005, 0.008, 0.03, 0.1)

_ByStates = tuple[float, float, float]  # for up to two states, for three, and for more


def _by_states(values: _ByStates, states: int) -> float:
    return values[min(max(states - 2, 0), 2)]


@dataclass(frozen=True)
class Effort:
    limits: _ByStates  # on all the pieces of one case
    # What sums of squares plan to take of that: for a plain flow; and for a map, a kink, or
    # functions of several states.
    plain: _ByStates
    harder: _ByStates
    groups: float  # the limit on all the rounds of a network's groups
    highest_degree: int
    most_terms: int  # of a u that is fitted on samples
    samples: int  # simulated to guide and score the search
    enough: float  # the share of the simulated region at which the search stops
    least_gain: float  # in the logarithm of the volume, for which the whole limit would be spent
    patience: int  # attempts in a row at the top degree that may add nothing
    lenience: float  # a factor on what sums of squares may miss

    def limit(self, states: int) -> float:
        return _by_states(self.limits, states)

    def for_squares(self, states: int, harder: bool) -> float:
        return _by_states(self.harder if harder else self.plain, states)

    def spared(self, states: int) -> float:
        return self.lenience * _SPARED[min(states, len(_SPARED)) - 1]


EFFORTS = {
    "quick": Effort((6, 8, 12), (1.8, 2.5, 3), (3, 4, 6), 40, 16, 130, 2048, 0.99, 0.05, 1, 10),
    "normal": Effort(
        (36, 80, 105), (7.5, 22, 36), (24, 60, 95), 600, 28, 470, 8192, 0.998, 0.02, 2, 1
    ),
    "high": Effort(
        (300, 500, 700),
        (120, 250, 350),
        (200, 400, 550),
        6000,
        36,
        500,
        32768,
        0.9995,
        0.002,
        4,
        0.25,
    ),
}
