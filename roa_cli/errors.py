"""The failures that users see. Each carries the exit code of its kind."""

import os

INTERRUPTED_CODE = 130


class RoaError(Exception):
    """A failure with a message written for the user."""

    exit_code = 1


class NotProvedError(RoaError):
    """No region was proved, or a stored proof does not check."""


class InputError(RoaError):
    """A file or an argument cannot be used as it is."""

    exit_code = 2


class SolverError(RoaError):
    """The solver is missing or broke down."""

    exit_code = 3


class ResourceError(RoaError):
    """The job does not fit in memory or time."""

    exit_code = 3


class TooCostlyError(ResourceError):
    """A proof would take more work to check than its size allows."""


class OutOfTimeError(ResourceError):
    """The time limit has passed."""

    def __str__(self) -> str:
        return super().__str__() or "the time limit passed before any region was proved."


def explained(error: Exception) -> RoaError:
    """Any failure as one that can be shown. Setting ROA_DEBUG raises an unexpected one instead."""
    if isinstance(error, RoaError):
        return error
    if isinstance(error, MemoryError):
        return ResourceError("memory ran out. Try a lower degree, or fewer samples or jobs.")
    if os.environ.get("ROA_DEBUG"):
        raise error
    return SolverError(
        f"roa broke down ({type(error).__name__}: {error}). This is a fault in roa; "
        "set ROA_DEBUG=1 to see where."
    )


def require(holds: bool, otherwise: str) -> None:
    """One condition of the checker."""
    if not holds:
        raise NotProvedError(otherwise)
