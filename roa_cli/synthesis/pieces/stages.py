"""Growing a region outwards in stages, each on its own frame and leading into the last.

A stage's wall is the last piece, enlarged about the equilibrium, and its hole is that piece a
little shrunk. So u has to fall only on a thin shell, where the enclosure is as close as so small a
frame allows. `plans.py` chooses each step.

About half of all stages fail, and what follows a failure is known beforehand. So a spare core
encloses, solves and checks that stage, side by side with this one.
"""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq

from roa_cli import machine
from roa_cli.ahead import Ahead, has_spare_core
from roa_cli.algebra import work
from roa_cli.algebra.polynomial import (
    Array,
    Poly,
    ring,
    rounded,
    squared_length,
    substitute,
    to_float,
)
from roa_cli.analysis.ellipsoid import Ellipsoid, even_directions, least_ellipsoid
from roa_cli.conditions.frame import Frame
from roa_cli.errors import NotProvedError, OutOfTimeError, ResourceError, SolverError
from roa_cli.proof.certificate import Hole
from roa_cli.proof.parts import Combination, Part
from roa_cli.simulation.radii import proved_radii
from roa_cli.simulation.reference import time_constants
from roa_cli.sos.program import Objective
from roa_cli.sos.shape import measure
from roa_cli.synthesis import frames
from roa_cli.synthesis.enclosure.localising import FalseHope
from roa_cli.synthesis.enclosure.surrogate import Surrogates, turned
from roa_cli.synthesis.holdings import Holdings, Proved
from roa_cli.synthesis.pieces.domains import program_on
from roa_cli.synthesis.pieces.easing import carried
from roa_cli.synthesis.pieces.plans import Plan
from roa_cli.synthesis.pieces.program import Options, PieceProgram, Stage
from roa_cli.synthesis.pieces.prover import Prover

_AIMS = (0.1, 0.4)  # of the step: where u is minimised
_HOLE = 0.85  # of the last piece's radius
_ROOM = 1.07  # of a frame, around the wall
_RAYS = 600  # times the states
_LEAST_GAIN = 0.004  # of the radius
_DELTA = 0.04  # delta, in units of the slowest decay at the equilibrium
_MAP_DELTA = 0.1  # as a map's identities must be the more exact, the less delta is
_BALL_WEIGHT = 0.003
# What a map's identities leave out, beside delta. It follows how far below 1 each level was proved.
_FIRST_RESIDUAL, _LEAST_RESIDUAL, _AIMED_GAP = 2e-4, 1e-7, 0.01
_MOST_STAGES = 120
_ENCLOSING = 2.0  # the most work for a stage's enclosure, beside that for its program
_BOUNDING = 2.0  # nominal seconds, for the boxes of a surrogate
_PRICE = 0.3  # nominal seconds, of a stage's work in floats

# A stage that was done early: its piece, its price, and what the checker passed.
_Done: TypeAlias = tuple[Proved | None, float, list[tuple[object, Any]]]


@dataclass(frozen=True, eq=False)
class _Outline:
    """A proved set, as seen from its centre."""

    part: Part
    edge: Array  # offsets from that centre, along rays that are even in its frame
    volume: float
    proved: Proved | None = None  # none for the core


class Stages:
    def __init__(self, holdings: Holdings, prover: Prover) -> None:
        self._holdings, self._prover, self._analysis = holdings, prover, holdings.analysis
        n, self._home = self._analysis.states, holdings.core_part.frame.centre
        self._centre = holdings.core_part.frame.offset(self._analysis.anchor.point)
        self._rays = even_directions(n, _RAYS * n, np.random.default_rng(0))[0]
        self._last = self._outline(holdings.core_part)
        near = Ellipsoid(self._centre, 1e-3 * holdings.sample.hull.axes)
        self._rate = 1 / time_constants(self._analysis.flow, self._analysis.extremes, near)[1]
        self._plan = Plan(_MAP_DELTA if self._analysis.system.discrete else _DELTA)
        self._residual, self._count, self.has_stalled = _FIRST_RESIDUAL, 0, False
        self._ahead: dict[object, Ahead[_Done]] = {}  # by all that each stage is made from
        self._surrogates = Surrogates(self._analysis, holdings.watch)

    def _outline(self, part: Part, proved: Proved | None = None) -> _Outline:
        whole = replace(part, closed=(), slacks=part.slacks[part.edges :], edges=0)
        rays = part.frame.matrix @ self._rays
        radii = proved_radii([Combination([whole], every=True)], rays, self._centre)
        kept = self._analysis.flow.within_edges(self._centre[:, None] + rays * radii / 2)
        volume = Ellipsoid(self._centre, part.frame.matrix).volume * float(
            (kept * radii ** len(rays)).mean()
        )
        return _Outline(part, rays * radii, volume, proved)

    def grow(self, degrees: Sequence[int], seconds: float, most: float, volume: float) -> None:
        """`most` is the dearest program that a stage may solve, and `volume` is enough."""
        for proved in self._holdings.shown()[:1]:
            if (
                proved.part.grid is None
                and (other := self._outline(proved.part, proved)).volume > self._last.volume
            ):
                self._last = other
        lowest = self._last.proved.record["degree"] if self._last.proved else 0
        self._plan = self._plan.at(tuple(each for each in degrees if each >= min(lowest, 4)))
        try:
            self._grow(self._holdings.watch.spent + seconds, most, volume)
        finally:
            while self._ahead:
                self._ahead.popitem()[1].close()

    def _grow(self, end: float, most: float, volume: float) -> None:
        holdings, watch, system = self._holdings, self._holdings.watch, self._analysis.system
        while (plan := self._plan).degrees and self._count < _MOST_STAGES:
            holdings.was_growing = watch.spent > end and not plan.stalls
            if watch.spent > end or holdings.is_enough() or self._last.volume > volume:
                return
            holdings.announce(f"growing by a stage of degree {plan.degrees[0]}")
            watch.spent += _PRICE
            try:
                proved = self._beside_the_next(plan, min(most, 1.5 * (end - watch.spent)))
            except _TooLarge:
                is_exact = system.is_expanded and not system.moving_atoms
                if is_exact or (coarser := plan.coarser()) is None:
                    return
                self._plan = coarser
                continue
            self._plan = plan.after(self._gain_by(proved) if proved else 0.0)
            self.has_stalled |= self._plan.degrees != plan.degrees

    def _gain_by(self, proved: Proved) -> float:
        """Keep a stage if it adds to the last. Returns what it adds to the radius."""
        if self._analysis.system.discrete:
            change = np.clip(_AIMED_GAP / (1 - proved.record["level"]), 0.1, 1.5)
            self._residual = min(max(self._residual * change, _LEAST_RESIDUAL), _FIRST_RESIDUAL)
        found = self._outline(proved.part, proved)
        gain = (found.volume / self._last.volume) ** (1 / self._analysis.states) - 1
        if gain < _LEAST_GAIN / 2:
            return 0.0
        self._last, self._count = found, self._count + 1
        self._holdings.keep(proved, found.volume)
        return gain

    def _beside_the_next(self, plan: Plan, most_seconds: float) -> Proved | None:
        """The stage, which may be under way already. The one after its failure is started."""
        watch, last, passed = self._holdings.watch, self._last, self._prover.passed
        started = self._ahead.pop((plan, last, self._residual, most_seconds), None)
        while self._ahead:
            self._ahead.popitem()[1].close()
        later = plan.after(0.0)

        def early() -> _Done:
            known = len(passed.found)
            watch.mute()
            proved, cost = watch.priced(lambda: self._stage(later, most_seconds))
            return proved and replace(proved, earlier=()), cost, passed.found[known:]

        with ExitStack() as stack:
            if started:
                stack.callback(started.close)
            # A surrogate depends on the one before it.
            if later.degrees and self._analysis.system.is_expanded and has_spare_core():
                with suppress(OSError):
                    self._ahead[later, last, self._residual, most_seconds] = Ahead(early)
                stack.enter_context(machine.thread_cap(machine.threads() - 1))
                stack.enter_context(machine.blas_threads(1))
            with watch.stage("solve"):
                done = started and started.result(watch.tick)
            if not done:
                return watch.priced(lambda: self._stage(plan, most_seconds))[0]
        proved, cost, checked = done
        watch.spent += cost
        passed.found += checked
        return proved and replace(proved, earlier=(last.proved,) if last.proved else ())

    def _scaled(self, factor: float, frame: Frame) -> Poly:
        """A polynomial in x that is 1 at the centre, and 0 on the last piece's edge so scaled."""
        part, k = self._last.part, rounded(factor, bits=10)
        inner = [
            c + offset / k
            for c, offset in zip(self._home, self._analysis.offsets(self._home), strict=True)
        ]
        slack = substitute(part.slacks[-1], part.frame.locate(inner))
        return frames.shortened(frame, slack / slack(*self._home))

    def _hole(self, frame: Frame, edge: Array) -> Poly:
        """An ellipsoid {q < 1} within the last piece. A q of higher degree would leave its
        multiplier too low a one.
        """
        if self._last.part.slacks[-1].total_degree() == 2:
            return 1 - substitute(self._scaled(_HOLE, frame), frame.states())
        size = rounded((_HOLE * np.linalg.norm(edge, axis=0).min()) ** -2.0, bits=8)
        pairs = zip(ring(len(edge)).gens(), frame.locate(self._home), strict=True)
        return size * squared_length([z - c for z, c in pairs])

    def _stage(self, plan: Plan, most_seconds: float) -> Proved | None:
        """It changes nothing but the prover's records. Raises _TooLarge."""
        try:
            return self._on_its_frame(plan, most_seconds, hopeful=True)
        except FalseHope:
            return self._on_its_frame(plan, most_seconds, hopeful=False)

    def _on_its_frame(self, plan: Plan, most_seconds: float, hopeful: bool) -> Proved | None:
        degree, step = plan.degrees[0], plan.step
        analysis, holdings, last, centre = (
            self._analysis,
            self._holdings,
            self._last,
            self._centre[:, None],
        )
        flow, window, watch = analysis.flow, holdings.sample.window[:, None], holdings.watch

        def allowed(offsets: Array) -> Array:
            return flow.allows(offsets) & (abs(offsets) < window).all(axis=0)

        outer = centre + last.edge * (1 + step)
        outer = np.where(allowed(outer), outer, centre + last.edge * (1 + step / 8))
        hull = least_ellipsoid(outer, analysis.kinds)
        learned = not analysis.system.is_expanded
        frame = frames.frame_of(
            analysis, (turned(analysis, hull) if learned else hull).scaled(_ROOM)
        )
        cuts = [*frames.window_cuts(analysis, window[:, 0]), self._scaled(1 + step, frame)]
        z = np.linalg.solve(frame.matrix, last.edge)
        aims = centre + last.edge * (1 + step * np.resize(_AIMS, len(z.T)))
        aims = np.linalg.solve(
            frame.matrix,
            aims[:, allowed(aims) & flow.within_edges(aims)]
            - frame.offset(analysis.anchor.point)[:, None],
        )
        if not aims.size:
            return None
        delta = rounded(plan.delta * self._rate, bits=8)
        try:
            with watch.stage("frame"), work.capped(_ENCLOSING * most_seconds):
                surrogate, enclosed = None, analysis
                if learned:
                    seconds = min(_BOUNDING * max(plan.accuracy, 1) ** 0.5, most_seconds)
                    surrogate, enclosed, cuts = self._surrogates.on(
                        frame, cuts, plan.accuracy, seconds
                    )
                program = program_on(
                    enclosed,
                    holdings.core,
                    frame,
                    cuts,
                    self._prover.margins,
                    1 / self._rate,
                    plan.accuracy,
                    whole=True,
                    hopeful=hopeful,
                )
                program.typed, program.surrogate = analysis, surrogate
            if last.proved is not None:
                with watch.stage("core"):
                    eased = carried(last.proved.piece, program, plan.ease)
                    stage = Stage(last.proved, Hole(self._hole(frame, z), fmpq(1)), eased)
                    if not program.lead_into(stage, self._prover.margins):
                        return None
            else:
                delta = rounded(plan.delta * self._rate / (1 + step) ** 2, bits=8)
            exactness = program.exactness_for(self._residual * to_float(delta))
            options = Options(degree, delta, gap=3e-3, margin=0.02, exactness=exactness)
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
        except (NotProvedError, SolverError, ResourceError, work.CapReached):
            return None


def _fits(program: PieceProgram, options: Options, seconds: float) -> bool:
    """Merely to write a map's program down may take longer than that."""
    with suppress(work.CapReached), work.capped(_ENCLOSING * seconds):
        return measure(program.sos(options)).seconds <= seconds
    return False


class _TooLarge(Exception):
    """The program of this degree does not fit the budget."""
