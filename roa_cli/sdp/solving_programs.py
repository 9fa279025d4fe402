"""Solving a program: the choice of road, threads and memory."""

import contextlib
import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from roa_cli.errors import ResourceError, RoaError, SolverError
from roa_cli.runtime import machine
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.sdp import solvers
from roa_cli.sdp.discretised import Iterate, Sampled, sample
from roa_cli.sdp.newton import NewtonSolver
from roa_cli.sdp.operators import solve_with_operators
from roa_cli.sdp.picos_model import require_solver, solve_with_picos
from roa_cli.sdp.polish import polished
from roa_cli.sdp.program import Program
from roa_cli.sdp.rounding import exact_others, exact_unknown, exact_witnesses
from roa_cli.sdp.sizes import Size, measure
from roa_cli.sdp.team import team_of
from roa_cli.sdp.tolerances import Tolerances
from roa_cli.trusted.arithmetic.polynomial import Poly
from roa_cli.trusted.arithmetic.sums_of_squares import Witness
from roa_cli.trusted.host import Borrowed

# Past this many entries in the matrix inequalities, the time and memory that PICOS adds to those of
# operators are enough for a user to notice.
_MOST_PICOS_ENTRIES = 500_000
_BYTES_A_PICOS_ENTRY = 12  # most entries are zero
_BYTES_AN_OTHER_ENTRY = 60  # with the copies that PICOS makes for its own solvers
# Below this much work an iteration, waking a second thread costs more than it saves.
_LEAST_THREADED_FLOPS = 2e8


@dataclass(frozen=True)
class Solution:
    """A solver's last iterate. Only the checker can say what it is worth."""

    program: Program
    sampled: Sampled
    iterate: Iterate
    road: str
    seconds: float
    schur_flop_rate: float | None

    @property
    def value(self) -> float:
        """The objective; or the margin, if that was maximised."""
        value = float(self.sampled.objective @ self.iterate.coefficients)
        return -value if self.program.objective is None else value

    @cached_property
    def u(self) -> Poly:
        return exact_unknown(self.program, self.iterate.coefficients)

    def witnesses(self, given: Mapping[str, Witness] | None = None) -> dict[str, Witness]:
        """With the multipliers that were `given`, and so were part of the left sides."""
        found = exact_witnesses(self.sampled, self.iterate.grams)
        return self.program.mirrors.completed(
            {name: {**each, **(given or {}).get(name, {})} for name, each in found.items()}
        )

    def others(self) -> dict[int, Poly]:
        return exact_others(self.program, self.iterate.coefficients)


def check_available(solver: str) -> None:
    if solver in solvers.OTHERS:
        require_solver(solver)


def road_for(size: Size, solver: str) -> str:
    if solver != solvers.STRUCTURED:
        return solver
    through_picos = (
        size.matrix_entries <= _MOST_PICOS_ENTRIES
        and memory_needed(size, solvers.THROUGH_PICOS) <= machine.memory()
    )
    return solvers.THROUGH_PICOS if through_picos else solvers.AS_OPERATORS


def memory_needed(size: Size, solver: str) -> float:
    """An estimate of the peak, in bytes."""
    road = road_for(size, solver)
    if road == solvers.AS_OPERATORS:
        return size.bytes
    if road == solvers.THROUGH_PICOS:
        return size.bytes + _BYTES_A_PICOS_ENTRY * size.matrix_entries
    dense = size.equations * (size.equations + sum(order**2 for order in size.blocks))
    return size.bytes + _BYTES_AN_OTHER_ENTRY * size.matrix_entries + 16 * dense


def solve(
    program: Program,
    monitor: RunMonitor,
    solver: str = solvers.STRUCTURED,
    tolerances: Tolerances = Tolerances(),  # noqa: B008
) -> Solution | None:
    """Solve a program; None if it has no solution. Raises SolverError if the solver breaks down."""
    size = measure(program)
    road = road_for(size, solver)
    needed = memory_needed(size, road)
    if needed > (free := machine.memory()):
        raise ResourceError(
            f"a program needs about {machine.in_words(needed)} of memory, "
            f"and {machine.in_words(free)} is available."
        )
    foreign = road in solvers.OTHERS
    threads = machine.threads() if size.schur_flops > _LEAST_THREADED_FLOPS and not foreign else 1
    monitor.budget.spend(size.seconds)
    start = time.perf_counter()
    with machine.blas_threads(None if foreign else 1), team_of(threads) as team:
        sampled = sample(program)
        structured = partial(NewtonSolver, sampled, team)
        newton = None if foreign else structured()
        iterate = _run(sampled, road, newton, tolerances)
        if iterate is not None:
            iterate = polished(sampled, newton or structured(), iterate)
    if iterate is None:
        return None
    rate = size.schur_flops * newton.factorisations / newton.schur_seconds if newton else None
    return Solution(program, sampled, iterate, road, time.perf_counter() - start, rate)


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """Standard output belongs to results, whatever another party's solver has to say."""
    with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
        warnings.simplefilter("ignore")
        yield


_quiet = Borrowed(_silenced)


def _run(
    sampled: Sampled, road: str, newton: NewtonSolver | None, tolerances: Tolerances
) -> Iterate | None:
    try:
        with np.errstate(all="ignore"), contextlib.nullcontext() if newton else _quiet():
            if newton is not None and road == solvers.AS_OPERATORS:
                iterate = solve_with_operators(sampled, newton, tolerances)
            else:
                iterate = solve_with_picos(
                    sampled, "cvxopt" if newton else road, newton, tolerances
                )
        if iterate and not all(
            np.isfinite(a).all() for a in [iterate.coefficients, *iterate.grams]
        ):
            raise ArithmeticError("its answer is not finite")
    except (RoaError, MemoryError):
        raise
    except Exception as error:  # a solver may raise anything, from a licence to a LAPACK error
        raise SolverError(
            f"the solver '{road}' broke down ({type(error).__name__}: {error}). "
            "Try a lower degree or another --solver."
        ) from error
    return iterate
