"""The path from a problem to a checked certificate."""

from dataclasses import dataclass
from typing import Any

from roa_cli import machine
from roa_cli.algebra import functions, work
from roa_cli.algebra.polynomial import to_float
from roa_cli.analysis.analysis import Analysis, examine
from roa_cli.errors import NotProvedError, OutOfTimeError
from roa_cli.problem.model import Problem
from roa_cli.problem.system import System
from roa_cli.proof import checker
from roa_cli.proof.certificate import Certificate
from roa_cli.proof.claim import as_stated
from roa_cli.proof.file import Statement
from roa_cli.simulation.extent import window_bounds
from roa_cli.simulation.volume import region_volume
from roa_cli.sos.solve import check_available
from roa_cli.synthesis.cases import Cases
from roa_cli.synthesis.diagnosis import why_no_core
from roa_cli.synthesis.effort import EFFORTS
from roa_cli.synthesis.margins import MarginSolver
from roa_cli.synthesis.pieces.preflight import Preflight
from roa_cli.synthesis.pieces.prover import Prover
from roa_cli.watch import Watch

INTERRUPTED, OUT_OF_TIME = "interrupted", "time limit"

_SMALL_PROGRAM_SHARE = 0.25  # of the budget, for any one program of a core
_LEAST_LEFT = 0.5  # of the budget, for the pieces, however dear the core was
_CASES_FACTOR = 2.5  # on the budget, where uncertain parameters need several cases


@dataclass(frozen=True)
class Outcome:
    statement: Statement
    volume: tuple[float, float]
    settings: dict[str, Any]


def synthesise(problem: Problem, effort: str, solver: str, watch: Watch) -> Outcome:
    """Prove a region. At the time limit or on Ctrl-C, return what is proved, if anything is."""
    check_available(solver)
    with machine.blas_threads(1):  # only large programs gain from more, and they ask for them
        with work.watched(watch.pay):
            analysis = _analysed(problem, solver, watch)
            system = analysis.system
            budget = EFFORTS[effort].budget(analysis.states, _is_harder(system))
            prover = Prover(solver, MarginSolver(watch, max(_SMALL_PROGRAM_SHARE * budget, 2.0)))
            budget *= _CASES_FACTOR if system.uncertain else 1
            try:
                cases = Cases(analysis, prover, budget)
            except NotProvedError as error:
                raise why_no_core(analysis, prover.margins, error) from error
            stopped = None
            try:
                cases.grow(EFFORTS[effort], max(budget - watch.spent, _LEAST_LEFT * budget))
            except (KeyboardInterrupt, OutOfTimeError) as stop:
                if _only_assumed(cases):
                    raise
                stopped = INTERRUPTED if isinstance(stop, KeyboardInterrupt) else OUT_OF_TIME
        if _only_assumed(cases):
            raise NotProvedError(
                "no region was proved beyond the assumed core: no program gave a u that the "
                "checker accepts. Try a higher degree, a smaller delta, a larger alpha or --auto."
            )
        statement = _statement(analysis, cases)
        with watch.stage("volume"):
            volume = region_volume(statement.region, cases.growths[0].target)
    settings = {"effort": effort, **_settings(analysis, cases, solver), "stopped": stopped}
    return Outcome(statement, volume, settings)


def _is_harder(system: System) -> bool:
    """Whether its programs have several cells, or identities of a far higher degree than u."""
    kinked = any(atom.function == functions.ABS for atom in system.moving_atoms.values())
    curved = len(system.states) > 2 and bool(system.moving_atoms)
    return system.discrete or kinked or curved


def _analysed(problem: Problem, solver: str, watch: Watch) -> Analysis:
    watch.announce("checking the problem")
    with watch.stage("problem"):
        analysis = examine(problem)
        analysis.linearisation.require_not_unstable()
        if problem.method.degree is not None:
            Preflight(analysis).require_memory(problem.method.degree, solver)
    return analysis


def _only_assumed(cases: Cases) -> bool:
    return any(each.core.proof is None and not each.pieces() for each in cases.growths)


def _statement(analysis: Analysis, cases: Cases) -> Statement:
    """The checker has passed each core and piece. It is left to pass how they fit together."""
    certificate = Certificate(
        analysis.equilibrium.coordinates, tuple(each.case() for each in cases.growths)
    )
    checker.check_whole(analysis.problem, certificate, analysis.anchor)
    verdict = checker.combined([each.verdict for each in cases.growths])
    settles = verdict.settles and as_stated(analysis.problem.states, verdict.settles, outwards=True)
    return Statement(
        analysis.problem,
        certificate,
        analysis.anchor,
        verdict.status,
        verdict.claim,
        settles or None,
    )


def _settings(analysis: Analysis, cases: Cases, solver: str) -> dict[str, Any]:
    problem, records = analysis.problem, [p.record for each in cases.growths for p in each.pieces()]
    first, tight, window = (
        records[0] if records else {},
        problem.method.radius_squared is None,
        None,
    )
    if tight and cases.sample is not None:
        window = window_bounds(
            problem.states, map(to_float, analysis.anchor.point), cases.sample.window
        )
    return {
        "form": "tight" if tight else "paper",
        "solver": first.get("solver", solver),
        **{key: first.get(key) for key in ("degree", "delta", "pinned", "objective")},
        "alpha": to_float(cases.growths[0].core.alpha),
        "equilibrium_moved": dict(zip(problem.states, analysis.refinement, strict=True)),
        "moved_by": list(analysis.equilibrium.moved_by),
        "window": window,
        "share": cases.share,
        "pieces": records,
    }
