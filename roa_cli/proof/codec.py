"""Reading a certificate from JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from flint import fmpq

from roa_cli.algebra import grid
from roa_cli.algebra.squares import Squares
from roa_cli.algebra.trees import MOST_BOXES
from roa_cli.conditions.cells import MOST_ARGUMENTS, Cell, Term
from roa_cli.conditions.frame import Frame, Vector
from roa_cli.conditions.groups import state_names
from roa_cli.proof.certificate import (
    Bound,
    Case,
    Certificate,
    Contraction,
    Coordinate,
    Core,
    Decay,
    Energy,
    Evidence,
    Funnel,
    Hole,
    Inclusion,
    Layer,
    Lyapunov,
    Network,
    Paving,
    Piece,
    Quadratic,
    Round,
    Surrogate,
    Trap,
)
from roa_cli.proof.nodes import HIGHEST_DEGREE, Node

MOST_CASES = MOST_PIECES = MOST_CELLS = 256
MOST_LAYERS, MOST_STEPS = 1024, 4096
MOST_MONOMIALS = 3000
_MOST_TERMS = 1024
_MOST_SIDES = 32
_MOST_ROUNDS = 16
_HIGHEST_ORDER = 8
_LARGEST_SCALE = 1 << 14
AS_TYPED = "as typed"


class Decoder:
    def __init__(self, states: Sequence[str], version: int) -> None:
        self._states, self._count, self._version = list(states), len(states), version

    def certificate(self, node: Node, of_a_group: bool = False) -> Certificate:
        coordinates = tuple(
            Coordinate(
                None if each["value"].value == AS_TYPED else each["value"].rational(),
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
        energy = node["energy"].optional(
            lambda each: Energy(each["weights"].vector(), self._metric(each["outer"]))
        )
        return Quadratic(self._metric(node["metric"]), node["multipliers"].vector(), energy)

    def _metric(self, node: Node) -> tuple[Vector, ...]:
        columns, rows = list(map(str, range(self._count))), []
        for row in node.items(self._count):
            entries = {key: each.rational() for key, each in row.entries().items()}
            if entries.keys() - set(columns) or any(
                a.height_bits() > 1024 for a in entries.values()
            ):
                raise row.error("short numbers, each under its column")
            rows.append(tuple(entries.get(j, fmpq(0)) for j in columns))
        return tuple(rows)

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
        proof: Lyapunov | Trap | Funnel | None = None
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

    def _piece(self, node: Node) -> Piece | Paving:
        n, frame, new = self._count, self._frame(node["frame"]), self._version > 2
        leads_to = _positions(node["leads_to"], MOST_PIECES) if new else ()
        if new and node["layers"].value is not None:
            if n > grid.MOST_STATES:
                raise node.error(f"a paving in no more than {grid.MOST_STATES} states")
            depth, layers = node["depth"].whole(1, grid.MOST_BITS // n), []
            for each in node["layers"].items(most=MOST_LAYERS):
                level, boxes = each["level"].whole(0, depth), each["boxes"].integers(MOST_BOXES)
                if not all(0 <= k < 1 << level * n for k in boxes):
                    raise each["boxes"].error("cells of its grid")
                layers.append(Layer(level, each["steps"].whole(0, MOST_STEPS), boxes))
            return Paving(frame, depth, tuple(layers), leads_to)
        cuts = tuple(cut.polynomial(n) for cut in node["cuts"].items(most=_MOST_TERMS))
        u, level = node["u"].polynomial(n), node["level"].rational()
        piece = Piece(
            frame,
            node["rim"].rational(),
            cuts,
            u,
            level,
            fmpq(0),
            False,
            Evidence(),
            leads_to=leads_to,
        )
        if new and node["tree"].value:
            return replace(piece, tree=node["tree"].text(MOST_BOXES))
        hole = (
            node["hole"].optional(
                lambda each: Hole(each["q"].polynomial(n), each["alpha"].rational())
            )
            if new
            else None
        )
        return replace(
            piece,
            delta=node["delta"].rational(),
            exits_only=node["exits_only"].flag(),
            evidence=self._evidence(node),
            whole_walls=tuple(name.text() for name in node["whole_walls"].optional_items()),
            hole=hole,
            surrogate=node["surrogate"].optional(_surrogate) if new else None,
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
            from roa_cli.legacy.format1.enclosure import Approximation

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


def _positions(node: Node, count: int) -> tuple[int, ...]:
    return tuple(each.whole(0, count - 1) for each in node.optional_items(MOST_PIECES))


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


def _surrogate(node: Node) -> Surrogate:
    steps = tuple(each.text() for each in node["steps"].items(most=_MOST_TERMS))
    return Surrogate(steps, node["errors"].vector(most=_MOST_SIDES), node["tree"].text(MOST_BOXES))
