"""What the commands print: tables and JSON."""

import json
import math
from collections.abc import Container, Mapping, Sequence
from statistics import fmean
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pdd import Array


def print_table(rows: Sequence[Mapping[str, object]], text: Container[str] = ()) -> None:
    """Each row has its cells by their heads. A column is left out if all its cells are None.

    Columns are set right, but for those named in `text`. No cell is ever cut short.
    """
    heads = [head for row in rows[:1] for head in row if any(r[head] is not None for r in rows)]
    table = Table(box=None, pad_edge=False)
    for head in heads:
        table.add_column(Text(head), justify="left" if head in text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text("" if row[head] is None else str(row[head])) for head in heads))
    console = Console()
    (console if console.is_terminal else Console(width=1000)).print(table)


def print_json(report: dict[str, Any]) -> None:
    """Strict JSON, in which a number that is not finite is null."""
    click.echo(json.dumps(json.loads(json.dumps(report), parse_constant=lambda _: None)))


def rates(values: Array) -> str:
    """Users' rates side by side."""
    return " ".join(f"{value:6.3f}" for value in values)


def outcome(drop: int, result: Any) -> dict[str, Any]:
    """What a design and an evaluation both report of one drop."""
    names = "sum_rate", "weighted_rate", "goal_value", "power", "short_users", "streams_served"
    figures = {name: getattr(result, name) for name in names}
    lists = {name: getattr(result, name).tolist() for name in ("user_rates", "station_power")}
    return {"drop": drop, **figures, **lists}


def means(goal: str, results: Sequence[Any]) -> dict[str, Any]:
    """The same over all drops. `outage` is the share of them in which a user falls short."""
    found: dict[str, Any] = {"goal": goal}
    for name in ("sum_rate", "weighted_rate", "goal_value", "power"):
        values = [getattr(result, name) for result in results]
        found[name] = None if None in values else fmean(values)
    return found | {"outage": fmean(bool(result.short_users) for result in results)}


def print_means(goal: str, results: Sequence[Any]) -> None:
    """The closing lines: the goal's value, the outage, and the plain and weighted sum rates."""
    mean, count = means(goal, results), len(results)
    over = f", the mean of {count} drops" * (count > 1)
    if goal != "sum-rate" and mean["goal_value"] is not None:
        click.echo(f"Goal value: {mean['goal_value']:.5g}{over}")
    if count > 1 and (short := round(count * mean["outage"])):
        click.echo(f"Outage: users fall short of min_rate in {short} of {count} drops")
    total, weighted = mean["sum_rate"], mean["weighted_rate"]
    also = f" (weighted: {weighted:.3f})" * (not math.isclose(total, weighted))
    click.echo(f"Sum rate: {total:.3f} bit/s/Hz{also}{over}")


def budget_text(powers: Sequence[float], noise: Sequence[float]) -> str:
    """The link budget in watts and in dBm, from each station's power and each user's noise."""

    def levels(values: Sequence[float]) -> str:
        shown = values[:1] if len(set(values)) == 1 else values
        return ", ".join(f"{one:.4g} W ({10 * math.log10(one) + 30:.4g} dBm)" for one in shown)

    where = f" at {'each of' if len(set(powers)) == 1 else 'the'} {len(powers)} stations"
    return f"power {levels(powers)}{where * (len(powers) > 1)}, noise {levels(noise)}"
