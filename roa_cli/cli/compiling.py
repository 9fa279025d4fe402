"""`roa compile`."""

import click

from roa_cli.cli import options
from roa_cli.cli.output import emit_json
from roa_cli.runtime.progress import progress
from roa_cli.trusted.text import printable


@click.command("compile")
@options.json_option
def command(as_json: bool) -> None:
    """Fill the cache of compiled code, as for a container image or CI.

    Otherwise each part is compiled when it is first needed. ROA_CACHE names the folder.
    """
    from roa_cli.api.warming import fill_cache

    with progress() as show:
        folder = str(fill_cache(show))
    if as_json:
        emit_json({"cache": folder})
    else:
        click.echo(printable(folder))
