"""Rewrites the table and the plot of docs/goals.md: python tests/goals/measure.py [drops]."""

import re
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pdd_precoding import geometric_channel, precode

DOCS = Path(__file__).parents[2] / "docs"
TX, POWER = 32, 10.0
ROWS = [
    {"goal": "sum-rate"},
    {"goal": "proportional-fair"},
    {"goal": "max-min"},
    {"min_rate": 1.5},
    {"goal": "least-power", "min_rate": 1.5},
    {"antenna_power": POWER / TX},
    {"goal": "energy-efficiency:circuit=10"},
    {"goal": "sensing:angles=-40/30"},
]


def link(seed):
    """Four users, 20 dB from the nearest to the farthest."""
    gains = np.geomspace(1, 0.1, 4)[:, None, None]
    return gains * geometric_channel(users=4, rx=4, tx=TX, seed=seed)


def row(asked, drops):
    precode(link(0), power=POWER, effort="quick", **asked)  # Compiling is not part of the cost.
    began = time.process_time()
    designs = [precode(link(seed), power=POWER, **asked) for seed in range(drops)]
    seconds = (time.process_time() - began) / drops
    figures = [
        (one.sum_rate, one.user_rates.min(), one.power, (abs(one.precoder) ** 2).sum((0, 2)).max())
        for one in designs
    ]
    name = ", ".join(f"{key}={value!r}".replace("'", '"') for key, value in asked.items())
    cells = " | ".join(f"{value:.2f}" for value in (*np.mean(figures, 0), seconds))
    missed = sum(one.status == "infeasible" for one in designs)
    note = f" ({missed} infeasible)" if missed else ""
    return f"| `{name}`{note} | {cells} |\n"


def table(drops):
    page = DOCS / "goals.md"
    rows = "".join(row(asked, drops) for asked in ROWS)
    print(rows)
    text = page.read_text(encoding="utf-8")
    pattern = r"(\| Asked for .*\n\|[-|: ]+\n)(\|.*\n)*"
    page.write_text(re.sub(pattern, lambda found: found[1] + rows, text), encoding="utf-8")


def plot():
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes, h = figure.subplots(), link(0)
    kinds = {"fully digital": {"method": "digital"}, "free phases": {}, "2 bits": {"bits": 2}}
    for (label, how), marker in zip(kinds.items(), "os^", strict=True):
        ends = [precode(h, power=POWER, goal=goal, **how) for goal in ("sum-rate", "max-min")]
        floors = np.linspace(*(end.user_rates.min() for end in ends), 6)[1:-1]
        between = [precode(h, power=POWER, min_rate=floor, **how) for floor in floors]
        points = [(one.user_rates.min(), one.sum_rate) for one in (ends[0], *between, ends[1])]
        axes.plot(*np.transpose(points), marker=marker, label=label)
    axes.set(xlabel="Least rate (bit/s/Hz)", ylabel="Sum rate (bit/s/Hz)")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    figure.savefig(DOCS / "figures/fairness.png", dpi=110)


if __name__ == "__main__":
    table(int(sys.argv[1]) if sys.argv[1:] else 5)
    plot()
