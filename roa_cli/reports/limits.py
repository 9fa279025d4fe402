"""A problem's inequalities as an engineer reads them: a quantity, and a limit on it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from roa_cli.reports.solution import Solution
from roa_cli.trusted.arithmetic.polynomial import Interval, exact, to_float
from roa_cli.trusted.claim import in_decimals
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.declarations import state_names
from roa_cli.trusted.model.graph import Node, Op
from roa_cli.trusted.model.printing import printed
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.quantities import SLACK, limits_of
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.model.typed import Relation
from roa_cli.trusted.text import shorten

_DIGITS = 4


@dataclass(frozen=True)
class Limit:
    """The quantity is below the value if `side` is 1, and above it if that is -1. So it equals the
    value less `side` times the slack.
    """

    quantity: str
    side: int
    value: Interval
    is_strict: bool

    @property
    def level(self) -> float:
        return to_float(self.value[0])

    def in_words(self, units: Mapping[str, str]) -> str:
        sign = "<>"[self.side < 0] + "=" * (not self.is_strict)
        return f"{self.quantity} {sign} {with_unit(f'{self.level:.6g}', self.quantity, units)}"


def with_unit(text: str, name: str, units: Mapping[str, str]) -> str:
    return f"{text} {units.get(plain(name), '')}".rstrip()


def input_names(problem: Problem) -> list[str]:
    """Of the typed formulas' inputs, with the outputs of any controller."""
    outputs = problem.data.get("controller", {}).get("outputs", ())
    own = [name for key in outputs for name in state_names(key)]
    return [*problem.typed.states, *problem.typed.perturbations, *own]


def limit_of(problem: Problem, relation: Relation) -> Limit:
    """If neither side is a constant, the quantity is their difference."""
    slack, side, value = relation.slack, -1, (exact(0), exact(0))
    quantity: Node = slack
    if slack.op == Op.ADD and not slack.shape:
        for constant, other in (slack.arguments, slack.arguments[::-1]):
            if not constant.inputs and other.op == Op.NEGATE:
                quantity, side, value = other.arguments[0], 1, bounds_of(constant)
            elif not constant.inputs:
                quantity, value = other, (-bounds_of(constant)[1], -bounds_of(constant)[0])
    names = [name for name, node in problem.typed.named.items() if node is quantity]
    words = names[0] if names else shorten(printed(quantity, input_names(problem)))
    return Limit(f"the least of {words}" if slack.shape else words, side, value, relation.strict)


@dataclass(frozen=True)
class Worst:
    """How near a limit the required starts, or the fault, take its quantity."""

    limit: Limit
    proved: Decimal  # rounded outwards
    simulated: float | None

    def in_words(self, units: Mapping[str, str]) -> str:
        reach = "at most" if self.limit.side > 0 else "at least"
        seen = "" if self.simulated is None else f", and reaches {self.simulated:.4g} in simulation"
        return f"{self.limit.in_words(units)}: it is {reach} {self.proved:g}{seen}"


def simulated_peaks(result: Solution) -> dict[str, list[float]]:
    """As the solve found them. No rule holds these to a form, so anything else is left out."""
    own: Any = result.settings.get("simulated")
    peaks = own.get("peaks") if isinstance(own, dict) else None
    return {
        name: ends
        for name, ends in (peaks.items() if isinstance(peaks, dict) else ())
        if isinstance(ends, list) and [type(each) for each in ends] == [float, float]
    }


def worst_values(result: Solution, with_simulated: bool) -> Iterator[Worst]:
    problem, peaks = result.problem, result.statement.peaks or {}
    simulated = simulated_peaks(result) if with_simulated else {}
    for k, relation in enumerate(limits_of(problem.typed)):
        if (name := f"{SLACK}{k}") in peaks:
            limit = limit_of(problem, relation)
            bound = limit.value[limit.side > 0] - limit.side * exact(peaks[name][0])
            seen = limit.level - limit.side * simulated[name][0] if name in simulated else None
            yield Worst(limit, in_decimals(bound, _DIGITS + 1, limit.side > 0), seen)
