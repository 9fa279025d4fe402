"""What simulation says of all of a problem's requirements, before anything is proved."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from roa_cli.analysis.analysis import Analysis, TimedAnalysis
from roa_cli.analysis.question_checks import examine_with_questions
from roa_cli.analysis.refutations import refutations_in_words
from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.problem import Problem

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
    is_cleared: bool = False  # whether every fault up to the required duration was

    def of_the_fault(self) -> dict[str, Any]:
        return {"clears": self.is_cleared} if self.fault else {}

    @property
    def verdicts(self) -> list[str]:
        """For the line of progress."""
        if self.counterexamples:
            return [f"{' and '.join(self.counterexamples)} refuted"]
        return ["met in simulation"] * (not self.is_in_doubt)

    def in_words(self) -> str:
        """For a run that proves nothing."""
        cleared = " In simulation, each fault up to the required duration was cleared."
        return (refutations_in_words(self.counterexamples) + cleared * self.is_cleared).strip()


def examined(problem: Problem, with_fault: bool = False) -> Analysis:
    """As `examine_with_questions`, with the scales of a problem in time. Raises NotProvedError if
    its equilibrium, or its periodic motion, is unstable.
    """
    if with_fault or {"starts", "clears"} & {*problem.questions}:
        from roa_cli.trusted.conditions.integrator import begin_compiling_steps

        begin_compiling_steps()
    analysis = examine_with_questions(problem, with_fault)
    if not isinstance(analysis, TimedAnalysis):
        analysis.linearisation.require_not_unstable()
        return analysis
    from roa_cli.simulation.in_time import with_its_scales

    return with_its_scales(analysis)


def simulate_requirements(
    analysis: Analysis, without_starts: bool = False, briefly: bool = False
) -> Simulated:
    """A problem that requires nothing does not load the compiled code."""
    problem = analysis.problem
    if not problem.questions:
        return Simulated()
    from roa_cli.simulation.falsifier import Falsifier
    from roa_cli.simulation.faults import FaultSimulation

    falsifier = Falsifier(analysis, briefly)
    found = Simulated(falsifier=falsifier)
    if "starts" in problem.required and not without_starts:
        found.starts = falsifier.of_starts()
        found.counterexamples |= found.starts.counterexamples
        found.is_in_doubt = found.starts.recovered < found.starts.simulated
    if problem.until is not None:  # then `settles` holds just if its deadline does
        late = found.counterexamples.get("within")
        found.counterexamples |= {"settles": late} if late else {}
    elif "settles" in problem.required and (straying := falsifier.of_settling()):
        found.counterexamples["settles"] = straying
    if "clears" in problem.times:
        found.fault = FaultSimulation(falsifier)
        if limit := found.fault.limit(to_float(bounds_of(problem.times["clears"])[1])):
            found.is_in_doubt = True
            found.counterexamples |= (
                {"clears": limit.counterexample} if limit.counterexample else {}
            )
        found.is_cleared = limit is None
    return found
