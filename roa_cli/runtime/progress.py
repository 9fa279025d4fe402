"""The line of progress, on standard error."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from roa_cli.trusted.text import printable

_QUIET_SECONDS = 30.0


@contextmanager
def progress(is_live: bool | None = None) -> Iterator[Callable[[str], None]]:
    """A line that is rewritten, by default on a terminal alone. Elsewhere, a line now and then."""
    if not (sys.stderr.isatty() if is_live is None else is_live):
        start = last = time.monotonic()

        def report(text: str) -> None:
            nonlocal last
            if (now := time.monotonic()) > last + _QUIET_SECONDS:
                last = now
                print(f"after {now - start:.0f} s: {printable(text)}", file=sys.stderr)

        yield report
        return
    from tqdm import tqdm

    columns, rows = shutil.get_terminal_size()
    line = tqdm(
        bar_format="{elapsed} {desc}", leave=False, file=sys.stderr, ncols=columns - 1, nrows=rows
    )

    def show(text: str) -> None:
        line.set_description_str(
            printable(text), refresh=line.desc.split(": ")[0] != text.split(": ")[0]
        )
        line.update()

    try:
        yield show
    finally:
        with suppress(OSError):  # the terminal may have gone, and the result is still wanted
            line.close()
