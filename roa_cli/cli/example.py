"""`roa example`."""

import click

from roa_cli.cli import options
from roa_cli.cli.output import deliver, emit_json, emit_table
from roa_cli.errors import InputError
from roa_cli.frontends.examples import SCHEMA, shipped_problems
from roa_cli.trusted.text import suggestion


@click.command("example")
@click.argument("name", required=False)
@click.option("--schema", is_flag=True, help="Print the problem file's JSON Schema, for editors.")
@options.json_option
def command(name: str | None, schema: bool, as_json: bool) -> None:
    """List the shipped problems, or print one."""
    import yaml

    problems = shipped_problems()
    if schema:
        deliver(None, SCHEMA.read_bytes())
    elif name is None:
        loaded = {
            key: yaml.load(path.read_bytes(), yaml.BaseLoader) for key, path in problems.items()
        }
        rows = [
            {
                "name": key,
                "states": len(data.get("dynamics") or data["next"]),
                "description": data["description"],
            }
            for key, data in loaded.items()
        ]
        if as_json:
            emit_json({"examples": rows})
        else:
            emit_table(
                [{key.capitalize(): str(value) for key, value in row.items()} for row in rows]
            )
    elif name not in problems:
        hint = suggestion(name, problems) or " `roa example` lists them."
        raise InputError(f"there is no example '{name}'.{hint}")
    elif as_json:
        emit_json(yaml.load(problems[name].read_bytes(), yaml.BaseLoader))
    else:
        deliver(None, problems[name].read_bytes())
    if name in problems and (network := problems[name].with_suffix(".onnx")).exists():
        click.echo(f"Note: this problem reads a network. Copy {network} beside it.", err=True)
