"""A sum-of-squares program.

minimise     a weighted sum of values of u   (or: maximise the margin t)
subject to   left side of each inequality - t * its margin = sum of s_i g_i,  s_i sums of squares
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce

from roa_cli.sdp.mirrors import NO_MIRRORS, Mirrors
from roa_cli.sdp.parity import Symmetry
from roa_cli.trusted.arithmetic.inequality import Inequality
from roa_cli.trusted.arithmetic.polynomial import Array, Poly


@dataclass(frozen=True)
class Requirement:
    inequality: Inequality
    margin: Poly | None = None  # what t multiplies
    multiplier_degree: int | None = None  # by default, the highest that the identity has room for
    least_degree: int = 0  # of the identity
    orders: tuple[int, ...] | None = None  # if given, each square vanishes as z_i^(k_i) do
    # If given, the identity's degrees in the states and in the other variables, and what to count
    # as those of each g. Higher terms are left out, and become a residual.
    cut_short: Mapping[str, tuple[int, int]] | None = None
    most_degrees: Mapping[str, int] = field(default_factory=dict)  # of some multipliers, by their g

    @cached_property
    def symmetry(self) -> Symmetry:
        each = self.inequality
        scalars = [each.constant, each.weight, *each.others.values(), *each.where.values()]
        margins = [] if self.margin is None else [self.margin]
        return Symmetry.of(scalars + margins, [each.drift, each.image])


@dataclass(frozen=True)
class Objective:
    """The sum of weights times u at points, with its exact integral over the ball added."""

    points: Array  # (states, points)
    weights: Array
    ball_mean: float = 0.0  # the weight of the mean of u over the unit ball


@dataclass(frozen=True)
class Program:
    states: int
    requirements: tuple[Requirement, ...]
    degree: int = -1  # u is any polynomial up to this degree; or
    span: tuple[Poly, ...] = ()  # any combination of these; or, with neither, zero
    objective: Objective | None = None  # without one, t is maximised
    pin: tuple[Array, float] | None = None  # u at this point is at most this value
    penalty: float = 0.0  # on the trace of each Gram matrix, which keeps them all bounded
    symmetric: bool = True
    others: Mapping[int, int] = field(default_factory=dict)  # the degree of each other unknown
    mirrors: Mirrors = NO_MIRRORS
    leading: int = 0  # states in which a flow may have a higher degree than in the rest

    @cached_property
    def symmetry(self) -> Symmetry:
        """The sign flips that fix u and the other unknowns."""
        if not self.symmetric:
            return Symmetry.none(max(each.inequality.variables for each in self.requirements))
        own = (each.symmetry for each in self.requirements)
        return self.mirrors.symmetry or reduce(Symmetry.shared_with, own)

    @property
    def solved(self) -> list[Requirement]:
        """Those that are no mirror image of another."""
        return [
            each for each in self.requirements if each.inequality.name not in self.mirrors.images
        ]

    def symmetry_of(self, requirement: Requirement) -> Symmetry:
        """The flips that fix one identity too, and so may fix its multipliers."""
        return self.symmetry.shared_with(requirement.symmetry)
