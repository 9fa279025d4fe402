"""The result file: what it states, and the check that its certificate proves just that."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from flint import arb, fmpq

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Interval, exact, to_float
from roa_cli.conditions.frame import Anchor, Frame
from roa_cli.errors import InputError, NotProvedError, TooCostlyError, require
from roa_cli.model.balls import constant_value, in_balls
from roa_cli.model.document import Document, as_text
from roa_cli.model.graph import reachable
from roa_cli.model.problem import Problem
from roa_cli.model.reader import read_problem
from roa_cli.model.system import System
from roa_cli.model.typed import partial_nodes
from roa_cli.proof import checker
from roa_cli.proof.certificate import Answer, Certificate, Claim, Status
from roa_cli.proof.codec import Decoder
from roa_cli.proof.domains import require_defined
from roa_cli.proof.equilibrium import prove_stated_equilibrium
from roa_cli.proof.inclusion import check_box, check_starts, holds_in_the_end
from roa_cli.proof.network import Composition
from roa_cli.proof.nodes import Node
from roa_cli.proof.quadratic import check_ellipsoid, ellipsoid_set
from roa_cli.proof.region import Region
from roa_cli.proof.witness import within

FORMAT = 3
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

    @cached_property
    def equilibrium(self) -> dict[str, float]:
        reduction, point = self.problem.reduction, self.anchor.point
        found = dict(zip(reduction.kept, point, strict=True))
        with functions.precise():
            middles = (
                sum(constant_value(end)[0] for end in ends) / 2 for ends in reduction.model.ranges
            )
            others = in_balls(list(reduction.lifted.values()), [*map(arb, point), *middles])
            for i, each in zip(reduction.lifted, others, strict=True):
                found[i] = fmpq(0) if each.value.contains(0) else functions.middle(each.value)
        return {name: to_float(found[i]) for i, name in enumerate(self.problem.states)}

    @cached_property
    def _rules(self) -> Any:
        if self.version > 1:
            return None
        from roa_cli.proof.format1.checker import Format1

        return Format1(self.problem.data, self.anchor)

    @cached_property
    def _system(self) -> System:
        with checker.allowance():
            return checker.with_edges(self.problem.system, self.anchor)

    @cached_property
    def composition(self) -> Composition | None:
        network = self.certificate.network
        return (
            None
            if network is None
            else Composition(self._system, self.anchor, network, self.version)
        )

    @cached_property
    def region(self) -> Region:
        others = [self.composition.set] if self.composition else []
        with checker.allowance_for(*self.certificate.pieces):
            if ellipsoid := self.certificate.ellipsoid:
                others.append(ellipsoid_set(self._system, self.anchor, ellipsoid))
            return Region(self._system, self.anchor, self.certificate, self._rules, others)

    @property
    def settled(self) -> list[Interval]:
        """A box that is said to hold every limit point."""
        return self.anchor.box if self.settles is None else exactly(self.settles)

    def verify(self, source: str, passed: checker.Passed | None = None) -> None:
        """Raise NotProvedError unless the certificate proves all of this."""
        with _rejecting(source):
            verdict = self._verdict(passed or checker.Passed())
            require(
                verdict.status == self.status, f"the certificate does not make it {self.status}"
            )
            require(
                verdict.claim == self.claim, f"the certificate does not show that it {self.claim}"
            )
            require(
                (verdict.settles is None) == (self.settles is None), "its 'settles' is not proved"
            )
            sides = zip(self.problem.kept, self.settled, verdict.settles or (), strict=False)
            for name, (least, most), (low, high) in sides:
                require(least <= low and high <= most, f"{name} may settle outside its box")
            if self.box is not None:
                check_box(exactly(self.box), self.region, self.certificate.box)
            self._verify_requirements()

    def _verdict(self, passed: checker.Passed) -> checker.Verdict:
        with checker.allowance():
            rules = self._rules
        verdicts = checker.check(self.problem, self.certificate, self.anchor, rules, passed)
        if any(case.core.is_trap for case in self.certificate.cases):
            self.region.require_a_state()
        if self.composition:
            with within("the network"):
                verdicts.append(
                    passed.once((self.certificate.network, self.anchor.box), self.composition.check)
                )
        if ellipsoid := self.certificate.ellipsoid:
            with within("the ellipsoid"), checker.allowance():
                check_ellipsoid(self._system, self.anchor, ellipsoid)
            verdicts.append(checker.Verdict(Status.CERTIFIED, Claim.CONVERGES, None))
        if self.version < FORMAT:
            self._verify_domain()
        return checker.combined(verdicts)

    def _verify_domain(self) -> None:
        """No trajectory leaves the union of a case's parts, or the frames of a product."""
        system, model, n = self._system, self._system.model, len(self.anchor.point)
        used = set(
            reachable([*model.dynamics, *model.parts, *(g.slack for g in model.constraints)])
        )
        formulas = [
            each for each in model.definitions if not used.issuperset(partial_nodes([each]))
        ]
        if self.version == 1 and self._rules.drops_terms:
            formulas = model.roots
        for member in self.region.members if formulas else ():
            with checker.allowance():
                if not any(part.rows for part in member.parts()):
                    for part in member.parts():
                        require_defined(system, formulas, part.frame.as_frame(), part)
                    continue
                reach = [fmpq(0)] * n
                for part in member.parts():
                    for i, c, r in zip(
                        part.rows or range(n),
                        part.frame.centre,
                        part.frame.as_frame().reach(),
                        strict=True,
                    ):
                        reach[i] = max(reach[i], abs(c - self.anchor.point[i]) + r)
                axes = tuple(tuple(r * (i == j) for j in range(n)) for i, r in enumerate(reach))
                require_defined(system, formulas, Frame(self.anchor.point, axes), None)

    def _verify_requirements(self) -> None:
        required = self.problem.required
        require(self.requirements.keys() == required.keys(), "it must answer each requirement")
        if self.requirements.get("starts") == Answer.PROVED:
            check_starts(required["starts"], self.region, self.certificate.starts)
        if self.requirements.get("settles") == Answer.PROVED:
            require(
                holds_in_the_end(required["settles"], self.settled),
                "it is not proved to settle where that is required",
            )


def exactly(box: Box) -> list[Interval]:
    return [(exact(low), exact(high)) for low, high in box.values()]


@contextmanager
def _rejecting(source: str) -> Iterator[None]:
    try:
        yield
    except (NotProvedError, TooCostlyError) as error:
        message = f"{source}: the proof does not check: {error}. Solve the problem again."
        raise type(error)(message) from error


def read(text: str, source: str) -> tuple[Statement, Node]:
    """What a file states, and the whole file for what is no part of that."""
    try:
        root = Node(json.loads(text, object_pairs_hook=_without_duplicates), source)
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
    problem = read_problem(Document(stored, f"{source}: problem"), "problem", version)
    certificate = Decoder(problem.kept, version).certificate(root["certificate"])
    stated = {name: each.number() for name, each in root["equilibrium"].entries().items()}
    absent = version == 1 and root["claim"].value is None
    claim = Claim.CONVERGES if absent else root["claim"].choice(Claim)
    settles, box = (_box(root[key], problem.kept) for key in ("settles", "box"))
    answers = {key: each.choice(Answer) for key, each in root["requirements"].entries().items()}
    with _rejecting(source), checker.allowance():
        states = [each.value for each in root["states"].items()]
        require(states == list(problem.states), "its states are not those of its problem, in order")
        anchor = prove_stated_equilibrium(problem.system, certificate)
        statement = Statement(
            problem, certificate, anchor, status, claim, settles, version, box, answers
        )
        require(stated == statement.equilibrium, "its stated equilibrium is not the one it proves")
    return statement, root


def _box(node: Node, states: tuple[str, ...]) -> Box | None:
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
