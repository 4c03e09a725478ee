"""What several subcommands share: progress bars, and options."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

import click
from rich import progress
from rich.console import Console

from pdd.errors import InputError

__all__ = ["assignments", "jobs_option", "progress_bar", "scheduler_option", "sweep_progress"]

jobs_option = click.option("--jobs", type=int, help="Local processes.  [default: one a core]")
scheduler_option = click.option(
    "--scheduler", metavar="tcp://HOST:PORT", help="A Dask scheduler to use instead."
)


@contextmanager
def progress_bar(label: str, total: int | None, done: int = 0) -> Iterator[Callable[[], None]]:
    """Yields a function that counts one step. The bar shows only on a terminal."""
    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda: bar.advance(task)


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


def assignments(option: str, texts: Iterable[str]) -> dict[str, str]:
    """The NAME=VALUE arguments of a repeatable option."""
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name and equals and value):
            raise InputError(f"{option} {text!r}: must have the form NAME=VALUE")
        pairs[name.strip()] = value.strip()
    return pairs
