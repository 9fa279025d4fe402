"""Every way in which formats 1 to 4 differ from the current one.

Before format 5, a margin wrote its factor into the starts' text, a volume was in all the kept
states, and no free direction was found through sines and cosines.
Before format 4, a piece did not name its rule, a reduction did not carry its domain, every jump
was expanded, and limiters and long tables stayed as typed.
Before format 3, nothing was reduced, a definition that nothing uses had no atoms, and every
network was expanded.
Format 1 had one case and one claim, and its own enclosures (`format1/`).
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from roa_cli.trusted.archive import journeys
from roa_cli.trusted.archive.margins import check_scaled_text
from roa_cli.trusted.certificate import Certificate
from roa_cli.trusted.format.certificate_json import Decoder
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.format.versions import Format
from roa_cli.trusted.model.document import Document, Key
from roa_cli.trusted.model.expansion import expanded_system, plain_system, system_of
from roa_cli.trusted.model.graph import Graph
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.reduction import Reduction, reduced, unreduced
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.model.typed import Model, Relation
from roa_cli.trusted.rules import cores, pieces
from roa_cli.trusted.statement import Statement

_FIRST = "format 1"
cores.ARCHIVED |= {
    _FIRST: f"{__package__}.format1.core",
    "funnel": f"{__package__}.lyapunov_ellipsoid",
    "sampled basin": f"{__package__}.sampled_contraction",
    "contraction": f"{__package__}.trap_contraction",
}
pieces.ARCHIVED |= {
    _FIRST: f"{__package__}.format1.piece",
    "surrogate": f"{__package__}.surrogate_stages",
    "halving": f"{__package__}.halving",
    "grid": f"{__package__}.grid_paving",
}
# The format in which each first stood.
_PROBLEM_KEYS: dict[Key, int] = {
    **dict.fromkeys([("angles",), ("controller",), ("fault",)], 4),
    **dict.fromkeys([("require", "within"), ("require", "clears")], 4),
    **dict.fromkeys([("require", "scaled"), ("require", "until"), ("require", "reaches")], 5),
    **dict.fromkeys([("period",), ("units",), ("fault", "from")], 5),
}
_HEAD_KEYS = {
    **dict.fromkeys(("claim", "settles", "box", "requirements", "counterexamples"), 2),
    "warnings": 3,
    "peaks": 5,
    "slacks": 5,
}
_CORES = {"lyapunov": 2, "trap": 2, "funnel": 3, "basin": 4}
# Before format 4, the first of these keys that a piece has tells its rule.
_TELLING = {"layers": "grid", "tree": "halving", "surrogate": "surrogate", "hole": "stage"}


def _without_covers(value: Any) -> Any:
    return value | {"clearing": None, "covers": None} if isinstance(value, dict) else value


class EarlierFormat(Format):
    on_a_kept_unknown = (
        "So the volume, the box and the pictures also hold points that miss the algebraic "
        "equations, and the claim is about those that meet them."
    )

    def __init__(self, number: int) -> None:
        self.number, self.knows_domains = number, number >= 4

    def graph(self, document: Document) -> Graph:
        for key, first in _PROBLEM_KEYS.items():
            if self.number < first and document.get(key) is not None:
                raise document.error(key, f"this needs a result of format {first}.")
        return Graph(rewrites=self.number >= 4)

    def reduced(
        self,
        model: Model,
        algebraic: Sequence[Relation],
        equalities: Sequence[Relation],
        required: Mapping[str, tuple[Relation, ...]],
        like: Reduction | None = None,
    ) -> Reduction:
        if self.number < 3:
            if algebraic or equalities:
                raise FormulaError("an equality needs a result of format 3.")
            return unreduced(model, required)
        found = reduced(model, algebraic, equalities, required, like, through_sines=False)
        return found.within_its_domain() if self.number >= 4 else found

    def system_of(self, model: Model, every_perturbation: bool = False) -> System:
        if self.number >= 4:
            return system_of(model, every_perturbation)
        if self.number == 3:
            return system_of(model, every_perturbation, covers_jumps=lambda *_: True)
        with suppress(FormulaError):
            return expanded_system(model, model.parts, every_perturbation)
        return plain_system(model, lambda _: True)

    @property
    def rules(self) -> tuple[list[str], list[str]]:
        if self.number == 1:
            return [_FIRST], [_FIRST]
        own = [name for name, first in _CORES.items() if first <= self.number]
        return own, ["squares", "stage", "sublevel", "paving", *_TELLING.values()]

    def in_current_layout(self, root: Entry) -> Entry:
        file = dict(root.value) | {"peaks": None, "slacks": None}
        if self.number < 4 and file.get("margin") is not None:
            raise root["margin"].error("none before format 4")
        if self.number > 1:
            return replace(root, value=file | {"certificate": self._named(file.get("certificate"))})
        old = root["certificate"]
        blank: dict[str, Any] = {"cells": [], "problem": file.get("problem")}

        def own(node: Entry) -> dict[str, Any]:
            return {key: each.value for key, each in node.entries().items()} | blank

        core = {key: old["core"][key].value for key in ("q", "alpha")}
        file["certificate"] = {
            "equilibrium": old["equilibrium"].value,
            "core": core | {_FIRST: old["core"]["lyapunov"].optional(own)},
            "pieces": [own(p) | {"rule": _FIRST, "leads_to": None} for p in old["pieces"].items()],
        }
        claim = "converges" if file.get("claim") is None else file["claim"]
        return replace(root, value=file | {"claim": claim})

    def _named(self, value: Any, key: str = "") -> Any:
        """A part of a certificate, with its rule in every piece."""
        if isinstance(value, list) and key in ("cases", "pieces", "rounds", "proofs"):
            return [self._named(each, key) for each in value]
        if not isinstance(value, dict):
            return value
        if key != "pieces":
            inner = ("cases", "pieces", "network", "rounds", "proofs", "deadline")
            found = value | {k: self._named(value[k], k) for k in inner if k in value}
            return found | {"shown": None} if self.number < 3 else found
        if self.number < 3:
            return value | {"rule": "squares", "leads_to": None}
        if self.number >= 4 and value.get("rule") is not None:
            return value
        told = (rule for k, rule in _TELLING.items() if value.get(k) not in (None, ""))
        return value | {"rule": next(told, "squares")}

    def in_own_layout(self, head: dict[str, Any]) -> dict[str, Any]:
        if self.number < 3:
            head["volume"].pop("states")
        return {key: each for key, each in head.items() if _HEAD_KEYS.get(key, 1) <= self.number}

    def check_premises(self, statement: Statement) -> None:
        if self.number < 4:
            from roa_cli.trusted.archive.premises import check_premises

            check_premises(statement)

    def certificate(self, node: Entry, states: Sequence[str]) -> Certificate:
        decoder = Decoder(states, *self.rules)
        found = decoder.certificate(replace(node, value=_without_covers(node.value)))
        if self.number < 4:
            return found
        return replace(found, archived=journeys.decode(decoder, node, len(states)))

    def check_times(self, statement: Statement) -> bool:
        journeys.check_times(statement)
        return True

    def check_scaled_starts(self, statement: Statement, margin: Entry) -> bool:
        check_scaled_text(statement, margin)
        return True

    def measured_states(self, problem: Problem) -> tuple[str, ...]:
        return problem.kept
