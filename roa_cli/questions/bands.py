"""For pictures: a band that holds every trajectory from the required starts, at some instants."""

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.questions.covering import guides
from roa_cli.trusted.arithmetic import box_trees
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.conditions.integrator import ValidatedIntegrator
from roa_cli.trusted.rules.requirements.flowpipe_covers import cube_around, targets_of
from roa_cli.trusted.statement import Statement
from roa_cli.trusted.taylor.flowpipe import ON_TIME

_MOST_BOXES, _ROUNDS = 3000, 24


def proved_band(
    statement: Statement, analysis: Analysis, points: Array, until: float, instants: int
) -> tuple[Array, Array, Array] | None:
    """The times, and each state's least and most, by validated steps from the box around the
    starts. None if that takes too many boxes.
    """
    parts, proof, n = targets_of(statement)[0][1], statement.certificate.starts, analysis.states
    if not parts or proof is None:
        return None
    metric, decay_rate, steps = guides(analysis, parts, points)
    cube, wide = cube_around(proof.box, metric.reach())
    integrator, flow = (
        ValidatedIntegrator(statement.problem.system, metric, cube, len(wide), ()),
        analysis.flow,
    )
    stride = max(round(until / instants), 1) if flow.discrete else until / instants
    options = integrator.options(to_float(decay_rate), steps, stride)
    ends = np.full((2, n, instants + 1), np.inf)  # the least, and the negated most
    centres, radii = np.zeros((integrator.variables, 1)), np.ones((integrator.variables, 1))
    for _ in range(_ROUNDS):
        (terms, shapes), rows = integrator.sets(centres, radii), np.arange(centres.shape[1])
        own, scores = np.full((len(rows), *ends.shape), np.inf), np.zeros(centres.shape[::-1])
        for k in range(instants + 1):
            x = metric.matrix @ terms[:, :n]
            spread = np.einsum("ij,pjk,ik->pi", metric.matrix, shapes[:, :n, :n], metric.matrix)
            half = abs(x[..., 1:]).sum(axis=2) + np.sqrt(abs(spread))
            own[rows, 0, :, k], own[rows, 1, :, k] = x[..., 0] - half, -x[..., 0] - half
            found = integrator.follow((terms, shapes), options, integrator.target())
            going, scores[rows] = found.outcomes == ON_TIME, np.nan_to_num(found.scores)
            terms, shapes, rows = found.terms[going], found.shapes[going], rows[going]
            if not len(rows):
                break
        ends = np.minimum(ends, own[rows].min(axis=0, initial=np.inf))
        failed = np.setdiff1d(np.arange(centres.shape[1]), rows)
        if not len(failed):
            centre = np.array([[to_float(c)] for c in metric.centre])
            times = stride * np.arange(instants + 1) * (flow.period.period if flow.period else 1)
            return times, centre + ends[0], centre - ends[1]
        if 2 * len(failed) > _MOST_BOXES or not integrator.variables:
            break
        axes = box_trees.axes_to_halve(scores[failed].T, radii[:, failed])
        centres, radii = box_trees.halves(centres[:, failed], radii[:, failed], axes)
    return None
