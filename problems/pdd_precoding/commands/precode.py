"""`pdd precode`."""

import time
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

from pdd import InputError
from pdd.cli.common import assignments, progress_bar
from pdd.files import require_writable
from pdd.inputs import ORDERS, RULES, whole_number
from pdd_precoding.api.precode_drops import precode_drops
from pdd_precoding.channels.axes import arrange, names_role
from pdd_precoding.channels.models import geometric_channel
from pdd_precoding.commands import display, options, summary
from pdd_precoding.files.channels import Channels, load_channels
from pdd_precoding.files.designs import DESIGN_SUFFIXES, load_design, save_design
from pdd_precoding.model.contract import BLOCKS, EFFORTS
from pdd_precoding.model.design import Design
from pdd_precoding.model.settings import FULLY_DIGITAL
from pdd_precoding.studies.stages import labelled_stages

_REPLACED_BY = {
    "power": {"snr_db"},
    "noise": {"snr_db"},
    "tx_bits": {"bits"},
    "rx_bits": {"bits"},
    "frequencies": {"carrier", "bandwidth"},
}


@click.command("precode")
@click.argument("file", required=False)
@options.file_options
@click.option(
    "--streams",
    type=options.STREAMS,
    help="For each user: one count, one a user with commas, or auto to choose within --tx-rf and "
    "--rx-rf.  [default: 1; 2 in the example]",
)
@click.option(
    "--tx-rf",
    type=options.CHAINS,
    help="Transmit RF chains: one count, or one a station with commas.  [default: users x streams]",
)
@click.option("--rx-rf", type=int, help="Each user's RF chains.  [default: streams]")
@options.system_options
@click.option("--method", metavar="NAME", default="pdd", show_default=True, help="See `pdd list`.")
@click.option("--effort", metavar="|".join(EFFORTS), help="[default: normal]")
@click.option("--seed", type=int, default=0, show_default=True, help="Also draws the example.")
@click.option("--start", metavar="DESIGN", help="An earlier design file to start from.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each drop.")
@click.option(
    "--block",
    "block_choices",
    multiple=True,
    metavar="[NAME=]SOLVER",
    help=f"The solver of one block ({', '.join(BLOCKS)}), or of all six. Repeatable.",
)
@click.option("--order", metavar="NAME", help=f"Of the blocks: {', '.join(ORDERS)}.")
@click.option("--rule", metavar="NAME", help=f"For duals and penalty: {', '.join(RULES)}.")
@click.option(
    "--stages",
    metavar="NAMES",
    help="Of the default method, such as start,blocks. With baseband alone, the analog matrices "
    "of --start are kept, and its settings are the defaults.",
)
@click.option("--jobs", type=int, help="Processes.  [default: all cores, when that pays]")
@click.option("--out", metavar="FILE", help="Save the designs as .npz or .mat.")
@click.option("--plot", type=options.PICTURE, help="Draw the first drop as .png, .pdf or .svg.")
@options.json_option
def precode_command(
    file: str | None,
    block_choices: tuple[str, ...],
    out: str | None,
    plot: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Design hybrid precoders for the channels in FILE, or for a built-in example.

    FILE can be .npy, .npz, MATLAB, Octave text, HDF5 or CSV. `pdd inspect FILE` shows what it
    holds. Without a link budget, power and noise are 1.
    """
    reading, settings = options.split(given)
    if out is not None:
        target = require_writable(out, DESIGN_SUFFIXES)
        if file and target.exists() and Path(file).exists() and target.samefile(file):
            raise InputError(f"--out {out} would overwrite the channels: give another name")
    settings["blocks"] = _blocks(block_choices)
    if "start" in settings:
        settings["start"] = load_design(settings["start"])
    if settings.get("stages", "").strip() == "baseband":
        settings = _kept_from(settings.get("start"), settings) | settings
    if file is None:
        channels, streams = _example(reading, settings["seed"]), settings.pop("streams", 2)
    else:
        channels, streams = load_channels(file, **reading), settings.pop("streams", 1)
    if not as_json:
        click.echo(channels.description)
    users, tx = len(channels.users), arrange(channels, channels.axes).shape[-1]
    serves_all = not (settings["method"] in FULLY_DIGITAL or names_role(channels.axes, "station"))
    if isinstance(streams, int) and users > tx and serves_all:
        raise InputError(
            f"{users} users are more than {tx} transmit antennas can serve: check --axes, or "
            f"choose some with --users (see `pdd inspect`) or --streams auto --tx-rf {tx}"
        )
    began = time.perf_counter()
    with progress_bar("Designing", len(channels.drops)) as step:
        designs = precode_drops(channels, streams, axes=channels.axes, progress=step, **settings)
    seconds = time.perf_counter() - began
    if out is not None:
        save_design(out, designs)
    if plot is not None:
        designs[0].plot(plot)
    by_drop, stages = dict(zip(channels.drops, designs, strict=True)), _mean_stages(designs)
    if as_json:
        click.echo(channels.description, err=True)
        run = {"users": channels.users, "channels": channels.description, "seconds": seconds}
        means = display.means(designs[0].settings.goal, designs)
        display.print_json(means | summary.report(by_drop) | {"stages": stages} | run)
        return
    summary.print_drops(by_drop)
    _print_stages(stages, len(designs))
    summary.print_verdicts(by_drop)
    click.echo(f"Time: {seconds:.2f} s")
    for path in filter(None, (out, plot)):
        click.echo(f"Wrote {path}")


def _kept_from(start: Design | list[Design] | None, given: dict[str, Any]) -> dict[str, Any]:
    """The start's settings as arguments: other hardware would alter the matrices to be kept."""
    if start is None:
        raise InputError("--stages baseband keeps a design's analog matrices: give it as --start")
    each = [one.settings for one in (start if isinstance(start, list) else [start])]
    own = each[0]
    if own.below_zero:
        warnings.warn(
            "the start's below_zero functions are not in its file: none apply", stacklevel=1
        )
    names = ("power", "noise", "weights", "goal", "min_rate", "antenna_power", "max_delay")
    kept = {name: getattr(own, name) for name in (*names, "delays", "frequencies")}
    kept |= {"connection": own.tx.connection, "rx_connection": own.rx.connection}
    kept["streams"] = own.user_streams or own.streams
    for side, end in (("tx", own.tx), ("rx", own.rx)):
        handler = end.handler if end.codebook is None else np.array(end.codebook) @ [1, 1j]
        kept |= {f"{side}_rf": end.rf, f"{side}_bits": end.bits, f"{side}_handler": handler}
    if own.stations:
        masks = [one.stations.serving for one in each if one.stations]
        kept |= {"power": own.stations.power, "tx_rf": own.stations.rf}
        kept["serving"] = masks if len(masks) > 1 else masks[0]
    return {
        name: kept[name] for name in kept if given.keys().isdisjoint(_REPLACED_BY.get(name, ()))
    }


def _blocks(choices: tuple[str, ...]) -> dict[str, str]:
    """A bare solver's name covers all six blocks, and NAME=SOLVER then replaces one."""
    for_all = {block: choice for choice in choices if "=" not in choice for block in BLOCKS}
    each = assignments("--block", [choice for choice in choices if "=" in choice])
    return for_all | {block.lower(): solver for block, solver in each.items()}


def _example(reading: dict[str, Any], seed: int) -> Channels:
    if reading:
        option = next(iter(reading)).replace("_", "-")
        raise InputError(f"--{option} is about a channel file, and none was given")
    h = geometric_channel(seed=whole_number("seed", seed, 0))
    users, rx, tx = h.shape
    description = (
        f"Built-in example (geometric model, seed {seed}): "
        f"{users} users, {rx} receive antennas, {tx} transmit antennas"
    )
    return Channels(h, "user,rx,tx", description, (0,), tuple(range(users)))


def _mean_stages(designs: list[Design]) -> list[dict[str, Any]]:
    """Each stage's means over the drops that it ran in. A good `start` lets a drop skip some."""
    each = sorted(map(labelled_stages, designs), key=len, reverse=True)
    means = []
    for label in dict.fromkeys(label for stages in each for label in stages):
        runs = [stages[label] for stages in each if label in stages]
        rate, seconds = np.mean([(run.sum_rate, run.seconds) for run in runs], 0).tolist()
        means.append(
            {"name": runs[0].name, "sum_rate": rate, "seconds": seconds, "drops": len(runs)}
        )
    return means


def _print_stages(stages: list[dict[str, Any]], drops: int) -> None:
    mean, partly = "mean " * (drops > 1), any(stage["drops"] < drops for stage in stages)
    rows = [
        {
            "stage": stage["name"],
            f"{mean}sum rate": f"{stage['sum_rate']:.3f}",
            # No time at all is `StageRecord.skipped` in every drop.
            f"{mean}seconds": f"{stage['seconds']:.3f}" if stage["seconds"] else "skipped",
            "drops": stage["drops"] if partly else None,
        }
        for stage in stages
    ]
    if rows:
        display.print_table(rows, text=("stage",))
        click.echo()
