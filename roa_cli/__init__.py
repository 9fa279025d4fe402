"""Robust regions of attraction with exact proofs. The public API is what `__all__` lists.

Names load on first use, so that `roa --help` is quick and `roa verify` imports no solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from roa_cli.errors import InputError, NotProvedError, ResourceError, RoaError, SolverError

if TYPE_CHECKING:
    from roa_cli.api import solve
    from roa_cli.margins import margin
    from roa_cli.model.problem import Problem
    from roa_cli.problem.loading import load_problem
    from roa_cli.result import Result, load_result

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
]

_HOMES = {
    "Problem": "model.problem",
    "Result": "result",
    "load_problem": "problem.loading",
    "load_result": "result",
    "margin": "margins",
    "solve": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'roa_cli' has no attribute '{name}'")
    return getattr(import_module(f"roa_cli.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
