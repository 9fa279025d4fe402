"""The `roa` command. Its modules import anything heavy only once a command runs."""

import os
import sys
from typing import Any, NoReturn

import click

from roa_cli import __version__
from roa_cli.cli import (
    benchmark,
    check,
    contains,
    example,
    plot,
    solve,
    sweep,
    verify,
    volume_error,
)
from roa_cli.cli.output import INTERRUPTED, report_failure
from roa_cli.errors import explained

_BROKEN_PIPE = 141  # as a shell reports a program ended by SIGPIPE


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # the reader has seen enough; click would exit 1, as for no proof
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BROKEN_PIPE


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="roa")
def roa() -> None:
    """Prove robust regions of attraction for the system in a YAML file.

    \b
    Start with:
      roa example van-der-pol > vdp.yaml
      roa solve vdp.yaml
      roa plot van-der-pol.result.json

    \b
    Exit codes:
      0    done
      1    no region was proved, a proof does not check, or a benchmark fell short
      2    bad input or usage
      3    the solver is missing or broke down, or the job does not fit in memory or time
      130  interrupted
      141  the reader of standard output closed it early
    """


for module in (solve, verify, contains, plot, volume_error, benchmark, sweep, check, example):
    roa.add_command(module.command)


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):  # a name in any script must not break a narrow console
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        code = roa.main(prog_name="roa", standalone_mode=False) or 0
    except (click.Abort, KeyboardInterrupt):
        report_failure("interrupted.", INTERRUPTED)
        code = INTERRUPTED
    except click.ClickException as error:
        error.show()
        code = error.exit_code
    except Exception as error:
        failure = explained(error)
        report_failure(str(failure), code := failure.exit_code)
    sys.exit(code)
