"""Choosing frames, and cuts: further walls that keep a piece within a window and off poles."""

import math

from flint import fmpq

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import (
    Array,
    Poly,
    resized,
    rounded,
    to_float,
)
from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.conditions.frame import Frame
from roa_cli.conditions.local import NotSmoothError
from roa_cli.proof.certificate import Core
from roa_cli.synthesis.pieces.program import PieceProgram

# How close to zero an argument may come, beside its value at the equilibrium. A divisor is cleared
# exactly, but no polynomial follows a root or a logarithm near its branch point.
_CLEARANCE = {functions.RECIPROCAL: fmpq(1, 256), "sqrt": fmpq(1, 16), "log": fmpq(1, 16)}


def paper_program(analysis: Analysis, core: Core) -> PieceProgram:
    """On the ball that the file gives."""
    n, radius_squared = analysis.states, analysis.problem.method.radius_squared
    radius = rounded(math.sqrt(to_float(radius_squared)), bits=32)
    axes = tuple(tuple(radius * int(i == j) for j in range(n)) for i in range(n))
    try:
        return PieceProgram(
            analysis, core, Frame(analysis.anchor.point, axes), singularity_cuts(analysis)
        )
    except NotSmoothError as error:
        raise analysis.problem.document.error(
            ("method", "radius_squared"), f"{error}. Lower it, or leave it out."
        ) from error


def frame_around(analysis: Analysis, hull: Ellipsoid, shrink: float) -> Frame:
    """The hull with room to spare, and then shrunk towards the equilibrium."""
    margin = 1.08 if analysis.states <= 3 else 1.05
    return analysis.frame(Ellipsoid(hull.centre * shrink, hull.axes * margin * shrink))


def singularity_cuts(analysis: Analysis) -> list[Poly]:
    """Walls that keep clear of each pole and branch point that depends on the states alone."""
    system, cuts = analysis.problem.system, []
    for atom in system.atoms:
        argument = system.approximate(atom.argument)
        in_states = not any(k > 0 for k in argument.degrees()[analysis.states :])
        if atom.function in _CLEARANCE and in_states and not argument.is_constant():
            argument = resized(argument, analysis.states)
            cuts.append(argument / argument(*analysis.anchor.point) - _CLEARANCE[atom.function])
    return cuts


def window_cuts(analysis: Analysis, window: Array) -> list[Poly]:
    return [
        rounded(limit) + side * offset
        for limit, offset in zip(window, analysis.offsets(), strict=True)
        if math.isfinite(limit)
        for side in (-1, 1)
    ]
