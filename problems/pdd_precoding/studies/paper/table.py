"""Table III, ours beside the paper's."""

from collections.abc import Iterable, Sequence

import numpy as np
from attrs import frozen

from pdd import RealArray
from pdd.studies import Report

METHODS = ("pdd-paper", "pdd")
SET_UPS = ((2, 2), (4, 2), (2, 4), (2, 3), (3, 2))
Bits = int | str

# Shi and Hong's Table III: the least, the mean and the greatest share in each set-up.
PUBLISHED: dict[Bits, tuple[tuple[float, ...], ...]] = {
    "inf": (
        (94.35, 94.74, 94.54, 95.00, 93.46),
        (96.84, 96.86, 97.31, 97.12, 96.85),
        (98.78, 98.10, 98.23, 99.19, 98.50),
    ),
    4: (
        (92.10, 85.00, 91.20, 91.70, 92.67),
        (95.21, 94.80, 94.57, 94.97, 95.10),
        (97.30, 97.11, 96.64, 96.72, 97.02),
    ),
    2: (
        (78.81, 74.19, 70.92, 71.63, 76.09),
        (84.11, 80.84, 77.83, 80.47, 82.06),
        (88.73, 86.05, 82.76, 86.72, 87.24),
    ),
}


@frozen(eq=False)
class Shares:
    """Each drop's rate in % of its digital rate, as (set-up, drop), by method and bits."""

    values: dict[tuple[str, Bits], RealArray]

    @classmethod
    def of(cls, report: Report) -> "Shares":
        rates: dict[tuple[object, ...], list[float]] = {}
        for run in report.runs():
            keys = ("system.bits", "channel.users", "system.streams")
            point = run.method, *(run.settings[key] for key in keys)
            rates.setdefault(point, []).append(run.metrics["sum_rate"])

        def each(method: str, bits: Bits) -> RealArray:
            return np.array([rates[method, bits, *set_up] for set_up in SET_UPS])

        return cls(
            {(m, b): 100 * each(m, b) / each("digital", b) for m in METHODS for b in PUBLISHED}
        )

    def means(self, method: str, bits: Bits) -> RealArray:
        """The mean in each set-up."""
        return np.asarray(self.values[method, bits].mean(1))

    def markdown(self) -> str:
        rows = []
        for bits, published in PUBLISHED.items():
            sources: dict[str, Sequence[Iterable[float]]] = {"the paper": published}
            for method in METHODS:
                own = self.values[method, bits]
                sources[f"`{method}`"] = own.min(1), own.mean(1), own.max(1)
            for source, figures in sources.items():
                cells = [
                    f"**{mean:.2f}** ({least:.2f} to {most:.2f})"
                    for least, mean, most in zip(*figures, strict=True)
                ]
                rows.append([str(bits), source, *cells])
        return markdown_table(["Bits", "", *(f"K = {k}, d = {d}" for k, d in SET_UPS)], rows)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
