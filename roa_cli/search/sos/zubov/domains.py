"""The frames, cuts and enclosures that a search tries, each built once."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid, least_ellipsoid
from roa_cli.analysis.rays import unit_rays
from roa_cli.errors import NotProvedError
from roa_cli.sdp.program import Objective
from roa_cli.search.sos import frames
from roa_cli.search.sos.enclosure.cuts import cuts_for
from roa_cli.search.sos.enclosure.localising import localised
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.search.sos.zubov.boundary import Boundary, fit_boundary
from roa_cli.search.sos.zubov.piece_program import PieceProgram
from roa_cli.simulation.radii import proved_radii
from roa_cli.simulation.sample import RegionSample
from roa_cli.trusted.arithmetic.polynomial import Array, Evaluator, Poly, rounded, substitute
from roa_cli.trusted.certificate import Core, Piece
from roa_cli.trusted.checker import Checked
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.parts import Combination

_BALL_WEIGHT = 0.01  # of the whole ball in the objective, which keeps u bounded beyond the walls
_FEWEST_POINTS = 200  # with fewer in a frame, they do not stand for an integral
_RETREATS = 0.8 ** np.arange(24)  # of a frame that holds a pole which no cut keeps out
_SPARES = (1e-3, 1e-2, 6e-2)  # by which cuts stay within the constraints that are not polynomial


@dataclass(frozen=True)
class Domain:
    shrink: float = 1.0  # of the frame
    cut_share: float = 0.0  # of the simulated region, kept by a fitted wall; 0 for none
    cut_degree: int = 4
    accuracy: float = 1.0  # of the enclosure
    # If not 0, the wall is an earlier piece, counted from 1, and scaled by `shrink`.
    around: int = 0


def program_on(
    analysis: Analysis,
    core: Core,
    frame: Frame,
    cuts: list[Poly],
    solver: MarginSolver,
    time: float,
    accuracy: float = 1.0,
    whole: bool = False,
) -> PieceProgram:
    """With the further cuts that its formulas need. Raises NotProvedError."""
    for spare, drop_empty in product(_SPARES, (True, False)):
        walls = cuts_for(analysis, frame, spare) + cuts
        found = localised(
            analysis,
            frame,
            walls,
            time=time,
            accuracy=accuracy,
            drop_empty=drop_empty,
        )
        program = PieceProgram(analysis, core, frame, walls, found, whole)
        if program.prove_sides(solver):
            return program
    raise NotProvedError("no polynomial walls were proved to keep the constraints")


def paper_program(
    analysis: Analysis, core: Core, solver: MarginSolver, time: float
) -> PieceProgram:
    try:
        return program_on(analysis, core, frames.paper_frame(analysis), [], solver, time)
    except NotProvedError as error:
        raise analysis.problem.document.error(
            ("method", "radius_squared"), f"{error}. Lower it, or leave it out."
        ) from error


class Domains:
    def __init__(
        self, analysis: Analysis, core: Core, sample: RegionSample, solver: MarginSolver
    ) -> None:
        self._analysis, self._core, self._sample, self._solver = analysis, core, sample, solver
        self._programs: dict[Domain, PieceProgram | None] = {}
        self._boundaries: dict[int, Boundary | None] = {}
        self.pieces: list[Checked] = []  # that a domain may be around

    def boundary(self, degree: int) -> Boundary | None:
        if degree not in self._boundaries:
            frame = self._analysis.frame(frames.around(self._sample.hull, 1.0))
            found = (
                fit_boundary(self._analysis, self._sample, frame, degree)
                if self._sample.invariant
                else None
            )
            self._boundaries[degree] = found
        return self._boundaries[degree]

    def program(self, domain: Domain) -> PieceProgram | None:
        """None if there is no such domain."""
        if domain not in self._programs:
            self._programs[domain] = self._build(domain)
        return self._programs[domain]

    def _build(self, domain: Domain) -> PieceProgram | None:
        analysis, sample = self._analysis, self._sample
        if analysis.problem.method.radius_squared is not None:
            return paper_program(analysis, self._core, self._solver, sample.time)
        cuts = frames.window_cuts(analysis, sample.window)
        hull, shrink = sample.hull, domain.shrink
        if domain.around:
            hull, wall = self._enlarged(self.pieces[domain.around - 1], domain.shrink)
            cuts, shrink = [*cuts, wall], 1.0
        elif domain.cut_share:
            boundary = self.boundary(domain.cut_degree)
            wall = boundary and boundary.wall(domain.cut_share)
            if not wall or not wall(*analysis.equilibrium.point) > 0:
                return None
            cuts.append(wall)
        for retreat in _RETREATS:
            frame = frames.frame_of(analysis, frames.around(hull, shrink * retreat))
            try:
                return program_on(
                    analysis, self._core, frame, cuts, self._solver, sample.time, domain.accuracy
                )
            except NotProvedError:
                continue
        return None

    def _enlarged(self, proved: Checked, factor: float) -> tuple[Ellipsoid, Poly]:
        """A hull and a wall for a piece scaled about the equilibrium.

        Within such a wall u has a multiplier of its own in `decrease`, as in an iteration between
        a Lyapunov function and its multiplier. That gains most where the degree is low.
        """
        analysis, piece, k = self._analysis, proved.record, rounded(factor, bits=8)
        assert isinstance(piece, Piece)
        rays = self._sample.hull.axes @ unit_rays(analysis.states)
        boundary = rays * proved_radii([Combination([proved.part], every=True)], rays) * factor
        outer = boundary[:, analysis.flow.allows(boundary)], boundary / factor
        inner = [
            c + offset / k
            for c, offset in zip(analysis.equilibrium.point, analysis.offsets(), strict=True)
        ]
        wall = piece.level - substitute(piece.u, piece.frame.locate(inner))
        return least_ellipsoid(np.hstack(outer), analysis.kinds), frames.shortened(
            piece.frame, wall
        )

    def objective(self, program: PieceProgram, degree: int, stressed: Array | None) -> Objective:
        """The mean of u within the walls. Half of the weight goes to any `stressed` points."""
        if program.paper:
            return program.integral(degree)
        sample, frame = self._sample, program.ellipsoid
        z = np.linalg.solve(frame.axes, sample.points - frame.centre[:, None])
        slacks = Evaluator(list(program.walls.values()))(z)
        inside = ((z * z).sum(axis=0) < 1) & (slacks > 0).all(axis=0)
        weights = sample.weights[inside] / sample.weights[inside].sum()
        if stressed is not None and (extra := weights * stressed[inside]).any():
            weights = (weights + extra / extra.sum()) / 2
        return Objective(
            z[:, inside], weights, _BALL_WEIGHT if len(weights) > _FEWEST_POINTS else 1.0
        )
