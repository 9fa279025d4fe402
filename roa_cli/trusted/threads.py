"""Sharing the compiled code's work among the machine's cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from roa_cli.trusted import host

_Found = TypeVar("_Found")
_HAVE_RUN: set[object] = set()
_LANES = 8
_FINEST = 16  # times: how much shorter than `most` a run may be


def on_every_core(
    task: Callable[[slice], _Found], count: int, most: int, *, fixed: bool = False
) -> Sequence[_Found]:
    """The task on runs of up to `most` of `count` items. No item's answer depends on the others.

    Runs are as long as the cores allow, because lanes stand idle at the end of each. `fixed` runs
    are the same on any number of cores, for a task whose answer counts those idle lanes.
    """
    threads = host.hooks.threads()
    length = most if fixed else min(max(-(-count // threads), most // _FINEST, _LANES), most)
    runs = [slice(start, min(start + length, count)) for start in range(0, count, length)]
    if min(threads, len(runs)) <= 1:
        return list(map(task, runs))
    # A task's first run may have to compile, and a signal can end that only in this thread.
    first = [] if task.__code__ in _HAVE_RUN else [task(runs.pop(0))]
    _HAVE_RUN.add(task.__code__)
    with ThreadPoolExecutor(threads, "roa") as pool:
        return [*first, *pool.map(task, runs)]
