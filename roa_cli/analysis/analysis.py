"""What is known of a problem before any program is solved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roa_cli.algebra.polynomial import Array, Poly, ring, rounded, squared_length, to_float
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.analysis.equilibrium import find_equilibrium, typed_point
from roa_cli.analysis.extremes import extreme_perturbations
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.scales import Scales, natural_scales
from roa_cli.conditions.frame import Anchor, Frame
from roa_cli.errors import NotProvedError
from roa_cli.problem.model import Problem
from roa_cli.proof.certificate import Coordinate

_ON_THE_AXIS = 1e-7  # beside the largest entry: how far rounding moves a repeated eigenvalue


@dataclass(frozen=True)
class Analysis:
    problem: Problem
    coordinates: tuple[Coordinate, ...]
    anchor: Anchor
    extremes: Array
    flow: Flow
    scales: Scales

    @property
    def states(self) -> int:
        return len(self.anchor.point)

    @property
    def refinement(self) -> list[float]:
        """How far each state of the equilibrium moved from what was typed."""
        typed = typed_point(self.problem.system)
        return [to_float(a - b) for a, b in zip(self.anchor.point, typed, strict=True)]

    @cached_property
    def jacobians(self) -> Array:
        """At the equilibrium for each extreme perturbation, in the working scales."""
        size, count = self.scales.working, self.extremes.shape[1]
        return (
            self.flow.jacobians(np.zeros((self.states, count)), self.extremes)
            * size
            / size[:, None]
        )

    @cached_property
    def eigenvalues(self) -> Array:
        """Those of the least stable extreme, rightmost first."""
        found = np.linalg.eigvals(self.jacobians)
        worst = found[found.real.max(axis=1).argmax()]
        return worst[np.lexsort((-worst.imag, -worst.real))]

    @property
    def noise(self) -> float:
        return _ON_THE_AXIS * float(abs(self.jacobians).max())

    @property
    def is_hurwitz(self) -> bool:
        """Whether every extreme linearisation is stable, as far as floats can tell."""
        return bool(self.eigenvalues.real.max() < -1e-6 * self.noise)

    @property
    def kinds(self) -> Array:
        """States of one kind, other than 0, flip sign together in the problem's symmetries."""
        found = [self.scales.symmetry.kind_of_variable(i) for i in range(self.states)]
        return np.array([found.index(kind) + 1 if kind else 0 for kind in found])

    def require_not_unstable(self) -> None:
        unstable = self.eigenvalues[self.eigenvalues.real > self.noise]
        if len(unstable):
            worst = np.linalg.eigvals(self.jacobians).real.max(axis=1).argmax()
            pairs = zip(self.problem.system.perturbations, self.extremes[:, worst], strict=True)
            when = ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
            raise NotProvedError(
                f"the equilibrium is unstable{f' for {when}' if when else ''}: its linearisation "
                f"has the eigenvalues {eigenvalues_in_words(unstable)}. Check the signs in the "
                "dynamics, or give another equilibrium."
            )

    def frame(self, ellipsoid: Ellipsoid) -> Frame:
        """The ellipsoid, given in offsets, with short rationals."""
        rows = list(zip(ellipsoid.centre, ellipsoid.axes, ellipsoid.reach, strict=True))
        centre = [
            c + rounded(value, size)
            for c, (value, _, size) in zip(self.anchor.point, rows, strict=True)
        ]
        axes = tuple(tuple(rounded(value, size, 26) for value in row) for _, row, size in rows)
        return Frame(tuple(centre), axes)

    def offsets(self) -> list[Poly]:
        return [v - c for v, c in zip(ring(self.states).gens(), self.anchor.point, strict=True)]

    def quadratic(self, axes: Array) -> Poly:
        """A polynomial in x that is about 1 on the rim of the ellipsoid about the equilibrium."""
        inverse, offsets = np.linalg.inv(axes), self.offsets()
        sizes = np.linalg.norm(inverse, axis=0)
        return squared_length(
            [
                sum(rounded(a, s, 26) * x for a, s, x in zip(row, sizes, offsets, strict=True))
                for row in inverse
            ]
        )


def examine(problem: Problem) -> Analysis:
    """Check what the reader cannot, such as the equilibrium. Raises InputError."""
    extremes = extreme_perturbations(problem.system)
    coordinates, anchor = find_equilibrium(problem, extremes)
    flow, scales = (
        Flow(problem.system, anchor.point),
        natural_scales(problem.system, anchor.point, extremes),
    )
    method = problem.method
    if method.q is not None:
        lowest = method.q(*anchor.point)
        if method.q.is_constant() or (method.alpha is not None and lowest >= method.alpha):
            raise problem.document.error(
                ("method", "q"),
                f"the core {{q < alpha}} must be a small set around the equilibrium, where q is "
                f"{to_float(lowest):.4g}. Centre q on the equilibrium.",
            )
    return Analysis(problem, coordinates, anchor, extremes, flow, scales)


def eigenvalues_in_words(eigenvalues: Array) -> str:
    words = []
    for value in eigenvalues[eigenvalues.imag >= 0]:
        real = f"{value.real:.3g} " if abs(value.real) > _ON_THE_AXIS * abs(value) else ""
        words.append(f"{real}+- {value.imag:.3g}i" if value.imag else f"{value.real + 0:.3g}")
    return ", ".join(words)
