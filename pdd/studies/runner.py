"""`sweep`: make the runs that a study's file does not hold yet."""

import itertools
import platform
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

import joblib

from pdd.errors import InputError, whole_number
from pdd.outputs import PathLike
from pdd.studies import workers
from pdd.studies.results import Report
from pdd.studies.resuming import writer
from pdd.studies.store import Store
from pdd.studies.study import Study, load_study

_MOST_JOBS = 1024


def sweep(
    study: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Report:
    """Run a study, or carry it on, keeping each result in the SQLite file `out` as it finishes.

    Args:
        study: a TOML file, or a mapping of the same shape. `drops` is the number of random draws,
            and every list of settings is swept. `methods` are registered names, or a dict of
            functions. A function gets the drop's `seed` and the settings in `system` that it
            names, and gives a number, a dict of numbers, a `pdd.Result` or an `Outcome`.
            `history` keeps each run's progress, for plots against iterations and seconds.
        out: the file. If it exists, only the runs that it lacks are made.
        jobs: local processes; by default one a core. With 1, runs are made in this process.
        scheduler: the address of a Dask scheduler, to use instead of local processes.
        retry_failed: make the runs again that are recorded as failed.
        progress: called with the finished runs and all runs, first and after each run.

    Returns:
        The `Report` of the whole file.

    Raises:
        InputError: the study breaks a rule, or `out` holds runs of other settings or other code.

    Example:
        >>> import numpy as np
        >>> from pdd import studies
        >>> def rate(seed, power):
        ...     return np.log2(1 + power * np.random.default_rng(seed).exponential())
        >>> study = {"drops": 50, "system": {"power": [1, 10]}, "methods": {"fading": rate}}
        >>> studies.sweep(study, "run.db", jobs=1).finished
        100
    """
    if jobs is not None and scheduler is not None:
        raise InputError("jobs with scheduler: give one or the other")
    jobs = joblib.cpu_count() if jobs is None else whole_number("jobs", jobs, 1, _MOST_JOBS)
    loaded = load_study(study)
    with ExitStack() as cleanup:
        client = None if scheduler is None else workers.connect(scheduler, cleanup)
        store = cleanup.enter_context(writer(Path(out), loaded))
        if retry_failed:
            store.forget_failures()
        done, total = store.count(), len(store.points) * store.drops
        counter = itertools.count(done)
        progress(next(counter), total)
        if done < total:
            _begin_session(store)
        tasks = _tasks(store, loaded)
        if client is not None:
            finished = workers.on_cluster(tasks, client)
        else:
            finished = workers.here(tasks) if jobs == 1 else workers.on_cores(tasks, jobs)
        for batch in cleanup.enter_context(closing(finished)):
            store.add(batch)
            for _ in batch:
                progress(next(counter), total)
    return Report(out)


def _tasks(store: Store, study: Study) -> Iterator[workers.Task]:
    for number, drop in store.missing():
        trial = store.points[number].trial(study.definition["seed"], drop)
        try:
            work = study.experiment.prepare(trial)
        except Exception as error:
            work = partial(_raise, error)
        yield workers.Task(number, trial, work, study.definition["history"])


def _raise(error: Exception) -> NoReturn:
    raise error


def _begin_session(store: Store) -> None:
    now = _versions()
    for before in store.sessions()[-1:]:
        if changed := [f"{k} {v}" for k, v in before.items() if now.get(k, v) != v]:
            warnings.warn(
                f"the earlier runs were made with other versions: {', '.join(changed)}",
                stacklevel=3,
            )
    store.begin_session(now)


@cache
def _versions() -> dict[str, str]:
    plugins = {point.dist.name for point in metadata.entry_points(group="pdd") if point.dist}
    names = sorted({"numba", "numpy", "scipy", *plugins})
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in names}}
