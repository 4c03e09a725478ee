"""Designs as `pdd precode` and `pdd inspect` show them."""

import cmath
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import click
import numpy as np

from pdd import Status
from pdd.files import format_indices
from pdd_blocks.inputs import listed_values
from pdd_precoding.commands import display
from pdd_precoding.files.channels import counted
from pdd_precoding.model.design import Design, budgets_of
from pdd_precoding.model.settings import FULLY_DIGITAL, End, Settings

_MOST_SHOWN_VALUES = 8


def report(by_drop: Mapping[int, Design]) -> dict[str, Any]:
    """The settings and each drop's outcome, for JSON."""
    return {
        "settings": attrs.asdict(next(iter(by_drop.values())).settings),
        "drops": [display.outcome(drop, one) | _details(one) for drop, one in by_drop.items()],
    }


def _details(design: Design) -> dict[str, Any]:
    return {
        "status": design.status.value,
        "message": design.message,
        "delays": None if design.delays is None else design.delays.tolist(),
        "serving": design.settings.stations and design.settings.stations.serving,
        "kkt_residual": design.kkt_residual,
        "single_change_gain": design.single_change_gain,
        "iterations": len(design.history),
        "stages": [stage._asdict() for stage in design.stages],
    }


def _print_settings(settings: Settings) -> None:
    """The method and the link on one line, then a line for each further choice."""
    unequal = settings.stations is not None and len(set(settings.stations.rf)) > 1
    ends = f"{'at most ' * unequal}{_hardware(settings.tx)} to {_hardware(settings.rx)}"
    click.echo(
        f"Method {settings.method}: {_streams(settings)}, "
        f"{'no phase shifters' if settings.method in FULLY_DIGITAL else ends}, "
        f"{display.budget_text(budgets_of(settings), settings.noise)}"
    )
    limits = list(settings.below_zero)
    if settings.min_rate:
        limits.append(f"min_rate {_span(settings.min_rate)} bit/s/Hz")
    if settings.antenna_power:
        limits.append(f"antenna_power {_span(settings.antenna_power)} W")
    if limits or settings.goal != "sum-rate":
        click.echo(f"Goal {settings.goal}" + f", with {' and '.join(limits)}" * bool(limits))
    if settings.delays and settings.max_delay and settings.method not in FULLY_DIGITAL:
        click.echo(
            f"{counted(settings.delays, 'delay line')} for each RF chain, of at most "
            f"{1e9 * settings.max_delay:.4g} ns, at {_span(settings.frequencies or (), 1e-9)} GHz"
        )
    if settings.samples > 1:
        click.echo(f"Rates are means over {settings.samples} samples of the channels")
    click.echo()


def print_drops(by_drop: Mapping[int, Design]) -> None:
    """The settings, then a row a drop with the columns that they make worth reading."""
    _print_settings(settings := next(iter(by_drop.values())).settings)
    aimed = settings.goal != "sum-rate"
    limited = aimed or settings.antenna_power or settings.below_zero
    anyone_short = any(design.short_users for design in by_drop.values())
    rows = [
        {
            "drop": drop,
            "sum rate": f"{one.sum_rate:.3f}",
            "user rates": display.rates(one.user_rates),
            "streams": _words(one.streams_served) if settings.user_streams else None,
            "goal value": _number(one.goal_value, ".5g") if aimed else None,
            "power spent": f"{one.power:.4g} W" if limited else None,
            "delays (ns)": None if one.delays is None else _span(one.delays.ravel().tolist(), 1e9),
            "status": one.status.value,
            "short users": _words(one.short_users) if anyone_short else None,
            "KKT residual": f"{one.kkt_residual:.1e}",
            "one-phase gain": _number(one.single_change_gain, ".2g"),
        }
        for drop, one in by_drop.items()
    ]
    display.print_table(rows, text=("user rates", "streams", "status", "short users"))
    click.echo()
    _print_stations(by_drop)


def _print_stations(by_drop: Mapping[int, Design]) -> None:
    """A row for each station. Those of all drops would bury the results."""
    drop, design = next(iter(by_drop.items()))
    if (stations := design.settings.stations) is None:
        return
    if len(by_drop) > 1:
        click.echo(f"The stations in drop {drop}; --drops or --json shows the others:")
    hybrid = design.settings.method not in FULLY_DIGITAL
    rows = [
        {
            "station": n,
            "antennas": stations.antennas[n],
            "RF chains": stations.rf[n] if hybrid else None,
            "power spent": f"{watts:.4g} W",
            "limit": f"{stations.power[n]:.4g} W",
            "serves users": _users(stations.serving[n]),
        }
        for n, watts in enumerate(design.station_power)
    ]
    display.print_table(rows, text=("serves users",))
    if (unserved := ~np.any(stations.serving, 0)).any():
        click.echo(f"Users whom no station serves: {_users(unserved)}")
    click.echo()


def print_verdicts(by_drop: Mapping[int, Design]) -> None:
    """What the statuses mean, and the means over the drops."""
    designs = list(by_drop.values())
    for drop, design in by_drop.items():
        if design.status is Status.INFEASIBLE:
            click.echo(f"Drop {drop} is infeasible: {design.message}")
    if any(design.status not in (Status.CONVERGED, Status.INFEASIBLE) for design in designs):
        click.echo("A design that has not converged is still feasible, and its rate is exact.")
    display.print_means(designs[0].settings.goal, designs)


def _number(value: float | None, spec: str) -> str | None:
    return None if value is None else format(value, spec)


def _users(chosen: Any) -> str:
    return format_indices(np.flatnonzero(chosen).tolist(), most=None) if any(chosen) else "none"


def _words(values: Iterable[int]) -> str:
    return " ".join(map(str, values)) or "none"


def _span(values: Sequence[float], scale: float = 1.0) -> str:
    return " to ".join(dict.fromkeys(f"{scale * end:.4g}" for end in (min(values), max(values))))


def _streams(settings: Settings) -> str:
    if isinstance(settings.user_streams, tuple):
        return f"streams {','.join(map(str, settings.user_streams))}"
    return (
        "at most " * bool(settings.user_streams) + f"{counted(settings.streams, 'stream')} a user"
    )


def _hardware(end: End) -> str:
    wiring = end.connection if isinstance(end.connection, str) else "masked"
    words = [
        f"{end.bits}-bit" if end.bits else "continuous" * (end.handler is None),
        wiring * (wiring != "full"),
        f"codebook of {len(end.codebook[0])} beams"
        if end.codebook
        else end.handler and _handler(end.handler),
    ]
    return f"{counted(end.rf, 'RF chain')} ({', '.join(filter(None, words))})"


def _handler(name: str) -> str:
    if (listed := listed_values(name)) is None:
        return name
    if listed.values.size > _MOST_SHOWN_VALUES:
        return f"{listed.values.size} listed values"
    return "values " + ",".join(
        f"{abs(one):.4g}@{math.degrees(cmath.phase(one)):.4g}" if one.imag else f"{one.real:.4g}"
        for one in listed.values.tolist()
    )
