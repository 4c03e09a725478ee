"""The `pdd` command: finds subcommands in the registry and turns errors into messages."""

import atexit
import gc
import io
import logging
import sys
import warnings
from typing import Any

import click

from pdd.errors import BlockError, InputError, PluginError
from pdd.plugins.registry import available, lookup, registry


class _BadInput(click.ClickException):
    exit_code = 2


class _Notes(logging.Handler):
    """Shows the library's log, such as why a first run waits, on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    click.echo(f"Warning: {message}", err=True)


class _Shell(click.Group):
    """Imports a subcommand only when it runs, so that --help answers at once."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return available("command")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        command: click.Command = lookup("command", cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        entries = sorted(registry().entries("command").items())
        with formatter.section("Commands"):
            formatter.write_dl([(name, claims[0].summary) for name, claims in entries])

    def main(self, *args: Any, **kwargs: Any) -> Any:
        # A pipe on Windows has a code page, which lacks most of the letters that names can have.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        # On Windows, click would turn a pattern such as --variable 'H*' into file names.
        kwargs.setdefault("windows_expand_args", False)
        log, notes = logging.getLogger("pdd"), _Notes()
        level = log.level
        log.addHandler(notes)
        log.setLevel(logging.INFO)
        # Searching the libraries' objects for garbage, as they load and again at exit, would take
        # a third of a short run.
        thresholds = gc.get_threshold()
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().main(*args, **kwargs)
        finally:
            log.removeHandler(notes)
            log.setLevel(level)
            gc.set_threshold(*thresholds)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, PluginError) as error:
            raise _BadInput(str(error)) from error
        except BlockError as error:
            raise click.ClickException(str(error)) from error


@click.group("pdd", cls=_Shell, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="pdd-opt")
def main() -> None:
    """Penalty dual decomposition: solve, check and study problems with coupling constraints."""
