"""`roa check`."""

from typing import TYPE_CHECKING

import click

from roa_cli.cli import options
from roa_cli.cli.output import emit_json, emit_summary
from roa_cli.errors import NotProvedError, ResourceError
from roa_cli.runtime.progress import progress
from roa_cli.trusted.text import listed

if TYPE_CHECKING:
    from roa_cli.trusted.model.problem import Problem

_MOST_LINES = 40


@click.command("check")
@click.argument("path", metavar="PROBLEM")
@options.override_options
@options.json_option
def command(
    path: str,
    overrides: options.Overrides,
    as_json: bool,
) -> None:
    """Validate a problem without solving it.

    Shows the system as it was read, the equilibrium, its eigenvalues and the size of the program,
    or a network's groups.
    """
    from roa_cli.analysis.groups import partition
    from roa_cli.analysis.leaks import leaks
    from roa_cli.analysis.linearisation import eigenvalues_in_words
    from roa_cli.analysis.question_checks import examine_with_questions
    from roa_cli.reports.reading import as_read
    from roa_cli.reports.summary import noticeable
    from roa_cli.runtime import machine
    from roa_cli.runtime.effort import MOST_STATES_FOR_A_PROGRAM, MOST_STATES_WHOLE
    from roa_cli.sdp.solvers import STRUCTURED
    from roa_cli.sdp.solving_programs import memory_needed
    from roa_cli.search.sos.zubov.preflight import Preflight
    from roa_cli.trusted.arithmetic.polynomial import to_float
    from roa_cli.trusted.claim import point_in_words

    problem = overrides.load(path)
    with progress() as show:
        show("finding the equilibrium")
        analysis, states = examine_with_questions(problem, with_fault=True), problem.kept
    if problem.is_timed:
        _emit_timed(problem, list(as_read(problem)), as_json)
        return
    whole, given = len(states) <= MOST_STATES_FOR_A_PROGRAM, problem.method.degree
    groups = (
        partition(analysis).groups
        if (len(states) > MOST_STATES_WHOLE or problem.method.groups) and problem.system.is_expanded
        else ()
    )
    sized = (whole or (given and not problem.method.groups)) and not problem.typed.sampling
    with machine.blas_threads(1):  # threads only slow its many small fits
        preflight = Preflight.if_quick(analysis) if sized else None
    warnings, system = list(problem.warnings), list(as_read(problem))
    warnings += filter(None, [leaks(problem).strip()])
    try:
        analysis.linearisation.require_not_unstable()
        if given and preflight:  # otherwise the search keeps to what fits
            preflight.require_memory(given, STRUCTURED)
    except (NotProvedError, ResourceError) as error:
        warnings.append(str(error))
    degrees = [given] if given else [8, 16] if len(states) <= 2 else [2, 4, 6]
    programs = [
        {
            "degree": k,
            "unknowns": size.unknowns,
            "equations": size.equations,
            "blocks": len(size.blocks),
            "largest_block": max(size.blocks),
            "bytes": round(memory_needed(size, STRUCTURED)),
        }
        for k in degrees
        if preflight and (size := preflight.size(k))
    ]
    equilibrium = dict(zip(states, map(to_float, analysis.equilibrium.point), strict=True))
    moved = dict(zip(states, analysis.refinement, strict=True))
    if as_json:
        emit_json(
            {
                "name": problem.name,
                "states": problem.states,
                "kept_states": states,
                "system": system,
                "perturbations": problem.system.perturbations,
                "equilibrium": equilibrium,
                "equilibrium_moved": moved,
                "moved_by": analysis.nominal.moved_by,
                "discrete": problem.system.discrete,
                "eigenvalues": [
                    [value.real, value.imag]
                    for value in analysis.linearisation.eigenvalues.astype(complex).tolist()
                ],
                "programs": programs,
                "groups": [[states[i] for i in group] for group in groups],
                "warnings": warnings,
            }
        )
        return
    facts = _reading(problem, system)
    facts += [("Starts with", each) for each in problem.reduction.conditions]
    facts += [
        ("Free", f"a shift of {', '.join(problem.states[i] for i in sorted(v))}")
        for _, v in problem.reduction.shifts
    ]
    if perturbed := problem.system.perturbations:
        facts.append(("Perturbations", listed(perturbed, "others")))
    facts.append(("Equilibrium", point_in_words(equilibrium)))
    if plain_moves := noticeable(moved, equilibrium):
        facts.append(
            ("Refined", ", ".join(f"{k} by {step:.3g}" for k, step in plain_moves.items()))
        )
    if moved_by := analysis.nominal.moved_by:
        facts.append(("Moved by", f"{', '.join(moved_by)}; it is that of the middle of each range"))
    worst = ", for the least stable extreme" if perturbed and not moved_by else ""
    if problem.system.discrete:
        largest = abs(analysis.linearisation.eigenvalues).max()
        worst += f"; the largest modulus is {largest:.6g}, and must be below 1"
    poles = eigenvalues_in_words(analysis.linearisation.eigenvalues) + worst
    facts.append(("Sampled poles" if problem.typed.sampling else "Eigenvalues", poles))
    facts += [
        (
            f"Degree {each['degree']}",
            f"{each['unknowns']} unknowns, {each['equations']} equations, "
            f"{each['blocks']} blocks of order up to {each['largest_block']}; "
            f"{'from ' * bool(problem.system.moving_atoms)}about {machine.in_words(each['bytes'])}",
        )
        for each in programs
    ]
    if len(groups) > 1:
        facts.append(
            ("Groups", listed([f"({', '.join(states[i] for i in g)})" for g in groups], "groups"))
        )
    facts += [("Warning", each) for each in warnings]
    emit_summary(problem.name, "valid", not warnings, "", facts)


def _reading(problem: "Problem", system: list[str]) -> list[tuple[str, str]]:
    shown = system[:_MOST_LINES] + ["and more, which --json lists"] * (len(system) > _MOST_LINES)
    lines = [("Read as" * (k == 0), line) for k, line in enumerate(shown)]
    return [("States", listed(problem.states, "states")), *lines]


def _emit_timed(problem: "Problem", system: list[str], as_json: bool) -> None:
    """It has no equilibrium, and so no eigenvalues and no program."""
    warnings = list(problem.warnings)
    if not as_json:
        facts = _reading(problem, system) + [("Warning", each) for each in warnings]
        emit_summary(problem.name, "valid", not warnings, "", facts)
        return
    emit_json(
        {
            "name": problem.name,
            "states": problem.states,
            "kept_states": problem.kept,
            "system": system,
            "perturbations": [k for k in problem.system.perturbations if k != problem.typed.time],
            "equilibrium": None,
            "equilibrium_moved": {},
            "discrete": problem.system.discrete,
            **{key: [] for key in ("moved_by", "eigenvalues", "programs", "groups")},
            "warnings": warnings,
        }
    )
