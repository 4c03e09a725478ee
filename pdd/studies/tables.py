"""A study's summaries as a table: aligned text, which a notebook shows as HTML."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pdd.studies.study import brief, shown
from pdd.studies.summary import Summary
from pdd.tables import html_table

_MOST_HTML_ROWS = 30  # About one screen.


class _Table(str):
    html: str

    def _repr_html_(self) -> str:
        return self.html

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def table_of(
    summaries: Sequence[Summary],
    names: Mapping[str, str],
    metric: str,
    reference: str | None,
    against: str | None,
    remarks: Sequence[str],
) -> str:
    """A row for each summary, beginning with the settings in `names`, and then the remarks."""
    figures = [(metric, "mean", "{:#.5g}"), ("95% CI", "interval", "±{:.3g}")]
    if against is not None:
        figures.append((f"minus {against}", "difference", "{:+.4g}"))
        figures.append(("95% CI", "difference_interval", "±{:.3g}"))
    if any(one.share is not None for one in summaries):
        figures.append((f"of {reference}", "share", "{:.1%}"))
    figures += [("time", "seconds", "{:.3g} s"), ("runs", "runs", "{}")]
    header = [*names.values(), "method", *(title for title, _, _ in figures), ""]
    rows = [
        [
            *(brief(shown(one.settings.get(key))) for key in names),
            one.method,
            *(_figure(getattr(one, name), form.format) for _, name, form in figures),
            _endings(one),
        ]
        for one in summaries
    ]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    sides = "<" * (len(names) + 1) + ">" * len(figures) + "<"
    lines = ["  ".join(map("{:{}{}}".format, row, sides, widths)) for row in [header, *rows]]
    table = _Table("\n".join([*map(str.rstrip, lines), *[""] * bool(remarks), *remarks]))
    if (hidden := len(rows) - _MOST_HTML_ROWS) > 0:
        remarks = [f"And {hidden} more rows, which print() shows.", *remarks]
    table.html = html_table(rows[:_MOST_HTML_ROWS], header=header, notes=remarks)
    return table


def _figure(value: float | None, spelt: Callable[[float], str]) -> str:
    return "-" if value is None else spelt(value)


def _endings(one: Summary) -> str:
    counts = {
        "skipped": one.skipped,
        "failed": one.failed,
        "not converged": one.unconverged,
        "infeasible": one.infeasible,
    }
    return ", ".join(f"{count} {ending}" for ending, count in counts.items() if count)
