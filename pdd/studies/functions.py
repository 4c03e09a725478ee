"""The experiment of a study whose methods are plain functions."""

import importlib
import inspect
import numbers
import operator
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve

from pdd.engine.loop import Result
from pdd.errors import InputError
from pdd.studies.examples import keywords, outcome_of
from pdd.studies.experiment import Experiment, Outcome, Trial
from pdd.studies.fingerprint import Fingerprint
from pdd.studies.portable import Portable

Function = Callable[..., Any]


class FunctionExperiment(Experiment):
    """Each method gets the drop's `seed`, and those settings in [system] that it names."""

    problem = "functions"

    def __init__(self, functions: Mapping[str, Function], folder: Path) -> None:
        super().__init__(folder)
        self._signatures = {name: _signature(name, one) for name, one in functions.items()}
        self._takes = {name: keywords(one, ["seed"]) for name, one in functions.items()}
        self._portable = {
            name: Portable(one, Fingerprint(one).modules) for name, one in functions.items()
        }

    def methods(self) -> list[str]:
        return list(self._takes)

    def keys(self) -> set[str]:
        return {f"system.{name}" for names in self._takes.values() for name in names}

    def check(self, trial: Trial) -> None:
        if "system.seed" in trial.settings:
            raise InputError("[system] cannot have a seed: put it at the top of the study")
        try:
            self._signatures[trial.method].bind(**self._arguments(trial))
        except TypeError as error:
            raise InputError(f"method {trial.method!r}: {error}; give it in [system]") from error

    def prepare(self, trial: Trial) -> Callable[[], Outcome]:
        return partial(_run, self._portable[trial.method], self._arguments(trial))

    def _arguments(self, trial: Trial) -> dict[str, Any]:
        takes, settings = self._takes[trial.method], trial.section("system")
        named = {name: one for name, one in settings.items() if name in takes or "*" in takes}
        return {"seed": trial.seed, **named}


def take_functions(
    table: Mapping[str, Any], folder: Path
) -> tuple[dict[str, Any], dict[str, Function]]:
    """The study with only names under `methods`, and the functions that they stand for, if any."""
    functions: dict[str, Function] = {}

    def with_names(part: Any) -> Any:
        if not isinstance(part, Mapping) or "methods" not in part:
            return part
        given = part["methods"]
        if isinstance(given, Mapping):
            pairs = [(str(name), one) for name, one in given.items()]
        else:
            if not any(callable(one) or _is_address(one) for one in _listed(given)):
                return part
            pairs = [(_name(one), one) for one in _listed(given)]
        for name, one in pairs:
            function = _function(name, one, folder)
            if functions.setdefault(name, function) != function:
                raise InputError(f"two functions are called {name!r}: give methods as a dict")
        return {**part, "methods": [name for name, _ in pairs]}

    if table.get("problem") is not None:
        given = table.get("methods")
        if isinstance(given, Mapping) or any(map(callable, _listed(given))):
            raise InputError(
                "methods that are functions make their own problem: leave out `problem`"
            )
        return dict(table), functions
    named = dict(with_names(table))
    if isinstance(cases := table.get("cases"), list | tuple):
        named["cases"] = [with_names(case) for case in cases]
    return named, functions


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _is_address(entry: Any) -> bool:
    return isinstance(entry, str) and ":" in entry


def _name(entry: Any) -> str:
    if callable(entry) and not getattr(entry, "__name__", "").isidentifier():
        raise InputError(f"method {entry!r} has no name: give methods as a dict, by name")
    return str(entry.__name__) if callable(entry) else str(entry).rpartition(":")[2]


def _function(name: str, entry: Any, folder: Path) -> Function:
    function = _imported(entry, folder) if _is_address(entry) else entry
    if not callable(function):
        raise InputError(
            f'method {name!r} is {function!r:.60}: it must be a function or "module:function". '
            "To compare functions with a registered method, call it from a function"
        )
    return function  # type: ignore[no-any-return]


def _imported(address: str, folder: Path) -> Any:
    """As Python does for a script, look first in the study's folder."""
    name, _, attribute = (part.strip() for part in address.rpartition(":"))
    if name.endswith(".py") or not all(map(str.isidentifier, f"{name}.{attribute}".split("."))):
        raise InputError(f'method {address!r}: write "mine:proposed" for a function in mine.py')
    package = name.partition(".")[0]
    importlib.invalidate_caches()
    beside = PathFinder.find_spec(package, [str(folder)])
    if beside and str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        function = operator.attrgetter(attribute)(importlib.import_module(name))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"cannot load method {address!r} from {folder} or an installed package: "
            f"{type(error).__name__}: {error}"
        ) from error
    loaded = getattr(sys.modules[package], "__file__", None)
    if beside and beside.origin and not (loaded and Path(loaded).samefile(beside.origin)):
        raise InputError(
            f"cannot load {beside.origin}: {sys.modules[package]} has its name. Rename the file"
        )
    return function


def _signature(name: str, function: Function) -> inspect.Signature:
    try:
        (signature := inspect.signature(function)).bind_partial(seed=0)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"method {name!r} must take an argument `seed`, and draw its data from that"
        ) from error
    return signature


def _run(function: Function, arguments: Mapping[str, Any]) -> Outcome:
    try:
        answer = function(**arguments)
    except Exception as error:
        error.add_note(_place(error))
        raise
    if isinstance(answer, Result):
        outcome = outcome_of(answer)
        # The objective comes first, as that is what a baseline's bare number is compared with.
        return evolve(outcome, metrics={"objective": answer.objective, **outcome.metrics})
    if isinstance(answer, Outcome):
        return evolve(answer, metrics=_numbers(answer.metrics))
    if isinstance(answer, Mapping) and answer:
        return Outcome(_numbers(answer))
    if isinstance(answer, numbers.Number) or getattr(answer, "shape", None) == ():
        return Outcome(_numbers({"objective": answer}))
    raise TypeError(
        f"it gave {_kind(answer)}, and must give a number, a dict of numbers, a pdd.Result, "
        "or studies.Outcome(metrics, status, history)"
    )


def _place(error: Exception) -> str:
    """The last line that ran in the method's own file. A study keeps no traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [one for one in frames if Path(one.filename).parent != Path(__file__).parent]
    own = [one for one in theirs if one.filename == theirs[0].filename]
    return "".join(f"({Path(one.filename).name}, line {one.lineno})" for one in own[-1:])


def _kind(value: Any) -> str:
    """An array goes by its shape, so that the same mistake reads the same on every drop."""
    shape = getattr(value, "shape", ())
    return f"an array of shape {shape}" if shape else f"{value!r:.40}"


def _numbers(metrics: Mapping[str, Any]) -> dict[str, float]:
    """A vector `rate` becomes `rate_0`, `rate_1`, ..."""
    flat: dict[str, float] = {}
    for name, value in metrics.items():
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" or array.ndim > 1:
            raise TypeError(f"{name} is {_kind(value)}: it must be a real number or a vector")
        entries = (array + 0).tolist()  # Adding makes numbers of truth values.
        flat |= (
            {f"{name}_{n}": one for n, one in enumerate(entries)} if array.ndim else {name: entries}
        )
    return flat
