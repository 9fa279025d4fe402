"""What the families of random models are made of."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from scipy.linalg import solve_continuous_are

from roa_cli.trusted.arithmetic.polynomial import Array


@dataclass
class Drawn:
    rates: dict[str, str]
    limits: dict[str, tuple[float, float]]  # of each state
    equilibrium: dict[str, float] = field(default_factory=dict)
    definitions: dict[str, str] = field(default_factory=dict)
    uncertain: dict[str, tuple[float, float]] = field(default_factory=dict)


def between(random: Generator, low: float, high: float) -> float:
    """Evenly in the logarithm, to three digits."""
    return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")


def weighted(weights: Iterable[float], terms: Iterable[str]) -> str:
    return " + ".join(f"({k:.5g})*{t}" for k, t in zip(weights, terms, strict=True) if k) or "0"


def lqr(a: Array, b: Array, price: float) -> Array:
    return b.T @ solve_continuous_are(a, b, np.eye(len(a)), price * np.eye(b.shape[1])) / price


def positive(rates: dict[str, str], most: float) -> Drawn:
    return Drawn(rates, dict.fromkeys(rates, (0.05, most)), dict.fromkeys(rates, 1.0))
