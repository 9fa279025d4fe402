"""A wall that follows the boundary of the simulated region, by logistic regression.

Beyond the true boundary u has to stay near 1, which takes a polynomial a high degree, above all
where the flow is violent. Within such a wall, u need not. Like any cut, it can only make a piece
smaller, so it needs no proof.
"""

from dataclasses import dataclass

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.sdp.sizes import Space, by_kind
from roa_cli.search.sos.frames import in_states
from roa_cli.simulation.sample import RegionSample
from roa_cli.trusted.arithmetic import orthonormal
from roa_cli.trusted.arithmetic.polynomial import Array, Poly, rounded
from roa_cli.trusted.conditions.frame import Frame

_RIDGE = 1e-9
_NEWTON_STEPS = 40


@dataclass(frozen=True)
class Boundary:
    score: Poly  # in x; larger inside
    scores: Array  # at the sample's points, falling
    shares: Array  # the volume down to each of them, as a share of the simulated region
    misfit: float  # the volume on the wrong side of the fit, as such a share

    def wall(self, share: float) -> Poly:
        """A polynomial that is positive on about this share of the simulated region's volume."""
        last = min(int(np.searchsorted(self.shares, share)), len(self.scores) - 1)
        return self.score - rounded(self.scores[last], 1.0, 30)


def fit_boundary(
    analysis: Analysis, sample: RegionSample, frame: Frame, degree: int
) -> Boundary | None:
    """None if too few points lie on one of its sides."""
    n = analysis.states
    z = np.linalg.solve(
        frame.matrix, sample.points - frame.offset(analysis.equilibrium.point)[:, None]
    )
    inside = (z * z).sum(axis=0) < 1
    signs, weights = np.where(sample.attracted[inside], 1.0, -1.0), sample.weights[inside]
    members = by_kind(Space(n, 0, degree, 0), analysis.scales.symmetry)[0]
    if min((signs > 0).sum(), (signs < 0).sum()) < 2 * len(members):
        return None
    table, weights = orthonormal.values(members, n, z[:, inside]), weights / weights.sum()
    coefficients, ridge = np.zeros(len(members)), _RIDGE * np.eye(len(members))
    for _ in range(_NEWTON_STEPS):
        wrong = 1 / (1 + np.exp((signs * (coefficients @ table)).clip(-50, 50)))
        curvature = (table * (weights * wrong * (1 - wrong))) @ table.T + ridge
        slope = table @ (weights * wrong * signs) - _RIDGE * coefficients
        coefficients += np.linalg.solve(curvature, slope)
    coefficients /= np.linalg.norm(coefficients)

    scores, whole = coefficients @ table, weights[signs > 0].sum()
    order = np.argsort(-scores)
    return Boundary(
        in_states(frame, members, coefficients),
        scores[order],
        np.cumsum(weights[order]) / whole,
        float(weights[scores * signs < 0].sum() / whole),
    )
