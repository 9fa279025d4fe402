"""The small programs that maximise a margin: those of a core, and witnesses of fixed claims."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from flint import fmpq

from roa_cli.errors import NotProvedError, OutOfTimeError, ResourceError, SolverError
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.sdp.program import Program, Requirement
from roa_cli.sdp.sizes import measure
from roa_cli.sdp.solving_programs import Solution, solve
from roa_cli.sdp.tolerances import Tolerances
from roa_cli.trusted.arithmetic.inequality import Inequality, ball, inequality
from roa_cli.trusted.arithmetic.polynomial import constant_term, degree, norm, ring
from roa_cli.trusted.arithmetic.sums_of_squares import Witness
from roa_cli.trusted.conditions.decrease import BALL
from roa_cli.trusted.rules.witness import require_positive

_PENALTY = 1e-9
# Margins can be small beside the terms that they are the difference of.
FINE = Tolerances(feasibility=1e-8, gap=1e-7)
ROUGH = Tolerances(feasibility=1e-5, gap=1e-3)
_CAP = "cap"


@dataclass(frozen=True)
class MarginSolver:
    monitor: RunMonitor
    most_seconds: float  # nominal, for one program

    def solve(self, program: Program, tolerances: Tolerances = FINE) -> Solution | None:
        """None if the program costs too much, or has no solution."""
        if measure(program).seconds > self.most_seconds:
            return None
        try:
            return solve(replace(program, penalty=_PENALTY), self.monitor, tolerances=tolerances)
        except OutOfTimeError:
            raise
        except (SolverError, ResourceError):  # another frame or degree may do better
            self._require_working_solver()
            return None

    def positive(self, program: Program, tolerances: Tolerances = FINE) -> Solution | None:
        solution = self.solve(program, tolerances)
        return solution if solution is not None and solution.value > 0 else None

    def _require_working_solver(self) -> None:
        """Raise SolverError if even a trivial program fails, so that the model is not blamed."""
        trivial = inequality("trivial", 1, {BALL: ball(1)}, 1)
        solve(Program(1, (Requirement(trivial, ring(1).constant(1)),)), self.monitor)

    def witnesses(self, claims: Sequence[Inequality]) -> dict[str, Witness] | None:
        """Witnesses that each left side is positive: maximise t <= 2 with left side - t >= 0."""
        if not claims:
            return {}
        n = claims[0].states
        for extra in (0, 2):
            requirements = [Requirement(inequality(_CAP, n, {}, 2), ring(n).constant(1))]
            for each in claims:
                top = max(degree(p, range(n)) for p in [each.constant, *each.where.values()])
                size = abs(constant_term(each.constant)) or norm(each.constant)
                margin = ring(each.variables).constant(min(size, fmpq(1)))
                requirements.append(Requirement(each, margin, least_degree=top + extra))
            program = Program(n, tuple(requirements))
            for tolerances in (ROUGH, FINE):
                if solution := self.positive(program, tolerances):
                    found = solution.witnesses()
                    with suppress(NotProvedError):  # its residual may outweigh its margin
                        for each in claims:
                            require_positive(each, found)
                        return {each.name: found[each.name] for each in claims}
        return None
