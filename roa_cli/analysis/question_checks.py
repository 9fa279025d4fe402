"""The checks on a problem whose requirements are about to be answered."""

from roa_cli.analysis.analysis import Analysis, examine
from roa_cli.analysis.fault_checks import require_a_small_fault, require_a_supported_fault
from roa_cli.analysis.start_sample import require_some_start
from roa_cli.trusted.model.problem import Problem


def examine_with_questions(problem: Problem, with_fault: bool = False) -> Analysis:
    """As `examine`. Its fault is checked if `clears` is required, or if that is asked for here."""
    if with_fault := bool(problem.fault) and (with_fault or "clears" in problem.times):
        require_a_small_fault(problem)
    analysis = examine(problem)
    if "starts" in problem.required:
        require_some_start(analysis)
    if with_fault:
        require_a_supported_fault(analysis)
    return analysis
