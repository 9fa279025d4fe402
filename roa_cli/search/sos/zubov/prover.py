"""From one program to one checked piece."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from flint import fmpq

from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.runtime.budget import checkpoint
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.sdp.program import Objective
from roa_cli.sdp.solving_programs import solve
from roa_cli.sdp.tolerances import Tolerances
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.search.sos.zubov.piece_program import Options, PieceProgram
from roa_cli.trusted.arithmetic.polynomial import rounded, to_float
from roa_cli.trusted.checker import CheckCache, Checked
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules.pieces import Premises, squares

_COLLAPSED = 0.99  # u this high at the equilibrium means that the optimum is u = 1
# The least gap between the level and 1. Outside the region u is almost 1, and floats must be able
# to tell the two apart.
_LEAST_GAP = 1e-7
_SPARE_GAP = 1.25  # a little below what is proved, so that a checker with other bounds agrees
_ROUGH = 1e-3  # a residual that the polish removes, as the iterate is still far from the boundary
_PAPERS = Tolerances(1e-5, 1e-4)  # whose objective is reported
_RESIDUAL_TO_BOUND = 150  # about how far the checker's bound is above the solver's mean residual


@dataclass(frozen=True)
class Prover:
    solver: str
    margins: MarginSolver
    check_cache: CheckCache

    @property
    def monitor(self) -> RunMonitor:
        return self.margins.monitor

    def prove(
        self,
        program: PieceProgram,
        options: Options,
        objective: Objective,
        is_wanted: Callable[[Part], bool] = lambda part: True,
    ) -> tuple[Checked, dict[str, Any]] | None:
        """The piece, and how it was found. None if the program has no solution, or the checker
        accepts no level of it.

        `is_wanted` sees the most that the piece could be, and may spare the check.
        """
        analysis, monitor = program.analysis, self.monitor
        with monitor.stage("core"):
            program.prove_core(self.margins)
        with monitor.stage("solve"):
            tolerances = _PAPERS if program.paper else Tolerances(_ROUGH, options.gap)
            if options.margin and not (program.local.discrete or program.annular_step):
                tolerances = Tolerances(options.margin / _RESIDUAL_TO_BOUND, gap=options.margin)
            solution = solve(program.sos(options, objective), monitor, self.solver, tolerances)
        if solution is None:
            return None
        if not options.pinned and to_float(solution.u(*program.home)) > _COLLAPSED:
            return self.prove(program, replace(options, pinned=True), objective, is_wanted)

        piece = program.piece(options, solution.u, fmpq(1) - rounded(_LEAST_GAP, bits=6))
        system, equilibrium = analysis.system, analysis.equilibrium
        earlier = (program.annular_step.earlier,) if program.annular_step else ()
        given = Premises(system, equilibrium, program.core, [each.record for each in earlier])
        if not is_wanted(squares.part(system, equilibrium, piece)):
            return None
        checkpoint("checking the proof")
        with monitor.stage("proof"):
            piece = program.with_evidence(piece, solution)
            try:
                highest = self.check_cache.highest_level(piece, given)
            except (NotProvedError, TooCostlyError):
                return None
            if highest is None or not highest > -1:
                return None
            gap = rounded(max(_SPARE_GAP * to_float(1 - highest), _LEAST_GAP), bits=6)
            piece = replace(piece, level=min(fmpq(1) - gap, highest))
        if not piece.u(*program.home) < piece.level:
            return None
        record = {
            "degree": options.degree,
            "delta": to_float(options.delta),
            "pinned": options.pinned,
            "objective": solution.value * (program.ellipsoid.volume if program.paper else 1),
            "level": to_float(piece.level),
            "cells": len(piece.evidence.cells),
            "solver": solution.road,
            "iterations": solution.iterate.iterations,
            "seconds": solution.seconds,
            "schur_flop_rate": solution.schur_flop_rate,
        }
        return self.check_cache.piece(system, equilibrium, program.core, piece, earlier), record
