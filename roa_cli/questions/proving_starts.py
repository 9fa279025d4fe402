"""Proving required starts by cells, with any deadline and any set that they must reach."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from roa_cli.questions.covering import FEWEST_FOR_SLABS, Coverer, gramian, looseness, slabs_for
from roa_cli.questions.grounds import Ground
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search.cores.returning_search import eliminations
from roa_cli.search.starts import Starts
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, rounded, to_float
from roa_cli.trusted.certificate import FlowpipeCover, Inclusion
from roa_cli.trusted.conditions.taped import MOST_STATES, MOST_VARIABLES
from roa_cli.trusted.rules.dropped import starts_keep_to_the_branch
from roa_cli.trusted.rules.reach import Reach
from roa_cli.trusted.rules.requirements.answers_check import beyond_boundaries
from roa_cli.trusted.rules.requirements.followed_starts import starts_reach
from roa_cli.trusted.rules.requirements.targets import Targets, cube_around

_ROOM = 2.0**19  # a factor on a thin side's width, so that a start in floats lies within it
# The ways of stepping that are tried in turn: the longest step, as a share of the horizon; by how
# much more accurate the steps are; and the share of what is left of the budget.
_FOR_EVER = ((math.inf, 1, 1.0),)
_TO_A_HORIZON = ((math.inf, 1, 0.05), (math.inf, 32, 0.03), (math.inf, 1, 1.0))
_TO_A_GOAL = ((1 / 32, 1, 0.25), (1 / 1024, 1, 1.0))


@dataclass(frozen=True)
class Covered:
    """An attempt at the starts, for each case."""

    coverers: Sequence[Coverer]
    inclusion: Inclusion
    asked: Collection[str]

    @property
    def is_whole(self) -> bool:
        return all(each.tree.is_whole for each in self.coverers)

    @property
    def covers(self) -> tuple[FlowpipeCover, ...]:
        return tuple(each.cover for each in self.coverers)


class StartsProver:
    """It remembers where it has cut, so that a later attempt at a like set starts from there."""

    def __init__(self, monitor: RunMonitor) -> None:
        self._monitor = monitor
        self._form: Array | None = None
        self._slabs: tuple[tuple[float, ...], ...] = ()
        self._elimination = 0
        self.seeds: list[str] = []

    def _cube(self, ground: Ground, box: Sequence[Interval]) -> FlowpipeCover | None:
        """With no tree yet. None if it has too many variables."""
        analysis = ground.analysis
        pairs = zip(analysis.scales.working, analysis.equilibrium.point, strict=True)
        cube, wide = cube_around(
            box, [rounded(_ROOM * (s + abs(to_float(c))), bits=2) for s, c in pairs]
        )
        variables = len(wide) + len(analysis.system.model.constants)
        if variables > MOST_VARIABLES or analysis.states > MOST_STATES:
            return None
        corners = np.random.default_rng(0).choice([-0.25, 0.25], (analysis.states, 64))
        points = cube.offset(analysis.equilibrium.point)[:, None] + cube.matrix @ corners
        return FlowpipeCover(cube, len(wide), (), ".", ground.stepping(points, len(wide)))

    def has_slabs(self, ground: Ground, starts: Starts) -> bool:
        bare, targets = self._cube(ground, starts.box()), ground.targets()
        return bool(
            bare and targets and self._coverer(ground, bare, targets[0], ()).reach.cover.slabs
        )

    def attempt(
        self,
        ground: Ground,
        starts: Starts,
        asked: Collection[str],
        budget: Budget,
        keeps_parts: bool = False,
    ) -> Covered | None:
        """None if no proof can be sought. Unless it `keeps_parts`, it stops at a cell that is given
        up. `asked` may have `within` and `reaches`.
        """
        problem, targets = ground.statement.problem, ground.targets("within" in asked)
        if not (targets and starts_keep_to_the_branch(problem)):
            return None
        if (bare := self._cube(ground, starts.box())) is None:
            return None
        inclusion = starts.bounded(beyond_boundaries(ground.statement, bare.cube))
        if inclusion is None or (bare := self._cube(ground, inclusion.box)) is None:
            return None
        ways = _TO_A_GOAL if "reaches" in asked else _TO_A_HORIZON if problem.until else _FOR_EVER
        found, given = None, bare.stepping
        for step, accuracy, share in ways:
            longest = min(2 * step / given.decay_rate, given.longest)
            stepped = replace(bare, stepping=replace(given, longest=longest))
            coverers = [self._coverer(ground, stepped, each, asked, accuracy) for each in targets]
            own = budget.child(share * budget.left)
            for k, each in enumerate(coverers):
                if (
                    not self._grown(
                        each,
                        own.child(own.left / (len(coverers) - k) if keeps_parts else own.left),
                        keeps_parts,
                    )
                    and not keeps_parts
                ):
                    break
            if (found := Covered(coverers, inclusion, asked)).is_whole:
                self.seeds = [each.tree for each in found.covers]
                break
        return found

    def _coverer(
        self,
        ground: Ground,
        bare: FlowpipeCover,
        targets: Targets,
        asked: Collection[str],
        accuracy: int = 1,
    ) -> Coverer:
        problem, cache = ground.statement.problem, ground.cache
        cover = replace(bare, leads_to=targets.leads_to, into_ellipsoid=targets.into_ellipsoid)
        variables = bare.wide + len(problem.reduction.model.constants)

        def probing(order: int) -> Reach:
            core = replace(targets, leads_to=(), into_ellipsoid=False)
            whole = replace(cover.stepping, elimination=order, calm=0.0)
            return starts_reach(problem, replace(cover, stepping=whole), core, (), cache)

        if self._form is None or len(self._form) != variables:
            orders = eliminations(ground.analysis)
            self._elimination = (
                min(orders, key=lambda k: looseness(probing(k))) if len(orders) > 1 else 0
            )
            self._form, self._slabs, self.seeds = np.eye(variables), (), []
            if bare.wide >= FEWEST_FOR_SLABS:
                self._form = gramian(probing(self._elimination))
                self._slabs = slabs_for(self._form, bare.wide)
        rate = cover.stepping.decay_rate / accuracy  # a step may err in proportion to it
        stepping = replace(cover.stepping, elimination=self._elimination, decay_rate=rate)
        cover = replace(cover, stepping=stepping, slabs=self._slabs)
        reach = starts_reach(problem, cover, targets, asked, cache)
        seed = self.seeds[targets.case] if targets.case < len(self.seeds) else "."
        return Coverer(reach, self._form, seed)

    def _grown(self, coverer: Coverer, budget: Budget, keeps_parts: bool) -> bool:
        def goes_on() -> bool:
            cells = coverer.tree.count // 2 + 1
            self._monitor.announce(f"following the starts, in {cells} cell{'s' * (cells > 1)}")
            return keeps_parts or not (len(coverer.tree.given_up) or coverer.loses_a_point())

        with self._monitor.stage("following"):
            return coverer.grow(budget, goes_on)


def sharpened(covered: Covered, wanted: Array, budget: Budget) -> tuple[FlowpipeCover, ...]:
    """The covers of a whole proof, with smaller cells where its peaks go past those `wanted`."""
    pairs = zip(covered.coverers, covered.covers, strict=True)
    share = budget.left / len(covered.coverers)
    return tuple(each.sharpened(cover, wanted, budget.child(share)) for each, cover in pairs)
