"""Designs as `pdd precode` and `pdd inspect` show them."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import click

from pdd import Status
from pdd_blocks.inputs import listed_values
from pdd_precoding.commands import display
from pdd_precoding.files.channels import counted
from pdd_precoding.model.design import Design
from pdd_precoding.model.settings import End, Settings

_MOST_SHOWN_VALUES = 8


def drop_report(drop: int, design: Design) -> dict[str, Any]:
    """One drop's part of the JSON."""
    return {
        "drop": drop,
        **display.mean_rates([design]),
        "user_rates": design.user_rates.tolist(),
        "status": design.status.value,
        "message": design.message,
        **display.outcome(design),
        "delays": None if design.delays is None else design.delays.tolist(),
        "kkt_residual": design.kkt_residual,
        "single_change_gain": design.single_change_gain,
        "iterations": len(design.history),
        "stages": [stage._asdict() for stage in design.stages],
    }


def print_settings(settings: Settings) -> None:
    """The method and the link on one line, then a line for each further choice."""
    ends = f"{_hardware(settings.tx)} to {_hardware(settings.rx)}"
    click.echo(
        f"Method {settings.method}: {_streams(settings)}, "
        f"{'no phase shifters' if settings.method == 'digital' else ends}, "
        f"{display.budget_text(settings.power, settings.noise)}"
    )
    limits = list(settings.below_zero)
    if settings.min_rate:
        limits.append(f"min_rate {_span(settings.min_rate)} bit/s/Hz")
    if settings.antenna_power:
        limits.append(f"antenna_power {_span(settings.antenna_power)} W")
    if limits or settings.goal != "sum-rate":
        click.echo(f"Goal {settings.goal}" + f", with {' and '.join(limits)}" * bool(limits))
    if settings.delays and settings.max_delay and settings.method != "digital":
        click.echo(
            f"{counted(settings.delays, 'delay line')} for each RF chain, of at most "
            f"{1e9 * settings.max_delay:.4g} ns, at {_span(settings.frequencies or (), 1e-9)} GHz"
        )
    if settings.samples > 1:
        click.echo(f"Rates are means over {settings.samples} samples of the channels")
    click.echo()


def print_drops(drops: Sequence[int], designs: Sequence[Design]) -> None:
    """A row a drop, with the columns that these settings make worth reading."""
    settings = designs[0].settings
    aimed = settings.goal != "sum-rate"
    columns = {
        "drop": True,
        "sum rate": True,
        "user rates": True,
        "streams": settings.user_streams is not None,
        "goal value": aimed,
        "power spent": aimed or bool(settings.antenna_power or settings.below_zero),
        "delays (ns)": any(design.delays is not None for design in designs),
        "status": True,
        "short users": any(design.short_users for design in designs),
        "KKT residual": True,
        "one-phase gain": any(design.single_change_gain is not None for design in designs),
    }
    heads = [head for head, shown in columns.items() if shown]
    rows = [_cells(drop, design) for drop, design in zip(drops, designs, strict=True)]
    text = ("user rates", "streams", "status", "short users")
    display.print_table(heads, [[row[head] for head in heads] for row in rows], text)
    click.echo()


def print_verdicts(drops: Sequence[int], designs: Sequence[Design]) -> None:
    """What the statuses mean, and the means over the drops."""
    for drop, design in zip(drops, designs, strict=True):
        if design.status is Status.INFEASIBLE:
            click.echo(f"Drop {drop} is infeasible: {design.message}")
    if any(design.status not in (Status.CONVERGED, Status.INFEASIBLE) for design in designs):
        click.echo("A design that has not converged is still feasible, and its rate is exact.")
    display.print_outcome(designs[0].settings.goal, designs)
    display.print_means(designs)


def _cells(drop: int, design: Design) -> dict[str, object]:
    return {
        "drop": drop,
        "sum rate": f"{design.sum_rate:.3f}",
        "user rates": display.rates(design.user_rates),
        "streams": display.words(design.streams_served),
        "goal value": "" if design.goal_value is None else f"{design.goal_value:.5g}",
        "power spent": f"{design.power:.4g} W",
        "delays (ns)": "" if design.delays is None else _span(design.delays.ravel().tolist(), 1e9),
        "status": design.status.value,
        "short users": display.words(design.short_users),
        "KKT residual": f"{design.kkt_residual:.1e}",
        "one-phase gain": f"{design.single_change_gain or 0:.2g}",
    }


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
