"""`pdd reproduce`."""

import re
from importlib import resources
from pathlib import Path
from typing import Any

import click

from pdd import InputError, NotApplicable
from pdd.cli.common import jobs_option, scheduler_option, sweep_progress
from pdd.files import atomic_output, require_writable
from pdd.inputs import whole_number
from pdd.plots import save_figure
from pdd.studies import Report, sweep
from pdd_precoding.studies.paper.claims import Rates, claims_table
from pdd_precoding.studies.paper.convergence import Convergence, phase_solvers, random_starts
from pdd_precoding.studies.paper.table import Shares

NAMES = (*(f"fig{number}" for number in range(1, 14)), "table3")

_NOT_SWEEPS = {"fig3": phase_solvers, "fig4": random_starts}
_DROPS = re.compile(r"^drops = \d+$", re.M)


@click.command("reproduce")
@click.argument("what", metavar="table3|fig1|...|fig13|all", type=click.Choice([*NAMES, "all"]))
@click.option("--drops", type=int, default=100, show_default=True, help="Channels for each point.")
@click.option("--out", type=click.Path(path_type=Path), required=True, help="A folder.")
@jobs_option
@scheduler_option
def reproduce_command(what: str, drops: int, out: Path, **workers: Any) -> None:
    """Make a figure or the table of the paper, with pdd-paper and pdd side by side.

    The folder gets each plot, its study file, its runs, and a table of the paper's claims against
    these results. The same command carries on after an interruption, or with more drops.
    """
    whole_number("drops", drops, 1)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from error
    claims = require_writable(out / ("claims.md" if what == "all" else f"{what}-claims.md"))
    data: dict[str, Any] = {}
    for name in NAMES if what == "all" else [what]:
        try:
            data[name] = _make(name, out, drops, workers)
        except NotApplicable as reason:
            if what != "all":
                raise
            data[name] = None
            click.echo(f"Left out: {reason}", err=True)
    table = claims_table(data)
    _write(claims, table)
    click.echo(f"{claims}: {table.count(': holds')} checks hold, {table.count('**fails**')} fail")


def _make(name: str, out: Path, drops: int, workers: dict[str, Any]) -> Any:
    """Write one figure or the table, and return what its claims are measured on."""
    data: Any
    if name in _NOT_SWEEPS:
        data = _NOT_SWEEPS[name]()
        figure = data.draw()
    else:
        report = _sweep(name, out, drops, workers)
        if name == "table3":
            data = Shares.of(report)
            _write(out / "table3.md", data.markdown())
            click.echo(out / "table3.md")
            return data
        data = Rates(report) if report.swept else Convergence.of(report)
        figure = report.plot(show="both") if report.swept else data.draw()
    for suffix in ("pdf", "png"):
        save_figure(figure, out / f"{name}.{suffix}")
    click.echo(out / f"{name}.png")
    return data


def _sweep(name: str, out: Path, drops: int, workers: dict[str, Any]) -> Report:
    shipped = (resources.files(__package__) / "sweeps" / f"{name}.toml").read_text("utf-8")
    study, text = out / f"{name}.toml", _DROPS.sub(f"drops = {drops}", shipped)
    if study.is_file():
        there = study.read_text("utf-8", errors="replace")
        if _DROPS.sub("", there) != _DROPS.sub("", shipped):
            raise InputError(f"{study} differs from the paper's: move it, or choose another --out")
    _write(study, text)
    with sweep_progress(name) as progress:
        report = sweep(study, out / f"{name}.db", retry_failed=True, progress=progress, **workers)
    report.write_csv(out / f"{name}.csv")
    if any(one.runs < drops for one in report.summary()):
        raise click.ClickException(f"{name} has runs without a result:\n{report.table()}")
    return report


def _write(path: Path, text: str) -> None:
    with atomic_output(path) as draft:
        draft.write_text(text, "utf-8")
