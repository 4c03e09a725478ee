"""`pdd bench`."""

from collections import defaultdict
from pathlib import Path
from statistics import fmean

import attrs
import click

from pdd.cli.common import progress_bar
from pdd.inputs import unknown_name, whole_number
from pdd_precoding.commands import display
from pdd_precoding.commands.options import PICTURE, json_option
from pdd_precoding.studies.benchmark import PARTS, PLAIN, Measurement, measure

_DEFAULT_PARTS = ("methods", "antennas", "users", "subcarriers")


@click.command("bench")
@click.argument("parts", nargs=-1, metavar=f"[{'|'.join(PARTS)}]...")
@click.option("--drops", default=2, show_default=True, help="Channels for each figure.")
@click.option("--seed", default=0, show_default=True, help="Of the first channel.")
@click.option("--plot", type=PICTURE, help="Draw rate against time for the part 'methods'.")
@json_option
def bench_command(
    parts: tuple[str, ...], drops: int, seed: int, plot: Path | None, as_json: bool
) -> None:
    """Measure rate, time and peak memory on one core.

    \b
    methods      each method and effort, beside the paper's on plain NumPy blocks
    antennas     from 64 to 1,024
    users        from 2 to 16
    subcarriers  from 16 to 1,024, on one channel
    rates        the five set-ups of the paper's Table III, by bit count
    hardware     wideband, subarrays, bits and weights in every combination

    The first four run by default, in a few minutes.
    """
    whole_number("--drops", drops, 1)
    whole_number("--seed", seed, 0)
    for part in parts:
        if part not in PARTS:
            raise unknown_name("part", part, PARTS)
    results = {}
    for part in dict.fromkeys(("methods",) * bool(plot) + (parts or _DEFAULT_PARTS)):
        cases, rows = PARTS[part](), []
        with progress_bar(part, sum(len(case.solvers) for case in cases)) as step:
            for row in measure(cases, drops, seed):
                rows.append(row)
                step()
        results[part] = _merged(rows)
        if not as_json:
            _print(part, results[part])
    if plot is not None:
        from pdd_precoding.plots.benchmark import plot_rate_against_time

        plot_rate_against_time([*map(attrs.asdict, results["methods"])], plot)
    if as_json:
        display.print_json({part: [*map(attrs.asdict, rows)] for part, rows in results.items()})


def _merged(rows: list[Measurement]) -> list[Measurement]:
    """Cases with one label become their mean."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.case, row.solver].append(attrs.astuple(row)[2:])
    return [Measurement(*key, *map(fmean, zip(*each, strict=True))) for key, each in groups.items()]


def _print(part: str, rows: list[Measurement]) -> None:
    plain = {row.case: row.seconds for row in rows if row.solver == PLAIN}
    first = {row.solver: row for row in reversed(rows)}
    table = []
    for row in rows:
        cells = {
            "case": row.case,
            "method": row.solver,
            "bit/s/Hz": f"{row.rate:.2f}",
            "% of digital": f"{row.share:.1f}",
            "ms": f"{1e3 * row.seconds:.1f}",
            "peak MB": f"{row.megabytes:.1f}",
        }
        if plain:
            cells["speed-up"] = f"{plain[row.case] / row.seconds:.0f}"
        elif part in _DEFAULT_PARTS:
            cells["time growth"] = f"{row.seconds / first[row.solver].seconds:.1f}"
            cells["memory growth"] = f"{row.megabytes / first[row.solver].megabytes:.1f}"
        table.append(cells)
    click.echo(f"\n{part.capitalize()}")
    display.print_table(table, text=("case", "method"))
