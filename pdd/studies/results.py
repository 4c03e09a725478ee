"""`report`: what a study's file holds, as statistics, a table, CSV and plots."""

from __future__ import annotations

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdd.errors import InputError, unknown_name
from pdd.outputs import PathLike
from pdd.studies.pairing import baseline_named, partners
from pdd.studies.spreadsheet import write_rows
from pdd.studies.store import FAILED, SKIPPED, Run, Store, opened
from pdd.studies.study import shown
from pdd.studies.summary import Summary, summarise
from pdd.studies.tables import table_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NOTES = 10
SHOWS = ("mean", "share", "both", "cdf")
_OWN_COLUMNS = ("method", "drop", "seed", "status", "seconds", "note")
PROGRESS_AXES = ("iteration", "seconds")
_PROGRESS_METRICS = ("objective", "violation")


class Report:
    """The results in a study's file, which may be unfinished or still being written.

    Attributes:
        planned, finished, failed: counts of runs when the report was opened.
        metrics: their names. The first is the one shown by default. Methods also take "seconds",
            the time of a run, and "rate" for all of `rate_0`, `rate_1`, ..., whatever the name.
        swept: the keys of the settings that vary.
        versions: of Python and the packages, for each sweep that added runs.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).absolute()
        with opened(Path(path)) as store:
            self._reference = store.reference
            self.planned, self.versions = len(store.points) * store.drops, store.sessions()
            settings = [point.settings for point in store.points]
        self._keys = list(dict.fromkeys(key for one in settings for key in one))
        self.swept = [k for k in self._keys if len({shown(one.get(k)) for one in settings}) > 1]
        metrics: dict[str, float] = {}
        self._notes: Counter[tuple[str, str, str]] = Counter()
        self._given: dict[str, dict[str, float]] = defaultdict(dict)
        self.finished = self.failed = 0
        for run in self._runs(history=False):
            metrics |= run.metrics
            self._given[run.method] |= run.metrics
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
        self._swept_names = {key: self._names[key] for key in self.swept}

    def runs(self) -> Iterator[Run]:
        """Every run, in the study's order, without holding them all in memory.

        Returns:
            An iterator of `Run`.

        Example:
            >>> slowest = max(run.seconds for run in report.runs())
        """
        return self._runs(history=True)

    def _runs(self, history: bool) -> Iterator[Run]:
        with opened(self.path) as store:
            for number in range(len(store.points)):
                yield from store.runs(number, history=history)

    def summary(self, metric: str | None = None, *, against: str | None = None) -> list[Summary]:
        """The statistics of each method at each combination of settings.

        Args:
            metric: one of `metrics`, by default the first, or "seconds".
            against: the baseline of paired differences: a method, or a swept setting's value,
                alone or as "setting=value".

        Returns:
            A `Summary` for each, in the study's order.

        Example:
            >>> gains = [one.difference for one in report.summary(against="baseline")]
        """
        with opened(self.path) as store:
            return self._summaries(store, self._metric(metric), against)

    def _summaries(self, store: Store, metric: str, against: str | None = None) -> list[Summary]:
        references = partners(
            store.points, ("method", self._reference) if self._reference else None
        )
        others = zip(references, self._baselines(store, against), strict=True)
        return [summarise(store, number, metric, *pair) for number, pair in enumerate(others)]

    def _baselines(self, store: Store, against: str | None) -> list[int | None]:
        if against is None:
            return partners(store.points, None)
        return partners(
            store.points, baseline_named(shown(against), store.points, self._swept_names)
        )

    def table(self, metric: str | None = None, *, against: str | None = None) -> str:
        """Means with 95% confidence intervals, and counts of the runs that did not end well.

        Args:
            metric: one of `metrics`, by default the first, or "seconds".
            against: adds the paired differences from this baseline, with their intervals. It is
                a method, or a swept setting's value, alone or as "setting=value".

        Returns:
            Aligned text, followed by why runs were skipped or failed. A notebook shows a table.

        Example:
            >>> print(report.table(against="baseline"))
        """
        summaries, name = self.summary(metric, against=against), self._metric(metric)
        remarks = self._lacking(name) + self._remarks()
        return table_of(summaries, self._swept_names, name, self._reference, against, remarks)

    def _lacking(self, metric: str) -> list[str]:
        """A sentence for each method that has results, but none under this name."""
        return [
            f"{method} has no metric {metric!r}: it gives {', '.join([*given][:_MOST_NOTES])}"
            for method, given in self._given.items()
            if given and metric != "seconds" and given.keys().isdisjoint([metric, f"{metric}_0"])
        ]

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
        return remarks

    def __str__(self) -> str:
        return str(self.table())

    def __repr__(self) -> str:
        return f"<Report of {self.path.name}: {self.finished} of {self.planned} runs>"

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()  # type: ignore[attr-defined, no-any-return]

    def write_csv(self, path: PathLike) -> None:
        """Write a row a run, with every setting and every metric.

        Args:
            path: the CSV file, which is written whole or not at all.

        Example:
            >>> report.write_csv("runs.csv")
        """
        if Path(path).resolve() == self.path.resolve():
            raise InputError(f"cannot write {path}: it is the study's own file")
        write_rows(path, self._csv_rows)

    def _csv_rows(self) -> Iterator[list[Any]]:
        names = self._names.values()
        yield ["method", *names, "drop", "seed", "status", *self.metrics, "seconds", "note"]
        for run in self._runs(history=False):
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
        against: str | None = None,
    ) -> Figure:
        """Draw means with their 95% confidence intervals, distributions, or convergence.

        Runs that did not converge, or are infeasible, count and are marked.

        Args:
            path: a PNG, PDF or SVG file to write.
            metric: one of `metrics`, by default the first, or "seconds". With `x` as "iteration"
                or "seconds", it is "objective" or "violation".
            show: "mean", "share" for the share of the reference method, "both", or "cdf" for the
                distribution over the drops.
            x: a swept setting, "method", or for a study that keeps its history, "iteration" or
                "seconds". A method without a history is then a level line.
            panels: settings, or "method", whose values each get a panel. By default, as many
                as keep the curves readable.
            against: draw the paired differences from this baseline, as in `table`.

        Returns:
            The matplotlib figure: one journal column wide, or two if panels lie side by side.
            `figure.axes[0].set(ylabel=...)` gives it your own labels.

        Example:
            >>> figure = report.plot("convergence.pdf", x="iteration")
            >>> figure = report.plot(show="cdf", metric="seconds")
        """
        from pdd.plots import save_figure
        from pdd.studies.plotting import Plotter

        if show not in SHOWS:
            raise unknown_name("show", show, SHOWS)
        if show == "cdf" and x:
            raise InputError(f"x={x!r} with show='cdf': its x axis is the metric")
        x = x and self._key(x, PROGRESS_AXES)
        if in_progress := x in PROGRESS_AXES:
            if show != "mean" or against is not None:
                raise InputError(f"x={x!r} draws means: it takes neither show nor against")
            if metric not in (None, *_PROGRESS_METRICS):
                raise InputError(f"x={x!r} draws the objective or the violation, not {metric!r}")
        panels = [panels] if isinstance(panels, str) else panels
        keys = None if panels is None else [*map(self._key, panels)]
        # Every run with a result has seconds, whatever its metrics are.
        name = "seconds" if in_progress else self._metric(metric)
        for sentence in self._lacking(name):
            warnings.warn(f"left out of the plot: {sentence}", stacklevel=2)
        with opened(self.path) as store:
            plotter = Plotter(store, self._summaries(store, name, against), self._swept_names, keys)
            if x and in_progress:
                figure = plotter.progress(metric or "objective", x, partial(self._summaries, store))
            elif show == "cdf":
                figure = plotter.distributions(name, against, self._baselines(store, against))
            else:
                figure = plotter.means(name, show, x or None, against)
        if path is not None:
            save_figure(figure, path)
        return figure

    def _metric(self, name: str | None) -> str:
        stems = [one.removesuffix("_0") for one in self.metrics]
        if name is not None and name not in (known := {*self.metrics, *stems, "seconds"}):
            raise unknown_name("metric", name, known)
        return name or next(iter(self.metrics), "mean")

    def _key(self, name: str, others: Sequence[str] = ()) -> str:
        keys = {one: one for one in ("method", *others)}
        keys |= {short: key for key, short in self._swept_names.items()}
        if name not in keys and name not in keys.values():
            raise unknown_name("swept setting", name, keys)
        return keys.get(name, name)


def report(path: PathLike) -> Report:
    """Open the file that `sweep` wrote. It needs none of the study's plugins, functions or data.

    Args:
        path: the SQLite file, which a sweep may still be writing.

    Returns:
        Its `Report`.

    Example:
        >>> from pdd import studies
        >>> print(studies.report("run.db"))
    """
    return Report(path)
