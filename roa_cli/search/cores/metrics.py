"""The linearisation where a system settles, and ellipsoids that it keeps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import root
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.conditions.loops import cycle_of

_TURN = 0.6  # radians
_SHIFT = 0.5  # of the slowest decay: the rate at which an ellipsoid is made to shrink
_FASTEST_STEP = 1.0  # decay in one step of a map, as far as steps are planned
# Of the largest slope. A slower decay, as beside the smoothed jump of dry friction, is lost in the
# rounding of Lyapunov's equation.
_SLOWEST = 1e-9
_SWEEPS, _MOST_BALANCING = 8, 16.0  # the latter is a factor on a state's size
_VALUES = 16  # of the constants, at which the decay is taken


@dataclass(frozen=True)
class AtRest:
    """Rates are in the unit of time of the compiled code."""

    analysis: Analysis

    def linearised(self, scaled: Array) -> tuple[Array, Array]:
        """For columns of the perturbations, each scaled to [-1, 1]: the offsets at which the system
        rests, and the slopes there in the natural sizes.
        """
        analysis, sizes = self.analysis, self.analysis.scales.working
        homes = analysis.homes(values := analysis.perturbations_at(scaled))
        return homes, analysis.slopes(np.nan_to_num(homes), values) * sizes / sizes[:, None]

    @cached_property
    def nominal(self) -> Array:
        return self.linearised(np.zeros((len(self.analysis.system.box), 1)))[1][0]

    def decays(self, slopes: Array) -> Array:
        """Of the slowest mode of each, in a flow's time or a map's steps."""
        modes = np.linalg.eigvals(slopes)
        if not self.analysis.is_stepped:
            return np.asarray(-modes.real.max(axis=-1))
        return np.asarray(-np.log(np.maximum(abs(1 + modes).max(axis=-1), 1e-3)))

    @cached_property
    def decay_rate(self) -> float:
        """The least, over some values of the constants. It is positive only if they are stable."""
        system = self.analysis.system
        is_constant = np.array([[k in system.uncertain] for k in system.perturbations])
        corners = np.random.default_rng(0).choice([-1, 1], (len(is_constant), _VALUES))
        scaled = np.unique(np.hstack([corners, 0 * corners]) * is_constant.reshape(-1, 1), axis=1)
        slopes = self.linearised(scaled)[1] if scaled.size else self.nominal
        rate = float(self.decays(slopes).min()) / max(cycle_of(system.model), 1)
        if not self.analysis.is_stepped and rate < _SLOWEST * abs(slopes).max():
            return 0.0
        return min(rate, _FASTEST_STEP) if self.analysis.is_stepped else rate

    @cached_property
    def longest_step(self) -> float:
        """A remainder that turns far within one step needs a wide tube, and so errs the more."""
        modes = np.linalg.eigvals(self.nominal)
        turning = float((abs(modes.imag) - abs(modes.real)).max())
        return math.inf if self.analysis.is_stepped or turning <= 0 else _TURN / turning

    def kept_axes(self, slopes: Array) -> Array:
        """Of an ellipsoid that stable slopes keep, about as long as the natural sizes.

        It is the ball of a balanced realisation, between the Gramians of what a push of those sizes
        reaches and of what is seen in them. So it depends little on the sizes.
        """
        sizes, one = self.analysis.scales.working, np.eye(len(slopes))
        rate = _SHIFT * float(self.decays(slopes))

        def gramian(a: Array) -> Array:
            if self.analysis.is_stepped:
                found = solve_discrete_lyapunov((one + a) * np.exp(min(rate, 0.35)), one)
            else:
                found = solve_continuous_lyapunov(a + rate * one, -one)
            return np.asarray(found + found.T) / 2

        reached = root(gramian(slopes))
        values, vectors = np.linalg.eigh(reached.T @ gramian(slopes.T) @ reached)
        axes = reached @ vectors / abs(values) ** 0.25
        return sizes[:, None] * axes / np.linalg.norm(axes, axis=1).max()


@np.errstate(all="ignore")
def balanced_sizes(analysis: Analysis, offsets: Array) -> Array:
    """Near the natural sizes, but such that each state drives the others about as much as they
    drive it, at these offsets (Osborne's balancing). A state that drifts has too large a size.
    """
    sizes, middles = analysis.scales.working, analysis.perturbations_at(np.zeros((1, 1)))
    slopes = analysis.flow.jacobians(offsets[:, :: 1 + offsets.shape[1] // _VALUES], middles)
    drive = np.nan_to_num(abs(slopes), posinf=0).mean(axis=0) * sizes / sizes[:, None]
    drive, factors = drive * (1 - np.eye(len(sizes))), np.ones(len(sizes))
    for i in [*range(len(sizes))] * _SWEEPS:
        driven, driving = drive[i] @ factors, drive[:, i] @ (1 / factors)
        if driven > 0 and driving > 0:
            factors[i] = np.clip((driven / driving) ** 0.5, 1 / _MOST_BALANCING, _MOST_BALANCING)
    return np.asarray(sizes * factors)
