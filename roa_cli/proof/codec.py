"""A certificate as JSON, and back. Numbers are strings, so that no JSON tool rounds them."""

from collections.abc import Mapping, Sequence
from typing import Any

from roa_cli.algebra.polynomial import Poly, terms
from roa_cli.algebra.squares import Squares
from roa_cli.conditions.cells import MOST_ARGUMENTS, Cell, Term
from roa_cli.conditions.frame import Frame
from roa_cli.proof.certificate import (
    Bound,
    Case,
    Certificate,
    Contraction,
    Coordinate,
    Core,
    Decay,
    Evidence,
    Lyapunov,
    Piece,
    Trap,
)
from roa_cli.proof.format1.enclosure import Approximation
from roa_cli.proof.nodes import HIGHEST_DEGREE, Node

MOST_CASES = MOST_PIECES = MOST_CELLS = 256
MOST_MONOMIALS = 3000
_MOST_TERMS = 1024
_MOST_SIDES = 32
_HIGHEST_ORDER = 8
_LARGEST_SCALE = 1 << 14
_AS_TYPED = "as typed"


def encode(certificate: Certificate, states: Sequence[str]) -> dict[str, Any]:
    equilibrium = [
        {"value": _AS_TYPED if each.value is None else str(each.value), "radius": str(each.radius)}
        for each in certificate.equilibrium
    ]
    cases = [_case(case, states) for case in certificate.cases]
    plain = len(cases) == 1 and not certificate.cases[0].ranges
    return {"equilibrium": equilibrium, **(cases[0] if plain else {"cases": cases})}


def _strings(values: Any) -> Any:
    return list(map(_strings, values)) if isinstance(values, tuple | list) else str(values)


def _spaced(values: tuple[int, ...]) -> str:
    return " ".join(map(str, values))


def _polynomial(p: Poly) -> dict[str, str]:
    return {_spaced(exponent): str(value) for exponent, value in terms(p)}


def _frame(frame: Frame) -> dict[str, Any]:
    return {"centre": _strings(frame.centre), "axes": _strings(frame.axes)}


def _case(case: Case, states: Sequence[str]) -> dict[str, Any]:
    core: dict[str, Any] = {
        "q": _polynomial(case.core.q),
        "alpha": str(case.core.alpha),
        "lyapunov": None,
    }
    if isinstance(proof := case.core.proof, Lyapunov):
        core["lyapunov"] = {
            "axes": _strings(proof.axes),
            "v": _polynomial(proof.v),
            "level": str(proof.level),
            "orders": list(proof.orders),
            "margin": str(proof.margin),
            **_evidence(proof.evidence, states),
        }
    elif proof is not None:
        core["trap"] = _trap(proof, states)
    pieces = [
        {
            "frame": _frame(piece.frame),
            "rim": str(piece.rim),
            "cuts": [_polynomial(cut) for cut in piece.cuts],
            "u": _polynomial(piece.u),
            "level": str(piece.level),
            "delta": str(piece.delta),
            "exits_only": piece.exits_only,
            "whole_walls": list(piece.whole_walls),
            **_evidence(piece.evidence, states),
        }
        for piece in case.pieces
    ]
    ranges = {name: _strings(ends) for name, ends in case.ranges.items()}
    return {**({"ranges": ranges} if ranges else {}), "core": core, "pieces": pieces}


def _trap(trap: Trap, states: Sequence[str]) -> dict[str, Any]:
    def decay(each: Decay) -> dict[str, Any]:
        numbers = {"rate": str(each.rate), "limit": str(each.limit)}
        return {"w": _polynomial(each.w), **numbers, **_evidence(each.evidence, states)}

    contraction = trap.contraction and {
        "box": _strings(trap.contraction.box),
        "metric": _strings(trap.contraction.metric),
        "rate": str(trap.contraction.rate),
        "divisions": trap.contraction.divisions,
        "points": _strings(trap.contraction.points),
    }
    return {
        "frame": _frame(trap.frame),
        "level": str(trap.level),
        "v": decay(trap.v),
        "bounds": [
            {"state": states[b.state], "side": b.side, **decay(b.decay)} for b in trap.bounds
        ],
        "contraction": contraction,
        **_evidence(trap.evidence, states),
    }


def _evidence(evidence: Evidence, states: Sequence[str]) -> dict[str, Any]:
    cells = [
        {
            "sides": [{"formula": formula, "sign": sign} for formula, sign in cell.sides],
            "empty": cell.empty,
            "pace": list(cell.pace),
            "terms": [
                {
                    "arguments": list(term.arguments),
                    "steps": list(term.steps),
                    "box": _strings(term.box),
                    "fit": _polynomial(term.fit),
                    "order": term.order,
                    "remainder": _polynomial(term.remainder),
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
                    "monomials": [_spaced(monomial) for monomial in squares.monomials],
                    "scale": squares.scale,
                    "rows": [_spaced(row) for row in squares.rows],
                }
                for squares in multipliers
            ]
            for g, multipliers in witness.items()
        }
        for name, witness in evidence.witnesses.items()
    }
    slopes = {states[i]: _polynomial(t) for i, t in evidence.slopes.items()}
    enclosed = {"perturbations_as_variables": evidence.as_variables, "cells": cells}
    return {**(enclosed if cells else {}), "slopes": slopes, "witnesses": witnesses}


class Decoder:
    def __init__(self, states: Sequence[str], version: int) -> None:
        self._states, self._count, self._version = list(states), len(states), version

    def certificate(self, node: Node) -> Certificate:
        coordinates = tuple(
            Coordinate(
                None if each["value"].value == _AS_TYPED else each["value"].rational(),
                each["radius"].rational(),
            )
            for each in node["equilibrium"].items(self._count)
        )
        if self._version == 1 or node["cases"].value is None:
            return Certificate(coordinates, (self._case(node, {}),))
        if node["core"].value is not None or not (cases := node["cases"].items(most=MOST_CASES)):
            raise node.error("either a core or some cases")
        return Certificate(coordinates, tuple(self._case(c, c["ranges"].entries()) for c in cases))

    def _case(self, node: Node, ranges: Mapping[str, Node]) -> Case:
        core, n = node["core"], self._count
        proof: Lyapunov | Trap | None = None
        if (found := core["lyapunov"]).value is not None:
            proof = Lyapunov(
                found["axes"].matrix(n),
                found["v"].polynomial(n),
                found["level"].rational(),
                tuple(each.whole(1, HIGHEST_DEGREE) for each in found["orders"].items(n)),
                found["margin"].rational(),
                self._evidence(found),
            )
        elif self._version > 1 and core["trap"].value is not None:
            proof = self._trap(core["trap"])
        pieces = tuple(
            Piece(
                self._frame(each["frame"]),
                each["rim"].rational(),
                tuple(cut.polynomial(n) for cut in each["cuts"].items(most=_MOST_TERMS)),
                each["u"].polynomial(n),
                each["level"].rational(),
                each["delta"].rational(),
                each["exits_only"].flag(),
                self._evidence(each),
                tuple(name.text() for name in each["whole_walls"].optional_items()),
            )
            for each in node["pieces"].items(most=MOST_PIECES)
        )
        intervals = {name: ends.interval() for name, ends in ranges.items()}
        return Case(
            Core(core["q"].polynomial(n), core["alpha"].rational(), proof), pieces, intervals
        )

    def _frame(self, node: Node) -> Frame:
        return Frame(node["centre"].vector(self._count), node["axes"].matrix(self._count))

    def _state(self, node: Node) -> int:
        return self._states.index(node.choice(self._states))

    def _trap(self, node: Node) -> Trap:
        def decay(each: Node) -> Decay:
            numbers = each["rate"].rational(), each["limit"].rational()
            return Decay(each["w"].polynomial(n), *numbers, self._evidence(each, cells=False))

        n, found, contraction = self._count, node["contraction"], None
        if found.value is not None:
            contraction = Contraction(
                tuple(side.interval() for side in found["box"].items(n)),
                found["metric"].matrix(n),
                found["rate"].rational(),
                found["divisions"].whole(1, 1 << 12),
                tuple(point.vector(n) for point in found["points"].items(most=1 << 12)),
            )
        bounds = tuple(
            Bound(self._state(each["state"]), each["side"].choice((-1, 1)), decay(each))
            for each in node["bounds"].items(most=2 * n)
        )
        frame, level = self._frame(node["frame"]), node["level"].rational()
        return Trap(frame, level, decay(node["v"]), self._evidence(node), bounds, contraction)

    def _evidence(self, node: Node, cells: bool = True) -> Evidence:
        witnesses = {
            name: {g: tuple(map(_squares, found.items())) for g, found in witness.entries().items()}
            for name, witness in node["witnesses"].entries().items()
        }
        as_variables = cells and node["perturbations_as_variables"].flag()
        if self._version == 1:
            enclosures = {
                each["atom"].whole(0, 1 << 16): Approximation(
                    each["centre"].rational(),
                    each["coefficients"].vector(most=HIGHEST_DEGREE),
                    each["remainder"].rational(),
                )
                for each in node["enclosures"].items(most=_MOST_TERMS)
            }
            return Evidence(as_variables, (), witnesses, enclosures=enclosures)
        slopes = {
            self._state(Node(name, t.source, t.path)): t.polynomial(self._count)
            for name, t in node["slopes"].entries().items()
        }
        found = tuple(map(_cell, node["cells"].items(most=MOST_CELLS))) if cells else ()
        return Evidence(as_variables, found, witnesses, slopes)


def _cell(node: Node) -> Cell:
    def texts(each: Node, count: int | None = None) -> tuple[str, ...]:
        return tuple(item.text() for item in each.items(count, _MOST_TERMS))

    def term(each: Node) -> Term:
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
            for s in node["sides"].items(most=_MOST_SIDES)
        ),
        texts(node["pace"]),
        tuple(map(term, node["terms"].items(most=_MOST_TERMS))),
        texts(node["formulas"]),
        node["empty"].flag(),
    )


def _squares(node: Node) -> Squares:
    monomials = tuple(each.exponent() for each in node["monomials"].items(most=MOST_MONOMIALS))
    rows = tuple(each.integers() for each in node["rows"].items(most=MOST_MONOMIALS))
    if len(set(monomials)) < len(monomials) or any(len(row) > len(monomials) for row in rows):
        raise node.error("distinct monomials, and no row longer than their list")
    return Squares(monomials, rows, node["scale"].whole(-_LARGEST_SCALE, _LARGEST_SCALE))
