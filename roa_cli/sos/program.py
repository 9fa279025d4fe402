"""A sum-of-squares program.

minimise     a weighted sum of values of u   (or: maximise the margin t)
subject to   left side of each inequality - t * its margin = sum of s_i g_i,  s_i sums of squares
"""

from dataclasses import dataclass
from functools import cached_property

from roa_cli.algebra.inequality import Inequality
from roa_cli.algebra.parity import Symmetry
from roa_cli.algebra.polynomial import Array, Poly


@dataclass(frozen=True)
class Requirement:
    inequality: Inequality
    margin: Poly | None = None  # what t multiplies
    multiplier_degree: int | None = None  # by default, the highest that the identity has room for
    least_degree: int = 0  # of the identity
    orders: tuple[int, ...] | None = None  # if given, each square vanishes as z_i^(k_i) do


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

    @cached_property
    def symmetry(self) -> Symmetry:
        """The sign flips that fix every inequality, and so may fix u and the multipliers too."""
        inequalities = [each.inequality for each in self.requirements]
        if not self.symmetric:
            return Symmetry.none(max(each.variables for each in inequalities))
        scalars = [p for e in inequalities for p in (e.constant, e.weight, *e.where.values())]
        scalars += [each.margin for each in self.requirements if each.margin is not None]
        return Symmetry.of(scalars, [each.drift for each in inequalities])
