"""What a result states, and the check that its certificate proves just that."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from roa_cli.errors import NotProvedError, TooCostlyError, require
from roa_cli.trusted import checker
from roa_cli.trusted.arithmetic.polynomial import Interval, exact
from roa_cli.trusted.certificate import Answer, Certificate, Claim, Status, Verdict
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.format.versions import FORMAT, Format
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.system import System
from roa_cli.trusted.region import Region
from roa_cli.trusted.rules.composition.assume_guarantee import Composition
from roa_cli.trusted.rules.composition.quadratic import check_ellipsoid, ellipsoid_set
from roa_cli.trusted.rules.dropped import with_dropped
from roa_cli.trusted.rules.equilibrium import point_of_all_states
from roa_cli.trusted.rules.requirements.answers_check import check_peaks, check_requirements
from roa_cli.trusted.rules.requirements.followed_starts import followed_set
from roa_cli.trusted.rules.requirements.inclusion import check_box
from roa_cli.trusted.rules.witness import within

Box = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Statement:
    """All that a result claims, with its certificate. Only its equilibrium is proved so far."""

    problem: Problem
    certificate: Certificate
    equilibrium: EquilibriumEnclosure
    status: Status
    claim: Claim = Claim.CONVERGES
    settles: Box | None = None
    format: Format = FORMAT
    box: Box | None = None
    requirements: Mapping[str, Answer] = field(default_factory=dict)
    dropped: Box = field(default_factory=dict)  # as `settles`, for dropped states that move
    peaks: Box | None = None  # by the names of `Model.quantities`

    @property
    def limits(self) -> Box | None:
        """`settles` as a file states it, in the order of all the states."""
        found = {**(self.settles or {}), **self.dropped}
        return {name: found[name] for name in self.problem.states if name in found} or None

    @cached_property
    def equilibrium_values(self) -> dict[str, float]:
        return point_of_all_states(self.problem, self.equilibrium.point)

    @cached_property
    def system(self) -> System:
        with checker.allowance():
            return checker.system_about(self.problem, self.equilibrium)

    @cached_property
    def composition(self) -> Composition | None:
        network = self.certificate.network
        return (
            None
            if network is None
            else Composition(self.system, self.equilibrium, network, self.format)
        )

    @cached_property
    def region(self) -> Region:
        others = [self.composition.set] if self.composition else []
        with checker.allowance_for(*self.certificate.pieces):
            if covers := self.certificate.covers:
                others.append(
                    followed_set(self.problem, self.system, self.equilibrium.point, covers)
                )
            if ellipsoid := self.certificate.ellipsoid:
                others.append(ellipsoid_set(self.system, self.equilibrium, ellipsoid))
            return Region(self.system, self.equilibrium, self.certificate, others)

    @property
    def settled(self) -> list[Interval]:
        """A box that is said to hold every limit point."""
        return self.equilibrium.box if self.settles is None else exactly(self.settles)

    def verify(self, source: str, check_cache: checker.CheckCache | None = None) -> None:
        """Raise NotProvedError unless the certificate proves all of this.

        `source` names the file in messages. A `check_cache` spares the work of parts that it has
        passed. The order is: the cores and pieces, the dropped states, the box, and the
        requirements. Raises TooCostlyError if a part needs more work than its size allows.
        """
        with rejecting(source):
            verdict = self._verdict(check_cache := check_cache or checker.CheckCache())
            with checker.allowance():
                verdict, dropped = with_dropped(self.problem, self.equilibrium, verdict)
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
            check_peaks(self, check_requirements(self, check_cache))

    def _verdict(self, check_cache: checker.CheckCache) -> Verdict:
        verdicts = checker.check(self.problem, self.certificate, self.equilibrium, check_cache)
        if self.problem.until is not None:
            return Verdict(Status.CERTIFIED, Claim.SAFE, None)
        # A requirement that is proved from some state says something, whatever the region holds.
        has_starts = Answer.PROVED in map(self.requirements.get, ("starts", "clears"))
        if not has_starts and any(case.core.is_moving for case in self.certificate.cases):
            self.region.require_a_state()
        if self.composition:
            with within("the network"):
                verdicts.append(
                    check_cache.network(
                        self.composition.network, self.equilibrium, self.composition.check
                    )
                )
        if ellipsoid := self.certificate.ellipsoid:
            with within("the ellipsoid"), checker.allowance():
                check_ellipsoid(self.system, self.equilibrium, ellipsoid)
            verdicts.append(Verdict(Status.CERTIFIED, Claim.CONVERGES, None))
        self.format.check_premises(self)
        return checker.combined(verdicts)


def exactly(box: Box) -> list[Interval]:
    return [(exact(low), exact(high)) for low, high in box.values()]


@contextmanager
def rejecting(source: str) -> Iterator[None]:
    try:
        yield
    except (NotProvedError, TooCostlyError) as error:
        message = f"{source}: the proof does not check: {error}. Solve the problem again."
        raise type(error)(message) from error
