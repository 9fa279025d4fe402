"""Compiling the kernel once, and keeping it.

The machine code is kept in the user's cache folder, or in ROA_CACHE, under a digest of all that it
depends on. So the package itself may be read-only, and code that was made for another release or
another processor is never used. Each file starts with a checksum, and one that fails it is made
again.

LLVM cannot be interrupted. So other processes compile, one for each package, and a signal ends
them.
"""

import atexit
import gc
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
from numba.core import caching, codegen, compiler, registry, serialize

from roa_cli.errors import ResourceError
from roa_cli.trusted import host

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
_CHECKSUM = hashlib.sha256().digest_size
_POLL_SECONDS = 0.1
_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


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


def _path_for(function: Callable[..., Any], signature: Any) -> Path | None:
    name = function.__module__, function.__name__
    source = _sources(Path(inspect.getfile(function)).parent)  # it may be another folder
    key = hashlib.sha256(repr((name, signature)).encode() + source).hexdigest()[:16]
    return (root := folder()) and root / f"{name[1]}-{key}"


class _Cache(caching.NullCache):
    """In place of Numba's own, which trusts what it reads, and looks in other folders too."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = _path_for(self._function, signature)
        if (code := read_checked(path) if path else None) is None:
            _say_once("compiling, which takes about half a minute on first use")
            code = _compiled_elsewhere(self._function, signature)
            if path:
                write_checked(path, code)
        context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))


class _Compiler:
    """One process serves a package for a whole run, as its entries share most of their code."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        atexit.register(self.end)
        self._asked: list[tuple[Callable[..., Any], Any]] = []
        self._answers: list[bytes] = []

    def ask(self, function: Callable[..., Any], signature: Any) -> int:
        """Returns the request's place in the queue, at once."""
        if (function, signature) not in self._asked:
            assert self._process.stdin is not None
            pickle.dump((function.__module__, function.__name__, signature), self._process.stdin)
            self._process.stdin.flush()
            self._asked.append((function, signature))
        return self._asked.index((function, signature))

    def answer(self, function: Callable[..., Any], signature: Any) -> bytes:
        assert self._process.stdout is not None
        place = self.ask(function, signature)
        while len(self._answers) <= place:
            self._answers.append(pickle.load(self._process.stdout))
        return self._answers[place]

    def end(self) -> None:
        self._process.kill()
        self._process.wait()


_compilers: dict[str, _Compiler] = {}


def _compiler_for(function: Callable[..., Any]) -> _Compiler:
    if (package := function.__module__.rpartition(".")[0]) not in _compilers:
        _compilers[package] = _Compiler()
    return _compilers[package]


def begin_compiling(function: Any, *arguments: Any) -> None:
    """For an `entry` that will be called with arguments of these types. It does not wait."""
    signature = tuple(map(function.typeof_pyval, arguments))
    path = _path_for(function.py_func, signature)
    if signature not in function.overloads and not (path and path.exists()):
        with suppress(OSError):  # the call itself will say so
            _compiler_for(function.py_func).ask(function.py_func, signature)


def _compiled_elsewhere(function: Callable[..., Any], signature: Any) -> bytes:
    with ThreadPoolExecutor(1) as pool:
        try:
            answer = pool.submit(_compiler_for(function).answer, function, signature)
            while not wait([answer], _POLL_SECONDS).done:  # between waits, a time limit may strike
                continue
            return answer.result()
        except BaseException as error:
            while _compilers:
                _compilers.popitem()[1].end()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise ResourceError("the compiler ended early. Memory may have run out.") from error
            raise


class _Library(codegen.JITCodeLibrary):
    """Numba optimises and assembles each function with all that it calls, and so repeats that at
    every level of calls. Nothing runs in a compiler's process, so here only the entry is finished.
    """

    entry = ""

    def _optimize_final_module(self) -> None:
        if self.name == self.entry:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self.name == self.entry:
            super()._finalize_final_module()
        self._finalized = True


def serve() -> None:
    """Compile what the parent asks for, until it hangs up."""
    gc.disable()  # nearly all that the compiler makes stays alive
    context = registry.cpu_target.target_context
    context.refresh()
    context.codegen()._library_class = _Library
    context.codegen().set_env = lambda *_: None  # it needs an address in assembled code
    with suppress(EOFError, BrokenPipeError):
        while True:
            module, _Library.entry, signature = pickle.load(sys.stdin.buffer)
            function = getattr(import_module(module), _Library.entry).py_func
            dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
            context.refresh()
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
