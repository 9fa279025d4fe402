"""The proved range of each state and each specified quantity, from the cells that are followed."""

import math
from dataclasses import replace

import numpy as np

from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.trusted.arithmetic.polynomial import Array, exact
from roa_cli.trusted.checker import CheckCache
from roa_cli.trusted.claim import rounded_range
from roa_cli.trusted.model.quantities import SLACK
from roa_cli.trusted.rules.requirements.answers_check import check_requirements
from roa_cli.trusted.statement import Statement

CLOSE = 0.04  # of a simulated range's largest size: by so much a proved one may go past it
_SPARE, _DIGITS = 1e-4, 4  # of a range's width, so that no peak hangs on a machine's last bit


def wanted_ranges(statement: Statement, simulated: Array) -> Array:
    """Only the named quantities are worth smaller cells."""
    names = statement.problem.reduction.model.quantities
    is_named = np.array([not name.startswith(SLACK) for name in names], bool)
    spare = CLOSE * np.minimum(abs(simulated).max(axis=0), np.ptp(simulated, axis=0))
    spare = np.where(is_named & (spare > 0), spare, np.nan)
    return simulated + np.array([-spare, spare])


def with_peaks(statement: Statement, cache: CheckCache) -> Statement:
    """For one whose cells have all passed, so that none is followed again."""
    certificate, peaks = statement.certificate, {}
    if not (certificate.covers or certificate.clearing):
        return statement
    try:
        ranges = check_requirements(statement, cache)
    except (NotProvedError, TooCostlyError):  # which the final check will report
        return statement
    names = statement.problem.reduction.model.quantities
    for name, (low, high) in zip(names, () if ranges is None else ranges.T, strict=False):
        if math.isfinite(low + high):
            spare = _SPARE * (high - low) + 1e-12 * max(abs(low), abs(high)) + 1e-100
            ends = rounded_range((exact(low - spare), exact(high + spare)), True, _DIGITS)
            peaks[name] = float(ends[0]), math.inf if name.startswith(SLACK) else float(ends[1])
    return replace(statement, peaks=peaks or None)
