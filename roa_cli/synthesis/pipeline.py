"""The path from a problem to a checked certificate."""

from dataclasses import dataclass
from typing import Any

from roa_cli import machine
from roa_cli.algebra.polynomial import to_float
from roa_cli.analysis.analysis import Analysis, examine
from roa_cli.conditions.frame import Anchor
from roa_cli.errors import NotProvedError, OutOfTimeError
from roa_cli.problem.model import Problem
from roa_cli.proof.certificate import Certificate, Core, Status
from roa_cli.proof.checker import Checker
from roa_cli.proof.region import Region
from roa_cli.simulation.extent import window_bounds
from roa_cli.simulation.reference import Target, reference_for, target_for
from roa_cli.simulation.sample import sample_region
from roa_cli.simulation.volume import region_volume
from roa_cli.sos.solve import check_available
from roa_cli.synthesis.core.choice import find_core
from roa_cli.synthesis.effort import EFFORTS
from roa_cli.synthesis.pieces import frames
from roa_cli.synthesis.pieces.preflight import Preflight
from roa_cli.synthesis.pieces.program import Options
from roa_cli.synthesis.pieces.prover import Proved, Prover
from roa_cli.synthesis.pieces.search import Search
from roa_cli.watch import Watch

INTERRUPTED, OUT_OF_TIME = "interrupted", "time limit"


@dataclass(frozen=True)
class Outcome:
    certificate: Certificate
    anchor: Anchor
    status: Status
    volume: tuple[float, float]
    settings: dict[str, Any]


def synthesise(problem: Problem, effort: str, solver: str, watch: Watch) -> Outcome:
    """Prove a region. At the time limit or on Ctrl-C, return what is proved, if anything is."""
    check_available(solver)
    with machine.blas_threads(1):  # only large programs gain from more, and they ask for them
        watch.announce("checking the problem")
        with watch.stage("problem"):
            analysis = examine(problem)
            analysis.require_not_unstable()
            if problem.method.degree is not None:
                Preflight(analysis).require_memory(problem.method.degree, solver)
        watch.announce("proving the core")
        with watch.stage("core"):
            core = find_core(analysis, watch)
            checker = Checker(problem.system, analysis.anchor, core)
        target = target_for(analysis.anchor, core, analysis.scales)
        growth = _Growth(analysis, core, target, Prover(checker, solver, watch), effort)
        stopped = None
        try:
            growth.run()
        except (KeyboardInterrupt, OutOfTimeError) as stop:
            if core.lyapunov is None and not growth.pieces():
                raise
            stopped = INTERRUPTED if isinstance(stop, KeyboardInterrupt) else OUT_OF_TIME
        pieces = growth.pieces()
        if core.lyapunov is None and not pieces:
            raise NotProvedError(
                "no region was proved beyond the assumed core: no program gave a u that the "
                "checker accepts. Try a higher degree, a smaller delta, a larger alpha or --auto."
            )
        certificate = Certificate(analysis.coordinates, core, tuple(each.piece for each in pieces))
        with watch.stage("volume"):
            volume = region_volume(Region(problem.system, analysis.anchor, certificate), target)

    first = pieces[0].record if pieces else {}
    settings = {
        "effort": effort,
        "form": "tight" if problem.method.radius_squared is None else "paper",
        "solver": first.get("solver", solver),
        **{key: first.get(key) for key in ("degree", "delta", "pinned", "objective")},
        "alpha": to_float(core.alpha),
        "equilibrium_moved": dict(zip(problem.states, analysis.refinement, strict=True)),
        "window": growth.window,
        "stopped": stopped,
        "pieces": [each.record for each in pieces],
    }
    return Outcome(certificate, analysis.anchor, checker.status, volume, settings)


class _Growth:
    """Growing the region around a core. What is proved survives an interruption."""

    def __init__(
        self, analysis: Analysis, core: Core, target: Target, prover: Prover, effort: str
    ) -> None:
        self._analysis, self._core, self._target = analysis, core, target
        self._prover, self._effort = prover, EFFORTS[effort]
        self._single: Proved | None = None
        self._search: Search | None = None
        self.window: dict[str, list[float]] | None = None

    def pieces(self) -> list[Proved]:
        return self._search.pieces() if self._search else [self._single] if self._single else []

    def run(self) -> None:
        analysis, watch, method = self._analysis, self._prover.watch, self._analysis.problem.method
        if method.degree and method.delta and method.radius_squared:  # nothing is left to choose
            watch.announce(f"solving at degree {method.degree}")
            with watch.stage("frame"):
                program = frames.paper_program(analysis, self._core)
                objective = program.integral(method.degree)
            options = Options(method.degree, method.delta, pinned=False)
            self._single = self._prover.prove(program, options, objective)
            return

        watch.announce("simulating to find the region")
        with watch.stage("simulation"):
            origin = analysis.anchor.point
            reference = reference_for(
                analysis.problem.system, origin, self._target, tick=watch.tick
            )
            sample = sample_region(
                reference, self._target, analysis.scales, analysis.kinds, self._effort.samples
            )
        if method.radius_squared is None:
            self.window = window_bounds(
                analysis.problem.states, map(to_float, origin), sample.window
            )
        covered = self._target.holds(sample.points)
        self._search = Search(analysis, self._core, sample, covered, self._prover, self._effort)
        self._search.run()
