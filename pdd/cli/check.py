"""`pdd check`."""

import json

import attrs
import click

from pdd.cli.examples import build, example_options
from pdd.prototyping.checker.faults import CheckError
from pdd.prototyping.checker.trials import TOLERANCE, TRIALS, check


@click.command("check")
@example_options
@click.option("--trials", default=TRIALS, show_default=True, help="How many starts to draw.")
@click.option(
    "--tolerance", default=TOLERANCE, show_default=True, help="The relative error that passes."
)
def check_command(
    name: str,
    seed: int,
    settings: tuple[str, ...],
    blocks: tuple[str, ...],
    as_json: bool,
    trials: int,
    tolerance: float,
) -> None:
    """Test a problem's blocks at random states, in random orders.

    The exit status is 1 if a block raises the augmented Lagrangian, misreads the dual, leaves its
    set, changes a shape or a dtype, writes to the state, or has a wrong gradient. A block that
    never moves, or that leaves an obvious descent, passes with a note.
    """
    problem = build(name, seed, settings, blocks)
    try:
        steps = check(problem, seed=seed, trials=trials, tolerance=tolerance)
    except CheckError as error:
        faults = [attrs.asdict(fault) for fault in error.faults]
        report = {"passed": False, "faults": faults, "notes": []}
        click.echo(json.dumps(report) if as_json else str(error))
        raise SystemExit(1) from error
    lines = [f"block {block!r} passed {count} steps" for block, count in steps.items()]
    report = {"passed": True, "faults": [], "notes": [attrs.asdict(note) for note in steps.notes]}
    click.echo(json.dumps(report) if as_json else "\n".join(lines))
