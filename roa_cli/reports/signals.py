"""The quantities that are drawn against time, and their limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from roa_cli.errors import InputError
from roa_cli.reports.limits import limit_of, with_unit
from roa_cli.trusted.model.graph import Node, Op
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.quantities import SLACK, in_kept_states, limits_of
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.model.typed import Model
from roa_cli.trusted.text import shorten, suggestion

_MOST_BY_DEFAULT = 6


@dataclass
class Signal:
    name: str
    formula: Callable[[Model], Node | None]  # in the problem's model, or in that of its fault
    limits: list[float] = field(default_factory=list)
    settles: list[float] = field(default_factory=list)


def axis_label(problem: Problem, name: str) -> str:
    unit = with_unit("", name, problem.units).strip()
    return ("time" if name == "t" and name not in problem.states else name) + f" ({unit})" * bool(
        unit
    )


def _by_name(problem: Problem, name: str, model: Model) -> Node | None:
    """A fault may change what a dropped state is, and then only its own quantities are known."""
    if name in model.quantities:
        return model.quantities[name]
    typed, reduction = problem.typed, problem.reduction
    if problem.fault and model is problem.fault.during:
        if reduction.lifted:
            return None
        typed = problem.fault.typed["during"][0]
    return typed.graph.substituted([typed.named[plain(name)]], in_kept_states(typed, reduction))[0]


def _specified(problem: Problem) -> dict[str, Signal]:
    """Those of `settles`, and then those of the constraints."""
    found, graph = dict[str, Signal](), problem.typed.graph
    listed = [(True, k, g) for k, g in enumerate(problem.typed.settles)]
    listed += [(False, k, g) for k, g in enumerate(limits_of(problem.typed))]
    for settles, k, relation in (each for each in listed if not each[2].slack.shape):
        limit = limit_of(problem, relation)

        def formula(
            model: Model,
            own: tuple[bool, int, int, Node] = (
                settles,
                k,
                limit.side,
                graph.number(limit.value[0]),
            ),
        ) -> Node | None:
            settles, k, side, value = own
            slack = model.settles[k].slack if settles else model.quantities.get(f"{SLACK}{k}")
            return slack and (
                graph.minus(value, slack) if side > 0 else graph.node(Op.ADD, [value, slack])
            )

        if formula(problem.reduction.model) is not None:
            signal = found.setdefault(limit.quantity, Signal(limit.quantity, formula))
            (signal.settles if settles else signal.limits).append(limit.level)
    return found


def signals_of(problem: Problem, chosen: Sequence[str] = ()) -> list[Signal]:
    """By default, what is specified and then the states. Raises InputError for a bad name."""
    specified, named = _specified(problem), problem.typed.named
    known = [name for name, f in named.items() if f.inputs and not f.shape]
    for name in (each for each in chosen if plain(each) not in known):
        raise InputError(
            f"signal: '{shorten(name)}' is not a state, or a definition of one number that varies."
            + suggestion(name, known)
        )
    names = list(dict.fromkeys(chosen or [*specified, *problem.kept]))
    found = [specified.get(plain(k)) or Signal(k, partial(_by_name, problem, k)) for k in names]
    return found if chosen else found[:_MOST_BY_DEFAULT]
