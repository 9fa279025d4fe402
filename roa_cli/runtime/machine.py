"""What this machine can give: memory, cores and BLAS threads."""

import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from roa_cli.trusted.host import Borrowed, hooks

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

_allowed = {"threads": 0}  # a cap set by `thread_cap`; 0 for none


def _group_folders(controller: str) -> Iterator[Path]:
    """Of each control group that may hold the process."""
    places = {(_GROUPS, "/"), (_GROUPS / controller, "/")}  # all that a container may see
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                places.add((_GROUPS / controller if controllers else _GROUPS, path))
    for root, path in places:
        for group in (Path(path), *Path(path).parents):
            with suppress(ValueError):
                yield root / group.relative_to("/")


def _group_values(controller: str, *names: str) -> Iterator[tuple[Path, list[int]]]:
    """The numbers in these files, for each group that sets them."""
    for folder in _group_folders(controller):
        with suppress(OSError, ValueError):  # the latter for "max"
            found = [int(w) for name in names for w in (folder / name).read_text().split()]
            if min(found) > 0:
                yield folder, found


def _held_in(folder: Path) -> int:
    """The bytes that a group's processes hold, without the files that the system may drop."""
    with suppress(OSError):
        if found := re.search(
            r"^(?:anon|total_rss) (\d+)", (folder / "memory.stat").read_text(), re.M
        ):
            return int(found[1])
    return 0


def memory() -> float:
    """The bytes that this process can hold: what it has and what is free, within its limits."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available + used.rss]
    for name in ("memory.max", "memory.limit_in_bytes"):
        for folder, found in _group_values("memory", name):
            limits.append(found[0] - max(_held_in(folder) - used.rss, 0))
    with suppress(AttributeError, OSError):  # not every system has this limit
        if (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms + used.rss)
    return float(min(limits))


@cache
def cores() -> int:
    """The cores that this process may run on, or that its share of time amounts to."""
    import loky

    return loky.cpu_count()


def allowed_cores() -> int:
    """Those that one solve may use: a batch's worker has only its share."""
    return _allowed["threads"] or cores()


def in_words(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


@cache
def _pools() -> tuple[Any, int]:
    """The BLAS libraries, and the threads that the environment gave them."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController().select(user_api="blas")
    return pools, min(max((pool["num_threads"] for pool in pools.info()), default=1), cores())


_hosts_threads = Borrowed(lambda: _pools()[0].limit(limits=None))  # which only restores them


def threads() -> int:
    """As many as the environment gives BLAS, within a batch's share."""
    return min(given := _pools()[1], _allowed["threads"] or given)


@contextmanager
def blas_threads(count: int | None) -> Iterator[int]:
    """Use this many BLAS threads; None for as many as are allowed. Gives the number used."""
    used = min(count or threads(), _allowed["threads"] or _pools()[1])
    with _hosts_threads(), _pools()[0].limit(limits=used):
        yield used


@contextmanager
def thread_cap(count: int) -> Iterator[None]:
    """Let nothing inside use more BLAS threads than this."""
    before, _allowed["threads"] = _allowed["threads"], count
    try:
        with blas_threads(None):
            yield
    finally:
        _allowed["threads"] = before


def peak_memory() -> int:
    """The most bytes that this process has held."""
    with suppress(OSError):  # getrusage would count the parent's peak too, on Linux
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024 * int(found[1])
    if platform.system() == "Darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # which is in bytes there
    used = psutil.Process().memory_info()
    return int(getattr(used, "peak_wset", used.rss))


def forget_peak_memory() -> None:
    """Let `peak_memory` count from now, where the system can."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def description() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            processor = found[1]
    return {"processor": processor, "cores": cores(), "memory_bytes": psutil.virtual_memory().total}


hooks.threads = allowed_cores
