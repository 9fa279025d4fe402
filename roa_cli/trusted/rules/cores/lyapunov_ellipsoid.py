"""The rules for a core that is proved by halving boxes: an ellipsoid on which |z| falls."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.box_trees import holds_throughout
from roa_cli.trusted.arithmetic.float_intervals import Intervals, joined
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, constant_term
from roa_cli.trusted.certificate import Funnel
from roa_cli.trusted.conditions.frame import Anchor, Frame
from roa_cli.trusted.conditions.interval_field import OnBoxes, blame, dot, require_edges_kept
from roa_cli.trusted.model.enclosing import Varying
from roa_cli.trusted.model.graph import Node, Op, reachable
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.tokens import FormulaError

LEVEL = fmpq(63, 64)  # of |z|^2, on the funnel's edge
SPARE = fmpq(1, 64)  # of the inner radius, for the distance from the stated centre to the true one


def _squared(z: Intervals) -> Intervals:
    return (z**2).sum(0)


class Narrowing:
    """Each box that meets the funnel keeps the constraints, and on it

        in a flow:  |z| < inner, or z.z' < 0;
        in a map:   the next |z| < inner, or the next |z| < |z|.

    So the funnel is never left. The boxes are closed and finitely many, so |z| falls at a steady
    rate until it is at most `inner`, and never passes that again.
    """

    def __init__(self, system: System, frame: Frame, inner: fmpq) -> None:
        self.field, self._bounds = OnBoxes(system, frame), Intervals.of([inner**2, LEVEL])

    @np.errstate(all="ignore")
    def __call__(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        n, box = self.field.states, Intervals(centres, radii)
        decided, blamed = _squared(box[:n]).low > self._bounds.high[1], radii.copy()
        if not len(rows := np.flatnonzero(~decided)):
            return decided, blamed
        centres, radii = centres[:, rows], radii[:, rows]
        field = self.field(centres, radii)
        unit = Intervals.exactly(np.repeat(np.eye(n, len(radii))[..., None], len(rows), 2))
        z = after = halfway = Varying(Intervals.exactly(centres[:n]), box[:n, rows], unit)
        if self.field.system.discrete:
            after, halfway = z + field.velocity, z + field.velocity.mapped(lambda a: a * 0.5)
        change = dot(halfway, field.velocity, radii)
        inside = _squared(after.bounds(radii)).high < self._bounds.low[0]
        kept = field.safe & field.walled
        decided[rows] = field.beyond | (kept & (inside | (change.bounds(radii).high[0] < 0)))
        blamed[:, rows] = np.where(kept, blame(change, radii, n), radii)
        return decided, blamed


class Converging:
    """About the true equilibrium, let z = s t, for s in [0, 1] and t on one face of the unit cube.
    A box's axis for that face stands for s. On each box that meets the unit ball, every Jacobian J
    has t.J t < 0; or, in a map, |t + J t| < |t|.

    The field is Lipschitz and 0 at the equilibrium, so at z it is the mean of J z along the ray.
    Both conditions are convex in J, so they hold of that mean. So |z| falls by a steady share of
    itself, and tends to 0. Where this ball holds the `whole` funnel, no ring keeps the state within
    the constraints, so each box must keep them too.
    """

    def __init__(
        self, system: System, anchor: Anchor, frame: Frame, face: int, whole: bool = False
    ) -> None:
        self._whole = whole
        self.field = OnBoxes(system, frame, anchor.radius)
        self._axis, self._side = face // 2, 2.0 * (face % 2) - 1
        self._kinks = _kinks_through(system, anchor)

    @np.errstate(all="ignore")
    def __call__(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        n, k = self.field.states, self._axis
        s, t = (
            (Intervals(centres[k], radii[k]) + 1.0) * 0.5,
            Intervals(centres[:n].copy(), radii[:n].copy()),
        )
        t.middle[k], t.radius[k] = self._side, 0
        z, from_start = t * s[None], centres[k] - radii[k] <= -1
        decided, blamed = _squared(z).low > 1, radii.copy()
        if not len(rows := np.flatnonzero(~decided)):
            return decided, blamed
        box, t = joined([z, Intervals(centres[n:], radii[n:])])[:, rows], t[:, rows]
        kinks = {node: mask[:, None] & from_start[rows] for node, mask in self._kinks.items()}
        field = self.field(box.middle, box.radius, t, kinks)
        assert field.velocity.slopes is not None
        jacobian, along = field.velocity.slopes[:, :n], field.velocity.slopes[:, -1]
        # As a matrix, the rotation cancels. Along the ray, a kink's two sides stay apart.
        form, rate = (
            jacobian + jacobian.mapped(lambda a: a.swapaxes(0, 1)),
            (t * along).sum(0) * 2.0,
        )
        if self.field.system.discrete:
            form, rate = (
                form + (jacobian[:, :, None] * jacobian[:, None]).sum(0),
                rate + _squared(along),
            )
        products = t[:, None] * t[None]
        for each, squares in ((products.middle, (t**2).middle), (products.radius, (t**2).radius)):
            each[range(n), range(n)] = squares
        falls = ((form * products).sum(0).sum(0).high < 0) | (rate.high < 0)
        decided[rows] = field.safe & falls & (field.walled | (not self._whole))
        blamed[k] *= 1 if self._kinks else 2
        return decided, blamed


def _kinks_through(system: System, anchor: Anchor) -> dict[Node, Array]:
    """For each kink, the entries whose argument is exactly 0 at the equilibrium."""
    graph, found = system.model.graph, {}
    known = {i: graph.number(constant_term(p)) for i, p in anchor.exact.items() if p.is_constant()}
    for node in reachable(system.model.dynamics):
        if node.inputs and (
            node.op in (Op.MAX, Op.MIN) or (node.op == Op.FUNCTION and node.data == functions.ABS)
        ):
            lead = graph.minus(*node.arguments) if len(node.arguments) > 1 else node.arguments[0]
            with suppress(FormulaError):
                there = graph.substituted([lead], known, simplify=True)[0]
                if there.op == Op.NUMBER and not all(there.data):
                    found[node] = np.array([value == 0 for value in there.data])
    return found


def inner_frame(funnel: Funnel) -> Frame:
    """A little larger than the inner ball."""
    size = funnel.inner * (1 + SPARE)
    return replace(
        funnel.frame, axes=tuple(tuple(size * a for a in row) for row in funnel.frame.axes)
    )


def check_funnel(system: System, anchor: Anchor, funnel: Funnel) -> Sequence[Interval] | None:
    """Returns a box that holds every limit point; None if that is the equilibrium."""
    frame, axes, whole = funnel.frame, system.first_atom, funnel.inner == 1 and bool(funnel.rays)
    require(whole or 0 < funnel.inner < LEVEL, "its inner ball is not within it")
    require_edges_kept(system, inner_frame(funnel) if whole else frame)
    require(
        whole or holds_throughout(Narrowing(system, frame, funnel.inner), funnel.tree, axes),
        "the state is not proved to move inwards, and keep its constraints, on one of its boxes",
    )
    if not funnel.rays:
        sides = zip(frame.centre, frame.reach(), strict=True)
        return [(c - funnel.inner * r, c + funnel.inner * r) for c, r in sides]
    moved = (abs(a) * r for row in frame.inverse for a, r in zip(row, anchor.radius, strict=True))
    require(
        frame.centre == anchor.point and sum(moved) <= SPARE * funnel.inner,
        "it is not centred on the equilibrium",
    )
    inner = inner_frame(funnel)
    require(
        len(funnel.rays) == 2 * len(frame.centre)
        and all(
            holds_throughout(Converging(system, anchor, inner, face, whole), tree, axes)
            for face, tree in enumerate(funnel.rays)
        ),
        "the slopes within its inner ball are not proved to bring the state to the equilibrium",
    )
    return None
