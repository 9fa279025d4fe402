"""The perturbation signals that a starting state is tried against."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from roa_cli.analysis.flow import Flow
from roa_cli.trusted.arithmetic.polynomial import Array

_PATTERN = 4096  # jumps, before the signal repeats


class Policy(Protocol):
    """A way of choosing the perturbations. Each choice is held for one step."""

    @property
    def name(self) -> str: ...

    @property
    def dwell(self) -> float | None:
        """If the choice depends on time, the longest step that still follows it."""

    def __call__(self, x: Array, t: Array, index: Array) -> Array:
        """`index` says which trajectories these are."""


@dataclass(frozen=True)
class Constant:
    name: str
    value: Array  # (perturbations, 1)
    dwell: float | None = None

    def __call__(self, x: Array, t: Array, index: Array) -> Array:
        return self.value


class Switching:
    """Jumps among the extremes at random, about every `dwell`."""

    def __init__(self, extremes: Array, dwell: float, seed: int, held: str = "") -> None:
        self.name = f"random switching every {dwell:.3g} (seed {seed}){held}"
        self.dwell = dwell
        choices = np.random.default_rng(seed).integers(extremes.shape[1], size=_PATTERN)
        self._values = extremes[:, choices]

    def __call__(self, x: Array, t: Array, index: Array) -> Array:
        return self._values[:, (t / self.dwell % _PATTERN).astype(int)]


def pushing(flow: Flow, extremes: Array, x: Array, uphill: Array) -> Array:
    """The extreme that moves each state fastest in its direction."""
    rises = [(uphill * flow.velocity(x, d[:, None])).sum(axis=0) for d in extremes.T]
    return extremes[:, np.argmax(rises, axis=0)]


@dataclass(frozen=True)
class Greedy:
    """Takes the extreme that raises a function fastest; in a map, that at the next state."""

    name: str
    flow: Flow
    extremes: Array
    gradient: Callable[[Array], Array]
    dwell: None = None

    def __call__(self, x: Array, t: Array, index: Array) -> Array:
        there = x
        if self.flow.discrete:
            there = x + self.flow.velocity(x, self.extremes.mean(axis=1, keepdims=True))
        return pushing(self.flow, self.extremes, x, self.gradient(there))
