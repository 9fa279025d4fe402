"""The rule that joins the regions of a network's groups."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from flint import fmpq

from roa_cli.errors import InputError, NotProvedError, require
from roa_cli.trusted import checker
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import Interval, short_above
from roa_cli.trusted.arithmetic.rational_intervals import common, strictly_within
from roa_cli.trusted.certificate import Certificate, Claim, Network, Round, Status, Verdict
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.conditions.group_problems import Division
from roa_cli.trusted.conditions.sectors import Sectors
from roa_cli.trusted.conditions.spans import Origin, Spans
from roa_cli.trusted.model.conventions import CURRENT, Conventions
from roa_cli.trusted.model.document import Document
from roa_cli.trusted.model.reader import read_problem
from roa_cli.trusted.model.system import System
from roa_cli.trusted.parts import Combination
from roa_cli.trusted.region import Region
from roa_cli.trusted.rules.composition.quadratic import check_falling
from roa_cli.trusted.rules.equilibrium import prove_stated_equilibrium
from roa_cli.trusted.rules.requirements.inclusion import check_starts
from roa_cli.trusted.rules.witness import within

_WORK_A_STATE = 0.3  # nominal seconds, for what is done to the whole system
_PADDING = fmpq(1, 2**16)


@dataclass(frozen=True)
class GroupProof:
    """One group's problem, and what is offered as its proof."""

    data: Mapping[str, Any]
    certificate: Certificate
    conventions: Conventions

    @cached_property
    def _read(self) -> tuple[Any, EquilibriumEnclosure]:
        with checker.allowance():
            try:
                problem = read_problem(
                    Document(self.data, "its problem"), "group", self.conventions
                )
            except InputError as error:
                raise NotProvedError(str(error).rstrip(".")) from error
            count = len(self.certificate.equilibrium)
            require(
                count == len(problem.states) == len(problem.kept), "its proof is in other states"
            )
            stated = self.certificate.equilibrium, self.certificate.is_moving
            return problem, prove_stated_equilibrium(problem.system, *stated)

    @cached_property
    def region(self) -> Region:
        problem, equilibrium = self._read
        with checker.allowance_for(*self.certificate.pieces):
            return Region(
                checker.with_boundaries(problem.system, equilibrium), equilibrium, self.certificate
            )

    @cached_property
    def settles(self) -> Sequence[Interval]:
        """Checks the proof, and gives a box that holds every limit point."""
        problem, equilibrium = self._read
        verdict = checker.combined(checker.check(problem, self.certificate, equilibrium))
        if verdict.settles:
            self.region.require_a_state()
        if "starts" in problem.required:
            check_starts(problem.required["starts"], self.region, self.certificate.starts)
        return verdict.settles or equilibrium.box


class Composition:
    def __init__(
        self,
        system: System,
        equilibrium: EquilibriumEnclosure,
        network: Network,
        conventions: Conventions = CURRENT,
    ) -> None:
        self._conventions = conventions
        self.network, self.equilibrium, self._states = network, equilibrium, system.states
        require(
            sorted(i for group in network.groups for i in group) == list(range(len(system.states))),
            "its groups do not hold each state once",
        )
        self._allowance = work.LEAST + _WORK_A_STATE * len(system.states)
        with work.limited(self._allowance):
            self._origin = Origin(system, equilibrium)
            self._division = Division(self._origin, network.groups, network.opaque)

    def proofs(self, each: Round, first: bool) -> list[GroupProof]:
        """One a group. Those with one problem and one certificate are one object."""
        require(all(low < high for low, high in each.box.values()), "its box is empty")
        with work.limited(self._allowance):
            problems = self._division.problems(each.box, first)
        known: dict[tuple[str, int], GroupProof] = {}
        return [
            known.setdefault(
                (json.dumps(data), index), GroupProof(data, each.proofs[index], self._conventions)
            )
            for data, index in zip(problems, each.chosen, strict=True)
        ]

    @cached_property
    def first(self) -> list[GroupProof]:
        return self.proofs(self.network.rounds[0], first=True)

    @cached_property
    def set(self) -> Combination:
        unions = []
        for rows, proof in zip(self.network.groups, self.first, strict=True):
            origin = tuple(self.equilibrium.point[i] for i in rows)
            for union in proof.region.of_cases.members:
                unions.append(
                    Combination([replace(p, origin=origin, rows=rows) for p in union.parts()])
                )
        return Combination(unions, every=True)

    def settled(self, proofs: Sequence[GroupProof]) -> list[Interval]:
        found: dict[int, Interval] = {}
        for rows, proof in zip(self.network.groups, proofs, strict=True):
            with within(f"the group of {self._states[rows[0]]}"):
                found.update(zip(rows, proof.settles, strict=True))
        return [found[i] for i in range(len(found))]

    def check(self) -> Verdict:
        """Each group keeps strictly within the first box for as long as the others are within it.
        So none can be the first to leave it, and every group's claim holds for ever. So does each
        constraint across groups that holds on that box.

        A trajectory ends up within any box that strictly holds its limit points. From then on the
        next round's problems describe it, and their regions hold that box. At the last, either
        each group settles at exactly the equilibrium, or a quadratic falls on such a box.
        """
        network, origin = self.network, self._origin
        settled = self.settled(self.first)
        with work.limited(self._allowance):
            spans = Spans(origin, network.rounds[0].box)
            across = self._division.constraints.get(None, ())
            require(all(spans(g)[0] > 0 for g, _ in across), "a constraint across groups may break")
        for number, each in enumerate(network.rounds[1:], 2):
            with within(f"round {number}"):
                require(
                    len(each.box) == len(settled)
                    and strictly_within(settled, map(each.box.__getitem__, range(len(settled)))),
                    "trajectories may settle outside its box",
                )
                closer = self.settled(self.proofs(each, first=False))
                settled = list(map(common, zip(settled, closer, strict=True)))
        if network.moving:
            return Verdict(Status.CERTIFIED, Claim.SETTLES, tuple(settled))
        if not is_settled_exactly(origin.equilibrium, settled):
            require(network.closure is not None, "nothing shows that its groups converge together")
            assert network.closure is not None
            with within("its closure"), work.limited(self._allowance):
                check_falling(Sectors(origin), closing_spans(origin, settled), network.closure)
        return Verdict(Status.CERTIFIED, Claim.CONVERGES, None)


def is_settled_exactly(equilibrium: EquilibriumEnclosure, settled: Sequence[Interval]) -> bool:
    return not any(equilibrium.radius) and list(settled) == equilibrium.box


def closing_spans(origin: Origin, settled: Sequence[Interval]) -> Spans:
    """On a box that strictly holds the limit points and the equilibrium."""
    box = {}
    for i, ends in enumerate(zip(settled, origin.equilibrium.box, strict=True)):
        low, high = min(map(min, ends)), max(map(max, ends))
        padding = short_above(_PADDING * (high - low) + _PADDING**8)
        box[i] = low - padding, high + padding
    return Spans(origin, box)
