"""Compiling the kernel once, and keeping it.

The machine code is kept in the user's cache folder, or in ROA_CACHE, under a digest of all that it
depends on. So the package itself may be read-only, and code that was made for another release or
another processor is never used. Each file starts with a checksum, and one that fails it is made
again.

LLVM cannot be interrupted. So a second process compiles, and a signal ends it.
"""

import atexit
import hashlib
import inspect
import os
import pickle
import subprocess
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, registry, serialize

from roa_cli.errors import ResourceError
from roa_cli.trusted import host

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
_CHECKSUM = hashlib.sha256().digest_size
_POLL_SECONDS = 0.1
_SERVE = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve()"
)


@cache
def folder() -> Path | None:
    """Where this code is kept for this processor. It may not exist, or not be writable."""
    processor = registry.cpu_target.target_context.codegen().magic_tuple()
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr((versions, processor)).encode())
    digest.update(_sources(Path(__file__).parent))
    with suppress(RuntimeError):  # there may be no home folder
        caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        return Path(os.environ.get("ROA_CACHE") or Path(caches) / "roa") / digest.hexdigest()[:16]
    return None


def _sources(package: Path) -> bytes:
    return b"".join(path.read_bytes() for path in sorted(package.glob("*.py")))


def read_checked(path: Path) -> bytes | None:
    """None if the file is missing or damaged. Its name counts towards its checksum."""
    with suppress(OSError):
        content = path.read_bytes()
        if content[:_CHECKSUM] == _checksum(path, code := content[_CHECKSUM:]):
            return code
    return None


def write_checked(path: Path, code: bytes) -> None:
    """Whole or not at all. If it cannot be written, the user is told, and the run goes on."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, code) + code)
        draft.replace(path)
    except OSError as error:
        _say_once(
            f"the compiled code cannot be kept in {path.parent.parent} ({error.strerror}), so each "
            "run compiles it again. Set ROA_CACHE to a folder that can be written"
        )
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + code).digest()


@cache
def _say_once(text: str) -> None:
    host.hooks.announce(text)


class _Cache(caching.NullCache):
    """In place of Numba's own, which trusts what it reads, and looks in other folders too."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._function.__module__, self._function.__name__
        source = _sources(Path(inspect.getfile(self._function)).parent)  # it may be another folder
        key = hashlib.sha256(repr((name, signature)).encode() + source).hexdigest()[:16]
        path = (root := folder()) and root / f"{name[1]}-{key}"
        if (code := read_checked(path) if path else None) is None:
            _say_once("compiling, which takes up to a minute on first use")
            code = _compiled_elsewhere(*name, signature)
            if path:
                write_checked(path, code)
        context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))


@cache
def _compiler() -> subprocess.Popen[bytes]:
    """One process serves a whole run, as the entries share most of their code."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _SERVE],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    )
    assert process.stdin is not None
    pickle.dump(sys.path, process.stdin)
    atexit.register(_end, process)
    return process


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


def _compiled_elsewhere(module: str, name: str, signature: Any) -> bytes:
    process = _compiler()

    def ask() -> bytes:
        assert process.stdin is not None and process.stdout is not None
        pickle.dump((module, name, signature), process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    with ThreadPoolExecutor(1) as pool:
        try:
            answer = pool.submit(ask)
            while not wait([answer], _POLL_SECONDS).done:  # between waits, a time limit may strike
                continue
            return answer.result()
        except BaseException as error:
            _end(process)
            _compiler.cache_clear()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise ResourceError("the compiler ended early. Memory may have run out.") from error
            raise


def serve() -> None:
    """Compile what the parent asks for, until it hangs up."""
    with suppress(EOFError, BrokenPipeError):
        while True:
            module, name, signature = pickle.load(sys.stdin.buffer)
            function = getattr(import_module(module), name).py_func
            dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
            dispatcher.targetctx.refresh()
            dispatcher.compile(signature)
            (found,) = dispatcher.overloads.values()
            pickle.dump(serialize.dumps(found._reduce()), sys.stdout.buffer)
            sys.stdout.flush()


def compiled(function: _Function) -> _Function:
    """For code that only other compiled code calls, and that makes no array."""
    return numba.njit(function, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)


def allocating(function: _Function) -> _Function:
    """The same for code that makes arrays."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def entry(function: _Function) -> _Function:
    """For code that only Python calls. It lets other threads run, and is kept between runs."""
    found = numba.njit(function, nogil=True, **_OPTIONS)
    found._cache = _Cache(function)
    return found
