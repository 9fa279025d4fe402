"""Choosing the core {q < alpha}: a set around the equilibrium that is certainly attracted."""

import numpy as np
from flint import fmpq

from roa_cli.algebra.polynomial import (
    Evaluator,
    Poly,
    about,
    ring,
    rounded,
    squared_length,
    substitute,
    to_float,
)
from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.rays import reach, unit_rays
from roa_cli.conditions.frame import Frame
from roa_cli.errors import NotProvedError
from roa_cli.proof.certificate import Core
from roa_cli.synthesis.core.level_sets import LevelSetSearch, bounded_edge, edge_of_level_set
from roa_cli.watch import Watch

_HOLE = 0.75  # of the level: a larger core leaves u too thin a ring to fall in
_ASSUMED_RADIUS = 0.1  # of the working scales


def find_core(analysis: Analysis, watch: Watch) -> Core:
    """The core that the method asks for, or the largest found. Raises NotProvedError."""
    method = analysis.problem.method
    q, alpha = method.q, method.alpha
    if q is None and alpha is not None:
        q = squared_length(analysis.offsets())
    if method.assume_core:
        return _assumed(analysis, q, alpha)

    search = LevelSetSearch(analysis, watch)
    if q is not None and alpha is not None:
        return Core(q, alpha, search.around(q, alpha))
    lyapunov = search.largest()
    frame = Frame(analysis.anchor.point, lyapunov.axes)
    if q is None:
        q = analysis.quadratic(frame.matrix)
    inner = Evaluator([substitute(q, frame.states())])(edge_of_level_set(lyapunov))[0]
    lowest = to_float(q(*analysis.anchor.point))
    if not inner.min() > max(lowest, 0):
        raise analysis.problem.document.error(
            ("method", "q"), "q must be positive and rise in every direction from the equilibrium."
        )
    same_shape = method.q is None and lyapunov.v == squared_length(ring(analysis.states).gens())
    share = _HOLE if same_shape else _HOLE ** max(1, analysis.states / 3)  # rays miss more then
    return Core(
        q, rounded(max(lowest, 0) + share * (inner.min() - max(lowest, 0)), bits=12), lyapunov
    )


def _assumed(analysis: Analysis, q: Poly | None, alpha: fmpq | None) -> Core:
    if q is None:
        q = analysis.quadratic(np.diag(analysis.scales.working))
    if alpha is None:
        rays = analysis.scales.working[:, None] * unit_rays(analysis.states)
        radius = _ASSUMED_RADIUS * min(1.0, reach(analysis.flow.allows, rays, 1e-9, 1).min())
        alpha = rounded(Evaluator([about(q, analysis.anchor.point)])(radius * rays).min(), bits=8)
    if not analysis.flow.allows(bounded_edge(analysis, q, alpha)).all():
        raise NotProvedError("the core to be assumed breaks a constraint. Lower method.alpha.")
    return Core(q, alpha, None)
