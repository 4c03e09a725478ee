"""The figure of a design: how the search went, the users' rates, the stations and the beams."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pdd import Array, History, RealArray
from pdd.plots import COLOURS, new_figure
from pdd_precoding.plots.beams import Patterns, draw_beams, draw_squint
from pdd_precoding.plots.stations import Network, draw_power, draw_serving, number_along

Stage = tuple[str, float, float, int]
"""A stage's name, the sum rate after it, its seconds, and the history's length by then."""

_ROW_INCHES = 2.2
_MOST_LEVEL_LABELS = 6  # Of stages. More only fit upright.
_FEWEST_POINTS = 3  # Fewer show no trend.
_MOST_DOTS = 50  # More markers hide their line.
_IDLE_SHARE = 1e-9  # Of the sum rate. Such a user's combiner is only rounding errors.


def plot_design(
    *,
    title: str,
    history: History,
    objective: str,
    stages: Sequence[Stage],
    users: Sequence[int],
    rates: RealArray,
    precoders: Array,
    combiners: Array,
    hertz: Sequence[float] | None,
    network: Network | None,
) -> Figure:
    """Panels with nothing to show are left out.

    Args:
        objective: what the history's objective is, with its unit.
        users: their numbers.
        precoders, combiners: (subcarrier, user, antennas, streams).
        network: of several stations, whose joint transmit beams have no angle.
    """
    has = {
        "steps": len(history.steps) > 1,
        "violation": np.count_nonzero(history.violation) >= _FEWEST_POINTS,
        "stages": bool(stages),
        "rates": True,
        **dict.fromkeys(("serving", "power"), network is not None),
        "tx": network is None,
        "rx": combiners.shape[2] > 1,  # One antenna has no beam.
        "squint": network is None and len(hertz or ()) > 1,
    }
    curves = "steps", "violation"
    top = [curves, ("stages", "rates")] if stages else [(*curves, "rates")]
    layout = *top, ("serving", "power"), ("tx", "rx"), ("squint",)
    rows = [shown for row in layout if (shown := [name for name in row if has[name]])]
    figure, panels = new_figure(wide=True, height=_ROW_INCHES * len(rows)), dict[str, Any]()
    grid = figure.add_gridspec(len(rows))
    for number, row in enumerate(rows):
        places = grid[number].subgridspec(1, len(row))
        panels |= {name: figure.add_subplot(places[n]) for n, name in enumerate(row)}
    figure.suptitle(title)
    if has["steps"]:
        _curve(panels["steps"], history.steps.iteration, history.steps.objective)
        panels["steps"].set(xlabel="iteration", ylabel=objective)
    if has["violation"]:
        _violation(panels["violation"], history.violation, stages)
    if has["stages"]:
        _stages(panels["stages"], stages)
    panels["rates"].bar(range(len(users)), rates, color=COLOURS)
    number_along(panels["rates"].xaxis, users)
    panels["rates"].set(xlim=(-1, len(users)), xlabel="user", ylabel="rate (bit/s/Hz)")

    if network is not None:
        draw_serving(panels["serving"], network, users)
        draw_power(panels["power"], network)
    else:
        sent = Patterns.of(precoders, hertz)
        power = sent.isotropic().sum() or 1
        draw_beams(panels["tx"], sent.angles, sent.users / power, users)
        panels["tx"].set(title="Transmit beams", ylabel="gain (dBi, of the total power)")
        if hertz and has["squint"]:
            draw_squint(panels["squint"], hertz, sent.band / power)
    if has["rx"]:
        heard, served = Patterns.of(combiners, hertz), rates > _IDLE_SHARE * rates.sum()
        gains = served[:, None] * heard.users / np.maximum(heard.isotropic(), 1e-300)
        draw_beams(panels["rx"], heard.angles, gains, users)
        panels["rx"].set(title="Receive beams", ylabel="gain (dBi)")
    if len(users) <= len(COLOURS) and (beams := panels.get("tx") or panels.get("rx")):
        lines = beams.get_lines()
        figure.legend(handles=lines, loc="outside lower center", ncols=len(lines), frameon=False)
    return figure


def _curve(panel: Axes, counts: Array, values: RealArray) -> None:
    marker = "." if len(counts) <= _MOST_DOTS else ""
    panel.plot(counts, values, marker=marker, markersize=3, color="0.25", linewidth=1)
    panel.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.grid(alpha=0.3)


def _stages(panel: Axes, stages: Sequence[Stage]) -> None:
    _curve(panel, np.arange(len(stages)), np.array([rate for _, rate, _, _ in stages]))
    upright = len(stages) > _MOST_LEVEL_LABELS
    labels = [
        name + (", " if upright else "\n") + (f"{1000 * seconds:.0f} ms" if seconds else "skipped")
        for name, _, seconds, _ in stages
    ]
    panel.set_xticks(range(len(stages)), labels, rotation=90 * upright, fontsize=7)
    panel.set(xlim=(-0.5, len(stages) - 0.5), xlabel="after stage", ylabel="sum rate (bit/s/Hz)")


def _violation(panel: Axes, violation: RealArray, stages: Sequence[Stage]) -> None:
    """Each stage has a run of its own, and ends feasible wherever that run stops."""
    ends = [end for *_, end in stages]
    for number, run in enumerate(np.split(np.arange(len(violation)), ends)):
        _curve(panel, run + 1, violation[run])
        if number < len(stages) and violation[run].any():
            shade: dict[str, Any] = {"color": f"C{number}", "alpha": 0.15, "linewidth": 0}
            panel.axvspan(run[0] + 0.5, run[-1] + 1.5, label=stages[number][0], **shade)
    panel.set_yscale("log", nonpositive="mask")
    panel.set(xlabel="outer iteration", ylabel="constraint violation")
    if panel.patches:
        panel.legend()
        panel.set_title("Before each stage's projection", fontsize=7)
