"""A certificate as JSON."""

from collections.abc import Sequence
from typing import Any

from roa_cli.trusted.certificate import (
    Basin,
    Case,
    Certificate,
    Coordinate,
    Decay,
    Funnel,
    Inclusion,
    Journey,
    Lyapunov,
    Network,
    Quadratic,
    Record,
    Trap,
)
from roa_cli.trusted.conditions.frame import Vector
from roa_cli.trusted.conditions.group_problems import state_names
from roa_cli.trusted.format.certificate_json import AS_TYPED
from roa_cli.trusted.format.fields import (
    spaced,
    strings,
    written_evidence,
    written_frame,
    written_polynomial,
)
from roa_cli.trusted.rules.pieces import rule_named


def encode(certificate: Certificate, states: Sequence[str]) -> dict[str, Any]:
    cases = [_case(case, states) for case in certificate.cases]
    plain = len(cases) == 1 and not certificate.cases[0].ranges
    others = {
        "network": certificate.network and _network(certificate.network, states),
        "ellipsoid": certificate.ellipsoid and _quadratic(certificate.ellipsoid),
        "box": certificate.box and _inclusion(certificate.box),
        "starts": certificate.starts and _inclusion(certificate.starts),
    }
    if clearing := certificate.clearing:
        others["clearing"] = {
            "start": _coordinates(clearing.start),
            "span": str(clearing.span),
            "journeys": list(map(_journey, clearing.journeys)),
        }
    if deadline := certificate.deadline:
        others["deadline"] = {
            "cases": [_case(case, states) for case in deadline.cases],
            "journeys": list(map(_journey, deadline.journeys)),
        }
    return {
        "equilibrium": _coordinates(certificate.equilibrium),
        **(cases[0] if plain else {"cases": cases}),
        **{key: value for key, value in others.items() if value},
    }


def _coordinates(point: Sequence[Coordinate]) -> list[dict[str, str]]:
    return [
        {"value": AS_TYPED if each.value is None else str(each.value), "radius": str(each.radius)}
        for each in point
    ]


def _journey(proof: Journey) -> dict[str, Any]:
    metric = written_frame(proof.metric)
    return {"metric": metric, "pace": str(proof.pace), "steps": proof.steps, "tree": proof.tree}


def _inclusion(proof: Inclusion) -> dict[str, Any]:
    return {"member": proof.member, "splits": spaced(proof.splits), "box": strings(proof.box)}


def _quadratic(claim: Quadratic) -> dict[str, Any]:
    def sparse(metric: Sequence[Vector]) -> list[dict[str, str]]:
        return [{str(j): str(a) for j, a in enumerate(row) if a} for row in metric]

    found: dict[str, Any] = {
        "metric": sparse(claim.metric),
        "multipliers": strings(claim.multipliers),
    }
    if energy := claim.energy:
        found["energy"] = {"weights": strings(energy.weights), "outer": sparse(energy.outer)}
    return found


def _network(network: Network, states: Sequence[str]) -> dict[str, Any]:
    rounds = [
        {
            "box": {states[i]: strings(side) for i, side in each.box.items()},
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


def _case(case: Case, states: Sequence[str]) -> dict[str, Any]:
    core: dict[str, Any] = {
        "q": written_polynomial(case.core.q),
        "alpha": str(case.core.alpha),
        "lyapunov": None,
    }
    if isinstance(proof := case.core.proof, Lyapunov):
        core["lyapunov"] = {
            "axes": strings(proof.axes),
            "v": written_polynomial(proof.v),
            "level": str(proof.level),
            "orders": list(proof.orders),
            "margin": str(proof.margin),
            **written_evidence(proof.evidence, states),
        }
    elif isinstance(proof, Funnel):
        trees = {"tree": proof.tree, "rays": list(proof.rays)}
        core["funnel"] = {"frame": written_frame(proof.frame), "inner": str(proof.inner), **trees}
    elif isinstance(proof, Basin):
        core["basin"] = {
            "frame": written_frame(proof.frame),
            "rate": str(proof.rate),
            "moving": proof.moving,
            "divisions": proof.divisions,
            "points": strings(proof.points),
        }
    elif proof is not None:
        core["trap"] = _trap(proof, states)
    ranges = {name: strings(ends) for name, ends in case.ranges.items()}
    return {
        **({"ranges": ranges} if ranges else {}),
        "core": core,
        **({} if case.shown is None else {"shown": list(case.shown)}),
        "pieces": [_piece(piece, states) for piece in case.pieces],
    }


def _piece(piece: Record, states: Sequence[str]) -> dict[str, Any]:
    shared = {
        "rule": piece.rule,
        "frame": written_frame(piece.frame),
        "leads_to": list(piece.leads_to),
    }
    return shared | rule_named(piece.rule).encode(piece, states)


def _trap(trap: Trap, states: Sequence[str]) -> dict[str, Any]:
    def decay(each: Decay) -> dict[str, Any]:
        numbers = {"rate": str(each.rate), "limit": str(each.limit)}
        return {
            "w": written_polynomial(each.w),
            **numbers,
            **written_evidence(each.evidence, states),
        }

    contraction = trap.contraction and {
        "box": strings(trap.contraction.box),
        "metric": strings(trap.contraction.metric),
        "rate": str(trap.contraction.rate),
        "divisions": trap.contraction.divisions,
        "points": strings(trap.contraction.points),
    }
    return {
        "frame": written_frame(trap.frame),
        "level": str(trap.level),
        "v": decay(trap.v),
        "bounds": [
            {"state": states[b.state], "side": b.side, **decay(b.decay)} for b in trap.bounds
        ],
        "contraction": contraction,
        **written_evidence(trap.evidence, states),
    }
