"""The result file: what it states, and the check that its certificate proves just that."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from roa_cli.errors import InputError, NotProvedError, TooCostlyError, require
from roa_cli.trusted import checker
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Interval, exact
from roa_cli.trusted.certificate import Answer, Certificate, Claim, Status
from roa_cli.trusted.conditions.frame import Anchor
from roa_cli.trusted.format.certificate_json import Decoder
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.balls import in_balls
from roa_cli.trusted.model.document import Document, as_text
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.reader import read_problem
from roa_cli.trusted.model.reduction import UnsoundReductionError
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import FORMAT
from roa_cli.trusted.region import Region
from roa_cli.trusted.rules.composition.assume_guarantee import Composition
from roa_cli.trusted.rules.composition.quadratic import check_ellipsoid, ellipsoid_set
from roa_cli.trusted.rules.dropped import starts_keep_to_the_branch, with_dropped
from roa_cli.trusted.rules.equilibrium import point_of_all_states, prove_stated_equilibrium
from roa_cli.trusted.rules.requirements import flowpipe_covers
from roa_cli.trusted.rules.requirements.inclusion import check_box, check_starts, holds_in_the_end
from roa_cli.trusted.rules.witness import within

MOST_BYTES = 1 << 30
_MOST_PROBLEM_BYTES = 16 << 20

Box = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Statement:
    """All that a result claims, with its certificate. Only its equilibrium is proved so far."""

    problem: Problem
    certificate: Certificate
    anchor: Anchor
    status: Status
    claim: Claim = Claim.CONVERGES
    settles: Box | None = None
    version: int = FORMAT
    box: Box | None = None
    requirements: Mapping[str, Answer] = field(default_factory=dict)
    dropped: Box = field(default_factory=dict)  # as `settles`, for dropped states that move

    @property
    def limits(self) -> Box | None:
        """`settles` as a file states it, in the order of all the states."""
        found = {**(self.settles or {}), **self.dropped}
        return {name: found[name] for name in self.problem.states if name in found} or None

    @cached_property
    def equilibrium(self) -> dict[str, float]:
        return point_of_all_states(self.problem, self.anchor.point)

    @cached_property
    def rules(self) -> Any:
        if self.version > 1:
            return None
        from roa_cli.trusted.archive.format1.checker import Format1

        return Format1(self.problem.data, self.anchor)

    @cached_property
    def system(self) -> System:
        with checker.allowance():
            return checker.with_edges(self.problem.system, self.anchor)

    @cached_property
    def composition(self) -> Composition | None:
        network = self.certificate.network
        return (
            None
            if network is None
            else Composition(self.system, self.anchor, network, self.version)
        )

    @cached_property
    def region(self) -> Region:
        others = [self.composition.set] if self.composition else []
        with checker.allowance_for(*self.certificate.pieces):
            if ellipsoid := self.certificate.ellipsoid:
                others.append(ellipsoid_set(self.system, self.anchor, ellipsoid))
            return Region(self.system, self.anchor, self.certificate, self.rules, others)

    @property
    def settled(self) -> list[Interval]:
        """A box that is said to hold every limit point."""
        return self.anchor.box if self.settles is None else exactly(self.settles)

    def verify(self, source: str, ledger: checker.Ledger | None = None) -> None:
        """Raise NotProvedError unless the certificate proves all of this."""
        with rejecting(source):
            verdict = self._verdict(ledger)
            with checker.allowance():
                verdict, dropped = with_dropped(self.problem, self.anchor, verdict)
            for name in sorted(dropped.keys() - self.dropped.keys()):
                require(False, f"{name} does not converge to the value that it states")
            require(self.dropped.keys() <= dropped.keys(), "its 'settles' is not proved")
            require(
                verdict.status == self.status, f"the certificate does not make it {self.status}"
            )
            require(
                verdict.claim == self.claim, f"the certificate does not show that it {self.claim}"
            )
            require(
                (verdict.settles is None) == (self.settles is None), "its 'settles' is not proved"
            )
            sides = [*zip(self.problem.kept, self.settled, verdict.settles or (), strict=False)]
            sides += zip(
                self.dropped,
                exactly(self.dropped),
                [dropped[name] for name in self.dropped],
                strict=True,
            )
            for name, (least, most), (low, high) in sides:
                require(least <= low and high <= most, f"{name} may settle outside its box")
            if self.box is not None:
                check_box(exactly(self.box), self.region, self.certificate.box)
            self.verify_requirements()

    def _verdict(self, ledger: checker.Ledger | None) -> checker.Verdict:
        with checker.allowance():
            ledger = ledger or checker.Ledger(self.rules)
        verdicts = checker.check(self.problem, self.certificate, self.anchor, ledger)
        if any(case.core.is_trap for case in self.certificate.cases):
            self.region.require_a_state()
        if self.composition:
            with within("the network"):
                verdicts.append(ledger.network(self.composition))
        if ellipsoid := self.certificate.ellipsoid:
            with within("the ellipsoid"), checker.allowance():
                check_ellipsoid(self.system, self.anchor, ellipsoid)
            verdicts.append(checker.Verdict(Status.CERTIFIED, Claim.CONVERGES, None))
        if self.version < 4:
            from roa_cli.trusted.archive.premises import check_premises

            check_premises(self)
        return checker.combined(verdicts)

    @functions.precise()
    def settles_as_required(self) -> bool:
        """A sampled output that is not held in a state was computed at another point of the box
        than the one at which it acts, so it is bounded by itself.
        """
        if (sampling := self.system.model.sampling) and not sampling.held and self.settles:
            inputs = [functions.between(*side) for side in (*self.settled, *self.system.box)]
            inputs += [each.value for each in in_balls(sampling.outputs, inputs)]
            if not all(g.value > 0 for g in in_balls([r.slack for r in sampling.settles], inputs)):
                return False
        return holds_in_the_end(self.problem.required["settles"], self.settled)

    def verify_requirements(self) -> None:
        required = self.problem.required
        require(
            self.requirements.keys() == {*self.problem.questions}, "it must answer each requirement"
        )
        if self.requirements.get("starts") == Answer.PROVED:
            with checker.allowance():
                require(
                    starts_keep_to_the_branch(self.problem),
                    "its required starts may lie on another branch of an equation",
                )
            check_starts(required["starts"], self.region, self.certificate.starts)
        if self.requirements.get("settles") == Answer.PROVED:
            require(self.settles_as_required(), "it is not proved to settle where that is required")
        clearing, deadline = self.certificate.clearing, self.certificate.deadline
        if self.requirements.get("clears") == Answer.PROVED:
            with within("its fault"):
                if clearing is None:
                    raise NotProvedError("it has no proof")
                flowpipe_covers.check_clearing(self, clearing)
        if self.requirements.get("within") == Answer.PROVED:
            with within("its deadline"):
                if deadline is None or self.requirements["starts"] != Answer.PROVED:
                    raise NotProvedError("it has no proof")
                flowpipe_covers.check_deadline(self, deadline)


def exactly(box: Box) -> list[Interval]:
    return [(exact(low), exact(high)) for low, high in box.values()]


@contextmanager
def rejecting(source: str) -> Iterator[None]:
    try:
        yield
    except (NotProvedError, TooCostlyError) as error:
        message = f"{source}: the proof does not check: {error}. Solve the problem again."
        raise type(error)(message) from error


def read(text: str, source: str) -> tuple[Statement, Entry]:
    """What a file states, and the whole file for what is no part of that."""
    try:
        root = Entry(json.loads(text, object_pairs_hook=_without_duplicates), source)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}:{error.lineno}: not a whole result file: {error.msg.removesuffix(' at')}. "
            "It may be cut short; `roa solve` writes one."
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not a result file: {error}.") from error
    if (version := root["format"].whole(1, sys.maxsize)) > FORMAT:
        raise InputError(
            f"{source}: format {version} is newer than this roa reads ({FORMAT}). Upgrade roa."
        )
    status = root["status"].choice(Status)
    stored = as_text(root["problem"].value, f"{source}: problem")
    if len(json.dumps(stored)) > _MOST_PROBLEM_BYTES:
        raise root["problem"].error(f"no more than the limit of {_MOST_PROBLEM_BYTES >> 20} MiB")
    try:
        problem = read_problem(Document(stored, f"{source}: problem"), "problem", version)
    except UnsoundReductionError as error:
        raise NotProvedError(f"the proof does not check: {error}") from error
    certificate = Decoder(problem.kept, version).certificate(root["certificate"])
    stated = {name: each.number() for name, each in root["equilibrium"].entries().items()}
    absent = version == 1 and root["claim"].value is None
    claim = Claim.CONVERGES if absent else root["claim"].choice(Claim)
    moving = [k for k in problem.states if k in root["settles"].entries().keys() - problem.kept]
    limits, box = _box(root["settles"], (*problem.kept, *moving)), _box(root["box"], problem.kept)
    settles = limits and {name: limits[name] for name in problem.kept}
    dropped = {name: limits[name] for name in moving} if limits else {}
    answers = {key: each.choice(Answer) for key, each in root["requirements"].entries().items()}
    with rejecting(source), checker.allowance():
        states = [each.value for each in root["states"].items()]
        require(states == list(problem.states), "its states are not those of its problem, in order")
        anchor = prove_stated_equilibrium(
            problem.system, certificate.equilibrium, certificate.is_moving
        )
        statement = Statement(
            problem, certificate, anchor, status, claim, settles, version, box, answers, dropped
        )
        require(stated == statement.equilibrium, "its stated equilibrium is not the one it proves")
    return statement, root


def _box(node: Entry, states: tuple[str, ...]) -> Box | None:
    if node.value is None:
        return None
    if node.entries().keys() != set(states):
        raise node.error("a range for each state")
    sides = {name: node[name].items(2) for name in states}
    return {name: (low.number(), high.number()) for name, (low, high) in sides.items()}


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A repeated key would let a reader see one claim while another is checked."""
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("an object has a duplicate key")
    return found
