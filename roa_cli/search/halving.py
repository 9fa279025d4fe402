"""Choosing how to halve a box, for the rules of `trusted/rules/requirements/inclusion.py`."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from roa_cli.errors import TooCostlyError
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.bernstein import Bernstein, Centred, InGrid
from roa_cli.trusted.arithmetic.polynomial import norm, to_float
from roa_cli.trusted.rules.requirements.inclusion import (
    Chooser,
    Junction,
    Positive,
    PositivityFormula,
)

_SLOPE_WEIGHT = 0.1  # a bound errs by curvature, but only slope parts two sets that share a box


def halvings(
    holds: Callable[[Chooser], bool], seconds: float, most: float = math.inf
) -> tuple[int, ...] | None:
    """The splits with which a rule holds; None if there are too many, or they take too long."""
    splits: list[int] = []

    def choose(formula: PositivityFormula) -> int:
        if len(splits) >= most:
            raise TooCostlyError("it needs too many halvings")
        scores: dict[int, float] = {}
        for form in _forms(formula):
            for variable, score in zip(form.variables, _scores(form), strict=False):
                scores[variable] = scores.get(variable, 0) + score
        splits.append(max(scores, key=scores.__getitem__))
        return splits[-1]

    try:
        with work.limited(seconds):
            return tuple(splits) if holds(choose) else None
    except TooCostlyError:
        return None


def _forms(formula: PositivityFormula) -> Iterator[Bernstein | Centred | InGrid]:
    if isinstance(formula, Positive):
        yield formula.form
    for member in formula.members if isinstance(formula, Junction) else ():
        yield from _forms(member)


def _scores(form: Bernstein | Centred | InGrid) -> list[float]:
    """How much of its range halving each variable may take away."""
    if isinstance(form, InGrid):
        widths = abs(np.array(form.matrix, float)).sum(axis=0) * [
            float(b - a) for _, (a, b) in form.box
        ]
        return (widths / (widths.max() or 1)).tolist()
    if isinstance(form, Centred):
        slopes = (form.poly.derivative(k) for k in range(len(form.variables)))
        return [to_float(norm(slope) / (form.ends[1] - form.ends[0])) for slope in slopes]
    spread = form.ends[1] - form.ends[0]
    values = (form.coefficients >> max(spread.bit_length() - 40, 0)).astype(float)
    values /= np.ptp(values) or 1
    return [
        (k - 1)
        * (
            abs(np.diff(values, 2, axis)).max(initial=0)
            + _SLOPE_WEIGHT * abs(np.diff(values, 1, axis)).max()
        )
        for axis, k in enumerate(values.shape)
    ]
