"""The rules for a core that is proved by halving boxes: an ellipsoid on which |z| falls."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.archive.intervals.enclosing import Varying
from roa_cli.trusted.archive.intervals.float_intervals import Intervals, joined
from roa_cli.trusted.archive.intervals.interval_field import (
    OnBoxes,
    dot,
    holds_throughout,
    split_score,
)
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.box_trees import MOST_BOXES
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, constant_term
from roa_cli.trusted.certificate import Claim, Core, Status, Verdict
from roa_cli.trusted.conditions.branch import require_boundaries_invariant
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.graph import Node, Op, reachable
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.rules.cores import LEVEL, LevelSet

SERVES_SAMPLED_LOOPS, BISECTS = False, True
SPARE = fmpq(1, 64)  # of the inner radius, for the distance from the stated centre to the true one


@dataclass(frozen=True)
class LyapunovEllipsoid:
    """The frame's ball, nearly to its rim, on which |z| falls until it is at most `inner`."""

    rule: ClassVar[str] = "funnel"
    frame: Frame
    inner: fmpq  # 1 if its rays reach the rim, and then it needs no tree
    tree: str  # of the boxes that show it
    rays: tuple[str, ...] = ()  # if it falls on to the equilibrium: a tree for each face of a cube

    @property
    def is_moving(self) -> bool:
        return not self.rays


def decode(node: Entry, states: Sequence[str]) -> LyapunovEllipsoid:
    n = len(states)
    rays = tuple(each.text(MOST_BOXES) for each in node["rays"].items(most=2 * n))
    frame, inner = fields.frame(node["frame"], n), node["inner"].rational()
    return LyapunovEllipsoid(frame, inner, node["tree"].text(MOST_BOXES), rays)


def size(proof: LyapunovEllipsoid) -> tuple[int, int]:
    return 0, sum(map(len, (proof.tree, *proof.rays)))


def level_set(equilibrium: EquilibriumEnclosure, proof: LyapunovEllipsoid) -> LevelSet:
    return LevelSet.ball_of(proof.frame)


def check(
    proof: LyapunovEllipsoid, system: System, equilibrium: EquilibriumEnclosure, core: Core
) -> Verdict:
    if (box := check_ellipsoid(system, equilibrium, proof)) is None:
        return Verdict(Status.CERTIFIED, Claim.CONVERGES, None)
    return Verdict(Status.CERTIFIED, Claim.SETTLES, tuple(box))


def _squared(z: Intervals) -> Intervals:
    return (z**2).sum(0)


class Narrowing:
    """Each box that meets the Lyapunov ellipsoid keeps the constraints, and on it

        in a flow:  |z| < inner, or z.z' < 0;
        in a map:   the next |z| < inner, or the next |z| < |z|.

    So the Lyapunov ellipsoid is never left. The boxes are closed and finitely many, so |z| falls at
    a steady rate until it is at most `inner`, and never passes that again.
    """

    def __init__(self, system: System, frame: Frame, inner: fmpq) -> None:
        self.field, self._bounds = OnBoxes(system, frame), Intervals.of([inner**2, LEVEL])

    @np.errstate(all="ignore")
    def __call__(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        n, box = self.field.states, Intervals(centres, radii)
        decided, split_scores = _squared(box[:n]).low > self._bounds.high[1], radii.copy()
        if not len(rows := np.flatnonzero(~decided)):
            return decided, split_scores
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
        split_scores[:, rows] = np.where(kept, split_score(change, radii, n), radii)
        return decided, split_scores


class Converging:
    """About the true equilibrium, let z = s t, for s in [0, 1] and t on one face of the unit cube.
    A box's axis for that face stands for s. On each box that meets the unit ball, every Jacobian J
    has t.J t < 0; or, in a map, |t + J t| < |t|.

    The field is Lipschitz and 0 at the equilibrium, so at z it is the mean of J z along the ray.
    Both conditions are convex in J, so they hold of that mean. So |z| falls by a steady share of
    itself, and tends to 0. Where this ball holds the `whole` Lyapunov ellipsoid, no ring keeps the
    state within the constraints, so each box must keep them too.
    """

    def __init__(
        self,
        system: System,
        equilibrium: EquilibriumEnclosure,
        frame: Frame,
        face: int,
        whole: bool = False,
    ) -> None:
        self._whole = whole
        self.field = OnBoxes(system, frame, equilibrium.radius)
        self._axis, self._side = face // 2, 2.0 * (face % 2) - 1
        self._kinks = _kinks_through(system, equilibrium)

    @np.errstate(all="ignore")
    def __call__(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        n, k = self.field.states, self._axis
        s, t = (
            (Intervals(centres[k], radii[k]) + 1.0) * 0.5,
            Intervals(centres[:n].copy(), radii[:n].copy()),
        )
        t.middle[k], t.radius[k] = self._side, 0
        z, from_start = t * s[None], centres[k] - radii[k] <= -1
        decided, split_scores = _squared(z).low > 1, radii.copy()
        if not len(rows := np.flatnonzero(~decided)):
            return decided, split_scores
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
        split_scores[k] *= 1 if self._kinks else 2
        return decided, split_scores


def _kinks_through(system: System, equilibrium: EquilibriumEnclosure) -> dict[Node, Array]:
    """For each kink, the entries whose argument is exactly 0 at the equilibrium."""
    graph, found = system.model.graph, {}
    known = {
        i: graph.number(constant_term(p)) for i, p in equilibrium.exact.items() if p.is_constant()
    }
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


def inner_frame(lyapunov_ellipsoid: LyapunovEllipsoid) -> Frame:
    """A little larger than the inner ball."""
    size = lyapunov_ellipsoid.inner * (1 + SPARE)
    return replace(
        lyapunov_ellipsoid.frame,
        axes=tuple(tuple(size * a for a in row) for row in lyapunov_ellipsoid.frame.axes),
    )


def check_ellipsoid(
    system: System, equilibrium: EquilibriumEnclosure, lyapunov_ellipsoid: LyapunovEllipsoid
) -> Sequence[Interval] | None:
    """Returns a box that holds every limit point; None if that is the equilibrium."""
    frame, axes, whole = (
        lyapunov_ellipsoid.frame,
        system.first_atom,
        lyapunov_ellipsoid.inner == 1 and bool(lyapunov_ellipsoid.rays),
    )
    require(whole or 0 < lyapunov_ellipsoid.inner < LEVEL, "its inner ball is not within it")
    require_boundaries_invariant(system, inner_frame(lyapunov_ellipsoid) if whole else frame)
    require(
        whole
        or holds_throughout(
            Narrowing(system, frame, lyapunov_ellipsoid.inner), lyapunov_ellipsoid.tree, axes
        ),
        "the state is not proved to move inwards, and keep its constraints, on one of its boxes",
    )
    if not lyapunov_ellipsoid.rays:
        sides = zip(frame.centre, frame.reach(), strict=True)
        return [
            (c - lyapunov_ellipsoid.inner * r, c + lyapunov_ellipsoid.inner * r) for c, r in sides
        ]
    moved = (
        abs(a) * r for row in frame.inverse for a, r in zip(row, equilibrium.radius, strict=True)
    )
    require(
        frame.centre == equilibrium.point and sum(moved) <= SPARE * lyapunov_ellipsoid.inner,
        "it is not centred on the equilibrium",
    )
    inner = inner_frame(lyapunov_ellipsoid)
    require(
        len(lyapunov_ellipsoid.rays) == 2 * len(frame.centre)
        and all(
            holds_throughout(Converging(system, equilibrium, inner, face, whole), tree, axes)
            for face, tree in enumerate(lyapunov_ellipsoid.rays)
        ),
        "the slopes within its inner ball are not proved to bring the state to the equilibrium",
    )
    return None
