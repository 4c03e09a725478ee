"""What several subcommands share: a progress bar, and NAME=VALUE options."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from pdd.errors import InputError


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


def assignments(option: str, texts: Iterable[str]) -> dict[str, str]:
    """The NAME=VALUE arguments of a repeatable option."""
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name and equals and value):
            raise InputError(f"{option} {text!r}: must have the form NAME=VALUE")
        pairs[name.strip()] = value.strip()
    return pairs
