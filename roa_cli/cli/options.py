"""The options that several commands share."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import click

from roa_cli.cli.output import state
from roa_cli.runtime.effort import EFFORTS
from roa_cli.sdp.solvers import SOLVERS, STRUCTURED

if TYPE_CHECKING:
    from roa_cli.api.jobs.job import Job
    from roa_cli.trusted.model.problem import Problem

Decorator = Callable[[Any], Any]


@dataclass(frozen=True)
class Solving:
    effort: str
    time_limit: float | None
    solver: str

    def job(self, **more: Any) -> "Job":
        """A template for a batch's jobs."""
        from roa_cli.api.jobs.job import Job

        return Job("", {}, self.effort, self.solver, self.time_limit, **more)


@dataclass(frozen=True)
class Overrides:
    degree: int | None
    delta: str | None
    settings: Sequence[str]
    auto: bool

    @property
    def values(self) -> dict[str, Any]:
        """By dotted key."""
        from roa_cli.frontends.loading import parse_setting

        flags = {"method.degree": self.degree, "method.delta": self.delta}
        given = {key: value for key, value in flags.items() if value is not None}
        return dict(map(parse_setting, self.settings)) | given

    def load(self, path: str) -> "Problem":
        from roa_cli.frontends.loading import load_problem

        return load_problem(path, overrides=self.values, auto=self.auto)


@dataclass(frozen=True)
class Batch:
    jobs: int | None
    scheduler: str | None
    fresh: bool


def _bundled(record: Any, *options: Decorator) -> Decorator:
    """Options that reach a command as one record, under its class's name in lower case."""

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def command(**values: Any) -> Any:
            bundle = record(*(values.pop(each.name) for each in fields(record)))
            return function(**values, **{record.__name__.lower(): bundle})

        for option in reversed(options):
            command = option(command)
        return command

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
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Share the cells among the workers of this Dask cluster."
)
auto_option = click.option("--auto", is_flag=True, help="Ignore the file's method section.")

solving_options = _bundled(
    Solving,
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

override_options = _bundled(
    Overrides,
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

batch_options = _bundled(
    Batch,
    click.option(
        "-j",
        "--jobs",
        type=click.IntRange(min=1),
        metavar="N",
        help="Run up to N problems at once, as cores and memory allow.",
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run problems, or one problem's groups or cells, on this Dask cluster.",
    ),
    click.option("--fresh", is_flag=True, help="Run jobs again even if they are finished."),
)
