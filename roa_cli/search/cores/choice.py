"""Choosing the core {q < alpha}: a set around the equilibrium that is certainly attracted."""

from fractions import Fraction

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.rays import reach, unit_rays
from roa_cli.errors import NotProvedError
from roa_cli.runtime.effort import FEW_STATES
from roa_cli.search.cores.contraction_search import find_basin
from roa_cli.search.cores.ellipsoid_search import FunnelSearch
from roa_cli.search.cores.invariant_search import TrapSearch
from roa_cli.search.cores.level_sets import LevelSetSearch, bounded_edge, edge_of_level_set
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.search.switches import is_on
from roa_cli.trusted.arithmetic.box_trees import MOST_AXES
from roa_cli.trusted.arithmetic.polynomial import (
    Evaluator,
    Poly,
    about,
    ring,
    rounded,
    squared_length,
    substitute,
    to_float,
)
from roa_cli.trusted.certificate import Basin, Core
from roa_cli.trusted.conditions.frame import Frame

_BOXES = 3000  # of a funnel in one state, at a budget of a second
_BOXES_A_SECOND, _MOST_BOXES = 10_000, 150_000  # the limits on that in more states
# Nominal seconds for a core's program. With fewer, an enclosure in many states costs too much.
_WORTH_ENCLOSING = 3.0
_MOST_STATES_FOR_A_FUNNEL = 8
_MOST_STATES_FOR_A_SPECK = 5  # in more, boxes take too long to grow a region from a small core
_SEED_BOXES = 15_000
_HOLE = 0.75  # of the level: a larger core leaves u too thin a ring to fall in
_ASSUMED_RADIUS = 0.1  # of the working scales


class NoCoreError(NotProvedError):
    """No core at all was proved. `diagnosis.py` finds out why."""


def find_core(analysis: Analysis, solver: MarginSolver) -> Core:
    """The core that the method asks for, or the largest found. Raises NotProvedError."""
    method = analysis.problem.method
    q, alpha, system, n = method.q, method.alpha, analysis.system, analysis.states

    def funnel() -> Core | None:
        if n > _MOST_STATES_FOR_A_FUNNEL or system.first_atom > MOST_AXES or q is not None:
            return None
        if not is_on("funnel"):
            return None
        most = min(_BOXES_A_SECOND * solver.most_seconds, _MOST_BOXES)
        boxes = widest = int(min(_BOXES * 5 ** (n - 1) * solver.most_seconds**0.5, most))
        if n > FEW_STATES and not analysis.is_moving:  # a fitted ellipsoid does the rest
            boxes, widest = _SEED_BOXES, 0
        return FunnelSearch(analysis, solver.watch, boxes, widest).core()

    def basin() -> Core | None:
        return (
            find_basin(analysis, solver.watch)
            if q is None and (n > FEW_STATES or not is_on("funnel"))
            else None
        )

    if system.model.sampling:
        if (core := find_basin(analysis, solver.watch)) is None:
            raise NoCoreError("no basin was proved")
        return core
    if analysis.is_moving:
        if q is not None or alpha is not None or method.assume_core:
            raise analysis.problem.document.error(
                ("method",),
                f"{', '.join(analysis.equilibrium.moved_by)} moves the equilibrium, so the core "
                "must be found by roa. Leave out q, alpha and assume_core.",
            )
        by_squares = system.is_expanded and not analysis.equilibrium.on_jump
        core = TrapSearch(analysis, solver).core() if by_squares else None
        if (core := core or funnel()) is None:
            raise NoCoreError("no trap was proved")
        return core
    if q is None and alpha is not None:
        q = squared_length(analysis.offsets())
    if method.assume_core:
        return _assumed(analysis, q, alpha)

    # No enclosure follows a function as closely as halving does, where that is quick.
    first = not system.is_expanded or (
        n <= FEW_STATES and bool(system.moving_atoms) and method.radius_squared is None
    )
    is_hurried = solver.most_seconds < _WORTH_ENCLOSING and n <= _MOST_STATES_FOR_A_SPECK
    is_heavy = not system.is_expanded or "starts" in analysis.problem.required
    is_heavy |= bool(system.moving_atoms) and (system.discrete or is_hurried)
    if (is_heavy and (core := basin())) or (first and (core := funnel())):
        return core
    search = LevelSetSearch(analysis, solver)
    if not system.is_expanded or (lyapunov := search.largest()) is None:
        if not first and (core := basin() or funnel()):
            return core
        raise NoCoreError("no Lyapunov function was proved")
    if q is not None and alpha is not None:
        return Core(q, alpha, search.around(lyapunov, q, alpha))
    frame = Frame(analysis.anchor.point, lyapunov.axes)
    if not is_heavy and system.moving_atoms and (core := basin()):  # an enclosure may be coarse
        assert isinstance(core.proof, Basin)
        own, other = (np.linalg.slogdet(each.matrix)[1] for each in (frame, core.proof.frame))
        if other > own:
            return core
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
        pairs = zip(analysis.scales.working, analysis.offsets(), strict=True)
        q = sum(_short_decimal(size**-2) * offset**2 for size, offset in pairs)
    if alpha is None:
        rays = analysis.scales.working[:, None] * unit_rays(analysis.states)
        radius = _ASSUMED_RADIUS * min(1.0, reach(analysis.flow.allows, rays, 1e-9, 1).min())
        alpha = _short_decimal(Evaluator([about(q, analysis.anchor.point)])(radius * rays).min())
    if not analysis.flow.allows(bounded_edge(analysis, q, alpha)).all():
        raise NotProvedError("the core to be assumed breaks a constraint. Lower method.alpha.")
    return Core(q, alpha, None)


def _short_decimal(value: float) -> fmpq:
    """So that the summary can state the assumption exactly."""
    return fmpq(*Fraction(f"{value:.3g}").as_integer_ratio())
