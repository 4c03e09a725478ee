"""What the commands print: tables and JSON."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import click
import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pdd import Array


def print_table(
    heads: Sequence[str], rows: Iterable[Sequence[object]], text: Sequence[str]
) -> None:
    """Columns are set right, but for those named in `text`. No cell is ever cut short."""
    table = Table(box=None, pad_edge=False)
    for head in heads:
        table.add_column(Text(head), justify="left" if head in text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console = Console()
    (console if console.is_terminal else Console(width=1000)).print(table)


def print_json(report: dict[str, Any]) -> None:
    """Strict JSON, in which a number that is not finite is null."""
    click.echo(json.dumps(json.loads(json.dumps(report), parse_constant=lambda _: None)))


def rates(values: Array) -> str:
    """Users' rates side by side."""
    return " ".join(f"{value:6.3f}" for value in values)


def mean_rates(results: Sequence[Any]) -> dict[str, float]:
    """The means over drops, of designs or of evaluations."""
    return {
        name: float(np.mean([getattr(result, name) for result in results]))
        for name in ("sum_rate", "weighted_rate")
    }


def print_means(results: Sequence[Any]) -> None:
    """The closing line: the sum rate, and the weighted one if that differs."""
    total, weighted = mean_rates(results).values()
    over = f", the mean of {len(results)} drops" * (len(results) > 1)
    also = f" (weighted: {weighted:.3f})" * (not math.isclose(total, weighted))
    click.echo(f"Sum rate: {total:.3f} bit/s/Hz{also}{over}")


def outcome(result: Any) -> dict[str, Any]:
    """What a design or an evaluation reports beside its rates."""
    names = ("goal_value", "power", "short_users", "streams_served")
    return {name: getattr(result, name) for name in names}


def mean_outcome(goal: str, results: Sequence[Any]) -> dict[str, Any]:
    """The same over all drops. `outage` is the share of them in which a user falls short."""
    values = [result.goal_value for result in results]
    return {
        "goal": goal,
        "goal_value": None if None in values else float(np.mean(values)),
        "power": float(np.mean([result.power for result in results])),
        "outage": float(np.mean([bool(result.short_users) for result in results])),
    }


def print_outcome(goal: str, results: Sequence[Any]) -> None:
    """The goal's value unless it is the sum rate, and how often users fall short."""
    mean, over = mean_outcome(goal, results), f", the mean of {len(results)} drops"
    if goal != "sum-rate" and mean["goal_value"] is not None:
        click.echo(f"Goal value: {mean['goal_value']:.5g}{over * (len(results) > 1)}")
    if len(results) > 1 and (short := sum(bool(result.short_users) for result in results)):
        click.echo(f"Outage: users fall short of min_rate in {short} of {len(results)} drops")


def words(values: Iterable[object]) -> str:
    """Counts or indices side by side."""
    return " ".join(map(str, values)) or "none"


def budget_text(power: float, noise: Sequence[float]) -> str:
    """The link budget in watts and in dBm."""

    def level(value: float) -> str:
        return f"{value:.4g} W ({10 * math.log10(value) + 30:.4g} dBm)"

    levels = noise[:1] if len(set(noise)) == 1 else noise
    return f"power {level(power)}, noise {', '.join(map(level, levels))}"
