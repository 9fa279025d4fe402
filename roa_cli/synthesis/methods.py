"""Choosing among the whole program, composition and the ellipsoid. Their regions are united."""

import math
from collections.abc import Callable
from dataclasses import replace

from roa_cli.analysis.analysis import Analysis
from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.model.problem import Method
from roa_cli.proof import checker
from roa_cli.proof.certificate import Certificate, Claim, Status
from roa_cli.proof.claim import as_stated
from roa_cli.proof.dropped import with_dropped
from roa_cli.proof.file import Statement
from roa_cli.proof.parts import Combination
from roa_cli.simulation.radii import radii, radius_share, target_within
from roa_cli.simulation.reference import reference_for
from roa_cli.simulation.volume import ellipsoid_volume, sampled_volume
from roa_cli.synthesis.cases import Cases
from roa_cli.synthesis.diagnosis import why_no_core
from roa_cli.synthesis.effort import EFFORTS, MOST_STATES_FOR_A_PROGRAM, MOST_STATES_WHOLE
from roa_cli.synthesis.margins import MarginSolver
from roa_cli.synthesis.network.composing import Composed, Composer, GroupSolver
from roa_cli.synthesis.network.ellipsoid import EllipsoidSearch
from roa_cli.synthesis.pieces.preflight import Preflight
from roa_cli.synthesis.pieces.prover import Prover
from roa_cli.synthesis.sets.starts import Starts
from roa_cli.watch import Watch

_SMALL_PROGRAM_SHARE = 0.25  # of the budget, for any one program of a core
_LEAST_LEFT = 0.7  # of the budget, for the pieces, however dear the core was
_CASES_FACTOR = 6  # on the budget, where uncertain parameters need several cases
_MOST_STATES = {
    True: MOST_STATES_FOR_A_PROGRAM,
    False: 12,
}  # for one program, by whether the field is quadratic
_FEWEST_STATES, _SPECK = 5, 0.1  # from here on, a share of the volume below this calls for more
_ENOUGH, _ENOUGH_VOLUME = 0.85, 0.95  # of the simulated radius; and volume, in a few states
_STIFF = 1e4  # rates this far apart leave one program too few digits, and groups have their own
_RAYS = 48


class Methods:
    """What is proved survives an interruption at any point."""

    def __init__(
        self, analysis: Analysis, effort: str, solver: str, watch: Watch, groups: GroupSolver
    ) -> None:
        self.analysis, self._effort, self._solver, self._watch = analysis, effort, solver, watch
        self._solve_groups, self.passed = groups, checker.Passed()
        self._cases: Cases | None = None
        self._ellipsoids: EllipsoidSearch | None = None
        self.composed: Composed | None = None
        self.not_composed: str | None = None  # why, if it was tried
        self.radius_share: float | None = None
        self.starts = Starts(analysis) if "starts" in analysis.problem.required else None

    @property
    def cases(self) -> Cases | None:
        """Unless they prove nothing beyond what they assume."""
        growths = self._cases.growths if self._cases else ()
        return (
            None if any(g.core.proof is None and not g.pieces() for g in growths) else self._cases
        )

    @property
    def certificate(self) -> Certificate:
        return Certificate(
            self.analysis.equilibrium.coordinates,
            tuple(each.case() for each in self.cases.growths) if self.cases else (),
            self.composed.network if self.composed else None,
            self._ellipsoids.claim if self._ellipsoids else None,
        )

    @property
    def has_region(self) -> bool:
        return bool(self.cases or self.composed or (self._ellipsoids and self._ellipsoids.claim))

    def search(self) -> None:
        """Raises NotProvedError if no method proves anything."""
        failure, steps, judged = None, self._steps(), None
        for step in steps:
            try:
                step()
            except NotProvedError as error:
                failure = error
            if len(steps) > 1 and self.has_region and self.certificate != judged:
                if self._is_enough():
                    break
                judged = self.certificate
        if not self.has_region:
            raise failure or NotProvedError(
                "no region was proved. No ellipsoid was found on which a quadratic function falls, "
                f"and the coupling is too strong to compose: {self.not_composed}. Try other "
                "method.groups, narrower ranges, or a reduced model."
            )

    def _steps(self) -> list[Callable[[], None]]:
        analysis, method = self.analysis, self.analysis.problem.method
        system, n, groups = analysis.system, analysis.states, len(method.groups or ())
        stiff = analysis.linearisation.spread > _STIFF
        if (
            groups == 1
            or not system.is_expanded
            or (not groups and ((n < _FEWEST_STATES and not stiff) or _is_fixed(method)))
        ):
            return [self._whole]
        quadratic = not system.moving_atoms and all(
            system.approximate(f).total_degree() <= 2 for f in system.dynamics
        )
        whole = [self._whole] * (n <= _MOST_STATES[quadratic])
        links = sum(sum(i < n for i in system.depends_on(f)) for f in system.dynamics)
        others = [self._compose, self._ellipsoid]
        if (2 * links > n * n and not groups and not stiff) or self._watch.remaining < math.inf:
            others.reverse()
        return (
            whole + others
            if not (groups or stiff) and (quadratic or n <= MOST_STATES_WHOLE)
            else others + whole
        )

    def _is_enough(self) -> bool:
        analysis, cases = self.analysis, self.cases
        few = analysis.states <= MOST_STATES_WHOLE
        if few and cases and (cases.share is None or cases.share > _SPECK):
            self.radius_share = None
            return True
        statement = self.statement()
        if self.starts is not None and self.starts.proof(statement.region.members):
            return True
        self._watch.announce("simulating along rays")
        with self._watch.stage("simulation"):
            target = target_within(statement.region, statement.settled)
            reference = reference_for(
                analysis.system, analysis.flow, analysis.extremes, target, tick=self._watch.tick
            )
            self.radius_share = radius_share(*radii(statement.region, reference.quick(), _RAYS)[1:])
        return (self.radius_share or 1) >= max(
            _ENOUGH, _ENOUGH_VOLUME ** (1 / analysis.states) * few
        )

    def _whole(self) -> None:
        analysis, watch, effort = self.analysis, self._watch, EFFORTS[self._effort]
        if self.composed and analysis.problem.method.groups:  # as the user asked
            return
        if (degree := analysis.problem.method.degree) is not None and analysis.system.is_expanded:
            with watch.stage("problem"):
                Preflight(analysis).require_memory(degree, self._solver)
        budget, before = effort.budget(analysis.states, analysis.is_harder), watch.spent
        prover = Prover(
            self._solver, MarginSolver(watch, max(_SMALL_PROGRAM_SHARE * budget, 2.0)), self.passed
        )
        budget *= _CASES_FACTOR if analysis.system.uncertain else 1
        try:
            self._cases = cases = Cases(analysis, prover, budget, self.starts)
        except NotProvedError as error:
            if self.has_region:
                return
            raise why_no_core(analysis, prover.margins, error) from error
        cases.grow(effort, max(budget + before - watch.spent, _LEAST_LEFT * budget))
        if analysis.is_moving and len(cases.growths) > 1 and cases.share == 0:
            self._cases = None
            raise NotProvedError(
                "each part of the uncertain parameters' ranges has a region, but no state was "
                "proved for them all. Try --effort high, or narrower ranges."
            )
        if not self.cases:
            raise NotProvedError(
                "no region was proved beyond the assumed core: no program gave a u that the "
                "checker accepts. Try a higher degree, a smaller delta, a larger alpha or --auto."
            )

    def _compose(self) -> None:
        with self._watch.stage("groups"):
            try:
                composer = Composer(self.analysis, self._effort, self._solve_groups, self._watch)
                self.composed = composer.compose(
                    self.statement().region.set if self.has_region else Combination([])
                )
            except (NotProvedError, TooCostlyError) as error:
                self.not_composed = str(error)
        if composed := self.composed:  # which the checker has passed
            self.passed.once((composed.network, self.analysis.anchor.box), lambda: composed.verdict)

    def _ellipsoid(self) -> None:
        self._watch.announce("searching for an ellipsoid")
        with self._watch.stage("ellipsoid"):
            self._ellipsoids = EllipsoidSearch(self.analysis, self._watch)
            self._ellipsoids.run()

    def statement(self) -> Statement:
        """The checker has passed each part. It is left to pass how they fit together."""
        analysis, certificate = self.analysis, self.certificate
        checker.check_whole(analysis.problem, certificate, analysis.anchor)
        verdicts = [each.verdict for each in self.cases.growths] if self.cases else []
        verdicts += [self.composed.verdict] if self.composed else []
        if certificate.ellipsoid:
            verdicts.append(checker.Verdict(Status.CERTIFIED, Claim.CONVERGES, None))
        problem = analysis.problem
        verdict, dropped = with_dropped(problem, analysis.anchor, checker.combined(verdicts))
        found = Statement(
            problem,
            certificate,
            analysis.anchor,
            verdict.status,
            verdict.claim,
            as_stated(problem.kept, verdict.settles, True) if verdict.settles else None,
            dropped=as_stated(list(dropped), list(dropped.values()), True),
        )
        if self.composed:  # whose groups are read already
            vars(found)["composition"] = self.composed.composition
        return found

    def volume(self, statement: Statement) -> tuple[float, float]:
        """Of the union: the network's product, and what each other member adds."""
        region = statement.region
        found = [self.composed.volume] if self.composed else []
        counted = [self.composed.composition.set] if self.composed else []
        if self.cases:
            start = self.cases.growths[0].target.ellipsoid
            found.append(sampled_volume(region.of_cases, start, Combination(counted)))
            counted = [*counted, region.of_cases]
        if statement.certificate.ellipsoid:
            found.append(ellipsoid_volume(region.members[-1], Combination(counted)))
        return sum(value for value, _ in found), math.hypot(*(error for _, error in found))


def _is_fixed(method: Method) -> bool:
    """Whether it gives a setting that only the whole program has."""
    return replace(method, symmetry=True, perturbations_as_variables=False) != Method()
