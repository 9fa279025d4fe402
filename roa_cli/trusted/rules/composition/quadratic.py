"""The rules for a quadratic function, or an energy, that falls in many states at once."""

from collections.abc import Sequence
from math import isqrt

import numpy as np
from flint import arb, arb_mat, fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Interval, ring, short_above
from roa_cli.trusted.certificate import Energy, Quadratic
from roa_cli.trusted.conditions.branch import Branch
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame, Metric, Vector
from roa_cli.trusted.conditions.local import inner_slacks
from roa_cli.trusted.conditions.sectors import Gain, Sectors
from roa_cli.trusted.conditions.spans import Origin, Spans
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Combination, Part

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
    g, pushes, reads = _linear(sectors, sectors.gains(spans), claim)
    first, second = reads.transpose() * reads, pushes * pushes.transpose()
    if spans.origin.system.discrete:
        one = _one(len(claim.metric))
        form = _symmetric(one - first, (one + g).transpose(), one - second)
    else:
        form = -(g + g.transpose() + first + second)
    require(_is_positive_definite(form), "its quadratic function is not proved to fall")


@functions.precise()
def check_energy(sectors: Sectors, spans: Spans, claim: Quadratic, energy: Energy) -> None:
    """Trajectories of a flow from |z| <= 1 keep to the outer ellipsoid, on which the spans are
    taken, and converge. This is Popov's criterion.

    The field is G z + B w, with |w_k| <= |y_k| for y = C z. If a gain is static, w_k is a smooth
    function of y_k alone. For the weights L, which are zero on the other gains, let

        V = z'P z + 2 sum of L_k (the integral of w_k from 0 to y_k),    P = 1 - C'|L| C.

    Each integral is at most y_k^2 / 2 in size, so z'(P - C'|L| C) z <= V <= |z|^2. The left side
    exceeds the outer ellipsoid's form, so V <= 1 at the start and V > 1 on that ellipsoid's
    boundary. Within it V' <= 2 (P z + C'L w)'(G z + B w) + |y|^2 - |w|^2, which is negative
    definite.
    """
    gains, n = sectors.gains(spans), len(claim.metric)
    require(not spans.origin.system.discrete, "a map has no energy")
    require(
        len(energy.weights) == len(gains)
        and all(each.is_static or not w for each, w in zip(gains, energy.weights, strict=True)),
        "its energy integrates a gain that depends on more than its own signal",
    )
    g, b, c = _linear(sectors, gains, claim)
    work.spend(4 * _PRICE * (n + len(gains)) ** 3)
    weights, sizes = _diagonal([*energy.weights, 0]), _diagonal([*map(abs, energy.weights), 0])
    spread, outer = c.transpose() * sizes * c, arb_mat(energy.outer) * _inverse(claim.metric)
    require(
        _is_positive_definite(_one(n) - 2 * spread - outer.transpose() * outer),
        "its energy is not proved to keep it within the outer ellipsoid",
    )
    p = _one(n) - spread
    own, mixed, pushed = p * g, p * b + (weights * c * g).transpose(), weights * c * b
    form = _symmetric(
        -(own + own.transpose() + c.transpose() * c),
        -mixed,
        _one(len(gains) + 1) - pushed - pushed.transpose(),
    )
    require(_is_positive_definite(form), "its energy is not proved to fall")


def _linear(
    sectors: Sectors, gains: Sequence[Gain], claim: Quadratic
) -> tuple[arb_mat, arb_mat, arb_mat]:
    """G, B and C, in z. The multipliers move a factor from each row of C to its column of B."""
    n = len(claim.metric)
    require(
        len(gains) == len(claim.multipliers) and min(claim.multipliers, default=1) > 0,
        "it needs a positive multiplier for each gain",
    )
    work.spend(_PRICE * n * n * (8 * n + 4 * len(gains)))
    g, pushes, reads = arb_mat(n, n), arb_mat(n, len(gains) + 1), arb_mat(len(gains) + 1, n)
    for place, value in sectors.linear.items():
        g[place] = value
    for k, (b, c, low, high, _) in enumerate(gains):
        root, scale = arb((high - low) / 2).sqrt(), arb(claim.multipliers[k]).sqrt()
        work.spend(100 * _PRICE * len(b) * len(c))
        for i, first in b:
            pushes[i, k] = first * root * scale
            for j, second in c:
                g[i, j] += first * second * (low + high) / 2
        for j, second in c:
            reads[k, j] = second * root / scale
    into, back = arb_mat(claim.metric), _inverse(claim.metric)
    return into * g * back, into * pushes, reads * back


def _inverse(metric: Sequence[Vector]) -> arb_mat:
    back = arb_mat(metric).inv(nonstop=True)
    require(all(entry.is_finite() for entry in back.entries()), "its metric is singular")
    return back


def _diagonal(entries: Sequence[fmpq | int]) -> arb_mat:
    return arb_mat([[a * int(i == j) for j in range(len(entries))] for i, a in enumerate(entries)])


def _one(size: int) -> arb_mat:
    return _diagonal([1] * size)


def _symmetric(first: arb_mat, corner: arb_mat, last: arb_mat) -> arb_mat:
    blocks = (first, corner), (corner.transpose(), last)
    return arb_mat([a + b for x, y in blocks for a, b in zip(x.tolist(), y.tolist(), strict=True)])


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
    """On a slightly larger ellipsoid than trajectories keep to, about the true equilibrium; and a
    box around that.
    """
    work.spend(4 * _PRICE * len(claim.metric) ** 3)
    back = _inverse(claim.energy.outer if claim.energy else claim.metric) * (1 + _SPARE)
    shape = back * back.transpose()
    reach = [short_above(functions.size(shape[i, i].sqrt()), 30) for i in range(shape.nrows())]
    box = [(a - r, b + r) for (a, b), r in zip(origin.equilibrium.box, reach, strict=True)]
    return Spans(origin, dict(enumerate(box)), shape), box


def check_ellipsoid(system: System, equilibrium: EquilibriumEnclosure, claim: Quadratic) -> None:
    """The ellipsoid is attracted, and its trajectories keep to that of the spans. That keeps each
    constraint, and no trajectory crosses an invariant boundary.
    """
    moved = (
        sum(abs(a) * r for a, r in zip(row, equilibrium.radius, strict=True))
        for row in claim.metric
    )
    require(sum(moved) <= _SPARE, "its centre is known too roughly")
    spans, box = ellipsoid_spans(origin := Origin(system, equilibrium), claim)
    for variable in system.moving_atoms:  # even one that cancels must have a value
        spans.side(variable)
    for each in system.constraints:
        require(spans(each.slack)[0] > 0, f"it is not proved to keep '{each.text}'")
    for index, each in enumerate(system.boundaries):
        branch = Branch(system, _around(equilibrium, box))
        require(
            branch.keeps(index),
            f"the boundary of '{each.text}' is not proved to hold the state",
        )
    if claim.energy:
        check_energy(Sectors(origin), spans, claim, claim.energy)
    else:
        check_falling(Sectors(origin), spans, claim)


def _around(equilibrium: EquilibriumEnclosure, box: Sequence[Interval]) -> Frame:
    """A frame that holds the box."""
    factor = isqrt(len(box)) + 1
    return Frame(
        equilibrium.point,
        tuple(
            tuple(factor * (high - low) / 2 * int(i == j) for j in range(len(box)))
            for i, (low, high) in enumerate(box)
        ),
    )


def ellipsoid_set(
    system: System, equilibrium: EquilibriumEnclosure, claim: Quadratic
) -> Combination:
    """On the equilibrium's side of each boundary, which gets a part in its own states."""
    parts = [Part(Metric(equilibrium.point, claim.metric), (), equilibrium.point)]
    if system.boundaries:
        frame = _around(equilibrium, ellipsoid_spans(Origin(system, equilibrium), claim)[1])
        for each, g in zip(
            system.boundaries, inner_slacks(system, frame, system.boundaries), strict=True
        ):
            rows = tuple(
                i for i in sorted(system.depends_on(each.slack)) if i < len(equilibrium.point)
            )
            own = (g.project_to_context(ring(len(rows)), {i: k for k, i in enumerate(rows)}),)
            centre = tuple(equilibrium.point[i] for i in rows)
            axes = tuple(tuple(frame.axes[i][j] for j in rows) for i in rows)
            strict, closed = (own, ()) if each.strict else ((), own)
            parts.append(Part(Frame(centre, axes), strict, centre, closed, rows))
    return Combination([Combination([part]) for part in parts], every=True)
