"""Reading a certificate from JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from flint import fmpq

from roa_cli.trusted.arithmetic.box_trees import MOST_BOXES
from roa_cli.trusted.certificate import (
    MOST_STEPS,
    Basin,
    Bound,
    Case,
    Certificate,
    Clearing,
    Contraction,
    Coordinate,
    Core,
    Deadline,
    Decay,
    Energy,
    Evidence,
    Funnel,
    Inclusion,
    Journey,
    Lyapunov,
    Network,
    Quadratic,
    Record,
    Round,
    Trap,
)
from roa_cli.trusted.conditions.frame import Frame, Vector
from roa_cli.trusted.conditions.group_problems import state_names
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import HIGHEST_DEGREE, Entry
from roa_cli.trusted.rules.pieces import MODULES, rule_named

MOST_CASES = MOST_PIECES = 256
_MOST_ROUNDS = 16
AS_TYPED = "as typed"


class Decoder:
    def __init__(self, states: Sequence[str], version: int) -> None:
        self._states, self._count, self._version = list(states), len(states), version

    def certificate(self, node: Entry, of_a_group: bool = False) -> Certificate:
        coordinates = _coordinates(node["equilibrium"].items(self._count))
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
        clearing, deadline = (
            node["clearing"].optional(self._clearing),
            node["deadline"].optional(self._deadline),
        )
        return Certificate(
            coordinates, tuple(cases), network, ellipsoid, box, starts, clearing, deadline
        )

    def _journeys(self, node: Entry) -> tuple[Journey, ...]:
        return tuple(
            Journey(
                each["tree"].text(MOST_BOXES),
                self._frame(each["metric"]),
                each["pace"].rational(),
                each["steps"].whole(1, MOST_STEPS),
            )
            for each in node["journeys"].items(most=MOST_CASES)
        )

    def _clearing(self, node: Entry) -> Clearing:
        start = _coordinates(node["start"].optional_items(self._count))
        return Clearing(start, node["span"].rational(), self._journeys(node))

    def _deadline(self, node: Entry) -> Deadline:
        listed = node["cases"].items(most=MOST_CASES)
        cases = tuple(self._case(each, each["ranges"].entries()) for each in listed)
        return Deadline(cases, self._journeys(node))

    def _inclusion(self, node: Entry) -> Inclusion:
        box = tuple(side.interval() for side in node["box"].items(most=self._count))
        return Inclusion(node["member"].whole(0, 2), node["splits"].integers(), box)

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
            return Decoder(names, self._version).certificate(each, of_a_group=True)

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
        proof: Lyapunov | Trap | Funnel | Basin | None = None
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
        elif self._version > 2 and (found := core["funnel"]).value is not None:
            rays = tuple(each.text(MOST_BOXES) for each in found["rays"].items(most=2 * n))
            proof = Funnel(
                self._frame(found["frame"]),
                found["inner"].rational(),
                found["tree"].text(MOST_BOXES),
                rays,
            )
        elif self._version > 3 and (found := core["basin"]).value is not None:
            proof = Basin(
                self._frame(found["frame"]),
                found["rate"].rational(),
                found["moving"].flag(),
                found["divisions"].whole(1, 1024),
                tuple(each.vector(n) for each in found["points"].items()),
            )
        pieces = tuple(map(self._piece, node["pieces"].items(most=MOST_PIECES)))
        shown = (
            node["shown"].optional(lambda each: _positions(each, len(pieces)))
            if self._version > 2
            else None
        )
        intervals = {name: ends.interval() for name, ends in ranges.items()}
        return Case(
            Core(core["q"].polynomial(n), core["alpha"].rational(), proof), pieces, intervals, shown
        )

    def _piece(self, node: Entry) -> Record:
        """Before format 4 a piece did not name its rule, and its keys tell."""
        name, leads_to = "squares", tuple[int, ...]()
        if self._version > 2:
            leads_to = _positions(node["leads_to"], MOST_PIECES)
            keys = {"layers": "grid", "tree": "halving", "surrogate": "surrogate", "hole": "stage"}
            name = next((keys[k] for k in keys if node[k].value not in (None, "")), name)
        if self._version > 3 and node["rule"].value is not None:
            name = node["rule"].choice(list(MODULES))
        record: Any = rule_named(name).decode(node, self._states, self._version)
        return replace(record, leads_to=leads_to)

    def _frame(self, node: Entry) -> Frame:
        return fields.frame(node, self._count)

    def _state(self, node: Entry) -> int:
        return fields.state(node, self._states)

    def _trap(self, node: Entry) -> Trap:
        def decay(each: Entry) -> Decay:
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

    def _evidence(self, node: Entry, cells: bool = True) -> Evidence:
        return fields.evidence(node, self._states, self._version, cells)


def _coordinates(nodes: Sequence[Entry]) -> tuple[Coordinate, ...]:
    return tuple(
        Coordinate(
            None if each["value"].value == AS_TYPED else each["value"].rational(),
            each["radius"].rational(),
        )
        for each in nodes
    )


def _positions(node: Entry, count: int) -> tuple[int, ...]:
    return tuple(each.whole(0, count - 1) for each in node.optional_items(MOST_PIECES))
