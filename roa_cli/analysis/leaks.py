"""Totals and free directions that hold only nearly. They are not used, so the user must be told."""

import numpy as np

from roa_cli.trusted.arithmetic.polynomial import Array, exact, terms, to_float
from roa_cli.trusted.model.expansion import as_node
from roa_cli.trusted.model.printing import printed
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.text import shorten

_NEARLY = 2e-2  # what is left of a sum of equations, beside their own sizes
_MOST_STATES = 32


def leaks(problem: Problem) -> str:
    """A sentence after a space, if a sum of states with simple weights is nearly conserved."""
    system, n = problem.system, len(problem.kept)
    if not system.is_expanded or not 1 < n <= _MOST_STATES:
        return ""
    columns = {e: k for k, e in enumerate({e for f in system.dynamics for e, _ in terms(f)})}
    matrix = np.zeros((n, len(columns) + n))
    for row, f in zip(matrix, system.dynamics, strict=True):
        for exponent, value in terms(f):
            row[columns[exponent]] = to_float(value)
    sizes = np.linalg.norm(matrix, axis=1) + 1e-300
    weights: Array = np.linalg.svd(matrix / sizes[:, None], full_matrices=False)[0][:, -1] / sizes
    weights = np.round(weights / weights[abs(weights).argmax()] * 12) / 12
    if (
        np.count_nonzero(weights) < 2
        or np.linalg.norm(weights @ matrix) > _NEARLY * (abs(weights) * sizes)[weights != 0].min()
    ):
        return ""
    weights = np.round(weights / abs(weights[weights != 0]).min())
    rate, total = (
        sum(exact(k) * p for k, p in zip(weights, each, strict=False))
        for each in (system.dynamics, system.variables)
    )
    names = *system.states, *system.perturbations
    total, rate = (
        shorten(
            printed(as_node(system.model.graph, p, system.atoms, system.first_atom), names), 120
        )
        for p in (total, rate)
    )
    return (
        f" The total {total} is nearly conserved, but it leaks at the rate {rate}, so it is "
        "not used."
    )
