"""Proving a network group by group, and closing the loop between the groups."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.groups import partition
from roa_cli.errors import NotProvedError, RoaError
from roa_cli.runtime.effort import EFFORTS
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search.composition.gains import Gains
from roa_cli.search.composition.guarantees import Guarantees
from roa_cli.trusted.arithmetic.polynomial import Interval, rounded, short_above, to_float
from roa_cli.trusted.arithmetic.rational_intervals import common
from roa_cli.trusted.certificate import Answer, Network, Quadratic, Round, Verdict
from roa_cli.trusted.checker import CheckCache
from roa_cli.trusted.conditions.group_problems import Division, state_names
from roa_cli.trusted.conditions.sectors import Sectors
from roa_cli.trusted.conditions.spans import Origin
from roa_cli.trusted.format import result_file
from roa_cli.trusted.parts import Combination
from roa_cli.trusted.rules.composition.assume_guarantee import (
    Composition,
    closing_spans,
    is_settled_exactly,
)
from roa_cli.trusted.statement import Statement, exactly

# Solves problems at an effort, and gives each one's result file, or why there is none.
GroupSolver: TypeAlias = Callable[[Sequence[Mapping[str, Any]], str], Sequence[str | RoaError]]

_RETREATS, _RETREAT = 4, 0.7  # of guarantees that a group cannot bear, or that do not close
_PROBES, _MOSTLY_KNOWN = 256, 0.5  # of the guarantees' box, which the product only partly fills
_MOST_ROUNDS, _MOST_SETTLING_ROUNDS = 8, 16
# Each is for groups that converge, and then for those that settle, whose last box is the claim.
_WORTH_A_ROUND = (0.9, 0.99)  # of the last round's box, on average
_PADDING = (0.02, 0.002)  # of a later round's box
_CAREFUL_ROUNDS = 1  # after these, groups that settle are nearly linear, and get the least effort
_LEAST_WIDTH = 1e-3  # of that padding, in natural sizes
_FULL_EFFORT_BUDGET = 100  # nominal seconds, for all groups; past it, each gets a lower effort
_STATES_FOR_THE_BUDGET, _LEAST_SHARE = 16, 0.3  # a smaller network gets its share of the budget
_FAILED_WORK = 2.0  # nominal seconds, for a group that has no region
_PASSED_ON = ("degree", "delta", "multiplier_degrees", "perturbations_as_variables", "symmetry")


@dataclass(frozen=True)
class _Solved:
    statement: Statement  # not yet checked
    volume: tuple[float, float]
    work: float  # nominal seconds


@dataclass(frozen=True)
class Composed:
    """A network that the checker has passed."""

    network: Network
    verdict: Verdict
    composition: Composition
    volume: tuple[float, float]
    box: Sequence[Interval] | None  # the product of its groups' boxes


class Composer:
    def __init__(
        self,
        analysis: Analysis,
        effort: str,
        solve: GroupSolver,
        monitor: RunMonitor,
        check_cache: CheckCache,
    ) -> None:
        share = min(max(analysis.states / _STATES_FOR_THE_BUDGET, _LEAST_SHARE), 1)
        self._check_cache, self._budget = (
            check_cache,
            monitor.budget.child(share * EFFORTS[effort].groups),
        )
        self._last_round = 0.0  # what it cost
        self._analysis, self._effort, self._solve, self._monitor = analysis, effort, solve, monitor
        self._parts, self._origin = (
            partition(analysis),
            Origin(analysis.system, analysis.equilibrium),
        )
        self._known: dict[str, _Solved | RoaError] = {}

    def compose(self, known: Combination) -> Composed | None:
        """None if it would add little to a known set.

        Raises NotProvedError, which says why the groups cannot be joined.
        """
        parts, analysis = self._parts, self._analysis
        if len(parts.groups) < 2 or (parts.unstable and analysis.linearisation.is_stable):
            raise NotProvedError("the states do not split into small groups that are stable alone")
        if parts.loop_gain >= 1:
            raise NotProvedError(
                f"the gain around the loops between groups is {parts.loop_gain:.3g}"
            )
        try:  # taking a function of two groups whole keeps their programs small
            return self._with(Division(self._origin, parts.groups, opaque=True), known)
        except NotProvedError:
            open_division, system = Division(self._origin, parts.groups, False), analysis.system
            if all(len(open_division.owners(system.variables[i])) < 2 for i in system.moving_atoms):
                raise
            return self._with(open_division, known)

    def _with(self, division: Division, known: Combination) -> Composed | None:
        self._monitor.announce(f"choosing the guarantees of {len(division.groups)} groups")
        guarantees = Guarantees(self._analysis, self._parts, division)
        if (widths := guarantees.best()) is None:
            raise NotProvedError("in simulation, the groups push each other past every guarantee")
        spread = np.random.default_rng(0).uniform(-widths[0], widths[1], (_PROBES, len(widths.T)))
        if known.holds(spread.T).mean() > _MOSTLY_KNOWN:
            return None
        for _ in range(_RETREATS):
            box = guarantees.box(widths)
            found = self._solved(division.problems(box, first=True))
            if failed := {k: each for k, each in enumerate(found) if isinstance(each, RoaError)}:
                name = self._analysis.problem.kept[division.groups[min(failed)][0]]
                why = f"the group of {name} has no region while its neighbours push it"
                if not (narrowed := sorted(set().union(*(guarantees.reads[k] for k in failed)))):
                    break
            else:
                first = [each for each in found if isinstance(each, _Solved)]
                if (network := self._closed(division, box, first)) is not None:
                    return self._checked(network, first)
                why, narrowed = "the groups were not proved to converge together", list(box)
            if self._last_round > self._budget.left:
                break
            widths[:, narrowed] *= _RETREAT
        raise NotProvedError(why)

    def _solved(
        self, problems: Sequence[Mapping[str, Any]], quickly: bool = False
    ) -> list[_Solved | RoaError]:
        """Problems that are alike are solved once."""
        given = self._analysis.problem.data.get("method", {})
        passed = {key: given[key] for key in _PASSED_ON if key in given}
        keys, fresh = list(map(json.dumps, problems)), {}
        for key, data, group in zip(keys, problems, self._parts.groups, strict=True):
            if key not in self._known:
                fresh[key] = {**data, "method": {**passed, "groups": [state_names(len(group))]}}
        sizes = dict(zip(keys, map(len, self._parts.groups), strict=True)).values()
        names, effort = list(EFFORTS), "quick" if quickly else self._effort
        if sum(EFFORTS["normal"].for_squares(size, False) for size in sizes) > _FULL_EFFORT_BUDGET:
            effort = names[max(names.index(effort) - 1, 0)]
        answers = self._solve(list(fresh.values()), effort) if fresh else ()
        for key, answer in zip(fresh, answers, strict=True):
            self._known[key] = answer if isinstance(answer, RoaError) else _read(answer)
        self._last_round = sum(getattr(self._known[key], "work", _FAILED_WORK) for key in fresh)
        self._monitor.budget.spend(self._last_round)
        return [self._known[key] for key in keys]

    def _by_state(self, boxes: Sequence[Sequence[Interval]]) -> list[Interval]:
        pairs = zip(self._parts.groups, boxes, strict=True)
        sides = {i: side for group, box in pairs for i, side in zip(group, box, strict=True)}
        return [sides[i] for i in range(len(sides))]

    def _closed(
        self, division: Division, box: Mapping[int, Interval], first: list[_Solved]
    ) -> Network | None:
        """Add rounds until the groups converge together; or, if they move, settle no closer."""
        analysis = self._analysis
        network = Network(self._parts.groups, division.opaque, (_round(box, first),))
        network = replace(network, moving=analysis.is_moving)
        settled = self._by_state([each.statement.settled for each in first])
        pad = partial(_padded, _PADDING[network.moving])
        while True:
            if not network.moving:
                if is_settled_exactly(analysis.equilibrium, settled):
                    return network
                if (closure := self._closure(settled)) is not None:
                    return replace(network, closure=closure)
            if len(network.rounds) == (_MOST_SETTLING_ROUNDS if network.moving else _MOST_ROUNDS):
                break
            if self._last_round > self._budget.left:
                break
            padded = dict(enumerate(map(pad, settled, analysis.scales.working)))
            found = self._solved(
                division.problems(padded, first=False),
                len(network.rounds) > _CAREFUL_ROUNDS and network.moving,
            )
            later = [each for each in found if isinstance(each, _Solved)]
            if len(later) < len(found) or any(
                each.statement.requirements["starts"] != Answer.PROVED for each in later
            ):
                break
            closer = self._by_state([each.statement.settled for each in later])
            closer = list(map(common, zip(settled, closer, strict=True)))
            pairs = zip(closer, settled, strict=True)
            shares = [to_float((b - a) / (d - c)) for (a, b), (c, d) in pairs if c < d]
            network = replace(network, rounds=(*network.rounds, _round(padded, later)))
            if np.mean(shares) > _WORTH_A_ROUND[network.moving]:
                break
            settled = closer
        return network if network.moving else None

    def _closure(self, settled: Sequence[Interval]) -> Quadratic | None:
        self._monitor.announce("closing the loop between the groups")
        try:
            spans = closing_spans(self._origin, settled)
            gains = Gains(Sectors(self._origin), spans)
        except NotProvedError:
            return None
        metric = gains.own_metric(self._analysis.scales.working)
        return None if metric is None else gains.falling(metric, reshape=True)[0]

    def _checked(self, network: Network, first: Sequence[_Solved]) -> Composed:
        self._monitor.announce("checking the groups' proofs")
        composition = Composition(self._analysis.system, self._analysis.equilibrium, network)
        verdict = self._check_cache.network(network, self._analysis.equilibrium, composition.check)
        values, errors = np.array([each.volume for each in first]).T
        alike = np.unique([id(each) for each in first], return_inverse=True)[1]  # err together
        volume = float(np.exp(min(np.log(values).sum(), 690)))
        error = volume * float(np.linalg.norm(np.bincount(alike, errors / values)))
        boxes = [exactly(each.statement.box) for each in first if each.statement.box]
        box = self._by_state(boxes) if len(boxes) == len(first) else None
        return Composed(network, verdict, composition, (volume, error), box)


def _read(text: str) -> _Solved:
    root = result_file.parsed(text, "a group's result")
    statement = result_file.read(root)
    return _Solved(
        statement,
        (root["volume"]["value"].number(), root["volume"]["standard_error"].number()),
        root["settings"]["work"].number(),
    )


def _round(box: Mapping[int, Interval], solved: Sequence[_Solved]) -> Round:
    distinct = {id(each): replace(each.statement.certificate, box=None) for each in solved}
    places = {key: k for k, key in enumerate(distinct)}
    return Round(box, tuple(distinct.values()), tuple(places[id(each)] for each in solved))


def _padded(share: float, side: Interval, size: float) -> Interval:
    """Short ends, strictly outside."""
    spare = rounded(share * to_float(side[1] - side[0]) + _LEAST_WIDTH * size, bits=2)
    unit = short_above(spare / 4, 0)
    return ((side[0] - spare) / unit).floor() * unit, ((side[1] + spare) / unit).ceil() * unit
