"""The rule for a quadratic function that falls in many states at once, and for its ellipsoid."""

from collections.abc import Sequence
from math import isqrt

import numpy as np
from flint import arb, arb_mat, fmpq

from roa_cli.algebra import functions, work
from roa_cli.algebra.polynomial import Interval, ring, short_above
from roa_cli.conditions.branch import Branch
from roa_cli.conditions.frame import Anchor, Frame, Metric
from roa_cli.conditions.local import inner_slacks
from roa_cli.conditions.sectors import Sectors
from roa_cli.conditions.spans import Origin, Spans
from roa_cli.errors import require
from roa_cli.model.system import System
from roa_cli.proof.certificate import Quadratic
from roa_cli.proof.parts import Combination, Part

_SPARE = fmpq(1, 2**20)  # of the radius, for the distance from the stated centre to the true one
_PRICE = 2e-8  # nominal seconds, for each product within a product of matrices


@functions.precise()
def check_falling(sectors: Sectors, spans: Spans, claim: Quadratic) -> None:
    """|z| falls at a steady rate on the set of the spans, for z = metric (x - equilibrium).

    In z, the field is (G + sum of w_k r_k b_k c_k') z with |w_k| <= 1, where G has the gains at
    their middles and r_k is their radius. For any y and m > 0, 2 |b'y| |c'z| <= m (b'y)^2 +
    (c'z)^2 / m (Petersen's lemma). Let B and C be those two sums of squares. With y = z, a flow
    needs G + G' + B + C to be negative definite. A map needs 2 y'(z + field) < |y|^2 + |z|^2 for
    every y, and then y = z + field shows it.
    """
    gains, n = sectors.gains(spans), len(claim.metric)
    require(
        len(gains) == len(claim.multipliers) and min(claim.multipliers, default=1) > 0,
        "it needs a positive multiplier for each gain",
    )
    work.spend(_PRICE * n * n * (8 * n + 4 * len(gains)))
    g, pushes, reads = arb_mat(n, n), arb_mat(n, len(gains) + 1), arb_mat(len(gains) + 1, n)
    for place, value in sectors.linear.items():
        g[place] = value
    for k, ((b, c), (low, high)) in enumerate(gains.items()):
        root, scale = arb((high - low) / 2).sqrt(), arb(claim.multipliers[k]).sqrt()
        work.spend(100 * _PRICE * len(b) * len(c))
        for i, first in b:
            pushes[i, k] = first * root * scale
            for j, second in c:
                g[i, j] += first * second * (low + high) / 2
        for j, second in c:
            reads[k, j] = second * root / scale
    into, back = _with_inverse(claim)
    g, pushes, reads = into * g * back, into * pushes, reads * back
    first, second = reads.transpose() * reads, pushes * pushes.transpose()
    if spans.origin.system.discrete:
        one = into * back
        blocks = [(one - first, (one + g).transpose()), (one + g, one - second)]
        form = arb_mat(
            [a + b for x, y in blocks for a, b in zip(x.tolist(), y.tolist(), strict=True)]
        )
    else:
        form = -(g + g.transpose() + first + second)
    require(_is_positive_definite(form), "its quadratic function is not proved to fall")


def _with_inverse(claim: Quadratic) -> tuple[arb_mat, arb_mat]:
    back = (into := arb_mat(claim.metric)).inv(nonstop=True)
    require(all(entry.is_finite() for entry in back.entries()), "its metric is singular")
    return into, back


@np.errstate(all="ignore")
def _is_positive_definite(form: arb_mat) -> bool:
    """X form X' is, by Gershgorin's discs. Floats propose the X that brings it near 1."""
    try:
        guess = np.linalg.inv(np.linalg.cholesky(np.array(form.tolist(), float)))
    except np.linalg.LinAlgError:
        return False
    x = arb_mat(np.nan_to_num(guess).tolist())
    rows = (x * form * x.transpose()).tolist()
    return all(2 * row[i] > sum(map(abs, row)) for i, row in enumerate(rows))


@functions.precise()
def ellipsoid_spans(origin: Origin, claim: Quadratic) -> tuple[Spans, list[Interval]]:
    """On a slightly larger ellipsoid, about the true equilibrium; and a box around that."""
    work.spend(4 * _PRICE * len(claim.metric) ** 3)
    back = _with_inverse(claim)[1] * (1 + _SPARE)
    shape = back * back.transpose()
    reach = [short_above(functions.size(shape[i, i].sqrt()), 30) for i in range(shape.nrows())]
    box = [(a - r, b + r) for (a, b), r in zip(origin.anchor.box, reach, strict=True)]
    return Spans(origin, dict(enumerate(box)), shape), box


def check_ellipsoid(system: System, anchor: Anchor, claim: Quadratic) -> None:
    """|z| falls on the ellipsoid, so it is never left and is attracted. It keeps each constraint,
    and no trajectory crosses an edge.
    """
    moved = (
        sum(abs(a) * r for a, r in zip(row, anchor.radius, strict=True)) for row in claim.metric
    )
    require(sum(moved) <= _SPARE, "its centre is known too roughly")
    spans, box = ellipsoid_spans(origin := Origin(system, anchor), claim)
    for variable in system.moving_atoms:  # even one that cancels must have a value
        spans.side(variable)
    for each in system.constraints:
        require(spans(each.slack)[0] > 0, f"it is not proved to keep '{each.text}'")
    for index, each in enumerate(system.edges):
        branch = Branch(system, _around(anchor, box))
        require(
            branch.keeps(index),
            f"the edge of '{each.text}' is not proved to hold the state",
        )
    check_falling(Sectors(origin), spans, claim)


def _around(anchor: Anchor, box: Sequence[Interval]) -> Frame:
    """A frame that holds the box."""
    factor = isqrt(len(box)) + 1
    return Frame(
        anchor.point,
        tuple(
            tuple(factor * (high - low) / 2 * int(i == j) for j in range(len(box)))
            for i, (low, high) in enumerate(box)
        ),
    )


def ellipsoid_set(system: System, anchor: Anchor, claim: Quadratic) -> Combination:
    """On the equilibrium's side of each edge, which gets a part of its own in its own states."""
    parts = [Part(Metric(anchor.point, claim.metric), (), anchor.point)]
    if system.edges:
        frame = _around(anchor, ellipsoid_spans(Origin(system, anchor), claim)[1])
        for each, g in zip(system.edges, inner_slacks(system, frame, system.edges), strict=True):
            rows = tuple(i for i in sorted(system.depends_on(each.slack)) if i < len(anchor.point))
            own = (g.project_to_context(ring(len(rows)), {i: k for k, i in enumerate(rows)}),)
            centre = tuple(anchor.point[i] for i in rows)
            axes = tuple(tuple(frame.axes[i][j] for j in rows) for i in rows)
            strict, closed = (own, ()) if each.strict else ((), own)
            parts.append(Part(Frame(centre, axes), strict, centre, closed, rows))
    return Combination([Combination([part]) for part in parts], every=True)
