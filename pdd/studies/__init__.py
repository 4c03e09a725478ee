"""Monte Carlo studies of any registered problem: run them, resume them and report on them."""

from pdd.studies.examples import keywords, solver_choices, solver_keys
from pdd.studies.experiment import Experiment, Outcome, Trial
from pdd.studies.results import Report, report
from pdd.studies.runner import sweep
from pdd.studies.store import Run
from pdd.studies.study import shown
from pdd.studies.summary import Summary

__all__ = [
    "Experiment",
    "Outcome",
    "Report",
    "Run",
    "Summary",
    "Trial",
    "keywords",
    "report",
    "shown",
    "solver_choices",
    "solver_keys",
    "sweep",
]
