"""`pdd report`."""

from pathlib import Path

import click

from pdd.errors import InputError
from pdd.outputs import require_writable
from pdd.studies import report

_PATH = click.Path(path_type=Path)


@click.command("report")
@click.argument("results", type=_PATH)
@click.option("--csv", type=_PATH, help="Write a row a run.")
@click.option("--plot", type=_PATH, help="Draw the means as PNG, PDF or SVG.")
@click.option("--metric", help="What the table and the plot show.  [default: the first]")
@click.option(
    "--show",
    type=click.Choice(["mean", "share", "both"]),
    default="mean",
    help="Plot the means, their share of the reference method, or both.",
)
@click.option("--x", metavar="SETTING", help="The plot's x axis: a swept setting, or method.")
@click.option("--panels", metavar="A,B", help="Settings, or method, to give a panel a value.")
def report_command(
    results: Path,
    csv: Path | None,
    plot: Path | None,
    metric: str | None,
    show: str,
    x: str | None,
    panels: str | None,
) -> None:
    """Show the means of a study, finished or not, and write its runs or its plot."""
    if plot is None and (x or panels or show != "mean"):
        raise InputError("--show, --x and --panels shape a plot: add --plot FILE")
    found = report(results)
    table = found.table(metric)
    if csv is not None and require_writable(csv).resolve() == results.resolve():
        raise InputError(f"cannot write {csv}: it is the study's own file")
    if plot is not None:
        names = None if panels is None else panels.replace(",", " ").split()
        found.plot(plot, metric=metric, show=show, x=x, panels=names)
    if csv is not None:
        found.write_csv(csv)
    click.echo(table)
