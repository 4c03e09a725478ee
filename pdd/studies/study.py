"""A study, checked whole and expanded into its combinations of method and settings."""

import difflib
import itertools
import json
import math
import zlib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from pdd.errors import InputError, NotApplicable, unknown_name, whole_number
from pdd.outputs import PathLike
from pdd.plugins.registry import available, lookup
from pdd.studies.examples import ExampleExperiment
from pdd.studies.experiment import Experiment, Trial
from pdd.studies.functions import Function, FunctionExperiment, take_functions
from pdd.studies.reading import plain, read_toml

MOST_POINTS = 100_000
MOST_DROPS = 10**9

_GENERAL = ("problem", "seed", "drops", "history", "cases")
_Sweeps = dict[str, list[Any]]


@frozen(eq=False)
class Point:
    """One method with one value of every setting. Each drop makes one run of it."""

    method: str
    settings: Mapping[str, Any]

    def trial(self, study_seed: int, drop: int) -> Trial:
        """Consecutive seeds never repeat within a study, and fit any 32-bit generator."""
        first = int(np.random.SeedSequence(study_seed).generate_state(1)[0])
        return Trial(self.method, self.settings, drop, (first + drop) % 2**32)


@frozen(eq=False, kw_only=True)
class Study:
    """`definition` and the code of any `functions` must stay the same to carry a study on."""

    experiment: Experiment
    definition: Mapping[str, Any]
    points: list[Point]
    drops: int
    functions: Mapping[str, Function]


def load_study(source: PathLike | Mapping[str, Any]) -> Study:
    """Read a study file or a mapping of the same shape, and refuse whatever could not run."""
    if isinstance(source, Mapping):
        given, folder = source, Path.cwd()
    else:
        given, folder = read_toml(Path(source)), Path(source).absolute().parent
    given, functions = take_functions(given, folder)
    table = plain("the study", given)
    experiment = _experiment(table.get("problem"), functions, folder)
    # Functions that only cases list are the methods of the other cases too.
    shared = _sweeps({"methods": [*functions] or "pdd", **table}, experiment, _GENERAL)
    cases = [_sweeps(case, experiment, ()) for case in _cases(table)]
    seed, history = whole_number("seed", table.get("seed", 0), 0), table.get("history", False)
    if not isinstance(history, bool):
        raise InputError(f"history={history!r}: must be true or false")
    points = _points([shared | case for case in cases] or [shared])
    trials = [point.trial(seed, 0) for point in points]
    _check(experiment, trials)
    definition = {"problem": experiment.problem, "seed": seed, "history": history, **shared}
    definition |= {"cases": cases, **experiment.inputs()}
    drops = _drops(table.get("drops"), [experiment.drops(trial) for trial in trials])
    return Study(
        experiment=experiment,
        definition=definition,
        points=points,
        drops=drops,
        functions=functions,
    )


def shown(value: Any) -> str:
    """A setting's value as tables, legends and messages spell it."""
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, Mapping):
        return " ".join(f"{name}={shown(one)}" for name, one in value.items()) or "default"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "default" if value is None else str(value)


def brief(text: str) -> str:
    """A long value, such as a mask, cut short with a checksum that still tells it from others."""
    return text if len(text) <= 32 else f"{text[:22]}... #{zlib.crc32(text.encode()) % 2**16:04x}"


def _experiment(problem: Any, functions: Mapping[str, Function], folder: Path) -> Experiment:
    if functions:
        return FunctionExperiment(functions, folder)
    own = available("experiment")
    if problem is None and "default" not in own:
        raise InputError("the study must name a problem, since no plugin registers a default")
    names = {*own, *available("problem")} - {"default"}
    if problem is not None and not (isinstance(problem, str) and problem in names):
        raise unknown_name("problem", problem, names)
    if problem is None or problem in own:
        experiment: Experiment = lookup("experiment", problem or "default")(folder)
        return experiment
    return ExampleExperiment(problem, folder)


def _cases(table: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    cases = table.get("cases", [])
    if not (isinstance(cases, list) and all(isinstance(case, Mapping) for case in cases)):
        raise InputError("cases must be a list of tables: begin each with [[cases]]")
    return cases


def _sweeps(table: Mapping[str, Any], experiment: Experiment, general: Collection[str]) -> _Sweeps:
    """The values of each dotted key. `general` are allowed too, and left out."""
    valid, sweeps = {"methods", *experiment.keys()}, {}
    for key, given in _flattened({key: table[key] for key in table if key not in general}):
        if key not in valid and f"{key.rpartition('.')[0]}.*" not in valid:
            raise _unknown_key(key, {*valid, *general})
        values = given if experiment.is_swept(key, given) else [given]
        if not values or given == []:
            raise InputError(f"{key} is an empty list: it needs at least one value")
        if len(values) > MOST_POINTS:
            raise InputError(f"{key} has {len(values):,} values: the limit is {MOST_POINTS:,}")
        spelt = sorted(map(shown, values))
        if twice := [one for one, other in itertools.pairwise(spelt) if one == other]:
            raise InputError(
                f"{key} lists {twice[0]} twice. A list is swept: "
                "to give a list as one value, put it in another, as in [[1, 1, 2]]"
            )
        sweeps[key] = values
    for method in sweeps.get("methods", ()):
        if not isinstance(method, str) or method not in experiment.methods():
            raise unknown_name("method", method, experiment.methods())
    return sweeps


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _unknown_key(key: str, valid: Collection[str]) -> InputError:
    """Names the nearest valid key, be it spelt otherwise or in another section."""

    def likeness(other: str) -> float:
        whole = difflib.SequenceMatcher(None, key.lower(), other)
        last = difflib.SequenceMatcher(None, key.lower().split(".")[-1], other.split(".")[-1])
        return whole.ratio() + 2 * last.ratio()

    nearest = max(sorted(valid), key=likeness)
    section = nearest.split(".")[0] if "." in nearest else ""
    beside = sorted(
        other.removeprefix(f"{section}.")
        for other in valid
        if (other.startswith(f"{section}.") if section else "." not in other)
    )
    place = f"[{section}]" if section else "the top of the file, above any [section],"
    return InputError(
        f"unknown key {key!r} (did you mean {nearest!r}?); {place} takes: {', '.join(beside)}"
    )


def _points(grids: list[_Sweeps]) -> list[Point]:
    if (count := sum(math.prod(map(len, grid.values())) for grid in grids)) > MOST_POINTS:
        raise InputError(f"the study has {count:,} combinations: the limit is {MOST_POINTS:,}")
    points: dict[str, Point] = {}
    for grid in grids:
        keys = [key for key in grid if key != "methods"]
        for *values, method in itertools.product(*(grid[key] for key in keys), grid["methods"]):
            settings = dict(zip(keys, values, strict=True))
            # Cases may overlap, and what they share runs once.
            identity = json.dumps([method, {key: shown(settings[key]) for key in sorted(keys)}])
            points.setdefault(identity, Point(method, settings))
    return list(points.values())


def _check(experiment: Experiment, trials: list[Trial]) -> None:
    for trial in trials:
        try:
            experiment.check(trial)
        except Exception as error:
            # Anything but a bad setting is left for the runs to record, as skipped or failed.
            if isinstance(error, NotApplicable) or not isinstance(error, ValueError | TypeError):
                continue
            varied = ", ".join(
                f"{key}={brief(shown(value))}"
                for key, value in trial.settings.items()
                if any(other.settings.get(key) != value for other in trials)
            )
            raise InputError(f"{error} (where {varied})" if varied else str(error)) from error


def _drops(wanted: Any, limits: list[int | None]) -> int:
    most = min((limit for limit in limits if limit is not None), default=None)
    if wanted is None and most is None:
        raise InputError("the study must say how many drops to run, as in: drops = 100")
    drops = whole_number("drops", most if wanted is None else wanted, 1, MOST_DROPS)
    if most is not None and drops > most:
        raise InputError(f"drops={drops}: the study's data has only {most}")
    return drops
