"""Choosing the core {q < alpha}: a set around the equilibrium that is certainly attracted."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.rays import reach, unit_rays
from roa_cli.errors import NotProvedError
from roa_cli.runtime.effort import FEW_STATES
from roa_cli.search.cores.contraction_search import find_contraction_region
from roa_cli.search.cores.invariant_search import InvariantSetSearch
from roa_cli.search.cores.level_sets import LevelSetSearch, boundary_of_level_set, bounded_boundary
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.search.switches import is_on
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
from roa_cli.trusted.certificate import Core
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.rules.cores import level_set_of
from roa_cli.trusted.rules.cores.lyapunov import Lyapunov

# Nominal seconds for a core's program. With fewer, an enclosure in many states costs too much.
_WORTH_ENCLOSING = 3.0
_MOST_STATES_FOR_A_SPECK = 5  # in more, boxes take too long to grow a region from a small core
_RETURNING_SECONDS = 4  # times those of a core's program
_HOLE = 0.75  # of the level: a larger core leaves u too thin a ring to fall in
_ASSUMED_RADIUS = 0.1  # of the working scales


class NoCoreError(NotProvedError):
    """No core at all was proved. `diagnosis.py` finds out why."""


def find_core(analysis: Analysis, solver: MarginSolver) -> Core:
    """The core that the method asks for, or else the first that is proved of those that suit the
    model. Raises NoCoreError if there is none.
    """
    method = analysis.problem.method
    q = (
        squared_length(analysis.offsets())
        if method.q is None and method.alpha is not None
        else method.q
    )
    if analysis.is_moving and (q is not None or method.assume_core):
        raise analysis.problem.document.error(
            ("method",),
            f"{', '.join(analysis.nominal.moved_by)} moves the equilibrium, so the core "
            "must be found by roa. Leave out q, alpha and assume_core.",
        )
    if method.assume_core:
        return _assumed(analysis, q, method.alpha)
    for search in _Searches(analysis, solver, q).in_order():
        if core := search():
            return core
    raise NoCoreError("no core was proved")


def holds_a_state(analysis: Analysis, core: Core) -> bool:
    """The sets of a core that returns may share none, and then no region can grow from it."""
    return core.proof is None or level_set_of(analysis.equilibrium, core.proof).level > 0


class _Searches:
    """One for each rule. Only sums of squares can prove a core whose q is given."""

    def __init__(self, analysis: Analysis, solver: MarginSolver, q: Poly | None) -> None:
        self._analysis, self._solver, self._q = analysis, solver, q
        system, n = analysis.system, analysis.states
        is_hurried = (
            solver.most_seconds < _WORTH_ENCLOSING and FEW_STATES < n <= _MOST_STATES_FOR_A_SPECK
        )
        # A small core that is quickly found will do where boxes grow the region or follow the
        # starts.
        self._wants_a_quick_one = (
            not system.is_expanded
            or "starts" in analysis.problem.required
            or (bool(system.moving_atoms) and (system.discrete or is_hurried))
        )

    def in_order(self) -> list[Callable[[], Core | None]]:
        analysis, system = self._analysis, self._analysis.system
        if system.model.sampling:
            return [self._returning_set]
        if analysis.is_moving:
            return [self._invariant_set, self._returning_set]
        if self._wants_a_quick_one:
            return [self._contraction_region, self._level_set, self._returning_set]
        return [self._level_set, self._contraction_region, self._returning_set]

    def _returning_set(self) -> Core | None:
        from roa_cli.search.cores.returning_search import ReturningSearch

        if self._q is not None:
            return None
        budget = self._solver.monitor.budget.child(_RETURNING_SECONDS * self._solver.most_seconds)
        core = ReturningSearch(self._analysis).core(budget)
        return core if core and holds_a_state(self._analysis, core) else None

    def _invariant_set(self) -> Core | None:
        analysis = self._analysis
        if not analysis.system.is_expanded or not is_on("trap"):
            return None
        return InvariantSetSearch(analysis, self._solver).core()

    def _contraction_region(self) -> Core | None:
        return find_contraction_region(self._analysis) if self._q is None else None

    def _level_set(self) -> Core | None:
        analysis, q, alpha = self._analysis, self._q, self._analysis.problem.method.alpha
        search = LevelSetSearch(analysis, self._solver)
        if not analysis.system.is_expanded or (lyapunov := search.largest()) is None:
            return None
        if q is not None and alpha is not None:
            return Core(q, alpha, search.around(lyapunov, q, alpha))
        may_be_coarse = analysis.system.moving_atoms and not self._wants_a_quick_one
        may_be_coarse = may_be_coarse and analysis.states > FEW_STATES
        if may_be_coarse and (other := self._contraction_region()) and other.proof:
            frames = (
                level_set_of(analysis.equilibrium, each).frame for each in (lyapunov, other.proof)
            )
            own, others = (np.linalg.slogdet(each.matrix)[1] for each in frames)
            if others > own:
                return other
        return _within(analysis, lyapunov, q)


def _within(analysis: Analysis, lyapunov: Lyapunov, q: Poly | None) -> Core:
    """A core {q < alpha} that lies well within the level set."""
    frame = Frame(analysis.equilibrium.point, lyapunov.axes)
    same_shape = q is None and lyapunov.v == squared_length(ring(analysis.states).gens())
    q = analysis.quadratic(frame.matrix) if q is None else q
    inner = Evaluator([substitute(q, frame.states())])(boundary_of_level_set(lyapunov))[0]
    lowest = max(to_float(q(*analysis.equilibrium.point)), 0)
    if not inner.min() > lowest:
        raise analysis.problem.document.error(
            ("method", "q"), "q must be positive and rise in every direction from the equilibrium."
        )
    share = _HOLE if same_shape else _HOLE ** max(1, analysis.states / 3)  # rays miss more then
    return Core(q, rounded(lowest + share * (inner.min() - lowest), bits=12), lyapunov)


def _assumed(analysis: Analysis, q: Poly | None, alpha: fmpq | None) -> Core:
    if q is None:
        pairs = zip(analysis.scales.working, analysis.offsets(), strict=True)
        q = sum(_short_decimal(size**-2) * offset**2 for size, offset in pairs)
    if alpha is None:
        rays = analysis.scales.working[:, None] * unit_rays(analysis.states)
        radius = _ASSUMED_RADIUS * min(1.0, reach(analysis.flow.allows, rays, 1e-9, 1).min())
        alpha = _short_decimal(
            Evaluator([about(q, analysis.equilibrium.point)])(radius * rays).min()
        )
    if not analysis.flow.allows(bounded_boundary(analysis, q, alpha)).all():
        raise NotProvedError("the core to be assumed breaks a constraint. Lower method.alpha.")
    return Core(q, alpha, None)


def _short_decimal(value: float) -> fmpq:
    """So that the summary can state the assumption exactly."""
    return fmpq(*Fraction(f"{value:.3g}").as_integer_ratio())
