"""`pdd new`."""

import shlex
from pathlib import Path

import click

from pdd.prototyping.scaffold.package import write_package


@click.command("new")
@click.argument("name")
@click.option("--out", metavar="FOLDER", help="The folder to create.  [default: NAME]")
def new_command(name: str, out: str | None) -> None:
    """Write an installable plugin package with a working problem called NAME, and its test."""
    folder = Path(out or name)
    for file in write_package(name, folder):
        click.echo(f"wrote {file}")
    target = shlex.quote(str(folder) if folder.is_absolute() else f"./{folder}")
    click.echo(f"\nNext:\n  pip install --editable {target}\n  pdd check {name}\n  pdd run {name}")
