"""Answering the requirements that are times: `within` and `clears`."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.questions.answers import Answers
from roa_cli.runtime.budget import Budget
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search.starts import Starts
from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.rules.requirements.flowpipe_covers import bounds_of
from roa_cli.trusted.statement import Statement

if TYPE_CHECKING:
    from roa_cli.simulation.faults import FaultSimulation

_SHORTEST = fmpq(1, 2**60)  # a span for a fault of no duration


def answer_deadline(
    statement: Statement,
    starts: Starts,
    answers: Answers,
    budget: Budget,
    monitor: RunMonitor,
) -> None:
    if answers.proof is not None:
        from roa_cli.questions.covering import prove_deadline

        monitor.announce("following the required starts to their deadline")
        statement = replace(
            statement, certificate=replace(statement.certificate, starts=answers.proof)
        )
        with suppress(NotProvedError, TooCostlyError):
            answers.deadline = prove_deadline(statement, starts.points, budget, monitor)
        if answers.deadline:
            answers.proved("within")


def answer_clearing(
    statement: Statement,
    analysis: Analysis,
    simulation: "FaultSimulation",
    answers: Answers,
    budget: Budget,
    monitor: RunMonitor,
) -> None:
    from roa_cli.questions.covering import prove_clearing

    def report(proved: fmpq) -> None:
        monitor.announce(f"following the fault, which is proved up to {to_float(proved):.4g}")

    span = max(bounds_of(statement.problem.times["clears"])[1], _SHORTEST)
    try:
        proof, proved = prove_clearing(statement, analysis, simulation, span, budget, report)
    except (NotProvedError, TooCostlyError) as error:
        answers.reasons["clears"] = str(error).rstrip(".")
        return
    answers.scales["clears"] = to_float(proved / span) or None
    if proved >= span:
        answers.clearing = proof
        answers.proved("clears")
