"""The Jacobians at the equilibrium, and what their eigenvalues say."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from roa_cli.analysis.ellipsoid import root
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.period_map import Period
from roa_cli.errors import NotProvedError
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.model.system import System
from roa_cli.trusted.text import listed

IN_TIME = (
    " A claim that needs no stable equilibrium has 'until' under 'require'; or, under a periodic "
    "forcing, a 'period'."
)
_ON_THE_AXIS = 1e-7  # beside the largest entry: how far rounding moves a repeated eigenvalue
_NEWTON_STEPS, _STAGES = 4, 8
_FOUND = 1e-3  # of the sizes: the last step of Newton's method is shorter
_ON_THE_WAY, _EXACT = 0.02, 1e-9  # after a step this short, no more are taken
_BESIDE_A_KINK = 1e-12  # of the natural sizes
_BRANCHES = 8  # directions in which the branches of a kink at the equilibrium are sought


def growth(eigenvalues: Array, discrete: bool) -> Array:
    """Below 0 for a mode that decays. A map's eigenvalues are those of its increment."""
    return eigenvalues.real + discrete * abs(eigenvalues) ** 2 / 2


def lyapunov_form(a: Array, discrete: bool) -> Array:
    one = np.eye(len(a))
    if discrete:  # by Cayley's transform, which keeps the digits of a short step
        a = np.linalg.solve(2 * one + a, a)
    return solve_continuous_lyapunov(a.T / abs(a).max(), -one)


@dataclass(frozen=True)
class Linearisation:
    system: System
    values: Array  # the perturbations of each Jacobian, (perturbations, Jacobians)
    jacobians: Array  # in the working scales
    kinked: bool  # then each holds on a part of the space only
    period: Period | None = None  # of a sampled loop

    @cached_property
    def _spectra(self) -> Array:
        return np.linalg.eigvals(self.jacobians)

    @property
    def _worst(self) -> int:
        return int(growth(self._spectra, self.system.discrete).max(axis=1).argmax())

    @cached_property
    def _modes(self) -> Array:
        found = self._spectra[self._worst]
        return found[np.lexsort((-found.imag, -growth(found, self.system.discrete)))]

    @property
    def eigenvalues(self) -> Array:
        """Those of the least stable Jacobian, the least stable first."""
        return self._modes + self.system.discrete

    @property
    def spread(self) -> float:
        """The fastest rate over the slowest; 1 unless it is stable."""
        return float(abs(self._modes).max() / abs(self._modes).min()) if self.is_stable else 1.0

    @property
    def noise(self) -> float:
        return _ON_THE_AXIS * float(abs(self.jacobians).max())

    @property
    def is_stable(self) -> bool:
        """Whether every Jacobian is, as far as floats can tell."""
        return bool(growth(self._modes[0], self.system.discrete) < -1e-6 * self.noise)

    @cached_property
    def _form(self) -> Array:
        """The solution of Lyapunov's equation for the mean Jacobian, or else for the first."""
        mean = self.jacobians.mean(axis=0)
        stable = growth(np.linalg.eigvals(mean), self.system.discrete).max() < 0
        return lyapunov_form(mean if stable else self.jacobians[0], self.system.discrete)

    def invariant_axes(self) -> Array | None:
        """Of an ellipsoid, in the working scales, that the mean Jacobian maps into itself."""
        return root(np.linalg.inv(self._form)) if self.is_stable else None

    def rises(self) -> Array:
        """For each Jacobian, the most that the ellipsoid's quadratic may rise."""
        moved = self._form @ self.jacobians
        second = self.system.discrete * self.jacobians.swapaxes(1, 2) @ moved
        return np.linalg.eigvalsh(moved + moved.swapaxes(1, 2) + second)[:, -1]

    def resonates(self) -> bool:
        """Whether switching among the Jacobians may undo most of their damping, in any metric."""
        if not self.is_stable or self.rises().max() < 0:
            return False
        _, vectors = np.linalg.eig(self.jacobians.mean(axis=0))
        seen = np.linalg.pinv(vectors) @ self.jacobians @ vectors
        adjoint = seen.conj().swapaxes(1, 2)
        return bool(
            np.linalg.eigvalsh(seen + adjoint + self.system.discrete * adjoint @ seen).max() > 0
        )

    def marginal_in_words(self) -> str:
        marginal = self.eigenvalues[growth(self._modes, self.system.discrete) >= -self.noise]
        where = "unit circle" if self.system.discrete else "imaginary axis"
        return f"the eigenvalues {eigenvalues_in_words(marginal)} on the {where}"

    def unstable_in_words(self) -> str:
        """Empty unless some Jacobian is unstable."""
        discrete = self.system.discrete
        found = self.eigenvalues[growth(self._modes, discrete) > self.noise]
        words = f"the eigenvalues {eigenvalues_in_words(found)}"
        return (words + ", outside the unit circle" * discrete) * bool(len(found))

    def require_not_unstable(self) -> None:
        discrete = self.system.discrete
        unstable = growth(self._spectra, discrete) > self.noise
        if not (unstable.any(axis=1).all() if self.kinked else unstable.any()):
            return
        pairs = zip(self.system.perturbations, self.values[:, self._worst], strict=True)
        when = ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
        if self.period is not None:
            raise NotProvedError(
                f"the sampled loop is unstable{f' for {when}' if when else ''}: its map from one "
                f"sample to the next has {self.unstable_in_words()}. {self._cause_of_instability()}"
            )
        raise NotProvedError(
            f"the equilibrium is unstable{f' for {when}' if when else ''}: its linearisation has "
            f"{self.unstable_in_words()}. Check the signs in the dynamics, or give another "
            f"equilibrium.{self.other_time() or IN_TIME}"
        )

    def _cause_of_instability(self) -> str:
        assert self.period is not None
        if self.period.delay and self.period.is_stable(delay=0.0):
            return "Without its delay it would be stable. Shorten the delay, or lower the gains."
        if self.period.unsampled.real.max(initial=-1) < 0:
            return (
                "With its outputs computed at every instant, and any states of the controller "
                "held, the plant would be stable. Shorten the period, or lower the gains."
            )
        return "Check the signs in the plant and in the controller."

    def other_time(self) -> str:
        """A hint, if the formulas would be stable under the other key."""
        if self.period is not None:
            return ""
        if self.system.discrete and ((self._spectra + 1).real < 0).all():
            return " If these formulas are derivatives, put them under 'dynamics', not 'next'."
        if not self.system.discrete and (abs(self._spectra) < 1).all():
            return " If these formulas are next values, put them under 'next', not 'dynamics'."
        return ""


@np.errstate(all="ignore")
def equilibria_at(flow: Flow, start: Array, ends: Array, sizes: Array) -> Array:
    """The equilibrium's offset once the perturbations have gone from `start` to each column of
    `ends`, by continuation with Newton's method. It is NaN where that fails.
    """
    points = step = np.zeros((flow.states, ends.shape[1]))
    for share in np.linspace(0, 1, _STAGES + 1):
        d = start + share * (ends - start)
        for _ in range(_NEWTON_STEPS):
            rates = flow.velocity(points, d) / sizes[:, None]
            if not rates.any():
                step = rates
                break
            slopes = np.nan_to_num(flow.jacobians(points, d)) * sizes / sizes[:, None]
            try:
                step = np.linalg.solve(slopes, rates.T[:, :, None])[:, :, 0].T
            except np.linalg.LinAlgError:
                step = np.einsum("pij,jp->ip", np.linalg.pinv(slopes), rates)
            points = points - step * sizes[:, None]
            if not (abs(step) > (_ON_THE_WAY if share < 1 else _EXACT)).any():
                break
    return np.where((abs(step) < _FOUND).all(axis=0), points, np.nan)


def moved_equilibrium(flow: Flow, start: Array, end: Array) -> Array:
    """The same for one value; or 0, if it is not found within the constraints."""
    x = equilibria_at(flow, start, end, np.ones(flow.states))
    return x if np.isfinite(x).all() and flow.allows(x)[0] else np.zeros_like(x)


def linearise(
    system: System, flow: Flow, values: Array, sizes: Array, at: Array | float = 0.0
) -> Linearisation:
    n, count = len(sizes), values.shape[1]
    steps = (
        _BESIDE_A_KINK * sizes[:, None] * np.random.default_rng(0).standard_normal((n, _BRANCHES))
    )
    steps = np.hstack([steps, -steps])
    signs = np.sign(flow.kinks(at + steps, values[:, :1]))
    kinked = bool((signs != signs[:, :1]).any())
    points = (
        steps[:, np.unique(signs, axis=1, return_index=True)[1]] if kinked else np.zeros((n, 1))
    )
    values = np.repeat(values, points.shape[1], axis=1)
    found = (
        np.nan_to_num(flow.jacobians(at + np.tile(points, count), values)) * sizes / sizes[:, None]
    )
    return Linearisation(system, values, found, kinked, flow.period)


def eigenvalues_in_words(eigenvalues: Array) -> str:
    words = []
    for value in eigenvalues[eigenvalues.imag >= 0]:
        real = f"{value.real:.3g} " if abs(value.real) > _ON_THE_AXIS * abs(value) else ""
        words.append(f"{real}+- {value.imag:.3g}i" if value.imag else f"{value.real + 0:.3g}")
    return listed(words, "that are more stable")
