"""What simulation says of all of a problem's requirements, before anything is proved."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from roa_cli.analysis.analysis import Analysis
from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.rules.requirements.flowpipe_covers import bounds_of

if TYPE_CHECKING:
    from roa_cli.simulation.falsifier import Falsifier, StartsVerdict
    from roa_cli.simulation.faults import FaultSimulation


@dataclass
class Simulated:
    counterexamples: dict[str, dict[str, Any]] = field(default_factory=dict)  # by requirement
    is_in_doubt: bool = False  # whether some trial has not recovered, though none plainly fails
    falsifier: "Falsifier | None" = None
    starts: "StartsVerdict | None" = None
    fault: "FaultSimulation | None" = None


def simulate_requirements(analysis: Analysis, without_starts: bool = False) -> Simulated:
    """A problem that requires nothing does not load the compiled code."""
    problem = analysis.problem
    if not problem.questions:
        return Simulated()
    from roa_cli.simulation.falsifier import Falsifier
    from roa_cli.simulation.faults import FaultSimulation

    falsifier = Falsifier(analysis)
    found = Simulated(falsifier=falsifier)
    if "starts" in problem.required and not without_starts:
        found.starts = falsifier.of_starts()
        found.counterexamples |= found.starts.counterexamples
        found.is_in_doubt = found.starts.recovered < found.starts.simulated
    if "settles" in problem.required and (straying := falsifier.of_settling()):
        found.counterexamples["settles"] = straying
    if "clears" in problem.times:
        found.fault = FaultSimulation(falsifier)
        if limit := found.fault.limit(to_float(bounds_of(problem.times["clears"])[1])):
            found.is_in_doubt = True
            found.counterexamples |= (
                {"clears": limit.counterexample} if limit.counterexample else {}
            )
    return found
