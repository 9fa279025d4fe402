"""Answering the requirements that are times: `within` and `clears`."""

from contextlib import suppress
from dataclasses import replace

from flint import fmpq

from roa_cli.algebra.polynomial import to_float
from roa_cli.analysis.analysis import Analysis
from roa_cli.errors import InputError, NotProvedError, TooCostlyError
from roa_cli.proof.file import Statement
from roa_cli.proof.journeys import bounds_of
from roa_cli.search.budget import Budget
from roa_cli.search.sets.answers import Answers
from roa_cli.search.sets.starts import Starts
from roa_cli.simulation.faults import FaultSimulation
from roa_cli.simulation.recovery import recovery_time
from roa_cli.watch import Watch

_SHORTEST = fmpq(1, 2**60)  # a span for a fault of no duration


def answer_deadline(
    statement: Statement,
    analysis: Analysis,
    starts: Starts,
    answers: Answers,
    budget: Budget,
    watch: Watch,
) -> None:
    deadline = to_float(bounds_of(statement.problem.times["within"])[1])
    watch.announce("simulating the time of recovery")
    latest, counterexample = recovery_time(analysis, starts.points, deadline, watch.tick)
    answers.simulated["within"] = latest + bool(
        counterexample and statement.system.discrete and not analysis.flow.period
    )
    if counterexample and latest >= deadline:
        answers.unproved("within", counterexample, None)
    elif answers.proof is not None:
        from roa_cli.search.sets.journeys import prove_deadline

        watch.announce("following the required starts to their deadline")
        statement = replace(
            statement, certificate=replace(statement.certificate, starts=answers.proof)
        )
        with suppress(NotProvedError, TooCostlyError):
            answers.deadline = prove_deadline(statement, starts.points, budget, watch)
        if answers.deadline:
            answers.proved("within")


def answer_clearing(
    statement: Statement, analysis: Analysis, answers: Answers, budget: Budget, watch: Watch
) -> None:
    needed = bounds_of(statement.problem.times["clears"])[1]
    watch.announce("simulating the fault")
    try:
        simulation = FaultSimulation(statement, analysis, watch.tick)
        limit = simulation.limit(to_float(max(needed, _SHORTEST)))
        if limit and limit.counterexample and limit.counterexample["duration"] <= to_float(needed):
            answers.unproved("clears", limit.counterexample, None)
        elif statement.system.edges:
            raise NotProvedError("a fault is not followed to an equilibrium on a constraint's edge")
        else:
            from roa_cli.search.sets.journeys import prove_clearing

            def report(proved: fmpq) -> None:
                watch.announce(f"following the fault, which is proved up to {to_float(proved):.4g}")

            span = max(needed, _SHORTEST)
            proof, proved = prove_clearing(statement, analysis, simulation, span, budget, report)
            answers.scales["clears"] = to_float(proved / span) or None
            if proved >= span:
                answers.clearing = proof
                answers.proved("clears")
    except (InputError, NotProvedError, TooCostlyError) as error:
        answers.reasons["clears"] = str(error).rstrip(".")
