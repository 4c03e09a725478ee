"""Registers the commands that work on any problem."""

from pdd import Lazy, hookimpl


@hookimpl
def pdd_commands() -> dict[str, Lazy]:
    return {
        "run": Lazy("pdd.cli.run:run_command", "Solve a problem's seeded example."),
        "check": Lazy("pdd.cli.check:check_command", "Test a problem's blocks."),
        "new": Lazy("pdd.cli.new:new_command", "Write a plugin package to start from."),
    }
