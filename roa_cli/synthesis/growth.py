"""One case of a proof as it grows: a core, then its bounds, then pieces.

What is proved survives an interruption at any point.
"""

from collections.abc import Callable
from dataclasses import replace

from roa_cli.algebra.polynomial import Array, Interval
from roa_cli.analysis.analysis import Analysis
from roa_cli.proof.certificate import Case, Core, Trap
from roa_cli.proof.checker import Verdict, check_core
from roa_cli.proof.parts import Combination
from roa_cli.proof.pieces import core_part
from roa_cli.simulation.reference import Reference, reference_for, target_for, time_constants
from roa_cli.simulation.sample import RegionSample, sample_region
from roa_cli.synthesis.core.choice import find_core
from roa_cli.synthesis.core.contraction import find_contraction
from roa_cli.synthesis.core.traps import TrapSearch
from roa_cli.synthesis.effort import Effort
from roa_cli.synthesis.holdings import Holdings, Proved, in_order
from roa_cli.synthesis.pieces.domains import paper_program
from roa_cli.synthesis.pieces.program import Options
from roa_cli.synthesis.pieces.prover import Prover
from roa_cli.synthesis.pieces.trials import Trial
from roa_cli.synthesis.proposals import Proposals
from roa_cli.synthesis.sets.starts import Starts


class Growth:
    def __init__(
        self, analysis: Analysis, prover: Prover, ranges: dict[str, Interval] | None = None
    ) -> None:
        """Finds the core, or raises NotProvedError."""
        self.analysis, self.ranges, self._prover = analysis, ranges or {}, prover
        prover.watch.announce("proving the core")
        with prover.watch.stage("core"):
            self._accept(find_core(analysis, prover.margins))
        self.target = target_for(analysis.system, analysis.anchor, self.core, analysis.scales)
        self.holdings: Holdings | None = None
        self._single: Proved | None = None

    def _accept(self, core: Core) -> None:
        system, anchor = self.analysis.system, self.analysis.anchor
        verdict = self._prover.passed.once(
            (core, system.box, anchor.box), lambda: check_core(system, anchor, core)
        )
        self._proved: tuple[Core, Verdict] = core, verdict

    @property
    def core(self) -> Core:
        return self._proved[0]

    @property
    def verdict(self) -> Verdict:
        return self._proved[1]

    def pieces(self) -> list[Proved]:
        return self.holdings.shown() if self.holdings else [self._single] if self._single else []

    def case(self) -> Case:
        pieces, shown = in_order(self.pieces())
        return Case(
            self.core, pieces, self.ranges, None if shown == tuple(range(len(pieces))) else shown
        )

    def bound(self, seconds: float, converging: bool) -> None:
        """Narrow where a trap's trajectories settle; and show, if asked, that they converge."""
        if not isinstance(trap := self.core.proof, Trap):
            return
        self._prover.watch.announce("bounding where the state settles")
        with self._prover.watch.stage("bounds"):
            trap = TrapSearch(self.analysis, self._prover.margins).bounded(trap, seconds)
            self._accept(replace(self.core, proof=trap))
            settled = self.verdict.settles
            if converging and settled and (contraction := find_contraction(self.analysis, settled)):
                self._accept(replace(self.core, proof=replace(trap, contraction=contraction)))

    def reference(self, extremes: Array | None = None) -> Reference:
        analysis = self.analysis
        values = analysis.extremes if extremes is None else extremes
        return reference_for(
            analysis.system, analysis.flow, values, self.target, tick=self._prover.watch.tick
        )

    def sample(self, reference: Reference, effort: Effort) -> RegionSample:
        analysis = self.analysis
        self._prover.watch.announce("simulating to find the region")
        with self._prover.watch.stage("simulation"):
            return sample_region(
                reference, self.target, analysis.scales, analysis.kinds, effort.samples
            )

    def solve_as_given(self) -> None:
        """The one program of a method that leaves nothing to choose."""
        analysis, watch, method = self.analysis, self._prover.watch, self.analysis.problem.method
        assert method.degree is not None
        watch.announce(f"solving at degree {method.degree}")
        with watch.stage("frame"):
            time = time_constants(analysis.flow, analysis.extremes, self.target.ellipsoid)[1]
            program = paper_program(analysis, self.core, self._prover.margins, time)
            objective = program.integral(method.degree)
        self._single = self._prover.prove(
            program, Options(method.degree, method.delta, pinned=False), objective
        )

    def search(
        self,
        sample: RegionSample,
        effort: Effort,
        budget: float,
        hint: Trial | None = None,
        starts: Starts | None = None,
    ) -> Trial | None:
        """With `starts` that seem attracted, it aims at them, and stops once they are proved."""
        goal = None
        if starts is not None and starts.points.size:
            with self._prover.watch.stage("simulation"):
                if self.reference().quick().judge(starts.points).attracted.all():
                    sample, goal = sample.stressing(starts.points), self._goal(starts)
        watch, passed = self._prover.watch, self._prover.passed
        self.holdings = Holdings(
            self.analysis, self.core, self.reference(), sample, watch, passed, effort.enough, goal
        )
        return Proposals(self.holdings, self._prover, effort, budget).run(hint)

    def _goal(self, starts: Starts) -> Callable[[], bool]:
        known: dict[tuple[int, ...], bool] = {}
        core = core_part(self.analysis.system, self.analysis.anchor, self.core)

        def is_met() -> bool:
            parts = [each.part for each in self.pieces()]
            if (key := tuple(map(id, parts))) not in known:
                union = Combination([*([core] if core else []), *parts])
                with self._prover.watch.stage("requirements"):
                    known[key] = bool(parts and starts.proof([Combination([union], every=True)]))
            return known[key]

        return is_met
