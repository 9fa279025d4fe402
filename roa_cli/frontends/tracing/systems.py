"""The systems of python-control, which is never imported here."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from roa_cli.errors import InputError
from roa_cli.frontends.tracing.replacements import tracing
from roa_cli.frontends.tracing.values import UntraceableError, text_of, wrapped


def is_a_system(value: Any) -> bool:
    return any(each.__name__ == "NonlinearIOSystem" for each in type(value).__mro__)


def as_names(labels: Sequence[str]) -> list[str]:
    """So x[0] is x_0."""
    return [re.sub(r"\W+", "_", label).strip("_") for label in labels]


def _parameters(system: Any) -> set[str]:
    parts = getattr(system, "syslist", ())
    return set(system.params).union(*map(_parameters, parts))


@dataclass(frozen=True)
class Bound:
    """A system whose states, inputs and `params` are the problem's of the same names."""

    system: Any
    places: list[int]  # of each of its states, among the problem's
    further: tuple[str, ...]  # the inputs and `params` that the problem declares

    @staticmethod
    def to(system: Any, states: Sequence[str], declared: Collection[str], place: str) -> "Bound":
        """`states` may put the system's states in another order, or give them other names."""
        own = as_names(system.state_labels)
        if len(own) != len(states):
            raise InputError(
                f"{place}: the system has {len(own)} states, and 'states' {len(states)}."
            )
        places = list(range(len(own)))
        if sorted(own) == sorted(states):
            places = [states.index(name) for name in own]
        elif moved := [a for a, b in zip(own, states, strict=True) if a != b and a in states]:
            raise InputError(
                f"{place}: '{moved[0]}' has another place in 'states' than in the system, whose "
                f"states are {', '.join(own)}. List those in any order, or rename them in place."
            )
        names = dict.fromkeys([*as_names(system.input_labels), *sorted(_parameters(system))])
        return Bound(system, places, tuple(name for name in names if name in declared))

    def _arguments(self, x: Any, named: Mapping[str, Any]) -> tuple[Any, list[Any], dict[str, Any]]:
        """An input that the problem does not declare is 0."""
        inputs = [named.get(name, 0.0) for name in as_names(self.system.input_labels)]
        return x[self.places], inputs, {k: named[k] for k in _parameters(self.system) & {*named}}

    def as_given(self, time: float, x: Any, /, **named: float) -> Any:
        """The rates, or next values, and then the outputs, by python-control itself."""
        x, u, parameters = self._arguments(x, named)
        rates, outputs = (
            np.ravel(f(time, x, np.array(u), parameters or None))
            for f in (self.system.dynamics, self.system.output)
        )
        return np.append(rates[np.argsort(self.places)], outputs)

    def traced(self, time: Any, x: Any, **named: Any) -> Any:
        rates, outputs = _evaluated(self.system, time, *self._arguments(x, named))
        return [*rates[np.argsort(self.places)], *outputs]


def _vector(value: Any) -> Any:
    return wrapped(np.array(value, object).ravel())


def _mapped(matrix: Any, values: Any) -> Any:
    """An entry of 0 is no connection."""
    return _vector([sum(k * v for k, v in zip(row, values, strict=True) if k) for row in matrix])


def _evaluated(system: Any, t: Any, x: Any, u: Any, outer: dict[str, Any]) -> tuple[Any, Any]:
    """Its rates and its outputs. A whole's parameters go before those of its parts."""
    x, u, parameters = _vector(x), _vector(u), {**system.params, **outer}
    if hasattr(system, "A"):
        return (
            _mapped(system.A, x) + _mapped(system.B, u),
            _mapped(system.C, x) + _mapped(system.D, u),
        )
    if not hasattr(system, "syslist"):
        rates = tracing(system.updfcn)(t, x, u, parameters) if system.nstates else []
        outputs = tracing(system.outfcn)(t, x, u, parameters) if system.outfcn else x
        return _vector(rates), _vector(outputs)
    parts = system.syslist
    states = np.split(x, np.cumsum([each.nstates for each in parts])[:-1])
    inputs = external = _mapped(system.input_map, u)
    for _ in range(len(parts) + 1):  # without an algebraic loop, each pass settles one more part
        own = np.split(inputs, np.cumsum([each.ninputs for each in parts])[:-1])
        found = [
            _evaluated(*each, parameters)
            for each in zip(parts, [t] * len(parts), states, own, strict=True)
        ]
        rates, outputs = (_vector(np.concatenate(each)) for each in zip(*found, strict=True))
        before, inputs = inputs, _mapped(system.connect_map, outputs) + external
        if text_of(inputs) == text_of(before):
            return rates, _mapped(system.output_map, [*outputs, *inputs])
    raise UntraceableError(
        f"the system '{system.name}' has an algebraic loop: a signal depends on itself at the same "
        "instant. Solve the loop by hand, or break it with a fast lag"
    )
