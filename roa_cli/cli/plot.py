"""`roa plot`."""

from collections.abc import Sequence

import click

from roa_cli.cli import options
from roa_cli.cli.output import deliver, destination, emit_json
from roa_cli.cli.running import Source
from roa_cli.runtime import files
from roa_cli.runtime.progress import progress
from roa_cli.trusted.text import printable


@click.command("plot")
@click.argument("paths", nargs=-1, required=True, metavar="RESULT...")
@click.option(
    "-o", "--output", metavar="FILE", help="Ends in .png, .svg or .pdf. [default: NAME.png]"
)
@click.option(
    "--plane", "planes", multiple=True, metavar="x1,x7", help="A slice to draw. Repeatable."
)
@click.option(
    "--signal",
    "signals",
    multiple=True,
    metavar="NAME",
    help="A state or a definition to draw against time. Repeatable.",
)
@click.option("--at", metavar="x3=1,x4=0", help="The other states. [default: at the equilibrium]")
@click.option("--title", help="The picture's title; empty for none. [default: the problem's name]")
@options.override_options
@options.solving_options
@options.json_option
def command(
    paths: Sequence[str],
    output: str | None,
    planes: Sequence[str],
    signals: Sequence[str],
    at: str | None,
    title: str | None,
    overrides: options.Overrides,
    solving: options.Solving,
    as_json: bool,
) -> None:
    """Draw a proved region over the simulated one.

    Several results share one picture. A problem file is solved first.
    """
    from roa_cli.frontends.point_files import constant, parse_assignments
    from roa_cli.reports.canvas import format_of
    from roa_cli.reports.comparing import plane_indices
    from roa_cli.reports.plot import draw, planes_for
    from roa_cli.reports.scene import Scene
    from roa_cli.reports.signals import signals_of
    from roa_cli.runtime import machine
    from roa_cli.trusted.arithmetic.polynomial import to_float

    sources = [Source.read(path, overrides) for path in paths]
    problem = sources[0].problem
    path = destination(output, f"{files.file_stem(problem.name)}.png", *paths)
    ending = "png" if path is None else format_of(path)
    given = parse_assignments(at, problem.kept, "--at") if at else {}
    fixed = {index: to_float(constant(text)) for index, text in given.items()}
    chosen = [plane_indices(plane, problem.kept) for plane in planes]
    signals_of(problem, signals)  # so that a bad name is refused before any work
    for source in sources:
        if source.rejection is not None:
            raise source.rejection
    results = [source.stored or source.solved(solving) for source in sources]
    pairs = planes_for(results[0], chosen, fixed, "--at")
    with progress() as show, machine.blas_threads(1):
        show("simulating and drawing")
        deliver(path, draw(Scene(results), ending, pairs, fixed, title, signals))
    if path is not None and as_json:
        emit_json({"picture": str(path)})
    elif path is not None:
        click.echo(printable(str(path)))
