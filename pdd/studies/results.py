"""`report`: what a study's file holds, as statistics, a table, CSV and plots."""

from __future__ import annotations

import csv
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdd.errors import InputError, unknown_name
from pdd.outputs import PathLike, atomic_output
from pdd.studies.store import FAILED, SKIPPED, Run, opened
from pdd.studies.study import brief, shown
from pdd.studies.summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NOTES = 10
_SHOWS = ("mean", "share", "both")
_OWN_COLUMNS = ("method", "drop", "seed", "status", "seconds", "note")
# What a spreadsheet would run as a formula, or turn into a number or a date.
_NOT_KEPT_AS_TEXT = re.compile(r"\s*[=+\-@]|[\t\r]|[\d.][\d\s.,:/%eE+\-]*$")


class Report:
    """The results in a study's file, which may be unfinished or still being written.

    Attributes:
        planned, finished, failed: counts of runs when the report was opened.
        metrics: their names. The first is the one shown by default.
        swept: the keys of the settings that vary.
        versions: of Python and the packages, for each sweep that added runs.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).absolute()
        with opened(Path(path)) as store:
            self._reference, self._labels = store.reference, store.labels
            self.planned, self.versions = len(store.points) * store.drops, store.sessions()
            settings = [point.settings for point in store.points]
        self._keys = list(dict.fromkeys(key for one in settings for key in one))
        self.swept = [k for k in self._keys if len({shown(one.get(k)) for one in settings}) > 1]
        metrics: dict[str, float] = {}
        self._notes: Counter[tuple[str, str, str]] = Counter()
        self.finished = self.failed = 0
        for run in self.runs():
            metrics |= run.metrics
            self.finished += 1
            self.failed += run.status == FAILED
            if run.status in (FAILED, SKIPPED):
                self._notes[run.status, run.method, run.note.partition("\n")[0]] += 1
        self.metrics = list(metrics)
        # A setting goes by its name within its section, unless something else has that name.
        short = {key: key.partition(".")[2] for key in self._keys}
        taken = Counter([*short.values(), *self.metrics, *_OWN_COLUMNS])
        self._names = {
            key: name if name and taken[name] == 1 else key for key, name in short.items()
        }

    def runs(self) -> Iterator[Run]:
        """Every run, in the study's order, without holding them all in memory."""
        with opened(self.path) as store:
            for number in range(len(store.points)):
                yield from store.runs(number)

    def summary(self, metric: str | None = None) -> list[Summary]:
        """The statistics of each method at each combination of settings."""
        metric = self._metric(metric)
        with opened(self.path) as store:
            places = [json.dumps(point.settings, sort_keys=True) for point in store.points]
            references = {
                places[number]: number
                for number, point in enumerate(store.points)
                if point.method == self._reference
            }
            return [
                summarise(store, number, references.get(place), metric)
                for number, place in enumerate(places)
            ]

    def table(self, metric: str | None = None) -> str:
        """The summary as aligned text, followed by why runs were skipped or failed."""
        summaries = self.summary(metric)
        shares = any(one.share is not None for one in summaries)
        header = [*map(self._names.get, self.swept), "method", self._metric(metric), "95% CI"]
        rows = [[*header, *[f"of {self._reference}"] * shares, "time", "runs", ""]]
        for one in summaries:
            share = [_figure(one.share, "{:.1%}")] * shares
            ends = {SKIPPED: one.skipped, FAILED: one.failed, "infeasible": one.infeasible}
            rows.append(
                [
                    *(brief(shown(one.settings.get(key))) for key in self.swept),
                    one.method,
                    _figure(one.mean, "{:#.5g}"),
                    _figure(one.interval, "±{:.3g}"),
                    *share,
                    _figure(one.seconds, "{:.3f} s"),
                    str(one.runs),
                    ", ".join(f"{count} {status}" for status, count in ends.items() if count),
                ]
            )
        widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
        sides = "<" * (len(self.swept) + 1) + ">" * (4 + shares) + "<"
        lines = ["  ".join(map("{:{}{}}".format, row, sides, widths)).rstrip() for row in rows]
        return "\n".join(lines + self._remarks())

    def _remarks(self) -> list[str]:
        notes = sorted(self._notes.items(), key=lambda note: (note[0][0], -note[1]))
        remarks = [
            f"{method}: {count} {status}: {note}"
            for (status, method, note), count in notes[:_MOST_NOTES]
        ]
        if len(notes) > _MOST_NOTES:
            remarks.append(f"and {len(notes) - _MOST_NOTES} other reasons, which the CSV has")
        if self.finished < self.planned:
            remarks.append(f"Unfinished: {self.finished} of {self.planned} runs.")
        return ["", *remarks] if remarks else []

    __str__ = table

    def write_csv(self, path: PathLike) -> None:
        """A row a run, with every setting and every metric."""
        if Path(path).resolve() == self.path.resolve():
            raise InputError(f"cannot write {path}: it is the study's own file")
        # Excel needs a byte-order mark to read anything but ASCII; other tools prefer none.
        marked = not all(str(row).isascii() for row in self._csv_rows())
        with (
            atomic_output(path) as draft,
            draft.open("w", encoding="utf-8-sig" if marked else "utf-8", newline="") as file,
        ):
            csv.writer(file).writerows(map(_csv_cell, row) for row in self._csv_rows())

    def _csv_rows(self) -> Iterator[list[Any]]:
        names = self._names.values()
        yield ["method", *names, "drop", "seed", "status", *self.metrics, "seconds", "note"]
        for run in self.runs():
            settings, metrics = (
                map(run.settings.get, self._keys),
                map(run.metrics.get, self.metrics),
            )
            ending = [*metrics, run.seconds, run.note]
            yield [run.method, *settings, run.drop, run.seed, run.status, *ending]

    def plot(
        self,
        path: PathLike | None = None,
        *,
        metric: str | None = None,
        show: str = "mean",
        x: str | None = None,
        panels: Sequence[str] | str | None = None,
    ) -> Figure:
        """Means and confidence intervals against a setting, saved as PNG, PDF or SVG.

        Args:
            show: "mean", "share" for the share of the reference method, or "both".
            x: a swept setting, or "method".
            panels: settings, or "method", whose values each get a panel. By default, as many
                as keep the curves readable.
        """
        from pdd.plots import save_figure
        from pdd.studies.plotting import Chart

        metric = self._metric(metric)
        summaries = [one for one in self.summary(metric) if one.runs]
        if not summaries:
            raise InputError(f"{self.path.name} has no finished run to plot")
        if show not in _SHOWS:
            raise unknown_name("show", show, _SHOWS)
        if show != "mean" and all(one.share is None for one in summaries):
            needed = self._reference or "a reference method"
            raise InputError(f"show={show!r}: shares need runs of {needed}, and there are none")
        panels = [panels] if isinstance(panels, str) else panels
        chart = Chart(summaries, self.swept, self._names, self._labels, self._reference)
        figure = chart.draw(
            metric, show, x and self._key(x), None if panels is None else [*map(self._key, panels)]
        )
        if path is not None:
            save_figure(figure, path)
        return figure

    def _metric(self, name: str | None) -> str:
        if name is not None and name not in self.metrics:
            raise unknown_name("metric", name, self.metrics)
        return name or next(iter(self.metrics), "mean")

    def _key(self, name: str) -> str:
        keys = {"method": "method"} | {self._names[key]: key for key in self.swept}
        if name not in keys and name not in keys.values():
            raise unknown_name("swept setting", name, keys)
        return keys.get(name, name)


def report(path: PathLike) -> Report:
    """Open the file that `sweep` wrote. It needs none of the study's plugins or data."""
    return Report(path)


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)


def _csv_cell(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    text = shown(value)
    return f"'{text}" if _NOT_KEPT_AS_TEXT.match(text) else text
