"""Growing a region outwards in stages, each on its own frame and leading into the last.

A stage's wall is the last piece, enlarged about the equilibrium, and its hole is that piece a
little shrunk. So u has to fall only on a thin shell, where the enclosure is as close as so small a
frame allows. The enlargement follows what the last stage gained, and when it is spent the degree
rises. Where the piece cannot follow its wall, the next stage is eased; see `easing.py`.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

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
from roa_cli.synthesis.enclosure.surrogate import Surrogates, turned
from roa_cli.synthesis.holdings import Holdings, Proved
from roa_cli.synthesis.pieces.domains import program_on
from roa_cli.synthesis.pieces.easing import carried
from roa_cli.synthesis.pieces.program import Options, PieceProgram, Stage
from roa_cli.synthesis.pieces.prover import Prover

_FIRST_STEPS = {2: 0.6, 4: 0.3}  # of the radius, by the degree; 0.15 for a higher one
# Factors on the step, on delta and on the enclosure's accuracy, tried in turn when a stage stalls.
_CHANGES = ((0.5, 1, 8), (0.6, 1 / 3, 1))
_STALLED = {2: 0.05}  # of the radius, by the degree; 0.008 for a higher one
_LONGEST_STEPS = {2: 1.5}  # 0.4 for a higher degree
_AIMS = (0.1, 0.4)  # of the step: where u is minimised
# The share of the last multiplier that is carried over. It holds back a piece that grows freely,
# which is one that gained the second share of its step; but not one that gained the third.
_EASE, _FREELY, _WHOLLY = 0.6, 0.55, 0.9
_HOLE = 0.85  # of the last piece's radius
_ROOM = 1.07  # of a frame, around the wall
_RAYS = 600  # times the states
_LEAST_GAIN = 0.004  # of the radius
_DELTA = 0.04  # delta, in units of the slowest decay at the equilibrium
_MAP_DELTA = 0.1  # as a map's identities must be the more exact, the less delta is
_LEAST_DELTA = 0.01
_BALL_WEIGHT = 0.003
# What a map's identities leave out, beside delta. It follows how far below 1 each level was proved.
_FIRST_RESIDUAL, _LEAST_RESIDUAL, _AIMED_GAP = 2e-4, 1e-7, 0.01
_MOST_STAGES = 120
_ENCLOSING = 2.0  # the most work for a stage's enclosure, beside that for its program
_BOUNDING = 2.0  # nominal seconds, for the boxes of a surrogate
_PRICE = 0.3  # nominal seconds, of a stage's work in floats


@dataclass(frozen=True)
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
        self._delta = _MAP_DELTA if self._analysis.system.discrete else _DELTA
        self._accuracy, self._residual = 1.0, _FIRST_RESIDUAL
        self._count, self._ease, self.has_stalled = 0, 0.0, False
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
        holdings, watch, n = self._holdings, self._holdings.watch, self._analysis.states
        end, system = watch.spent + seconds, self._analysis.system
        for proved in holdings.shown()[:1]:
            if (
                proved.part.grid is None
                and (other := self._outline(proved.part, proved)).volume > self._last.volume
            ):
                self._last = other
        lowest = self._last.proved.record["degree"] if self._last.proved else 0
        for degree in (each for each in degrees if each >= min(lowest, 4)):
            step, stalls = _FIRST_STEPS.get(degree, 0.15), 0
            good = self._delta, self._accuracy
            while stalls <= len(_CHANGES) and self._count < _MOST_STAGES:
                holdings.was_growing = watch.spent > end and not stalls
                if watch.spent > end or holdings.is_enough() or self._last.volume > volume:
                    return
                holdings.announce(f"growing by a stage of degree {degree}")
                watch.spent += _PRICE
                try:
                    found = self._stage(degree, step, min(most, 1.5 * (end - watch.spent)))
                except _TooLarge:
                    if self._accuracy < 1 / _CHANGES[0][2] or (
                        system.is_expanded and not system.moving_atoms
                    ):
                        return
                    self._accuracy /= _CHANGES[0][2]
                    continue
                gain = (found.volume / self._last.volume) ** (1 / n) - 1 if found else 0
                if found and found.proved:
                    self._last, self._count = found, self._count + 1
                    holdings.keep(found.proved, found.volume)
                if gain < _WHOLLY * step:
                    self._ease = _EASE if gain < _FREELY * step else _EASE / 2 * (degree > 2)
                if gain > _STALLED.get(degree, 0.008):
                    step = min(
                        max(2.5 * gain, step / 2, 0.1), 1.5 * step, _LONGEST_STEPS.get(degree, 0.4)
                    )
                    stalls, good = 0, (self._delta, self._accuracy)
                    continue
                shorter, faster, closer = _CHANGES[stalls % len(_CHANGES)]
                step, stalls = max(step * shorter, 0.06), stalls + 1
                self._delta, self._accuracy = (
                    max(self._delta * faster, _LEAST_DELTA),
                    max(good[1], closer) if stalls == 1 else good[1],
                )
            self._delta, self._accuracy = good
            self.has_stalled = True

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

    def _stage(self, degree: int, step: float, most_seconds: float) -> _Outline | None:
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
        frame = frames.frame_of(analysis, (turned(analysis, hull) if learned else hull).scaled(_ROOM))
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
        delta = rounded(self._delta * self._rate, bits=8)
        try:
            with watch.stage("frame"), work.capped(_ENCLOSING * most_seconds):
                surrogate, enclosed = None, analysis
                if learned:
                    seconds = min(_BOUNDING * max(self._accuracy, 1) ** 0.5, most_seconds)
                    surrogate, enclosed, cuts = self._surrogates.on(
                        frame, cuts, self._accuracy, seconds
                    )
                program = program_on(
                    enclosed,
                    holdings.core,
                    frame,
                    cuts,
                    self._prover.margins,
                    1 / self._rate,
                    self._accuracy,
                    whole=True,
                )
                program.typed, program.surrogate = analysis, surrogate
            if last.proved is not None:
                with watch.stage("core"):
                    eased = carried(last.proved.piece, program, self._ease)
                    stage = Stage(last.proved, Hole(self._hole(frame, z), fmpq(1)), eased)
                    if not program.lead_into(stage, self._prover.margins):
                        return None
            else:
                delta = rounded(self._delta * self._rate / (1 + step) ** 2, bits=8)
            exactness = program.exactness_for(self._residual * to_float(delta))
            options = Options(degree, delta, gap=3e-3, margin=0.02, exactness=exactness)
            weights = np.linalg.norm(aims, axis=0) ** analysis.states  # as their volumes
            objective = Objective(aims, weights / weights.sum(), _BALL_WEIGHT)
            if not _fits(program, options, most_seconds):
                raise _TooLarge
            least = last.volume * (1 + _LEAST_GAIN) ** analysis.states
            proved = self._prover.prove(
                program, options, objective, lambda part: self._outline(part).volume > least
            )
        except OutOfTimeError:
            raise
        except (NotProvedError, SolverError, ResourceError, work.CapReached):
            return None
        if proved is not None:
            change = np.clip(_AIMED_GAP / (1 - proved.record["level"]), 0.1, 1.5)
            self._residual = float(
                np.clip(self._residual * change, _LEAST_RESIDUAL, _FIRST_RESIDUAL)
            )
        if proved is None or (found := self._outline(proved.part, proved)).volume < math.sqrt(
            least * last.volume
        ):
            return None
        return found


def _fits(program: PieceProgram, options: Options, seconds: float) -> bool:
    """Merely to write a map's program down may take longer than that."""
    with suppress(work.CapReached), work.capped(_ENCLOSING * seconds):
        return measure(program.sos(options)).seconds <= seconds
    return False


class _TooLarge(Exception):
    """The program of this degree does not fit the budget."""
