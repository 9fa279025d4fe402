"""The frames and cuts that a search tries, each built once."""

from dataclasses import dataclass

import numpy as np

from roa_cli.algebra.polynomial import Array, Evaluator
from roa_cli.conditions.local import NotSmoothError
from roa_cli.proof.certificate import Core
from roa_cli.simulation.guide import Guide
from roa_cli.sos.program import Objective
from roa_cli.synthesis import frames
from roa_cli.synthesis.boundary import Boundary, fit_boundary
from roa_cli.synthesis.pieces import Workshop
from roa_cli.synthesis.setting import Setting

_BALL_WEIGHT = 0.01  # of the whole ball in the objective, which keeps u bounded beyond the walls
_FEWEST_POINTS = 200  # with fewer in a frame, they do not stand for an integral
_RETREATS = 0.8 ** np.arange(24)  # of a frame that holds a pole which no cut keeps out


@dataclass(frozen=True)
class Layout:
    shrink: float = 1.0  # of the frame
    cut_share: float = 0.0  # of the simulated region, kept by a fitted wall; 0 for none
    cut_degree: int = 4


class Layouts:
    def __init__(self, setting: Setting, core: Core, guide: Guide) -> None:
        self._setting, self._core, self._guide = setting, core, guide
        self._workshops: dict[Layout, Workshop | None] = {}
        self._boundaries: dict[int, Boundary | None] = {}

    def boundary(self, degree: int) -> Boundary | None:
        if degree not in self._boundaries:
            frame = frames.frame_around(self._setting, self._guide.hull, 1.0)
            self._boundaries[degree] = fit_boundary(self._setting, self._guide, frame, degree)
        return self._boundaries[degree]

    def workshop(self, layout: Layout) -> Workshop | None:
        """None if there is no such layout."""
        if layout not in self._workshops:
            self._workshops[layout] = self._build(layout)
        return self._workshops[layout]

    def _build(self, layout: Layout) -> Workshop | None:
        setting, guide = self._setting, self._guide
        if setting.problem.method.radius_squared is not None:
            return frames.paper_workshop(setting, self._core)
        cuts = frames.singularity_cuts(setting) + frames.window_cuts(setting, guide.window)
        if layout.cut_share:
            boundary = self.boundary(layout.cut_degree)
            wall = boundary and boundary.wall(layout.cut_share)
            if not wall or not wall(*setting.anchor.point) > 0:
                return None
            cuts.append(wall)
        for retreat in _RETREATS:
            frame = frames.frame_around(setting, guide.hull, layout.shrink * retreat)
            try:
                return Workshop(setting, self._core, frame, cuts)
            except (NotSmoothError, ZeroDivisionError):  # the latter if rounding made it singular
                continue
        return None

    def objective(self, workshop: Workshop, degree: int, stressed: Array | None) -> Objective:
        """The mean of u within the walls. Half of the weight goes to any `stressed` points."""
        if workshop.paper:
            return workshop.integral(degree)
        guide, frame = self._guide, workshop.ellipsoid
        z = np.linalg.solve(frame.axes, guide.points - frame.centre[:, None])
        rooms = Evaluator(list(workshop.walls.values()))(z)
        inside = ((z * z).sum(axis=0) < 1) & (rooms > 0).all(axis=0)
        weights = guide.weights[inside] / guide.weights[inside].sum()
        if stressed is not None and (extra := weights * stressed[inside]).any():
            weights = (weights + extra / extra.sum()) / 2
        return Objective(
            z[:, inside], weights, _BALL_WEIGHT if len(weights) > _FEWEST_POINTS else 1.0
        )
