"""The SQLite file of a study, format 1."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from attrs import field, frozen

from pdd.errors import InputError
from pdd.outputs import atomic_output
from pdd.studies.study import Point, Study

FORMAT = 1
SKIPPED, FAILED = "skipped", "failed"

_Code = dict[str, dict[str, str]]
"""The parts of the fingerprint of each method that is a function."""

_APPLICATION = int.from_bytes(b"pdds")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE study (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE sessions (started TEXT NOT NULL, versions TEXT NOT NULL);
CREATE TABLE points (point INTEGER PRIMARY KEY, method TEXT NOT NULL, settings TEXT NOT NULL);
CREATE TABLE runs (
    point INTEGER NOT NULL REFERENCES points, drop_number INTEGER NOT NULL, seed INTEGER NOT NULL,
    status TEXT NOT NULL, seconds REAL NOT NULL, note TEXT NOT NULL,
    metrics TEXT NOT NULL, history TEXT NOT NULL,
    PRIMARY KEY (point, drop_number)
) WITHOUT ROWID;
"""


@frozen(kw_only=True)
class Run:
    """One method on one drop.

    Attributes:
        status: the solver's, or "skipped" or "failed". Then `note` says why, and there are
            no metrics.
        history: if the study has `history = true`, the "objective", "violation" and "seconds"
            of each outer iteration, and the "step_iteration", "step_seconds" and "step_objective"
            of up to 256 inner steps. A "scale_NAME" holds the one factor that turns those
            objectives into the metric NAME.
    """

    method: str
    settings: Mapping[str, Any]
    drop: int
    seed: int
    status: str
    seconds: float = 0.0
    note: str = ""
    metrics: Mapping[str, float] = field(factory=dict)
    history: Mapping[str, list[float]] = field(factory=dict, repr=False)


class _Incomplete(Exception):
    """Rows that every study file has are missing."""


class Store:
    """An open study file. Transactions are short, so that it can be read while it is written."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        about = {name: json.loads(value) for name, value in self._all("* FROM study")}
        if not about.keys() >= {"definition", "drops", "reference", "labels"}:
            raise _Incomplete
        self.definition: dict[str, Any] = about["definition"]
        self.drops: int = about["drops"]
        self.reference: str | None = about["reference"]
        self.labels: dict[str, str] = about["labels"]
        self.code: _Code = about.get("code", {})
        rows = self._all("method, settings FROM points ORDER BY point")
        self.points = [Point(method, json.loads(settings)) for method, settings in rows]

    def _all(self, query: str, *values: object) -> list[Any]:
        return self._db.execute(f"SELECT {query}", values).fetchall()

    def count(self) -> int:
        return int(self._all("count(*) FROM runs")[0][0])

    def sessions(self) -> list[dict[str, str]]:
        """The package versions of each sweep that added runs."""
        return [json.loads(row[0]) for row in self._all("versions FROM sessions ORDER BY rowid")]

    def runs(self, number: int, *, history: bool = True) -> Iterator[Run]:
        """The runs of one point, by drop, read a page at a time. Histories are slow to read."""
        point, drop = self.points[number], -1
        query = f"drop_number, seed, status, seconds, note, metrics, {'history' if history else 0} "
        query += "FROM runs WHERE point = ? AND drop_number > ? ORDER BY drop_number LIMIT 500"
        while rows := self._all(query, number, drop):
            for drop, seed, status, seconds, note, metrics, kept in rows:
                yield Run(
                    method=point.method,
                    settings=point.settings,
                    drop=drop,
                    seed=seed,
                    status=status,
                    seconds=seconds,
                    note=note,
                    metrics=json.loads(metrics),
                    history=json.loads(kept) if history else {},
                )

    def missing(self) -> Iterator[tuple[int, int]]:
        """(point, drop) of the runs to make, drop by drop so that a partial study is balanced."""
        for drop in range(self.drops):
            query = "point FROM points WHERE NOT EXISTS "
            query += "(SELECT 1 FROM runs WHERE runs.point = points.point AND drop_number = ?)"
            for (number,) in self._all(query, drop):
                yield number, drop

    def add(self, runs: Iterable[tuple[int, Run]]) -> None:
        """Commit runs, each with its point's number. Together they wait for the disk only once."""
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            for number, run in runs:
                figures = json.dumps(run.metrics), json.dumps(run.history)
                row = number, run.drop, run.seed, run.status, run.seconds, run.note, *figures
                self._db.execute("INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    @contextmanager
    def quick_commits(self) -> Iterator[None]:
        """Reuses one journal. A write-ahead log is quicker still, but unsafe on a network disk."""
        self._db.execute("PRAGMA journal_mode = TRUNCATE")
        try:
            yield
        finally:
            self._db.execute("PRAGMA journal_mode = DELETE")

    def forget_failures(self) -> None:
        self._db.execute("DELETE FROM runs WHERE status = ?", [FAILED])

    def begin_session(self, versions: Mapping[str, str]) -> None:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        self._db.execute("INSERT INTO sessions VALUES (?, ?)", [now, json.dumps(versions)])

    def has_results(self, method: str) -> bool:
        query = "1 FROM runs JOIN points USING (point) WHERE method = ? AND status NOT IN (?, ?)"
        return bool(self._all(f"{query} LIMIT 1", method, FAILED, SKIPPED))

    def keep_code(self, code: _Code, forget: Iterable[str] = ()) -> None:
        """Record the fingerprints, and with that drop the runs of the methods in `forget`."""
        if code == self.code:
            return
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            for method in forget:
                points = "SELECT point FROM points WHERE method = ?"
                self._db.execute(f"DELETE FROM runs WHERE point IN ({points})", [method])
            self._db.execute("REPLACE INTO study VALUES ('code', ?)", [json.dumps(code)])
        self.code = code

    def extend(self, drops: int) -> None:
        if drops != self.drops:
            self._db.execute("UPDATE study SET value = ? WHERE name = 'drops'", [str(drops)])
            self.drops = drops


@contextmanager
def opened(path: Path) -> Iterator[Store]:
    """An existing study file."""
    if not path.is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    # Even a reader may have to roll back a killed writer's journal. If the file is read-only,
    # SQLite opens it so. It gets a path, because it rejects the URI of a Windows share.
    try:
        with closing(sqlite3.connect(path.resolve(), timeout=60, isolation_level=None)) as db:
            if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
                raise InputError(f"{path} is not the result of a pdd sweep")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise InputError(
                    f"{path} has format {version}, and this pdd reads up to {FORMAT}: upgrade pdd"
                )
            yield Store(db)
    except (json.JSONDecodeError, _Incomplete) as error:
        raise InputError(f"{path} is damaged: its study cannot be read") from error
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
            raise InputError(f"{path} is not the result of a pdd sweep") from error
        raise InputError(f"cannot use {path}: {error}") from error


def create(path: Path, study: Study) -> None:
    """A new study file, with no runs yet."""
    about = {
        "definition": study.definition,
        "drops": study.drops,
        "reference": study.experiment.reference,
        "labels": dict(study.experiment.labels),
    }
    points = [(n, one.method, json.dumps(one.settings)) for n, one in enumerate(study.points)]
    with atomic_output(path) as draft, closing(sqlite3.connect(draft)) as db, db:
        db.executescript(f"PRAGMA journal_mode = OFF; {_SCHEMA}")
        db.executemany(
            "INSERT INTO study VALUES (?, ?)", [(k, json.dumps(about[k])) for k in about]
        )
        db.executemany("INSERT INTO points VALUES (?, ?, ?)", points)
        # The journal of a killed sweep whose file was deleted would be replayed into this one.
        Path(f"{path.resolve()}-journal").unlink(missing_ok=True)
