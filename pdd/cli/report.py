"""`pdd report`, and the options that `pdd sweep` shares with it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from attrs import frozen

from pdd.errors import InputError
from pdd.outputs import require_writable
from pdd.studies import Report, report
from pdd.studies.results import PROGRESS_AXES, SHOWS

F = TypeVar("F", bound=Callable[..., None])

_PATH = click.Path(path_type=Path)
_OPTIONS = (
    click.option("--csv", type=_PATH, help="Write a row a run."),
    click.option("--plot", type=_PATH, help="Draw a figure as PNG, PDF or SVG."),
    click.option("--metric", help="What to show: a metric, or seconds.  [default: the first]"),
    click.option(
        "--against",
        metavar="NAME",
        help="Give paired differences from this method, or this value of a swept setting.",
    ),
    click.option(
        "--show",
        type=click.Choice(SHOWS),
        default="mean",
        help="Plot the means, their share of the reference method, both, or distributions.",
    ),
    click.option(
        "--x",
        metavar="SETTING",
        help="The plot's x axis: a swept setting, method, iteration or seconds.",
    ),
    click.option("--panels", metavar="A,B", help="Settings, or method, to give a panel a value."),
)


def report_options(command: F) -> F:
    """Gives a command the fields of `Request` as parameters."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@frozen
class Request:
    """What the options ask for."""

    csv: Path | None
    plot: Path | None
    metric: str | None
    against: str | None
    show: str
    x: str | None
    panels: str | None

    def check(self, results: Path) -> None:
        """Refuse what can be told without the results, before any work is spent on them."""
        if self.plot is None and (self.x or self.panels or self.show != "mean"):
            raise InputError("--show, --x and --panels shape a plot: add --plot FILE")
        if self.plot is not None:
            from pdd.plots import PLOT_SUFFIXES

            require_writable(self.plot, PLOT_SUFFIXES)
        for path in filter(None, (self.csv, self.plot)):
            if require_writable(path).resolve() == results.resolve():
                raise InputError(f"cannot write {path}: it is the study's own file")

    def answer(self, found: Report) -> None:
        """Write the files, and print the table."""
        # A history has an objective and a violation even if the runs' metrics do not.
        plotted_only = self.x in PROGRESS_AXES and self.metric not in found.metrics
        table = found.table(None if plotted_only else self.metric, against=self.against)
        if self.plot is not None:
            names = None if self.panels is None else self.panels.replace(",", " ").split()
            against = None if self.x in PROGRESS_AXES else self.against
            found.plot(
                self.plot,
                metric=self.metric,
                show=self.show,
                x=self.x,
                panels=names,
                against=against,
            )
        if self.csv is not None:
            found.write_csv(self.csv)
        click.echo(table)


@click.command("report")
@click.argument("results", type=_PATH)
@report_options
def report_command(results: Path, **options: Any) -> None:
    """Show the means of a study, finished or not, and write its runs or its plot."""
    request = Request(**options)
    request.check(results)
    request.answer(report(results))
