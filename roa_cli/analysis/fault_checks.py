"""What a fault needs, beyond what the reader can check."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.finding_equilibrium import equilibrium_near_guess
from roa_cli.analysis.flow import Flow
from roa_cli.analysis.linearisation import equilibria_at
from roa_cli.errors import NotProvedError
from roa_cli.trusted.arithmetic.polynomial import Array, exact, to_float
from roa_cli.trusted.certificate import Coordinate
from roa_cli.trusted.conditions.taped import MOST_STATES, MOST_VARIABLES
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.expansion import system_of
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.rules.cores.convergence import rests


def require_a_small_fault(problem: Problem) -> None:
    """This needs no analysis, so a problem that is too large is refused at once."""
    model = problem.reduction.model
    constants = len(model.uncertain) + (not model.discrete)  # the duration is one more
    if len(model.states) > MOST_STATES or constants > MOST_VARIABLES:
        raise problem.document.error(
            ("fault",),
            f"a fault can be proved in up to {MOST_STATES} states, with up to {MOST_VARIABLES - 1} "
            f"uncertain parameters. This model has {len(model.states)} and {len(model.uncertain)}. "
            "Reduce it, or leave the fault out.",
        )


def require_a_supported_fault(analysis: Analysis) -> None:
    """Raises InputError unless the fault can be followed from a known state."""
    for boundary in analysis.system.boundaries:
        raise analysis.problem.document.error(
            ("fault",),
            f"a fault cannot be followed back to an equilibrium on the boundary of "
            f"'{boundary.text}'. Widen that constraint, or give the states after the fault under "
            "require.starts.",
        )
    Before.of(analysis)


@dataclass(frozen=True)
class Before:
    """Where the fault finds the system. It has no coordinates if it needs no proof of its own."""

    analysis: Analysis
    coordinates: tuple[Coordinate, ...] = ()
    point: Array | None = None  # None if it is wherever the problem's own system settles
    is_moving: bool = False  # with the uncertain parameters

    @staticmethod
    def of(analysis: Analysis) -> "Before":
        """Raises InputError."""
        problem, fault = analysis.problem, analysis.problem.fault
        assert fault is not None
        if fault.start is not None:
            return Before(analysis, (), np.array([to_float(bounds_of(c)[0]) for c in fault.start]))
        is_own = fault.before is None and not problem.is_timed
        system = problem.system if is_own else system_of(fault.before or problem.reduction.model)
        if is_own and not (analysis.nominal.moved_by and rests(system)):
            return Before(analysis)
        for is_moving in (False, True)[is_own : 1 + (rests(system) and bool(system.uncertain))]:
            with suppress(NotProvedError):
                if not system.model.noise_in_control:
                    found, at = equilibrium_near_guess(system, is_moving)
                    return Before(analysis, found, np.array([*map(to_float, at.point)]), is_moving)
        if is_own:
            return Before(analysis)
        same = " that is the same for every perturbation" * system.switches
        remedy = "Give values under which the system rests at one point"
        raise problem.document.error(
            ("fault", "before") if fault.before else ("fault",),
            f"no equilibrium was proved for these values{same}. {remedy}"
            + (
                "; or give the state in which the fault finds it under 'from'."
                if problem.until
                else "."
            ),
        )

    def offsets(self, values: Array) -> Array | None:
        """For rows of all the perturbations, as (rows, states). None if it has no point."""
        if self.point is None:
            return None
        analysis, fault = self.analysis, self.analysis.problem.fault
        found = np.tile(self.point - [*map(to_float, analysis.equilibrium.point)], (len(values), 1))
        if self.is_moving:
            assert fault is not None
            system = system_of(fault.before or analysis.problem.reduction.model, True)
            middles = np.array([[to_float(sum(ends) / 2)] for ends in system.box])
            flow = Flow(system, tuple(map(exact, self.point)))
            found += equilibria_at(flow, middles, values.T, analysis.scales.working).T
        return found
