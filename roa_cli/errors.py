"""The failures that users see. Each carries the exit code of its kind."""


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


class OutOfTimeError(ResourceError):
    """The time limit has passed."""
