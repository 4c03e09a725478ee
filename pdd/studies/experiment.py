"""The contract between the study runner and a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, ClassVar

from attrs import field, frozen

from pdd.engine.result import History


@frozen(eq=False)
class Trial:
    """One run to make.

    Attributes:
        settings: one value for each key of the study, such as {"system.size": 8}.
        seed: depends only on the study's seed and the drop, so all methods see the same data.
    """

    method: str
    settings: Mapping[str, Any]
    drop: int
    seed: int

    def section(self, name: str) -> dict[str, Any]:
        """The settings under [name], without that prefix."""
        return {
            key.removeprefix(f"{name}."): value
            for key, value in self.settings.items()
            if key.startswith(f"{name}.")
        }


@frozen(eq=False)
class Outcome:
    """What a run found. Reports show the first metric unless they are asked for another.

    Attributes:
        scales: the metrics that the history's objective is a multiple of, each with the factor that
            turns it into that metric. Convergence plots show the first that all runs have.
    """

    metrics: Mapping[str, float]
    status: str = "converged"
    history: History | None = None
    scales: Mapping[str, float] = field(factory=dict)


class Experiment(ABC):
    """How a study runs one problem. The runner makes one instance for each sweep.

    Attributes:
        problem: the name that the results are stored under.
        reference: the method that reports give the others as a share of.
        labels: axis labels of settings and metrics. The first swept setting is a plot's x axis.
        arrays: the settings whose plain value is a list of numbers, each with its number of
            axes. Such a list is one value, and only a deeper list is a sweep.
        folder: what the study's relative paths start from.
    """

    problem: str
    reference: ClassVar[str | None] = None
    labels: ClassVar[Mapping[str, str]] = {}
    arrays: ClassVar[Mapping[str, int]] = {}

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def methods(self) -> Collection[str]:
        """The names that `methods` may list. A study that lists none runs "pdd"."""
        return ["pdd"]

    @abstractmethod
    def keys(self) -> Collection[str]:
        """Every setting that a study may have, as "section.name"; "section.*" allows any."""

    def is_swept(self, key: str, given: Any) -> bool:
        """Whether this is a list of the setting's values, and not one value."""
        return _depth(given) not in (0, self.arrays.get(key))

    @abstractmethod
    def prepare(self, trial: Trial) -> Callable[[], Outcome]:
        """The run as a function that can be pickled and called on another machine.

        Files are read here, and the work is left to the function. Either may raise
        `pdd.NotApplicable` to skip the run.
        """

    def check(self, trial: Trial) -> None:
        """Raise `pdd.InputError` for bad settings. Each combination comes here before any run."""
        self.prepare(trial)

    def drops(self, trial: Trial) -> int | None:
        """How many drops these settings have; None if they can be drawn without end."""
        return None

    def inputs(self) -> Mapping[str, str]:
        """A digest of all data that `check` read, by name. A study resumes only if they match."""
        return {}


def _depth(value: Any) -> int:
    return 1 + min(map(_depth, value), default=0) if isinstance(value, list) else 0
