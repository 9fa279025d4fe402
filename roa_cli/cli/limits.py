"""A limit on address space (`ulimit -v`), under which the numerical libraries would crash."""

import os
import sys

from roa_cli.errors import ResourceError

# Bytes that the libraries map before any work is done: on one thread, and for each further one.
_TO_CHECK, _TO_SOLVE, _A_THREAD = 200e6, 560e6, 160e6
_TO_COMPILE = 1.4e9  # with Numba, which only some problems need
_CHECKING = ("verify", "contains", "export")


class _WithoutNumba:
    """A finder of modules that names the limit, where loading Numba would crash."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "numba":
            raise ResourceError(
                "this problem needs the compiled Taylor models, and so about "
                f"{_TO_COMPILE / 1e6:.0f} MB of address space. Raise the limit on that (ulimit -v)."
            )


def require_address_space(command: str) -> None:
    """Called before NumPy is imported. Threads that would not fit are not started."""
    try:
        import resource
    except ImportError:  # there is no such limit on Windows
        return
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY or command == "example":
        return
    if limit < (least := _TO_CHECK if command in _CHECKING else _TO_SOLVE):
        raise ResourceError(
            f"the limit on address space (ulimit -v) is {limit / 1e6:.0f} MB, and the numerical "
            f"libraries alone need about {least / 1e6:.0f} MB of it. Raise the limit."
        )
    if limit < _TO_COMPILE:
        sys.meta_path.insert(0, _WithoutNumba())
    if (threads := 1 + int((limit - least) / 2 / _A_THREAD)) < (os.cpu_count() or 1):
        os.environ["OPENBLAS_NUM_THREADS"] = str(
            min(threads, int(os.environ.get("OPENBLAS_NUM_THREADS") or threads))
        )
