"""`pdd evaluate`."""

import warnings
from collections.abc import Mapping
from typing import Any

import click

from pdd import Array, InputError
from pdd.cli.common import assignments
from pdd.files import open_arrays, parse_indices
from pdd_precoding.api.evaluate import Evaluation, MismatchWarning, doubts, evaluate
from pdd_precoding.channels.axes import arrange, each_drop, names_role
from pdd_precoding.commands import display, options
from pdd_precoding.files.channels import counted, load_channels
from pdd_precoding.files.designs import read_designs
from pdd_precoding.files.matrices import bare_matrices, read_matrix
from pdd_precoding.model.budget import warn_if_weak
from pdd_precoding.model.design import Design


@click.command("evaluate")
@click.argument("design")
@click.argument("channels_file", metavar="CHANNELS")
@click.option(
    "--matrix",
    "names",
    multiple=True,
    metavar="MATRIX=NAME",
    help="The variable that holds v_rf, v_bb, u_rf or delays in another tool's file. Repeatable.",
)
@click.option("--design-drops", metavar="INDICES", help="Some of DESIGN's drops, from 0.")
@options.file_options
@options.system_options
@click.option("--streams", type=options.STREAMS, help="The most for each user: one, or one a user.")
@options.json_option
def evaluate_command(
    design: str,
    channels_file: str,
    names: tuple[str, ...],
    design_drops: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Check the feasibility and the rate of DESIGN on CHANNELS.

    DESIGN is a file from `pdd precode --out`, whose settings are the defaults here, or another
    tool's matrices. It has one design for each drop, or one for all.
    """
    reading, settings = options.split(given)
    designs: Any
    designs, source = _designs(design, assignments("--matrix", names), design_drops)
    channels = load_channels(channels_file, **reading)
    if isinstance(designs, dict):
        designs = _by_drop(designs, names_role(channels.axes, "station"), design_drops, source)
    count = len(channels.drops)
    if len(designs) not in (1, count):
        raise InputError(
            f"{design} has {len(designs)} designs and {channels_file} has "
            f"{counted(count, 'drop')}: match them with --design-drops or --drops"
        )
    each = [designs[n % len(designs)] for n in range(count)]
    # The drops are doubted together, in one warning.
    with warnings.catch_warnings(action="ignore", category=MismatchWarning):
        results = [
            evaluate(one, h, axes=h.axes, **settings)
            for one, h in zip(each, each_drop(channels, channels.axes), strict=True)
        ]
    doubted = doubts(each, channels, results)
    click.echo(f"{source}\n{channels.description}", err=as_json)
    by_drop = dict(zip(channels.drops, results, strict=True))
    if as_json:
        about = {"design": source, "channels": channels.description, "warnings": doubted}
        display.print_json(_report(by_drop) | about)
    else:
        _print(by_drop)
    for doubt in doubted:
        warnings.warn(doubt, MismatchWarning, stacklevel=1)
    warn_if_weak(arrange(channels, channels.axes), results[0].budget, results[0].noise)


def _designs(
    path: str, names: Mapping[str, str], drops: str | None
) -> tuple[list[Design] | dict[str, Array], str]:
    """The designs of a file or its bare matrices, and a line on how it was understood."""
    with open_arrays(path) as contents:
        by_name = {variable.name: variable for variable in contents.variables}
        if "format_version" in by_name and not names:
            designs = list(read_designs(by_name, drops).values())
            made = f"{counted(len(designs), 'design')} by {designs[0].settings.method}"
            return designs, f"{path} ({contents.format}): {made}"
        found = bare_matrices(contents, names)
        matrices = {name: read_matrix(name, variable) for name, variable in found.items()}
        source = ", ".join(f"{name} is {variable}" for name, variable in found.items())
    return matrices, f"{path} ({contents.format}): {source}"


def _by_drop(
    matrices: dict[str, Array], by_station: bool, drops: str | None, source: str
) -> list[dict[str, Array]]:
    # Only an analog precoder with a further axis shows beyond doubt that there are drops.
    stacked = "v_rf" in matrices and matrices["v_rf"].ndim == 3 + by_station
    if stacked and len({values.shape[:1] for values in matrices.values()}) > 1:
        raise InputError(f"for several drops, each matrix needs a leading drop axis: {source}")
    count = len(matrices["v_rf"]) if stacked else 1
    chosen = parse_indices("drop", drops, count)
    return [
        {name: values[n] if stacked else values for name, values in matrices.items()}
        for n in (range(count) if chosen is None else chosen)
    ]


def _report(by_drop: dict[int, Evaluation]) -> dict[str, Any]:
    results = list(by_drop.values())
    own = "feasible", "violations", "notes", "budget", "station_budget"
    return display.means(results[0].goal, results) | {
        "feasible": all(result.feasible for result in results),
        "drops": [
            display.outcome(drop, result) | {name: getattr(result, name) for name in own}
            for drop, result in by_drop.items()
        ],
    }


def _print(by_drop: dict[int, Evaluation]) -> None:
    results = list(by_drop.values())
    click.echo(f"Judged at {display.budget_text(results[0].station_budget, results[0].noise)}\n")
    rows = [
        {
            "drop": drop,
            "sum rate": f"{result.sum_rate:.3f}",
            "user rates": display.rates(result.user_rates),
            "share of power limit": " ".join(
                f"{share:.1%}" for share in result.station_power / result.station_budget
            ),
            "design": "feasible" if result.feasible else "INFEASIBLE",
        }
        for drop, result in by_drop.items()
    ]
    display.print_table(rows, text=("user rates", "design"))
    click.echo()
    for drop, result in by_drop.items():
        for violation in result.violations:
            click.echo(f"Drop {drop} is infeasible: {violation}.")
    for note in dict.fromkeys(note for result in results for note in result.notes):
        click.echo(note)
    display.print_means(results[0].goal, results)
