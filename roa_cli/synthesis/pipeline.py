"""The path from a problem to a checked certificate."""

from dataclasses import dataclass
from typing import Any

from roa_cli import machine
from roa_cli.algebra.polynomial import to_float
from roa_cli.conditions.frame import Anchor
from roa_cli.errors import NotProvedError, OutOfTimeError
from roa_cli.problem.model import Problem
from roa_cli.proof.certificate import Certificate, Core, Status
from roa_cli.proof.checker import Checker
from roa_cli.proof.region import Region
from roa_cli.simulation.guide import guide_for
from roa_cli.simulation.reference import Target, reference_for, target_for
from roa_cli.simulation.survey import window_bounds
from roa_cli.simulation.volume import region_volume
from roa_cli.sos.solve import check_available
from roa_cli.synthesis import frames
from roa_cli.synthesis.core import find_core
from roa_cli.synthesis.effort import EFFORTS
from roa_cli.synthesis.pieces import Recipe
from roa_cli.synthesis.preflight import Preflight
from roa_cli.synthesis.prover import Proved, Prover
from roa_cli.synthesis.search import Search
from roa_cli.synthesis.setting import Setting, examine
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
            setting = examine(problem)
            setting.require_not_unstable()
            if problem.method.degree is not None:
                Preflight(setting).require_memory(problem.method.degree, solver)
        watch.announce("proving the core")
        with watch.stage("core"):
            core = find_core(setting, watch)
            checker = Checker(problem.system, setting.anchor, core)
        target = target_for(setting.anchor, core, setting.scales)
        growth = _Growth(setting, core, target, Prover(checker, solver, watch), effort)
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
        certificate = Certificate(setting.coordinates, core, tuple(each.piece for each in pieces))
        with watch.stage("volume"):
            volume = region_volume(Region(problem.system, setting.anchor, certificate), target)

    first = pieces[0].record if pieces else {}
    settings = {
        "effort": effort,
        "form": "tight" if problem.method.radius_squared is None else "paper",
        "solver": first.get("solver", solver),
        **{key: first.get(key) for key in ("degree", "delta", "pinned", "objective")},
        "alpha": to_float(core.alpha),
        "equilibrium_moved": dict(zip(problem.states, setting.refinement, strict=True)),
        "window": growth.window,
        "stopped": stopped,
        "pieces": [each.record for each in pieces],
    }
    return Outcome(certificate, setting.anchor, checker.status, volume, settings)


class _Growth:
    """Growing the region around a core. What is proved survives an interruption."""

    def __init__(
        self, setting: Setting, core: Core, target: Target, prover: Prover, effort: str
    ) -> None:
        self._setting, self._core, self._target = setting, core, target
        self._prover, self._effort = prover, EFFORTS[effort]
        self._single: Proved | None = None
        self._search: Search | None = None
        self.window: dict[str, list[float]] | None = None

    def pieces(self) -> list[Proved]:
        return self._search.pieces() if self._search else [self._single] if self._single else []

    def run(self) -> None:
        setting, watch, method = self._setting, self._prover.watch, self._setting.problem.method
        if method.degree and method.delta and method.radius_squared:  # nothing is left to choose
            watch.announce(f"solving at degree {method.degree}")
            with watch.stage("frame"):
                workshop = frames.paper_workshop(setting, self._core)
                objective = workshop.integral(method.degree)
            recipe = Recipe(method.degree, method.delta, pinned=False)
            self._single = self._prover.prove(workshop, recipe, objective)
            return

        watch.announce("simulating to find the region")
        with watch.stage("simulation"):
            origin = setting.anchor.point
            reference = reference_for(setting.problem.system, origin, self._target, tick=watch.tick)
            guide = guide_for(
                reference, self._target, setting.scales, setting.kinds, self._effort.samples
            )
        if method.radius_squared is None:
            self.window = window_bounds(setting.problem.states, map(to_float, origin), guide.window)
        covered = self._target.holds(guide.points)
        self._search = Search(setting, self._core, guide, covered, self._prover, self._effort)
        self._search.run()
