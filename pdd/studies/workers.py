"""Making runs: in this process, on local cores, or on a Dask cluster."""

import itertools
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, suppress
from functools import lru_cache
from typing import Any

from attrs import asdict, frozen
from threadpoolctl import ThreadpoolController

from pdd.errors import InputError, NotApplicable
from pdd.parallel import one_thread
from pdd.plugins.registry import Changes, registry
from pdd.studies.experiment import Outcome, Trial
from pdd.studies.progress import kept_history
from pdd.studies.store import FAILED, SKIPPED, Run

_AHEAD = 2
"""Tasks submitted for each worker, so that none waits. Loky's queue has no room for more."""

_CONNECT_SECONDS = 15
_MOST_NOTE = 1000


@frozen(eq=False)
class Task:
    """A trial of the point with this number, ready to run anywhere."""

    point: int
    trial: Trial
    work: Callable[[], Outcome]
    keep_history: bool

    def record(self, status: str, **found: Any) -> Run:
        return Run(**asdict(self.trial, recurse=False), status=status, **found)

    def lost(self, error: BaseException) -> Run:
        """The record of a run that gave no result."""
        skipped = isinstance(error, NotApplicable)
        failure = f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())
        note = str(error) if skipped else " ".join(filter(None, failure))
        note = note[:_MOST_NOTE].encode(errors="replace").decode()
        return self.record(SKIPPED if skipped else FAILED, note=note)

    def run(self) -> Run:
        try:
            # One BLAS thread everywhere, or the last digits would depend on where a run is made.
            with one_thread(_thread_pools(len(sys.modules))):
                began = time.perf_counter()
                outcome = self.work()
                seconds = time.perf_counter() - began
            metrics = {
                str(name): value if isinstance(value, int) else float(value)
                for name, value in outcome.metrics.items()
            }
            for name, value in metrics.items():
                if not math.isfinite(value):
                    raise FloatingPointError(f"{name} is {value}")
        except (Exception, SystemExit) as error:
            return self.lost(error)
        history = outcome.history if self.keep_history else None
        kept = {} if history is None else kept_history(history, outcome.scales)
        return self.record(str(outcome.status), seconds=seconds, metrics=metrics, history=kept)


Batch = list[tuple[int, Run]]
"""The runs that have finished since the last batch, each with its point's number."""

Finished = Generator[Batch, None, None]


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding the pools takes milliseconds, and only an import can add one."""
    return ThreadpoolController()


def _in_worker(task: Task, plugins: Changes) -> Run:
    registry().follow(plugins)
    return task.run()


def here(tasks: Iterator[Task]) -> Finished:
    """One run after another, in this process."""
    for task in tasks:
        yield [(task.point, task.run())]


def on_cores(tasks: Iterator[Task], jobs: int) -> Finished:
    """Runs in local processes. If one dies, what was under way runs alone to find the cause."""
    crash = RuntimeError("its process died, twice: it crashed or ran out of memory")
    while under_way := (yield from _in_pool(tasks, jobs, _AHEAD * jobs)):
        suspects = iter(under_way)
        while culprit := (yield from _in_pool(suspects, 1, 1)):
            yield [(task.point, task.lost(crash)) for task in culprit]


def _in_pool(tasks: Iterator[Task], jobs: int, ahead: int) -> Generator[Batch, None, list[Task]]:
    """Keeps `ahead` tasks submitted. Returns those left unfinished by a worker's death."""
    from joblib.externals.loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError

    threads = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    lifeline, held_here = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, initializer=_follow, initargs=[lifeline], env=threads)
    unfinished: list[Task] = []
    running: dict[futures.Future[Run], Task] = {}
    try:
        while True:
            for task in itertools.islice(tasks, ahead - len(running)):
                unfinished.append(task)
                running[pool.submit(_in_worker, task, registry().changes())] = task
            if not running:
                return []
            done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
            batch = [(running[future].point, future.result()) for future in done]
            for future in done:
                unfinished.remove(running.pop(future))
            yield batch
    except TerminatedWorkerError:
        return unfinished
    except (pickle.PicklingError, futures.BrokenExecutor) as error:
        raise _unsendable(error) from error
    finally:
        _await_handover(running)
        pool.shutdown(kill_workers=bool(unfinished))
        lifeline.close()
        held_here.close()


def _await_handover(submitted: Iterable[futures.Future[Run]]) -> None:
    """Loky's own thread crashes if workers are killed before it has queued every task for them."""
    for _ in range(100):
        if all(future.running() or future.done() for future in submitted):
            return
        time.sleep(0.01)


def _follow(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        # Every system closes a dead process's pipes, but on Windows a parent's id never changes.
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _unsendable(error: BaseException) -> InputError:
    return InputError(
        f"the workers cannot run this study ({type(error).__name__}: {error}). They need the same "
        "packages, and plugins and functions that can be pickled; "
        "with jobs=1 it runs in this process"
    )


def connect(scheduler: str, cleanup: ExitStack) -> Any:
    """A Dask client, closed by `cleanup`."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from error
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    return cleanup.enter_context(client)


@frozen(eq=False)
class _RunsWhenUnpickled:
    """Lets a task travel as bytes for `pickle.loads`, which every Dask process knows.

    A worker that lacks a package then gives an error. If Dask unpickles the task, it exits.
    """

    task: Task
    plugins: Changes

    def __reduce__(self) -> tuple[Any, ...]:
        return _in_worker, (self.task, self.plugins)


def on_cluster(tasks: Iterator[Task], client: Any) -> Finished:
    """Runs on a Dask cluster, whose scheduler gives a dead worker's runs to the others."""
    from distributed import KilledWorker, as_completed
    from distributed.protocol.pickle import dumps

    def collected(future: Any) -> tuple[int, Run]:
        task = running.pop(future)
        try:
            return task.point, future.result()
        except KilledWorker as error:
            return task.point, task.lost(error)

    running: dict[Any, Task] = {}
    arrivals = as_completed(loop=client.loop)
    if not client.nthreads():
        warnings.warn("the scheduler has no workers yet: waiting for one", stacklevel=2)
    try:
        while True:
            room = _AHEAD * max(1, sum(client.nthreads().values())) - len(running)
            for task in itertools.islice(tasks, max(0, room)):
                sealed = dumps(_RunsWhenUnpickled(task, registry().changes()))
                future = client.submit(pickle.loads, sealed, pure=False)
                running[future] = task
                arrivals.add(future)
            if not running:
                return
            yield [collected(future) for future in arrivals.next_batch()]
    except (OSError, futures.CancelledError) as error:
        raise InputError(
            f"lost the Dask scheduler ({error}). The finished runs are kept: run it again"
        ) from error
    except InputError:
        raise
    except Exception as error:
        raise _unsendable(error) from error
