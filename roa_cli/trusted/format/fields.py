"""Fields that several kinds of record share, to and from JSON. Numbers are written as strings, so
that no JSON tool rounds them.
"""

import math
from collections.abc import Sequence
from typing import Any

from roa_cli.trusted.arithmetic.box_trees import MOST_BOXES
from roa_cli.trusted.arithmetic.cell_trees import MOST_SLABS
from roa_cli.trusted.arithmetic.polynomial import Poly, terms
from roa_cli.trusted.arithmetic.sums_of_squares import Squares
from roa_cli.trusted.certificate import MOST_STEPS, Evidence, FlowpipeCover, Stepping
from roa_cli.trusted.conditions.cells import MOST_ARGUMENTS, Cell, Term
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.format.json_entries import Entry

MOST_CELLS, MOST_MONOMIALS, MOST_TERMS, MOST_SIDES = 256, 3000, 1024, 32
_HIGHEST_ORDER = 8
_LARGEST_SCALE = 1 << 14


def frame(node: Entry, states: int) -> Frame:
    return Frame(node["centre"].vector(states), node["axes"].matrix(states))


def stepping(node: Entry, states: int) -> Stepping:
    return Stepping(
        frame(node["metric"], states),
        node["pace"].positive(),
        node["steps"].whole(1, MOST_STEPS),
        node["growth"].optional(Entry.positive) or math.inf,
        node["longest"].optional(Entry.positive) or math.inf,
        node["elimination"].optional(lambda each: each.whole(-1, 1)) or 0,
        node["hurry"].positive(),
        node["calm"].optional(Entry.positive) or 0.0,
    )


def cover(node: Entry, states: int) -> FlowpipeCover:
    """Without `leads_to`."""
    return FlowpipeCover(
        frame(node["frame"], states),
        node["wide"].whole(0, states),
        tuple(each.floats() for each in node["slabs"].items(most=MOST_SLABS)),
        node["tree"].text(MOST_BOXES),
        stepping(node, states),
    )


def cuts(node: Entry, states: int) -> tuple[Poly, ...]:
    return tuple(cut.polynomial(states) for cut in node.items(most=MOST_TERMS))


def state(node: Entry, states: Sequence[str]) -> int:
    return list(states).index(node.choice(list(states)))


def by_state(node: Entry, states: Sequence[str]) -> dict[int, Entry]:
    entries = node.entries().items()
    return {state(Entry(name, each.source, each.path), states): each for name, each in entries}


def evidence(node: Entry, states: Sequence[str], cells: bool = True) -> Evidence:
    witnesses = {
        name: {g: tuple(map(_squares, found.items())) for g, found in witness.entries().items()}
        for name, witness in node["witnesses"].entries().items()
    }
    as_variables = cells and node["perturbations_as_variables"].flag()
    slopes = {i: t.polynomial(len(states)) for i, t in by_state(node["slopes"], states).items()}
    found = tuple(map(_cell, node["cells"].items(most=MOST_CELLS))) if cells else ()
    return Evidence(as_variables, found, witnesses, slopes)


def _cell(node: Entry) -> Cell:
    def texts(each: Entry, count: int | None = None) -> tuple[str, ...]:
        return tuple(item.text() for item in each.items(count, MOST_TERMS))

    def term(each: Entry) -> Term:
        box = tuple(side.interval() for side in each["box"].items(most=MOST_ARGUMENTS))
        if not box:
            raise each["box"].error("an interval for each argument")
        return Term(
            texts(each["arguments"], len(box)),
            texts(each["steps"]),
            box,
            each["fit"].polynomial(len(box)),
            each["order"].whole(0, _HIGHEST_ORDER),
            each["remainder"].polynomial(len(box)),
        )

    return Cell(
        tuple(
            (s["formula"].text(), s["sign"].choice((-1, 1)))
            for s in node["sides"].items(most=MOST_SIDES)
        ),
        texts(node["pace"]),
        tuple(map(term, node["terms"].items(most=MOST_TERMS))),
        texts(node["formulas"]),
        node["empty"].flag(),
    )


def _squares(node: Entry) -> Squares:
    monomials = tuple(each.exponent() for each in node["monomials"].items(most=MOST_MONOMIALS))
    rows = tuple(each.integers() for each in node["rows"].items(most=MOST_MONOMIALS))
    if len(set(monomials)) < len(monomials) or any(len(row) > len(monomials) for row in rows):
        raise node.error("distinct monomials, and no row longer than their list")
    return Squares(monomials, rows, node["scale"].whole(-_LARGEST_SCALE, _LARGEST_SCALE))


def strings(values: Any) -> Any:
    return list(map(strings, values)) if isinstance(values, tuple | list) else str(values)


def spaced(values: Sequence[float]) -> str:
    return " ".join(map(str, values))


def written_polynomial(p: Poly) -> dict[str, str]:
    return {spaced(exponent): str(value) for exponent, value in terms(p)}


def written_frame(frame: Frame) -> dict[str, Any]:
    return {"centre": strings(frame.centre), "axes": strings(frame.axes)}


def finite(**values: float) -> dict[str, float]:
    return {key: value for key, value in values.items() if value < math.inf}


def written_stepping(given: Stepping) -> dict[str, Any]:
    own = {"metric": written_frame(given.metric), "pace": given.decay_rate, "steps": given.steps}
    own |= {"elimination": given.elimination} if given.elimination else {}
    return own | finite(
        growth=given.growth, longest=given.longest, hurry=given.hurry, calm=given.calm or math.inf
    )


def written_cover(given: FlowpipeCover) -> dict[str, Any]:
    return {
        "frame": written_frame(given.cube),
        "wide": given.wide,
        "slabs": list(map(spaced, given.slabs)),
        **written_stepping(given.stepping),
        "tree": given.tree,
    }


def written_evidence(evidence: Evidence, states: Sequence[str]) -> dict[str, Any]:
    cells = [
        {
            "sides": [{"formula": formula, "sign": sign} for formula, sign in cell.sides],
            "empty": cell.empty,
            "pace": list(cell.time_rescaling),
            "terms": [
                {
                    "arguments": list(term.arguments),
                    "steps": list(term.steps),
                    "box": strings(term.box),
                    "fit": written_polynomial(term.fit),
                    "order": term.order,
                    "remainder": written_polynomial(term.remainder),
                }
                for term in cell.terms
            ],
            "formulas": list(cell.formulas),
        }
        for cell in evidence.cells
    ]
    witnesses = {
        name: {
            g: [
                {
                    "monomials": [spaced(monomial) for monomial in squares.monomials],
                    "scale": squares.scale,
                    "rows": [spaced(row) for row in squares.rows],
                }
                for squares in multipliers
            ]
            for g, multipliers in witness.items()
        }
        for name, witness in evidence.witnesses.items()
    }
    slopes = {states[i]: written_polynomial(t) for i, t in evidence.slopes.items()}
    enclosed = {"perturbations_as_variables": evidence.as_variables, "cells": cells}
    return {**(enclosed if cells else {}), "slopes": slopes, "witnesses": witnesses}
