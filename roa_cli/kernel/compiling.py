"""Compiling the kernel once, and keeping it.

The machine code is kept in the user's cache folder, or in ROA_CACHE, under a digest of the sources.
So the package itself may be read-only, and code of another release is never used.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

from roa_cli import host

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


@cache
def _folder() -> str | None:
    """None if it cannot be written. The kernel is then compiled in each run."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    with suppress(OSError, RuntimeError):
        caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("ROA_CACHE") or Path(caches) / "roa") / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return str(folder)
    return None


@cache
def _announce() -> None:
    often = (
        "once" if _folder() else "in each run, as no cache folder can be written (set ROA_CACHE)"
    )
    host.hooks.announce(
        f"compiling the Taylor models, which takes up to a minute and is done {often}"
    )


def compiled(function: _Function) -> _Function:
    """For code that only other compiled code calls, and that makes no array."""
    return numba.njit(function, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)


def allocating(function: _Function) -> _Function:
    """The same for code that makes arrays."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def entry(function: _Function) -> _Function:
    """For code that Python calls. It lets other threads run, and is kept between runs."""
    found = numba.njit(function, nogil=True, **_OPTIONS)
    if folder := _folder():
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            found.enable_caching()
        finally:
            numba.config.CACHE_DIR = before
    load = found._cache.load_overload

    def load_or_announce(*arguments: Any) -> Any:
        with suppress(Exception):  # a damaged file is made again
            if (code := load(*arguments)) is not None:
                return code
        _announce()
        return None

    found._cache.load_overload = load_or_announce
    return found
