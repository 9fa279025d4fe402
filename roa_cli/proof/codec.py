"""A certificate as JSON, and back. Numbers are strings, so that no JSON tool rounds them."""

from collections.abc import Mapping, Sequence
from typing import Any

from flint import fmpq

from roa_cli.algebra.polynomial import Poly, terms
from roa_cli.algebra.squares import Squares
from roa_cli.conditions.cells import MOST_ARGUMENTS, Cell, Term
from roa_cli.conditions.frame import Frame
from roa_cli.conditions.groups import state_names
from roa_cli.proof.certificate import (
    Bound,
    Case,
    Certificate,
    Contraction,
    Coordinate,
    Core,
    Decay,
    Evidence,
    Inclusion,
    Lyapunov,
    Network,
    Piece,
    Quadratic,
    Round,
    Trap,
)
from roa_cli.proof.format1.enclosure import Approximation
from roa_cli.proof.nodes import HIGHEST_DEGREE, Node

MOST_CASES = MOST_PIECES = MOST_CELLS = 256
MOST_MONOMIALS = 3000
_MOST_TERMS = 1024
_MOST_SIDES = 32
_MOST_ROUNDS = 16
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
    others = {
        "network": certificate.network and _network(certificate.network, states),
        "ellipsoid": certificate.ellipsoid and _quadratic(certificate.ellipsoid),
        "box": certificate.box and _inclusion(certificate.box),
        "starts": certificate.starts and _inclusion(certificate.starts),
    }
    return {
        "equilibrium": equilibrium,
        **(cases[0] if plain else {"cases": cases}),
        **{key: value for key, value in others.items() if value},
    }


def _inclusion(proof: Inclusion) -> dict[str, Any]:
    return {"member": proof.member, "splits": _spaced(proof.splits), "box": _strings(proof.box)}


def _quadratic(claim: Quadratic) -> dict[str, Any]:
    rows = [{str(j): str(a) for j, a in enumerate(row) if a} for row in claim.metric]
    return {"metric": rows, "multipliers": _strings(claim.multipliers)}


def _network(network: Network, states: Sequence[str]) -> dict[str, Any]:
    rounds = [
        {
            "box": {states[i]: _strings(side) for i, side in each.box.items()},
            "chosen": list(each.chosen),
            "proofs": [encode(p, state_names(len(p.equilibrium))) for p in each.proofs],
        }
        for each in network.rounds
    ]
    return {
        "groups": [[states[i] for i in group] for group in network.groups],
        "opaque": network.opaque,
        "moving": network.moving,
        "closure": network.closure and _quadratic(network.closure),
        "rounds": rounds,
    }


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

    def certificate(self, node: Node, of_a_group: bool = False) -> Certificate:
        coordinates = tuple(
            Coordinate(
                None if each["value"].value == _AS_TYPED else each["value"].rational(),
                each["radius"].rational(),
            )
            for each in node["equilibrium"].items(self._count)
        )
        if self._version == 1:
            return Certificate(coordinates, (self._case(node, {}),))
        if node["cases"].value is None:
            cases = [self._case(node, {})]
        elif node["core"].value is None:
            listed = node["cases"].items(most=MOST_CASES)
            cases = [self._case(each, each["ranges"].entries()) for each in listed]
        else:
            raise node.error("either a core or some cases")
        box, starts = (node[key].optional(self._inclusion) for key in ("box", "starts"))
        if of_a_group:
            return Certificate(coordinates, tuple(cases), starts=starts)
        network, ellipsoid = (
            node["network"].optional(self._network),
            node["ellipsoid"].optional(self._quadratic),
        )
        return Certificate(coordinates, tuple(cases), network, ellipsoid, box, starts)

    def _inclusion(self, node: Node) -> Inclusion:
        box = tuple(side.interval() for side in node["box"].items(most=self._count))
        return Inclusion(node["member"].whole(0, 2), node["splits"].integers(), box)

    def _quadratic(self, node: Node) -> Quadratic:
        columns, rows = list(map(str, range(self._count))), []
        for row in node["metric"].items(self._count):
            entries = {key: each.rational() for key, each in row.entries().items()}
            if entries.keys() - set(columns) or any(
                a.height_bits() > 1024 for a in entries.values()
            ):
                raise row.error("short numbers, each under its column")
            rows.append(tuple(entries.get(j, fmpq(0)) for j in columns))
        return Quadratic(tuple(rows), node["multipliers"].vector())

    def _network(self, node: Node) -> Network:
        def group_proof(each: Node) -> Certificate:
            names = state_names(len(each["equilibrium"].items(most=self._count)) or 1)
            return Decoder(names, self._version).certificate(each, of_a_group=True)

        groups = tuple(
            tuple(map(self._state, each.items(most=self._count)))
            for each in node["groups"].items(most=self._count)
        )
        rounds = []
        for each in node["rounds"].items(most=_MOST_ROUNDS):
            proofs = tuple(map(group_proof, each["proofs"].items(most=len(groups))))
            chosen = tuple(k.whole(0, len(proofs) - 1) for k in each["chosen"].items(len(groups)))
            box = {i: side.interval() for i, side in self._by_state(each["box"]).items()}
            rounds.append(Round(box, proofs, chosen))
        if not (rounds and all(groups)):
            raise node.error("a round, and a state in each group")
        closure = node["closure"].optional(self._quadratic)
        return Network(groups, node["opaque"].flag(), tuple(rounds), closure, node["moving"].flag())

    def _by_state(self, node: Node) -> dict[int, Node]:
        entries = node.entries().items()
        return {self._state(Node(name, each.source, each.path)): each for name, each in entries}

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
        slopes = {i: t.polynomial(self._count) for i, t in self._by_state(node["slopes"]).items()}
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
