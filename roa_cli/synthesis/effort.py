"""What each `--effort` may spend. This module imports nothing heavy.

Budgets are in the nominal seconds of `Size.seconds`, never on the clock, so that the same input
gives the same region on any machine.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    budgets: tuple[float, float, float]  # for up to two states, for three, and for more
    highest_degree: int
    samples: int  # simulated to sample and score the search
    enough: float  # the share of the simulated region at which the search stops
    patience: int  # attempts in a row at the top degree that may add nothing

    def budget(self, states: int) -> float:
        return self.budgets[min(max(states - 2, 0), 2)]


EFFORTS = {
    "quick": Effort((2.5, 3, 3), 16, 2048, 0.99, 1),
    "normal": Effort((15, 40, 80), 28, 8192, 0.998, 2),
    "high": Effort((200, 350, 450), 36, 32768, 0.9995, 4),
}
