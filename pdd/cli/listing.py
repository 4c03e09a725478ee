"""`pdd list`."""

import json

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pdd.plugins.registry import HOOKS, registry


@click.command("list")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def list_command(as_json: bool) -> None:
    """Show the installed problems, methods, block solvers, stages, handlers and commands."""
    listing = {
        f"{kind}s": [
            {"name": name, "plugin": claim.plugin, "summary": claim.summary}
            for name, claims in sorted(registry().entries(kind).items())
            for claim in claims
        ]
        for kind in HOOKS
    }
    if as_json:
        click.echo(json.dumps(listing))
        return
    table = Table(box=None, show_header=False)
    table.add_column(no_wrap=True)
    for kind, rows in listing.items():
        table.add_row(Text(kind.capitalize(), style="bold"))
        for row in rows:
            source = "" if row["plugin"].startswith("builtin-") else f" [{row['plugin']}]"
            table.add_row(Text(f"  {row['name']}"), Text(row["summary"] + source))
    Console().print(table)
