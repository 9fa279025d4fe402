"""Independent truths: dynamics written out by hand, and a plain fixed-step integrator."""

from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"


def survives(field, allowed, starts, signal, until, step=0.01, within=0.02, target=0.0):
    """Which starts, (points, states), keep `allowed` under RK4 and end near `target`."""
    x, kept = np.array(starts, float).T, np.ones(len(starts), bool)
    with np.errstate(all="ignore"):
        for t in np.arange(0, until, step):
            d = signal(t)
            k1 = np.array(field(*x, d))
            k2 = np.array(field(*(x + step / 2 * k1), d))
            k3 = np.array(field(*(x + step / 2 * k2), d))
            k4 = np.array(field(*(x + step * k3), d))
            x = x + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
            kept &= allowed(*x)
    return kept & (np.linalg.norm(x.T - target, axis=1) < within)


def signals(low, high):
    """Both constants, and switching at two speeds."""
    if low == high:
        return [lambda t: low]
    return [
        lambda t: low,
        lambda t: high,
        *(lambda t, k=k: high if int(t * k) % 2 else low for k in (0.7, 4)),
    ]


def box_points(low, high, count=4000):
    return np.random.default_rng(1).uniform(low, high, (count, len(low)))
