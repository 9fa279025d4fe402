"""Growing a region outwards in annular steps, each on its own frame and leading into the last.

An annular step's wall is the last piece, enlarged about the equilibrium, and its hole is that piece
a little shrunk. So u has to fall only on a thin shell. `plans.py` chooses each step.

Annular steps are for polynomial flows in many states, where branch and bound would take too many
boxes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.analysis.ellipsoid import Ellipsoid, even_directions, least_ellipsoid
from roa_cli.errors import NotProvedError, OutOfTimeError, ResourceError, SolverError
from roa_cli.runtime.budget import Budget, active_budget
from roa_cli.sdp.program import Objective
from roa_cli.sdp.sizes import measure
from roa_cli.search.certified_region import CertifiedRegion
from roa_cli.search.schedule import Quote
from roa_cli.search.sos import frames
from roa_cli.search.sos.annular.plans import Plan
from roa_cli.search.sos.annular.warm_start import carried
from roa_cli.search.sos.zubov.domains import program_on
from roa_cli.search.sos.zubov.piece_program import AnnularStep, Options, PieceProgram
from roa_cli.search.sos.zubov.prover import Prover
from roa_cli.search.switches import is_on
from roa_cli.simulation.radii import proved_radii
from roa_cli.trusted.arithmetic.polynomial import (
    Array,
    Poly,
    ring,
    rounded,
    squared_length,
    substitute,
)
from roa_cli.trusted.certificate import Hole, Piece
from roa_cli.trusted.checker import Checked
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.parts import Combination, Part

_AIMS = (0.1, 0.4)  # of the step: where u is minimised
_HOLE = 0.85  # of the last piece's radius
_ROOM = 1.07  # of a frame, around the wall
_RAYS = 600  # times the states
_LEAST_GAIN = 0.004  # of the radius
_DELTA = 0.04  # delta, in units of the slowest decay at the equilibrium
_BALL_WEIGHT = 0.003
_DEGREES, _MOST_STAGES = (2, 4, 6, 8), 120
_STEP, _PROGRAM_SHARE = 0.1, 0.14  # of the budget: for one step of the schedule, and one program
_WRITING = 2.0  # the most work for writing a program down, beside that for solving it
_PRICE = 0.3  # nominal seconds, of an annular step's work in floats
_FEWEST_STATES = 5


@dataclass(frozen=True, eq=False)
class _Outline:
    """A proved set, as seen from its centre."""

    part: Part
    boundary: Array  # offsets from that centre, along rays that are even in its frame
    volume: float
    proved: Checked | None = None  # none for the core


class AnnularProposer:
    name = "stage"

    def __init__(self, certified: CertifiedRegion, prover: Prover, seconds: float) -> None:
        """`seconds` is the whole budget."""
        self._certified, self._prover, self._analysis = certified, prover, certified.analysis
        system, n = self._analysis.system, self._analysis.states
        self._home, self._centre = certified.core_part.frame.centre, certified.centre
        suits = (
            n >= _FEWEST_STATES
            and system.is_expanded
            and not (system.discrete or system.moving_atoms)
        )
        self._plan = Plan(_DELTA).at(_DEGREES if suits else ())
        self._seconds, self._count = seconds, 0

    @cached_property
    def _rays(self) -> Array:
        n = self._analysis.states
        return even_directions(n, _RAYS * n, np.random.default_rng(0))[0]

    @cached_property
    def _last(self) -> _Outline:
        return self._outline(self._certified.core_part)

    def _outline(self, part: Part, proved: Checked | None = None) -> _Outline:
        whole = replace(part, closed=(), slacks=part.slacks[part.boundaries :], boundaries=0)
        rays = part.frame.matrix @ self._rays
        radii = proved_radii([Combination([whole], every=True)], rays, self._centre)
        kept = self._analysis.flow.within_boundaries(self._centre[:, None] + rays * radii / 2)
        volume = Ellipsoid(self._centre, part.frame.matrix).volume * float(
            (kept * radii ** len(rays)).mean()
        )
        return _Outline(part, rays * radii, volume, proved)

    def quote(self, seconds: float) -> Quote | None:
        missed = min(-self._certified.score, self._analysis.states)
        if (
            not self._plan.degrees
            or self._count >= _MOST_STAGES
            or missed <= 0
            or seconds < 2 * _PRICE
        ):
            return None
        return Quote(min(_STEP * self._seconds, seconds), missed / 2, seconds)

    def step(self, budget: Budget) -> None:
        certified, best = self._certified, self._certified.largest_level_set()
        if best and isinstance(best.record, Piece) and best is not self._last.proved:
            self._last = max(self._last, self._outline(best.part, best), key=attrgetter("volume"))
        while (plan := self._plan).degrees and budget.used < _STEP * self._seconds:
            if self._count >= _MOST_STAGES or certified.is_enough():
                return
            certified.announce(f"growing by an annular step of degree {plan.degrees[0]}")
            certified.monitor.budget.spend(_PRICE)
            try:
                found = self._annular_step(plan, min(_PROGRAM_SHARE * self._seconds, budget.left))
            except _TooLarge:
                self._plan = plan.at(())
                return
            self._plan = plan.after(self._gain_by(*found) if found else 0.0)

    def _gain_by(self, proved: Checked, settings: dict[str, Any]) -> float:
        """Keep an annular step if it adds to the last. Returns what it adds to the radius."""
        found = self._outline(proved.part, proved)
        gain = (found.volume / self._last.volume) ** (1 / self._analysis.states) - 1
        if gain < _LEAST_GAIN / 2:
            return 0.0
        self._last, self._count = found, self._count + 1
        self._certified.keep(proved, {"proposer": self.name, **settings})
        return gain

    def _scaled(self, factor: float, frame: Frame) -> Poly:
        """A polynomial in x that is 1 at the centre, and 0 where the scaled last piece ends."""
        part, k = self._last.part, rounded(factor, bits=10)
        inner = [
            c + offset / k
            for c, offset in zip(self._home, self._analysis.offsets(self._home), strict=True)
        ]
        slack = substitute(part.slacks[-1], part.frame.locate(inner))
        return frames.shortened(frame, slack / slack(*self._home))

    def _hole(self, frame: Frame, boundary: Array) -> Poly:
        """An ellipsoid {q < 1} within the last piece. A q of higher degree would leave its
        multiplier too low a one.
        """
        if self._last.part.slacks[-1].total_degree() == 2:
            return 1 - substitute(self._scaled(_HOLE, frame), frame.states())
        size = rounded((_HOLE * np.linalg.norm(boundary, axis=0).min()) ** -2.0, bits=8)
        pairs = zip(ring(len(boundary)).gens(), frame.locate(self._home), strict=True)
        return size * squared_length([z - c for z, c in pairs])

    def _annular_step(
        self, plan: Plan, most_seconds: float
    ) -> tuple[Checked, dict[str, Any]] | None:
        """Raises _TooLarge."""
        degree, step = plan.degrees[0], plan.step
        analysis, certified, last, centre = (
            self._analysis,
            self._certified,
            self._last,
            self._centre[:, None],
        )
        flow, window, monitor = analysis.flow, certified.sample.window[:, None], certified.monitor

        def allowed(offsets: Array) -> Array:
            return flow.allows(offsets) & (abs(offsets) < window).all(axis=0)

        outer = centre + last.boundary * (1 + step)
        outer = np.where(allowed(outer), outer, centre + last.boundary * (1 + step / 8))
        hull = least_ellipsoid(outer, analysis.kinds)
        frame = frames.frame_of(analysis, hull.scaled(_ROOM))
        cuts = [*frames.window_cuts(analysis, window[:, 0]), self._scaled(1 + step, frame)]
        z = np.linalg.solve(frame.matrix, last.boundary)
        aims = centre + last.boundary * (1 + step * np.resize(_AIMS, len(z.T)))
        aims = np.linalg.solve(
            frame.matrix,
            aims[:, allowed(aims) & flow.within_boundaries(aims)]
            - frame.offset(analysis.equilibrium.point)[:, None],
        )
        if not aims.size:
            return None
        delta = rounded(plan.delta * certified.slowest_rate, bits=8)
        try:
            with monitor.stage("frame"):
                margins, time = self._prover.margins, 1 / certified.slowest_rate
                program = program_on(
                    analysis, certified.core, frame, cuts, margins, time, whole=True
                )
            if last.proved is not None:
                with monitor.stage("core"):
                    carried_over = carried(
                        last.proved.record, program, plan.warm_start * is_on("easing")
                    )
                    annular_step = AnnularStep(
                        last.proved, Hole(self._hole(frame, z), fmpq(1)), carried_over
                    )
                    if not program.lead_into(annular_step, self._prover.margins):
                        return None
            else:
                delta = rounded(plan.delta * certified.slowest_rate / (1 + step) ** 2, bits=8)
            options = Options(degree, delta, gap=3e-3, margin=0.02)
            weights = np.linalg.norm(aims, axis=0) ** analysis.states  # as their volumes
            objective = Objective(aims, weights / weights.sum(), _BALL_WEIGHT)
            if not _fits(program, options, most_seconds):
                raise _TooLarge
            least = last.volume * (1 + _LEAST_GAIN) ** analysis.states
            return self._prover.prove(
                program, options, objective, lambda part: self._outline(part).volume > least
            )
        except OutOfTimeError:
            raise
        except (NotProvedError, SolverError, ResourceError):
            return None


def _fits(program: PieceProgram, options: Options, seconds: float) -> bool:
    with active_budget().child_for_checks(_WRITING * seconds).enforced():
        return measure(program.sos(options)).seconds <= seconds
    return False


class _TooLarge(Exception):
    """The program of this degree does not fit the budget."""
