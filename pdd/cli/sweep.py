"""`pdd sweep`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click

from pdd.cli.common import progress_bar
from pdd.studies import sweep

jobs_option = click.option("--jobs", type=int, help="Local processes.  [default: one a core]")
scheduler_option = click.option(
    "--scheduler", metavar="tcp://HOST:PORT", help="A Dask scheduler to use instead."
)


@contextmanager
def sweep_progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A `progress` for `sweep`: a bar with the time left, and a word on what Ctrl-C leaves."""
    steps: list[Callable[[], None]] = []

    def progress(done: int, total: int) -> None:
        if steps:
            steps[0]()
            return
        if 0 < done < total:
            click.echo(f"{label}: carrying on from {done} of {total} runs", err=True)
        steps.append(cleanup.enter_context(progress_bar(label, total, done)))

    try:
        with ExitStack() as cleanup:
            yield progress
    except KeyboardInterrupt:
        click.echo("Interrupted. Finished runs are kept: the same command carries on.", err=True)
        raise click.exceptions.Exit(130) from None


@click.command("sweep")
@click.argument("study", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True, help="The SQLite file.")
@jobs_option
@scheduler_option
@click.option("--retry-failed", is_flag=True, help="Make the failed runs again.")
def sweep_command(
    study: Path, out: Path, jobs: int | None, scheduler: str | None, retry_failed: bool
) -> None:
    """Run the Monte Carlo study in a TOML file, or carry it on.

    \b
        drops = 100
        methods = ["pdd"]     # `pdd list` has the names
        problem = "NAME"      # may be left out for the default one
        [system]              # the problem's settings: every list is swept
    """
    with sweep_progress(study.name) as progress:
        report = sweep(
            study, out, jobs=jobs, scheduler=scheduler, retry_failed=retry_failed, progress=progress
        )
    click.echo(report.table())
    if report.failed and not report.metrics:
        raise click.ClickException("no run succeeded; mend the cause, then add --retry-failed")
