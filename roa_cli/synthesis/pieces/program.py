"""The program for one piece of the region, in two forms.

The paper's form, used when the file gives `radius_squared`:

    minimise  the integral of u over the ball less the core
    with      decrease  on the ball less the core,
              u >= 1    on the ball beyond each wall,
              u >= h_j  within the walls less the core   (or u >= 0, for a wall of another shape).

The tight form, used otherwise, asks for no more than the proof needs:

    minimise  the mean of u over given points
    with      decrease  within the walls less the core,
              u >= 1    beyond each wall, where the flow may leave,
              u >= 0    on the ball, and u <= 1/2 at the equilibrium.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from roa_cli.algebra.inequality import ONE, Inequality, inequality
from roa_cli.algebra.polynomial import (
    Evaluator,
    Poly,
    constant_term,
    rounded,
    substitute,
    to_float,
)
from roa_cli.algebra.squares import Witness
from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball
from roa_cli.conditions import core as core_conditions
from roa_cli.conditions import piece as conditions
from roa_cli.conditions.frame import Frame
from roa_cli.conditions.piece import BALL, BEYOND, CORE, LEAVING
from roa_cli.errors import NotProvedError
from roa_cli.proof.certificate import Core, Piece
from roa_cli.sos.nodes import ball_rule
from roa_cli.sos.program import Objective, Program, Requirement
from roa_cli.sos.solve import Solution
from roa_cli.synthesis.approximation import localised
from roa_cli.synthesis.core.lyapunov import positivity_witnesses
from roa_cli.watch import Watch

_TIGHT_RIM, _PAPER_RIM = fmpq(31, 32), fmpq(511, 512)
_PIN = 0.5
_MOST_EXIT_CORNERS = 4  # each adds an identity a wall, which soon costs more than it gains
_PENALTY = 1e-8  # bounds the multipliers of thin or empty sets; moves the objective by under 1e-5


@dataclass(frozen=True)
class Options:
    degree: int
    delta: fmpq
    pinned: bool = True
    # Asked of `decrease` beyond what it needs, as a share of the mean rate. A residual then costs
    # what the rate is at the region's edge, and not what it is at the core's, where it is least.
    margin: float = 0.0


class PieceProgram:
    """One frame and one core, and all that the pieces on them share."""

    def __init__(
        self, analysis: Analysis, core: Core, frame: Frame, cuts: Sequence[Poly] = ()
    ) -> None:
        self.analysis, self.core, self.frame, self._cuts = analysis, core, frame, tuple(cuts)
        self.paper = analysis.problem.method.radius_squared is not None
        found = localised(analysis, frame, cuts=cuts)
        self.local, self._approximations = found.local, found.approximations
        self._exits_only = not self.paper and len(self.local.corners) <= _MOST_EXIT_CORNERS
        self._rim = _PAPER_RIM if self.paper else _TIGHT_RIM
        self.walls = conditions.with_rim(self.local.walls, analysis.states, self._rim)
        self.q = substitute(core.q, frame.states())
        self._core_witnesses: dict[str, Witness] | None = None

    @property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid(self.frame.offset(self.analysis.anchor.point), self.frame.matrix)

    def sos(self, options: Options, objective: Objective | None = None) -> Program:
        """Without an objective, the program is good only for measuring its size."""
        method, n, alpha = self.analysis.problem.method, self.analysis.states, self.core.alpha
        first, second = method.multiplier_degrees or (None, None)
        falling = conditions.decrease(self.local, self.walls, self.q, alpha, options.delta)
        if self.paper:
            used = {BALL, CORE, *(self.walls if self._approximations else ())}
        else:
            used = {CORE, *self.walls}
        spare = options.delta * rounded(options.margin * self._mean_q)
        falling = [replace(each, constant=each.constant - spare) for each in falling]
        requirements = [
            Requirement(_using(each, used), multiplier_degree=first) for each in falling
        ]
        requirements += [Requirement(each, multiplier_degree=second) for each in self._bounds]
        equilibrium = np.array([to_float(z) for z in self.frame.locate(self.analysis.anchor.point)])
        return Program(
            n,
            tuple(requirements),
            options.degree,
            objective=objective,
            pin=(equilibrium, _PIN) if options.pinned else None,
            penalty=_PENALTY,
            symmetric=method.symmetry,
        )

    @cached_property
    def _mean_q(self) -> float:
        points = even_ball(self.analysis.states, 256, np.random.default_rng(0))
        return float(Evaluator([self.q])(points).mean())

    @cached_property
    def _bounds(self) -> list[Inequality]:
        """The conditions on u that do not depend on the options."""
        n, ball = self.analysis.states, conditions.ball(self.analysis.states)
        outside = conditions.outside(self.local, self.walls, self._exits_only)
        outside = [_using(each, {BALL, BEYOND, LEAVING}) for each in outside]
        if not self.paper:
            return [*outside, inequality("inside", n, {BALL: ball}, 0, 1)]
        where = {BALL: ball, CORE: self.q - self.core.alpha, **self.local.walls}
        floors = [self._floor(wall) for wall in self.local.walls.values()] or [0 * ball]
        distinct = [h for i, h in enumerate(floors) if h not in floors[:i]]
        return outside + [
            inequality(f"inside {i}", n, where, -h, 1) for i, h in enumerate(distinct)
        ]

    def _floor(self, wall: Poly) -> Poly:
        """The paper's h, if the wall is h < 1 with h >= 0 and zero at the equilibrium; else 0."""
        h = 1 - wall / wall(*self.frame.locate(self.analysis.anchor.point))
        points = even_ball(self.analysis.states, 2048, np.random.default_rng(0))
        return h if Evaluator([h])(points).min() > -1e-9 else 0 * h

    def integral(self, degree: int) -> Objective:
        """The paper's objective, as a share of the ball's volume. Exact if q is quadratic."""
        n, alpha = self.analysis.states, to_float(self.core.alpha)
        if self.q.total_degree() == 2:
            slopes = [self.q.derivative(i) for i in range(n)]
            form = np.array(
                [[to_float(constant_term(p.derivative(j))) / 2 for j in range(n)] for p in slopes]
            )
            centre = -np.linalg.solve(form, [to_float(constant_term(p)) / 2 for p in slopes])
            depth = alpha - Evaluator([self.q])(centre[:, None]).item()
            axes = np.linalg.cholesky(np.linalg.inv(form)) * math.sqrt(depth)
            if np.linalg.norm(centre) + np.linalg.norm(axes, 2) <= 1:
                points, weights = ball_rule(n, degree)
                return Objective(
                    centre[:, None] + axes @ points, -np.linalg.det(axes) * weights, 1.0
                )
        points = even_ball(n, 1 << 16, np.random.default_rng(0))
        inside = Evaluator([self.q])(points)[0] < alpha
        return Objective(points[:, inside], np.full(inside.sum(), -1 / len(inside)), 1.0)

    def core_witnesses(self, watch: Watch) -> dict[str, Witness]:
        """Witnesses that the core lies within the Lyapunov level set."""
        if self._core_witnesses is None and (lyapunov := self.core.lyapunov) is not None:
            anchor = self.analysis.anchor
            home = Frame(anchor.point, lyapunov.axes)
            slacks = core_conditions.membership(
                home, anchor, lyapunov.v, lyapunov.level, self.frame
            )
            claims = core_conditions.holds_core(slacks, self.q, self.core.alpha)
            self._core_witnesses = positivity_witnesses(claims, watch)
            if self._core_witnesses is None:
                raise NotProvedError(
                    "the core {q < alpha} was not proved to lie within its Lyapunov level set. "
                    "Lower method.alpha, or leave it out."
                )
        return self._core_witnesses or {}

    def piece(self, options: Options, solution: Solution, watch: Watch) -> Piece:
        """The solution in exact form. Its level is for the checker to set."""
        witnesses = {k: w for k, w in solution.witnesses().items() if not k.startswith("inside")}
        return Piece(
            self.frame,
            self._rim,
            self._cuts,
            solution.u,
            fmpq(1),
            options.delta,
            self._exits_only,
            self.analysis.problem.method.perturbations_as_variables,
            self._approximations,
            self.core_witnesses(watch) | witnesses,
        )


def _using(each: Inequality, names: set[str]) -> Inequality:
    """The inequality with multipliers for these polynomials only, and for the perturbations'."""
    kept = {
        key: g
        for key, g in each.where.items()
        if key.split(" * ")[0] in {ONE, *names} or key.startswith(("range", "limit"))
    }
    return replace(each, where=kept)
