"""Registers the study commands, and precoding as what a study runs unless it names a problem."""

from pdd import Lazy, hookimpl

_PRECODING = "pdd_precoding.studies.experiment:PrecodingExperiment"


@hookimpl
def pdd_experiments() -> dict[str, Lazy]:
    return {
        "precoding": Lazy(_PRECODING, "Any methods, on channels from a model or a file."),
        "default": Lazy(_PRECODING, "A study that names no problem runs precoding."),
    }


@hookimpl
def pdd_commands() -> dict[str, Lazy]:
    return {
        "sweep": Lazy("pdd.cli.sweep:sweep_command", "Run a Monte Carlo study, or carry it on."),
        "report": Lazy("pdd.cli.report:report_command", "Show a study as a table, CSV or a plot."),
        "reproduce": Lazy(
            "pdd_precoding.studies.paper.command:reproduce_command",
            "Make the paper's figures and table.",
        ),
    }
