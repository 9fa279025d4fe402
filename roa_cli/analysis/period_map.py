"""A sampled loop in floats: its map from one sample to the next."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.typed import Model

_STEP = 1e-100  # of the complex-step derivative
_STEPS_A_RADIAN, _MOST_SUBSTEPS = 10, 4000  # of the fastest mode
_STABLE_STEP = 2.7  # time constants, in one step of that method
_FAR = 1e9, 1e12  # an output that is the same at both distances is limited
_DYING = 2.5  # time constants in a period, past which a damped mode is not followed closely
_STRIDE, _LONGEST_STRIDE = 0.15, 512  # radians of that mode, and periods, between looks at a state


class Period:
    """By the classical Runge-Kutta method, with the perturbations held through a period."""

    def __init__(self, model: Model, resting: Array) -> None:
        """`resting` has the inputs at the equilibrium, in one column."""
        assert model.sampling is not None
        self._sampling, self._states = (sampling := model.sampling), len(model.states)
        self._clock = model.clock
        self._control = InFloats([*sampling.steps, *sampling.outputs])
        self.rates: Callable[[Array], Array] = InFloats([*sampling.rates, *sampling.defined])
        self._slacks = InFloats([each.slack for each in sampling.constraints])
        self.period, self.delay = (
            float(constant_value(t)[0]) for t in (sampling.period, sampling.delay)
        )
        self._resting, (open_loop, self.unsampled) = resting, self._poles(resting)
        modes = np.append(open_loop, self.unsampled) * self.period
        self.fastest = fastest = float(abs(modes).max(initial=0))  # in radians a period
        self.is_too_long = fastest > _STABLE_STEP * _MOST_SUBSTEPS
        # A mode that dies out at once needs only steps that are stable.
        lasting = abs(modes[abs(modes.imag) > -modes.real / 2]).max(initial=0)
        wanted = max(_STEPS_A_RADIAN * max(lasting, min(fastest, _DYING)), fastest)
        self.substeps = int(np.clip(math.ceil(wanted), 1, _MOST_SUBSTEPS))
        self.stride = int(np.clip(_STRIDE / (fastest + 1e-12), 1, _LONGEST_STRIDE))

    @np.errstate(all="ignore")
    def _poles(self, resting: Array) -> tuple[Array, Array]:
        """The plant's: with its outputs held, and with those computed at every instant."""
        n = self._states
        moved = resting + 1j * _STEP * np.eye(len(resting), n)
        outputs, plant = (
            self._control(moved)[n:],
            [not f.is_number(0) for f in self._sampling.rates],
        )
        held, fresh = (
            np.nan_to_num(self.rates(np.vstack([moved, u]))[:n].imag / _STEP)[np.ix_(plant, plant)]
            for u in (outputs.real, outputs)
        )
        return np.linalg.eigvals(held), np.linalg.eigvals(fresh)

    @cached_property
    def held_ranges(self) -> list[tuple[int, float, float]]:
        """For each held output that is limited: its state, and its least and greatest offset."""
        rays = np.random.default_rng(0).standard_normal((len(self._resting), 256))
        rays[self._states :] = 0
        near, far = (self._control(self._resting + k * rays)[self._states :] for k in _FAR)
        found = []
        for i, one, other in zip(self._sampling.held, near, far, strict=False):
            low, high, width = other.min(), other.max(), np.ptp(other)
            if 0 < width < 1.01 * np.ptp(one):
                centre = self._resting[i, 0]
                found.append((i, low - centre - 0.01 * width, high - centre + 0.01 * width))
        return found

    def is_stable(self, delay: float) -> bool:
        """Whether the loop's linearisation would be, with this delay."""
        other, n = copy(self), self._states
        other.delay = delay
        moved = self._resting + 1j * _STEP * np.eye(len(self._resting), n)
        slopes = np.nan_to_num(other.increments(moved)[0].imag / _STEP)
        return bool(abs(np.linalg.eigvals(np.eye(n) + slopes)).max() < 1)

    @np.errstate(all="ignore")
    def increments(self, inputs: Array, spare: Array | None = None) -> tuple[Array, Array]:
        """Each state's change in a period. Given `spare`, also which points break a constraint by
        more than that on the way.
        """
        n, held = self._states, list(self._sampling.held)
        found = self._control(inputs)
        change, broke = found[:n] + 0 * inputs[:n], np.zeros(inputs.shape[1], bool)
        ticks, now = (np.arange(len(inputs) + len(found) - n) == self._clock)[:, None], 0.0
        for acting, time in ((inputs[held], self.delay), (found[n:], self.period - self.delay)):
            count = math.ceil(self.substeps * time / self.period)
            rest = np.vstack([inputs[n:], np.broadcast_to(acting, (len(acting), inputs.shape[1]))])

            def at(moved: Array, t: float, rest: Array = rest) -> Array:
                x = np.vstack([inputs[:n] + moved, rest])
                return x if self._clock is None else x + t * ticks[: len(x)]

            def rates(moved: Array, t: float) -> Array:
                values = self.rates(at(moved, t))
                return values[:n] + 0 * values[n:].sum(axis=0)

            for h in [time / max(count, 1)] * count:
                if spare is not None:
                    broke |= (self._slacks(at(change, now)) < -spare).any(axis=0)
                k1 = rates(change, now)
                k2 = rates(change + h / 2 * k1, now + h / 2)
                k3 = rates(change + h / 2 * k2, now + h / 2)
                k4 = rates(change + h * k3, now := now + h)
                change = change + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return change, broke
