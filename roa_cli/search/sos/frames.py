"""Choosing frames, and moving polynomials between a frame and the states."""

import math
from collections.abc import Sequence

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid
from roa_cli.trusted.arithmetic import orthonormal as ball
from roa_cli.trusted.arithmetic.polynomial import (
    Array,
    Exponent,
    Poly,
    about,
    ring,
    rounded,
    substitute,
    terms,
    to_float,
)
from roa_cli.trusted.conditions.frame import Frame


def paper_frame(analysis: Analysis) -> Frame:
    """The ball that the file gives."""
    n, radius_squared = analysis.states, analysis.problem.method.radius_squared
    radius = rounded(math.sqrt(to_float(radius_squared)), bits=32)
    axes = tuple(tuple(radius * int(i == j) for j in range(n)) for i in range(n))
    return Frame(analysis.equilibrium.point, axes)


def around(hull: Ellipsoid, shrink: float) -> Ellipsoid:
    """The hull with room to spare, and then shrunk towards the equilibrium."""
    margin = 1.08 if len(hull.centre) <= 3 else 1.05
    return Ellipsoid(hull.centre * shrink, hull.axes * margin * shrink)


def frame_of(analysis: Analysis, hull: Ellipsoid) -> Frame:
    """Turned so that the leading states depend on the first axes alone; see `sdp/sizes.py`."""
    if leading := analysis.leading:
        order = [*leading, *(i for i in range(analysis.states) if i not in leading)]
        hull = Ellipsoid(hull.centre, hull.axes @ np.linalg.qr(hull.axes[order].T)[0])
    return analysis.frame(hull)


def window_cuts(analysis: Analysis, window: Array) -> list[Poly]:
    return [
        rounded(limit) + side * offset
        for limit, offset in zip(window, analysis.offsets(), strict=True)
        if math.isfinite(limit)
        for side in (-1, 1)
    ]


def in_states(frame: Frame, members: Sequence[Exponent], coefficients: Array) -> Poly:
    """A sum in the frame's orthonormal basis, of about unit size, as a polynomial in x."""
    n = len(frame.centre)
    in_z = sum(
        rounded(c * ball.normaliser(member, n), 1.0, 30) * ball.monic(member, n)
        for c, member in zip(coefficients, members, strict=True)
    )
    return shortened(frame, substitute(in_z, frame.locate(ring(n).gens())))


def shortened(frame: Frame, p: Poly) -> Poly:
    """Short coefficients in x - centre keep the certificate small, and keep its symmetries."""
    centred = about(p, frame.centre)
    sizes = np.linalg.norm(frame.matrix, axis=1)
    short = {
        exponent: rounded(to_float(c), float(np.prod(sizes ** -np.array(exponent))), 40)
        for exponent, c in terms(centred)
    }
    return about(p.context().from_dict(short), [-c for c in frame.centre])
