"""The size of a problem's program, known before anything is simulated or allocated."""

from contextlib import suppress

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.errors import NotProvedError, ResourceError, TooCostlyError
from roa_cli.runtime import machine
from roa_cli.runtime.budget import active_budget
from roa_cli.sdp.sizes import Size, measure
from roa_cli.sdp.solving_programs import memory_needed
from roa_cli.search.sos import frames
from roa_cli.search.sos.enclosure.cuts import cuts_for
from roa_cli.search.sos.enclosure.localising import localised
from roa_cli.search.sos.zubov.piece_program import Options, PieceProgram
from roa_cli.simulation.extent import wall_distances
from roa_cli.trusted.arithmetic.polynomial import squared_length
from roa_cli.trusted.certificate import Core

CHEAPEST = 1e-4  # the accuracy at which cost is all that counts
_QUICK_SECONDS = 1.0  # nominal
_RETREATS = 1.1 * 0.5 ** np.arange(60)


class Preflight:
    """Programs on a stand-in frame and core, with the cheapest enclosure that a search falls to."""

    def __init__(self, analysis: Analysis) -> None:
        method = analysis.problem.method
        q = squared_length(analysis.offsets()) if method.q is None else method.q
        core, walls = (
            Core(q, method.alpha or fmpq(1), None),
            wall_distances(analysis.flow, analysis.scales.working),
        )
        axes = np.diag(np.where(walls > 0, walls, analysis.scales.working))
        for retreat in _RETREATS:
            frame = analysis.frame(Ellipsoid(np.zeros(analysis.states), retreat * axes))
            if method.radius_squared is not None and retreat == _RETREATS[0]:
                frame = frames.paper_frame(analysis)
            try:
                cuts = cuts_for(analysis, frame, 0.0)
                found = localised(analysis, frame, cuts, accuracy=CHEAPEST, drop_empty=True)
                self._program = PieceProgram(analysis, core, frame, cuts, found)
                return
            except NotProvedError as error:
                last = error
        raise last

    @classmethod
    def if_quick(cls, analysis: Analysis) -> "Preflight | None":
        """None if the formulas have no enclosure, or one that takes long to find."""
        quickly = active_budget().child_for_checks(_QUICK_SECONDS)
        with suppress(NotProvedError, TooCostlyError), quickly.enforced():
            return cls(analysis) if analysis.system.is_expanded else None
        return None

    def size(self, degree: int) -> Size:
        return measure(self._program.sos(Options(degree, fmpq(1))))

    def require_memory(self, degree: int, solver: str) -> None:
        free = machine.memory()
        if (needed := memory_needed(self.size(degree), solver)) <= free:
            return
        fitting = (
            k for k in range(degree - 1, 0, -1) if memory_needed(self.size(k), solver) <= free
        )
        highest = next(fitting, None)
        raise ResourceError(
            f"degree {degree} needs about {machine.in_words(needed)} of memory, and "
            f"{machine.in_words(free)} is available. "
            + (
                f"The highest degree that fits is {highest}. Use --degree {highest}, or --auto."
                if highest
                else "No degree fits with these settings. Use --auto, or a smaller model."
            )
        )
