"""The options that several commands share."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import click

from roa_cli.cli.output import state
from roa_cli.sos.solvers import SOLVERS, STRUCTURED
from roa_cli.synthesis.effort import EFFORTS

Decorator = Callable[[Any], Any]


def _together(*options: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _remember_json(context: click.Context, parameter: click.Parameter, value: bool) -> bool:
    state["json"] = value
    return value


def _seconds(
    context: click.Context, parameter: click.Parameter, value: float | None
) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise click.BadParameter("expected seconds above zero.")
    return value


json_option = click.option(
    "--json", "as_json", is_flag=True, callback=_remember_json, help="Print one JSON document."
)
auto_option = click.option("--auto", is_flag=True, help="Ignore the file's method section.")

solving_options = _together(
    click.option(
        "--effort",
        type=click.Choice(list(EFFORTS)),
        default="normal",
        show_default=True,
        help="The budget for settings that the file leaves open.",
    ),
    click.option(
        "--time-limit",
        type=float,
        callback=_seconds,
        metavar="SECONDS",
        help="Stop then, and keep the best region proved so far.",
    ),
    click.option(
        "--solver",
        type=click.Choice(SOLVERS, case_sensitive=False),
        default=STRUCTURED,
        metavar="NAME",
        help=f"One of {', '.join(SOLVERS)}. The default, {STRUCTURED}, is CVXOPT with roa's Newton "
        "solver; cvxopt is CVXOPT with its own.",
    ),
)

override_options = _together(
    click.option("--degree", type=int, metavar="K", help="The degree of u."),
    click.option("--delta", metavar="NUMBER", help="The rate at which 1 - u must grow."),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override any key, dotted: parameters.mu=3. Repeatable.",
    ),
    auto_option,
)

batch_options = _together(
    click.option(
        "-j",
        "--jobs",
        type=click.IntRange(min=1),
        metavar="N",
        help="Run up to N problems at once, as cores and memory allow.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
    click.option("--fresh", is_flag=True, help="Run jobs again even if they are finished."),
)


def overrides(settings: Sequence[str], degree: int | None, delta: str | None) -> dict[str, Any]:
    from roa_cli.problem.loading import parse_setting

    flags = {"method.degree": degree, "method.delta": delta}
    return dict(map(parse_setting, settings)) | {k: v for k, v in flags.items() if v is not None}
