"""The frames and cuts that a search tries, each built once."""

from dataclasses import dataclass

import numpy as np

from roa_cli.algebra.polynomial import Array, Evaluator
from roa_cli.analysis.analysis import Analysis
from roa_cli.conditions.local import NotSmoothError
from roa_cli.proof.certificate import Core
from roa_cli.simulation.sample import RegionSample
from roa_cli.sos.program import Objective
from roa_cli.synthesis.pieces import frames
from roa_cli.synthesis.pieces.boundary import Boundary, fit_boundary
from roa_cli.synthesis.pieces.program import PieceProgram

_BALL_WEIGHT = 0.01  # of the whole ball in the objective, which keeps u bounded beyond the walls
_FEWEST_POINTS = 200  # with fewer in a frame, they do not stand for an integral
_RETREATS = 0.8 ** np.arange(24)  # of a frame that holds a pole which no cut keeps out


@dataclass(frozen=True)
class Domain:
    shrink: float = 1.0  # of the frame
    cut_share: float = 0.0  # of the simulated region, kept by a fitted wall; 0 for none
    cut_degree: int = 4


class Domains:
    def __init__(self, analysis: Analysis, core: Core, sample: RegionSample) -> None:
        self._analysis, self._core, self._sample = analysis, core, sample
        self._programs: dict[Domain, PieceProgram | None] = {}
        self._boundaries: dict[int, Boundary | None] = {}

    def boundary(self, degree: int) -> Boundary | None:
        if degree not in self._boundaries:
            frame = frames.frame_around(self._analysis, self._sample.hull, 1.0)
            self._boundaries[degree] = fit_boundary(self._analysis, self._sample, frame, degree)
        return self._boundaries[degree]

    def program(self, domain: Domain) -> PieceProgram | None:
        """None if there is no such domain."""
        if domain not in self._programs:
            self._programs[domain] = self._build(domain)
        return self._programs[domain]

    def _build(self, domain: Domain) -> PieceProgram | None:
        analysis, sample = self._analysis, self._sample
        if analysis.problem.method.radius_squared is not None:
            return frames.paper_program(analysis, self._core)
        cuts = frames.singularity_cuts(analysis) + frames.window_cuts(analysis, sample.window)
        if domain.cut_share:
            boundary = self.boundary(domain.cut_degree)
            wall = boundary and boundary.wall(domain.cut_share)
            if not wall or not wall(*analysis.anchor.point) > 0:
                return None
            cuts.append(wall)
        for retreat in _RETREATS:
            frame = frames.frame_around(analysis, sample.hull, domain.shrink * retreat)
            try:
                return PieceProgram(analysis, self._core, frame, cuts)
            except (NotSmoothError, ZeroDivisionError):  # the latter if rounding made it singular
                continue
        return None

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
