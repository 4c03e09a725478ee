"""`pdd inspect`."""

import math
import shlex
import warnings
from collections.abc import Sequence
from typing import Any

import click
import numpy as np

from pdd.files import Variable, format_indices, open_arrays
from pdd_precoding.channels.axes import with_stations
from pdd_precoding.commands import display, options, summary
from pdd_precoding.files.channels import IF_LARGE, Channels, counted, read_channels
from pdd_precoding.files.choosing import Request
from pdd_precoding.files.designs import read_designs
from pdd_precoding.files.suggestions import likely_orders
from pdd_precoding.model.design import Design

_MOST_ROWS = 32
_RANK_TOLERANCE = 1e-6
"""Relative to the largest singular value, and above the rounding of single precision."""


@click.command("inspect")
@click.argument("file")
@options.file_options
@options.json_option
def inspect_command(file: str, as_json: bool, **flags: Any) -> None:
    """Show the variables of FILE and, given its axes, each user's gain and rank.

    Of a design file, it shows the settings and each drop's outcome.
    """
    given = options.split(flags)[0]
    request = Request(**given)
    with open_arrays(file, if_large=IF_LARGE) as contents:
        if request.variable is None:
            candidates = {found.name: found for found in contents.candidates()}
            pairs = [found for name, found in candidates.items() if "," in name]
            variables = [*contents.variables, *pairs]
        else:
            variables = [contents.named(request.variable)]
            candidates = {found.name: found for found in variables if found.is_numeric}
        offered = [name for name, found in candidates.items() if found.is_complex] or candidates
        report: dict[str, Any] = {
            "format": ", ".join((contents.format, *contents.notes)),
            "variables": [
                {
                    "name": found.name,
                    "shape": found.shape,
                    "kind": found.kind + ", in cells" * bool(found.cells),
                    **_suggestions(found, found.name in offered, len(candidates) > 1),
                }
                for found in variables
            ],
        }
        by_name = {found.name: found for found in contents.variables}
        is_design = {"format_version", "settings", "v_bb"} <= by_name.keys()
        if is_design and not given.keys() - {"drops", "conjugate"}:
            _show_designs(file, report, read_designs(by_name, request.drops), as_json)
            return
        if given.keys() - {"variable", "conjugate"}:
            channels, doubts = read_channels(file, contents, request)
            report |= {"channels": channels.description, "users": _survey(channels)}
            for doubt in doubts:
                warnings.warn(doubt, stacklevel=1)
    if as_json:
        display.print_json(report)
    else:
        _print(file, report)


def _suggestions(variable: Variable, offered: bool, among_several: bool) -> dict[str, list[str]]:
    """The orders that need no choice of users, and all of them with the options that they need."""
    orders = likely_orders(variable) if offered else []
    chooser = f" --variable {shlex.quote(variable.name)}" * among_several
    return {
        "likely_axes": [order.axes for order in orders if order.users is None],
        "likely_options": [f"--axes {order}{chooser}" for order in orders],
    }


def _show_designs(
    file: str, report: dict[str, Any], by_drop: dict[int, Design], as_json: bool
) -> None:
    if as_json:
        display.print_json(report | summary.report(by_drop))
        return
    click.echo(f"{file}: {report['format']}, {counted(len(by_drop), 'design')}\n")
    _print_variables(report["variables"], suggest=False)
    click.echo()
    summary.print_drops(by_drop)
    summary.print_verdicts(by_drop)


def _survey(channels: Channels) -> list[dict[str, Any]]:
    """Each user's gain and rank from all stations together, and its gain from each of several."""
    h = with_stations(channels, channels.axes)
    users, rx, stations, tx = h.shape[3:]
    antennas = channels.antennas or [rx] * users
    sending = np.array(channels.station_antennas or [tx] * stations)
    singular = np.linalg.svd(h.reshape(-1, users, rx, stations * tx), compute_uv=False)
    ranks = (singular > _RANK_TOLERANCE * singular[..., :1]).sum(-1).max(0)
    energies = (abs(h) ** 2).sum((4, 6)).mean((0, 1, 2)) / np.array(antennas)[:, None]
    return [
        {
            "user": user,
            "gain_db": _decibels(energy.sum() / sending.sum()),
            "rank": rank,
            "antennas": size,
            **({"station_gains_db": [*map(_decibels, energy / sending)]} if stations > 1 else {}),
        }
        for user, energy, rank, size in zip(
            channels.users, energies, ranks.tolist(), antennas, strict=True
        )
    ]


def _decibels(gain: float) -> float | None:
    return 10 * math.log10(gain) if gain else None


def _gains_text(gains_db: Sequence[float | None]) -> str:
    return " ".join("  zero" if gain is None else f"{gain:6.1f}" for gain in gains_db)


def _print_variables(variables: list[dict[str, Any]], suggest: bool) -> None:
    rows = []
    for found in variables:
        likely = " or ".join(one.removeprefix("--axes ") for one in found["likely_options"])
        row = {"variable": found["name"] or "(no name)", "shape": found["shape"]}
        rows.append(row | {"kind": found["kind"], "likely --axes": likely if suggest else None})
    display.print_table(rows, text=("variable", "shape", "kind", "likely --axes"))


def _print(file: str, report: dict[str, Any]) -> None:
    click.echo(f"{file}: {report['format']}\n")
    _print_variables(report["variables"], suggest=True)
    if "users" not in report:
        if not any(found["likely_options"] for found in report["variables"]):
            click.echo(
                "\nNothing here looks like complex channels. If it lists paths (angles, delays, "
                "positions), let the tool that made it compute the channels first. If a table "
                "has real and imaginary parts, name them in a header: re0, im0, re1, ..."
            )
        click.echo("\nGive --axes or --layout to see each user's gain and rank.")
        return
    click.echo(f"\n{report['channels']}\n")
    users = report["users"]
    live = [user for user in users if user["rank"]]
    shown = users if len(users) <= _MOST_ROWS else live[:_MOST_ROWS]
    unequal = len({user["antennas"] for user in users}) > 1
    gains = [
        {
            "user": user["user"],
            "gain (dB)": _gains_text([user["gain_db"]]),
            "rank": user["rank"],
            "antennas": user["antennas"] if unequal else None,
            "gain from each station (dB)": _gains_text(user.get("station_gains_db", ())) or None,
        }
        for user in shown
    ]
    display.print_table(gains)
    click.echo("\nGain is the mean squared entry; rank is the highest in any drop or subcarrier.")
    if len(shown) < len(users):
        click.echo(f"{len(shown)} of {len(users)} users are shown: --users or --json shows others.")
    if len(live) < len(users):
        others = f"; the others are {format_indices(user['user'] for user in live)}" if live else ""
        click.echo(f"All zero: {len(users) - len(live)} of {len(users)} users{others}")
