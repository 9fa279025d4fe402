"""A certificate as JSON. Numbers are strings, so that no JSON tool rounds them."""

from collections.abc import Sequence
from typing import Any

from roa_cli.algebra.polynomial import Poly, terms
from roa_cli.conditions.frame import Frame, Vector
from roa_cli.conditions.groups import state_names
from roa_cli.proof.certificate import (
    Case,
    Certificate,
    Decay,
    Evidence,
    Funnel,
    Inclusion,
    Lyapunov,
    Network,
    Paving,
    Piece,
    Quadratic,
    Trap,
)
from roa_cli.proof.codec import AS_TYPED


def encode(certificate: Certificate, states: Sequence[str]) -> dict[str, Any]:
    equilibrium = [
        {"value": AS_TYPED if each.value is None else str(each.value), "radius": str(each.radius)}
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
    def sparse(metric: Sequence[Vector]) -> list[dict[str, str]]:
        return [{str(j): str(a) for j, a in enumerate(row) if a} for row in metric]

    found: dict[str, Any] = {
        "metric": sparse(claim.metric),
        "multipliers": _strings(claim.multipliers),
    }
    if energy := claim.energy:
        found["energy"] = {"weights": _strings(energy.weights), "outer": sparse(energy.outer)}
    return found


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
    elif isinstance(proof, Funnel):
        trees = {"tree": proof.tree, "rays": list(proof.rays)}
        core["funnel"] = {"frame": _frame(proof.frame), "inner": str(proof.inner), **trees}
    elif proof is not None:
        core["trap"] = _trap(proof, states)
    ranges = {name: _strings(ends) for name, ends in case.ranges.items()}
    return {
        **({"ranges": ranges} if ranges else {}),
        "core": core,
        **({} if case.shown is None else {"shown": list(case.shown)}),
        "pieces": [_piece(piece, states) for piece in case.pieces],
    }


def _piece(piece: Piece | Paving, states: Sequence[str]) -> dict[str, Any]:
    found = {"frame": _frame(piece.frame), "leads_to": list(piece.leads_to)}
    if isinstance(piece, Paving):
        layers = [
            {"level": each.level, "steps": each.steps, "boxes": _spaced(each.boxes)}
            for each in piece.layers
        ]
        return {**found, "depth": piece.depth, "layers": layers}
    found |= {
        "rim": str(piece.rim),
        "cuts": [_polynomial(cut) for cut in piece.cuts],
        "u": _polynomial(piece.u),
        "level": str(piece.level),
    }
    if piece.tree:
        return {**found, "tree": piece.tree}
    if own := piece.surrogate:
        errors = list(map(str, own.errors))
        found["surrogate"] = {"steps": list(own.steps), "errors": errors, "tree": own.tree}
    return {
        **found,
        "hole": piece.hole and {"q": _polynomial(piece.hole.q), "alpha": str(piece.hole.alpha)},
        "delta": str(piece.delta),
        "exits_only": piece.exits_only,
        "whole_walls": list(piece.whole_walls),
        **_evidence(piece.evidence, states),
    }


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
