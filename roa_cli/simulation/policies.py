"""The perturbation signals that a starting state is tried against."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from roa_cli.algebra.polynomial import Array
from roa_cli.analysis.flow import Flow

_PATTERN = 4096  # jumps, before the signal repeats


@dataclass(frozen=True)
class Constant:
    name: str
    value: Array  # (perturbations, 1)
    dwell: None = None

    def __call__(self, x: Array, t: Array) -> Array:
        return self.value


class Switching:
    """Jumps among the extremes at random, about every `dwell`."""

    def __init__(self, extremes: Array, dwell: float, seed: int) -> None:
        self.name = f"random switching every {dwell:.3g} (seed {seed})"
        self.dwell = dwell
        self._values = extremes[
            :, np.random.default_rng(seed).integers(extremes.shape[1], size=_PATTERN)
        ]

    def __call__(self, x: Array, t: Array) -> Array:
        return self._values[:, (t / self.dwell % _PATTERN).astype(int)]


@dataclass(frozen=True)
class Greedy:
    """Takes the extreme that raises a function fastest."""

    name: str
    flow: Flow
    extremes: Array
    gradient: Callable[[Array], Array]
    dwell: None = None

    def __call__(self, x: Array, t: Array) -> Array:
        uphill = self.gradient(x)
        rises = [(uphill * self.flow.velocity(x, d[:, None])).sum(axis=0) for d in self.extremes.T]
        return self.extremes[:, np.argmax(rises, axis=0)]
