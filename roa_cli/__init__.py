"""Robust regions of attraction with exact proofs. The public API is what `__all__` lists.

Names load on first use, so that `roa --help` is quick and `roa verify` imports no solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from roa_cli.errors import InputError, NotProvedError, ResourceError, RoaError, SolverError

if TYPE_CHECKING:
    from roa_cli.api.result import Result, load_result
    from roa_cli.api.solving import margin, solve, tune
    from roa_cli.frontends.loading import load_problem
    from roa_cli.trusted.model.problem import Problem

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "NotProvedError",
    "Problem",
    "ResourceError",
    "Result",
    "RoaError",
    "SolverError",
    "load_problem",
    "load_result",
    "margin",
    "solve",
    "tune",
]

_HOMES = {
    "Problem": "trusted.model.problem",
    "Result": "api.result",
    "load_problem": "frontends.loading",
    "load_result": "api.result",
    "margin": "api.solving",
    "solve": "api.solving",
    "tune": "api.solving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'roa_cli' has no attribute '{name}'")
    return getattr(import_module(f"roa_cli.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
