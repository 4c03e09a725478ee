"""`pdd sweep`."""

from pathlib import Path
from typing import Any

import click

from pdd.cli.common import jobs_option, scheduler_option, sweep_progress
from pdd.cli.report import Request, report_options
from pdd.studies import sweep


@click.command("sweep")
@click.argument("study", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True, help="The SQLite file.")
@jobs_option
@scheduler_option
@click.option("--retry-failed", is_flag=True, help="Make the failed runs again.")
@report_options
def sweep_command(
    study: Path,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    retry_failed: bool,
    **options: Any,
) -> None:
    """Run the Monte Carlo study in a TOML file, or carry it on.

    \b
        drops = 100
        methods = ["pdd"]     # `pdd list` has the names
        problem = "NAME"      # may be left out for the default one
        [system]              # the problem's settings: every list is swept

    Methods can be functions in a file beside the study: methods = ["mine:proposed"] for mine.py.
    """
    request = Request(**options)
    request.check(out)
    with sweep_progress(study.name) as progress:
        report = sweep(
            study, out, jobs=jobs, scheduler=scheduler, retry_failed=retry_failed, progress=progress
        )
    if report.failed and not report.metrics:
        click.echo(report.table())
        raise click.ClickException("no run succeeded; mend the cause, then add --retry-failed")
    request.answer(report)
