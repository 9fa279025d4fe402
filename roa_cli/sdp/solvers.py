"""The names that `--solver` takes. This module imports nothing heavy."""

STRUCTURED = "structured"  # CVXOPT with the structured Newton solver, by the faster road
THROUGH_PICOS = "structured-picos"
AS_OPERATORS = "structured-operators"
OTHERS = ("cvxopt", "qics", "mosek")  # PICOS's own choices for each
SOLVERS = (STRUCTURED, THROUGH_PICOS, AS_OPERATORS, *OTHERS)
