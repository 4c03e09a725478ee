"""The panels of several stations: who serves whom, and each station's power."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection

from pdd import RealArray
from pdd.plots import COLOURS

_MOST_TICKS = 8  # More numbers along an axis would run into each other.
_MOST_NUMBERED = 24  # Points on the map. More numbers would hide it.

Rows = Sequence[Sequence[float]]


class Network(NamedTuple):
    """Each station's power, a mask (station, user), and any positions as (x, y) in metres."""

    watts: RealArray
    limits: Sequence[float]
    serving: Rows
    positions: Rows | None
    user_positions: Rows | None


def number_along(axis: Axis, numbers: Sequence[int]) -> None:
    """Ticks at 0, 1, ... that show these numbers, or as many of them as fit."""
    ticks = range(0, len(numbers), math.ceil(len(numbers) / _MOST_TICKS))
    axis.set_ticks(ticks, [str(numbers[tick]) for tick in ticks])


def draw_serving(panel: Axes, network: Network, users: Sequence[int]) -> None:
    """A line on the map, or else a cell of a grid, in the colour of the user that is served."""
    stations, served = np.array(network.serving).nonzero()
    colours, count = np.resize(COLOURS, len(users)), len(network.limits)
    panel.set_title("Who serves whom")
    if network.positions is None or network.user_positions is None:
        panel.bar(served, 0.8, 0.8, stations - 0.4, color=colours[served])
        number_along(panel.xaxis, users)
        number_along(panel.yaxis, range(count))
        panel.set(xlim=(-0.5, len(users) - 0.5), ylim=(count - 0.5, -0.5))
        panel.set(xlabel="user", ylabel="station")
        return
    sites, spots = np.array(network.positions), np.array(network.user_positions)
    links = list(np.stack([sites[stations], spots[served]], 1))
    panel.add_collection(LineCollection(links, colors=colours[served], linewidths=0.6, zorder=1))
    panel.scatter(spots[:, 0], spots[:, 1], s=12, c=colours)
    panel.scatter(sites[:, 0], sites[:, 1], s=30, c="black", marker="^")
    for points, names in ((sites, [f"S{n}" for n in range(count)]), (spots, users)):
        if len(points) <= _MOST_NUMBERED:
            for point, name in zip(points, names, strict=True):
                panel.annotate(str(name), point, (3, 3), textcoords="offset points", fontsize=6)
    panel.margins(0.1)
    panel.set_aspect("equal", adjustable="datalim")
    panel.set(xlabel="x (m)", ylabel="y (m)")


def draw_power(panel: Axes, network: Network) -> None:
    """What each station spends, inside the outline of its limit."""
    stations = range(len(network.limits))
    panel.bar(stations, network.watts, color="0.65", label="spent")
    panel.bar(stations, network.limits, fill=False, linewidth=0.8, label="limit")
    number_along(panel.xaxis, stations)
    panel.set(xlabel="station", ylabel="power (W)", ylim=(0, 1.25 * max(network.limits)))
    panel.legend(loc="upper center", ncols=2, frameon=False)
