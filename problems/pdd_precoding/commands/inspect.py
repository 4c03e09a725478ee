"""`pdd inspect`."""

import math
from collections.abc import Sequence
from typing import Any

import click
import numpy as np

from pdd import Array
from pdd.files import format_indices, open_arrays
from pdd_precoding.commands import display
from pdd_precoding.commands.options import file_options, json_option, split_options
from pdd_precoding.files import channels
from pdd_precoding.files.choosing import Request, choose
from pdd_precoding.files.layouts import likely_axes

_MOST_ROWS = 32
_RANK_TOLERANCE = 1e-6
"""Relative to the largest singular value, and above the rounding of single precision."""


@click.command("inspect")
@click.argument("file")
@file_options
@json_option
def inspect_command(file: str, as_json: bool, **options: Any) -> None:
    """Show the variables of FILE and, given its axes, each user's gain and rank."""
    given = split_options(options)[0]
    conjugate = given.pop("conjugate", False)
    request = Request(**given)
    with open_arrays(file, if_large=channels.IF_LARGE) as contents:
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
                    "likely_axes": likely_axes(found) if found.name in offered else [],
                }
                for found in variables
            ],
        }
        if given.keys() - {"variable"}:
            fit = choose(contents, request)
            chosen = channels.select(fit, request)
            report["channels"] = channels.describe(file, contents, request, fit, chosen, conjugate)
            h = channels.read(fit, chosen)
            report["users"] = _survey(h, channels.numbering(fit, "user", chosen))
            channels.warn_if_misread(file, h, request, fit)
    if as_json:
        display.print_json(report)
    else:
        _print(file, report)


def _survey(h: Array, users: Sequence[int]) -> list[dict[str, Any]]:
    singular = np.linalg.svd(h, compute_uv=False)
    ranks = (singular > _RANK_TOLERANCE * singular[..., :1]).sum(-1).max((0, 1))
    gains = (singular**2).sum(-1).mean((0, 1)) / math.prod(h.shape[-2:])
    return [
        {"user": user, "gain_db": 10 * math.log10(gain) if gain else None, "rank": rank}
        for user, gain, rank in zip(users, gains.tolist(), ranks.tolist(), strict=True)
    ]


def _print(file: str, report: dict[str, Any]) -> None:
    click.echo(f"{file}: {report['format']}\n")
    heads = ("variable", "shape", "kind", "likely --axes")
    rows = [
        (
            found["name"] or "(no name)",
            found["shape"],
            found["kind"],
            " or ".join(found["likely_axes"]),
        )
        for found in report["variables"]
    ]
    display.print_table(heads, rows, text=heads)
    if "users" not in report:
        if not any(found["likely_axes"] for found in report["variables"]):
            click.echo(
                "\nNothing here looks like complex channels. If it lists paths (angles, delays, "
                "positions), let the tool that made it compute the channels first."
            )
        click.echo("\nGive --axes or --layout to see each user's gain and rank.")
        return
    click.echo(f"\n{report['channels']}\n")
    users = report["users"]
    live = [user for user in users if user["rank"]]
    shown = users if len(users) <= _MOST_ROWS else live[:_MOST_ROWS]
    gains = [
        (
            user["user"],
            "zero" if user["gain_db"] is None else f"{user['gain_db']:.1f}",
            user["rank"],
        )
        for user in shown
    ]
    display.print_table(("user", "gain (dB)", "rank"), gains, text=())
    click.echo("\nGain is the mean squared entry; rank is the highest in any drop or subcarrier.")
    if len(shown) < len(users):
        click.echo(f"{len(shown)} of {len(users)} users are shown: --users or --json shows others.")
    if len(live) < len(users):
        others = f"; the others are {format_indices(user['user'] for user in live)}" if live else ""
        click.echo(f"All zero: {len(users) - len(live)} of {len(users)} users{others}")
