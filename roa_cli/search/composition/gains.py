"""Searching for the metric and the multipliers of `trusted/rules/composition/quadratic.py`.

    minimise  the largest eigenvalue of its form   over the metric and the multipliers

The eigenvalue is smoothed, and L-BFGS stops as soon as it is clearly negative.
"""

from contextlib import suppress

import numpy as np

from roa_cli.analysis.linearisation import growth, lyapunov_form
from roa_cli.runtime.budget import checkpoint
from roa_cli.trusted.arithmetic.polynomial import Array, rounded, to_float
from roa_cli.trusted.certificate import Quadratic
from roa_cli.trusted.conditions.frame import Vector
from roa_cli.trusted.conditions.sectors import Sectors
from roa_cli.trusted.conditions.spans import Spans

_CLEARLY = 2e-3  # of the slowest decay
_SMOOTHING = (0.3, 0.05, 0.01)  # of the same, or of the eigenvalue if that is larger
_STEPS = 60
_HOPELESS = 0.6  # a stage that leaves more than this of a large eigenvalue is the last


class _FoundError(Exception):
    pass


def short_metric(metric: Array) -> tuple[Vector, ...]:
    sizes = np.linalg.norm(metric, axis=0)
    return tuple(tuple(map(rounded, row, sizes)) for row in metric)


class Gains:
    """The linear system of `trusted/conditions/sectors.py` in floats: A + B diag(w) C, for |w| <=
    1.
    """

    def __init__(self, sectors: Sectors, spans: Spans) -> None:
        gains, n = sectors.gains(spans), len(spans.origin.equilibrium.point)
        self._discrete = spans.origin.system.discrete
        self.a, b, c = np.zeros((n, n)), np.zeros((n, len(gains))), np.zeros((len(gains), n))
        for place, value in sectors.linear.items():
            self.a[place] = to_float(value)
        for k, gain in enumerate(gains):
            for vector, direction in ((b[:, k], gain.b), (c[k], gain.c)):
                for i, value in direction:
                    vector[i] = to_float(value)
        low, high = np.reshape([(to_float(g.low), to_float(g.high)) for g in gains], (-1, 2)).T
        self.static = np.array([each.is_static and each.low < each.high for each in gains], bool)
        self.a += (b * (low + high) / 2) @ c
        self.b, self.c = b * np.sqrt((high - low) / 2), c * np.sqrt((high - low) / 2)[:, None]
        finite = np.isfinite(self.a).all()
        self.rate = -growth(np.linalg.eigvals(self.a), self._discrete).max() if finite else 0.0

    def own_metric(self, sizes: Array) -> Array | None:
        """From Lyapunov's equation for A; None unless that is stable."""
        if not self.rate > 0:
            return None
        values, vectors = np.linalg.eigh(
            lyapunov_form(self.a * sizes / sizes[:, None], self._discrete)
        )
        return (vectors * np.sqrt(abs(values))) @ vectors.T / sizes

    @np.errstate(all="ignore")
    def falling(self, metric: Array, reshape: bool) -> tuple[Quadratic | None, Array]:
        """A claim, if one is found; and the best metric, which changes only with `reshape`."""
        if not self.rate > 0:
            return None, metric
        from scipy.optimize import minimize  # slow to import, and small problems never need it

        n, count = self.b.shape
        back = np.linalg.inv(metric)
        a, b, c = metric @ self.a @ back, metric @ self.b, self.c @ back
        start = np.log((np.linalg.norm(c, axis=1) + 1e-150) / (np.linalg.norm(b, axis=0) + 1e-150))
        best, lowest = np.append(start, np.eye(n).ravel() if reshape else []), np.inf

        def change_in(point: Array) -> Array:
            return point[count:].reshape(n, n) if reshape else np.eye(n)

        def loss(point: Array, softness: float) -> tuple[float, Array]:
            nonlocal best, lowest
            checkpoint()
            scales, change = np.exp(point[:count].clip(-600, 600) / 2), change_in(point)
            inverse = np.linalg.inv(change)
            seen = change @ a @ inverse, change @ b * scales, c @ inverse / scales[:, None]
            top, value, by_multipliers, by_metric = self._smoothed(*seen, softness)
            if top < lowest:
                best, lowest = point.copy(), top
            if top < -_CLEARLY:
                raise _FoundError
            return value, np.append(by_multipliers, (by_metric @ inverse.T) if reshape else [])

        with suppress(_FoundError, np.linalg.LinAlgError):
            loss(best, 1.0)
            for share in _SMOOTHING if len(best) else ():
                before, softness = lowest, share * max(lowest, 1)
                minimize(loss, best, (softness,), "L-BFGS-B", True, options={"maxiter": _STEPS})
                if lowest > max(_HOPELESS * before, 1):
                    break
        metric = change_in(best) @ metric
        if not lowest < -_CLEARLY / 4:
            return None, metric
        multipliers = tuple(map(rounded, np.exp(best[:count].clip(-600, 600))))
        return Quadratic(short_metric(metric), multipliers), metric

    def _smoothed(
        self, a: Array, b: Array, c: Array, softness: float
    ) -> tuple[float, float, Array, Array]:
        """The largest eigenvalue in units of the slowest decay, its smooth stand-in, and the
        gradients of that: in the multipliers' logarithms, and in X for the metric (1 + X) T.
        """
        n, pushes, reads = len(a), b @ b.T, c.T @ c
        if self._discrete:
            one = np.eye(n)
            form = np.block([[reads - one, (one + a).T], [one + a, pushes - one]])
        else:
            form = a + a.T + pushes + reads
        values, vectors = np.linalg.eigh(form / self.rate)
        weights = np.exp((values - values[-1]) / softness)
        w = (vectors * weights / weights.sum()) @ vectors.T / self.rate
        first, mixed, second = (w[:n, :n], w[n:, :n], w[n:, n:]) if self._discrete else (w, w, w)
        return (
            values[-1],
            values[-1] + softness * np.log(weights.sum()),
            (b * (second @ b)).sum(axis=0) - (c * (c @ first)).sum(axis=1),
            2 * (mixed @ a.T - a.T @ mixed + second @ pushes - reads @ first),
        )
