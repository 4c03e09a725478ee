"""Opening a study's file to write: only the same study, and only one sweep at a time."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from pdd.errors import InputError
from pdd.outputs import require_writable
from pdd.studies.fingerprint import Fingerprint, changed_parts
from pdd.studies.store import Store, create, opened
from pdd.studies.study import Study, shown


@contextmanager
def writer(path: Path, study: Study) -> Iterator[Store]:
    """The study's file, new or carried on, with no other writer."""
    with _sole_writer(require_writable(path)):
        if not path.exists() or not path.stat().st_size:
            create(path, study)
        with opened(path) as store:
            if changes := _changes(store, study):
                raise InputError(
                    f"{path} holds another study: {'; '.join(changes)}. "
                    "Only drops can be raised; write a changed study to a new file"
                )
            with _same_code(path, store, study), store.quick_commits():
                store.extend(study.drops)
                yield store


@contextmanager
def _same_code(path: Path, store: Store, study: Study) -> Iterator[None]:
    """A function that has given no result yet may be mended, and its runs are then made again."""
    before = {method: Fingerprint(one).parts for method, one in study.functions.items()}
    changes = {method: changed_parts(old, before[method]) for method, old in store.code.items()}
    for method, names in changes.items():
        if names and store.has_results(method):
            raise InputError(
                f"{path} holds runs of method {method!r} from before a change to its code, in: "
                f"{', '.join(names)}. Undo the change, or write the study to a new file"
            )
    unchanged = {method: old for method, old in store.code.items() if not changes[method]}
    store.keep_code(before | unchanged, forget=changes.keys() - unchanged.keys())
    try:
        yield
    finally:
        # What the runs themselves change, such as a cache or a counter, is not code.
        code = {}
        for method, parts in store.code.items():
            after = Fingerprint(study.functions[method]).parts
            code[method] = {k: v for k, v in parts.items() if after.get(k) == before[method].get(k)}
        store.keep_code(code)


@contextmanager
def _sole_writer(path: Path) -> Iterator[None]:
    """An exclusive transaction on a side file is a portable lock that ends with its process."""
    lock = Path(f"{path.resolve()}-lock")
    try:
        holder = sqlite3.connect(lock, timeout=0, isolation_level=None)
    except sqlite3.Error as error:
        raise InputError(f"cannot write {lock}: {error}") from error
    with closing(holder):
        try:
            holder.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise InputError(f"cannot lock {lock}: {error}") from error
            raise InputError(f"another pdd sweep is writing {path}: wait, or stop it") from error
        try:
            yield
        finally:
            if os.name == "nt":  # Windows cannot delete an open file.
                holder.close()
            with suppress(OSError):
                lock.unlink()


def _changes(store: Store, study: Study) -> list[str]:
    old, new = dict(store.definition), dict(study.definition)
    if study.drops < store.drops:
        old["drops"], new["drops"] = store.drops, study.drops

    def spelt(value: Any) -> str:
        return shown(value[0] if isinstance(value, list) and len(value) == 1 else value)

    return [
        f"{key} was {spelt(old.get(key, 'not set'))} and is now {spelt(new.get(key, 'not set'))}"
        for key in old | new
        if old.get(key) != new.get(key)
    ]
