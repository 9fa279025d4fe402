"""Polynomial walls that keep a piece off poles and branch points, and within curved constraints.

A cut can only make a piece smaller, so it needs no proof of its own.
"""

from collections.abc import Callable, Iterator

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball, root
from roa_cli.sdp.sizes import Space, by_kind
from roa_cli.search.sos.enclosure.fitting import in_floats
from roa_cli.search.sos.enclosure.grouping import Grouping
from roa_cli.search.sos.frames import in_states
from roa_cli.trusted.arithmetic import functions, orthonormal
from roa_cli.trusted.arithmetic.polynomial import Array, Poly, resized, rounded, to_float
from roa_cli.trusted.conditions.branch import Branch
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.ranges import NotSmoothError

# How close an argument may come to where its function fails, beside its distance at the
# equilibrium. A divisor is cleared exactly, but no polynomial follows a root or a logarithm there.
_CLEARANCE, _DIVISOR_CLEARANCE = fmpq(1, 64), fmpq(1, 256)
_KEPT_OUT = fmpq(1, 1024)  # constraints that keep it this far off need no help
_SCAN_POINTS, _FIT_POINTS = 1 << 14, 1 << 14
_NEAR_THE_BOUNDARY = 0.1  # of a slack's size: where a fitted cut must follow it


@functions.precise()
def cuts_for(analysis: Analysis, frame: Frame, spare: float) -> list[Poly]:
    """`spare` is the share of its reach that each cut for a curved constraint gives up."""
    system = analysis.system
    if not system.moving_atoms:
        return []
    branch, cuts = Branch(system, frame), []
    slacks = [each.slack for each in system.constraints if not system.is_polynomial(each.slack)]
    for slack in [*_clearances(analysis, branch), *slacks]:
        if system.is_polynomial(slack):
            cuts.append(resized(system.approximate(slack), analysis.states))
        else:
            cuts += _inside(analysis, branch, slack, spare)
    return cuts


def _clearances(analysis: Analysis, branch: Branch) -> Iterator[Poly]:
    """Slacks, for each function of the states alone that may fail on the frame."""
    system, n = analysis.system, analysis.states
    for atom in system.moving_atoms.values():
        s = atom.argument
        if atom.function not in set(functions.PARTIAL) - {functions.SIGN} or any(
            n <= i < system.first_atom for i in system.depends_on(s)
        ):
            continue
        start = float(analysis.flow.formula(s)(np.zeros((n, 1)))[0])
        limits = [0.0]
        if atom.function in ("asin", "acos", "tan"):
            centre, half = (
                (np.pi * round(start / np.pi), np.pi / 2) if atom.function == "tan" else (0, 1)
            )
            limits = [centre - half, centre + half]
        for limit in limits:
            distance = (s - rounded(limit, bits=40)) / rounded(start - limit, bits=30)
            try:
                if branch.ranges(branch.translate(distance))[0] > _KEPT_OUT:
                    continue
            except NotSmoothError:
                pass
            yield distance - (
                _DIVISOR_CLEARANCE if atom.function == functions.RECIPROCAL else _CLEARANCE
            )


def _inside(analysis: Analysis, branch: Branch, slack: Poly, spare: float) -> list[Poly]:
    """Cuts within which a formula is positive: exact bounds on its one argument, or else a fit."""
    grouping, formula = Grouping(branch, analysis.equilibrium), branch.translate(slack)
    if not branch.table.moving(formula):  # the frame holds one branch
        return [
            resized(branch.ranges.rational(formula)[0], analysis.states)
            - rounded(spare * _at_home(analysis, slack))
        ]
    basis = grouping.basis(formula)
    if basis is None or len(basis) > 1:
        degree = 6 if analysis.states <= 2 else 4 if analysis.states <= 5 else 2
        return fitted_cuts(analysis, branch.frame, analysis.flow.formula(slack), spare, degree)
    group, found = grouping.group(basis, formula), []
    s = resized(branch.ranges.rational(group.arguments[0].value)[0], analysis.states)
    for end in grouping.box(group)[0]:
        steps = np.linspace(0, to_float(end), _SCAN_POINTS)
        if not (good := in_floats(group.steps, 1)(steps[None]) > 0).all():
            boundary = rounded(steps[max(int(good.argmin()) - 1, 1)] * (1 - spare))
            found.append(1 - s / boundary)
    return found


def _at_home(analysis: Analysis, slack: Poly) -> float:
    return float(analysis.flow.formula(slack)(np.zeros((analysis.states, 1)))[0])


def fitted_cuts(
    analysis: Analysis, frame: Frame, slack: Callable[[Array], Array], spare: float, degree: int
) -> list[Poly]:
    """If one is needed: a polynomial that seems positive only where the slack is."""
    n = analysis.states
    if analysis.leading:  # turn it back, so that each axis has its state's symmetry
        centre = frame.offset(analysis.equilibrium.point)
        frame = analysis.frame(Ellipsoid(centre, root(frame.matrix @ frame.matrix.T)))
    size = float(slack(np.zeros((n, 1)))[0])
    z: Array = even_ball(n, _FIT_POINTS, np.random.default_rng(0))
    offsets = frame.offset(analysis.equilibrium.point)[:, None] + frame.matrix @ z
    values = np.nan_to_num(slack(offsets) / size, nan=-1.0).clip(-9, 9)
    if values.min() > _NEAR_THE_BOUNDARY:
        return []
    members = by_kind(Space(n, 0, degree, 0), analysis.scales.symmetry)[0]
    weights = (
        np.where(analysis.flow.allows(offsets, curved=False), 1, 0.01)
        / (abs(values) + _NEAR_THE_BOUNDARY) ** 2
    )
    table = orthonormal.values(members, n, z)
    coefficients = np.linalg.lstsq((table * weights).T, values * weights, rcond=None)[0]
    near = (values < _NEAR_THE_BOUNDARY) & analysis.flow.allows(offsets, curved=False)
    excess = (coefficients @ table - values.clip(min=0))[near].max(initial=0)
    return [in_states(frame, members, coefficients) - rounded(excess + spare, 1.0)]
