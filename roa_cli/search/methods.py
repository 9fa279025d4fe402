"""Choosing among the whole program, composition and the ellipsoid. Their regions are united."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

from roa_cli.analysis.analysis import Analysis
from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.effort import EFFORTS, FEW_STATES, MOST_STATES_FOR_A_PROGRAM, MOST_STATES_WHOLE
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search import schedule
from roa_cli.search.cases import Cases
from roa_cli.search.composition.composing import Composed, Composer, GroupSolver
from roa_cli.search.composition.large_ellipsoid import EllipsoidSearch
from roa_cli.search.diagnosis import why_no_core
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.search.sos.zubov.preflight import Preflight
from roa_cli.search.sos.zubov.prover import Prover
from roa_cli.search.starts import Starts
from roa_cli.search.switches import switched_on
from roa_cli.simulation.radii import radii, radius_share, target_within
from roa_cli.simulation.reference import reference_for
from roa_cli.simulation.volume import (
    cube_volume,
    ellipsoid_volume,
    sampled_volume,
    volume_on_the_equations,
)
from roa_cli.trusted import checker
from roa_cli.trusted.certificate import Certificate, Claim, Core, Status, Verdict
from roa_cli.trusted.claim import as_stated
from roa_cli.trusted.model.problem import Method
from roa_cli.trusted.parts import Combination
from roa_cli.trusted.rules.dropped import with_dropped
from roa_cli.trusted.statement import Statement

_SMALL_PROGRAM_SHARE = 0.25  # of the budget, for any one program of a core
_LIKELY, _FAIR, _UNLIKELY = 0.8, 0.4, 0.1
_CASES_FACTOR = 6  # on the budget, where uncertain parameters need several cases
_MOST_STATES = {
    True: MOST_STATES_FOR_A_PROGRAM,
    False: 12,
}  # for one program, by whether the field is quadratic
_FEWEST_STATES, _SPECK = 5, 0.1  # from here on, a share of the volume below this calls for more
_ENOUGH, _ENOUGH_VOLUME = 0.85, 0.95  # of the simulated radius; and volume, in a few states
_STIFF = 1e4  # rates this far apart leave one program too few digits, and groups have their own
_RAYS = 48


@dataclass(eq=False)
class _Method:
    """A proposer with one step."""

    name: str
    chance: float
    run: Callable[[], None]
    is_done: bool = False

    def quote(self, seconds: float) -> schedule.Quote | None:
        return None if self.is_done else schedule.Quote(1.0, self.chance, math.inf)

    def step(self, budget: Budget) -> None:
        self.is_done = True
        self.run()


class Methods:
    """What is proved survives an interruption at any point."""

    def __init__(
        self,
        analysis: Analysis,
        effort: str,
        solver: str,
        monitor: RunMonitor,
        groups: GroupSolver,
    ) -> None:
        self.analysis, self._effort, self._solver, self._monitor = analysis, effort, solver, monitor
        self._solve_groups, self.check_cache = groups, checker.CheckCache()
        self._methods: list[schedule.Proposer] = []
        self._failure: NotProvedError | None = None
        self._judged: tuple[Certificate | None, bool] = None, False
        self._cases: Cases | None = None
        self._has_a_wide_core = False  # one that a region can be grown from
        self._ellipsoids: EllipsoidSearch | None = None
        self.composed: Composed | None = None
        self.not_composed: str | None = None  # why, if it was tried
        self.radius_share: float | None = None
        self.starts = Starts(analysis) if "starts" in analysis.problem.required else None

    @property
    def cases(self) -> Cases | None:
        """Unless they prove nothing beyond what they assume."""
        region_searches = self._cases.region_searches if self._cases else ()
        return (
            None
            if any(g.core.proof is None and not g.pieces() for g in region_searches)
            else self._cases
        )

    @property
    def certificate(self) -> Certificate:
        return Certificate(
            self.analysis.nominal.coordinates,
            tuple(each.case() for each in self.cases.region_searches) if self.cases else (),
            self.composed.network if self.composed else None,
            self._ellipsoids.claim if self._ellipsoids else None,
        )

    @property
    def has_region(self) -> bool:
        return bool(self.cases or self.composed or (self._ellipsoids and self._ellipsoids.claim))

    def search(self) -> None:
        """Raises NotProvedError if no method proves anything."""
        effort = EFFORTS[self._effort]
        self._methods = switched_on(self._proposers())
        whole = self._monitor.budget.child(math.inf)  # each has a limit of its own
        schedule.run(self._methods, self, whole, effort.least_gain)
        if not self.has_region:
            raise self._failure or NotProvedError(
                "no region was proved. No ellipsoid was found on which a quadratic function falls, "
                f"and the coupling is too strong to compose: {self.not_composed}. Try other "
                "method.groups, narrower ranges, or a reduced model."
            )

    def _proposers(self) -> list["_Method"]:
        """With the chance that each proves most of the region, from the model's size and
        coupling.
        """
        analysis, method = self.analysis, self.analysis.problem.method
        system, n, groups = analysis.system, analysis.states, len(method.groups or ())
        stiff = analysis.linearisation.spread > _STIFF
        is_whole = not groups and ((n < _FEWEST_STATES and not stiff) or is_fixed(method))
        if groups == 1 or not system.is_expanded or is_whole or analysis.nominal.on_jump:
            return [_Method("whole", _LIKELY, self._whole)]
        quadratic = not system.moving_atoms and all(
            system.approximate(f).total_degree() <= 2 for f in system.dynamics
        )
        links = sum(sum(i < n for i in system.depends_on(f)) for f in system.dynamics)
        is_dense = 2 * links > n * n and not groups and not stiff
        is_urgent = is_dense or self._monitor.budget.time_left < math.inf or analysis.problem.fault
        suits = not groups and (
            n <= FEW_STATES or (not stiff and (quadratic or n <= MOST_STATES_WHOLE))
        )
        return [
            *[_Method("whole", _LIKELY if suits else _UNLIKELY, self._whole)]
            * (n <= _MOST_STATES[quadratic]),
            _Method("groups", _FAIR, self._compose),
            _Method(
                "ellipsoid",
                _FAIR * (1.5 if is_urgent else 0.5),
                self.prove_ellipsoid,
            ),
        ]

    @property
    def score(self) -> float:
        return math.log(self.radius_share or 1.0)

    def is_enough(self) -> bool:
        if not self.has_region or len(self._methods) < 2:
            return False
        if (certificate := self.certificate) != self._judged[0]:
            self._judged = certificate, self._is_enough()
        return self._judged[1]

    def _is_enough(self) -> bool:
        analysis, cases = self.analysis, self.cases
        few = analysis.states <= MOST_STATES_WHOLE
        if analysis.problem.fault and not (cases or self.certificate.ellipsoid):
            return False  # as a fault is followed into those, and never into a product
        if (
            few
            and cases
            and (
                cases.share is None
                or cases.share > _SPECK
                or any(each.steps for each in cases.region_searches)
            )
        ):
            self.radius_share = None
            return True
        statement = self.statement()
        if self.starts is not None and self.starts.proof(statement.region.members):
            return True
        self._monitor.announce("simulating along rays")
        with self._monitor.stage("simulation"):
            target = target_within(statement.region, statement.settled)
            reference = reference_for(analysis.system, analysis.flow, analysis.extremes, target)
            self.radius_share = radius_share(*radii(statement.region, reference.quick(), _RAYS)[1:])
        return (self.radius_share or 1) >= max(
            _ENOUGH, _ENOUGH_VOLUME ** (1 / analysis.states) * few
        )

    def _whole(self) -> None:
        try:
            self._grow_cases()
        except NotProvedError as error:
            self._failure = error

    @property
    def _squares(self) -> float:
        """What sums of squares plan to take."""
        analysis = self.analysis
        factor = _CASES_FACTOR if analysis.system.uncertain else 1
        return factor * EFFORTS[self._effort].for_squares(analysis.states, analysis.is_harder)

    def _new_cases(self, core: Core | None = None) -> Cases:
        analysis, effort = self.analysis, EFFORTS[self._effort]
        squares = effort.for_squares(analysis.states, analysis.is_harder)
        margins = MarginSolver(self._monitor, max(_SMALL_PROGRAM_SHARE * squares, 2.0))
        prover = Prover(self._solver, margins, self.check_cache)
        try:
            self._cases = Cases(analysis, prover, self._squares, self.starts, core)
        except NotProvedError as error:
            raise why_no_core(analysis, prover.margins, error) from error
        self._has_a_wide_core = core is None
        return self._cases

    def start_from(self, core: Core | None) -> Cases:
        """With this core alone, or else with any that is found. Raises NotProvedError."""
        return self._new_cases(core)

    def with_only(self, core: Core) -> "Methods":
        other = copy(self)
        other.composed = other._ellipsoids = None
        other.start_from(core)
        return other

    def _grow_cases(self) -> None:
        analysis, monitor, effort = self.analysis, self._monitor, EFFORTS[self._effort]
        if self.composed and analysis.problem.method.groups:  # as the user asked
            return
        if (degree := analysis.problem.method.degree) is not None and analysis.system.is_expanded:
            with monitor.stage("problem"):
                Preflight(analysis).require_memory(degree, self._solver)
        if (cases := self._cases) is None or not self._has_a_wide_core:
            try:
                cases = self._new_cases()
            except NotProvedError:
                if self.has_region:
                    return
                raise
        limit = max(effort.limit(analysis.states), self._squares)
        cases.grow(effort, monitor.budget.child(limit), self._squares)
        if analysis.is_moving and len(cases.region_searches) > 1 and cases.share == 0:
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
        with self._monitor.stage("groups"):
            try:
                composer = Composer(
                    self.analysis, self._effort, self._solve_groups, self._monitor, self.check_cache
                )
                self.composed = composer.compose(
                    self.statement().region.set if self.has_region else Combination([])
                )
            except (NotProvedError, TooCostlyError) as error:
                self.not_composed = str(error)

    def prove_ellipsoid(self) -> None:
        self._monitor.announce("searching for an ellipsoid")
        with self._monitor.stage("ellipsoid"):
            self._ellipsoids = EllipsoidSearch(self.analysis, self._monitor)
            self._ellipsoids.run()

    def statement(self) -> Statement:
        """The checker has passed each part. It is left to pass how they fit together."""
        analysis, certificate = self.analysis, self.certificate
        checker.check_whole(analysis.problem, certificate, analysis.equilibrium)
        verdicts = [each.verdict for each in self.cases.region_searches] if self.cases else []
        verdicts += [self.composed.verdict] if self.composed else []
        if certificate.ellipsoid:
            verdicts.append(Verdict(Status.CERTIFIED, Claim.CONVERGES, None))
        problem = analysis.problem
        verdicts += [Verdict(Status.CERTIFIED, Claim.SAFE, None)] * bool(problem.until)
        whole = verdicts[0] if problem.until else checker.combined(verdicts)
        verdict, dropped = with_dropped(problem, analysis.equilibrium, whole)
        found = Statement(
            problem,
            certificate,
            analysis.equilibrium,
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
        region, flow = statement.region, self.analysis.flow
        if statement.problem.implicit:
            return volume_on_the_equations(statement, self.analysis.scales.working)
        if (
            self.cases
            and self.cases.has_states
            and any(high - low > math.tau for low, high in region.extents.values())
        ):
            start = self.cases.region_searches[0].target.ellipsoid
            return sampled_volume(
                lambda x: region.holds(x) & flow.is_sought(x), start, Combination([]), region.pieces
            )
        found = [self.composed.volume] if self.composed else []
        counted = [self.composed.composition.set] if self.composed else []
        if self.cases and self.cases.has_states:
            start = self.cases.region_searches[0].target.ellipsoid
            parts = list(region.of_cases.parts())
            found.append(sampled_volume(region.of_cases.holds, start, Combination(counted), parts))
            counted = [*counted, region.of_cases]
        if covers := statement.certificate.covers:
            followed = region.members[-1 - bool(statement.certificate.ellipsoid)]
            found.append(cube_volume(covers[0], followed, Combination(counted), region))
            counted = [*counted, followed]
        if statement.certificate.ellipsoid:
            found.append(ellipsoid_volume(region.members[-1], Combination(counted)))
        return sum(value for value, _ in found), math.hypot(*(error for _, error in found))


def is_fixed(method: Method) -> bool:
    """Whether it gives a setting that only the whole program has."""
    return replace(method, symmetry=True, perturbations_as_variables=False) != Method()
