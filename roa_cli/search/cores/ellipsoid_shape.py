"""The largest ellipsoid on which its own quadratic falls, by sampling. It only proposes a shape.

    maximise  log det A   with   V = |z|^2 falls, and every slack is positive, at x = A z, |z| <= 1

The conditions are penalties at some points. Between rounds of L-BFGS, the points climb to where
the conditions are worst, which random points would miss in many dimensions.
"""

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import even_directions, root
from roa_cli.analysis.linearisation import growth
from roa_cli.analysis.pullback import Probed, Pullback
from roa_cli.analysis.rays import reach
from roa_cli.runtime.budget import checkpoint
from roa_cli.search.cores.sampled_decrease import change_of_norm
from roa_cli.simulation.extent import wall_distances
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array

_MARGIN = 0.15  # of the slowest decay, which V must keep
_PENALTY = 20.0
_ROUNDS, _STEPS, _CLIMBS = 10, 40, 25
ROUGHLY = 4  # rounds, for a shape that need not be the best
_POINTS = 96  # added in each round, for each extreme perturbation
_MOST_EXTREMES = 8
_MOST_STRETCH = 1.0  # of any entry of the change of axes, in one round
_SMALLEST_RADIUS = 0.2  # nearer the equilibrium, the linearisation stands for the points
_OPEN_REACH = 2.0  # in natural sizes, along a state that no constraint bounds
_SETTLED = 0.01  # a round that changes the mean radius by less than this is the last


class ShapeSearch:
    def __init__(self, analysis: Analysis, within_branches: bool = True) -> None:
        system, flow, linear = analysis.system, analysis.flow, analysis.linearisation
        self._analysis, self._random = analysis, np.random.default_rng(0)
        self._extremes = analysis.extremes[:, :: -(-analysis.extremes.shape[1] // _MOST_EXTREMES)]
        self._field = Probed(flow) if flow.on_graph else Pullback(flow, system.dynamics)
        self._discrete = system.discrete
        self._rate = -growth(np.linalg.eigvals(linear.jacobians), system.discrete).max()
        sizes = analysis.scales.working
        self._jacobians = linear.jacobians * sizes[:, None] / sizes

        # The state is to keep its constraints, and the branches that hold at the equilibrium.
        atoms = system.moving_atoms.values()
        slacks = [each.slack for each in system.constraints]
        slacks += [
            a.argument
            for a in atoms
            if a.function in (functions.RECIPROCAL, "sqrt", "log")
            or (within_branches and a.function in (functions.ABS, functions.SIGN))
        ]
        self._slacks = Pullback(flow, slacks)
        start = self._slacks.values(
            np.zeros((flow.states, 1)), self._extremes.mean(axis=1, keepdims=True)
        )
        nearby = abs(self._slacks.values(np.diag(1e-6 * sizes), self._extremes[:, :1]) - start)
        self._units = np.divide(
            1, start, np.zeros_like(start), where=abs(start) > nearby.max(axis=1, keepdims=True)
        )

    @np.errstate(all="ignore")
    def largest(self, axes: Array, rounds: int = _ROUNDS) -> tuple[Array, Array]:
        """From an ellipsoid that the linearisation keeps: better axes, and the rays in z along
        which the conditions are worst.
        """
        analysis, start = self._analysis, axes
        walls = wall_distances(analysis.flow, analysis.scales.working)
        open_reach = np.maximum(_OPEN_REACH * analysis.scales.working, np.linalg.norm(axes, axis=1))
        limits, points = np.where(walls > 0, np.inf, open_reach), np.zeros((len(axes), 0))
        for number in range(rounds):
            points = np.hstack([points[:, -8 * _POINTS :], self.worst(axes)])
            change = self._improved(axes, points, limits)
            axes = axes @ change
            if number > 1 and abs(np.linalg.slogdet(change)[1]) < _SETTLED * len(axes):
                break
        alike, forms = (
            analysis.kinds[:, None] == analysis.kinds,
            [np.linalg.inv(a @ a.T) for a in (axes, start)],
        )
        for share in (0.0, *np.geomspace(1e-6, 1, 25)):  # until the linearisation keeps it too
            axes = root(alike * np.linalg.inv((1 - share) * forms[0] + share * forms[1]))
            if self._linear(axes)[0].max() < -_MARGIN * self._rate / 3:
                break
        rays = self.worst(axes)
        return axes, rays / np.linalg.norm(rays, axis=0)

    def radius(self, axes: Array, rays: Array) -> float:
        """Up to which the conditions hold along the rays, with no margin."""

        def good(z: Array) -> Array:
            found = [self._excess(axes, z, d[:, None])[0] for d in self._extremes.T]
            return np.all([(each[0] < _MARGIN) & (each[1] < 0) for each in found], axis=0)

        return float(reach(good, rays, 1e-3, 1e3).min())

    def _linear(self, axes: Array) -> tuple[Array, Array, Array]:
        b = np.linalg.inv(axes) @ self._jacobians @ axes
        rises, directions = np.linalg.eigh(
            (b + b.swapaxes(1, 2) + self._discrete * b.swapaxes(1, 2) @ b) / 2
        )
        return rises, directions, b

    def _excess(self, axes: Array, z: Array, d: Array) -> tuple[Array, Array, Array, Array]:
        """How far each point breaks the fall, and its worst slack; the gradients of those in z,
        with the field held apart; and the field.
        """
        inverse, x = np.linalg.inv(axes), axes @ z
        field, scale = inverse @ self._field.values(x, d), self._rate * (z * z).sum(axis=0)
        falls = change_of_norm(z, field, self._discrete) / scale + _MARGIN
        pushed = (z + self._discrete * field) / scale
        slopes = [axes.T @ self._field.gradient(x, d, inverse.T @ pushed), 0 * z]
        broken = np.full(z.shape[1], -1.0)
        if self._units.any():
            slacks = np.where(self._units != 0, self._slacks.values(x, d) * self._units, np.inf)
            chosen = np.arange(len(slacks))[:, None] == np.nan_to_num(slacks, nan=np.inf).argmin(
                axis=0
            )
            broken = -np.fmin.reduce(slacks)
            slopes[1] = -axes.T @ self._slacks.gradient(x, d, chosen * self._units)
        return (
            np.nan_to_num([falls, broken], nan=-1, posinf=1e6),
            np.nan_to_num(slopes, posinf=0, neginf=0),
            pushed,
            np.nan_to_num(field),
        )

    @np.errstate(all="ignore")
    def worst(self, axes: Array) -> Array:
        """Points of the ball, climbed from random ones: half by the fall, half by the slacks."""
        found, n = [], len(axes)
        for d in self._extremes.T[:, :, None]:
            checkpoint()
            z = even_directions(n, _POINTS + n, self._random)[0]
            # Many states are worst one at a time.
            z[:, :n] = np.linalg.solve(axes, np.diag(self._random.choice([-1, 1], n)))
            z /= np.linalg.norm(z, axis=0)
            which, every = (np.arange(z.shape[1]) % 2) * self._units.any(), np.arange(z.shape[1])
            step, best, uphill = np.full(z.shape[1], 0.5), np.full(z.shape[1], -np.inf), 0 * z
            for _ in range(_CLIMBS):
                trial = z + step * uphill
                length = np.linalg.norm(trial, axis=0)
                trial *= length.clip(_SMALLEST_RADIUS, 1) / length
                excess, slopes, _, field = self._excess(axes, trial, d)
                squares = (trial * trial).sum(axis=0)
                slopes[0] += (field / self._rate - 2 * (excess[0] - _MARGIN) * trial) / squares
                way, better = slopes[which, :, every].T, excess[which, every] > best
                outward = (way * trial).sum(axis=0).clip(min=0) * (squares > 0.999)
                way -= 0.9 * outward * trial
                way /= np.linalg.norm(way, axis=0) + 1e-300
                z, uphill = np.where(better, trial, z), np.where(better, way, uphill)
                best, step = (
                    np.where(better, excess[which, every], best),
                    step * np.where(better, 1.2, 0.4),
                )
            found.append(z)
        return np.hstack(found)

    def _improved(self, axes: Array, z: Array, limits: Array) -> Array:
        """The change C of the axes, to A C, that minimises the penalised loss."""
        from scipy.optimize import minimize  # slow to import, and small problems never need it

        n = len(axes)

        def loss(entries: Array) -> tuple[float, Array]:
            checkpoint()
            change = np.eye(n) + entries.reshape(n, n)
            sign, logarithm = np.linalg.slogdet(change)
            if not sign > 0:
                return 1e12, 0 * entries
            moved, total, slope = axes @ change, 0.0, np.zeros((n, n))  # in M, for moved (1 + M)
            for d in self._extremes.T[:, :, None]:
                excess, slopes, pushed, field = self._excess(moved, z, d)
                excess = excess.clip(min=0)
                total += np.log1p(excess**2).sum()
                weights = 2 * excess / (1 + excess**2)
                slope += (slopes * weights[:, None]).sum(axis=0) @ z.T - np.nan_to_num(
                    pushed * weights[0]
                ) @ field.T
            for rises, v, b in zip(*self._linear(moved), strict=True):
                excess = (rises / self._rate + _MARGIN).clip(min=0)
                total += 4 * (excess**2).sum()
                pushed = (v + self._discrete * b @ v) * 8 * excess / self._rate
                slope += b.T @ pushed @ v.T - pushed @ (b @ v).T
            reaches = np.linalg.norm(moved, axis=1)
            excess = (reaches / limits - 1).clip(min=0)
            total += (excess**2).sum()
            slope += moved.T @ (moved * (2 * excess / (reaches * limits))[:, None])
            slope = _PENALTY * slope - np.eye(n) / n**0.5
            return _PENALTY * total - logarithm / n**0.5, (np.linalg.inv(change).T @ slope).ravel()

        bounds = [
            (-_MOST_STRETCH / 2, _MOST_STRETCH * 2) if i == j else (-_MOST_STRETCH, _MOST_STRETCH)
            for i in range(n)
            for j in range(n)
        ]
        found = minimize(
            loss,
            np.zeros(n * n),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": _STEPS},
        )
        return np.eye(n) + found.x.reshape(n, n)
