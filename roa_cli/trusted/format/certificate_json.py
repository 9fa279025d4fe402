"""A certificate, from JSON and to it. Each core and piece is read and written by its own rule."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from flint import fmpq

from roa_cli.trusted.certificate import (
    Case,
    Certificate,
    Clearing,
    Coordinate,
    Core,
    Energy,
    FlowpipeCover,
    Inclusion,
    Network,
    Quadratic,
    Record,
    Round,
)
from roa_cli.trusted.conditions.frame import Frame, Vector
from roa_cli.trusted.conditions.group_problems import state_names
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.fields import (
    spaced,
    strings,
    written_frame,
    written_polynomial,
)
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.rules import cores
from roa_cli.trusted.rules.pieces import rule_named

MOST_CASES = MOST_PIECES = 256
_MOST_ROUNDS = 16
AS_TYPED = "as typed"


class Decoder:
    def __init__(
        self, states: Sequence[str], core_rules: Sequence[str], piece_rules: Sequence[str]
    ) -> None:
        """The rules are those that the file's format has."""
        self._states, self._count, self._rules = (
            list(states),
            len(states),
            (core_rules, piece_rules),
        )

    def certificate(self, node: Entry, of_a_group: bool = False) -> Certificate:
        point = coordinates(node["equilibrium"].items(self._count))
        if node["cases"].value is None:
            cases = [self._case(node, {})]
        elif node["core"].value is None:
            cases = self.cases(node["cases"])
        else:
            raise node.error("either a core or some cases")
        box, starts = (node[key].optional(self._inclusion) for key in ("box", "starts"))
        if of_a_group:
            return Certificate(point, tuple(cases), starts=starts)
        network, ellipsoid = (
            node["network"].optional(self._network),
            node["ellipsoid"].optional(self._quadratic),
        )
        clearing, covers = node["clearing"].optional(self._clearing), self._covers(node["covers"])
        return Certificate(point, tuple(cases), network, ellipsoid, box, starts, clearing, covers)

    def cases(self, node: Entry) -> list[Case]:
        return [self._case(each, each["ranges"].entries()) for each in node.items(most=MOST_CASES)]

    def _covers(self, node: Entry) -> tuple[FlowpipeCover, ...]:
        return tuple(
            replace(
                fields.cover(each, self._count),
                leads_to=_positions(each["leads_to"], MOST_PIECES),
                into_ellipsoid=bool(each["into_ellipsoid"].optional(Entry.flag)),
            )
            for each in node.optional_items(MOST_CASES)
        )

    def _clearing(self, node: Entry) -> Clearing:
        start, covers = coordinates(node["start"].optional_items(self._count)), node["covers"]
        return Clearing(start, node["span"].rational(), self._covers(covers), node["moving"].flag())

    def _inclusion(self, node: Entry) -> Inclusion:
        box = tuple(side.interval() for side in node["box"].items(most=self._count))
        return Inclusion(node["member"].whole(0, 3), node["splits"].integers(), box)

    def _quadratic(self, node: Entry) -> Quadratic:
        energy = node["energy"].optional(
            lambda each: Energy(each["weights"].vector(), self._metric(each["outer"]))
        )
        return Quadratic(self._metric(node["metric"]), node["multipliers"].vector(), energy)

    def _metric(self, node: Entry) -> tuple[Vector, ...]:
        columns, rows = list(map(str, range(self._count))), []
        for row in node.items(self._count):
            entries = {key: each.rational() for key, each in row.entries().items()}
            if entries.keys() - set(columns) or any(
                a.height_bits() > 1024 for a in entries.values()
            ):
                raise row.error("short numbers, each under its column")
            rows.append(tuple(entries.get(j, fmpq(0)) for j in columns))
        return tuple(rows)

    def _network(self, node: Entry) -> Network:
        def group_proof(each: Entry) -> Certificate:
            names = state_names(len(each["equilibrium"].items(most=self._count)) or 1)
            return Decoder(names, *self._rules).certificate(each, of_a_group=True)

        groups = tuple(
            tuple(map(self._state, each.items(most=self._count)))
            for each in node["groups"].items(most=self._count)
        )
        rounds = []
        for each in node["rounds"].items(most=_MOST_ROUNDS):
            proofs = tuple(map(group_proof, each["proofs"].items(most=len(groups))))
            chosen = tuple(k.whole(0, len(proofs) - 1) for k in each["chosen"].items(len(groups)))
            box = {
                i: side.interval() for i, side in fields.by_state(each["box"], self._states).items()
            }
            rounds.append(Round(box, proofs, chosen))
        if not (rounds and all(groups)):
            raise node.error("a round, and a state in each group")
        closure = node["closure"].optional(self._quadratic)
        return Network(groups, node["opaque"].flag(), tuple(rounds), closure, node["moving"].flag())

    def _case(self, node: Entry, ranges: Mapping[str, Entry]) -> Case:
        core, n = node["core"], self._count
        name = next((each for each in self._rules[0] if core[each].value is not None), None)
        proof = cores.rule_named(name).decode(core[name], self._states) if name else None
        pieces = tuple(map(self._piece, node["pieces"].items(most=MOST_PIECES)))
        shown = node["shown"].optional(lambda each: _positions(each, len(pieces)))
        intervals = {name: ends.interval() for name, ends in ranges.items()}
        return Case(
            Core(core["q"].polynomial(n), core["alpha"].rational(), proof), pieces, intervals, shown
        )

    def _piece(self, node: Entry) -> Record:
        record: Any = rule_named(node["rule"].choice(self._rules[1])).decode(node, self._states)
        return replace(record, leads_to=_positions(node["leads_to"], MOST_PIECES))

    def _frame(self, node: Entry) -> Frame:
        return fields.frame(node, self._count)

    def _state(self, node: Entry) -> int:
        return fields.state(node, self._states)


def coordinates(nodes: Sequence[Entry]) -> tuple[Coordinate, ...]:
    return tuple(
        Coordinate(
            None if each["value"].value == AS_TYPED else each["value"].rational(),
            each["radius"].rational(),
        )
        for each in nodes
    )


def _positions(node: Entry, count: int) -> tuple[int, ...]:
    return tuple(each.whole(0, count - 1) for each in node.optional_items(MOST_PIECES))


def encode(certificate: Certificate, states: Sequence[str]) -> dict[str, Any]:
    cases = [_written_case(case, states) for case in certificate.cases]
    plain = len(cases) == 1 and not certificate.cases[0].ranges
    others: dict[str, Any] = {
        "network": certificate.network and _written_network(certificate.network, states),
        "ellipsoid": certificate.ellipsoid and _written_quadratic(certificate.ellipsoid),
        "box": certificate.box and _written_inclusion(certificate.box),
        "starts": certificate.starts and _written_inclusion(certificate.starts),
        "covers": list(map(_written_cover, certificate.covers)),
    }
    if clearing := certificate.clearing:
        others["clearing"] = {
            "start": _written_coordinates(clearing.start),
            "span": str(clearing.span),
            "moving": clearing.is_moving,
            "covers": list(map(_written_cover, clearing.covers)),
        }
    return {
        "equilibrium": _written_coordinates(certificate.equilibrium),
        **(cases[0] if plain else {"cases": cases}),
        **{key: value for key, value in others.items() if value},
    }


def _written_coordinates(point: Sequence[Coordinate]) -> list[dict[str, str]]:
    return [
        {"value": AS_TYPED if each.value is None else str(each.value), "radius": str(each.radius)}
        for each in point
    ]


def _written_cover(cover: FlowpipeCover) -> dict[str, Any]:
    targets = {"leads_to": list(cover.leads_to), "into_ellipsoid": cover.into_ellipsoid}
    return targets | fields.written_cover(cover)


def _written_inclusion(proof: Inclusion) -> dict[str, Any]:
    return {"member": proof.member, "splits": spaced(proof.splits), "box": strings(proof.box)}


def _written_quadratic(claim: Quadratic) -> dict[str, Any]:
    def sparse(metric: Sequence[Vector]) -> list[dict[str, str]]:
        return [{str(j): str(a) for j, a in enumerate(row) if a} for row in metric]

    found: dict[str, Any] = {
        "metric": sparse(claim.metric),
        "multipliers": strings(claim.multipliers),
    }
    if energy := claim.energy:
        found["energy"] = {"weights": strings(energy.weights), "outer": sparse(energy.outer)}
    return found


def _written_network(network: Network, states: Sequence[str]) -> dict[str, Any]:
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
        "closure": network.closure and _written_quadratic(network.closure),
        "rounds": rounds,
    }


def _written_case(case: Case, states: Sequence[str]) -> dict[str, Any]:
    core: dict[str, Any] = {
        "q": written_polynomial(case.core.q),
        "alpha": str(case.core.alpha),
        "lyapunov": None,
    }
    if (proof := case.core.proof) is not None:
        core[proof.rule] = cores.rule_named(proof.rule).encode(proof, states)
    ranges = {name: strings(ends) for name, ends in case.ranges.items()}
    return {
        **({"ranges": ranges} if ranges else {}),
        "core": core,
        **({} if case.shown is None else {"shown": list(case.shown)}),
        "pieces": [_written_piece(piece, states) for piece in case.pieces],
    }


def _written_piece(piece: Record, states: Sequence[str]) -> dict[str, Any]:
    shared = {
        "rule": piece.rule,
        "frame": written_frame(piece.frame),
        "leads_to": list(piece.leads_to),
    }
    return shared | rule_named(piece.rule).encode(piece, states)
