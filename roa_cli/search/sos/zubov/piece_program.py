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
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball
from roa_cli.errors import NotProvedError
from roa_cli.sdp.mirrors import NO_MIRRORS, Mirrors, find_mirrors
from roa_cli.sdp.nodes import ball_rule
from roa_cli.sdp.program import Objective, Program, Requirement
from roa_cli.sdp.solving_programs import Solution
from roa_cli.search.sos.enclosure.localising import Localised
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.search.sos.zubov.falling import Falling, without
from roa_cli.trusted.arithmetic.inequality import Inequality, ball, inequality
from roa_cli.trusted.arithmetic.polynomial import (
    Evaluator,
    Poly,
    constant_term,
    rounded,
    substitute,
    to_float,
)
from roa_cli.trusted.arithmetic.sums_of_squares import Squares, Witness
from roa_cli.trusted.certificate import Core, Hole, Piece
from roa_cli.trusted.checker import Checked
from roa_cli.trusted.conditions import level_set as core_conditions
from roa_cli.trusted.conditions import zubov as conditions
from roa_cli.trusted.conditions.decrease import BALL, side_conditions
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.local import slacks_on
from roa_cli.trusted.conditions.walls import closes_within_ball
from roa_cli.trusted.conditions.zubov import BELOW_ONE, CORE, RIM
from roa_cli.trusted.rules.cores import level_set_of, membership
from roa_cli.trusted.rules.pieces.annular_step import holds_hole

EXACTNESS = 2e-7
_TIGHT_RIM, _PAPER_RIM = fmpq(31, 32), fmpq(511, 512)
_PIN = 0.5
_FEW_STATES = 3  # up to which programs are cheap, and every multiplier has its full degree
_MOST_EXIT_CORNERS = 4  # each adds an identity a wall, which soon costs more than it gains
_PENALTY = 1e-8  # bounds the multipliers of thin or empty sets; moves the objective by under 1e-5
# A warm-started step of a stiff model has multipliers of every size. Unless the largest are held
# down, the solver leaves a residual that outweighs the slowest decay, and the checker refuses the
# annular step.
_WARM_START_PENALTY = 1e-5
_PROBES = 4096


@dataclass(frozen=True)
class Options:
    degree: int
    delta: fmpq
    pinned: bool = True
    # Asked of `decrease` beyond what it needs, as a share of the mean rate. A residual then costs
    # what the rate is at the region's boundary, and not what it is at the core's, where it is
    # least.
    margin: float = 0.0
    gap: float = 1e-3  # at which the solver may stop
    exactness: float = EXACTNESS  # of a map's identities; see `Falling.required`


@dataclass(frozen=True)
class AnnularStep:
    """What a piece leads into, in place of the core."""

    earlier: Checked
    hole: Hole
    carried_over: Mapping[
        str, Squares
    ]  # by inequality, the multiplier of 1 - u; see `search/sos/annular/warm_start.py`


class PieceProgram:
    """One frame and one core, and all that the pieces on them share."""

    def __init__(
        self,
        analysis: Analysis,
        core: Core,
        frame: Frame,
        cuts: Sequence[Poly],
        found: Localised,
        whole: bool = False,
    ) -> None:
        """With `whole`, u >= 1 all along the last cut and the rim, so the piece meets neither."""
        self.analysis, self.core, self.frame, self._cuts = analysis, core, frame, tuple(cuts)
        self.paper = analysis.problem.method.radius_squared is not None
        self.local, self._evidence, self.cells = found.local, found.evidence, found.evidence.cells
        n, discrete = analysis.states, self.local.discrete
        corners = max(len(cell.fields) for cell in self.local.cells)
        self._exits_only = discrete or (not self.paper and corners <= _MOST_EXIT_CORNERS)
        self._rim = _PAPER_RIM if self.paper else _TIGHT_RIM
        self.walls = conditions.with_rim(self.local.walls, n, self._rim, discrete)
        # The rim is mostly beyond the region, where its exits, one a cell, would gain little.
        self._whole_walls: tuple[str, ...] = (RIM,) * (len(self.cells) > 1 and not discrete)
        self._last = f"wall {len(slacks_on(analysis.system, frame, cuts))}"
        self._closed = self._walls_beyond() if whole else []
        if whole:
            self._whole_walls = tuple(self._closed)
        self.annular_step: AnnularStep | None = None
        self._where = {BALL: ball(n), **self.walls}
        by_exits = {k: g for k, g in self.walls.items() if k not in self._whole_walls}
        self._falling = Falling(self.local, self._where, by_exits)
        self.q = substitute(core.q, frame.states())
        centre = level_set_of(analysis.equilibrium, core.proof).frame.centre if core.proof else None
        self.home = frame.locate(centre or analysis.equilibrium.point)
        self._side_witnesses: dict[str, Witness] = {}
        self._core_witnesses: dict[str, Witness] | None = None
        self._mirrors: Mirrors | None = None

    def _walls_beyond(self) -> list[str]:
        """The last cut and the rim, and the walls that seem not to cut into those."""
        own = [name for name in (self._last, RIM) if name in self.walls]
        points = even_ball(self.analysis.states, _PROBES, np.random.default_rng(0))
        values = dict(zip(self.walls, Evaluator(list(self.walls.values()))(points), strict=True))
        within = np.all([values[name] > 0 for name in own], axis=0)
        return [name for name in self.walls if name in own or (values[name][within] > 0).all()]

    def lead_into(self, annular_step: AnnularStep, solver: MarginSolver) -> bool:
        """Find witnesses that a hole lies within an earlier piece, which then takes the core's
        place.
        """
        earlier, system = annular_step.earlier.record, self.analysis.system
        assert isinstance(earlier, Piece)
        claims = holds_hole(system, earlier, self.frame, self._cuts, annular_step.hole, self.walls)
        if (found := solver.witnesses(claims)) is not None:
            self.annular_step, self._core_witnesses = annular_step, found
        return found is not None

    def _carried_over(self, requirement: Requirement) -> Requirement:
        each = requirement.inequality
        if not self.annular_step or each.name not in self.annular_step.carried_over:
            return requirement
        w = _widened(self.annular_step.carried_over[each.name], each.variables).expanded(
            each.variables
        )
        carried_over = replace(each, constant=each.constant - w, weight=each.weight + w)
        return replace(requirement, inequality=carried_over)

    @property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid(self.frame.offset(self.analysis.equilibrium.point), self.frame.matrix)

    def sos(self, options: Options, objective: Objective | None = None) -> Program:
        """Without an objective, the program is good only for measuring its size."""
        method, top, rate = self.analysis.problem.method, options.degree, options.delta * self.q
        first, second = method.multiplier_degrees or (None, None)
        plain = self.paper and not (self.analysis.system.moving_atoms or self.local.discrete)
        hole, mean = Hole(self.q, self.core.alpha), self._mean_q
        if self.annular_step is not None:
            hole, mean = self.annular_step.hole, to_float(self.annular_step.hole.alpha)
            rate = options.delta * hole.alpha + 0 * hole.q
        falling = self._falling.requirements(
            -rate - options.delta * rounded(options.margin * mean),
            rate,
            top,
            {CORE: hole.q - hole.alpha},
            self.walls if plain else () if self.paper else [BALL],
            options.exactness,
        )
        bounds = (self._falling.required(each, top, options.exactness) for each in self._bounds)
        most = self._most_degrees(top) if first is None else {}
        requirements = [replace(f, multiplier_degree=first, most_degrees=most) for f in falling]
        requirements += [replace(each, multiplier_degree=second) for each in bounds]
        if self._mirrors is None:
            inequalities = [each.inequality for each in requirements]
            self._mirrors = find_mirrors(inequalities) if method.symmetry else NO_MIRRORS
        return Program(
            self.analysis.states,
            tuple(map(self._carried_over, requirements)),
            top,
            objective=objective,
            pin=(np.array([to_float(z) for z in self.home]), _PIN) if options.pinned else None,
            penalty=_WARM_START_PENALTY
            if self.annular_step and self.annular_step.carried_over
            else _PENALTY,
            symmetric=method.symmetry,
            others=self._falling.slope_degrees(top),
            mirrors=self._mirrors,
            leading=0 if method.multiplier_degrees else len(self.analysis.leading),
        )

    def _most_degrees(self, top: int) -> dict[str, int]:
        """In many states, most of a solve would go to multipliers that need no high degree.

        Those are the constraints', the more so within a wall that is fitted to the piece. With a
        low one for the core or the rim, the solver loses its digits.
        """
        if self.paper or self.analysis.states <= _FEW_STATES:
            return {}
        fitted, low = bool(self._cuts) and self._cuts[-1].total_degree() > 1, max(top - 2, 2)
        return {
            name: low if fitted else top
            for name, g in self.local.walls.items()
            if not closes_within_ball(g) and not (fitted and name == self._last)
        }

    @cached_property
    def _mean_q(self) -> float:
        points = even_ball(self.analysis.states, 256, np.random.default_rng(0))
        return float(Evaluator([self.q])(points).mean())

    @cached_property
    def _bounds(self) -> list[Inequality]:
        """The conditions on u that do not depend on the options."""
        n = self.analysis.states
        by_exits = self.walls.keys() - set(self._whole_walls) if self._exits_only else set()
        outside = [
            without(each, self.walls)
            for each in conditions.outside(self.local, self.walls, by_exits)
        ]
        if not self.paper:
            return [*outside, inequality("inside", n, {BALL: ball(n)}, 0, 1)]
        where = {BALL: ball(n), CORE: self.q - self.core.alpha, **self.local.walls}
        floors = [self._floor(wall) for wall in self.local.walls.values()] or [0 * self.q]
        distinct = [h for i, h in enumerate(floors) if h not in floors[:i]]
        return outside + [
            inequality(f"inside {i}", n, where, -h, 1) for i, h in enumerate(distinct)
        ]

    def _floor(self, wall: Poly) -> Poly:
        """The paper's h, if the wall is h < 1 with h >= 0 and zero at the equilibrium; else 0."""
        h = 1 - wall / wall(*self.home)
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

    def prove_sides(self, solver: MarginSolver) -> bool:
        """Find witnesses that empty cells are so, and that the walls keep every constraint."""
        found = solver.witnesses(side_conditions(self.local, self._where))
        self._side_witnesses = found or {}
        return found is not None

    def prove_core(self, solver: MarginSolver) -> None:
        """Find witnesses that the core lies within the set of its proof."""
        if self._core_witnesses is None and self.core.proof is not None:
            slacks = membership(self.analysis.equilibrium, self.core.proof, self.frame)[1]
            self._core_witnesses = solver.witnesses(
                core_conditions.holds_core(slacks, self.q, self.core.alpha)
            )
            if self._core_witnesses is None:
                raise NotProvedError(
                    "the core {q < alpha} was not proved to lie within its Lyapunov level set. "
                    "Lower method.alpha, or leave it out."
                )

    def piece(self, options: Options, u: Poly, level: fmpq) -> Piece:
        """With no witnesses yet."""
        return Piece(
            self.frame,
            self._rim,
            self._cuts,
            u,
            level,
            options.delta,
            self._exits_only,
            self._evidence,
            self._whole_walls,
            hole=self.annular_step.hole if self.annular_step else None,
        )

    def with_evidence(self, piece: Piece, solution: Solution) -> Piece:
        carried_over, given = self.annular_step.carried_over if self.annular_step else {}, {}
        for each in (requirement.inequality for requirement in solution.program.solved):
            if each.name in carried_over:
                given[each.name] = {BELOW_ONE: (_widened(carried_over[each.name], each.variables),)}
        witnesses = {
            k: w for k, w in solution.witnesses(given).items() if not k.startswith("inside")
        }
        witnesses |= self._side_witnesses | (self._core_witnesses or {})
        return replace(
            piece, evidence=replace(self._evidence, witnesses=witnesses, slopes=solution.others())
        )


def _widened(squares: Squares, variables: int) -> Squares:
    padding = (0,) * (variables - len(squares.monomials[0]))
    return replace(squares, monomials=tuple(e + padding for e in squares.monomials))
