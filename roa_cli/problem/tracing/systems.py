"""The systems of python-control, which is never imported here."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from roa_cli.problem.tracing.functions import tracing
from roa_cli.problem.tracing.values import wrapped


def is_a_system(value: Any) -> bool:
    return any(each.__name__ == "NonlinearIOSystem" for each in type(value).__mro__)


def state_names(system: Any) -> list[str]:
    return [re.sub(r"\W+", "_", label).strip("_") for label in system.state_labels]


def as_given(system: Any) -> Callable[[Any], Any]:
    """The rates, or next values, by python-control itself. The inputs are 0."""
    return lambda x: system.dynamics(0.0, x, np.zeros(system.ninputs))


def traced(system: Any, time: Any) -> Callable[[Any], Any]:
    return lambda x: _evaluated(system, time, x, np.zeros(system.ninputs), {})[0]


def _vector(value: Any) -> Any:
    return wrapped(np.array(value, object).ravel())


def _evaluated(system: Any, t: Any, x: Any, u: Any, outer: dict[str, Any]) -> tuple[Any, Any]:
    """Its rates and its outputs. A whole's parameters go before those of its parts."""
    x, u, parameters = _vector(x), _vector(u), {**system.params, **outer}
    if hasattr(system, "A"):
        return system.A @ x + system.B @ u, system.C @ x + system.D @ u
    if not hasattr(system, "syslist"):
        rates = tracing(system.updfcn)(t, x, u, parameters) if system.nstates else []
        outputs = tracing(system.outfcn)(t, x, u, parameters) if system.outfcn else x
        return _vector(rates), _vector(outputs)
    parts = system.syslist
    states = np.split(x, np.cumsum([each.nstates for each in parts])[:-1])
    inputs = system.input_map @ u
    for _ in range(len(parts) + 1):  # without an algebraic loop, each pass settles one more part
        own = np.split(inputs, np.cumsum([each.ninputs for each in parts])[:-1])
        found = [
            _evaluated(*each, parameters)
            for each in zip(parts, [t] * len(parts), states, own, strict=True)
        ]
        rates, outputs = (_vector(np.concatenate(each)) for each in zip(*found, strict=True))
        inputs = system.connect_map @ outputs + system.input_map @ u
    return rates, system.output_map @ _vector(np.concatenate([outputs, inputs]))
