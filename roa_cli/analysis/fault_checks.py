"""What a fault needs, beyond what the reader can check."""

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.finding_equilibrium import equilibrium_near_guess
from roa_cli.errors import NotProvedError
from roa_cli.trusted.certificate import Coordinate
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.conditions.taped import MOST_STATES, MOST_VARIABLES
from roa_cli.trusted.model.expansion import system_of
from roa_cli.trusted.model.problem import Problem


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
            f"'{boundary.text}'. "
            "Widen that constraint, or give the states after the fault under require.starts.",
        )
    equilibrium_before(analysis)


def equilibrium_before(
    analysis: Analysis,
) -> tuple[tuple[Coordinate, ...], EquilibriumEnclosure | None]:
    """No coordinates if that is the problem's own. Raises InputError."""
    problem = analysis.problem
    if problem.fault is None or problem.fault.before is None:
        return (), None
    try:
        return equilibrium_near_guess(system_of(problem.fault.before))
    except NotProvedError as error:
        raise problem.document.error(
            ("fault", "before"), f"{error}. Give values under which the system rests at one point."
        ) from error
