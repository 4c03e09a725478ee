"""Drawing a design's convergence and beams, and a benchmark."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pdd import Array, History, RealArray
from pdd_precoding.model.design import Design, StageRecord
from pdd_precoding.model.identity import is_identity
from pdd_precoding.studies.benchmark import Measurement

_RANGE_DB = 30
_MOST_TICKS = 8
_MOST_NAMED_USERS = 10
_SQUINT_CELLS = 720


def beam_patterns(analog: Array, digital: Array) -> tuple[RealArray, RealArray]:
    """Angles in degrees, and each user's power towards them from a half-wavelength line.

    The power is summed over streams and averaged over subcarriers. Its mean over the sine of the
    angle is the squared norm of the user's beamformer.
    """
    points = max(4096, 8 * analog.shape[-2])
    tones = digital.reshape(-1, *digital.shape[-3:])
    power = sum((abs(np.fft.fft(analog @ tone, points, -2)) ** 2).sum(-1) for tone in tones)
    bins = np.arange(-points // 2, points // 2 + 1)
    return np.degrees(np.arcsin(2 * bins / points)), np.take(power, bins, -1) / len(tones)


def band_patterns(design: Design, side: str = "tx") -> tuple[RealArray, RealArray, RealArray]:
    """As `beam_patterns`, for a design with frequencies, whose mean sets the antennas' spacing.

    The third result is all users' power, (subcarrier, cell): the peak in equal cells of angle.
    """
    hertz = np.array(design.settings.frequencies)
    antennas = len(design.v_rf) if side == "tx" else design.u_rf.shape[1]
    points = max(4096, 16 * antennas)
    count = _SQUINT_CELLS * math.ceil(points / _SQUINT_CELLS)
    angles = (np.arange(count) + 0.5) * 180 / count - 90
    total, band = np.zeros((len(design.user_rates), count)), []
    for beams, stretch in zip(_beamformers(design, side), hertz / hertz.mean(), strict=True):
        bins = np.rint(stretch * np.sin(np.radians(angles)) * points / 2).astype(int)
        power = (abs(np.fft.fft(beams, points, -2)) ** 2).sum(-1).take(bins, -1, mode="wrap")
        total += power
        band.append(power.sum(0).reshape(_SQUINT_CELLS, -1).max(1))
    return angles, total / len(hertz), np.array(band)


def _beamformers(design: Design, side: str) -> Iterable[Array]:
    """(user, antennas, streams) for each subcarrier, through any delay lines."""
    if side == "tx" and design.delays is not None:
        x = design.precoder
        return x.reshape(-1, *x.shape[-3:])
    analog, digital = (design.v_rf, design.v_bb) if side == "tx" else (design.u_rf, design.u_bb)
    tones = digital.reshape(-1, *digital.shape[-3:])
    return tones if is_identity(analog) else (analog @ tone for tone in tones)


def plot_design(design: Design, title: str = "", users: tuple[int, ...] = ()) -> Figure:
    """The stages and PDD runs if there were any, each user's rate, and the beams at both ends.

    With the frequencies of several subcarriers, also the transmit beams across the band.
    """
    numbers = users or tuple(range(len(design.user_rates)))
    top: list[Any] = ["rates"] * 3
    if len(design.history):
        top[:2] = "stages" if design.stages else "objective", "violation"
    elif design.stages:
        top[0] = "stages"
    squints = len(design.settings.frequencies or ()) > 1
    figure = Figure(figsize=(11, 9 if squints else 6.5), layout="constrained")
    # One antenna has no beam to draw.
    bottom: list[Any] = ["tx", "tx", "rx" if design.u_rf.shape[1] > 1 else "tx"]
    rows = [top, bottom, *[["squint"] * 3] * squints]
    panels = figure.subplot_mosaic(rows, height_ratios=(2, 3, 3)[: len(rows)])
    summary = f"{design.settings.method}: {design.sum_rate:.2f} bit/s/Hz, {design.status.value}"
    figure.suptitle(f"{summary} ({title})" if title else summary)
    if "stages" in panels:
        _stages(panels["stages"], design.stages)
    if "objective" in panels:
        _by_iteration(panels["objective"], "objective (minimised)", design.history.objective)
    if "violation" in panels:
        _violation(panels["violation"], design.history, design.stages)
    colours = [f"C{n}" for n in range(len(numbers))]
    panels["rates"].bar(range(len(numbers)), design.user_rates, color=colours)
    ticks = range(0, len(numbers), math.ceil(len(numbers) / _MOST_TICKS))
    panels["rates"].set_xticks(ticks, [str(numbers[tick]) for tick in ticks])
    panels["rates"].set(xlim=(-1, len(numbers)), xlabel="user", ylabel="rate (bit/s/Hz)")

    if squints:
        angles, sent, band = band_patterns(design)
    else:
        angles, sent = beam_patterns(design.v_rf, design.v_bb)
    power = _mean_over_sine(angles, sent).sum() or 1
    if squints:
        _squint(panels["squint"], np.array(design.settings.frequencies), band / power)
    _beams(panels["tx"], angles, sent / power, numbers)
    panels["tx"].set(title="Transmit beams", ylabel="gain (dBi, of the total power)")
    if "rx" in panels:
        _receive_beams(panels["rx"], design, numbers)
    if len(numbers) <= _MOST_NAMED_USERS:
        lines = panels["tx"].get_lines()
        figure.legend(handles=lines, loc="outside lower center", ncols=len(lines), frameon=False)
    return figure


def _stages(panel: Axes, stages: Sequence[StageRecord]) -> None:
    panel.plot([stage.sum_rate for stage in stages], marker="o", color="0.25")
    labels = [f"{stage.name}\n{1000 * stage.seconds:.0f} ms" for stage in stages]
    panel.set_xticks(range(len(stages)), labels, rotation=90 * (len(stages) > 6), fontsize=9)
    panel.set(xlim=(-0.5, len(stages) - 0.5), xlabel="after stage", ylabel="sum rate (bit/s/Hz)")
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.grid(alpha=0.3)


def _by_iteration(panel: Axes, label: str, values: RealArray, breaks: Sequence[int] = ()) -> None:
    for run in np.split(np.arange(len(values)), breaks):
        panel.plot(run + 1, values[run], marker=".", color="0.25")
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    panel.set(xlabel="outer iteration", ylabel=label)
    panel.grid(alpha=0.3)


def _violation(panel: Axes, history: History, stages: Sequence[StageRecord]) -> None:
    ends = [stage.iterations for stage in stages]
    _by_iteration(panel, "constraint violation", history.violation, ends)
    if (history.violation > 0).any():
        panel.set_yscale("log", nonpositive="mask")
    runs = [
        (one, began)
        for one, began in zip(stages, [0, *ends], strict=False)
        if one.iterations > began
    ]
    for number, (stage, began) in enumerate(runs):
        span = began + 0.5, stage.iterations + 0.5
        panel.axvspan(*span, color=f"C{number}", alpha=0.15, linewidth=0, label=stage.name)
    if runs:
        panel.legend(fontsize=8)
        panel.set_xlabel("outer iteration (each stage ends feasible)")


def _receive_beams(panel: Axes, design: Design, users: tuple[int, ...]) -> None:
    if len(design.settings.frequencies or ()) > 1:
        angles, heard, _ = band_patterns(design, "rx")
    else:
        angles, heard = beam_patterns(design.u_rf, design.u_bb)
    # A user who is sent nothing has a combiner of rounding errors, which is not worth drawing.
    heard[design.user_rates <= 1e-9 * design.sum_rate] = 0
    _beams(panel, angles, heard / np.maximum(_mean_over_sine(angles, heard), 1e-300), users)
    panel.set(title="Receive beams", ylabel="gain (dBi)")


def _mean_over_sine(angles: RealArray, power: RealArray) -> RealArray:
    """(user, 1): what an isotropic antenna would radiate in place of each user's pattern."""
    widths = np.gradient(np.sin(np.radians(angles)))
    return np.asarray(np.average(power, 1, widths, keepdims=True))


def _squint(panel: Axes, hertz: RealArray, gains: RealArray) -> None:
    """A beam that holds its direction is upright, and one that squints leans."""
    order = np.argsort(hertz)
    decibels = 10 * np.log10(np.maximum(gains[order], 1e-30))
    peak, centres = max(decibels.max(), 0), np.linspace(-90, 90, 2 * _SQUINT_CELLS + 1)[1::2]
    mesh = panel.pcolormesh(
        centres, hertz[order] / 1e9, decibels, vmin=peak - _RANGE_DB, vmax=peak, rasterized=True
    )
    panel.figure.colorbar(mesh, ax=panel, label="gain (dBi)", pad=0.01)
    panel.set(xlim=(-90, 90), xticks=range(-90, 91, 30), title="Transmit beams across the band")
    panel.set(xlabel="angle on a half-wavelength line (degrees)", ylabel="frequency (GHz)")
    panel.ticklabel_format(axis="y", useOffset=False)


def _beams(panel: Axes, angles: Array, gains: Array, users: tuple[int, ...]) -> None:
    decibels = 10 * np.log10(np.maximum(gains, 1e-30))
    for user, gain in zip(users, decibels, strict=True):
        panel.plot(angles, gain, linewidth=1, label=f"user {user}")
    peak = max(decibels.max(), 0)
    panel.set(xlim=(-90, 90), xticks=range(-90, 91, 30), ylim=(peak - _RANGE_DB, peak + 2))
    panel.set_xlabel("angle on a half-wavelength line (degrees)")
    panel.grid(alpha=0.3)


def plot_rate_against_time(rows: Sequence[Measurement]) -> Figure:
    """One panel for each case of a benchmark, with a point for each method."""
    cases = list(dict.fromkeys(row.case for row in rows))
    figure = Figure(figsize=(4.6 * len(cases), 3.4), layout="constrained")
    for axes, case in zip(figure.subplots(1, len(cases), squeeze=False)[0], cases, strict=True):
        shown = [row for row in rows if row.case == case and row.solver != "digital"]
        efforts = [row for row in shown if row.solver.startswith("pdd,")]
        axes.plot([row.seconds for row in efforts], [row.share for row in efforts], color="C0")
        for row in shown:
            colour = "C0" if row in efforts else "C1" if "paper" in row.solver else "gray"
            axes.plot(row.seconds, row.share, "o", color=colour)
            above = row in efforts[1:]
            axes.annotate(
                row.solver.replace(", ", "\n"),
                (row.seconds, row.share),
                xytext=(0, 6 if above else -7),
                textcoords="offset points",
                ha="center",
                va="bottom" if above else "top",
                color=colour,
                fontsize=8,
            )
        axes.set(xscale="log", xlabel="seconds a design", ylabel="% of the digital rate")
        axes.set_title({"b=inf": "Continuous phases", "b=2": "Two-bit phases"}.get(case, case))
        axes.margins(0.12, 0.2)
        axes.grid(alpha=0.3)
    return figure
