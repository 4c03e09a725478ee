"""A study's plots: the figures that each kind needs from the file, and its labels."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from attrs import evolve, frozen
from matplotlib.figure import Figure

from pdd.errors import InputError
from pdd.studies.drawing import Distributions, Entry, Means, Painter, Progress
from pdd.studies.layout import Layout
from pdd.studies.progress import mean_curve, tracked_metric
from pdd.studies.store import Store
from pdd.studies.study import shown
from pdd.studies.summary import Summary, ending, measured

_LABELS = {
    "objective": "Objective",
    "violation": "Constraint violation",
    "iterations": "Outer iterations",
    "seconds": "Time (s)",
    "method": "Method",
}
_PROGRESS_AXES = {"iteration": "Outer iteration", "step_iteration": "Iteration"}


@frozen(eq=False)
class Plotter:
    """Draws the summaries of all points of an open study. `names` has the swept settings."""

    store: Store
    summaries: Sequence[Summary]
    names: Mapping[str, str]
    panels: list[str] | None

    def means(self, metric: str, show: str, x: str | None, against: str | None) -> Figure:
        """`show` is "mean", "share" or "both"."""
        figure: Any = "mean" if against is None else "difference"
        entries = [
            self._entry(number, (one.mean, one.difference))
            for number, one in enumerate(self.summaries)
            if getattr(one, figure) is not None
        ]
        layout, reference = self._layout(entries), self.store.reference
        if x is None:
            labelled = [key for key in self.store.labels if key in self.names]
            longest = max(self.names, key=lambda key: layout.count([key]), default="method")
            x = next(iter(labelled), longest)
        painters: dict[str, Painter] = {}
        if show != "share":
            painters[self._label(metric, against)] = Means(entries, x, figure)
        if show != "mean":
            if all(one.share is None for one in self.summaries):
                raise InputError(
                    f"show={show!r}: shares need runs of {reference}, and there are none"
                    if reference
                    else f"show={show!r}: this study has no reference method. For the "
                    "differences from one of its methods, give against="
                )
            painters[f"% of {reference}"] = Means(entries, x, "share")
        return layout.draw(x, self.panels, self._label(x), painters)

    def distributions(
        self, metric: str, against: str | None, partners: Sequence[int | None]
    ) -> Figure:
        """Of the metric's values, or of their differences from those of each point's partner."""
        samples = {}
        for number, partner in enumerate(partners):
            if against is not None and partner in (None, number):
                continue
            theirs = {} if partner is None else self._values(partner, metric)
            sample = [
                (value - other, end)
                for drop, (values, end) in self._values(number, metric).items()
                if partner is None or drop in theirs
                for value, other in zip(
                    values, theirs[drop][0] if theirs else [0.0] * len(values), strict=False
                )
            ]
            if sample:
                samples[number] = sample
        entries = [self._entry(number, tuple(sample)) for number, sample in samples.items()]
        is_time = metric == "seconds" and against is None
        painters = {"Cumulative probability": Distributions(samples, logarithmic=is_time)}
        return self._layout(entries).draw(None, self.panels, self._label(metric, against), painters)

    def progress(
        self, metric: str, x: str, summaries: Callable[[str], Sequence[Summary]]
    ) -> Figure:
        """The objective or the violation against `x`. A point with no curve is a level at its mean.

        `summaries` gives those of a metric.
        """
        store, y = self.store, metric
        numbers = range(len(store.points))
        each = [{tuple(run.history) for run in store.runs(n) if run.history} for n in numbers]
        if not (kept := set().union(*each)):
            cause = "give a pdd.Result" if store.definition["history"] else "set history = true"
            raise InputError(f"x={x!r} needs the runs' histories, and there are none: {cause}")
        # Earlier releases kept only the outer iterations, without their times.
        if x == "seconds" and not all(x in columns for columns in kept):
            raise InputError(
                "x='seconds': an earlier release stored runs without their times. "
                "Choose x='iteration', or run the study into a new file"
            )
        if y == "objective" and all("step_objective" in columns for columns in kept):
            x, y = f"step_{x}", "step_objective"
        tracked = tracked_metric(each) if metric == "objective" else None
        curves, entries, levels = {}, [], summaries(tracked or metric)
        for number in numbers:
            curve = mean_curve(partial(store.runs, number), x, y, tracked)
            if curve and metric == "violation" and not curve.mean.any():
                continue
            if curve:
                curves[number] = curve
                entries.append(self._entry(number, curve.mean.tobytes()))
            elif (level := levels[number]).runs:
                entries.append(evolve(self._entry(number, level.mean), summary=level))
        if not curves:
            raise InputError(f"no run's history has any {metric} to draw")
        layout, xlabel = self._layout(entries), _PROGRESS_AXES.get(x)
        painters = {self._label(tracked or metric): Progress(curves, counted=xlabel is not None)}
        return layout.draw(None, self.panels, xlabel or _LABELS["seconds"], painters)

    def _values(self, number: int, metric: str) -> dict[int, tuple[list[float], str]]:
        runs = self.store.runs(number, history=False)
        return {
            run.drop: (values, ending(run)) for run in runs if (values := measured(run, metric))
        }

    def _entry(self, number: int, signature: object) -> Entry:
        summary = self.summaries[number]
        cells = {key: shown(summary.settings.get(key)) for key in self.names}
        marked = signature, summary.unconverged, summary.infeasible
        return Entry(number, summary, {"method": summary.method, **cells}, marked)

    def _layout(self, entries: list[Entry]) -> Layout:
        if not entries:
            raise InputError("the study has no finished run to plot")
        methods = {one.method for one in self.summaries}
        return Layout(entries, self.names, self.store.reference, len(methods))

    def _label(self, key: str, against: str | None = None) -> str:
        label = self.store.labels.get(key) or _LABELS.get(key) or self.names.get(key, key)
        return label if against is None else f"{label}\nminus {against}"
