"""The `roa` command. Its modules import anything heavy only once a command runs."""

import errno
import os
import sys
from contextlib import suppress
from typing import Any, NoReturn

import click

from roa_cli import __version__
from roa_cli.cli import (
    benchmark,
    check,
    compiling,
    contains,
    example,
    export,
    margin,
    plot,
    report,
    solve,
    sweep,
    verify,
    volume_error,
)
from roa_cli.cli.limits import require_address_space
from roa_cli.cli.output import report_failure
from roa_cli.errors import InputError, explained
from roa_cli.runtime import interrupts

_BROKEN_PIPE = 141  # as a shell reports a program ended by SIGPIPE
_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # the reader has seen enough; click would exit 1, as for no proof
            _drop_output()
            return _BROKEN_PIPE


def _drop_output() -> None:
    """Send what is still to be written nowhere, so that it does not fail again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="roa")
def roa() -> None:
    """Prove robust regions of attraction for the system in a YAML file.

    \b
    Start with:
      roa example pendulum > pendulum.yaml
      roa solve pendulum.yaml
      roa plot pendulum.result.json

    \b
    Exit codes:
      0    done
      1    no region or requirement was proved, a proof does not check, or a benchmark fell short
      2    bad input or usage
      3    the solver is missing or broke down, or the job does not fit in memory or time
      130  interrupted by Ctrl-C; 143 by SIGTERM, and 129 by SIGHUP
      141  the reader of standard output closed it early
    """
    require_address_space(click.get_current_context().invoked_subcommand or "")


for module in (
    solve,
    margin,
    verify,
    contains,
    export,
    plot,
    report,
    volume_error,
    benchmark,
    sweep,
    check,
    example,
    compiling,
):
    roa.add_command(module.command)
roa.add_command(margin.tune_command)


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):  # a name in any script must not break a narrow console
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    interrupts.treat_as_interrupts()
    try:
        code = roa.main(prog_name="roa", standalone_mode=False) or 0
    except (click.Abort, KeyboardInterrupt):
        code = interrupts.exit_code()
        with suppress(OSError):  # the terminal may have gone
            report_failure("interrupted.", code)
    except click.ClickException as error:
        error.show()
        code = error.exit_code
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _CANNOT_WRITE and not error.filename:
            _drop_output()  # files are written by `write_whole`, which names its own failures
            error = InputError(f"standard output: cannot write it: {error.strerror}.")
        failure = explained(error)
        code = failure.exit_code
        try:
            report_failure(str(failure), code)
        except OSError:
            _drop_output()
    sys.exit(code)
